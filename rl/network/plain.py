"""What the two plain simulators share: the event queue, qubits and their noise, and links."""

import heapq
import itertools
import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np

from qrepeater.rl.exact.graph import StuckPolicyError

from .clock import Clock
from .equipment import LEFT, RIGHT, Equipment

# The order of what happens within one instant. The last is for the age cutoffs that news with no
# delay brings about.
NOTICES, ARRIVALS, CUTOFFS, UNDELAYED_NOTICES, LATE_CUTOFFS = range(5)

_WORD = 2**64 - 1


class RandomStreams:
    """A SplitMix64 stream for each lane, each node and each place that distils, in that order.

    So the order in which different places act within an instant does not change their draws.
    """

    def __init__(self, seed: Sequence[int], streams: int) -> None:
        self._states: list[int] = first_states(seed, streams).tolist()

    def uniform(self, stream: int) -> float:
        """A number above 0 and at most 1."""
        word = self._states[stream] = (self._states[stream] + 0x9E3779B97F4A7C15) & _WORD
        word = ((word ^ word >> 30) * 0xBF58476D1CE4E5B9) & _WORD
        word = ((word ^ word >> 27) * 0x94D049BB133111EB) & _WORD
        return (((word ^ word >> 31) >> 11) + 1) / 2**53


def first_states(seed: Sequence[int], streams: int) -> np.ndarray:
    return np.random.PCG64(list(seed)).random_raw(streams)


@dataclass(eq=False)
class Qubit:
    """One end of an elementary link. Its times are in ticks."""

    segment: int
    lane: int
    side: int
    emitted: int  # when its slot started
    since: int  # from when its noise runs
    freed: int | None = None  # when its memory is free, known once it is used or given up

    @property
    def node(self) -> int:
        return self.segment + self.side


class Note(NamedTuple):
    """An entry in a run's log: "herald", "swap", "distill", "discard", "signal" or "delivery"."""

    kind: str
    time: int
    qubits: tuple[Qubit, ...] = ()  # of a distillation, the kept link's first
    succeeded: bool = True
    path: tuple[int, int] = (0, 0)  # a signal's first and last node
    duration: int = 0  # of a gate


class Delivery(NamedTuple):
    wait: int  # ticks since the delivery before, or since the restart
    correlations: np.ndarray


class PlainRun(ABC):
    """One history of a network, in plain Python. Set `log` to a list to have it noted down."""

    def __init__(
        self, equipment: Equipment, clock: Clock, streams: RandomStreams, restart: bool
    ) -> None:
        self.equipment, self.clock = equipment, clock
        self.log: list[Note] | None = None
        self._streams, self._restart = streams, restart
        self._first_lanes = [0, *itertools.accumulate(s.lanes for s in equipment.segments)]
        self._order = itertools.count()
        self._delivered: list[Delivery] = []

    def history(self) -> Iterator[Delivery | None]:
        """Each event's delivery, or None. Raises StuckPolicyError once nothing can happen."""
        self._start()
        while self._event_queue or self._must_act():
            if self._must_act() and not self._is_signal_due():
                self._act()
            else:
                self.now, *_, happen = heapq.heappop(self._event_queue)
                happen()
            delivery = self._delivered.pop() if self._delivered else None
            yield delivery
            if delivery and self._restart:
                self._start()
        raise stuck_error()

    @abstractmethod
    def _herald(self, left: Qubit, right: Qubit) -> None:
        """Both nodes of a segment learn that they share a link."""

    @abstractmethod
    def _rank(self, segment: int, lane: int) -> tuple[int, ...]:
        """Where a herald stands among the arrivals of its instant."""

    @abstractmethod
    def _must_act(self) -> bool:
        """Whether some node has learnt something since the nodes last acted."""

    @abstractmethod
    def _act(self) -> None:
        """All nodes act at once on what has arrived."""

    def _start(self) -> None:
        self.now = self._last_delivery = 0
        self._event_queue: list[tuple[int, int, tuple[int, ...], int, Callable[[], None]]] = []
        self._held: dict[tuple[int, int, int], Qubit] = {}  # by segment, lane and side
        for number, segment in enumerate(self.equipment.segments):
            for lane in range(segment.lanes):
                self._attempt(number, lane)

    def _is_signal_due(self) -> bool:
        return bool(self._event_queue) and self._event_queue[0][:2] <= (self.now, ARRIVALS)

    def _schedule(
        self, time: int, phase: int, happen: Callable[[], None], rank: tuple[int, ...] = ()
    ) -> None:
        heapq.heappush(self._event_queue, (time, phase, rank, next(self._order), happen))

    def _attempt(self, segment: int, lane: int) -> None:
        """If both memories are free, they try in every slot from now on. Skip to the success."""
        if (segment, lane, LEFT) in self._held or (segment, lane, RIGHT) in self._held:
            return
        period, p_link = self.clock.periods[segment], self.equipment.segments[segment].p_link
        draw = self._streams.uniform(self._first_lanes[segment] + lane)
        failures = int(math.log(draw) * failure_scale(p_link))
        next_slot = self.now + -self.now % period
        succeed = partial(self._succeed, segment, lane)
        self._schedule(
            next_slot + (failures + 1) * period, ARRIVALS, succeed, self._rank(segment, lane)
        )

    def _succeed(self, segment: int, lane: int) -> None:
        emitted = self.now - self.clock.periods[segment]
        since = emitted if self.equipment.herald_noise else self.now
        left, right = (Qubit(segment, lane, side, emitted, since) for side in (LEFT, RIGHT))
        for qubit in (left, right):
            if self.equipment.stores(qubit.node):
                self._held[segment, lane, qubit.side] = qubit
        self._note("herald", left, right)
        self._attempt(segment, lane)
        self._herald(left, right)

    def _free(self, *qubits: Qubit, after: int = 0) -> None:
        """The qubits are gone now. Their memories are free after a gate of that duration."""
        for qubit in qubits:
            qubit.freed = self.now + after
            if after:
                self._schedule(qubit.freed, NOTICES, partial(self._free, qubit))
            elif self.equipment.stores(qubit.node):
                del self._held[qubit.segment, qubit.lane, qubit.side]
                self._attempt(qubit.segment, qubit.lane)

    def _noise(self, *qubits: Qubit) -> np.ndarray:
        """The factor that storing these qubits until now puts on each correlation."""
        exponents = np.zeros(3)
        for qubit in qubits:
            linear, gaussian = np.array(self.equipment.segments[qubit.segment].decay[qubit.side])
            stored = (self.now - qubit.since) * self.clock.tick
            exponents += linear * stored + gaussian * stored**2
        return np.exp(-exponents)

    def _draw_at(self, node: int) -> float:
        return self._streams.uniform(self.equipment.total_lanes + node)

    def _try_swap(self, first: Qubit, second: Qubit) -> np.ndarray | None:
        """Measure a node's two qubits. On success, the factor on the joined link's correlations."""
        node = self.equipment.nodes[first.node]
        stored = (2 * self.now - first.emitted - second.emitted) * self.clock.tick
        succeeded = self._draw_at(first.node) <= node.p_swap * math.exp(-stored * node.loss_rate)
        duration = self.clock.swap_times[first.node]
        self._note("swap", first, second, succeeded=succeeded, duration=duration)
        self._free(first, second, after=duration)
        return self._noise(first, second) * node.swap_error if succeeded else None

    def _deliver(self, left: Qubit, right: Qubit, correlations: np.ndarray) -> None:
        wait, self._last_delivery = self.now - self._last_delivery, self.now
        self._delivered.append(Delivery(wait, correlations * self._noise(left, right)))
        self._note("delivery", left, right)
        self._free(left, right)

    def _signal(self, origin: int, *targets: int, after: int = 0) -> int:
        """When a signal that leaves a node after a gate of that duration has reached them all."""
        if self.log is not None:
            self.log += [Note("signal", self.now + after, path=(origin, to)) for to in targets]
        return self.now + after + max(self.clock.delay(origin, target) for target in targets)

    def _note(self, kind: str, *qubits: Qubit, succeeded: bool = True, duration: int = 0) -> None:
        if self.log is not None:
            self.log.append(Note(kind, self.now, qubits, succeeded, duration=duration))


def failure_scale(p_link: float) -> float:
    """The log of a uniform number, times this and rounded down, counts the failed attempts."""
    return 0.0 if p_link == 1 else 1 / math.log1p(-p_link)


def stuck_error() -> StuckPolicyError:
    return StuckPolicyError(
        "the network has stopped making progress: every lane is held by links that wait for one "
        "another. Give each level a cutoff (cutoffs), or add lanes; a local policy must not wait "
        "for ever with two links"
    )
