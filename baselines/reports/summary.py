"""The table that `evaluate` prints: a column for each policy."""

from collections.abc import Callable
from dataclasses import replace

from baselines.evaluation.metrics import summary_name
from baselines.storage.documents import Document
from spine_gym.tasks.base import BaseTask
from spine_gym.tasks.scoring import Metric

_Cell = Callable[[Document], str]
_ALWAYS = {
    "Failed episodes": "{failed_episodes}",
    "Solver failures": "{solver_failures}",
    "Step time p50 / p99 (ms)": "{step_time_p50_ms:.2f} / {step_time_p99_ms:.2f}",
    "Steps over the period": "{overrun_time_fraction:.1%}",
    "Reset time (ms)": "{reset_time_ms:.1f}",
}
_IF_ANY = {
    "infeasible_steps": ("Infeasible problems", "{infeasible_steps}"),
    "filtered_fraction": ("Steps filtered", "{filtered_fraction:.1%}"),
}


def summary_rows(task: BaseTask, results: list[Document]) -> list[list[str]]:
    scoring, lead = task.scoring, task.score_metric
    places = scoring.printed.get(lead.name, 3)
    cells = {f"Score: {lead.heading}": _score(replace(lead, name="score"), places)}
    for name, decimals in scoring.printed.items():
        metric = scoring.metric(name)
        if metric.pool != "iqm" or metric != lead:
            cells["Mean return" if name == "return" else metric.heading] = _score(metric, decimals)
    if len(results[0]["episodes"]) > 1:
        cells[f"Worst episode: {lead.heading}"] = _worst(lead, places)
    used = (row for key, row in _IF_ANY.items() if any(r["summary"][key] for r in results))
    for label, text in (_ALWAYS | dict(used)).items():
        cells[label] = _formatted(text)
    return [[label, *map(cell, results)] for label, cell in cells.items()]


def _crashed(result: Document) -> bool:
    return any(episode["crashed"] for episode in result["episodes"])


def _formatted(text: str) -> _Cell:
    return lambda result: text.format(**result["summary"])


def _score(metric: Metric, decimals: int) -> _Cell:
    def cell(result: Document) -> str:
        value = metric.factor * result["summary"][summary_name(metric.name)]
        return "crashed" if _crashed(result) else f"{value:.{decimals}f}"

    return cell


def _worst(metric: Metric, decimals: int) -> _Cell:
    def cell(result: Document) -> str:
        seed = result["summary"]["worst_seed"]
        value = next(each[metric.name] for each in result["episodes"] if each["seed"] == seed)
        return "crashed" if _crashed(result) else f"{value:.{decimals}f} (seed {seed})"

    return cell
