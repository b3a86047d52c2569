"""Writes a finished sweep as JSON, CSV, Markdown, LaTeX and one HTML page."""

import base64
import io
from collections import Counter
from pathlib import Path

import jinja2
from matplotlib.figure import Figure

from baselines.documents import FORMAT_VERSION, Document, write_document
from baselines.evaluation import report_plots, statistics, tables
from baselines.evaluation.plotting import palette
from spine_gym._files import write_csv, write_text


def write_report(sweep: Document, folder: Path) -> Document:
    """Analyse what `run_sweep` returned and write every output. Returns results.json's content."""
    episodes = [{k: v for k, v in record.items() if k != "trace"} for record in sweep["episodes"]]
    results: Document = sweep | {
        "leaderboard": statistics.leaderboard(episodes),
        "differences": statistics.paired_differences(episodes),
        "robustness": statistics.robustness(episodes),
        "episodes": episodes,
    }
    write_document(folder / "results.json", "benchmark", results)
    for name in ("leaderboard", "differences", "episodes"):
        write_csv(folder / f"{name}.csv", tables.as_csv_rows(results[name]))
    all_tables = tables.all_tables(results)
    write_text(folder / "tables.md", tables.as_markdown(all_tables))
    write_text(folder / "tables.tex", tables.as_latex(all_tables))

    sample = (0, 1.0, results["settings"]["seed"])
    traces = [
        record | record["trace"]
        for record in sweep["episodes"]
        if (record["variant"], record["scale"], record["seed"]) == sample
    ]
    colors = palette(dict.fromkeys(record["policy"] for record in episodes))
    figures = {
        "compute": report_plots.compute_plot(results, colors),
        "trajectories": report_plots.trajectory_plot(results, traces, colors),
    }
    if results["robustness"]:
        figures["robustness"] = report_plots.robustness_plot(results, colors)
    failures = Counter(
        (record["policy"], record["env"], record["failure_reason"])
        for record in episodes
        if record["failed"] and record["scale"] == 1.0
    )
    source = Path(__file__).with_name("report.html").read_text(encoding="utf-8")
    page = jinja2.Template(source, autoescape=True, undefined=jinja2.StrictUndefined).render(
        results=results,
        tables=all_tables,
        plots={name: _data_url(figure) for name, figure in figures.items()},
        failures=failures,
        format_version=FORMAT_VERSION,
    )
    write_text(folder / "report.html", page)
    return results


def _data_url(figure: Figure) -> str:
    buffer = io.BytesIO()
    figure.savefig(buffer, format="png", dpi=120)
    return f"data:image/png;base64,{base64.b64encode(buffer.getvalue()).decode()}"
