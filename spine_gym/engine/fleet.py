"""The arrays of many robots, and the threads that run the kernel on them."""

import os
from concurrent.futures import ThreadPoolExecutor
from functools import cache
from typing import Any

import numpy as np

from spine_gym.arrays import AnyArray
from spine_gym.engine.clearance import BAR
from spine_gym.engine.equations import ATTITUDE, BODY, CABLE, ROTATION
from spine_gym.engine.implicit import SLOPES
from spine_gym.engine.kernel import Inputs, Outputs, Scratch, Shape, run_blocks
from spine_gym.engine.lanes import LANES
from spine_gym.engine.schemes import Scheme
from spine_gym.mechanics.inertia import mass_properties
from spine_gym.mechanics.spine import Spine
from spine_gym.mechanics.structure import structure_of
from spine_gym.simulation.coordinates import to_3d
from spine_gym.simulation.elements import bar_ends

_FAR = 6.0  # In bar radii. A larger clearance is reported as this.
_LEAST_SHARE = 2000  # Of one thread, in steps of one cable in a block. Less is not worth waking it.


class Fleet:
    """`count` copies of a fixed spine, which are simulated for `periods` periods at a time.

    Write to the arrays of `inputs`, call `run`, and read those of `outputs`. In each, the last axis
    counts the robots. They start as the nominal spine, at rest.

    Args:
        pulls: Whether to report the cables' pulls, and `clearances` the gaps between bars.
        threads: 0 takes one for each core that the process may use.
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
    ) -> None:
        structure, self._number = structure_of(spine), np.dtype(precision).type
        self.spine, self.count, self._blocks = spine, count, -(-count // LANES)
        self._shape, self._radius = _shape_of(spine, precision), structure.bar_radius
        self._threads = min(threads or cores(), self._blocks)
        bodies, cables = spine.num_vertebrae, spine.num_cables

        def rows(*shape: int, value: Any = 0.0) -> AnyArray:
            array = _aligned((*shape, self._blocks * LANES), precision)
            array[:] = np.asarray(value)[..., None]
            return array

        at_rest = np.zeros((bodies, 13))
        at_rest[:, :3], at_rest[:, 3] = to_3d([body.position for body in spine.vertebrae]), 1.0
        self._inputs = Inputs(
            rows(bodies, 13, value=at_rest),
            rows(periods + 1, cables, value=spine.cable_lengths()),
            rows(cables, value=structure.stiffness),
            rows(cables, value=structure.damping),
            rows(bodies, value=[body.mass for body in spine.vertebrae]),
            rows(bodies, value=1.0),
            rows(3),
        )
        self._outputs = Outputs(
            rows(periods, bodies, 13), rows(periods * pulls, cables), rows(periods * clearances)
        )
        self._make_views()

    def __getstate__(self) -> dict[str, Any]:
        views = ("inputs", "outputs", "_scratch")  # A copy of a view is no view of the copy.
        return {name: value for name, value in vars(self).items() if name not in views}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        self._make_views()

    @property
    def clearances(self) -> AnyArray:
        """(periods, count), in m: the least gap between two bars. It is negative if they touch."""
        return self.outputs.distances - self._number(2 * self._radius)

    def run(self, period: float, scheme: Scheme, *, ramp: bool = False) -> None:
        """Simulate. With `ramp`, a rest length moves steadily to its next value, and does not jump.

        With no substeps, this only measures the robots where they are.
        """
        substeps, number, threads = scheme.substeps, self._number, self._threads
        timing = number(period / (substeps or 1)), substeps, number(ramp / (substeps or 1))
        self._outputs.distances.fill((2 + _FAR) * self._radius)
        work = self._blocks * len(self._outputs.bodies) * substeps * self.spine.num_cables
        threads = max(min(threads, work // _LEAST_SHARE), 1)

        def share(thread: int) -> None:
            scratch = self._scratch[thread][scheme.implicit]
            blocks = (self._blocks * each // threads for each in (thread, thread + 1))
            run_blocks(self._shape, self._inputs, self._outputs, scratch, *blocks, *timing)

        others = [_pool(os.getpid()).submit(share, thread) for thread in range(1, threads)]
        try:
            share(0)
        finally:
            for other in others:
                other.result()

    def _make_views(self) -> None:
        self.inputs = Inputs(*(array[..., : self.count] for array in self._inputs))
        self.outputs = Outputs(*(array[..., : self.count] for array in self._outputs))
        self._scratch = [_scratch_for(self._shape) for _ in range(self._threads)]


def cores() -> int:
    """Return how many cores this process may use, which a job scheduler can limit."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


@cache
def _pool(process: int) -> ThreadPoolExecutor:
    """A forked process has none of its parent's threads, and so gets a pool of its own."""
    return ThreadPoolExecutor(max(os.cpu_count() or 1, 2), "spine-gym")


def _aligned(shape: tuple[int, ...], precision: Any) -> AnyArray:
    """Return zeros that start on a cache line, so that no vector is split between two."""
    size = int(np.prod(shape)) * np.dtype(precision).itemsize
    memory = np.zeros(size + 64, np.uint8)
    return memory[-memory.ctypes.data % 64 :][:size].view(precision).reshape(shape)


def _scratch_for(shape: Shape) -> tuple[Scratch, Scratch]:
    """Return the records for explicit damping, and for implicit."""
    precision, moving = shape.gravity.dtype, len(shape.centers) - 1
    first, second = shape.ends.T
    width = 6 * (1 + (second - first)[first > 0].max(initial=0))
    sizes = (moving + 1, BODY), (len(first), CABLE), (len(shape.bars), BAR), (SLOPES,)
    sizes += ((6 * moving, width, LANES), (3 * LANES,))  # type: ignore[assignment]
    scratch = Scratch(*(_aligned(size, precision) for size in sizes))
    base = scratch.bodies[0]
    base[: 3 * LANES] = np.repeat(shape.centers[0], LANES)
    base[ATTITUDE : ATTITUDE + LANES] = 1.0
    base[ROTATION : ROTATION + 9 * LANES] = np.repeat(np.eye(3), LANES)
    return scratch._replace(band=scratch.band[:0]), scratch


def _shape_of(spine: Spine, precision: Any) -> Shape:
    radius, count = structure_of(spine).bar_radius, len(spine.bodies)
    centers, inertia = np.zeros((count, 3)), np.tile(np.eye(3), (count, 1, 1))
    for index, body in enumerate(spine.vertebrae, start=1):
        center, inertia[index] = mass_properties(body, radius)
        centers[index] = to_3d(center)
    numbers = {body.name: index for index, body in enumerate(spine.bodies)}
    ends = [sorted((numbers[body], node) for body, node in (c.start, c.end)) for c in spine.cables]
    arms = [[to_3d(spine.bodies[b].node(node)) - centers[b] for b, node in own] for own in ends]
    bars = [
        np.reshape(list(bar_ends(body).values()), (-1, 2, 3)) - center
        for body, center in zip(spine.bodies, centers, strict=True)
    ]
    reach = [
        np.linalg.norm(own, axis=-1).max(initial=0.0) + (1 + _FAR / 2) * radius for own in bars
    ]
    segments = np.concatenate(bars)
    segments[:, 1] -= segments[:, 0]
    centers[0] = to_3d(spine.bodies[0].position)  # The base never moves, and its record keeps this.

    def real(values: Any) -> AnyArray:
        return np.ascontiguousarray(values, precision)

    return Shape(
        gravity=real(to_3d(spine.gravity)),
        centers=real(centers),
        inertia=real(inertia),
        inverse_inertia=real(np.linalg.inv(inertia)),
        ends=np.array([[body for body, _ in own] for own in ends], np.intp),
        arms=real(arms),
        bars=real(segments),
        first_bars=np.cumsum([0, *map(len, bars)], dtype=np.intp),
        reach=real(reach),
    )
