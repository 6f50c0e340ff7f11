"""Counting time in whole ticks, so that rounding never decides which of two events comes first."""

import math
from collections.abc import Iterable
from fractions import Fraction
from itertools import accumulate

import numpy as np

from qrepeater.rl.kernels.network.event_queue import LONGEST_WAIT

from .equipment import Equipment

_SAME = 1e-12  # Times this close, relatively, differ only by how they were written down.
_LARGEST_DENOMINATOR = 100_000
_WANTED_TICKS = 1e6  # in the shortest time, where the times have no common measure
_LEAST_TICKS = 1e4  # in the shortest period, where links are so rare that ticks run short
_WANTED_WAIT = 2.0**40  # ticks for one link, on average; the clock holds two million of those
_LONGEST_MEAN_WAIT = 2.0**53


class Clock:
    """A tick that divides a network's periods, delays and gates, and the given cutoffs.

    Times with no common measure are rounded, and whole multiples of one another stay so. With
    `halves`, each time is an even number of ticks: a known age is half a sum of times.

    Attributes:
        tick: Its duration.
        periods: Each segment's, in ticks.
        positions: For each node, the ticks that a signal takes to it from the first.
        swap_times: For each node.
        distill_time: Of one round.
    """

    def __init__(
        self, equipment: Equipment, cutoffs: Iterable[float | None] = (), halves: bool = False
    ) -> None:
        segments, step = equipment.segments, equipment.step
        periods = {segment.period for segment in segments}
        gates = {node.swap_time for node in equipment.nodes} | {equipment.distill_time}
        own = sorted((periods | {segment.delay for segment in segments} | gates) - {0})
        times = own + sorted({cutoff for cutoff in cutoffs if cutoff})
        slowest = max(segments, key=lambda segment: segment.period / segment.p_link)
        wait = slowest.period / slowest.p_link / step
        finest = min(_WANTED_TICKS * step / min(times), _WANTED_WAIT / wait)
        finest = max(finest, _LEAST_TICKS * step / min(periods))
        per_step, self._is_exact = _common_measure([time / step for time in times], finest)
        per_step *= 2 if halves else 1
        if per_step * wait > _LONGEST_MEAN_WAIT:
            least = slowest.p_link * per_step * wait / _LONGEST_MEAN_WAIT
            raise ValueError(
                f"p_link must be at least {least:.2g} with these periods and delays, or the wait "
                f"for a link overflows the clock, got {slowest.p_link:.3g}"
            )
        self.tick = step / per_step
        for name, time in equipment.durations.items():
            if time > (longest := _LONGEST_MEAN_WAIT * self.tick):
                raise ValueError(
                    f"{name} must be at most {longest:.2g} with these periods and delays, or it "
                    f"overflows the clock, got {time:.3g}"
                )
        self._known: dict[float, int] = {}
        for time in own:
            self._known[time] = self._rounded(time)
        self.periods = [self._known[segment.period] for segment in segments]
        delays = [self._known.get(segment.delay, 0) for segment in segments]
        self.positions = [0, *accumulate(map(min, delays, self.periods))]
        self.swap_times = [self._known.get(node.swap_time, 0) for node in equipment.nodes]
        self.distill_time = self._known.get(equipment.distill_time, 0)

    def ticks(self, cutoff: float | None) -> int | None:
        """A cutoff in ticks. One that outlasts the clock is none."""
        if cutoff is None or cutoff / self.tick >= LONGEST_WAIT:
            return None
        return self._rounded(cutoff) if cutoff else 0

    def delay(self, node: int, other: int) -> int:
        return abs(self.positions[node] - self.positions[other])

    def _rounded(self, time: float) -> int:
        if self._known and not self._is_exact:
            # The multiples of a time of a few ticks would all share its large rounding error.
            shorter = np.array([t for t in self._known if t / self.tick >= _LEAST_TICKS / 2])
            ratios = time / shorter
            divisors = shorter[np.abs(ratios - np.round(ratios)) <= _SAME * ratios]
            if len(divisors):
                return round(time / divisors[-1]) * self._known[divisors[-1]]
        return max(round(time / self.tick), 1)


def _common_measure(shares: list[float], finest: float) -> tuple[int, bool]:
    """Into how many ticks to cut 1, at most `finest`, and whether each share is then whole."""
    ticks, is_exact = 1, True
    for share in shares:
        ratio = Fraction(min(share, LONGEST_WAIT)).limit_denominator(_LARGEST_DENOMINATOR)
        finer = math.lcm(ticks, ratio.denominator)
        if math.isclose(ratio, share, rel_tol=_SAME) and finer <= finest:
            ticks = finer
        elif share < LONGEST_WAIT:
            is_exact = False
    return (ticks if is_exact else ticks * int(min(finest, 1e300) // ticks)), is_exact
