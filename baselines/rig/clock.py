"""Keeps a rig's control steps in time with the clock of the loop that calls it."""

import math
import statistics
from collections import deque

from spine_gym import InputError
from spine_gym.checks import check_number

_MOST_CAUGHT_UP = 3  # Steps. After a longer delay, the target waits for the rig.
_CALLS_JUDGED = 9
_RATE_TOLERANCE = 0.25  # Of the control period


class Clock:
    """Call `tick` once in each call of the loop.

    Attributes:
        now: The caller's time at the latest tick, in s.
        elapsed: The seconds since the tick before.
        seconds: The time since the start, without any long gaps.
        periods: How many control periods have begun since the start.
        due: How many steps the policy should take now to keep up. It is 0 after early calls.
        late_steps: How many control periods have passed with no call.
        is_off_rate: Whether the latest calls have come at another rate than the task's.
        problem: What is wrong with the timing, as a sentence, or "".
    """

    def __init__(self, period: float) -> None:
        self._period = period
        self.now: float | None = None
        self.elapsed = period
        self.seconds = 0.0
        self.periods = 0
        self.due = 1
        self.late_steps = 0
        self.is_off_rate = False
        self.problem = ""
        self._owed = 0.0  # The periods by which the policy's steps trail the clock
        self._intervals = deque([1.0] * _CALLS_JUDGED, maxlen=_CALLS_JUDGED)  # In periods

    def tick(self, time: float | None) -> float:
        """Return the time now. With no `time`, one control period is taken to have passed."""
        if time is None:
            now = 0.0 if self.now is None else self.now + self._period
        else:
            now = check_number("time", time, -math.inf)
        if self.now is not None:
            if now < self.now:
                raise InputError(f"time went back from {self.now} to {now}. Use time.monotonic().")
            self.elapsed = now - self.now
        self.now = now
        interval = self.elapsed / self._period
        self._intervals.append(interval)
        self.seconds += min(interval, 1 + _MOST_CAUGHT_UP) * self._period

        self._owed += interval
        self.due = max(math.floor(self._owed + 0.25), int(self._owed >= 0.0))
        self._owed -= self.due
        self.periods += self.due
        self.late_steps += max(self.due - 1, 0)
        has_gap = self.due > 1 + _MOST_CAUGHT_UP
        if has_gap:
            self.due = 1

        # One late call sways the mean, and jitter sways the median. A wrong rate sways both.
        usual = statistics.median(self._intervals), statistics.fmean(self._intervals)
        self.is_off_rate = all(abs(each - 1.0) > _RATE_TOLERANCE for each in usual)
        self.problem = ""
        if has_gap or self.is_off_rate:
            self.problem = (
                f"This step came {interval:.3g} control periods after the last. Call it every "
                f"{self._period:g} s, with the time in seconds."
            )
        return now
