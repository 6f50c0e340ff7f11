"""A local protocol's rules in plain Python. `kernels.network.protocol` is their compiled twin."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import partial
from itertools import accumulate

import numpy as np

from .equipment import LEFT, RIGHT
from .plain import ARRIVALS, CUTOFFS, NOTICES, UNDELAYED_NOTICES, PlainRun, Qubit, RandomStreams
from .tree import ProtocolTree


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
                    self._time_out(
                        self._tree.cutoffs[qubit.node], partial(self._discard, link, end)
                    )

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
        chance, correlations = distilled(first, second, self._tree.protocol.distillation)
        succeeded = self._streams.uniform(self._first_streams[kept.part] + kept.rounds) <= chance
        self._note("distill", *kept.ends, *other.ends, succeeded=succeeded)
        self._free(*other.ends)
        left, right = kept.ends
        left.since = right.since = self.now
        known = max(self._signal(left.node, right.node), self._signal(right.node, left.node))
        if succeeded:
            kept.correlations = correlations * self.equipment.distill_error
            kept.rounds += 1
            self._expect(known, kept, partial(self._arrive, kept))
        else:
            self._expect(known, kept, partial(self._free, left, right))

    def _swap(self, before: Link, after: Link) -> None:
        factor = self._try_swap(before.ends[RIGHT], after.ends[LEFT])
        if factor is None:
            self._send_notice(before, LEFT)
            self._send_notice(after, RIGHT)
            return
        number = self._parts[before.part].group
        assert number is not None
        group = self._parts[number]
        before.joined[RIGHT], after.joined[LEFT] = after, before
        before.correlations = before.correlations * factor
        before.heard = self._signal(after.ends[LEFT].node, group.left, group.right)
        links = _joined_with(before)
        left, right = links[0].ends[LEFT], links[-1].ends[RIGHT]
        if (left.node, right.node) == (group.left, group.right):
            whole = Link(number, (left, right), np.prod([x.correlations for x in links], axis=0))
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

    def _send_notice(self, link: Link, end: int) -> None:
        """Tell this end of a link, from the other, that the link is lost."""
        time = self._signal(link.ends[1 - end].node, link.ends[end].node)
        phase = NOTICES if time > self.now else UNDELAYED_NOTICES
        self._schedule(time, phase, partial(self._take_notice, link, end))

    def _take_notice(self, link: Link, end: int) -> None:
        if link.ends[end].freed is None:
            self._withdraw(link, end)
        elif beyond := link.joined[end]:
            self._send_notice(beyond, end)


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


def distilled(first: np.ndarray, second: np.ndarray, scheme: str) -> tuple[float, np.ndarray]:
    """The chance that two links' results agree, and the kept link's correlations if they do."""
    if scheme == "bbpssw":  # On Werner states it differs from DEJMPS only by its last twirl.
        chance, kept = distilled(np.full(3, first.mean()), np.full(3, second.mean()), "dejmps")
        return chance, np.full(3, kept.mean())
    (x1, y1, z1), (x2, y2, z2) = first, second
    chance = (1 + y1 * y2) / 2
    agreeing = np.array([x1 * x2 + z1 * z2, x1 * z2 + z1 * x2, y1 + y2]) / 2
    return chance, agreeing / chance if chance else agreeing
