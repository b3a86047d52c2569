"""Run a controller in real time against a "rig", which here is the simulator in a second process.

The two exchange UDP datagrams on the loopback address. To drive a real rig, replace `pretend_rig`
with your own electronics, and keep `control`.
"""

import argparse
import json
import multiprocessing
import socket
import time
from contextlib import suppress
from multiprocessing.connection import Connection
from pathlib import Path

import gymnasium as gym
import numpy as np

from baselines import Readings, Rig
from spine_gym import SpineEnv

TASK = "TensegritySpine2DHardware-v0"
LOOPBACK = "127.0.0.1"


def pretend_rig(address: tuple[str, int], seconds: float, results: Connection) -> None:
    """Send readings in each period, and apply whichever command has arrived by its end."""
    env = gym.make(TASK, duration=seconds, push_force=0.0, payload_change=False).unwrapped
    assert isinstance(env, SpineEnv)
    env.reset(seed=0)
    env.step(np.zeros(4))  # The first step is slow, so it is taken before the clock starts.
    observation, _ = env.reset(seed=0)
    link, rng = socket.socket(type=socket.SOCK_DGRAM), np.random.default_rng(0)
    link.bind((LOOPBACK, 0))
    command, latencies, started = env.last_command, [], time.monotonic()
    for step in range(env.task.steps):
        seen, sent = env.task.observations.decode(observation), time.monotonic()
        names = ("encoders", "tensions", "orientation", "angular_rate")
        readings = {name: getattr(seen, name).tolist() for name in names}
        readings["pose"] = (env.state[:3] + rng.normal(0, (5e-4, 5e-4, 5e-3))).tolist()  # A camera
        link.sendto(json.dumps([step, readings]).encode(), address)
        with suppress(TimeoutError):
            while (left := started + (step + 1) * env.dt - time.monotonic()) > 0:
                link.settimeout(left)
                answered, command = json.loads(link.recv(65536))
                if answered == step:
                    latencies.append(time.monotonic() - sent)
                    break
        observation = env.step(env.action_for(command))[0]
        time.sleep(max(started + (step + 1) * env.dt - time.monotonic(), 0.0))
    link.sendto(b"[-1, null]", address)
    results.send((env.task.steps, latencies))


def joystick(now: float) -> np.ndarray:
    """Return a target that nods by up to 8 degrees, about the base 10 cm below."""
    angle = 0.14 * np.sin(2.0 * now) * np.cos(0.3 * now)
    return np.array([0.1 * np.sin(angle), 0.1 * np.cos(angle), angle])


def control(rig: Rig, link: socket.socket) -> list[float]:
    """Answer each reading with a command. Returns how far from its target the camera saw it."""
    errors: list[float] = []
    while True:
        message, sender = link.recvfrom(65536)
        step, readings = json.loads(message)
        if readings is None:
            return errors
        now = step * rig.task.dt  # The rig's own clock says when the sensors were read.
        errors.append(float(np.linalg.norm((readings["pose"] - rig.target)[:2])))
        command = rig.step(Readings(**readings), now, target=joystick(now))
        link.sendto(json.dumps([step, command.tolist()]).encode(), sender)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--policy", default="id_mpc")
    parser.add_argument("--spine", default="ultra_2d", help="the controller's model of the rig")
    parser.add_argument("--seconds", type=float, default=10.0)
    parser.add_argument("--log", type=Path, help="a new CSV file, for spine-gym fit")
    args = parser.parse_args()
    rig = Rig(args.policy, TASK, log=args.log, env_options={"spine": args.spine})
    with rig, socket.socket(type=socket.SOCK_DGRAM) as link:
        rig.start()
        link.bind((LOOPBACK, 0))
        link.settimeout(120.0)
        spawn = multiprocessing.get_context("spawn")
        ours, theirs = spawn.Pipe()
        work = (link.getsockname(), args.seconds, theirs)
        spawn.Process(target=pretend_rig, args=work, daemon=True).start()
        errors = control(rig, link)
        steps, latencies = ours.recv()
    median, tail, worst = 1e3 * np.percentile(latencies, (50, 99, 100))
    print(f"Latency: {median:.1f} ms at the median, {tail:.1f} ms at p99, {worst:.1f} ms at worst.")
    print(f"Missed deadlines: {steps - len(latencies)} of {steps}, at {1e3 * rig.task.dt:g} ms.")
    print(f"RMS error seen by the camera: {1e3 * np.sqrt(np.mean(np.square(errors))):.2f} mm.")
