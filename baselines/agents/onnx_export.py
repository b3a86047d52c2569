"""An agent as an ONNX model, with its normalisation and its memory.

The model maps `observation` (N, O) and `memory` (N, M) to `action` (N, A) and `next_memory` (N, M).
Memory is all zeros at the start of an episode. An agent that has none still has these ports, with
M = 1, so that one program can run any agent.
"""

import json
from dataclasses import asdict
from typing import Any

import numpy as np
import onnx
from onnx import TensorProto, helper, numpy_helper

import spine_gym
from baselines.agents.agent import Agent
from spine_gym.mechanics.assembly import POSE_COORDINATES
from spine_gym.tasks.base import BaseTask
from spine_gym.tasks.tracking.observations import PREVIEW_STEPS

FORMAT_VERSION = 2  # It adds the names, a legged robot's scales and the camera to version 1.
_OPSET, _IR_VERSION = 17, 8  # Old enough for the runtimes on small computers
_OPERATORS = {
    **{"add": "Add", "subtract": "Sub", "multiply": "Mul", "divide": "Div", "matmul": "MatMul"},
    **{
        "tanh": "Tanh",
        "sqrt": "Sqrt",
        "log": "Log",
        "sign": "Sign",
        "maximum": "Max",
        "minimum": "Min",
    },
}


class _Graph:
    """Collects nodes. Calling it adds one, and returns the name of its output."""

    def __init__(self) -> None:
        self.nodes: list[onnx.NodeProto] = []
        self.constants: list[onnx.TensorProto] = []

    def __call__(self, operator: str, *inputs: Any, name: str = "", **attributes: Any) -> str:
        names = [each if isinstance(each, str) else self.constant(each) for each in inputs]
        name = name or f"{operator.lower()}{len(self.nodes)}"
        self.nodes.append(helper.make_node(operator, names, [name], **attributes))
        return name

    def constant(self, value: Any, kind: type = np.float32) -> str:
        name = f"constant{len(self.constants)}"
        self.constants.append(numpy_helper.from_array(np.asarray(value, kind), name))
        return name

    def columns(self, rows: str, first: int, count: int) -> str:
        return self(
            "Slice", rows, *(self.constant([n], np.int64) for n in (first, first + count, 1))
        )


class _Value(np.lib.mixins.NDArrayOperatorsMixin):
    """Rows in a graph. NumPy's functions add nodes, so an agent's own code builds its graph."""

    def __init__(self, graph: _Graph, name: str) -> None:
        self.graph, self.name = graph, name

    def __getitem__(self, index: tuple[slice, slice]) -> "_Value":
        first, stop = index[1].start or 0, index[1].stop or 2**31
        return _Value(self.graph, self.graph.columns(self.name, first, stop - first))

    def astype(self, kind: type) -> "_Value":
        return self

    def __array_ufunc__(self, ufunc: Any, method: str, *inputs: Any) -> Any:
        if ufunc is np.expm1:
            return self._node("Exp", self) - 1.0
        return self._node(_OPERATORS[ufunc.__name__], *inputs)

    def __array_function__(self, function: Any, kinds: Any, inputs: Any, options: Any) -> Any:
        if function is np.concatenate:
            return self._node("Concat", *inputs[0], axis=1)
        return self._node({np.clip: "Clip"}[function], *inputs)

    def _node(self, operator: str, *inputs: Any, **attributes: Any) -> "_Value":
        names = (each.name if isinstance(each, _Value) else each for each in inputs)
        return _Value(self.graph, self.graph(operator, *names, **attributes))


def to_onnx(agent: Agent, task: BaseTask) -> onnx.ModelProto:
    """Return the model. Its metadata say how the task scales observations and actions."""
    graph = _Graph()
    observed, actions = agent.shape
    size = 1 + len(agent.leaks)  # Of the memory
    if agent.recurrent:
        size += actions + len(agent.memory) * sum(agent.inner_shape)
    observation = _Value(graph, "observation")
    decisions, remembered = _decide(graph, agent, observation, size)
    if agent.action_repeat > 1:
        decisions, remembered = _repeated(graph, agent, decisions, remembered, size)
        size += actions + 1
    graph("Identity", agent.actions(observation, _Value(graph, decisions)).name, name="action")
    graph("Identity", remembered, name="next_memory")

    def ports(**sizes: int) -> list[onnx.ValueInfoProto]:
        return [
            helper.make_tensor_value_info(k, TensorProto.FLOAT, ["N", n]) for k, n in sizes.items()
        ]

    ends = ports(observation=observed, memory=size), ports(action=actions, next_memory=size)
    model = helper.make_model(
        helper.make_graph(graph.nodes, "agent", *ends, graph.constants),
        opset_imports=[helper.make_opsetid("", _OPSET)],
        ir_version=_IR_VERSION,
        producer_name="spine-gym",
        producer_version=spine_gym.__version__,
    )
    helper.set_model_props(model, {k: json.dumps(v) for k, v in _metadata(agent, task).items()})
    onnx.checker.check_model(model, full_check=True)
    return model


def _decide(graph: _Graph, agent: Agent, observation: _Value, size: int) -> tuple[str, str]:
    """Return the agent's decisions, and the first `size` columns of its next memory."""
    count = graph.columns("memory", 0, 1)  # Of the decisions made in this episode
    averages: list[str] = []

    def recall(inputs: _Value) -> _Value:
        recalled, averages[:] = _recall(graph, agent, count, inputs.name)
        return _Value(graph, recalled)

    units = _Value(graph, "memory")[:, 1:size] if agent.leaks else None
    decisions, outputs, units = agent.decide(observation, units, recall)
    remembered = [graph("Add", count, 1.0)]
    if agent.leaks:
        remembered.append(units.name)
    elif agent.recurrent:
        remembered += [outputs.name, *averages]
    return decisions.name, graph("Concat", *remembered, axis=1)


def _repeated(
    graph: _Graph, agent: Agent, decisions: str, remembered: str, size: int
) -> tuple[str, str]:
    """The memory then also has the decisions, and the number of steps for which they still hold."""
    motors = agent.shape[1]
    steps_left = graph.columns("memory", size + motors, 1)
    fresh = graph("Concat", remembered, decisions, axis=1)
    is_due = graph("Equal", steps_left, 0.0)
    kept = graph("Where", is_due, fresh, graph.columns("memory", 0, size + motors))
    steps_left = graph("Sub", graph("Where", is_due, float(agent.action_repeat), steps_left), 1.0)
    return graph.columns(kept, size, motors), graph("Concat", kept, steps_left, axis=1)


def _recall(graph: _Graph, agent: Agent, count: str, inputs: str) -> tuple[str, list[str]]:
    """Return the network's inputs, and the next fading averages. This is `Memory`, as a graph."""
    observed, actions = agent.inner_shape
    width, is_first = observed + actions, graph("Equal", count, 0.0)
    present = graph("Concat", inputs, graph.columns("memory", 1, actions), axis=1)
    parts, kept, before = [present], [], present
    for index, span in enumerate(agent.memory):
        stored = graph.columns("memory", 1 + actions + index * width, width)
        average = graph("Where", is_first, present, stored)
        parts.append(graph("Sub", average, before))
        kept.append(graph("Add", average, graph("Mul", graph("Sub", present, average), 1 / span)))
        before = average
    if agent.clock:  # Single precision would lose the phase in a long run.
        steps = graph("Cast", count, to=TensorProto.DOUBLE)
        within = graph("Mod", steps, graph.constant(agent.clock, np.float64), fmod=1)
        phase = graph("Mul", graph("Cast", within, to=TensorProto.FLOAT), 2 * np.pi / agent.clock)
        parts += [graph("Sin", phase), graph("Cos", phase)]
    return graph("Concat", *parts, axis=1), kept


def _metadata(agent: Agent, task: BaseTask) -> dict[str, Any]:
    about = {
        "format_version": FORMAT_VERSION,
        "env": agent.about.get("env", task.env_id),
        "task": task.describe(),
    }
    about |= {"control_period": task.dt, "action_mode": task.actions.mode}
    if task.wrapping.observation_space is None:
        layout = task.observations
        about["observation_fields"] = {k: [s.start, s.stop] for k, s in layout.fields.items()}
        about |= {f"observation_{k}": getattr(layout, k).tolist() for k in ("offset", "scale")}
        about["observation_names"] = _entry_names(task)
    spine = task.spine
    about["camera"] = spine.camera and asdict(spine.camera)
    if not task.changed_by("action"):
        about["action_names"] = spine.motor_names
        is_hinge = [bool(motor.hinge) for motor in spine.motors] or [False] * spine.num_cables
        about["command_units"] = ["rad" if own else "m" for own in is_hinge]
    if spine.motors:
        about["cable_names"], about["motors"] = [c.name for c in spine.cables], _motors(task)
    if spine.floating and not task.changed_by("action"):
        spans = [max(own["moves"].values(), key=abs) for own in _motors(task)]
        about |= {"command_center": [0.0] * len(spans), "command_span": spans}
        about |= {"command_low": [-abs(s) for s in spans], "command_high": [abs(s) for s in spans]}
    elif not task.changed_by("action"):
        about |= {
            f"command_{k}": getattr(task.actions, k).tolist() for k in ("center", "low", "high")
        }
        about["command_span"] = (task.actions.span / task.actions.spool_gains).tolist()
    return about


def _motors(task: Any) -> list[dict[str, Any]]:
    """Return how far each motor moves each of its cables or its hinge, at the end of its range."""
    spine, listed = task.spine, []
    if spine.floating:
        center, spans = task.actions.center, task.actions.spans[:, : spine.num_cables]
    else:
        center, spans = task.spools.center, (task.spools.ratios * task.spools.ranges).T
    for motor, row in zip(spine.motors, spans.tolist(), strict=True):
        driven = [
            (c.name, rest, span)
            for c, rest, span in zip(spine.cables, center.tolist(), row, strict=True)
            if span
        ]
        moves = (
            {motor.hinge: motor.angle} if motor.hinge else {name: span for name, _, span in driven}
        )
        lengths = {name: rest for name, rest, _ in driven}
        listed.append(
            {"name": motor.name, "speed": motor.speed, "moves": moves, "rest_lengths": lengths}
        )
    return listed


def _entry_names(task: BaseTask) -> list[str]:
    """Name each entry of the observation after its field and, where that is known, its part."""
    spine, names = task.spine, []
    cables, numbers = [cable.name for cable in spine.cables], range(1, spine.num_vertebrae + 1)
    axes = POSE_COORDINATES[spine.dimension]
    pose, angles = [f"{axis}{n}" for n in numbers for axis in axes], axes[spine.dimension :]
    state = [f"{axis}{n}{rate}" for n in numbers for rate in ("", " rate") for axis in axes]
    vectors = [f"{axis}{n}" for n in numbers for axis in "xyz"]
    feet = ["/".join(foot) for foot in spine.feet.nodes] if spine.feet else []
    choices: dict[str, list[Any]] = {
        "rest_lengths encoders command": [spine.motor_names],
        "tensions": [cables],
        "foot_heights foot_loads": [feet],
        "state": [state],
        "error target": [feet] if spine.feet else [pose, "xyz"],
        "preview": [[f"{name} over {steps} steps" for steps in PREVIEW_STEPS for name in pose]],
        "orientation angular_rate": [angles],
        "positions rotations velocities spins": [vectors],
        "up spin velocity": ["xyz"],
        "joint_angles joint_speeds": [[body.name for body in spine.bodies if body.hinge]],
    }
    for field, place in task.observations.fields.items():
        size = place.stop - place.start
        known = (own for keys, lists in choices.items() if field in keys.split() for own in lists)
        names += [
            f"{field}: {part}" for part in next((k for k in known if len(k) == size), range(size))
        ]
    return names
