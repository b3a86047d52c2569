"""The least distance between the bars of different bodies."""

from typing import Any

import numpy as np

from spine_gym.arrays import AnyArray
from spine_gym.compiled import inner
from spine_gym.engine.equations import TINY, Body
from spine_gym.engine.lanes import LANES
from spine_gym.engine.tracing import Record, Rows, Vector, equation


class Bar(Record):
    start = Rows(3)
    along = Rows(3)
    inverse_square = Rows()  # Of its length


class Least(Record):
    distance = Rows()


@equation
def place_bar(bar: Bar, body: Body, start: Vector, along: Vector) -> None:
    bar.start = body.position + body.rotation @ start
    bar.along = body.rotation @ along
    bar.inverse_square = 1.0 / (along @ along)


@equation
def lower_to_distance(least: Least, first: Bar, second: Bar) -> None:
    """Lower `least` to the distance between two bars' centre lines, where that is less."""
    a = first.along
    b = second.along
    apart = first.start - second.start
    ab, ac, bc = a @ b, a @ apart, b @ apart
    # The nearest points of the two lines, and then of each bar to the point on the other
    s = _on_bar((ab * bc - b @ b * ac) / (a @ a * (b @ b) - ab * ab).at_least(TINY))
    t = _on_bar((ab * s + bc) * second.inverse_square)
    s = _on_bar((ab * t - ac) * first.inverse_square)
    gap = apart + a * s - b * t
    least.distance = least.distance.at_most(np.sqrt(gap @ gap + TINY))


def _on_bar(share: Any) -> Any:
    return share.at_least(0.0).at_most(1.0)


@inner
def any_within(first: AnyArray, second: AnyArray, distance: Any) -> bool:
    """Whether the centres of two bodies are this near in any lane."""
    count = 0
    for lane in range(LANES):
        x, y = second[0, lane] - first[0, lane], second[1, lane] - first[1, lane]
        z = second[2, lane] - first[2, lane]
        count += x * x + y * y + z * z < distance * distance
    return count > 0
