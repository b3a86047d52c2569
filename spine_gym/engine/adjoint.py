"""Takes gradients back through a rollout: the kernel's calls, in the opposite order.

Only the state after each period is kept. A period is simulated again, with a slot for each
substep, just before its gradients are needed.
"""

from typing import Any

from spine_gym.arrays import AnyArray
from spine_gym.compiled import inner
from spine_gym.engine import clearance, equations, implicit
from spine_gym.engine.implicit import solve_backwards
from spine_gym.engine.kernel import (
    AFTER,
    BEFORE,
    DAMPING,
    FORCE,
    INERTIA_SCALE,
    MASS,
    PULL,
    STIFFNESS,
    Inputs,
    Outputs,
    Scratch,
    Shape,
    Timing,
    blocks_of,
    count_substeps,
    find_pull,
    load_bodies,
    load_plant,
    near_bodies,
    run_period,
    substep_times,
)
from spine_gym.engine.lanes import LANES, copy_row, entry_point
from spine_gym.engine.tracing import reverse

_start = reverse(equations.start)
_report = reverse(equations.report)
_orient = reverse(equations.orient)
_place = reverse(equations.place)
_weigh = reverse(equations.weigh)
_tug = reverse(equations.tug)
_begin_pull = reverse(equations.begin_pull)
_add_to_pull = reverse(equations.add_to_pull)
_tug_segment = reverse(equations.tug_segment)
_collect = reverse(equations.collect)
_accelerate = reverse(equations.accelerate)
_move = reverse(equations.move)
_pose_problem = reverse(implicit.pose_problem)
_add_mass = reverse(implicit.add_mass)
_add_damping = reverse(implicit.add_damping)
_place_bar = reverse(clearance.place_bar)
_lower_to_distance = reverse(clearance.lower_to_distance)


@entry_point
def reverse_blocks(
    shape: Shape,
    inputs: Inputs,
    outputs: Outputs,
    weights: Outputs,
    gradients: Inputs,
    scratch: Scratch,
    adjoints: Scratch,
    timing: Timing,
    first_block: int,
    last_block: int,
) -> None:
    """Write the gradients by the inputs of the sum of `weights` times the outputs.

    `adjoints` holds the gradient by each record of `scratch`, in one slot.
    """
    last = count_substeps(timing)
    cables = scratch.cables
    centers = shape.centers
    bodies = scratch.bodies[last]
    nodes = scratch.nodes[last]
    body_gradients = adjoints.bodies[0]
    node_gradients = adjoints.nodes[0]
    for first in range(first_block * LANES, last_block * LANES, LANES):
        body_gradients[:] = node_gradients[:] = adjoints.band[:] = 0.0
        adjoints.loads[:] = adjoints.cables[:] = adjoints.bars[:] = 0.0
        load_plant(inputs, scratch, first)
        for period in range(len(outputs.bodies) - 1, -1, -1):
            motions = outputs.bodies[period - 1] if period else inputs.bodies
            load_bodies(shape, motions, scratch, first)
            run_period(shape, inputs.rest_lengths[period:], scratch, timing, first)
            for index in range(1, len(bodies)):
                for row in range(13):
                    copy_row(adjoints.motion[row], weights.bodies[period, index - 1, row, first:])
                _report(
                    scratch.motion,
                    bodies[index],
                    centers[index],
                    adjoints.motion,
                    body_gradients[index],
                )
            if len(weights.distances):
                copy_row(scratch.least[0], outputs.distances[period, first:])
                copy_row(adjoints.least[0], weights.distances[period, first:])
                _reverse_distance(shape, bodies, scratch, adjoints)
            for index in range(len(cables) if len(weights.pulls) else 0):
                copy_row(adjoints.cables[index, PULL], weights.pulls[period, index, first:])
                _reverse_pull(shape, cables, nodes, adjoints, index, 1.0)
            _reverse_period(shape, scratch, adjoints, timing)
            for index in range(len(cables)):  # This period's start is the last one's end.
                cable = adjoints.cables[index]
                copy_row(gradients.rest_lengths[period + 1, index, first:], cable[AFTER])
                copy_row(cable[AFTER], cable[BEFORE])
                cable[BEFORE] = 0.0
        for index in range(len(cables)):
            copy_row(gradients.rest_lengths[0, index, first:], adjoints.cables[index, AFTER])
            copy_row(gradients.stiffness[index, first:], adjoints.cables[index, STIFFNESS])
            copy_row(gradients.damping[index, first:], adjoints.cables[index, DAMPING])
        for index in range(len(inputs.bodies)):
            for row in range(13):
                copy_row(scratch.motion[row], inputs.bodies[index, row, first:])
            adjoints.motion[:] = 0.0
            load = adjoints.loads[index + 1]
            _start(
                bodies[0],
                scratch.motion,
                centers[index + 1],
                body_gradients[index + 1],
                adjoints.motion,
            )
            for row in range(13):
                copy_row(gradients.bodies[index, row, first:], adjoints.motion[row])
            copy_row(gradients.masses[index, first:], load[MASS])
            copy_row(gradients.inertia_scales[index, first:], load[INERTIA_SCALE])
            for axis in range(3):
                copy_row(gradients.forces[index, axis, first:], load[FORCE + axis])


@inner
def _reverse_period(shape: Shape, scratch: Scratch, adjoints: Scratch, timing: Timing) -> None:
    body_gradients = adjoints.bodies[0]
    node_gradients = adjoints.nodes[0]
    for slot in range(count_substeps(timing), -1, -1):
        bodies = scratch.bodies[slot]
        nodes = scratch.nodes[slot]
        if slot < count_substeps(timing):
            _reverse_substep(shape, scratch, adjoints, timing, slot)
        for index in range(len(nodes)):
            owner = shape.owners[index]
            if owner:
                _place(
                    nodes[index],
                    bodies[owner],
                    shape.arms[index],
                    node_gradients[index],
                    body_gradients[owner],
                )
        for index in range(1, len(bodies)):
            _orient(bodies[index], body_gradients[index])


@inner
def _reverse_substep(
    shape: Shape, scratch: Scratch, adjoints: Scratch, timing: Timing, slot: int
) -> None:
    bodies = scratch.bodies[slot]
    nodes = scratch.nodes[slot]
    band = scratch.band[slot]
    body_gradients = adjoints.bodies[0]
    node_gradients = adjoints.nodes[0]
    band_gradients = adjoints.band[0]
    cables = scratch.cables
    loads = scratch.loads
    cable_gradients = adjoints.cables
    load_gradients = adjoints.loads
    share, kick, step = substep_times(timing, slot)
    for i in range(1, len(bodies)):
        _move(bodies[i], bodies[i], kick, step, body_gradients[i], body_gradients[i])
    if timing.implicit:
        solve_backwards(band, bodies, band_gradients, body_gradients)
        for i in range(len(cables)):
            a, b = shape.ends[i, 0], shape.ends[i, 1]
            unread = band[0, 0]
            near, far, between = blocks_of(shape, band_gradients, i)
            _add_damping(
                unread, unread, unread, cables[i], nodes[a], nodes[b], share, step,
                near, far, between, cable_gradients[i], node_gradients[a], node_gradients[b],
            )  # fmt: skip
        for i in range(1, len(bodies)):
            block = band_gradients[i, 0]
            inertia = shape.inertia[i]
            _add_mass(
                block, bodies[i], loads[i], inertia, block, body_gradients[i], load_gradients[i]
            )
            _pose_problem(bodies[i], body_gradients[i])
    else:
        for i in range(1, len(bodies)):
            _accelerate(
                bodies[i], loads[i], shape.inverse_inertia[i], body_gradients[i], load_gradients[i]
            )
    for i in range(len(nodes)):
        owner = shape.owners[i]
        if owner:
            _collect(bodies[owner], nodes[i], body_gradients[owner], node_gradients[i])
    for i in range(len(cables)):
        head, tail = shape.first_segments[i], shape.first_segments[i + 1]
        if tail - head == 1:
            a, b = shape.ends[head, 0], shape.ends[head, 1]
            sign = shape.signs[i]
            _tug(
                cables[i],
                nodes[a],
                nodes[b],
                share,
                sign,
                cable_gradients[i],
                node_gradients[a],
                node_gradients[b],
            )
            continue
        find_pull(shape, cables, nodes, i, share)  # No slot has kept it.
        for segment in range(head, tail):
            a, b = shape.ends[segment, 0], shape.ends[segment, 1]
            _tug_segment(
                cables[i],
                nodes[a],
                nodes[b],
                cable_gradients[i],
                node_gradients[a],
                node_gradients[b],
            )
        _reverse_pull(shape, cables, nodes, adjoints, i, share)
    for i in range(1, len(bodies)):
        inertia = shape.inertia[i]
        drag = shape.drags[i]
        _weigh(
            bodies[i], loads[i], shape.gravity, inertia, drag, body_gradients[i], load_gradients[i]
        )


@inner
def _reverse_pull(
    shape: Shape, cables: AnyArray, nodes: AnyArray, adjoints: Scratch, i: int, share: Any
) -> None:
    for segment in range(shape.first_segments[i], shape.first_segments[i + 1]):
        a, b = shape.ends[segment, 0], shape.ends[segment, 1]
        _add_to_pull(
            cables[i],
            nodes[a],
            nodes[b],
            adjoints.cables[i],
            adjoints.nodes[0, a],
            adjoints.nodes[0, b],
        )
    _begin_pull(cables[i], share, adjoints.cables[i])


@inner
def _reverse_distance(shape: Shape, bodies: AnyArray, scratch: Scratch, adjoints: Scratch) -> None:
    """The pair that set the least distance is the one that lowers a slightly larger one."""
    firsts = shape.first_bars
    bars = scratch.bars
    least = scratch.least
    weighted = 0
    for lane in range(LANES):
        least[0, lane] *= 1.0001
        weighted += adjoints.least[0, lane] != 0.0
    if not weighted:
        return
    for pair in scratch.pairs[: near_bodies(shape, bodies, bars, scratch.pairs)]:
        for i in range(firsts[pair[0]], firsts[pair[0] + 1]):
            for j in range(firsts[pair[1]], firsts[pair[1] + 1]):
                _lower_to_distance(
                    least, bars[i], bars[j], adjoints.least, adjoints.bars[i], adjoints.bars[j]
                )
    for body in range(len(bodies)):
        for i in range(firsts[body], firsts[body + 1]):
            start, along = shape.bars[i, 0], shape.bars[i, 1]
            _place_bar(
                bars[i], bodies[body], start, along, adjoints.bars[i], adjoints.bodies[0, body]
            )
