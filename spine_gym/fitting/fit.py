"""Fits a spine's values to logs: robust least squares with priors, by Gauss-Newton steps."""

import os
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from threadpoolctl import threadpool_limits

from spine_gym.errors import InputError
from spine_gym.files.log_file import Log, read_log
from spine_gym.files.spine_file import load_spine
from spine_gym.files.text import PathLike
from spine_gym.fitting.frame import with_camera_found
from spine_gym.fitting.gaps import Gap, gap_between, unexplained
from spine_gym.fitting.parameters import UNITS, Parameter, choose_parameters, with_values
from spine_gym.fitting.playback import replay, screened
from spine_gym.fitting.problem import Problem
from spine_gym.fitting.search import Search
from spine_gym.mechanics.spine import Spine
from spine_gym.threads import cores

_USEFUL = 0.95  # A fit must bring the typical gap below this share of what it was.


@dataclass(frozen=True)
class Estimate:
    """One fitted value, in SI units, with its 95% interval from `low` to `high`.

    Attributes:
        name: Such as "AP stiffness".
        start: The value in the spine that the fit started from.
        is_determined: Whether the logs narrowed it. If not, it rests mostly on its prior.
    """

    name: str
    unit: str
    start: float
    value: float
    low: float
    high: float
    is_determined: bool


@dataclass(frozen=True, eq=False)
class Fit:
    """The result of `fit_spine`.

    Attributes:
        spine: The fitted spine, for `save_spine` or for an environment.
        logs: The logs that were fitted. `before` and `after` are their replays, on the starting
            spine and on the fitted one.
        is_better: Whether the fitted spine is clearly nearer to the logs than the starting one.
        has_settled: Whether the values had stopped changing when the fit ended.
    """

    spine: Spine
    estimates: list[Estimate]
    logs: list[Log]
    before: list[Log]
    after: list[Log]
    is_better: bool
    has_settled: bool

    @property
    def unexplained(self) -> dict[str, float]:
        """The measured columns that the fitted spine does not explain.

        Each has its usual gap, as a share of the spine's travel.
        """
        return unexplained(self.spine, self.logs, self.after)

    def gaps(self) -> list[tuple[Gap, Gap]]:
        """Return each log's gap from the model, before and after the fit."""
        return [
            (gap_between(self.spine, log, before), gap_between(self.spine, log, after))
            for log, before, after in zip(self.logs, self.before, self.after, strict=True)
        ]


class FitInterrupted(KeyboardInterrupt):
    """Ctrl-C during a fit. `fit` has the result of the latest whole round."""

    def __init__(self, fit: Fit) -> None:
        super().__init__()
        self.fit = fit


def fit_spine(
    spine: PathLike | Spine,
    logs: PathLike | Log | Sequence[PathLike | Log],
    parameters: Sequence[str] | None = None,
    priors: Mapping[str, float] | None = None,
    *,
    threads: int = 0,
    on_round: Callable[[], object] = lambda: None,
) -> Fit:
    """Fit a spine on a fixed base to one or more logs of the same rig.

    Args:
        spine: The starting point, and the middle of every prior.
        parameters: The kinds of value to fit. By default they are offset, stiffness, damping,
            spool_gain, backlash, mass, motor_lag, motor_delay, camera_position, camera_angles,
            camera_delay, motor_speed and load_cell_gain. If the logs see only the last of several
            vertebrae, its marker is fitted too.
        priors: For any kind, how far its values may be from the start, as a standard deviation. It
            is a share for stiffness, damping and mass, and in SI units for the others.
        threads: Those of the engine. 0 takes one for each core.
        on_round: Called after each round of the search, of which there are at most fourteen.

    After the first round, the `KeyboardInterrupt` of a Ctrl-C has the attribute `fit`, which is the
    best result so far.
    """
    spine = load_spine(spine)
    sources = [logs] if isinstance(logs, str | os.PathLike | Log) else logs
    read = [read_log(source, spine) for source in sources]
    for log in read:
        if np.isnan(log.readings).all():
            raise InputError(f"{log.name} has no measurements. A fit needs poses or tensions.")
    if not read:
        raise InputError("a fit needs one or more logs.")
    poses = np.vstack([log.poses for log in read])
    *others, tip = (~np.isnan(own).all() for own in np.hsplit(poses, spine.num_vertebrae))
    only_tip = bool(others and tip and not any(others))
    cells = np.flatnonzero(
        ~np.isnan(np.vstack([log.tensions for log in read])).all(axis=0)
    ).tolist()
    chosen = choose_parameters(spine, parameters, priors, only_tip, cells)
    before, start = [replay(spine, log) for log in read], spine
    if {"camera_position", "camera_angles"} <= {each.kind for each in chosen}:
        start = with_camera_found(spine, read, before)
        chosen = choose_parameters(start, parameters, priors, only_tip, cells)
    read = [screened(start, log) for log in read]
    problem = Problem(start, read, chosen, threads or cores())
    search = Search(problem)

    def result() -> Fit:
        fitted = with_values(start, chosen, search.best)
        after = [replay(fitted, log) for log in read]
        columns = chosen, search.best, *search.intervals, search.is_determined
        estimates = list(map(_estimate, *columns))
        is_better = problem.typical_gap(after) < _USEFUL * problem.typical_gap(before)
        return Fit(fitted, estimates, read, before, after, is_better, search.has_settled)

    try:
        with threadpool_limits(1, "blas"):  # Its threads only slow matrices of this size.
            search.run(on_round)
    except KeyboardInterrupt:
        if search.rounds:
            raise FitInterrupted(result()) from None
        raise
    return result()


def _estimate(
    parameter: Parameter, best: float, first_end: float, second_end: float, is_determined: bool
) -> Estimate:
    # A speed falls as its variable rises.
    low, high = sorted(parameter.value(float(end)) for end in (first_end, second_end))
    value, unit = parameter.value(float(best)), UNITS[parameter.kind]
    return Estimate(parameter.name, unit, parameter.start, value, low, high, bool(is_determined))
