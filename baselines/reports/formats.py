"""Writes tables as plain text, Markdown, LaTeX and CSV. Users' text stays text in each."""

import re
from dataclasses import dataclass, field

import numpy as np

from baselines.storage.documents import FORMAT_VERSION, Document

_LATEX = {"\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}"} | {
    **{"<": r"\textless{}", ">": r"\textgreater{}", "|": r"\textbar{}", '"': r"\texttt{\char34}"},
    **{character: f"\\{character}" for character in "&%$#_{}"},
    **{character: f"{{{character}}}" for character in "[]*"},
}
_LATEX |= {
    "†": r"\dag{}",
    "‡": r"\ddag{}",
    "§": r"\S{}",
    "¶": r"\P{}",
    "★": r"$\star$",
    "±": r"$\pm$",
    "×": r"$\times$",
}


@dataclass(frozen=True)
class Table:
    """Cells are plain text, and the first row is the heading. The notes go wherever it goes."""

    title: str
    rows: list[list[str]]
    notes: list[str] = field(default_factory=list)


def number(value: float) -> str:
    """Three significant figures, with no exponent."""
    return np.format_float_positional(round(value, 6) + 0.0, 3, fractional=False, trim="-")


def interval(score: dict[str, float], factor: float = 1) -> str:
    """The value, and its 95% interval unless that rounds to the same."""
    value, low, high = (number(factor * score[key]) for key in ("value", "low", "high"))
    return value if low == high else f"{value} [{low}, {high}]"


def as_text(table: Table) -> str:
    widths = [max(map(len, column)) for column in zip(*table.rows, strict=True)]
    rows = [[row[0].ljust(widths[0]), *map(str.rjust, row[1:], widths[1:])] for row in table.rows]
    return "\n".join([table.title, *map("  ".join, rows), *table.notes])


def as_markdown(tables: list[Table], header: bool = True) -> str:
    def escape(text: str) -> str:
        text = " ".join(text.splitlines())
        return re.sub(r"[\\`*|<>&$~]|(?<![^\W_])_|_(?![^\W_])|\](?=[(\[])", r"\\\g<0>", text)

    lines = [f"<!-- spine-gym benchmark, format_version {FORMAT_VERSION} -->"] * header
    for table in tables:
        heading, *body = (f"| {' | '.join(map(escape, row))} |" for row in table.rows)
        rule = "|---|" + "---:|" * (len(table.rows[0]) - 1)
        lines += ["", f"### {escape(table.title)}", "", heading, rule, *body]
        lines += ["", *(f"- {escape(note)}" for note in table.notes)] * bool(table.notes)
    return "\n".join(lines) + "\n"


def as_latex(tables: list[Table]) -> str:
    def escape(text: str) -> str:
        return "".join(_LATEX.get(c, c) for c in " ".join(text.splitlines()))

    lines = [f"% spine-gym benchmark, format_version {FORMAT_VERSION}. Needs booktabs, graphicx."]
    for table in tables:
        heading, *body = (" & ".join(map(escape, row)) + r" \\" for row in table.rows)
        caption = escape(" ".join([f"{table.title}.", *table.notes]))
        lines += [
            rf"\begin{{table}}[htbp]\centering\caption{{{caption}}}",
            r"\resizebox{\ifdim\width>\linewidth\linewidth\else\width\fi}{!}{%",
            rf"\begin{{tabular}}{{l{'r' * (len(table.rows[0]) - 1)}}}",
            *(r"\toprule", heading, r"\midrule", *body, r"\bottomrule"),
            r"\end{tabular}}\end{table}",
        ]
    return "\n".join(lines) + "\n"


def as_csv_columns(name: str, value: object) -> Document:
    if not isinstance(value, dict):
        return {name: value}
    return {name if end == "value" else f"{name}_{end}": item for end, item in value.items()}


def as_csv_rows(records: list[Document]) -> list[list[object]]:
    """One row for each record. An interval takes three columns, and a list none."""
    flat = []
    for record in records:
        row: Document = {"format_version": FORMAT_VERSION}
        for key, value in record.items():
            parts = value.items() if isinstance(value, dict) else [("value", value)]
            for part, item in () if isinstance(value, list) else parts:
                name = key if part == "value" else f"{key}_{part}"
                row |= as_csv_columns(name, item)
        flat.append(row)
    columns = list(dict.fromkeys(key for row in flat for key in row))
    return [list(columns), *([row.get(key, "") for key in columns] for row in flat)] if flat else []
