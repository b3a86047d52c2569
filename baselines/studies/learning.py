"""Sample efficiency: the learning curves of several methods, over several training seeds."""

import re
import warnings
from collections import defaultdict
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from matplotlib import rc_context
from matplotlib.lines import Line2D
from scipy.special import stdtrit

from baselines.agents.run_inputs import require_same_inputs
from baselines.catalog.registry import make_policy
from baselines.reports.formats import Table, number
from baselines.reports.plotting import add_interval, add_legend, logarithmic, looks, plain, style
from baselines.rl.curves import curve_metrics
from baselines.rl.recipe import Recipe
from baselines.storage.documents import Document, read_document
from baselines.studies.figures import STYLE, save_all, two_panels
from baselines.sweeps.jobs import Job, Result
from baselines.task_identity import Same, changed_settings
from spine_gym import InputError
from spine_gym.arrays import Array
from spine_gym.envs.registration import KINDS, short_name, task_class
from spine_gym.files.columns import Column, cells_of, check_decimal_marks, check_rows, opened_table
from spine_gym.files.headings import parse_heading, words_of
from spine_gym.files.table import NUMBER, LineError
from spine_gym.files.table import Table as TextTable
from spine_gym.files.text import write_csv
from spine_gym.tasks.base import BaseTask
from spine_gym.tasks.scoring import SETTLED, Metric

Curve = list[Document]  # Rows with "steps", "cpu_seconds" and the metric
_VERSION = 2  # It adds the column `task`.
_AXES = {"steps": "Environment steps", "cpu_seconds": "CPU time (s)"}


@dataclass(frozen=True)
class TrainingJob(Job):
    """Trains one agent to the end, from its folder's checkpoint if it has one."""

    recipe: Recipe | None = None
    folder: Path = Path()

    def run(self) -> Result:
        from baselines.rl.training import stored_curve, stored_recipe, train

        assert self.recipe is not None
        recipe, resume = self.recipe, (self.folder / "run.json").exists()
        if resume:
            stored = stored_recipe(self.folder)
            if not stored.is_like(recipe):
                raise InputError(
                    f"{self.folder} was started with other settings ({stored.command}). Choose "
                    "another folder with --out."
                )
            require_same_inputs(self.folder, recipe.env, recipe.env_options, recipe.on)
            recipe = stored.lengthened(recipe.steps or None, recipe.minutes)
        train(recipe, self.folder, resume=resume, make_policy=make_policy)
        return Result({"curve": stored_curve(self.folder)})


class CurveFile(NamedTuple):
    """By method: a curve for each seed, and the scores of each level line."""

    curves: dict[str, list[Curve]]
    levels: dict[str, Document]


def shipped_curves(env: str) -> Path:
    return Path(__file__).with_name("curves") / f"{short_name(env)}.csv"


def curve_task(env: str, task: BaseTask) -> str:
    """Return what the column `task` says: the task's name, and any settings that are changed."""
    changes = changed_settings(env, task.describe(), Same.RULES)
    return f"{short_name(env)} ({changes})" if changes else short_name(env)


def read_curves(path: Path, env: str, task: BaseTask, label: str) -> CurveFile:
    """Read a CSV file of curves on this task.

    A file with the column `method` names its own methods. Any other holds one, which takes `label`.
    """
    scores = [metric.name for metric in curve_metrics(task)]
    names = (*_AXES, "seed", *scores, "format_version", "method", "task")
    wanted = {"".join(words_of(name)): name for name in names}
    with opened_table(path) as table:
        columns = [Column(at, text, parse_heading(text)) for at, text in enumerate(table.header)]
        found = {wanted[key]: c for c in columns if (key := "".join(words_of(c.text))) in wanted}
        version, method, stated = (found.pop(name, None) for name in names[-3:])
        for line, cell in cells_of(table, version) if version else ():
            if not re.fullmatch(r"[12]([.,]0*)?", cell):
                raise LineError(line, f"format version {cell!r} needs a newer spine-gym.")
        _check_task(path, table, stated, env, task)
        if "steps" not in found or not found.keys() & scores:
            missing = " or ".join(scores) if "steps" in found else "steps"
            raise LineError(
                table.line,
                f"the header {table.quoted} has no column {missing}. A curve needs "
                "steps and a score, and may have seed and cpu_seconds.",
            )
        check_rows(table, [column for column in columns if column not in found.values()])
        check_decimal_marks(table, list(found.values()))
        is_ours, rows = bool(version and method), defaultdict[int, Document](dict)
        for name, column in found.items():
            for line, cell in cells_of(table, column):
                if cell or not is_ours:
                    rows[line][name] = _number(line, column, cell)
        methods = dict(cells_of(table, method)) if method else dict.fromkeys(rows, label)
        by_seed, levels = defaultdict[str, dict[float, Curve]](dict), {}
        for line, row in sorted(rows.items()):
            if not row.keys() & scores:
                raise LineError(line, f"this row has no {' or '.join(scores)}.")
            row |= {"score": row[SETTLED.name]} if SETTLED.name in row else {}
            if "steps" not in row:
                levels[methods[line]] = row
                continue
            curve = by_seed[methods[line]].setdefault(row.pop("seed", 0), [])
            if row["steps"] < 0 or (curve and row["steps"] <= curve[-1]["steps"]):
                raise LineError(
                    line, "a seed's steps must increase. Sort the rows, or add a column seed."
                )
            for name in sorted(row.keys() ^ curve[-1].keys()) if curve else ():
                raise LineError(line, f"{name} is empty in only some of a seed's rows. Fill it in.")
            curve.append(row)
        for curves in by_seed.values():
            first, last = (
                np.array([own[at]["steps"] for own in curves.values()]) for at in (0, -1)
            )
            if first.max() > last.min():
                raise LineError(
                    table.line,
                    f"one seed ends at {last.min():g} steps and another starts at {first.max():g}, "
                    "so they have no mean. Give each a file and a label of its own.",
                )
    return CurveFile({method: list(own.values()) for method, own in by_seed.items()}, levels)


def _check_task(
    path: Path, table: TextTable, stated: Column | None, env: str, task: BaseTask
) -> None:
    """Refuse a file whose column `task`, whose metrics or whose run is that of another task."""
    wanted = curve_task(env, task)
    for line, cell in cells_of(table, stated) if stated else ():
        if cell not in (wanted, env):
            raise LineError(line, f"this curve is of {cell}, and cannot be drawn on {wanted}.")
    headings = {"".join(words_of(text)) for text in table.header}
    own = {metric.name for metric in task.scoring.metrics}
    for kind in KINDS:
        lead = task_class({"kind": kind}).scoring.headline[0]
        if lead not in own and "".join(words_of(lead)) in headings:
            raise LineError(
                table.line,
                f"this curve has the metric {lead}, so it is of another task than {wanted}, which "
                f"is scored by {task.score_metric.name}.",
            )
    if path.name == "curve.csv" and path.with_name("run.json").exists():
        trained_on = read_document(path.with_name("run.json"), "run")["recipe"]["env"]
        if short_name(trained_on) != short_name(env):
            raise LineError(
                table.line, f"this run is of {short_name(trained_on)}, and not of {wanted}."
            )


def _number(line: int, column: Column, cell: str) -> float:
    if not NUMBER.fullmatch(cell) or not abs(value := float(cell.replace(",", "."))) < 1e18:
        raise LineError(line, f"column {column.text!r} needs a plain number, got {cell!r}.")
    return value


def band(curves: list[Curve], axis: str, metric: Metric) -> tuple[Array, ...]:
    """Return places on an axis, and there the mean over seeds and the ends of its 95% interval.

    An error is averaged on a logarithmic scale. One seed gives no interval.
    """
    xs, ys = (
        [np.array([row[key] for row in curve], float) for curve in curves]
        for key in (axis, metric.name)
    )
    is_log = metric.better == "lower" and all((y > 0).all() for y in ys)
    places = np.unique(np.clip(xs[0], max(x[0] for x in xs), min(x[-1] for x in xs)))
    values = np.array(
        [np.interp(places, x, np.log(y) if is_log else y) for x, y in zip(xs, ys, strict=True)]
    )
    half = np.zeros(len(places))
    if len(curves) > 1:
        half = stdtrit(len(curves) - 1, 0.975) * values.std(axis=0, ddof=1) / len(curves) ** 0.5
    ends = values.mean(axis=0) + np.outer((0, -1, 1), half)
    return places, *(metric.factor * (np.exp(ends) if is_log else ends))


def write_curves(
    title: str,
    task_name: str,
    metric: Metric,
    columns: list[str],
    curves: dict[str, list[Curve]],
    level_rows: dict[str, Document],
    folder: Path,
) -> Table:
    """Write curves.csv with these columns and the figure of `metric`, and return a summary."""
    keys, rows = [*_AXES, *columns], list[list[Any]]()
    for label, own in curves.items():
        for seed, curve in enumerate(own):
            rows += [
                [_VERSION, task_name, label, seed, *(row.get(key, "") for key in keys)]
                for row in curve
            ]
        places, counts = (
            band(own, "steps", metric)[0],
            [row["steps"] for curve in own for row in curve],
        )
        # Seeds that train for the same time end a little apart.
        if (
            max(counts) > places[-1] * (1.25 if "cpu_seconds" in own[0][0] else 1)
            or min(counts) < places[0]
        ):
            warnings.warn(
                f"the seeds of {label} share only the steps from {places[0]:,.0f} to "
                f"{places[-1]:,.0f}, so its other points are not drawn.",
                stacklevel=2,
            )
    rows += [
        [_VERSION, task_name, label, "", *(row.get(key, "") for key in keys)]
        for label, row in level_rows.items()
    ]
    write_csv(folder / "curves.csv", [["format_version", "task", "method", "seed", *keys], *rows])
    levels = {label: metric.factor * row[metric.name] for label, row in level_rows.items()}
    with rc_context(STYLE):
        save_all(_figure(title, metric, curves, levels), folder / "curves")
    body, sign = [], 1 if metric.better == "lower" else -1
    for label, own in curves.items():
        steps, middle, low, high = band(own, "steps", metric)
        final = number(middle[-1]) + f" [{number(low[-1])}, {number(high[-1])}]" * (len(own) > 1)
        passed = (steps[sign * middle <= sign * level] for level in levels.values())
        firsts = [f"{each[0]:,.0f}" if len(each) else "never" for each in passed]
        body.append([label, str(len(own)), f"{steps[-1]:,.0f}", final, *firsts])
    heading = ["Method", "Seeds", "Steps", metric.heading]
    heading += [f"Steps to reach {label} ({number(level)})" for label, level in levels.items()]
    return Table(title, [heading, *body])


def folder_name(label: str, seed: int) -> str:
    return re.sub(r"[^\w+-]+", "_", label) + f"/seed{seed}"


def _figure(
    title: str, metric: Metric, curves: dict[str, list[Curve]], levels: dict[str, float]
) -> Any:
    figure, *panels = two_panels(plain(title), share_y=True)
    named = looks([*curves, *levels])
    for axes, (axis, label) in zip(panels, _AXES.items(), strict=True):
        for name, own in curves.items():
            if all(axis in curve[0] for curve in own):
                places, middle, low, high = np.array(band(own, axis, metric))
                after = places > 0
                marked = named[name].line(marker=named[name].marker, markersize=3.5)
                axes.plot(places[after], middle[after], **marked)
                ends = [*low[after], *high[after][::-1]]
                if after.any():
                    add_interval(
                        axes, [*places[after], *places[after][::-1]], ends, named[name].color
                    )
        if axes.lines:
            logarithmic(axes, "x")
        for name, level in levels.items():
            axes.axhline(level, **named[name].line(linestyle="--"))
        style(axes, xlabel=label)
    panels[0].margins(y=0.1)
    logarithmic(panels[0], "y" * (metric.better == "lower"))
    panels[0].set_ylabel(plain(metric.heading))
    keys = (Line2D([], [], **named[n].line(linestyle="--"), label=plain(n)) for n in levels)
    add_legend(figure, {name: named[name] for name in curves}, *keys, columns=3)
    return figure
