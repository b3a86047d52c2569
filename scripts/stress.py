"""Run a controller beside open loop on many robots, control rates and disturbances.

Prints, in Markdown, the controller's RMS error as a share of open loop's on the same episode.
"""

import argparse
import itertools
import warnings
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

import baselines
from baselines.reports.formats import Table, as_markdown, number
from spine_gym import STOCK_SPINES, InputError, Node, Spine, load_spine
from spine_gym.progress import Progress

ROOT = Path(__file__).parents[1]
FILES = [
    *sorted((ROOT / "examples").glob("*.toml")),
    *sorted((ROOT / "tests/cases/robots").glob("*.toml")),
]
RATES, SCALES, LAGS = (10, 20, 50, 100), (1.0, 2.0), (True, False)


@dataclass(frozen=True)
class Case:
    robot: str
    rate: float
    scale: float
    lag: bool
    seed: int


def random_robot(seed: int) -> Spine:
    """A stock layout, with size, mass, stiffness and damping each drawn over decades."""
    rng = np.random.default_rng(seed)
    stock = load_spine("ultra_3d" if seed % 2 else "ultra_2d")
    size, mass = 10 ** rng.uniform(-0.5, 1.0), 10 ** rng.uniform(-1.0, 2.5)
    # Stiffness and pretension follow weight over size, so that the robot stands.
    density = mass / size * 10 ** rng.uniform(-0.2, 0.7)
    stiffness, lag = 2000 * density * 10 ** rng.uniform(-0.3, 0.8), 10 ** rng.uniform(-2.7, -1.0)
    count = int(rng.integers(1, len(stock.bodies)))

    def near(point: Any) -> tuple[float, ...]:
        return tuple((size * (point + rng.uniform(-0.003, 0.003, len(point)))).tolist())

    bodies = tuple(
        replace(
            body,
            position=near(body.position),
            nodes=tuple(Node(node.name, near(node.position)) for node in body.nodes),
            mass=0.13 * mass * rng.uniform(0.7, 1.4),
        )
        for body in stock.bodies[: count + 1]
    )
    cables = tuple(
        replace(cable, stiffness=k, damping=lag * k, max_tension=None)
        for cable in stock.cables[: count * stock.num_cables // stock.num_vertebrae]
        for k in [stiffness * rng.uniform(0.7, 1.4)]
    )
    return Spine(
        f"random{seed}", bodies, cables, stock.gravity, 50 * density, 0.07 * size, 0.003 * size
    )


def robot(name: str) -> Spine:
    if name.startswith("random"):
        return random_robot(int(name.removeprefix("random")))
    return load_spine({path.stem: path for path in FILES}.get(name, name))


def compare(policy: str, case: Case) -> tuple[float, bool, bool] | None:
    """The share of open loop's error, and whether each failed. None if there is no such task."""
    options: dict[str, Any] = {"spine": robot(case.robot), "control_period": 1 / case.rate}
    options |= {"disturbance_scale": case.scale}
    options |= {} if case.lag else {"motor_lag": 0, "motor_speed": None, "delay_steps": 0}
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            ours, unaided = (
                baselines.evaluate(name, "3DRobust", seed=case.seed, env_options=options)["summary"]
                for name in (policy, "is_open_loop")
            )
    except InputError:
        return None
    share = ours["rms_position_error_mm"] / unaided["rms_position_error_mm"]
    return share, bool(ours["failed_episodes"]), bool(unaided["failed_episodes"])


def cases(robots: list[str], first_seed: int, episodes: int) -> list[Case]:
    """A named robot meets every condition, and a random one a quarter of them."""
    conditions, seeds = list(itertools.product(RATES, SCALES, LAGS)), itertools.count(first_seed)
    chosen: list[Case] = []
    for name in robots:
        order = np.random.default_rng(first_seed + len(chosen)).permutation(len(conditions))
        for index in order[: 4 if name.startswith("random") else None]:
            rate, scale, lag = conditions[int(index)]
            chosen += [Case(name, rate, scale, lag, next(seeds)) for _ in range(episodes)]
    return chosen


def table(policy: str, results: dict[Case, Any]) -> Table:
    """Episodes that open loop itself fails are counted, but give no share."""
    rows = [
        [
            "Robot",
            "Episodes",
            "Median",
            "Worst",
            "Worst case",
            "Over 1",
            "Failed",
            "Open loop failed",
        ]
    ]
    for group, own in itertools.groupby(
        results,
        lambda case: case.robot.rstrip("0123456789") if "random" in case.robot else case.robot,
    ):
        ran = {case: results[case] for case in own if results[case]}
        shares = {case: share for case, (share, _, failed) in ran.items() if not failed}
        cells = ["", "", "", ""]
        if shares:
            worst = max(shares, key=lambda case: shares[case])
            where = (
                f"{worst.robot}, " * (worst.robot != group)
                + f"{worst.rate} Hz, ×{worst.scale:g}"
                + ", lag" * worst.lag
            )
            over = str(sum(share > 1 for share in shares.values()))
            cells = [
                number(float(np.median(list(shares.values())))),
                number(shares[worst]),
                where,
                over,
            ]
        failures = [str(sum(result[index] for result in ran.values())) for index in (1, 2)]
        rows += [[group, str(len(ran)), *cells, *failures]] * bool(ran)
    return Table(f"{policy}: RMS error as a share of open loop's", rows)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--policy", nargs="+", default=["id_mpc"])
    parser.add_argument("--robots", nargs="*", default=[*STOCK_SPINES, *(f.stem for f in FILES)])
    parser.add_argument("--random", type=int, default=24, help="how many random robots to add")
    parser.add_argument("--seed", type=int, default=5000, help="of the first robot and episode")
    parser.add_argument("--episodes", type=int, default=1, help="in each condition")
    parser.add_argument("--workers", type=int, default=2)
    args = parser.parse_args()
    names = [*args.robots, *(f"random{args.seed + index}" for index in range(args.random))]
    chosen = cases(names, args.seed, args.episodes)
    for name in args.policy:
        found = {}
        with (
            ProcessPoolExecutor(args.workers) as pool,
            Progress(len(chosen), "episode") as progress,
        ):
            outcomes = pool.map(compare, [name] * len(chosen), chosen, chunksize=args.episodes)
            for case, outcome in zip(chosen, outcomes, strict=True):
                found[case] = outcome
                progress.advance()
        print(as_markdown([table(name, found)], header=False), flush=True)
