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
    BULK,
    DAMPING,
    FORCE,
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
    by: Scratch,
    timing: Timing,
    first_block: int,
    last_block: int,
) -> None:
    """Write the gradients by the inputs of the sum of `weights` times the outputs.

    `by` holds the gradient by each record of `scratch`, in one slot.
    """
    last = count_substeps(timing)
    cables = scratch.cables
    centers = shape.centers
    bodies = scratch.bodies[last]
    nodes = scratch.nodes[last]
    by_body = by.bodies[0]
    by_node = by.nodes[0]
    for first in range(first_block * LANES, last_block * LANES, LANES):
        by_body[:] = by_node[:] = by.loads[:] = by.cables[:] = by.bars[:] = by.band[:] = 0.0
        load_plant(inputs, scratch, first)
        for period in range(len(outputs.bodies) - 1, -1, -1):
            motions = outputs.bodies[period - 1] if period else inputs.bodies
            load_bodies(shape, motions, scratch, first)
            run_period(shape, inputs.rest_lengths[period:], scratch, timing, first)
            for index in range(1, len(bodies)):
                for row in range(13):
                    copy_row(by.motion[row], weights.bodies[period, index - 1, row, first:])
                _report(scratch.motion, bodies[index], centers[index], by.motion, by_body[index])
            if len(weights.distances):
                copy_row(scratch.least[0], outputs.distances[period, first:])
                copy_row(by.least[0], weights.distances[period, first:])
                _reverse_distance(shape, bodies, scratch, by)
            for index in range(len(cables) if len(weights.pulls) else 0):
                copy_row(by.cables[index, PULL], weights.pulls[period, index, first:])
                _reverse_pull(shape, cables, nodes, by, index, 1.0)
            _reverse_period(shape, scratch, by, timing)
            for index in range(len(cables)):  # This period's start is the last one's end.
                own = by.cables[index]
                copy_row(gradients.rest_lengths[period + 1, index, first:], own[AFTER])
                copy_row(own[AFTER], own[BEFORE])
                own[BEFORE] = 0.0
        for index in range(len(cables)):
            copy_row(gradients.rest_lengths[0, index, first:], by.cables[index, AFTER])
            copy_row(gradients.stiffness[index, first:], by.cables[index, STIFFNESS])
            copy_row(gradients.damping[index, first:], by.cables[index, DAMPING])
        for index in range(len(inputs.bodies)):
            for row in range(13):
                copy_row(scratch.motion[row], inputs.bodies[index, row, first:])
            by.motion[:] = 0.0
            own = by.loads[index + 1]
            _start(bodies[0], scratch.motion, centers[index + 1], by_body[index + 1], by.motion)
            for row in range(13):
                copy_row(gradients.bodies[index, row, first:], by.motion[row])
            copy_row(gradients.masses[index, first:], own[MASS])
            copy_row(gradients.bulks[index, first:], own[BULK])
            for axis in range(3):
                copy_row(gradients.forces[index, axis, first:], own[FORCE + axis])


@inner
def _reverse_period(shape: Shape, scratch: Scratch, by: Scratch, timing: Timing) -> None:
    by_body = by.bodies[0]
    by_node = by.nodes[0]
    for slot in range(count_substeps(timing), -1, -1):
        bodies = scratch.bodies[slot]
        nodes = scratch.nodes[slot]
        if slot < count_substeps(timing):
            _reverse_substep(shape, scratch, by, timing, slot)
        for index in range(len(nodes)):
            owner = shape.owners[index]
            if owner:
                _place(
                    nodes[index], bodies[owner], shape.arms[index], by_node[index], by_body[owner]
                )
        for index in range(1, len(bodies)):
            _orient(bodies[index], by_body[index])


@inner
def _reverse_substep(
    shape: Shape, scratch: Scratch, by: Scratch, timing: Timing, slot: int
) -> None:
    bodies = scratch.bodies[slot]
    nodes = scratch.nodes[slot]
    band = scratch.band[slot]
    by_body = by.bodies[0]
    by_node = by.nodes[0]
    by_band = by.band[0]
    cables = scratch.cables
    loads = scratch.loads
    by_cable = by.cables
    by_load = by.loads
    share, kick, step = substep_times(timing, slot)
    for i in range(1, len(bodies)):
        _move(bodies[i], bodies[i], kick, step, by_body[i], by_body[i])
    if timing.implicit:
        solve_backwards(band, bodies, by_band, by_body)
        for i in range(len(cables)):
            a = shape.ends[i, 0]
            b = shape.ends[i, 1]
            unread = band[0, 0]
            near, far, between = blocks_of(shape, by_band, i)
            _add_damping(
                unread, unread, unread, cables[i], nodes[a], nodes[b], share, step,
                near, far, between, by_cable[i], by_node[a], by_node[b],
            )  # fmt: skip
        for i in range(1, len(bodies)):
            block = by_band[i, 0]
            inertia = shape.inertia[i]
            _add_mass(block, bodies[i], loads[i], inertia, block, by_body[i], by_load[i])
            _pose_problem(bodies[i], by_body[i])
    else:
        for i in range(1, len(bodies)):
            _accelerate(bodies[i], loads[i], shape.inverse_inertia[i], by_body[i], by_load[i])
    for i in range(len(nodes)):
        owner = shape.owners[i]
        if owner:
            _collect(bodies[owner], nodes[i], by_body[owner], by_node[i])
    for i in range(len(cables)):
        head, tail = shape.first_segments[i], shape.first_segments[i + 1]
        if tail - head == 1:
            a = shape.ends[head, 0]
            b = shape.ends[head, 1]
            sign = shape.signs[i]
            _tug(cables[i], nodes[a], nodes[b], share, sign, by_cable[i], by_node[a], by_node[b])
            continue
        find_pull(shape, cables, nodes, i, share)  # No slot has kept it.
        for own in range(head, tail):
            a, b = shape.ends[own, 0], shape.ends[own, 1]
            _tug_segment(cables[i], nodes[a], nodes[b], by_cable[i], by_node[a], by_node[b])
        _reverse_pull(shape, cables, nodes, by, i, share)
    for i in range(1, len(bodies)):
        inertia = shape.inertia[i]
        drag = shape.drags[i]
        _weigh(bodies[i], loads[i], shape.gravity, inertia, drag, by_body[i], by_load[i])


@inner
def _reverse_pull(
    shape: Shape, cables: AnyArray, nodes: AnyArray, by: Scratch, i: int, share: Any
) -> None:
    for own in range(shape.first_segments[i], shape.first_segments[i + 1]):
        a, b = shape.ends[own, 0], shape.ends[own, 1]
        _add_to_pull(cables[i], nodes[a], nodes[b], by.cables[i], by.nodes[0, a], by.nodes[0, b])
    _begin_pull(cables[i], share, by.cables[i])


@inner
def _reverse_distance(shape: Shape, bodies: AnyArray, scratch: Scratch, by: Scratch) -> None:
    """The pair that set the least distance is the one that lowers a slightly larger one."""
    firsts = shape.first_bars
    bars = scratch.bars
    least = scratch.least
    weighted = 0
    for lane in range(LANES):
        least[0, lane] *= 1.0001
        weighted += by.least[0, lane] != 0.0
    if not weighted:
        return
    for pair in scratch.pairs[: near_bodies(shape, bodies, bars, scratch.pairs)]:
        for i in range(firsts[pair[0]], firsts[pair[0] + 1]):
            for j in range(firsts[pair[1]], firsts[pair[1] + 1]):
                _lower_to_distance(least, bars[i], bars[j], by.least, by.bars[i], by.bars[j])
    for body in range(len(bodies)):
        for i in range(firsts[body], firsts[body + 1]):
            start, along = shape.bars[i, 0], shape.bars[i, 1]
            _place_bar(bars[i], bodies[body], start, along, by.bars[i], by.bodies[0, body])
