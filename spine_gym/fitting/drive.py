"""The rest lengths that a rig's cables get, in continuous time, from the commands in its log."""

import math

import numpy as np

from spine_gym.arrays import Array
from spine_gym.compiled import compiled
from spine_gym.files.log_file import Log
from spine_gym.mechanics.spine import Spine
from spine_gym.mechanics.spools import spools_of
from spine_gym.plant.motors import compiled_move, compiled_play


class Drive:
    """Passes commands through a spine's delay, lag, speed, backlash and spools, from time zero."""

    def __init__(self, spine: Spine, log: Log) -> None:
        held = log.held_commands()
        changes = 1 + np.flatnonzero(np.diff(held, axis=0).any(axis=1))
        self._commands = held[np.append(0, changes)]
        self._arrivals = log.clock[changes] + (spine.motor_delay or 0.0)
        self._lag, self._spools = spine.motor_lag or 0.0, spools_of(spine)
        self._motors, self._outputs = held[0].copy(), held[0].copy()
        speeds = [motor.speed for motor in spine.motors] or spine.motor_speed or np.inf
        self._speeds = np.full(held.shape[1], speeds, dtype=float)
        self.start = self._spools.true_lengths(held[0])

    def advance(self, times: Array) -> tuple[Array, Array]:
        """Run from the first of these times to the last. The next call must start there.

        Returns the true rest lengths: their means over each interval, and their values at each end.
        """
        first, laws = self._outputs.copy(), (self._lag, self._speeds, self._spools.backlash / 2)
        means, ends = _run(
            times, self._arrivals, self._commands, *laws, self._motors, self._outputs
        )
        return self._spools.true_lengths(means), self._spools.true_lengths(np.vstack([first, ends]))


@compiled
def _run(
    times: Array,
    arrivals: Array,
    commands: Array,
    lag: float,
    speeds: Array,
    play: Array,
    motors: Array,
    outputs: Array,
) -> tuple[Array, Array]:
    """`motors` and `outputs` are advanced in place, by the law of the environments' motors."""
    means, ends = np.zeros((len(times) - 1, len(motors))), np.empty((len(times) - 1, len(motors)))
    for step in range(len(times) - 1):
        now, stop = times[step], times[step + 1]
        slop = 1e-4 * (stop - now)  # A command that is meant for the end of a step arrives there.
        while now < stop:
            index = np.searchsorted(arrivals, now + slop)
            until = (
                arrivals[index] if index < len(arrivals) and arrivals[index] < stop - slop else stop
            )
            left = math.exp((now - until) / lag) if lag else 0.0
            mean_left = lag * (1.0 - left) / (until - now)
            share = (until - now) / (stop - times[step])
            for motor in range(len(motors)):
                here, target, longest = (
                    motors[motor],
                    commands[index, motor],
                    speeds[motor] * (until - now),
                )
                mean = compiled_move(here, target, 1.0 - mean_left, longest / 2)
                motors[motor] = compiled_move(here, target, 1.0 - left, longest)
                means[step, motor] += share * compiled_play(outputs[motor], mean, play[motor])
                outputs[motor] = compiled_play(outputs[motor], motors[motor], play[motor])
            now = until
        for motor in range(len(motors)):  # Assigning the row would take seconds to compile.
            ends[step, motor] = outputs[motor]
    return means, ends
