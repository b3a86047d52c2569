"""The metrics and plots that the legged tasks share."""

import mujoco
import numpy as np

from spine_gym.arrays import Array
from spine_gym.tasks.legged.commands import Commands
from spine_gym.tasks.legged.task import LeggedTask
from spine_gym.tasks.scoring import (
    CABLE_METRICS,
    RETURN,
    EpisodeLog,
    Metric,
    Panel,
    Scoring,
    cable_scores,
)

COMMON_METRICS = (
    RETURN,
    Metric("mean_power_w", "Mean power", "W", table="effort"),
    Metric("slip_m", "Foot slip", "m", table="effort"),
    *CABLE_METRICS,
)
COMMON_PRINTED = dict.fromkeys(("return", "mean_power_w", "slack_fraction", "max_tension_n"), 1)
COMMON_RECORDED = ("foot_heights", "foot_loads", "joint_angles", "power", "slip")


class LeggedScoring(Scoring):
    ranked_by = RETURN.name

    def targets(self, reference: Commands) -> dict[str, Array]:
        return {"commands": reference.values}

    def common_scores(self, task: LeggedTask, log: EpisodeLog) -> dict[str, float]:
        travel = float(np.abs(task.actions.spans[:, : task.spine.num_cables]).max())
        return {
            "return": log.rewards.sum(),
            "mean_power_w": log.signals["power"].sum() / max(len(log.times), 1),
            "slip_m": log.signals["slip"].sum() * task.dt,
        } | cable_scores(log, task.steps, 10 * task.preloads.max(), travel)

    def own_panels(self, task: LeggedTask, log: EpisodeLog) -> list[Panel]:
        shape = np.degrees(spine_shape(task, log.states))
        return [
            Panel(
                "footfalls",
                "",
                log.times,
                log.signals["foot_loads"] > 0,
                foot_names(task),
                style="bars",
            ),
            Panel("the spine, end to end", "degrees", log.times, shape, ("twist", "arch", "bend")),
            Panel(
                "commands to the motors", "", log.times, log.actions.clip(-1, 1), task.actions.names
            ),
        ]


def foot_names(task: LeggedTask) -> tuple[str, ...]:
    bodies = [body for body, _ in task.feet.nodes]
    distinct = len(set(bodies)) == len(bodies)
    return tuple(body if distinct else f"{body} {node}" for body, node in task.feet.nodes)


def spine_shape(task: LeggedTask, states: Array) -> Array:
    """The last vertebra's turn from the first, about that one's x, y and z."""
    model = task.level_model
    data = mujoco.MjData(model)
    turns = np.zeros((len(states), 3))
    for state, turn in zip(states, turns, strict=True):
        data.qpos[:] = state[: model.nq]
        mujoco.mj_kinematics(model, data)
        mujoco.mju_subQuat(turn, *data.xquat[task.anatomy.ends[::-1]])
    return turns
