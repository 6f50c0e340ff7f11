"""Measuring a network by independent replications, on all cores.

Successive pairs are not independent, so the batches of the error are a fixed number of independent
histories. All of them advance by the same number of pairs in each round, so a seed gives the same
result on any number of cores, and stopping after a round favours no lucky history.
"""

import math
import threading
from collections import deque
from collections.abc import Generator
from functools import reduce
from typing import NamedTuple

import numpy as np

from qrepeater._base import checks as check
from qrepeater.rl.kernels.jit import cores
from qrepeater.rl.kernels.network.tally import (
    BELOW_FLOOR,
    BINS_PER_DECADE,
    DECADES,
    PAIRS,
    TIME,
    tally,
)
from qrepeater.rl.kernels.threads import Halt, in_background, on_all_cores
from qrepeater.rl.model.limits import TooLargeError
from qrepeater.rl.sampling.deliveries import LOSSES
from qrepeater.rl.sampling.estimates import BatchSums
from qrepeater.rl.sampling.stopping import (
    LEAST_FOR_ERROR,
    StopRule,
    Watch,
    relative_error_of,
    run_rounds,
)

from .runs import NetworkRun

DEFAULT_PAIRS = 10_000
DEFAULT_TIME_BUDGET = 60.0
MAX_PAIRS = 10**12
MAX_EVENTS_PER_PAIR = 500_000_000  # about half a minute
MAX_EVENTS_WITH_SLOW_GATES = 25_000_000  # where a gate outlasts a cutoff, so none may ever come
_HISTORIES = 64
_MANY_LANES = 2_000  # Beyond, half as many histories are kept, to spare memory.
_EVENTS_PER_CALL = 500_000  # Ctrl-C is heard between calls.
_ROWS = 4096


class DeliveredPairs(NamedTuple):
    """Some delivered pairs, added up as `kernels.network.tally` describes."""

    sums: np.ndarray  # a row for each history
    bins: np.ndarray
    extremes: np.ndarray

    @classmethod
    def empty(cls, histories: int = 1) -> "DeliveredPairs":
        bins = np.zeros(BINS_PER_DECADE * DECADES + 1, np.int64)
        return cls(np.zeros((histories, 6)), bins, np.array([math.inf, -math.inf]))

    @property
    def pairs(self) -> int:
        return int(self.sums[:, PAIRS].sum())

    def plus(self, other: "DeliveredPairs") -> "DeliveredPairs":
        least, most = zip(self.extremes, other.extremes, strict=True)
        return DeliveredPairs(
            self.sums + other.sums, self.bins + other.bins, np.array([min(least), max(most)])
        )

    def infidelities(self) -> np.ndarray:
        """The highest that each bin can hold."""
        return np.clip(10.0 ** (-np.arange(len(self.bins)) / BINS_PER_DECADE), *self.extremes)


class Measurement(NamedTuple):
    tally: DeliveredPairs
    sums: BatchSums
    events: int
    stopped_by: str


class History:
    """A run that skips its first pairs, and adds up the others."""

    def __init__(self, run: NetworkRun, warm_up: int, floor: float = 0.0) -> None:
        self.run, self.delivered = run, 0
        self._warm_up, self._floor, self._last_delivery = warm_up, floor, 0

    def extend(
        self, pairs: int, stop: threading.Event, last_event: float = math.inf
    ) -> DeliveredPairs:
        """The next pairs; fewer if `stop` is set or `last_event` is counted."""
        run, found = self.run, DeliveredPairs.empty()
        goal = max(self.delivered, self._warm_up) + pairs
        rows = np.empty((min(goal - self.delivered, _ROWS), 4))
        patience = MAX_EVENTS_WITH_SLOW_GATES if run.slow_gates else MAX_EVENTS_PER_PAIR
        while self.delivered < goal and run.events < last_event and not stop.is_set():
            events = math.ceil(min(_EVENTS_PER_CALL // run.slowdown, last_event - run.events))
            count = run.advance(rows[: goal - self.delivered], events)
            skipped = max(self._warm_up - self.delivered, 0)
            tally(rows[skipped:count], self._floor, found.sums[0], found.bins, found.extremes)
            self.delivered += count
            if count:
                self._last_delivery = run.events
            elif (idle := run.events - self._last_delivery) * run.slowdown > patience:
                advice = run.slow_gates or _SPEED_UP
                raise TooLargeError(f"the network has not delivered in {idle:,} events", advice)
        found.sums[:, TIME] *= run.clock.tick
        return found


_SPEED_UP = "Longer cutoffs or nested groups make it deliver sooner"


def warm_up_pairs(run: NetworkRun) -> int:
    """Memories fill within a few pairs for each lane."""
    return 0 if run.restart else 4 + 4 * run.equipment.most_lanes


def compile_for(run: NetworkRun) -> None:
    """Compile where Ctrl-C is heard, and before any budget of time starts."""
    history = History(run.seeded([0]), warm_up=0)
    in_background(lambda: history.extend(1, threading.Event(), last_event=1))


def measure(
    run: NetworkRun,
    *,
    pairs: int | None,
    relative_error: float | None,
    time_budget: float | None,
    floor: float,
    is_certain: bool,
    seed: int,
) -> Measurement:
    """Run until the first of the limits is reached. `is_certain`: nothing is left to chance."""
    usual = StopRule("pairs", DEFAULT_PAIRS, time_budget=DEFAULT_TIME_BUDGET)
    rule = usual.given(pairs, relative_error, time_budget, MAX_PAIRS)
    histories = _histories(run, rule.count, floor, check.whole("seed", seed))
    compile_for(run)
    sampler = _HistorySampler(histories, rule, is_certain)
    stopped_by = run_rounds("Running the network", sampler, rule)
    found = sampler.found
    if not found.pairs:
        raise _too_slow(histories, rule.time_budget)
    if not found.sums[:, TIME].any():
        raise ValueError(
            f"pairs must be more than the {run.equipment.most_lanes} that the lanes can deliver "
            f"at once, or no time passes between them, got {found.pairs}"
        )
    events = sum(history.run.events for history in histories)
    return Measurement(found, sampler.sums(), events, stopped_by)


class _HistorySampler:
    """Each round adds about half as many pairs as there are."""

    def __init__(self, histories: list[History], rule: StopRule, is_certain: bool) -> None:
        self._histories, self._rule, self._is_certain = histories, rule, is_certain
        self._run, self.found = histories[0].run, DeliveredPairs.empty(len(histories))

    def rounds(self, watch: Watch) -> Generator[int, None, None]:
        histories, most = self._histories, self._rule.count
        rounds, dropped = deque[DeliveredPairs](), 0

        def watch_pairs(_: int) -> None:
            watch(sum(history.delivered for history in histories) - dropped)

        while (pairs := self.found.pairs) < most:
            self._require_reachable()
            # A tenth of a long run is warm-up too, so that its bias shrinks faster than its error.
            while not self._run.restart and rounds and 9 * (dropped + rounds[0].pairs) <= pairs:
                dropped += rounds.popleft().pairs
            kept = sum(each.pairs for each in rounds)
            size = min(len(histories) * (kept // (2 * len(histories)) + 1), most - kept)
            rounds.append(_round(histories, size, watch_pairs))
            self.found = reduce(DeliveredPairs.plus, rounds)
            yield self.found.pairs

    def sums(self) -> BatchSums:
        """A rare failure could cost a whole pair's time, and make the other links wait a step."""
        sums, equipment = self.found.sums, self._run.equipment
        if self._is_certain:
            return BatchSums(sums)
        linear, gaussian = np.sum([segment.decay for segment in equipment.segments], axis=(0, 1))
        unseen = np.zeros(sums.shape[1])
        unseen[TIME] = sums[:, TIME].sum() / self.found.pairs
        unseen[LOSSES] = -np.expm1(-linear * equipment.step - gaussian * equipment.step**2)
        unseen[BELOW_FLOOR] = 1
        return BatchSums(sums, unseen)

    def _require_reachable(self) -> None:
        """Refuse a relative_error that is the only limit, and would never be reached."""
        goal, pairs = self._rule.relative_error, self.found.pairs
        is_alone = (self._rule.count, self._rule.time_budget) == (MAX_PAIRS, math.inf)
        if goal is None or not is_alone or self._is_certain or pairs < LEAST_FOR_ERROR:
            return
        least = relative_error_of(self.sums()) * math.sqrt(pairs / MAX_PAIRS)
        if goal < least < math.inf:
            raise TooLargeError(
                f"relative_error must be at least about {least:.1g}, which takes the limit of "
                f"{MAX_PAIRS:,} pairs, got {goal:g}"
            )


def _histories(run: NetworkRun, pairs: int, floor: float, seed: int) -> list[History]:
    count = min(pairs, _HISTORIES // 2 if run.equipment.total_lanes > _MANY_LANES else _HISTORIES)
    warm_up = warm_up_pairs(run)
    # Lanes can deliver in regular bursts, so each history starts to count at a phase of its own.
    spread = 1 if run.restart else 2 * run.equipment.most_lanes
    phases = np.random.default_rng(seed).integers(spread, size=count).tolist()
    return [History(run.seeded([seed, k]), warm_up + phases[k], floor) for k in range(count)]


def _round(histories: list[History], pairs: int, watch: Watch) -> DeliveredPairs:
    """That many more pairs, shared out evenly."""
    each, extra = divmod(pairs, len(histories))
    waiting, parts = iter(range(len(histories))), dict[int, DeliveredPairs]()

    def take_turns(core: int, halt: Halt) -> None:
        """One job for each core, since a history's short round costs less than a job of its own."""
        for k in waiting:
            parts[k] = histories[k].extend(each + (k < extra), halt)

    list(on_all_cores(take_turns, range(cores()), watch))
    columns = zip(*(parts[k] for k in sorted(parts)), strict=True)
    sums, bins, extremes = map(np.array, columns)
    return DeliveredPairs(
        sums[:, 0], bins.sum(axis=0), np.array([extremes[:, 0].min(), extremes[:, 1].max()])
    )


def _too_slow(histories: list[History], budget: float) -> TooLargeError:
    delivered = sum(history.delivered for history in histories)
    needed = len(histories) * (1 + 1.25 * warm_up_pairs(histories[0].run))
    return TooLargeError(
        f"the network is too slow for a time_budget of {budget:g} s: it delivered {delivered:,} "
        f"pairs, and an estimate needs about {needed:,.0f}",
        f"Raise time_budget. {histories[0].run.slow_gates or _SPEED_UP}",
    )
