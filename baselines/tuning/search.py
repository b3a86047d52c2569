"""Searches a policy's options, on tuning seeds only: first widely, and then with CMA-ES."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

from scipy.stats import qmc

from baselines.evaluation.rollout import FIRST_REPORT_SEED, episode_seeds, prepare_or_fail
from baselines.tuning.search_space import Choice, Range
from baselines.tuning.trials import Options, Trial, Trials
from spine_gym import InputError
from spine_gym.checks import check_integer, check_number

_EXPLORING_BATCH = 4


@dataclass(frozen=True)
class Protocol:
    """How a search is run.

    Attributes:
        trials: How many sets of options are tried, after the policy as it was given.
        explore: How many of those are spread over the whole ranges. CMA-ES starts from the best.
        spread: Of the first trials of CMA-ES, as a share of each range.
        seed: The first of the `episodes` seeds that each trial runs.
        check_episodes: On how many further seeds the winner must be no worse than the policy as
            it was given.
        drop: A trial ends after one seed if its score there is this many times worse than the best
            trial's. None runs every trial on every seed.
        cpu_seconds: No trial starts once the trials after the first have taken this long.
    """

    trials: int = 60
    explore: int = 0
    spread: float = 0.2
    seed: int = 0
    episodes: int = 4
    check_episodes: int = 50
    drop: float | None = None
    cpu_seconds: float | None = None

    def __post_init__(self) -> None:
        check_integer("trials", self.trials, 1)
        check_integer("explore", self.explore)
        check_number("spread", self.spread, 0.0, 1.0, above=True)
        check_integer("check_episodes", self.check_episodes)
        if self.drop is not None:
            check_number("drop", self.drop, 1.0, above=True)
        if self.cpu_seconds is not None:
            check_number("cpu_seconds", self.cpu_seconds, above=True)
        if (last := self.seeds[-1]) >= FIRST_REPORT_SEED:
            raise InputError(
                f"seeds from {FIRST_REPORT_SEED} up are for reporting, and tuning would reach "
                f"{last}. Lower --seed or --episodes."
            )

    @property
    def seeds(self) -> range:
        return episode_seeds(self.seed, self.episodes)

    @property
    def check_seeds(self) -> range:
        """Those after the trials' seeds or, if more fit there, those before them."""
        after = range(self.seeds.stop, FIRST_REPORT_SEED)[: self.check_episodes]
        return max(after, range(max(self.seed - self.check_episodes, 0), self.seed), key=len)


class Tuner:
    """Trials rank by their `loss`, which feels the worst plants as a score does not.

    The same protocol always gives the same trials, whatever the number of workers. Only the point
    at which `cpu_seconds` stops them depends on the machine.

    Attributes:
        history: The trials so far. The first is the policy as it was given.
        is_capped: Whether `cpu_seconds` ended the search.
    """

    def __init__(
        self,
        trials: Trials,
        ranges: dict[str, Range | Choice],
        protocol: Protocol,
        at_once: int = 1000,
    ) -> None:
        """`at_once` trials run side by side. The cap on time is looked at between such groups."""
        self._trials, self._ranges, self._protocol = trials, ranges, protocol
        self._at_once = at_once if protocol.cpu_seconds else 1000
        self.history: list[Trial] = []
        self.is_capped = False

    @property
    def best(self) -> Trial:
        return _best_of(self.history)

    def search(self) -> Iterator[Trial]:
        import cma

        protocol = self._protocol
        self.history = self._trials.run([self._trials.entry.options], protocol.seeds)
        self._before_search = self._trials.cpu_seconds
        yield self.history[0]
        exploring = min(protocol.explore, protocol.trials)
        points = qmc.Halton(len(self._ranges), seed=protocol.seed).random(exploring)
        for first in range(0, exploring, _EXPLORING_BATCH):
            yield from self._tried(points[first : first + _EXPLORING_BATCH].tolist())
        start = self._shares_of(self.best.options)
        padding = [0.5] * (len(start) == 1)  # CMA-ES needs two dimensions.
        settings = {"bounds": [0, 1], "seed": protocol.seed + 1, "verbose": -9}
        strategy = cma.CMAEvolutionStrategy(start + padding, protocol.spread, settings)
        while (left := 1 + protocol.trials - len(self.history)) and not self.is_capped:
            asked = strategy.ask()
            yield from self._tried(asked[:left])
            if left > len(asked) and not self.is_capped:
                strategy.tell(asked, [trial.loss for trial in self.history[-len(asked) :]])

    def finalists(self) -> list[Trial]:
        """Return the best trial, then the best of the first half, the first quarter and so on.

        A long search fits its few seeds too closely, so an earlier leader may do better on others.
        """
        found, count = list[Trial](), len(self.history)
        while (leader := _best_of(self.history[:count])).options != self.history[0].options:
            if leader not in found:
                found.append(leader)
            count //= 2
        return found

    def check(self, finalist: Trial | None = None) -> tuple[Trial, Trial] | None:
        """Run the policy as it was given, and the best or another trial, on unused seeds."""
        given, winner = self.history[0].options, (finalist or self.best).options
        if not (seeds := self._protocol.check_seeds) or winner == given:
            return None
        first, second = self._trials.run([given, winner], seeds, is_check=True)
        return first, second

    def _tried(self, points: Sequence[Sequence[float]]) -> Iterator[Trial]:
        leader, cap = self.best, self._protocol.cpu_seconds or math.inf
        candidates = [self._options_at(point) for point in points]
        for first in range(0, len(candidates), self._at_once):
            if self._trials.cpu_seconds - self._before_search >= cap:
                self.is_capped = True
                return
            group = candidates[first : first + self._at_once]
            for trial in self._raced(group, leader, self._protocol.seeds):
                self.history.append(trial)
                yield trial

    def _raced(self, candidates: list[Options], leader: Trial, seeds: range) -> list[Trial]:
        """A dropped trial's loss is the leader's, plus the gap between them on the first seed."""
        drop = self._protocol.drop
        if drop is None or len(seeds) == 1:
            return self._trials.run(candidates, seeds)
        bar, *heats = self._trials.run([leader.options, *candidates], seeds[:1])
        is_kept = [heat.loss <= bar.loss + math.log(drop) for heat in heats]
        kept = [heat.options for heat, own in zip(heats, is_kept, strict=True) if own]
        finals = iter(self._trials.run(kept, seeds))
        return [
            next(finals)
            if own
            else replace(heat, loss=leader.loss + heat.loss - bar.loss, dropped=True)
            for heat, own in zip(heats, is_kept, strict=True)
        ]

    def _options_at(self, point: Sequence[float]) -> Options:
        pairs = zip(self._ranges.items(), point, strict=False)
        return self._trials.entry.options | {name: own.value(x) for (name, own), x in pairs}

    def _shares_of(self, options: Options) -> list[float]:
        """An option that is not given is read from the policy's `settings` or `gains`."""
        trials = self._trials
        env, source = next(iter(trials.tasks)), trials.entry.source
        _, policy = prepare_or_fail(env, trials.env_options, source, options)
        settings: Any = getattr(policy, "settings", None)
        gains = getattr(policy, "gains", None)
        known = (gains if isinstance(gains, dict) else {}) | options
        return [
            own.share(known.get(name, getattr(settings, name, None)))
            for name, own in self._ranges.items()
        ]


def _best_of(trials: list[Trial]) -> Trial:
    return min((each for each in trials if not each.dropped), key=lambda each: each.loss)
