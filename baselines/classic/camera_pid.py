"""The PID controller of the tip, for a rig that has a late camera and load cells."""

from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from baselines.classic.tip import TipPid, TipPidSettings
from baselines.contract.policy import Needs
from spine_gym import TrunkTask
from spine_gym.arrays import Array, IntArray
from spine_gym.tasks.layout import Decoded


@dataclass(frozen=True)
class CameraPidSettings(TipPidSettings):
    """A late error lags the swing by about a quarter of its period, and so a negative kp damps it.

    Attributes:
        fade: The seconds over which a frame loses its weight while no other comes.
        damping: How far a motor gives way for each newton by which its load has lately risen, in m.
        washout: The seconds after which a load no longer counts as new.
    """

    kp: float = -0.3
    ki: float = 1.5
    kd: float = 0.0
    inertia: float = 0.008
    fade: float = 0.05
    damping: float = 0.0
    washout: float = 0.1


class CameraPid(TipPid):
    """It is `tip_pid` on TrunkHardware. Options are the fields of `CameraPidSettings`."""

    settings: CameraPidSettings
    _settings_class = CameraPidSettings
    _needs = Needs(("trunk_hardware",), fields=("command", "encoders", "error", "tensions"))
    SEARCH: ClassVar = TipPid.SEARCH | {
        "kp": (-0.8, 0.4),
        "ki": (0.2, 5.0),
        "kd": (-0.04, 0.04),
        "fade": (0.01, 0.5),
        "damping": (-0.0006, 0.0006),
        "washout": (0.02, 0.5),
    }

    def __init__(self, task: TrunkTask, **options: Any) -> None:
        super().__init__(task, **options)
        sensors: Any = task.sensors()
        self._delay, self._cells = sensors["error"].late.least, sensors["tensions"].entries

    def _memory(self) -> dict[str, Array]:
        unknown = {"error": 3, "age": 1, "load": self.task.num_actions}
        own = {name: np.full(size, np.nan) for name, size in unknown.items()}
        return super()._memory() | own | {"rate": np.zeros(3)}

    def _feedback(self, seen: Decoded, now: tuple[IntArray, IntArray]) -> tuple[Array, Array]:
        """The rate comes from the last two frames. Both it and the error fade in a dropout."""
        tables, ids, dt = self._tables, now[0], self.task.dt
        passed = tables["age"][ids] + dt - seen.tip_age  # Between the two frames
        rate = (seen.error - tables["error"][ids]) / np.fmax(passed, dt)
        tables["rate"][ids] = rate = np.where(passed > dt / 2, rate, tables["rate"][ids])
        tables["error"][ids], tables["age"][ids] = seen.error, seen.tip_age
        weights = np.exp(-np.maximum(seen.tip_age - self._delay - dt, 0.0) / self.settings.fade)
        return weights * seen.error, weights * rate

    def _command(self, seen: Decoded, now: tuple[IntArray, IntArray]) -> Array:
        task, ids, cells = self.task, now[0], self._cells
        surplus = seen.tensions - task.workspace.tensions(seen.encoders)[:, cells]
        load = surplus @ task.spools.matrix[cells]
        new = np.nan_to_num(load - self._tables["load"][ids])
        self._tables["load"][ids] = load - new * np.exp(-task.dt / self.settings.washout)
        return np.asarray(super()._command(seen, now) + self.settings.damping * new)
