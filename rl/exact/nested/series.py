"""Waiting times and ages of a tree of joins, as series over time.

A join runs in *rounds*: both sides start from empty, and the round ends with their swap. Its
waiting time is the sum of the rounds up to the first success, a convolution (Brand, Coopmans and
Elkouss, arXiv:1912.07688). A *row* holds E[z^age; it ends at step t] for each t, with z = e^rate.
At z = 1 that is the distribution of the time, and a row's sum is the age's generating function.

A join of two elementary links obeys its cutoffs. All others ignore theirs; `cutoff_bound` says
what that changes.
"""

import math
from collections.abc import Iterable
from functools import cached_property

import numpy as np
from scipy import fft

from qrepeater.rl.kernels.series import fading_sums

from .tree import InexactPlanError, Join, Link, Part, require_room

TAIL = 1e-24  # Each series ends where the chance of a longer wait is below this.
_LOG_TAIL = -math.log(TAIL)
_LOG_ALIASING = 36  # What wraps around in a transform is e^-36 of the whole.
_STATES_PER_STEP = 4  # A step of a series takes about as much memory as this many states.
_LEAST_CUTOFF_IN_WAITS = 10  # The bound needs at least 17, so below this it is not even tried.
_LEAST_STEPS_PER_WAIT = 50  # A series is about 70 mean waits long.
_FASTEST_RATE = -1e3  # e^rate is 0 here, and 0 * rate is still 0


class Series:
    """The runs of all different parts of a tree, each after its own parts."""

    def __init__(self, tree: Part, p_swap: float, max_states: int) -> None:
        self.p_swap, self.max_states, self.steps = p_swap, max_states, 0.0
        self._runs: dict[Part, PartRun] = {}
        least_means: dict[Part, float] = {}
        if isinstance(tree, Join) and not tree.is_innermost:
            _require_long_cutoff(tree, max(_least_mean(s, p_swap, least_means) for s in tree.sides))
        self.require_room(_LEAST_STEPS_PER_WAIT * sum(least_means.values()))
        self.top = self.run(tree)

    @property
    def joins(self) -> list["JoinRun"]:
        """Those that ignore their cutoffs."""
        return [run for run in self._runs.values() if isinstance(run, JoinRun)]

    def run(self, part: Part) -> "PartRun":
        if part not in self._runs:
            if isinstance(part, Link):
                self._runs[part] = LinkRun(self, part)
            else:
                self._runs[part] = (PairRun if part.is_innermost else JoinRun)(self, part)
        return self._runs[part]

    def reserve(self, steps: float) -> int:
        """A series' length, once it is known to fit."""
        self.require_room(steps)
        self.steps += steps
        return math.ceil(steps)

    def require_room(self, steps: float) -> None:
        needed = _STATES_PER_STEP * (self.steps + steps)
        require_room("following its long waits step by step", needed, self.max_states)

    def mean_power(self, rate: complex) -> complex:
        """E[e^(rate * age)] of the delivered link."""
        return mean_powers([self.top], rate)[0]


def mean_powers(runs: Iterable["PartRun"], rate: complex) -> list[complex]:
    """E[e^(rate * age)] for each run."""
    rows = _Rows(rate)
    return [run.mean_power(rows) for run in runs]


class _Rows(dict["PartRun", np.ndarray]):
    """The runs' rows for one rate, each worked out when first asked for."""

    def __init__(self, rate: complex) -> None:
        self.rate = rate if rate.real > _FASTEST_RATE else _FASTEST_RATE

    def __missing__(self, run: "PartRun") -> np.ndarray:
        self[run] = run.chances if self.rate == 0 else run.row(self)
        return self[run]


class PartRun:
    """A part, from empty to its delivery.

    Attributes:
        mean, mean_age: Of the waiting time and of the delivered age.
        horizon_age: No run within the series delivers an older link.
        overrun: At least the chance of the runs that the series leave out.
    """

    mean: float
    mean_age: float
    horizon_age: int
    overrun: float

    @cached_property
    def chances(self) -> np.ndarray:
        """The chance of delivery at each step, from 0."""
        raise NotImplementedError

    def row(self, rows: _Rows) -> np.ndarray:
        raise NotImplementedError

    def mean_power(self, rows: _Rows) -> complex:
        raise NotImplementedError


class LinkRun(PartRun):
    def __init__(self, series: Series, link: Link) -> None:
        self._series, self._p_link = series, link.p_link
        self.mean, self.mean_age, self.horizon_age, self.overrun = 1 / link.p_link, 0.0, 0, TAIL

    @cached_property
    def chances(self) -> np.ndarray:
        miss = _log_miss(self._p_link)
        steps = np.arange(self._series.reserve(_LOG_TAIL / -miss))
        return np.concatenate([[0], self._p_link * np.exp(miss * steps)])

    def row(self, rows: _Rows) -> np.ndarray:
        return self.chances.astype(type(rows.rate))

    def mean_power(self, rows: _Rows) -> complex:
        return 1.0


class _RunOfRounds(PartRun):
    """Repeats rounds until one delivers."""

    def __init__(self, series: Series, usable: np.ndarray, wasted: np.ndarray | None) -> None:
        """By its length, the chance that a round ends with a swap that may succeed, or without."""
        self._series, self.usable, self._usable_share = series, usable, float(usable.sum())
        self._failing = (1 - series.p_swap) * usable
        rounds = usable
        if wasted is not None:
            self._failing, rounds = self._failing + wasted, usable + wasted
        self.round_mean = float(rounds @ np.arange(len(rounds), dtype=float) / rounds.sum())
        self.success = series.p_swap * self._usable_share / float(rounds.sum())
        if self.success < 1e-270 * self.round_mean:
            raise InexactPlanError("its waiting time exceeds 1e270 steps")
        self.mean = self.round_mean / self.success

    def _round_row(self, rows: _Rows) -> np.ndarray:
        """The row of one round, over those that end with a swap that may succeed."""
        raise NotImplementedError

    def mean_power(self, rows: _Rows) -> complex:
        return self._round_row(rows).sum() / self._usable_share

    def row(self, rows: _Rows) -> np.ndarray:
        row = self._after_failures(self._round_row(rows))
        # A real rate has no negative terms, and rounding must not lower a bound built on them.
        return row if np.iscomplexobj(row) else np.abs(row)

    @cached_property
    def chances(self) -> np.ndarray:
        return np.maximum(self._after_failures(self.usable), 0)

    def _after_failures(self, last_round: np.ndarray) -> np.ndarray:
        if self._failures is None:
            return last_round / self._usable_share
        if np.iscomplexobj(last_round):
            real, imaginary = map(self._after_failures, (last_round.real, last_round.imag))
            return real + 1j * imaginary
        tilt, spectrum, length, horizon = self._failures
        tilted = fft.rfft(last_round * tilt[: len(last_round)], length)
        row = fft.irfft(tilted * spectrum, length)[:horizon] / tilt[:horizon]
        row[0] = 0
        return row

    @cached_property
    def _failures(self) -> tuple[np.ndarray, np.ndarray, int, int] | None:
        """The transform of the time lost in failed rounds, or None if none fails.

        Series are transformed times a growing exponential, the tilt. Otherwise rounding would
        swamp their tails, which are what decides whether a cutoff matters.
        """
        if not self._failing.any():
            return None
        self._series.require_room(self.mean)
        # Lundberg's inequality: P(wait > t) <= e^(head start - decay * t).
        decay = _decay_rate(self._failing)
        head_start = _log_moment(self.usable / self._usable_share, decay)[0]
        slope = min(decay / 2, 2 / self.mean)
        horizon = 1 + math.ceil((_LOG_TAIL + head_start) / decay)
        needed = max(horizon, len(self.usable))
        length = self._series.reserve(
            max(needed, 2 + (_LOG_ALIASING + head_start) / (decay - slope))
        )
        length = fft.next_fast_len(length, real=True)
        tilt = np.exp(slope * np.arange(needed))
        spectrum = 1 / (1 - fft.rfft(self._failing * tilt[: len(self._failing)], length))
        spectrum *= self._series.p_swap
        return tilt, spectrum, length, horizon


class PairRun(_RunOfRounds):
    """Two elementary links. Requests have no memory, so giving a link up starts a new round."""

    def __init__(self, series: Series, join: Join) -> None:
        first, second = (side.p_link for side in join.sides if isinstance(side, Link))
        self._any_link = first + second - first * second
        misses = _log_miss(first), _log_miss(second)
        longest = min(_LOG_TAIL / -max(misses), max(join.kept))
        length = series.reserve(2 + longest + _LOG_TAIL / -sum(misses))
        # From the step that makes the first link: the chance of a swap, or a loss, after each wait.
        waits = np.arange(math.ceil(longest) + 1.0)
        swaps, wasted = np.zeros((2, len(waits)))
        for kept, p_link, miss in zip(join.kept, (first, second), misses[::-1], strict=True):
            swaps[: kept + 1] += first * second * np.exp(miss * waits[: kept + 1])
            if kept < len(waits):
                wasted[kept] += p_link * math.exp(miss * (kept + 1))
        swaps[0] = first * second
        wasted[join.oldest + 1 :] += swaps[join.oldest + 1 :]
        self._swaps, self._waits = swaps[: join.oldest + 1], waits[: join.oldest + 1]
        self._length = length
        super().__init__(series, self._after_no_link(self._swaps), self._after_no_link(wasted))
        self.mean_age = float(self._swaps @ self._waits / self._swaps.sum())
        self.horizon_age = len(self._waits) - 1
        self.overrun = TAIL + 4 * TAIL / self.success

    def _after_no_link(self, by_wait: np.ndarray) -> np.ndarray:
        row = np.zeros(self._length, by_wait.dtype)
        fading_sums(by_wait, row.dtype.type(-self._any_link), row[1:])
        return row

    def _round_row(self, rows: _Rows) -> np.ndarray:
        return self._after_no_link(self._swaps * np.exp(rows.rate * self._waits))


class JoinRun(_RunOfRounds):
    """Two parts, of which the earlier waits however long the other takes."""

    def __init__(self, series: Series, join: Join) -> None:
        self.join, self.sides = join, (series.run(join.left), series.run(join.right))
        _require_long_cutoff(join, max(side.mean for side in self.sides))
        series.reserve(max(len(side.chances) for side in self.sides) / 2)
        super().__init__(series, self._round_row(_Rows(0.0)), None)
        waited = 2 * self.round_mean - sum(side.mean for side in self.sides)
        self.mean_age = sum(side.mean_age for side in self.sides) + max(waited, 0)
        self.horizon_age = sum(side.horizon_age for side in self.sides) + len(self.usable)
        self.overrun = TAIL + sum(side.overrun for side in self.sides) / self.success

    def _round_row(self, rows: _Rows) -> np.ndarray:
        left, right = (rows[side] for side in self.sides)
        row = np.zeros(max(len(left), len(right)), left.dtype)
        row[: len(right)] = right_last = _arriving_last(right, left, rows.rate)
        row[: len(left)] += right_last if left is right else _arriving_last(left, right, rows.rate)
        shared = min(len(left), len(right))
        row[:shared] -= left[:shared] * right[:shared]  # A tie was counted twice.
        return row


def _arriving_last(late: np.ndarray, early: np.ndarray, rate: complex) -> np.ndarray:
    """The row of the rounds that `late` ends, while the link of `early` has aged."""
    waiting = np.empty_like(late)
    fading_sums(early, np.expm1(rate), waiting)
    return late * waiting


def _least_mean(part: Part, p_swap: float, known: dict[Part, float]) -> float:
    """A lower bound on the mean wait, to refuse a hopeless tree before any series is made."""
    if isinstance(part, Link):
        return 1 / part.p_link
    if part not in known:
        known[part] = max(_least_mean(side, p_swap, known) for side in part.sides) / p_swap
    return known[part]


def _require_long_cutoff(join: Join, wait: float) -> None:
    if join.cutoff < _LEAST_CUTOFF_IN_WAITS * (wait - 2):
        raise InexactPlanError(
            f"a cutoff of {join.cutoff:,} matters, since a link there waits for a part that "
            f"takes {wait:.3g} steps or more on average"
        )


def _log_miss(p_link: float) -> float:
    return math.log1p(-p_link) if p_link < 1 else _FASTEST_RATE


def _log_moment(chances: np.ndarray, rate: float) -> tuple[float, float]:
    """The log of the sum of chances[t] * e^(rate * t), and its derivative by the rate."""
    steps = np.flatnonzero(chances > 0)
    logs = np.log(chances[steps]) + rate * steps
    largest = logs.max()
    terms = np.exp(logs - largest)
    return float(largest + np.log(terms.sum())), float(terms @ steps / terms.sum())


def _decay_rate(failing: np.ndarray) -> float:
    """Just under the root of `_log_moment`. That is convex, so Newton's steps come from above."""
    value, slope = _log_moment(failing, 0.0)
    rate = -value / slope
    while True:
        value, slope = _log_moment(failing, rate)
        if value <= 0:
            return rate
        rate = 0.99 * (rate - value / slope)
