"""The leaderboard as tables: plain text, Markdown, LaTeX and CSV."""

import re
from collections import defaultdict
from dataclasses import dataclass

import numpy as np

from baselines.documents import FORMAT_VERSION, Document
from baselines.evaluation.statistics import RMS

# Heading: (metric, factor)
_TRACKING = {
    "Return": ("return", 1),
    "Max error (mm)": ("max_position_error_mm", 1),
    "Failed (%)": ("failed", 100),
}
_EFFORT = {
    "Slack (%)": ("slack_fraction", 100),
    "Mean tension (N)": ("mean_tension_n", 1),
    "Cable travel (mm)": ("cable_travel_mm", 1),
    "Unsolved steps": ("solver_failures", 1),
    "Step p50 (ms)": ("step_time_p50_ms", 1),
    "Step p99 (ms)": ("step_time_p99_ms", 1),
}
_LATEX = {"\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}"} | {
    **{"<": r"\textless{}", ">": r"\textgreater{}", "|": r"\textbar{}", '"': r"\texttt{\char34}"},
    **{character: f"\\{character}" for character in "&%$#_{}"},
    **{character: f"{{{character}}}" for character in "[]*"},
}


@dataclass(frozen=True)
class Table:
    """Cells are plain text, and the first row is the heading."""

    title: str
    rows: list[list[str]]


def number(value: float) -> str:
    """Three significant figures, with no exponent."""
    return np.format_float_positional(round(value, 6) + 0.0, 3, fractional=False, trim="-")


def interval(score: dict[str, float], factor: float = 1) -> str:
    """The value, and its 95% interval unless that rounds to the same."""
    value, low, high = (number(factor * score[key]) for key in ("value", "low", "high"))
    return value if low == high else f"{value} [{low}, {high}]"


def short_name(env_id: str) -> str:
    return env_id.removeprefix("TensegritySpine").removesuffix("-v0")


def headline(results: Document) -> Table:
    envs = list(results["tasks"])
    cells: dict[str, dict[str, str]] = defaultdict(dict)
    for row in reversed(results["leaderboard"]):
        cells[row["policy"]][row["env"]] = number(row[RMS]["value"]) + "†" * (
            row["failed"]["value"] > 0
        )
    rows = [[name, *(own.get(env, "") for env in envs)] for name, own in cells.items()]
    last = [row["policy"] for row in results["leaderboard"] if row["env"] == envs[-1]]
    rows.sort(key=lambda row: last.index(row[0]) if row[0] in last else len(last))
    title = "RMS position error in mm († has failed episodes)"
    return Table(title, [["Policy", *map(short_name, envs)], *rows])


def all_tables(results: Document) -> list[Table]:
    tables = [headline(results)]
    for env in results["tasks"]:
        rows = [row for row in results["leaderboard"] if row["env"] == env]
        gaps = {
            pair["policy"]: interval(pair[RMS])
            for pair in results["differences"]
            if pair["env"] == env and pair["versus"] == rows[0]["policy"]
        }
        tracking = [["Policy", "RMS error (mm)", "Behind the first (mm)", *_TRACKING]]
        effort = [["Policy", *_EFFORT]]
        for row in rows:
            name = row["policy"]
            scores = [interval(row[metric], factor) for metric, factor in _TRACKING.values()]
            tracking.append([name, interval(row[RMS]), gaps.get(name, ""), *scores])
            effort.append([name, *(interval(row[m], factor) for m, factor in _EFFORT.values())])
        tables += [Table(f"{env}: tracking", tracking), Table(f"{env}: effort", effort)]
    runs: dict[tuple[str, ...], list[Document]] = defaultdict(list)
    for run in results["training"]:
        runs[run["policy"], short_name(run["env"]), run["action_mode"]].append(run)
    costs = [
        [*key, str(len(own))]
        + [
            f"{np.mean([run[cost] for run in own]):,.0f}"
            for cost in ("trained_steps", "cpu_seconds")
        ]
        for key, own in sorted(runs.items())
    ]
    heading = ["Policy", "Task", "Actions", "Seeds", "Steps per seed", "CPU seconds per seed"]
    return tables + [Table("Training cost", [heading, *costs])] * bool(costs)


def as_text(rows: list[list[str]]) -> str:
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return "\n".join(
        "  ".join([row[0].ljust(widths[0]), *map(str.rjust, row[1:], widths[1:])]) for row in rows
    )


def as_markdown(tables: list[Table]) -> str:
    def escape(text: str) -> str:
        return re.sub(r"[\\`*|<>&$~]|(?<![^\W_])_|_(?![^\W_])|\](?=[(\[])", r"\\\g<0>", text)

    lines = [f"<!-- spine-gym benchmark, format_version {FORMAT_VERSION} -->"]
    for table in tables:
        heading, *body = (f"| {' | '.join(map(escape, row))} |" for row in table.rows)
        rule = "|---|" + "---:|" * (len(table.rows[0]) - 1)
        lines += ["", f"### {escape(table.title)}", "", heading, rule, *body]
    return "\n".join(lines) + "\n"


def as_latex(tables: list[Table]) -> str:
    def escape(text: str) -> str:
        return "".join(_LATEX.get(c, c) for c in text).replace("†", r"\dag{}")

    lines = [f"% spine-gym benchmark, format_version {FORMAT_VERSION}. Needs booktabs, graphicx."]
    for table in tables:
        heading, *body = (" & ".join(map(escape, row)) + r" \\" for row in table.rows)
        lines += [
            rf"\begin{{table}}[htbp]\centering\caption{{{escape(table.title)}}}",
            r"\resizebox{\ifdim\width>\linewidth\linewidth\else\width\fi}{!}{%",
            rf"\begin{{tabular}}{{l{'r' * (len(table.rows[0]) - 1)}}}",
            *(r"\toprule", heading, r"\midrule", *body, r"\bottomrule"),
            r"\end{tabular}}\end{table}",
        ]
    return "\n".join(lines) + "\n"


def as_csv_rows(records: list[Document]) -> list[list[object]]:
    """One row for each record. An interval takes three columns."""
    flat = []
    for record in records:
        row: Document = {"format_version": FORMAT_VERSION}
        for key, value in record.items():
            parts = value.items() if isinstance(value, dict) else [("value", value)]
            row |= {key if part == "value" else f"{key}_{part}": item for part, item in parts}
        flat.append(row)
    return [list(flat[0]), *(list(row.values()) for row in flat)] if flat else []
