"""A protocol as arrays that a search can change, and the cutoffs that are worth trying.

A tree is given by the *level* of each repeater, which is that of the group in which it swaps. Any
list of levels is a tree: cut the chain where the level is least, and each part likewise. So a
local change to a tree is a change to one number.
"""

import math
import statistics
from typing import Any, NamedTuple

import numpy as np

from qrepeater.rl.model.tree import Tree
from qrepeater.rl.network.equipment import LEFT, RIGHT, Decay, Equipment
from qrepeater.rl.network.protocol import Protocol

_MOST_RUNGS = 7
_MANY_PERIODS = 100  # Beyond, the slot that is lost to a cutoff between two slots hardly counts.


class Rules(NamedTuple):
    """Infinity is no cutoff. `own` and `ages` have a row for each repeater, with its two sides."""

    levels: np.ndarray
    rounds: tuple[int, ...]
    cutoffs: np.ndarray  # for each level
    own: np.ndarray  # NaN where the level's cutoff holds
    ages: np.ndarray
    distillation: str

    @classmethod
    def of(cls, protocol: Protocol, segments: int) -> "Rules":
        given = protocol.to_dict()
        return cls(
            np.array(levels_of(protocol.segments or segments), int),
            protocol.distill,
            np.nan_to_num(np.array(protocol.cutoffs, float), nan=math.inf),
            _by_side(given["node_cutoffs"], segments - 1, math.nan),
            _by_side(given.get("age_cutoffs"), segments - 1, math.inf),
            protocol.distillation,
        )

    @property
    def held(self) -> np.ndarray:
        """The cutoff that holds on each side of each repeater."""
        return np.where(np.isnan(self.own), self.cutoffs[self.levels, None], self.own)

    @property
    def finest(self) -> tuple[str, np.ndarray]:
        """The field to tune side by side, and its values: the age cutoffs, if there are any."""
        return ("ages", self.ages) if np.isfinite(self.ages).any() else ("own", self.held)

    def with_sides(self, kind: str, times: np.ndarray) -> "Rules":
        """With other values for "ages" or for "own"."""
        return self._replace(ages=times) if kind == "ages" else self._replace(own=times)

    def with_levels(self, levels: np.ndarray) -> "Rules":
        """On another tree. New levels get the lowest one's cutoff, and no distillation."""
        levels = np.array(levels_of(_tree_of(levels)), int)
        depth = levels.max(initial=0) + 1
        rounds = (*(self.rounds[:-1] + (0,) * depth)[:depth], self.rounds[-1])
        cutoffs = self.cutoffs.take(range(depth), mode="clip")
        return self._replace(levels=levels, rounds=rounds, cutoffs=cutoffs)


class TimeScales:
    """What sets a network's cutoffs.

    Attributes:
        waits: For a link of each segment.
        lifetimes: Of the memory on each side of each repeater, or of the end node that it faces.
        long: Ten mean waits for a lane of the slowest segment, a round trip, and the gates.
        ladder: Cutoffs from well below the shortest wait or lifetime to beyond `long`.
    """

    def __init__(self, equipment: Equipment, digits: int = 2) -> None:
        segments, self._digits = equipment.segments, digits
        self.period = min(segment.period for segment in segments)
        waits = np.array([segment.period / segment.p_link for segment in segments])
        self.waits = waits / [segment.lanes for segment in segments]
        self.lifetimes = _lifetimes(equipment)
        long = 10 * waits.max() + 2 * sum(segment.delay for segment in segments)
        long += 2 * (sum(node.swap_time for node in equipment.nodes) + equipment.distill_time)
        self.long = round(float(f"{long / self.period:.3g}")) * self.period
        self._longest = self.long * max(len(segments), 2)
        short = max(min(self.waits.min() / 3, self.lifetimes.min(initial=long) / 100), self.period)
        rungs = min(int(math.log(2 * long / short, 3)) + 2, _MOST_RUNGS)
        self.ladder = np.geomspace(short, 2 * self.long, rungs)

    def rounded(self, cutoff: float) -> float | None:
        """To a few digits. A short one is whole periods, to free its memory as a slot starts."""
        if cutoff > self._longest:
            return None
        if cutoff > _MANY_PERIODS * self.period:
            return float(f"{cutoff:.{self._digits}g}")
        return round(cutoff / self.period) * self.period

    def protocol(self, rules: Rules) -> Protocol:
        """With rounded cutoffs, in its shortest spelling."""
        cutoffs, levels = list(map(self.rounded, rules.cutoffs.tolist())), rules.levels.tolist()
        held, ages = (
            [tuple(map(self.rounded, sides)) for sides in times.tolist()]
            for times in (rules.held, rules.ages)
        )
        if not any(rules.rounds):  # Then a level's cutoff is only the default of its repeaters.
            for level in set(levels):
                even = [a for k, (a, b) in enumerate(held) if levels[k] == level and a == b]
                cutoffs[level] = statistics.mode(even or [None])
        tree, each_age = _tree_of(rules.levels), {age for sides in ages for age in sides}
        return Protocol(
            segments=tree if len(cutoffs) > 1 else None,  # type: ignore[arg-type]
            cutoffs=cutoffs,
            distill=rules.rounds,
            distillation=rules.distillation,
            node_cutoffs=_by_node(held, [cutoffs[level] for level in levels]),
            age_cutoffs=each_age.pop()
            if len(each_age) == 1
            else _by_node(ages, [None] * len(ages)),
        )


def levels_of(tree: Tree, level: int = 0) -> list[int]:
    """Each repeater's, from left to right."""
    if isinstance(tree, int):
        return [level] * (tree - 1)
    if len(tree) == 1:
        return levels_of(tree[0], level)
    return [each for part in tree for each in (level, *levels_of(part, level + 1))][1:]


def _tree_of(levels: np.ndarray) -> Tree:
    if not len(levels):
        return 1
    cuts = [-1, *np.flatnonzero(levels == levels.min()).tolist(), len(levels)]
    return tuple(_tree_of(levels[a + 1 : b]) for a, b in zip(cuts, cuts[1:], strict=False))


def _by_side(given: Any, repeaters: int, default: float) -> np.ndarray:
    """From an argument of `Protocol`, in which the first repeater is node 2."""
    times = np.full((repeaters, 2), default)
    if isinstance(given, dict):
        for node, own in given.items():
            times[node - 2] = np.nan_to_num(np.array(own, float), nan=math.inf)
    elif given is not None:
        times[:] = given
    return times


def _by_node(times: list[tuple[Any, ...]], usual: list[float | None]) -> dict[int, Any]:
    return {
        k + 2: left if left == right else (left, right)
        for k, (left, right) in enumerate(times)
        if not left == right == usual[k]
    }


def _lifetimes(equipment: Equipment) -> np.ndarray:
    def rate(decay: Decay) -> float:
        return max(decay.linear) + math.sqrt(max(decay.gaussian))

    # In the order of the qubits along the chain, so that the first and last are the end nodes'.
    rates = np.array([rate(s.decay[end]) for s in equipment.segments for end in (LEFT, RIGHT)])
    if not equipment.ends_measure:
        rates[[1, -2]] = np.maximum(rates[[1, -2]], rates[[0, -1]])
    losses = np.array([node.loss_rate for node in equipment.nodes[1:-1]])
    return 1 / np.clip(rates[1:-1].reshape(-1, 2) + losses[:, None], 1e-100, 1e100)
