"""Check `fit_spine` on simulated logs with known values: do its intervals hold the truth?"""

import argparse
from collections import defaultdict
from dataclasses import replace

import numpy as np

from spine_gym import Fit, Log, Spine, SpineEnv, fit_spine, load_spine, replay
from spine_gym.fitting.parameters import choose_parameters, with_values

_NOISE = (2e-4, 2e-3, 0.1)  # m, rad and N


def simulated(name: str, seed: int, seconds: float) -> tuple[Spine, Log]:
    """Return a spine drawn from half the default priors, and a noisy log of a random motion.

    Its commands come at 50 Hz. Its samples come at uneven times, a tenth of them are missing, and
    one in a hundred is an outlier.
    """
    spine, rng = load_spine(name), np.random.default_rng(seed)
    parameters = choose_parameters(spine, None, None)
    draws = 0.5 * rng.standard_normal(len(parameters))
    true = with_values(
        spine, parameters, np.where([p.bounds[0] == 0 for p in parameters], abs(draws), draws)
    )
    env = SpineEnv(
        spine=spine,
        reference="random",
        duration=seconds,
        control_period=0.02,
        pretension=150.0,
        amplitude=0.6,
    )
    env.reset(seed=seed)
    sent, planned = env.reference.times, env.task.feedforward(env.reference)
    # Tightening and easing all the cables together is what tells stiffness from offset.
    planned -= 0.004 * (1 - np.cos(3 * sent))[:, None]
    times = np.sort(np.append(sent, rng.uniform(0, seconds, round(30 * seconds))))
    commands = np.full((len(times), spine.num_cables), np.nan)
    commands[np.searchsorted(times, sent)] = planned
    is_angle = env.task.structure.is_angle
    blank = Log(
        times + 3600.0, commands, np.full((len(times), len(is_angle)), np.nan), np.nan * commands
    )
    readings = replay(true, blank).readings
    deviations = np.append(np.where(is_angle, _NOISE[1], _NOISE[0]), [_NOISE[2]] * spine.num_cables)
    luck = rng.random(readings.shape)
    readings += deviations * rng.standard_normal(readings.shape) * np.where(luck < 0.01, 100, 1)
    readings[(luck > 0.9) | ~np.isnan(commands[:, :1])] = np.nan
    return true, replace(
        blank, poses=readings[:, : len(is_angle)], tensions=readings[:, len(is_angle) :]
    )


def hits(true: Spine, fit: Fit) -> dict[str, bool]:
    """Return whether each interval holds the true value."""
    values = {each.name: each.start for each in choose_parameters(true, None, None)}
    values |= {f"{cable.name} load_cell_gain": 1.0 for cable in true.cables}
    return {e.name: e.low <= values[e.name] <= e.high for e in fit.estimates}


def settled_gap(spine: Spine, log: Log, wait: float = 1.8) -> float:
    """Return the RMS distance of a planar vertebra from its camera, `wait` after each command."""
    seen, sent = ~np.isnan(log.poses[:, 0]), ~np.isnan(log.commands[:, 0])
    moments = log.times[sent][1:] + wait
    moments = moments[moments <= log.times[seen][-1]]
    times = np.union1d(log.times[sent], moments)
    commands = np.full((len(times), spine.num_cables), np.nan)
    commands[np.isin(times, log.times[sent])] = log.commands[sent]
    model = replay(spine, Log(times, commands, np.nan * commands[:, :3], np.nan * commands))
    camera = [np.interp(moments, log.times[seen], column[seen]) for column in log.poses.T[:2]]
    gaps = np.column_stack(camera) - model.poses[np.isin(times, moments), :2]
    return float(np.sqrt(np.mean(np.sum(gaps**2, axis=1))))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--spine", default="ultra_2d")
    parser.add_argument("--logs", type=int, default=12)
    parser.add_argument("--seconds", type=float, default=6.0)
    args = parser.parse_args()
    by_kind, errors = defaultdict(list), []
    for seed in range(100, 100 + args.logs):
        true, log = simulated(args.spine, seed, args.seconds)
        fit = fit_spine(args.spine, log)
        errors += [
            a.stiffness / b.stiffness - 1
            for a, b in zip(fit.spine.cables, true.cables, strict=True)
        ]
        for name, is_hit in hits(true, fit).items():
            by_kind[name.split()[-1]].append(is_hit)
    by_kind["all"] = [each for own in by_kind.values() for each in own]
    for kind, own in by_kind.items():
        print(f"{kind:<16}{sum(own):>4} of {len(own):>4} intervals hold the true value")
    print(f"The RMS error of a stiffness is {np.sqrt(np.mean(np.square(errors))):.1%}.")
