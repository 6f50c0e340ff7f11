"""Measuring a network on all cores.

Successive pairs are not independent, so errors come from a fixed number of independent histories.
All of them advance by the same number of pairs in each round, so a seed gives the same result on
any number of cores, and stopping after a round favours no lucky history.
"""

import math
import threading
import time
from collections import deque
from collections.abc import Callable, Sequence
from concurrent.futures import FIRST_EXCEPTION, ThreadPoolExecutor, wait
from functools import reduce
from typing import NamedTuple, TypeVar

import numpy as np

from qrepeater._base import checks as check
from qrepeater._base import progress
from qrepeater.rl.kernels.jit import cores
from qrepeater.rl.kernels.network.tally import BINS_PER_DECADE, DECADES, PAIRS, TIME, tally
from qrepeater.rl.kernels.threads import POLL_SECONDS, in_background
from qrepeater.rl.model.limits import TooLargeError
from qrepeater.rl.sampling.estimates import Estimate

from .runs import Run

T = TypeVar("T")

DEFAULT_PAIRS = 10_000
DEFAULT_TIME_BUDGET = 60.0
MAX_PAIRS = 10**12
MAX_EVENTS_PER_PAIR = 500_000_000  # about half a minute
_HISTORIES = 64
_MANY_LANES = 2_000  # Beyond, half as many histories are kept, to spare memory.
_EVENTS_PER_CALL = 500_000  # Ctrl-C is heard between calls.
_ROWS = 4096
_LEAST_FOR_ERROR = 200  # pairs; with fewer, a rare slow one may be missing from the error


class Tally(NamedTuple):
    """Some delivered pairs, added up as `kernels.network.tally` describes."""

    sums: np.ndarray  # a row for each history
    bins: np.ndarray
    extremes: np.ndarray

    @classmethod
    def empty(cls, histories: int = 1) -> "Tally":
        bins = np.zeros(BINS_PER_DECADE * DECADES + 1, np.int64)
        return cls(np.zeros((histories, 6)), bins, np.array([math.inf, -math.inf]))

    @property
    def pairs(self) -> int:
        return int(self.sums[:, PAIRS].sum())

    def plus(self, other: "Tally") -> "Tally":
        least, most = zip(self.extremes, other.extremes, strict=True)
        return Tally(
            self.sums + other.sums, self.bins + other.bins, np.array([min(least), max(most)])
        )

    def mean(self, values: np.ndarray, *, unseen: float) -> Estimate:
        """The mean for each pair of a quantity whose sum in each history is given.

        An event too rare to be in the sample could move a pair by `unseen`, so the error is at
        least what one of them would do, as in `Estimate.of`.
        """
        counts, pairs = self.sums[:, PAIRS], self.pairs
        mean = values.sum() / pairs
        scatter = math.hypot(*(values - mean * counts)) * math.sqrt(len(counts) / (len(counts) - 1))
        return Estimate(float(mean), float(max(scatter, unseen) / pairs))

    def infidelities(self) -> np.ndarray:
        """The highest that each bin can hold."""
        return np.clip(10.0 ** (-np.arange(len(self.bins)) / BINS_PER_DECADE), *self.extremes)

    def time_per_pair(self, is_certain: bool) -> Estimate:
        times = self.sums[:, TIME]
        return self.mean(times, unseen=0 if is_certain else times.sum() / self.pairs)


class Measurement(NamedTuple):
    tally: Tally
    events: int
    stopped_by: str


class History:
    """A run that skips its first pairs, and adds up the others."""

    def __init__(self, run: Run, warm_up: int, floor: float = 0.0) -> None:
        self.run, self.delivered = run, 0
        self._warm_up, self._floor, self._last_delivery = warm_up, floor, 0

    def extend(self, pairs: int, stop: threading.Event, last_event: float = math.inf) -> Tally:
        """The next pairs; fewer if `stop` is set or `last_event` is counted."""
        run, found = self.run, Tally.empty()
        goal = max(self.delivered, self._warm_up) + pairs
        rows = np.empty((min(goal - self.delivered, _ROWS), 4))
        while self.delivered < goal and run.events < last_event and not stop.is_set():
            events = int(min(_EVENTS_PER_CALL // run.slowdown, last_event - run.events))
            count = run.advance(rows[: goal - self.delivered], events)
            skipped = max(self._warm_up - self.delivered, 0)
            tally(rows[skipped:count], self._floor, found.sums[0], found.bins, found.extremes)
            self.delivered += count
            if count:
                self._last_delivery = run.events
            elif (idle := run.events - self._last_delivery) * run.slowdown > MAX_EVENTS_PER_PAIR:
                raise TooLargeError(f"the network has not delivered in {idle:,} events", _SPEED_UP)
        found.sums[:, TIME] *= run.clock.tick
        return found


_SPEED_UP = "Longer cutoffs or nested groups make it deliver sooner"


def warm_up_pairs(run: Run) -> int:
    """Memories fill within a few pairs for each lane."""
    return 0 if run.restart else 4 + 4 * run.equipment.most_lanes


def compile_for(run: Run) -> None:
    """Compile where Ctrl-C is heard, and before any budget of time starts."""
    history = History(run.seeded([0]), warm_up=0)
    in_background(lambda: history.extend(1, threading.Event(), last_event=1))


def measure(
    run: Run,
    *,
    pairs: int | None,
    relative_error: float | None,
    time_budget: float | None,
    floor: float,
    is_certain: bool,
    seed: int,
) -> Measurement:
    """Run until the first of the limits is reached. `is_certain`: nothing is left to chance."""
    if pairs is None and relative_error is None and time_budget is None:
        pairs, time_budget = DEFAULT_PAIRS, DEFAULT_TIME_BUDGET
    pairs = MAX_PAIRS if pairs is None else check.whole("pairs", pairs, least=2, most=MAX_PAIRS)
    goal = -1.0 if relative_error is None else check.positive("relative_error", relative_error)
    budget = math.inf if time_budget is None else check.positive("time_budget", time_budget)
    histories = _histories(run, pairs, floor, check.whole("seed", seed))
    compile_for(run)
    started, rounds, dropped = time.monotonic(), deque[Tally](), 0
    found, error, stopped_by = Tally.empty(len(histories)), math.inf, "pairs"

    def has_time() -> bool:
        spent = (time.monotonic() - started) / budget
        delivered = sum(history.delivered for history in histories) - dropped
        nearness = (goal / error) ** 2 if goal > 0 and error else 0
        progress.report("Running the network", min(max(delivered / pairs, spent, nearness), 1))
        return spent < 1

    while found.pairs < pairs:
        # A tenth of a long run is warm-up too, so that its bias shrinks faster than its error.
        while not run.restart and rounds and 9 * (dropped + rounds[0].pairs) <= found.pairs:
            dropped += rounds.popleft().pairs
        kept = sum(tally.pairs for tally in rounds)
        size = min(len(histories) * (kept // (2 * len(histories)) + 1), pairs - kept)
        if (more := _round(histories, size, has_time)) is None:
            stopped_by = "time_budget"
            break
        rounds.append(more)
        found = reduce(Tally.plus, rounds)
        if found.pairs >= _LEAST_FOR_ERROR:
            estimate = found.time_per_pair(is_certain)
            error = estimate.stderr / estimate.mean if estimate.mean else math.inf
        if error <= goal:
            stopped_by = "relative_error"
            break
        if (pairs, budget) == (MAX_PAIRS, math.inf) and goal > 0 and not is_certain:
            _require_reachable(goal, error, found.pairs)
    if not found.pairs:
        raise _too_slow(histories, budget)
    if not found.sums[:, TIME].any():
        raise ValueError(
            f"pairs must be more than the {run.equipment.most_lanes} that the lanes can deliver "
            f"at once, or no time passes between them, got {found.pairs}"
        )
    return Measurement(found, sum(history.run.events for history in histories), stopped_by)


def _histories(run: Run, pairs: int, floor: float, seed: int) -> list[History]:
    count = min(pairs, _HISTORIES // 2 if run.equipment.total_lanes > _MANY_LANES else _HISTORIES)
    warm_up = warm_up_pairs(run)
    # Lanes can deliver in regular bursts, so each history starts to count at a phase of its own.
    spread = 1 if run.restart else 2 * run.equipment.most_lanes
    phases = np.random.default_rng(seed).integers(spread, size=count).tolist()
    return [History(run.seeded([seed, k]), warm_up + phases[k], floor) for k in range(count)]


def _round(histories: list[History], pairs: int, has_time: Callable[[], bool]) -> Tally | None:
    """That many more pairs, shared out evenly; or None if time runs out."""
    each, extra = divmod(pairs, len(histories))

    def extend(number: int, stop: threading.Event) -> Tally:
        return histories[number].extend(each + (number < extra), stop)

    parts = on_all_cores(extend, len(histories), has_time)
    if parts is None:
        return None
    sums, bins, extremes = (np.array(column) for column in zip(*parts, strict=True))
    return Tally(
        sums[:, 0], bins.sum(axis=0), np.array([extremes[:, 0].min(), extremes[:, 1].max()])
    )


def on_all_cores(
    work: Callable[[int, threading.Event], T], count: int, goes_on: Callable[[], bool]
) -> Sequence[T] | None:
    """work(0), work(1) and so on, or None once `goes_on` says no. Work ends when told to stop."""
    stop, numbers, results = threading.Event(), iter(range(count)), dict[int, T]()

    def take_turns() -> None:
        """One job for each core, since a short piece of work costs less than a job of its own."""
        while not stop.is_set() and (number := next(numbers, None)) is not None:
            results[number] = work(number, stop)

    with ThreadPoolExecutor(cores()) as pool:
        try:
            jobs = [pool.submit(take_turns) for _ in range(min(cores(), count))]
            while goes_on():
                done, running = wait(jobs, POLL_SECONDS, FIRST_EXCEPTION)
                for job in done:
                    job.result()
                if not running:
                    return [results[number] for number in range(count)]
            return None
        finally:
            stop.set()


def _require_reachable(goal: float, error: float, pairs: int) -> None:
    least = error * math.sqrt(pairs / MAX_PAIRS)
    if goal < least < math.inf:
        raise TooLargeError(
            f"relative_error must be at least about {least:.1g}, which takes the limit of "
            f"{MAX_PAIRS:,} pairs, got {goal:g}"
        )


def _too_slow(histories: list[History], budget: float) -> TooLargeError:
    delivered = sum(history.delivered for history in histories)
    needed = len(histories) * (1 + 1.25 * warm_up_pairs(histories[0].run))
    return TooLargeError(
        f"the network is too slow for a time_budget of {budget:g} s: it delivered {delivered:,} "
        f"pairs, and an estimate needs about {needed:,.0f}",
        f"Raise time_budget. {_SPEED_UP}",
    )
