"""A linear-quadratic regulator around inverse statics."""

import numpy as np
from scipy.linalg import solve_discrete_are

from baselines.classic.gains import ahead, choose_gains
from baselines.controller import Controller
from baselines.models.linear_model import Motors, resting_model
from spine_gym import InputError, Reference, Task
from spine_gym.arrays import Array
from spine_gym.checks import check_number
from spine_gym.tasks.tracking.observations import Measurement

# From scripts/tune.py.
_IDEAL = {"input_weight": 0.000728, "lead": 0.00933}
_LAGGING = {"input_weight": 0.00163, "lead": 0.0224}


class Lqr(Controller):
    """command = inverse statics - K (state - target), with K designed at rest.

    The state includes the nominal motors and the delay line. The cost is the squared pose error,
    with angles as arcs, plus `input_weight` times the squared departure from inverse statics. The
    target and its inverse statics are read `lead` seconds ahead. A setting left as None takes its
    tuned value, for ideal motors or for motors that lag.
    """

    def __init__(
        self, task: Task, input_weight: float | None = None, lead: float | None = None
    ) -> None:
        super().__init__(task)
        self.gains = choose_gains(task, _IDEAL, _LAGGING, input_weight=input_weight, lead=lead)
        self._gain = self._design(
            check_number("input_weight", self.gains["input_weight"], above=True)
        )

    def reset(self, reference: Reference, rng: np.random.Generator) -> None:
        super().reset(reference, rng)
        steps = self.gains["lead"] / self.task.dt
        self._targets, self._static = ahead(reference.states, steps), ahead(self.feedforward, steps)

    def command(self, measured: Measurement, step: int) -> Array:
        if step == 0:
            self._motors = Motors(self.task, measured.rest_lengths)
        else:
            self._motors.advance(measured.rest_lengths)
        static = self._static[step]
        lengths = np.array([self._motors.positions, *self._motors.pending]) - static
        return static - self._gain @ np.append(measured.state - self._targets[step], lengths)

    def _design(self, input_weight: float) -> Array:
        task, structure = self.task, self._structure
        a, b = resting_model(task)
        weights, effort = np.zeros(len(a)), input_weight * np.eye(task.spine.num_cables)
        weights[structure.pose_index] = structure.lever**2
        try:
            cost = solve_discrete_are(a, b, np.diag(weights), effort)
        except (np.linalg.LinAlgError, ValueError):
            raise InputError(
                f"lqr cannot stabilise spine {task.spine.name!r} at rest. Check that its cables "
                "restrain every motion, with `spine-gym inspect`."
            ) from None
        return np.linalg.solve(effort + b.T @ cost @ b, b.T @ cost @ a).astype(float)
