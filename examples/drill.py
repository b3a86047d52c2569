"""Rehearse a policy on a stand-in rig, through one mishap after another.

To rehearse your own control loop, put it in the place of `rehearse`.
"""

import argparse
from typing import Any

import numpy as np

from baselines import Rig, StandInRig
from spine_gym import InputError

SECONDS = 6.0
DRILLS: dict[str, dict[str, Any]] = {
    "nothing": {},
    "wrapped angles": {"wrapped_angles": True},
    "a lost vertebra": {"lost_vertebra": (2.0, 2.01)},
    "a flipped angle": {"flipped": (2.0, 2.01)},
    "a frozen camera": {"frozen": (2.0, 3.0)},
    "no readings": {"silent": (2.0, 3.0)},
    "millimetres": {"millimetres": True},
    "poses only": {"poses_only": True},
    "an emergency stop": {"emergency_stop": (2.0, 4.0)},
    "a real push": {"pushed": (2.0, 2.3)},
}


def rehearse(
    rig: Rig, bench: StandInRig, seed: int = 0, seconds: float = SECONDS
) -> tuple[np.ndarray, set[str]]:
    """Return the worst vertebra's error in mm after each step, and the rig's states."""
    task, errors, states = rig.task, [], set()
    rig.start(task.draw_reference(np.random.default_rng(seed)), present=bench.encoders)
    for _ in range(round(seconds / task.dt)):
        bench.send(rig.step(bench.read(), bench.time))
        poses = bench.pose.reshape(task.spine.num_vertebrae, -1)
        goals = rig.target.reshape(
            len(poses) if len(rig.target) == poses.size else 1, -1
        )  # Or a tip's
        gaps = poses[-len(goals) :, : task.spine.dimension] - goals[:, : task.spine.dimension]
        errors.append(1e3 * np.linalg.norm(gaps, axis=1).max())
        states.add(rig.status.state)
    return np.array(errors), states


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--policy", default="id_mpc")
    parser.add_argument("--env", default="2DHardware")
    parser.add_argument("--spine", help="a spine file, in place of the task's")
    args = parser.parse_args()
    options = {"duration": SECONDS} | ({"spine": args.spine} if args.spine else {})
    print(f"{'Mishap':<20}{'Peak (mm)':>10}{'End (mm)':>10}{'Peak (N)':>10}{'Dropped':>9}  States")
    for name, mishaps in DRILLS.items():
        rig, bench = (
            Rig(args.policy, args.env, env_options=options),
            StandInRig(args.env, env_options=options, **mishaps),
        )
        try:
            errors, states = rehearse(rig, bench)
        except InputError as error:
            print(f"{name:<20}refused after {bench.time:g} s: {error}")
            continue
        figures = f"{errors.max():10.2f}{errors[-20:].mean():10.2f}{bench.peak_tension:10.0f}"
        said = ", ".join(sorted(states)) + f". It ended in a {bench.failure}." * bool(bench.failure)
        print(f"{name:<20}{figures}{sum(rig.status.dropped.values()):9}  {said}")
