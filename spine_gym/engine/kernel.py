"""Runs the equations over time, for one block of robots after another. It checks no bounds."""

from typing import Any, NamedTuple

from spine_gym.arrays import AnyArray
from spine_gym.compiled import inner
from spine_gym.engine import equations
from spine_gym.engine.clearance import any_within, lower_to_distance, place_bar
from spine_gym.engine.equations import (
    accelerate,
    add_to_pull,
    begin_pull,
    collect,
    move,
    orient,
    place,
    report,
    start,
    tug,
    tug_segment,
    weigh,
)
from spine_gym.engine.implicit import add_damping, add_mass, clear, factor, pose_problem, solve
from spine_gym.engine.lanes import LANES, copy_row, entry_point

MASS, INERTIA_SCALE, FORCE = (
    getattr(equations.Load, name).start for name in ("mass", "inertia_scale", "force")
)
STIFFNESS, DAMPING, BEFORE, AFTER, PULL = (
    getattr(equations.Cable, name).start
    for name in ("stiffness", "damping", "before", "after", "pull")
)


class Shape(NamedTuple):
    """What all the robots share. Body 0 is the base, and points are from a body's centre.

    Any ball is the last body, and its tether and its contacts are the last cables.
    """

    gravity: AnyArray  # (3,)
    centers: AnyArray  # (B + 1, 3): each centre of mass, from the body's origin
    inertia: AnyArray  # (B + 1, 3, 3), as is its inverse
    inverse_inertia: AnyArray
    drags: AnyArray  # (B + 1,)
    owners: AnyArray  # (nodes,): the body of each node
    arms: AnyArray  # (nodes, 3)
    ends: AnyArray  # (S, 2): the nodes that a segment joins, that of the earlier body first
    first_segments: AnyArray  # (C + 1,): cable c has the segments from entry c up to entry c + 1
    signs: AnyArray  # (C,): 1 for a cable, and -1 for a contact
    bars: AnyArray  # (bars, 2, 3): where each starts, and the vector along it
    first_bars: AnyArray  # (B + 2,): body b has the bars from entry b up to entry b + 1
    reach: AnyArray  # (B + 1,): bars of two bodies matter if their centres are within the sum


class Inputs(NamedTuple):
    """The last axis counts the robots, here and in `Outputs`."""

    bodies: AnyArray  # (B, 13, N): each one's `Motion` at the start
    rest_lengths: AnyArray  # (T + 1, C, N): the true ones, at the start and after each period
    stiffness: AnyArray  # (C, N), as is the damping
    damping: AnyArray
    masses: AnyArray  # (B, N), as is the factor on each body's inertia
    inertia_scales: AnyArray
    forces: AnyArray  # (B, 3, N): at each body's centre of mass


class Outputs(NamedTuple):
    """Values after each period. The last two are skipped if they have no rows."""

    bodies: AnyArray  # (T, B, 13, N)
    pulls: AnyArray  # (T, C, N): tensions, or negative values for slack cables
    distances: AnyArray  # (T, N): between the nearest bars' centre lines. They are only lowered.


class Timing(NamedTuple):
    substeps: int  # In one period
    step: Any  # In s
    implicit: bool
    ramp: bool  # Whether a rest length moves steadily through a period, and does not jump


class Scratch(NamedTuple):
    """The records of one block.

    The first three have a leading axis of slots. With one slot, each substep overwrites the last.
    With a slot for each substep, they keep the history that a gradient needs.
    """

    bodies: AnyArray
    nodes: AnyArray
    band: AnyArray
    loads: AnyArray
    cables: AnyArray
    bars: AnyArray
    motion: AnyArray
    least: AnyArray
    pairs: AnyArray  # Room for the numbers of every two bodies


@entry_point
def run_blocks(
    shape: Shape,
    inputs: Inputs,
    outputs: Outputs,
    scratch: Scratch,
    timing: Timing,
    first_block: int,
    last_block: int,
) -> None:
    bodies = scratch.bodies[0]
    nodes = scratch.nodes[0]
    cables = scratch.cables
    for first in range(first_block * LANES, last_block * LANES, LANES):
        load_plant(inputs, scratch, first)
        load_bodies(shape, inputs.bodies, scratch, first)
        for period in range(len(outputs.bodies)):
            run_period(shape, inputs.rest_lengths[period:], scratch, timing, first)
            for index in range(len(cables) if len(outputs.pulls) else 0):
                find_pull(shape, cables, nodes, index, 1.0)
                copy_row(outputs.pulls[period, index, first:], cables[index, PULL])
            if len(outputs.distances):
                copy_row(scratch.least[0], outputs.distances[period, first:])
                _measure_distance(shape, bodies, scratch)
                copy_row(outputs.distances[period, first:], scratch.least[0])
            for index in range(1, len(bodies)):
                report(scratch.motion, bodies[index], shape.centers[index])
                for row in range(13):
                    copy_row(outputs.bodies[period, index - 1, row, first:], scratch.motion[row])


@inner
def load_plant(inputs: Inputs, scratch: Scratch, first: int) -> None:
    for index in range(len(inputs.masses)):
        load = scratch.loads[index + 1]
        copy_row(load[MASS], inputs.masses[index, first:])
        copy_row(load[INERTIA_SCALE], inputs.inertia_scales[index, first:])
        for axis in range(3):
            copy_row(load[FORCE + axis], inputs.forces[index, axis, first:])
    for index in range(len(scratch.cables)):
        copy_row(scratch.cables[index, STIFFNESS], inputs.stiffness[index, first:])
        copy_row(scratch.cables[index, DAMPING], inputs.damping[index, first:])


@inner
def load_bodies(shape: Shape, motions: AnyArray, scratch: Scratch, first: int) -> None:
    for index in range(len(motions)):
        for row in range(13):
            copy_row(scratch.motion[row], motions[index, row, first:])
        start(scratch.bodies[0, index + 1], scratch.motion, shape.centers[index + 1])


@inner
def count_substeps(timing: Timing) -> int:
    return timing.substeps + (0 if timing.implicit or not timing.substeps else 1)


@inner
def substep_times(timing: Timing, index: int) -> tuple[Any, Any, Any]:
    """Return the share of the rest lengths' change, the seconds of the kick and those of the move.

    The explicit step has half a kick at each end of a period, which is Verlet's method. That is of
    second order for springs. Forces that depend on the velocities converge at first order.
    """
    share = index / timing.substeps if timing.ramp else 1.0
    step = 1.0 * timing.step
    if timing.implicit or 0 < index < timing.substeps:
        return share, step, step
    return share, step / 2, step if index == 0 else 0.0


@inner
def run_period(
    shape: Shape, rest_lengths: AnyArray, scratch: Scratch, timing: Timing, first: int
) -> None:
    """Simulate from the first slot. The last one then has its rotations and nodes up to date."""
    cables = scratch.cables
    loads = scratch.loads
    last = len(scratch.bodies) - 1
    for index in range(len(cables)):
        copy_row(cables[index, BEFORE], rest_lengths[0, index, first:])
        copy_row(cables[index, AFTER], rest_lengths[1, index, first:])
    for substep in range(count_substeps(timing) + 1):
        slot = min(substep, last)
        later = scratch.bodies[min(substep + 1, last)]
        bodies = scratch.bodies[slot]
        nodes = scratch.nodes[slot]
        band = scratch.band[slot]
        for index in range(1, len(bodies)):
            orient(bodies[index])
        for index in range(len(nodes)):
            place(nodes[index], bodies[shape.owners[index]], shape.arms[index])
        if substep == count_substeps(timing):
            break
        share, kick, step = substep_times(timing, substep)
        for index in range(1, len(bodies)):
            weigh(
                bodies[index], loads[index], shape.gravity, shape.inertia[index], shape.drags[index]
            )
        for index in range(len(cables)):
            head, tail = shape.first_segments[index], shape.first_segments[index + 1]
            if tail - head == 1:  # A straight cable needs only one pass.
                ends = nodes[shape.ends[head, 0]], nodes[shape.ends[head, 1]]
                tug(cables[index], ends[0], ends[1], share, shape.signs[index])
                continue
            find_pull(shape, cables, nodes, index, share)
            for segment in range(head, tail):
                tug_segment(
                    cables[index], nodes[shape.ends[segment, 0]], nodes[shape.ends[segment, 1]]
                )
        for index in range(len(nodes)):
            if shape.owners[index]:
                collect(bodies[shape.owners[index]], nodes[index])
        if timing.implicit:
            for index in range(1, len(bodies)):
                pose_problem(bodies[index])
                add_mass(band[index, 0], bodies[index], loads[index], shape.inertia[index])
                for other in range(1, band.shape[1]):
                    clear(band[index, other])
            for index in range(len(cables)):
                near, far, between = blocks_of(shape, band, index)
                ends = nodes[shape.ends[index, 0]], nodes[shape.ends[index, 1]]
                add_damping(near, far, between, cables[index], ends[0], ends[1], share, step)
            factor(band)
            solve(band, bodies)
        else:
            for index in range(1, len(bodies)):
                accelerate(bodies[index], loads[index], shape.inverse_inertia[index])
        for index in range(1, len(bodies)):
            move(later[index], bodies[index], kick, step)


@inner
def find_pull(shape: Shape, cables: AnyArray, nodes: AnyArray, index: int, share: Any) -> None:
    begin_pull(cables[index], share)
    for segment in range(shape.first_segments[index], shape.first_segments[index + 1]):
        add_to_pull(cables[index], nodes[shape.ends[segment, 0]], nodes[shape.ends[segment, 1]])


@inner
def blocks_of(shape: Shape, band: AnyArray, cable: int) -> tuple[AnyArray, AnyArray, AnyArray]:
    """Return the blocks of a cable's two bodies, and the block between them."""
    first, second = shape.owners[shape.ends[cable, 0]], shape.owners[shape.ends[cable, 1]]
    return band[first, 0], band[second, 0], band[second, second - first] if first else band[0, 0]


@inner
def near_bodies(shape: Shape, bodies: AnyArray, bars: AnyArray, pairs: AnyArray) -> int:
    """Place the bars, list the `pairs` of bodies whose bars are near, and return their number."""
    firsts = shape.first_bars
    count = 0
    for body in range(len(bodies)):
        for bar in range(firsts[body], firsts[body + 1]):
            place_bar(bars[bar], bodies[body], shape.bars[bar, 0], shape.bars[bar, 1])
        for other in range(body):
            if any_within(bodies[body], bodies[other], shape.reach[body] + shape.reach[other]):
                pairs[count, 0] = body
                pairs[count, 1] = other
                count = count + 1
    return count


@inner
def _measure_distance(shape: Shape, bodies: AnyArray, scratch: Scratch) -> None:
    firsts = shape.first_bars
    bars = scratch.bars
    for pair in scratch.pairs[: near_bodies(shape, bodies, bars, scratch.pairs)]:
        for bar in range(firsts[pair[0]], firsts[pair[0] + 1]):
            for earlier in range(firsts[pair[1]], firsts[pair[1] + 1]):
                lower_to_distance(scratch.least, bars[bar], bars[earlier])
