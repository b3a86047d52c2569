"""Where a method breaks: one sweep for each value of one of a task's arguments."""

import re
import warnings
from collections import Counter
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib import rc_context
from matplotlib.lines import Line2D

from baselines.contract.policy import layers_of
from baselines.environments import make_env, task_of
from baselines.evaluation.rollout import prepare
from baselines.reports.board import Board, seed_text
from baselines.reports.formats import Table, as_csv_rows, as_markdown, interval
from baselines.reports.plotting import add_interval, add_legend, logarithmic, looks, plain, style
from baselines.studies.figures import STYLE, save_all, two_panels
from baselines.sweeps.plan import Sweep
from baselines.sweeps.published import matching
from spine_gym import InputError
from spine_gym.envs.registration import short_name
from spine_gym.files.text import write_csv, write_text

# These arguments bound a random draw, so training covered every smaller value too.
_BOUNDS = re.compile(r".*_spread|.*_error|backlash|disturbance_scale")
_TRAINED = "#E69F00"


def varied_sweeps(sweep: Sweep, name: str, given: Any) -> dict[float, Sweep]:
    """Return a sweep for each value, all on the same seeds. A bad value is refused at once."""
    values = given if isinstance(given, tuple | list) else [given]
    if not all(type(value) in (int, float) for value in values) or len(set(values)) < 2:
        raise InputError(f"--vary needs two or more numbers, as in {name}=0,1,2. It got {given!r}.")
    if name in sweep.env_options:
        raise InputError(f"{name} is in both --vary and --env-option. Remove one.")
    sweeps, reasons, offered = {}, {}, {}
    for value in sorted(set(values)):
        options = sweep.env_options | {name: value}
        tasks = {env: task_of(make_env(env, options)).describe() for env in sweep.envs}
        sweeps[value] = replace(sweep, env_options=options, scales=(), optional=True)
        if sweep.against is not None:
            found, reasons[value] = matching(sweep.against, tasks, sweep.seeds_on)
            offered[value] = {run.policy for run, _ in found}
    if offered and not any(offered.values()):
        cause = next((own[0] for own in reasons.values() if own), "Those have not been published.")
        raise InputError(f"--against has nothing to add. {cause} Name baselines in --policy.")
    # Every baseline is published at the task's own value, and would be a lone point there.
    counts = Counter(policy for own in offered.values() for policy in own)
    wanted = sweep.against or [policy for policy in counts if counts[policy] > 1]
    for value, own in offered.items():
        if not own:
            warnings.warn(
                f"--against adds nothing at {name}={value}. {' '.join(reasons[value])}",
                stacklevel=2,
            )
        sweeps[value] = replace(sweeps[value], against=tuple(sorted(wanted)) if own else None)
    return {value: own for value, own in sweeps.items() if own.entries or own.against is not None}


def write_variation(
    sweep: Sweep, name: str, boards: dict[float, Board], folder: Path
) -> list[Table]:
    """Write vary.csv, vary.md and each task's figure, and return the tables."""
    rows, tables = [], []
    for env in sweep.envs:
        points = {v: board.rows[env] for v, board in boards.items() if env in board.rows}
        if not points:
            continue
        board = boards[next(iter(points))]
        metric, lead = board.metric(env), board.scoring(env).headline[0]
        keys = ("policy", "episodes", lead, "failure_rate", "score", "score_metric")
        own: list[dict[str, Any]] = [
            {"env": env, name: v} | {key: row[key] for key in keys}
            for v in points
            for row in points[v].values()
        ]
        policies = list(dict.fromkeys(row["policy"] for row in own))
        title = f"{short_name(env)}, {seed_text(board.seeds(env))}"
        body = [
            [policy, *(_cell(at.get(policy), metric) for at in points.values())]
            for policy in policies
        ]
        tables.append(Table(f"{title}: {metric.heading}", [[name, *map(str, points)], *body]))
        with rc_context(STYLE):
            figure = _figure(title, name, metric, own, list(_trained_ranges(sweep, env, name)))
            save_all(figure, folder / re.sub(r"[^\w-]", "_", f"{short_name(env)}-{name}"))
        rows += own
    write_csv(folder / "vary.csv", as_csv_rows(rows))
    write_text(folder / "vary.md", as_markdown(tables))
    return tables


def _cell(row: Any, metric: Any) -> str:
    if row is None:
        return "no episodes"
    failed = 100 * row["failure_rate"]["value"]
    return interval(row["score"], metric.factor) + f", {failed:.3g}% failed" * bool(failed)


def _trained_ranges(sweep: Sweep, env: str, name: str) -> Iterator[tuple[float, float]]:
    for entry in sweep.entries:
        with suppress(Exception):  # The sweep itself has reported a policy that cannot be built.
            for layer in layers_of(prepare(env, sweep.env_options, entry.source, entry.options)[1]):
                if agent := getattr(layer, "agent", None):
                    usual = agent.about["task"].get(name, 1.0 * (name == "reference_speed"))
                    ends = np.ravel(agent.about["hyperparameters"].get(f"training_{name}", usual))
                    yield (0.0 if _BOUNDS.fullmatch(name) else float(ends[0])), float(ends[-1])


def _figure(
    title: str, name: str, metric: Any, rows: list[Any], trained: list[tuple[float, float]]
) -> Any:
    figure, left, right = two_panels(plain(title), share_y=False)
    named, values = (
        looks(dict.fromkeys(row["policy"] for row in rows)),
        sorted({row[name] for row in rows}),
    )
    for policy, look in named.items():
        own = [row for row in rows if row["policy"] == policy]
        for axes, key, factor in ((left, "score", metric.factor), (right, "failure_rate", 100)):
            middle, low, high = (
                factor * np.array([row[key][end] for row in own])
                for end in ("value", "low", "high")
            )
            places = [row[name] for row in own]
            axes.plot(places, middle, **look.line() | look.point())
            if axes is left or middle.any():  # With no failure, every policy has the same band.
                add_interval(axes, [*places, *places[::-1]], [*low, *high[::-1]], look.color)
    left.margins(y=0.12)
    logarithmic(left, "y" * (metric.better == "lower"))
    right.set_ylim(-3, 103)
    for axes, label in ((left, metric.heading), (right, "Failed episodes (%)")):
        for low, high in set(trained):
            width = 0.012 * np.ptp(values)
            axes.axvspan(low - width, high + width, color=_TRAINED, alpha=0.15, lw=0, zorder=0)
        style(axes, xlabel=plain(name), ylabel=plain(label))
        axes.set_xticks(values, [f"{value:g}" for value in values])
    shade = Line2D([], [], color=_TRAINED, alpha=0.3, lw=7, label="the agents' training")
    add_legend(figure, named, *[shade] * bool(trained), columns=4)
    return figure
