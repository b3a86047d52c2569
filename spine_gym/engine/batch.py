"""The arrays of many robots, and the threads that run the kernel on them."""

import math
import os
from collections.abc import Callable
from functools import cached_property
from typing import Any, NamedTuple, TypeVar

import numpy as np

from spine_gym.arrays import AnyArray
from spine_gym.engine.adjoint import reverse_blocks
from spine_gym.engine.clearance import Bar, Least
from spine_gym.engine.equations import Body, Cable, Load, Motion, Node
from spine_gym.engine.implicit import Block
from spine_gym.engine.kernel import Inputs, Outputs, Scratch, Shape, Timing, run_blocks
from spine_gym.engine.lanes import LANES
from spine_gym.engine.schemes import Scheme
from spine_gym.engine.shapes import FAR, nominal_inputs, shape_of
from spine_gym.errors import InputError
from spine_gym.mechanics.ball import Ball
from spine_gym.mechanics.spine import Spine
from spine_gym.mechanics.structure import structure_of
from spine_gym.threads import cores, in_parallel

_LEAST_SHARE = 6_000  # Of a thread, in steps of one cable in a block. Less is not worth waking it.
_Arrays = TypeVar("_Arrays", Inputs, Outputs)


class _Backward(NamedTuple):
    """The arrays that only gradients need. The last two leave out the lanes that have no robot."""

    weights: Outputs
    gradients: Inputs
    records: list[tuple[Scratch, Scratch]]  # For each thread
    weights_seen: Outputs
    gradients_seen: Inputs


class RobotBatch:
    """`count` copies of a fixed spine, which are simulated for `periods` periods at a time.

    Write to the arrays of `inputs`, call `run`, and read those of `outputs`. In each, the last axis
    counts the robots. They start as the nominal spine, at rest. `gradients` then differentiates
    that run.

    Args:
        pulls: Whether to report the cables' pulls, and `clearances` the gaps between bars.
        threads: 0 takes one for each core that the process may use.
        ball: It is the last body of each array, and its `links` are the last cables.

    Attributes:
        memory: All of `inputs` and `outputs` as one array, which is quick to save and to restore.
    """

    def __init__(
        self,
        spine: Spine,
        count: int,
        periods: int = 1,
        *,
        pulls: bool = False,
        clearances: bool = False,
        precision: Any = np.float32,
        threads: int = 1,
        ball: Ball | None = None,
    ) -> None:
        structure = structure_of(spine)
        self._number = np.dtype(precision).type
        self.spine = spine
        self.count = count
        self._blocks = -(-count // LANES)
        self._shape = shape_of(spine, ball, precision)
        self._radius = structure.bar_radius
        self._threads = min(threads or cores(), self._blocks)
        bodies = len(self._shape.centers) - 1
        cables = len(self._shape.signs)
        self._sizes = [(bodies, 13), (periods + 1, cables), (cables,), (cables,)]
        self._sizes += [(bodies,), (bodies,), (bodies, 3)]
        self._sizes += [(periods, bodies, 13), (periods * pulls, cables), (periods * clearances,)]
        # With an odd number of blocks, the rows of one robot fall in different sets of the cache.
        self.memory = _aligned(
            (sum(map(math.prod, self._sizes)), (self._blocks | 1) * LANES), precision
        )
        self._timing = Timing(0, self._number(0.0), False, False)
        self._make_views()
        self._is_straight = not (ball or spine.has_tendons)
        for array, value in zip(self._inputs, nominal_inputs(spine, ball), strict=False):
            array[:] = np.asarray(value)[..., None]

    def __getstate__(self) -> dict[str, Any]:
        views = ("inputs", "outputs", "_inputs", "_outputs", "_scratch", "_backward")
        return {name: value for name, value in vars(self).items() if name not in views}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        self._make_views()  # A copy of a view is no view of the copy.

    @property
    def clearances(self) -> AnyArray:
        """(periods, count), in m: the least gap between two bars. It is negative if they touch."""
        return self.outputs.distances - self._number(2 * self._radius)

    def of_spine(self, inputs: Inputs) -> Inputs:
        """Return views of these inputs that leave out any ball."""
        vertebrae = slice(self.spine.num_vertebrae)
        cables = slice(self.spine.num_cables)
        bodies, lengths, stiffness, damping, *loads = inputs
        laws = lengths[:, cables], stiffness[cables], damping[cables]
        return Inputs(bodies[vertebrae], *laws, *(each[vertebrae] for each in loads))

    def run(self, period: float, scheme: Scheme, *, ramp: bool = False) -> None:
        """Simulate. With `ramp`, a rest length moves steadily to its next value."""
        self.set_timing(period, scheme, ramp)
        self._run(self._timing)

    def set_timing(self, period: float, scheme: Scheme, ramp: bool) -> None:
        """Say how the outputs were simulated, which `gradients` must know."""
        assert self._is_straight or not scheme.implicit
        step = self._number(period / scheme.substeps)
        self._timing = Timing(scheme.substeps, step, bool(scheme.implicit), bool(ramp))

    def measure(self) -> None:
        """Write the outputs for the robots as they are, with the rest lengths of each period."""
        self._run(Timing(0, self._number(0.0), False, False))

    def _run(self, timing: Timing) -> None:
        self._outputs.distances.fill((2 + FAR) * self._radius)
        arrays = self._shape, self._inputs, self._outputs
        self._share(
            lambda thread, *blocks: run_blocks(*arrays, self._scratch[thread], timing, *blocks)
        )

    @property
    def weights(self) -> Outputs:
        """Arrays like `outputs`, in which to write what `gradients` should differentiate."""
        return self._backward.weights_seen

    def gradients(self) -> Inputs:
        """Return the gradient of the sum of `weights` times `outputs`, by each of `inputs`.

        It is for the latest run, and the next call overwrites it.
        """
        weights, gradients, records, _, seen = self._backward
        timing = self._timing
        if not records or len(records[0][0].bodies) != timing.substeps + 2:
            records[:] = [
                (_scratch_for(self._shape, timing.substeps + 2), _scratch_for(self._shape, 1))
                for _ in range(self._threads)
            ]
        arrays = self._shape, self._inputs, self._outputs, weights, gradients
        self._share(
            lambda thread, *blocks: reverse_blocks(*arrays, *records[thread], timing, *blocks)
        )
        return seen

    @cached_property
    def _backward(self) -> _Backward:
        gradients, weights = self._parts(_aligned(self.memory.shape, self._number))
        return _Backward(weights, gradients, [], self._seen(weights), self._seen(gradients))

    def _share(self, work: Callable[[int, int, int], None]) -> None:
        """Call `work` with each thread's number, its first block and the block after its last."""
        steps = len(self._outputs.bodies) * self._timing.substeps * self.spine.num_cables
        threads = max(min(self._threads, self._blocks * steps // _LEAST_SHARE), 1)
        ends = [self._blocks * thread // threads for thread in range(threads + 1)]
        in_parallel(lambda thread: work(thread, *ends[thread : thread + 2]), threads)

    def _parts(self, memory: AnyArray) -> tuple[Inputs, Outputs]:
        parts = np.split(memory, np.cumsum(list(map(math.prod, self._sizes[:-1]))))
        arrays = [a.reshape(*size, a.shape[1]) for a, size in zip(parts, self._sizes, strict=True)]
        return Inputs(*arrays[:-3]), Outputs(*arrays[-3:])

    def _seen(self, arrays: _Arrays) -> _Arrays:
        return type(arrays)(*(array[..., : self.count] for array in arrays))

    def _make_views(self) -> None:
        self._inputs, self._outputs = self._parts(self.memory)
        self.inputs = self._seen(self._inputs)
        self.outputs = self._seen(self._outputs)
        self._scratch = [_scratch_for(self._shape, 1) for _ in range(self._threads)]


def require_memory(size: float, what: str) -> None:
    """Refuse a request for this many bytes, if it would take over half of the computer's memory."""
    is_known = "SC_PHYS_PAGES" in getattr(os, "sysconf_names", ())
    whole = os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE") if is_known else 64e9
    if size > whole / 2:
        raise InputError(
            f"{what} would take {size / 1e9:,.1f} GB, which is over half of this computer's "
            "memory. Simulate fewer robots or fewer steps at a time."
        )


def _aligned(shape: tuple[int, ...], precision: Any) -> AnyArray:
    """Return zeros that start on a cache line, so that no vector is split between two."""
    size = int(np.prod(shape)) * np.dtype(precision).itemsize
    memory = np.zeros(size + 64, np.uint8)
    return memory[-memory.ctypes.data % 64 :][:size].view(precision).reshape(shape)


def _scratch_for(shape: Shape, slots: int) -> Scratch:
    bodies = len(shape.centers)
    first, second = shape.owners[shape.ends.T]
    width = 1 + (second - first)[first > 0].max(initial=0)
    sizes = [
        (slots, bodies, Body.rows),
        (slots, len(shape.owners), Node.rows),
        (slots, bodies, width, Block.rows),
        (bodies, Load.rows),
        (len(shape.signs), Cable.rows),
        (len(shape.bars), Bar.rows),
        (Motion.rows,),
        (Least.rows,),
    ]
    records = [_aligned((*size, LANES), shape.gravity.dtype) for size in sizes]
    scratch = Scratch._make([*records, np.zeros((bodies**2, 2), np.intp)])
    base = scratch.bodies[:, 0]
    rotation = Body.rotation.start
    base[:, :3] = shape.centers[0, :, None]
    base[:, rotation : rotation + 9] = np.eye(3).reshape(9, 1)
    return scratch
