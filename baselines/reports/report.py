"""Writes a sweep's episodes as JSON, CSV, Markdown, LaTeX, plots and one HTML page."""

import base64
import io
import re
from collections import Counter
from pathlib import Path

import jinja2
from matplotlib import rc_context
from matplotlib.figure import Figure

from baselines.reports import formats, overall, tables
from baselines.reports.analysis import analyse, option_text
from baselines.reports.board import Board
from baselines.reports.plotting import drawing
from baselines.reports.report_plots import TaskPlots
from baselines.storage.documents import FORMAT_VERSION, Document, write_document
from baselines.sweeps.archive import Archive
from spine_gym import InputError
from spine_gym.envs.registration import short_name
from spine_gym.files.text import atomic_path, write_csv, write_text
from spine_gym.progress import Progress


def write_report(archive: Archive, folder: Path, seeds: dict[str, range] | None = None) -> Board:
    """Write every output. `seeds` narrows tasks to the seeds of one command."""
    results = analyse(archive, seeds or {})
    if not results["leaderboard"]:
        raise InputError("there are no finished episodes to report. Run `spine-gym benchmark`.")
    board = Board(results)
    write_document(folder / "results.json", "benchmark", results)
    for name in ("leaderboard", "differences", "episodes"):
        rows = [row | _provenance(board, row) for row in results[name]]
        write_csv(folder / f"{name}.csv", formats.as_csv_rows(rows))

    sections = {
        "overall": overall.overall_tables(board),
        "overviews": tables.overviews(board),
        "versus": tables.versus_tables(board),
        "training": tables.training_tables(board),
    }
    per_task = {
        env: [tables.ranking_table(board, env), *tables.task_tables(board, env)]
        for env in board.rows
    }
    every = [table for group in (*sections.values(), *per_task.values()) for table in group]
    write_text(folder / "tables.md", formats.as_markdown(every))
    write_text(folder / "tables.tex", formats.as_latex(every))
    write_text(folder / "table.tex", formats.as_latex([tables.paper_table(board)]))

    failures = Counter(
        (record["policy"], record["env"], record["scale"], record["failure_reason"])
        for record in results["episodes"]
        if record["failed"]
    )
    source = Path(__file__).with_name("report.html").read_text(encoding="utf-8")
    page = jinja2.Template(source, autoescape=True, undefined=jinja2.StrictUndefined).render(
        board=board,
        per_task=per_task,
        summary=_write_aggregate(board, folder),
        plots=_write_plots(archive, board, folder / "plots"),
        failures=failures,
        format_version=FORMAT_VERSION,
        **sections,
    )
    write_text(folder / "report.html", page)
    return board


def _provenance(board: Board, row: Document) -> Document:
    """The columns that keep a CSV row from passing for the plain task or policy."""
    columns = {"task_changes": board.results["task_changes"][row["env"]]}
    for role in ("policy", "versus"):
        if run := board.runs.get(row.get(role)):
            columns[f"{role}_source"] = run["source"]
            columns[f"{role}_options"] = option_text(run["options"])
            columns[f"{role}_published"] = run["published"]
            own = board.run(run["policy"], row["env"])
            columns |= {f"{role}_{key}": own[key] for key in ("given", "cpu_seconds", "stale")}
            columns[f"{role}_caveats"] = "; ".join(own.get("caveats", ()))
    if "worst" in row:
        columns["tied"] = "; ".join(row["tied_with"])
        columns |= {f"worst_{name}": value for name, value in row["worst"][0].items()}
    return columns


def _write_aggregate(board: Board, folder: Path) -> Document:
    """Write aggregate.csv and its figure, and return that for the page. Remove any stale ones."""
    table, stem = folder / "aggregate.csv", folder / "plots" / "aggregate"
    if not overall.overall_rows(board):
        for path in (table, stem.with_suffix(".svg"), stem.with_suffix(".pdf")):
            path.unlink(missing_ok=True)
        return {}
    write_csv(table, overall.overall_csv(board))
    with rc_context({"font.size": 7}):
        image = base64.b64encode(_save(overall.overall_figure(board), stem)).decode()
    return {"description": overall.CAPTION, "svg": image}


def _write_plots(archive: Archive, board: Board, folder: Path) -> dict[str, list[Document]]:
    """Save each plot as PDF and SVG, and return each task's for the page."""
    plots: dict[str, list[Document]] = {env: [] for env in board.rows}
    written = set()
    with Progress(len(plots), "plotted task") as progress, rc_context({"font.size": 7}):
        for env, own in plots.items():
            keys = ((policy, 0, env, 1.0, board.seeds(env)[0]) for policy in board.rows[env])
            first = [archive.episodes.get(key, {}) for key in keys]
            traces = [episode for episode in first if "trace" in episode]
            for name, description, figure in TaskPlots(board, env, traces):
                stem = re.sub(r"[^\w-]", "_", f"{short_name(env)}-{name}")
                written.add(stem)
                image = base64.b64encode(_save(figure, folder / stem)).decode()
                own.append({"name": name, "description": description, "svg": image})
            progress.advance()
    ours = tuple(f"{short_name(env)}-" for env in archive.tasks)
    for path in folder.glob("*.*"):  # One from an earlier report would pass for a current one.
        is_ours = path.name.startswith(ours) and path.suffix in (".pdf", ".svg")
        if is_ours and path.stem not in written:
            path.unlink()
    return plots


def _save(figure: Figure, stem: Path) -> bytes:
    buffer = io.BytesIO()
    with drawing(figure), rc_context({"svg.hashsalt": "spine-gym", "pdf.fonttype": 42}):
        figure.savefig(buffer, format="svg", metadata={"Date": None})
        figure.set_layout_engine("none")  # It has been laid out.
        with atomic_path(stem.with_suffix(".pdf")) as scratch:
            figure.savefig(scratch, metadata={"CreationDate": None})
    write_text(stem.with_suffix(".svg"), buffer.getvalue().decode())
    return buffer.getvalue()
