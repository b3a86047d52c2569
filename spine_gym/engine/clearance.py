"""The least distance between the bars of different bodies."""

import math
from typing import Any

from spine_gym.arrays import AnyArray
from spine_gym.engine.equations import POSITION, ROTATION
from spine_gym.engine.lanes import (
    LANES,
    ONE,
    TINY,
    ZERO,
    Vector,
    across_lanes,
    dot,
    get,
    get_matrix,
    inlined,
    minus,
    places,
    plus,
    put,
    scaled,
    times,
)

START, ALONG, BAR = places(3, 3)  # A bar's record


@across_lanes
def place_bar(bar: AnyArray, body: AnyArray, start: Vector, along: Vector) -> None:
    for lane in range(LANES):
        rotation = get_matrix(body, ROTATION + lane)
        put(bar, START + lane, plus(get(body, POSITION + lane), times(rotation, start)))
        put(bar, ALONG + lane, times(rotation, along))


@across_lanes
def any_within(first: AnyArray, second: AnyArray, distance: Any) -> bool:
    """Whether the centres of two bodies are this near in any lane."""
    count = 0
    for lane in range(LANES):
        between = minus(get(second, POSITION + lane), get(first, POSITION + lane))
        count += dot(between, between) < distance * distance
    return count > 0


@across_lanes
def lower_to_distance(least: AnyArray, first: AnyArray, second: AnyArray) -> None:
    """Lower `least` to the distance between two bars' centre lines, where that is less."""
    for lane in range(LANES):
        a, b = get(first, ALONG + lane), get(second, ALONG + lane)
        apart = minus(get(first, START + lane), get(second, START + lane))
        aa, ab, bb, ac, bc = dot(a, a), dot(a, b), dot(b, b), dot(a, apart), dot(b, apart)
        # The nearest points of the two lines, and then of each bar to the point on the other
        s = _on_bar((ab * bc - bb * ac) / max(aa * bb - ab * ab, TINY))
        t = _on_bar((ab * s + bc) / bb)
        s = _on_bar((ab * t - ac) / aa)
        gap = plus(apart, minus(scaled(a, s), scaled(b, t)))
        least[lane] = min(least[lane], math.sqrt(dot(gap, gap)))


@inlined
def _on_bar(share: Any) -> Any:
    return min(max(share, ZERO), ONE)
