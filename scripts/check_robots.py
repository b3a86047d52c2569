"""Hold the two quadrupeds against the real Laika and against NTRT's simulation of Belka.

Draws docs/images/robot-checks.png. LOG is AppBelkaWalking_acbd_longer_20deg_2020-12-31.txt, from
NASA-Tensegrity-Robotics-Toolkit/NTRTsim (branch laika, commit b478021).
"""

import argparse
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from baselines.environments import make_env, sim_of
from baselines.evaluation.metrics import Trajectory
from baselines.evaluation.rollout import prepare, run_episode
from baselines.reports.plotting import save_figure, style

FEET = ("back left", "back right", "front left", "front right")
# For each foot: the side shortened, the way of the turn, and the range of the real robot's five
# trials in rad (Sabelhaus et al., arXiv:1804.06527).
TRIALS = (
    ("left", -1, (0.358, 0.438)),
    ("right", 1, (0.495, 0.540)),
    ("left", 1, (0.553, 0.600)),
    ("right", -1, (0.385, 0.500)),
)
GAIT_SECONDS, LOG_START = 23.6, 5.0  # NTRT's robot settles before its gait starts.


def lift_off(side: str, way: int) -> tuple[int, float]:
    """Shorten a side to 80%, and turn the hinge at 0.02 rad/s until a foot is 1 mm up."""
    env = sim_of(make_env("LaikaLift", {"disturbance_scale": 0.0, "duration": 45.0}))
    env.reset(seed=0)
    action = np.zeros(env.task.num_actions)
    action[env.task.actions.names.index(side)] = -0.2 / 0.3
    for time in env.task.times:
        action[-1] = way * 0.02 * max(time - 2.0, 0.0) / (np.pi / 4)
        info = env.step(action)[4]
        if info["foot_heights"].max() >= 1e-3:
            return int(info["foot_heights"].argmax()), abs(float(info["joint_angles"][0]))
    raise RuntimeError("no foot left the ground")


def gait(**options: float) -> Trajectory:
    settings = {"disturbance_scale": 0.0, "duration": GAIT_SECONDS} | options
    return run_episode(*prepare("BelkaWalk", settings, "published_gait", {}), 0)


def ntrt(log: Path) -> tuple[np.ndarray, np.ndarray]:
    """Times from the gait's start, and the feet (T, 4, 3) in our axes and order, in metres."""
    _, header, *lines = log.read_text().splitlines()
    names = header.split(",")
    table = np.array([line.rstrip(",").split(",") for line in lines], dtype=float)
    first = [
        next(i for i, n in enumerate(names) if n.startswith(f"{k}_")) for k in (42, 43, 41, 40)
    ]
    feet = table[:, np.add.outer(first, (0, 2, 1))] * (-0.1, 0.1, 0.1)
    kept = (table[:, 0] >= LOG_START) & (table[:, 0] <= LOG_START + GAIT_SECONDS)
    return table[kept, 0] - LOG_START, feet[kept] - feet[kept][0]


def draw(log: Path, path: Path) -> None:
    figure = Figure(figsize=(13, 3.8), layout="constrained")
    lifting, walking, stepping = figure.subplots(1, 3)
    for foot, (side, way, (low, high)) in enumerate(TRIALS):
        lifted, angle = lift_off(side, way)
        print(f"Laika, {side} and {way:+}: the {FEET[lifted]} foot lifts at {angle:.3f} rad")
        real = lifting.bar(foot, high - low, 0.4, low, color="lightgray")
        (ours,) = lifting.plot(lifted, angle, "o", color="tab:blue")
    lifting.legend([real, ours], ["the real robot, five trials", "spine-gym"], frameon=False)
    lifting.set_xticks(range(4), FEET)
    style(lifting, title="Laika: the hinge's angle as a foot lifts", ylabel="rad", ylim=(0.3, 0.7))

    episode, (times, feet) = gait(), ntrt(log)
    travel = {
        "spine-gym": (episode.times, episode.signals["position"] - episode.signals["position"][0]),
        "NTRT": (times, feet[..., :2].mean(axis=1)),
    }
    for (name, (clock, places)), color in zip(travel.items(), ("tab:blue", "gray"), strict=True):
        print(f"Belka in {name}: {places[-1, 0]:.2f} m ahead and {places[-1, 1]:.2f} m to the left")
        walking.plot(clock, np.linalg.norm(places, axis=1), color=color, label=name)
    walking.legend(frameon=False)
    style(
        walking,
        title="Belka's published gait: distance from the start",
        xlabel="Time (s)",
        ylabel="m",
    )
    for foot in range(4):
        stepping.plot(
            episode.times, foot + episode.signals["foot_heights"][:, foot] / 0.16, color="tab:blue"
        )
        stepping.plot(times, foot + feet[:, foot, 2] / 0.16, color="gray")
    stepping.set_yticks(range(4), FEET)
    style(
        stepping,
        title="Its first two cycles: heights, 16 cm to a row",
        xlabel="Time (s)",
        xlim=(0, 3.9),
    )
    save_figure(figure, path)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("log", type=Path, metavar="LOG")
    draw(parser.parse_args().log, Path(__file__).parents[1] / "docs/images/robot-checks.png")
