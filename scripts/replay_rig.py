"""Play the commands of a real rig's run through the model, and compare it with the rig's camera.

FOLDER holds the three logs of 16 May 2019 from the Berkeley Emergent Space Tensegrities Lab's
repository, BerkeleyExpertSystemTechnologiesLab/2d-spine-control-hardware (commit 3fc2cda).
"""

import argparse
from pathlib import Path
from typing import Any

import gymnasium as gym
import numpy as np

import spine_gym
from spine_gym.mechanics.kinematics import cable_lengths

RIG = Path(__file__).parents[1] / "examples" / "test_rig.toml"
UNWOUND_POSE = np.array([0.3284, 0.1524, 0.0])  # The lab's retractions count from here.
TO_OURS = np.array([1, 1, -1])  # The lab's angle turns the other way.
PERIOD, SETTLED = 2.0, 1.8  # s


def replay(folder: Path) -> dict[str, float]:
    """The camera's pose less the model's, 1.8 s after each command from the second on."""

    def log(name: str, header: int) -> np.ndarray:
        return np.loadtxt(folder / name, delimiter=",", skiprows=header)

    commands = log("invkin_results_2d_16-May-2019_11-53-49_80pts.csv", 5)
    sent = log("invkin_datalogger_2019-5-16_152343.csv", 2)[:, 0] / 1e3
    camera = log("cv_datalogger_2019-5-16_152348.csv", 2) * [1e-3, 1e-2, 1e-2, np.pi / 180]
    # Steps of 0.2 s, so that the model can be read when the camera is.
    steps, read = round(PERIOD / 0.2), round(SETTLED / 0.2)
    start = commands[0, 7:] * TO_OURS
    options: dict[str, Any] = {
        "reference": [start] * 2,
        "duration": PERIOD * len(sent),
        "control_period": 0.2,
    }
    env = gym.make(spine_gym.ENV_IDS[0], spine=RIG, **options).unwrapped
    assert isinstance(env, spine_gym.SpineEnv)
    env.reset(seed=0)
    unwound, poses = cable_lengths(env.task.structure, UNWOUND_POSE), []
    for retractions in commands[1 : len(sent) + 1, :4]:
        for step in range(1, steps + 1):
            env.step(env.action_for(unwound - retractions / 100))
            if step == read:
                poses.append(env.state[:3])
    seen = np.column_stack([np.interp(sent + SETTLED, camera[:, 0], c) for c in camera.T[1:]])
    gaps = (seen * TO_OURS - poses)[sent + SETTLED <= camera[-1, 0]]
    commanded = commands[1 : len(sent) + 1, 7:9]
    offset = gaps[:, :2].mean(axis=0)

    def rms_mm(vectors: np.ndarray) -> float:
        return float(1e3 * np.sqrt(np.mean(np.sum(vectors**2, axis=1))))

    return {
        "commands": len(gaps),
        "position gap, RMS (mm)": rms_mm(gaps[:, :2]),
        "its constant part, x (mm)": 1e3 * offset[0],
        "its constant part, z (mm)": 1e3 * offset[1],
        "its scatter, RMS (mm)": rms_mm(gaps[:, :2] - offset),
        "angle gap, mean (deg)": np.degrees(gaps[:, 2].mean()),
        "angle gap, scatter (deg)": np.degrees(gaps[:, 2].std()),
        "model less command, RMS (mm)": rms_mm(np.array(poses)[:, :2] - commanded),
    }


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path, metavar="FOLDER")
    for name, value in replay(parser.parse_args().folder).items():
        print(f"{name:<32}{value:.3g}")
