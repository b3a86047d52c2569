"""Turn one run of a real rig into a log that `spine-gym replay` and `spine-gym fit` can read.

The runs are those of the Berkeley Emergent Space Tensegrities Lab, from its repository
BerkeleyExpertSystemTechnologiesLab/2d-spine-control-hardware (commit 3fc2cda, Apache-2.0).
test_rig.toml describes that rig. Each run has three files: the planned commands, the times at
which they were sent, and the poses that a camera saw.
"""

import argparse
from pathlib import Path

import numpy as np

import spine_gym

RIG = spine_gym.load_spine(Path(__file__).with_name("test_rig.toml"))
UNWOUND_POSITION = np.array([0.3284, 0.1524])  # The lab counts its retractions from this pose.


def convert(plan: Path, sent: Path, camera: Path) -> spine_gym.Log:
    retractions = np.loadtxt(plan, delimiter=",", skiprows=5)[:, :4] / 100
    sent_at = np.loadtxt(sent, delimiter=",", skiprows=2)[:, 0] / 1e3
    # The camera gives milliseconds, centimetres and degrees, and its angle turns the other way.
    seen = np.loadtxt(camera, delimiter=",", skiprows=2) * [1e-3, 1e-2, 1e-2, -np.pi / 180]

    shift = UNWOUND_POSITION - RIG.vertebrae[0].position
    spans = [RIG.point(*cable.end) + shift - RIG.point(*cable.start) for cable in RIG.cables]
    # The first command is in force when the camera starts. The lab logs those from the second on.
    command_times = np.append(min(seen[0, 0], sent_at[0] - 2.0), sent_at)
    rest_lengths = np.linalg.norm(spans, axis=1) - retractions[: len(command_times)]

    times = np.unique(np.append(command_times, seen[:, 0]))
    commands, poses = np.full((len(times), 4), np.nan), np.full((len(times), 3), np.nan)
    commands[np.searchsorted(times, command_times)] = rest_lengths
    poses[np.searchsorted(times, seen[:, 0])] = seen[:, 1:]
    return spine_gym.Log(np.round(times - times[0], 3), commands, poses, np.nan * commands)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("plan", type=Path, help="invkin_results_*.csv")
    parser.add_argument("sent", type=Path, help="invkin_datalogger_*.csv")
    parser.add_argument("camera", type=Path, help="cv_datalogger_*.csv")
    parser.add_argument("out", type=Path, help="the log to write")
    args = parser.parse_args()
    spine_gym.write_log(args.out, RIG, convert(args.plan, args.sent, args.camera))
