"""A protocol laid over a network: its parts, each repeater's cutoff, and whether it can run."""

from typing import NamedTuple

from qrepeater.rl.model.tree import Tree, simplified, span

from .clock import Clock
from .equipment import LEFT, RIGHT, Equipment
from .protocol import Protocol, all_cutoffs, require_fit, sides


class Part(NamedTuple):
    """A segment or a group, from node `left` to node `right`."""

    left: int
    right: int
    group: int | None  # the number of the group that it is a part of
    rounds: int
    patience: int | None  # how many ticks its links wait for a partner to distil with


class Limits(NamedTuple):
    """When a qubit that waits is discarded, in ticks. None is never."""

    cutoff: int | None = None
    age_cutoff: int | None = None


class ProtocolTree:
    """Raises ValueError if the protocol cannot run on the network.

    A local policy runs on swap-asap's tree, and gives the `age_edges` that the clock must tell.

    Attributes:
        parts: Each group before its own parts, so the whole chain is number 0.
        segment_parts: The number of each segment's part.
        limits: For each node, those of an offered qubit that is the LEFT or RIGHT end of its link.
        sends_news: Whether repeaters need to hear of each other's swaps.
        slow_gates: If a gate outlasts a cutoff, which can prevent every delivery, a sentence that
            names the two.
    """

    def __init__(
        self, equipment: Equipment, protocol: Protocol, age_edges: list[float] | None = None
    ) -> None:
        require_fit(protocol, len(equipment.segments))
        tree = simplified(protocol.segments or len(equipment.segments))
        if equipment.ends_measure and any(protocol.distill):
            raise ValueError(
                "distillation needs ends='hold', since ends that measure keep no qubit to distil, "
                f"got distill={list(protocol.distill)} with ends='measure'"
            )
        self.equipment, self.protocol = equipment, protocol
        self._own_cutoffs, ages = dict(protocol.node_cutoffs), protocol.age_cutoffs
        repeaters = range(2, len(equipment.nodes))
        self._age_cutoffs = (
            dict(ages) if isinstance(ages, tuple) else dict.fromkeys(repeaters, ages)
        )
        self.sends_news = ages is not None or age_edges is not None
        self.slow_gates = _slow_gates(equipment, protocol)
        times = all_cutoffs(protocol) + (age_edges or [])
        self.clock = Clock(equipment, times, halves=self.sends_news)
        self._level_cutoffs = [self.clock.ticks(time) for time in protocol.cutoffs]
        self.parts: list[Part] = []
        self.segment_parts: list[int] = []
        self.limits = [[Limits(), Limits()] for _ in equipment.nodes]
        self._add(tree, left=0, level=0, group=None, rounds_above=0)
        for part in self.parts:
            self._require_patience(part)

    def _add(self, tree: Tree, left: int, level: int, group: int | None, rounds_above: int) -> int:
        """Add a part and all that lies below it. Returns its right end."""
        number, right, distill = len(self.parts), left + span(tree), self.protocol.distill
        rounds = distill[-1] if tree == 1 else distill[level]
        if tree == 1 and group is None:
            rounds += distill[0]  # A lone segment is the top level too.
        self.parts.append(Part(left, right, group, rounds, self._level_cutoffs[max(level - 1, 0)]))
        if tree == 1:
            self._require_lanes(left, rounds_above + rounds)
            self.segment_parts.append(number)
            return right
        ends = [left]
        for inner in (1,) * tree if isinstance(tree, int) else tree:
            ends.append(self._add(inner, ends[-1], level + 1, number, rounds_above + rounds))
        for node in ends[1:-1]:
            for end in (LEFT, RIGHT):
                self.limits[node][end] = Limits(
                    *map(self.clock.ticks, self._times(node, end, level))
                )
        self._refuse_deadlock(ends, level)
        return right

    def _times(self, node: int, end: int, level: int) -> tuple[float | None, float | None]:
        """A qubit's cutoff and age cutoff. The LEFT end of a link is on its node's right side."""
        cutoff = self._own_cutoffs.get(node + 1, self.protocol.cutoffs[level])
        return sides(cutoff)[1 - end], sides(self._age_cutoffs.get(node + 1))[1 - end]

    def _require_lanes(self, segment: int, rounds: int) -> None:
        lanes = self.equipment.segments[segment].lanes
        if lanes <= rounds:
            raise ValueError(
                f"lanes must be at least {rounds + 1} on segment {segment + 1}, one more than the "
                f"rounds of distillation at and above it, got {lanes}"
            )

    def _refuse_deadlock(self, ends: list[int], level: int) -> None:
        lanes = max(segment.lanes for segment in self.equipment.segments[ends[0] : ends[-1]])
        # The group's first and last part wait for the others, but can keep nothing from them.
        inner = [(node, end) for node in ends[1:-1] for end in (RIGHT, LEFT)][1:-1]
        untimed = [node for node, end in inner if self._times(node, end, level) == (None, None)]
        if lanes > 1 and untimed:
            raise ValueError(
                f"the protocol can deadlock: with {lanes} lanes, half-built links of the "
                f"{len(ends) - 1} parts from node {ends[0] + 1} to node {ends[-1] + 1} can hold "
                f"each other's memories for ever, and node {untimed[0] + 1} has no cutoff. "
                "Give that level a cutoff (cutoffs), or use groups of two parts (segments)"
            )

    def _require_patience(self, part: Part) -> None:
        """Refuse a cutoff that drops every link before its partner for some round can be ready.

        When the last of the 2^rounds links that go into one is emitted, what is made of the others
        waits in one batch for each round. A batch takes one memory if it is finished, and two or
        more if not. So with fewer than 2 * rounds lanes, a finished link that has survived at
        least 2 * rounds − lanes rounds waits while the last link is made and catches up with it.
        """
        clock, delay = self.clock, self.clock.delay(part.left, part.right)
        for segment, neighbour in ((part.left, part.left + 1), (part.right - 1, part.right - 1)):
            lanes = self.equipment.segments[segment].lanes
            behind = 2 * part.rounds - lanes
            swap = clock.swap_times[neighbour] if part.right - part.left > 1 else 0
            wait = clock.periods[segment] + swap + behind * (clock.distill_time + delay) - delay
            if behind > 0 and part.patience is not None and part.patience < wait:
                swaps = f", a swap_time of {swap * clock.tick:g}" if swap else ""
                raise ValueError(
                    f"the protocol can never deliver: with {lanes} lanes{swaps} and a distill_time "
                    f"of {self.equipment.distill_time:g}, a link from node {part.left + 1} to node "
                    f"{part.right + 1} waits at least {wait * clock.tick:g} for a partner to "
                    f"distil with, and its cutoff is {part.patience * clock.tick:g}. Lengthen "
                    "that cutoff (cutoffs), add lanes, or distil fewer rounds"
                )


def _slow_gates(equipment: Equipment, protocol: Protocol) -> str | None:
    durations = equipment.durations
    name = max(durations, key=durations.__getitem__) if any(protocol.distill) else "swap_time"
    cutoff = min(all_cutoffs(protocol), default=None)
    if cutoff is None or durations[name] <= cutoff:
        return None
    return (
        f"The {name} of {durations[name]:g} outlasts the cutoff of {cutoff:g}, so links may always "
        "be dropped before their partners are ready; lengthen that cutoff"
    )
