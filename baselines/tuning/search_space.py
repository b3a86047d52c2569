"""The values that a search may give an option. Each is laid out on a line from 0 to 1."""

import math
from dataclasses import dataclass
from typing import Any

from spine_gym import InputError
from spine_gym.checks import check_number


@dataclass(frozen=True)
class Range:
    """The values that an option may take.

    They are whole if both ends are, and spread logarithmically if the ends are positive and a
    factor of 20 or more apart.
    """

    low: float
    high: float

    @classmethod
    def parse(cls, name: str, value: Any) -> "Range":
        if not isinstance(value, tuple | list) or len(value) != 2:
            raise InputError(f"--search needs NAME=LOW,HIGH or NAME=A,B,C, got {name}={value!r}.")
        low = check_number(f"the lower end of {name}", value[0], -math.inf)
        check_number(f"the upper end of {name}", value[1], low, above=True)
        return cls(*value)

    @property
    def _logarithmic(self) -> bool:
        return self.low > 0 and self.high >= 20 * self.low

    def value(self, share: float) -> float:
        value = self.low + share * (self.high - self.low)
        if self._logarithmic:
            value = self.low * (self.high / self.low) ** share
        whole = isinstance(self.low, int) and isinstance(self.high, int)
        return round(value) if whole else float(f"{value:.4g}")

    def share(self, value: Any) -> float:
        if not isinstance(value, int | float):
            return 0.5
        value = min(max(value, self.low), self.high)
        if self._logarithmic:
            return math.log(value / self.low) / math.log(self.high / self.low)
        return float(value - self.low) / (self.high - self.low)


@dataclass(frozen=True)
class Choice:
    """A few values, each with an equal part of the line."""

    values: tuple[Any, ...]

    def value(self, share: float) -> Any:
        return self.values[min(int(share * len(self.values)), len(self.values) - 1)]

    def share(self, value: Any) -> float:
        if value not in self.values:
            return 0.5
        return (self.values.index(value) + 0.5) / len(self.values)


def parse_values(name: str, given: Any) -> Range | Choice:
    """Two numbers are the ends of a range. Any other list, as "taut,rectified", is a choice."""
    values = given.split(",") if isinstance(given, str) else given
    if isinstance(values, tuple | list) and len(values) > 1:
        is_number = [type(value) in (int, float) for value in values]
        if len(values) > 2 or not any(is_number):
            return Choice(tuple(values))
    return Range.parse(name, given)
