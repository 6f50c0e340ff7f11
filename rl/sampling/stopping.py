"""When to stop sampling, and the loop that runs a sampler's rounds until then.

The error is looked at only between rounds, whose sizes do not depend on the cores or the clock. So
a seed gives one result, unless the time budget ends the run.
"""

import math
import time
from collections.abc import Callable, Generator
from contextlib import closing
from dataclasses import dataclass
from typing import Protocol

from qrepeater._base import checks as check
from qrepeater._base import progress

from .deliveries import TIME
from .estimates import BatchSums

LEAST_FOR_ERROR = 200  # With fewer samples, the standard error is itself too uncertain to stop on.

Watch = Callable[[int], None]
"""Takes the number of samples so far, reports progress, and raises if time is up."""


@dataclass(frozen=True)
class StopRule:
    """Sampling ends at the first of three limits.

    Attributes:
        unit: What is counted, by its argument's name: "episodes" or "pairs".
        relative_error: Of the time per pair. None sets no such limit.
        time_budget: In seconds.
    """

    unit: str
    count: int
    relative_error: float | None = None
    time_budget: float = math.inf

    def given(
        self, count: int | None, relative_error: float | None, time_budget: float | None, most: int
    ) -> "StopRule":
        """A user's limits, checked. If there are none, this rule holds."""
        if count is None and relative_error is None and time_budget is None:
            return self
        return StopRule(
            self.unit,
            most if count is None else check.whole(self.unit, count, least=2, most=most),
            None if relative_error is None else check.positive("relative_error", relative_error),
            math.inf if time_budget is None else check.positive("time_budget", time_budget),
        )


class Sampler(Protocol):
    def rounds(self, watch: Watch) -> Generator[int, None, None]:
        """Sample up to the rule's count. Yield the count after each round, and `watch` often."""

    def sums(self) -> BatchSums:
        """Of the finished rounds, at least up to the column TIME."""


class _OutOfTimeError(Exception):
    pass


def relative_error_of(sums: BatchSums) -> float:
    found = sums.estimate(sums.means[:, TIME])
    return found.stderr / found.mean if found.mean else math.inf


def run_rounds(task: str, sampler: Sampler, rule: StopRule) -> str:
    """Sample until a limit is reached, and return its name."""
    started, nearness, next_look = time.monotonic(), 0.0, float(LEAST_FOR_ERROR)

    def watch(count: int) -> None:
        spent = (time.monotonic() - started) / rule.time_budget
        progress.report(task, min(max(count / rule.count, spent, nearness), 1))
        if spent >= 1:
            raise _OutOfTimeError

    try:
        with closing(sampler.rounds(watch)) as rounds:
            for count in rounds:
                if rule.relative_error is not None and count >= next_look:
                    error = relative_error_of(sampler.sums())
                    if error <= rule.relative_error:
                        return "relative_error"
                    # The error falls as 1 / sqrt(count), so it is no use to look again at once.
                    nearness = (rule.relative_error / error) ** 2
                    next_look = count * 0.8 / max(nearness, 0.4)
    except _OutOfTimeError:
        return "time_budget"
    return rule.unit
