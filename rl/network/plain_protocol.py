"""A local protocol's rules in plain Python. `kernels.network.protocol` is their compiled twin."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import partial
from itertools import accumulate
from typing import NamedTuple

import numpy as np

from .equipment import LEFT, RIGHT
from .plain import (
    ARRIVALS,
    CUTOFFS,
    LATE_CUTOFFS,
    NOTICES,
    UNDELAYED_NOTICES,
    PlainRun,
    Qubit,
    RandomStreams,
)
from .tree import ProtocolTree


class Extension(NamedTuple):
    """What the news of a swap says: it has joined on a link that ends at `node`."""

    node: int
    since: int  # from when the noise of the qubit there runs
    stored: int  # the storage times of the swap's two qubits, and of those swapped within that link


News = dict[int, Extension]
"""Of some swaps on one side of a node, by the node that swapped."""


class KnownLink(NamedTuple):
    length: int  # in segments
    stored: int  # the ticks for which its qubits have suffered noise: twice its age
    ageing: int  # how many of its two ends still do

    def ticks_until(self, age: int) -> int:
        """How long it takes to reach that age, or 0 if it has."""
        return max(-((self.stored - 2 * age) // self.ageing), 0)


@dataclass(eq=False)
class Link:
    """A link of one part of the tree."""

    part: int
    ends: tuple[Qubit, Qubit]
    correlations: np.ndarray  # without the noise that is still running on its two ends
    rounds: int = 0
    arrived: int = 0
    heard: int = 0  # when both ends of its group know of the swap at its right end
    joined: "list[Link | None]" = field(default_factory=lambda: [None, None])  # by a swap, each end
    stored: int = 0  # the storage times of the qubits that were swapped to make it
    stored_at_swap: int = 0  # those of the two qubits of the swap at its right end
    news: tuple[News, News] = field(default_factory=lambda: ({}, {}))  # that has reached each end

    @property
    def rank(self) -> tuple[int, int, int]:
        """The later of two links has the higher rank."""
        return self.arrived, self.ends[LEFT].lane, self.ends[RIGHT].lane


class PlainProtocol(PlainRun):
    def __init__(self, tree: ProtocolTree, seed: Sequence[int], restart: bool) -> None:
        self._tree, self._parts = tree, tree.parts
        places = tree.equipment.total_lanes + len(tree.equipment.nodes)
        self._first_streams = list(accumulate((p.rounds for p in tree.parts), initial=places))
        super().__init__(
            tree.equipment, tree.clock, RandomStreams(seed, self._first_streams[-1]), restart
        )

    def _start(self) -> None:
        self._unpaired = defaultdict[tuple[int, int], list[Link]](list)  # by part and rounds
        self._offered = defaultdict[tuple[int, int], list[Link]](list)  # by node and links' end
        self._has_arrivals = False
        super()._start()

    def _rank(self, segment: int, lane: int) -> tuple[int, ...]:
        return self._tree.segment_parts[segment], lane, lane

    def _herald(self, left: Qubit, right: Qubit) -> None:
        fresh = np.array(self.equipment.segments[left.segment].fresh)
        self._arrive(Link(self._tree.segment_parts[left.segment], (left, right), fresh))

    def _arrive(self, link: Link) -> None:
        """Both end nodes know of the link: it waits for a partner, or is offered."""
        part, link.arrived, self._has_arrivals = self._parts[link.part], self.now, True
        if link.rounds < part.rounds:
            self._unpaired[link.part, link.rounds].append(link)
            self._time_out(part.patience, partial(self._give_up, link, link.rounds))
        elif part.group is None:
            self._deliver(*link.ends, link.correlations)
        else:
            group = self._parts[part.group]
            for end, qubit in enumerate(link.ends):
                if group.left < qubit.node < group.right:
                    self._offered[qubit.node, end].append(link)
                    cutoff = self._tree.limits[qubit.node][end].cutoff
                    self._time_out(cutoff, partial(self._discard, link, end))
                    self._learn(link, end, CUTOFFS)

    def _must_act(self) -> bool:
        return self._has_arrivals

    def _act(self) -> None:
        self._has_arrivals = False
        for links in self._unpaired.values():
            while len(links) >= 2:
                self._distill(kept=_take_latest(links), other=_take_latest(links))
        for node in range(len(self.equipment.nodes)):
            from_left, from_right = self._offered[node, RIGHT], self._offered[node, LEFT]
            while from_left and from_right:
                self._swap(_take_latest(from_left), _take_latest(from_right))

    def _distill(self, kept: Link, other: Link) -> None:
        first, second = (link.correlations * self._noise(*link.ends) for link in (kept, other))
        (left, right), duration = kept.ends, self.clock.distill_time
        errors = self.equipment.distill_factors(left.node, right.node)
        chance, correlations = distilled(first, second, self._tree.protocol.distillation, *errors)
        succeeded = self._streams.uniform(self._first_streams[kept.part] + kept.rounds) <= chance
        self._note("distill", *kept.ends, *other.ends, succeeded=succeeded, duration=duration)
        self._free(*other.ends, after=duration)
        left.since = right.since = self.now
        self._signal(left.node, right.node, after=duration)
        known = self._signal(right.node, left.node, after=duration)
        if succeeded:
            kept.correlations = correlations * self.equipment.distill_error
            kept.rounds += 1
            kept.stored = 0  # Its age starts anew, as its noise does.
            self._expect(known, kept, partial(self._arrive, kept))
        else:
            self._expect(known, kept, partial(self._free, left, right))

    def _swap(self, before: Link, after: Link) -> None:
        first, second = before.ends[RIGHT], after.ends[LEFT]
        factor, duration = self._try_swap(first, second), self.clock.swap_times[first.node]
        if factor is None:
            self._send_notice(before, LEFT, duration)
            self._send_notice(after, RIGHT, duration)
            return
        number = self._parts[before.part].group
        assert number is not None
        group = self._parts[number]
        before.joined[RIGHT], after.joined[LEFT] = after, before
        before.correlations = before.correlations * factor
        before.heard = self._signal(first.node, group.left, group.right, after=duration)
        before.stored_at_swap = 2 * self.now - first.since - second.since
        if self._tree.sends_news:
            for link, end, other in ((before, LEFT, after), (after, RIGHT, before)):
                far = other.ends[1 - end]
                own = Extension(far.node, far.since, before.stored_at_swap + other.stored)
                # With its own news, the node passes on all that it has heard from the other side.
                self._send_news(link, end, {first.node: own, **other.news[end]}, duration)
        links = _joined_with(before)
        left, right = links[0].ends[LEFT], links[-1].ends[RIGHT]
        if (left.node, right.node) == (group.left, group.right):
            whole = Link(number, (left, right), np.prod([x.correlations for x in links], axis=0))
            whole.stored = sum(link.stored + link.stored_at_swap for link in links)
            self._expect(max(link.heard for link in links), whole, partial(self._arrive, whole))

    def _expect(self, time: int, link: Link, happen: partial[None]) -> None:
        self._schedule(time, ARRIVALS, happen, (link.part, *(end.lane for end in link.ends)))

    def _time_out(self, cutoff: int | None, happen: partial[None]) -> None:
        if cutoff is not None:
            self._schedule(self.now + cutoff, CUTOFFS, happen)

    def _give_up(self, link: Link, rounds: int) -> None:
        """Both ends drop a link that has found no partner."""
        if link in self._unpaired[link.part, rounds]:
            self._unpaired[link.part, rounds].remove(link)
            self._note("discard", *link.ends)
            self._free(*link.ends)

    def _discard(self, link: Link, end: int) -> None:
        if link.ends[end].freed is None:
            self._note("discard", link.ends[end])
            self._withdraw(link, end)
            self._send_notice(link, 1 - end)

    def _withdraw(self, link: Link, end: int) -> None:
        offered = self._offered[link.ends[end].node, end]
        if link in offered:
            offered.remove(link)
        self._free(link.ends[end])

    def _cross(self, link: Link, after: int, happen: partial[None]) -> None:
        """Send a signal from one end of a link to the other, after a gate of that duration."""
        delay = self.clock.delay(*(qubit.node for qubit in link.ends))
        self._schedule(self.now + after + delay, NOTICES if delay else UNDELAYED_NOTICES, happen)

    def _send_notice(self, link: Link, end: int, after: int = 0) -> None:
        """Tell this end of a link, from the other, that the link is lost."""
        self._signal(link.ends[1 - end].node, link.ends[end].node, after=after)
        self._cross(link, after, partial(self._take_notice, link, end))

    def _take_notice(self, link: Link, end: int) -> None:
        if link.ends[end].freed is None:
            self._withdraw(link, end)
        elif beyond := link.joined[end]:
            self._send_notice(beyond, end)

    def _send_news(self, link: Link, end: int, news: News, after: int = 0) -> None:
        self._cross(link, after, partial(self._take_news, link, end, news))

    def _take_news(self, link: Link, end: int, news: News) -> None:
        if link in self._offered[link.ends[end].node, end]:
            link.news[end].update(news)
            is_delayed = self.clock.delay(*(qubit.node for qubit in link.ends))
            self._learn(link, end, CUTOFFS if is_delayed else LATE_CUTOFFS)
        elif beyond := link.joined[end]:
            self._send_news(beyond, end, news)

    def _known_link(self, link: Link, end: int) -> KnownLink:
        """What the repeater at this end knows, from the link itself and the news that it has."""
        own, far = link.ends[end], link.ends[1 - end]
        node, since, stored = far.node, far.since, link.stored + self.now - own.since
        # News can overtake that of a slower swap, and then counts only once the gap is closed.
        while extension := link.news[end].get(node):
            node, since, stored = extension.node, extension.since, stored + extension.stored
        if self.equipment.stores(node):
            return KnownLink(abs(node - own.node), stored + self.now - since, ageing=2)
        return KnownLink(abs(node - own.node), stored, ageing=1)

    def _learn(self, link: Link, end: int, phase: int) -> None:
        """An offered qubit's known link is new or has changed. `phase` is when it may time out."""
        if (left := self._ticks_left(link, end)) is not None:
            check = partial(self._check_age, link, end)
            self._schedule(self.now + left, CUTOFFS if left else phase, check)

    def _ticks_left(self, link: Link, end: int) -> int | None:
        """Until the age cutoff of the qubit at this end, if it has one."""
        age_cutoff = self._tree.limits[link.ends[end].node][end].age_cutoff
        if age_cutoff is None:
            return None
        known = self._known_link(link, end)
        return known.ticks_until(age_cutoff * known.length)

    def _check_age(self, link: Link, end: int) -> None:
        if self._ticks_left(link, end) == 0:  # News may have changed it since.
            self._discard(link, end)


def _take_latest(links: list[Link]) -> Link:
    links.sort(key=lambda link: link.rank)
    return links.pop()


def _joined_with(link: Link) -> list[Link]:
    """The links that successful swaps have joined to this one, from left to right."""
    while before := link.joined[LEFT]:
        link = before
    links = [link]
    while after := links[-1].joined[RIGHT]:
        links.append(after)
    return links


def distilled(
    first: np.ndarray, second: np.ndarray, scheme: str, gates: float, readout: float
) -> tuple[float, np.ndarray]:
    """The chance that two links' results agree, and the first link's correlations if they do.

    `gates` and `readout` are the two `Equipment.distill_factors`.
    """
    if scheme == "bbpssw":  # On Werner states it differs from DEJMPS only by its last twirl.
        werner = np.full(3, first.mean()), np.full(3, second.mean())
        chance, kept = distilled(*werner, "dejmps", gates, readout)
        return chance, np.full(3, kept.mean())
    (x1, y1, z1), (x2, y2, z2) = first, second
    # For true results that agree and that differ: their chance, and that times the correlations.
    agree = np.array([1 + y1 * y2, x1 * x2 + z1 * z2, z1 * x2 + x1 * z2, y1 + y2]) / 2
    differ = np.array([1 - y1 * y2, x1 * x2 - z1 * z2, z1 * x2 - x1 * z2, y1 - y2]) / 2
    misread = (1 - readout) / 2
    passed = gates * ((1 - misread) * agree + misread * differ)
    chance = passed[0] + (1 - gates) / 2  # A failed gate leaves random results and no correlation.
    return chance, passed[1:] / chance if chance else passed[1:]
