"""The protocols that a search starts from, and the neighbours of each.

It starts from every tree of a short chain, or the even trees of a long one, with cutoffs on a
geometric ladder. A neighbour has some cutoffs moved by a factor, or one round of distillation more
or fewer.
"""

import itertools
from collections.abc import Iterator

import numpy as np

from qrepeater.rl.model.tree import Tree, all_trees, depth, even_tree
from qrepeater.rl.network.equipment import Equipment
from qrepeater.rl.network.protocol import Protocol

_ALL_TREES_UP_TO = 4  # segments, which have 11 trees; five have 45
_MOST_RUNGS = 7


def swap_asap(equipment: Equipment) -> Protocol:
    """With no cutoff, or with a long one where it would deadlock without."""
    can_deadlock = equipment.most_lanes > 1 and len(equipment.segments) > 2
    return Protocol(cutoffs=Cutoffs(equipment).long if can_deadlock else None)


class Cutoffs:
    """The cutoffs worth trying on a network: whole numbers of its shortest period.

    Attributes:
        long: Ten mean waits for a link of the slowest segment, and a signal's round trip.
        ladder: From one period to beyond `long`, each about `rung` times the one before.
    """

    def __init__(self, equipment: Equipment) -> None:
        segments = equipment.segments
        self._unit = min(segment.period for segment in segments)
        wait = max(segment.period / segment.p_link for segment in segments)
        self.long = self._whole(10 * wait + 2 * sum(segment.delay for segment in segments))
        reach = 2 * self.long / self._unit
        rungs = min(int(np.log(reach) / np.log(3)) + 1, _MOST_RUNGS)
        self.rung = float(reach ** (1 / (rungs - 1)))
        self.ladder = [self._whole(self._unit * self.rung**k) for k in range(rungs)]

    def _whole(self, time: float) -> float:
        return round(float(f"{time / self._unit:.3g}")) * self._unit

    def moved(self, cutoff: float | None, factor: float) -> float | None:
        """The cutoff times a factor, and at least one period away. Above the ladder lies None."""
        if factor == 1:
            return cutoff
        if cutoff is None:
            return None if factor > 1 else self.ladder[-1]
        if factor < 1:
            return self._whole(max(min(cutoff * factor, cutoff - self._unit), 0))
        longer = self._whole(max(cutoff * factor, cutoff + self._unit))
        return None if cutoff >= self.ladder[-1] else longer


def first_candidates(equipment: Equipment, cutoffs: Cutoffs, distills: bool) -> Iterator[Protocol]:
    """Each tree, with a few ways to distil and one cutoff for all levels. Some cannot run."""
    for tree in _trees(len(equipment.segments)):
        levels = depth(tree)
        for rounds in _first_rounds(levels, equipment.most_lanes - 1 if distills else 0):
            for cutoff in [None, *cutoffs.ladder]:
                segments = None if isinstance(tree, int) else tree
                yield Protocol(segments=segments, cutoffs=cutoff, distill=rounds)


def with_other_cutoffs(protocol: Protocol, cutoffs: Cutoffs, step: float) -> Iterator[Protocol]:
    """One level's cutoff moved, all of them together, or two adjacent ones against each other."""
    single = np.eye(len(protocol.cutoffs))
    for powers in [*single, single.sum(axis=0), *(single[1:] - single[:-1])]:
        for sign in (1, -1):
            moved = map(cutoffs.moved, protocol.cutoffs, (step ** (sign * powers)).tolist())
            yield protocol.replace(cutoffs=list(moved))


def with_other_rounds(protocol: Protocol) -> Iterator[Protocol]:
    """One more round of distillation at some level, or one fewer."""
    for level, change in itertools.product(range(len(protocol.distill)), (1, -1)):
        rounds = list(protocol.distill)
        rounds[level] += change
        if rounds[level] >= 0:
            yield protocol.replace(distill=rounds)


def _first_rounds(levels: int, most: int) -> list[tuple[int, ...]]:
    none = (0,) * levels
    ways = [(*none, 0), (*none, 1), (*none, 2), (1, *none), (2, *none), (1,) * (levels + 1)]
    return [rounds for rounds in ways if sum(rounds) <= most]


def _trees(segments: int) -> list[Tree]:
    """Flat first. Beyond a few segments, only trees whose parts are as even as can be."""
    if segments <= _ALL_TREES_UP_TO:
        return list(all_trees(segments))
    trees: list[Tree] = [segments]
    for branches, levels in itertools.product((2, 3, 4), (2, 3, segments)):
        trees.append(even_tree(segments, branches, levels))
    pairs = even_tree(segments, (segments + 1) // 2, 2)
    return list(dict.fromkeys([*trees, pairs]))
