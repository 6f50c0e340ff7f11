"""A protocol laid over a network: its parts, each repeater's cutoff, and whether it can run."""

from typing import NamedTuple

from qrepeater.rl.model.tree import Tree, simplified, span

from .clock import Clock
from .equipment import Equipment
from .protocol import Protocol, require_fit


class Part(NamedTuple):
    """A segment or a group, from node `left` to node `right`."""

    left: int
    right: int
    group: int | None  # the number of the group that it is a part of
    rounds: int
    patience: int | None  # how many ticks its links wait for a partner to distil with


class ProtocolTree:
    """Raises ValueError if the protocol cannot run on the network.

    Attributes:
        parts: Each group before its own parts, so the whole chain is number 0.
        segment_parts: The number of each segment's part.
        cutoffs: For each node, how many ticks it holds an offered qubit, or None.
    """

    def __init__(self, equipment: Equipment, protocol: Protocol) -> None:
        require_fit(protocol, len(equipment.segments))
        tree = simplified(protocol.segments or len(equipment.segments))
        if equipment.ends_measure and any(protocol.distill):
            raise ValueError(
                "distillation needs ends='hold', since ends that measure keep no qubit to distil, "
                f"got distill={list(protocol.distill)} with ends='measure'"
            )
        self.equipment, self.protocol = equipment, protocol
        self._own_cutoffs = {node - 1: time for node, time in protocol.node_cutoffs}
        self.clock = Clock(equipment, [*protocol.cutoffs, *self._own_cutoffs.values()])
        self._level_cutoffs = [self.clock.ticks(time) for time in protocol.cutoffs]
        self.parts: list[Part] = []
        self.segment_parts: list[int] = []
        self.cutoffs: list[int | None] = [None] * len(equipment.nodes)
        self._add(tree, left=0, level=0, group=None, rounds_above=0)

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
            self.cutoffs[node] = self._level_cutoffs[level]
            if node in self._own_cutoffs:
                self.cutoffs[node] = self.clock.ticks(self._own_cutoffs[node])
        self._refuse_deadlock(ends, level)
        return right

    def _require_lanes(self, segment: int, rounds: int) -> None:
        lanes = self.equipment.segments[segment].lanes
        if lanes <= rounds:
            raise ValueError(
                f"lanes must be at least {rounds + 1} on segment {segment + 1}, one more than the "
                f"rounds of distillation at and above it, got {lanes}"
            )

    def _refuse_deadlock(self, ends: list[int], level: int) -> None:
        lanes = max(segment.lanes for segment in self.equipment.segments[ends[0] : ends[-1]])
        usual = self.protocol.cutoffs[level]
        untimed = [node for node in ends[1:-1] if self._own_cutoffs.get(node, usual) is None]
        if lanes > 1 and len(ends) > 3 and untimed:
            raise ValueError(
                f"the protocol can deadlock: with {lanes} lanes, half-built links of the "
                f"{len(ends) - 1} parts from node {ends[0] + 1} to node {ends[-1] + 1} can hold "
                f"each other's memories for ever, and node {untimed[0] + 1} has no cutoff. "
                "Give that level a cutoff (cutoffs), or use groups of two parts (segments)"
            )
