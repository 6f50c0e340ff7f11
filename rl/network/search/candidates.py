"""The protocols that a search starts from, and the neighbours of each."""

import itertools
import math
from collections.abc import Iterator

import numpy as np

from qrepeater.rl.model.tree import all_trees, even_tree
from qrepeater.rl.network.equipment import Equipment
from qrepeater.rl.network.protocol import MAX_ROUNDS, Protocol

from .rules import Rules, TimeScales, levels_of

_ALL_TREES_UP_TO = 4  # segments, which have 11 trees; five have 45
_DEEPEST = 10  # level of a first tree
_NODES_MOVED = 8  # or sides, in each stage
_FIRST_ROUNDS = (1, 2, 3, 4, 6, 9)
_UNEVEN = 1.5  # the least ratio of two repeaters' cutoffs that is worth a start of its own


def swap_asap(equipment: Equipment) -> Protocol:
    """With no cutoff, or with a long one where it would deadlock without."""
    can_deadlock = equipment.most_lanes > 1 and len(equipment.segments) > 2
    return Protocol(cutoffs=TimeScales(equipment).long if can_deadlock else None)


def first_rules(scales: TimeScales, most_rounds: int, flat: bool) -> Iterator[Rules]:
    """One group and a tree of pairs, with each cutoff of the ladder. Some cannot run."""
    plain = Rules.of(Protocol(), len(scales.waits))
    trees = [plain] if flat else [plain, plain.with_levels(_paired(scales.waits))]
    # A link is worth keeping for longer in a good memory, and if it is slow to replace.
    shape = scales.lifetimes * np.sqrt(np.column_stack([scales.waits[:-1], scales.waits[1:]]))
    shape /= shape.min(initial=math.inf)
    for cutoff, rules in itertools.product([math.inf, *scales.ladder[::-1]], trees):
        timed = rules._replace(cutoffs=np.full_like(rules.cutoffs, cutoff))
        yield timed
        yield rules._replace(ages=np.full_like(rules.ages, cutoff))
        if shape.max(initial=1) > _UNEVEN:
            yield rules._replace(own=cutoff * shape)
            yield rules._replace(ages=cutoff * shape)
        none = (0,) * len(rules.cutoffs)
        ways = [way for count in _FIRST_ROUNDS for way in ((*none, count), (count, *none))]
        for rounds in [*ways, (1,) * len(rules.rounds)]:
            if sum(rounds) <= most_rounds:
                yield timed._replace(rounds=rounds)


def first_trees(scales: TimeScales) -> Iterator[np.ndarray]:
    """All trees of a short chain. Else even ones, and those that its waits and memories suggest."""
    segments = len(scales.waits)
    if segments <= _ALL_TREES_UP_TO:
        yield from (np.array(levels_of(tree), int) for tree in all_trees(segments))
        return
    for branches, depth in [
        *itertools.product((2, 3, 4), (2, 3, segments)),
        (-(-segments // 2), 2),
    ]:
        yield np.array(levels_of(even_tree(segments, branches, depth)))
    for outer in (2, 3):  # End nodes never discard, so it can pay to join their links apart.
        yield np.array(levels_of((outer, *[1] * (segments - 2 * outer), outer)))[: segments - 1]
    for levels in (_paired(scales.waits), _paired(scales.waits, scales.lifetimes.min(axis=1))):
        for level in range(levels.max() + 1):
            yield np.minimum(levels, level)  # flat below that level
            yield np.maximum(levels, level)  # flat above it


def _paired(waits: np.ndarray, lifetimes: np.ndarray | float = 1.0) -> np.ndarray:
    """The levels that come of joining the two quickest neighbours, again and again.

    So slow segments are joined last, and no other link waits for them alone. A repeater with a
    short lifetime swaps early, when it has less to wait for.
    """
    levels, parts = np.zeros(len(waits) - 1, int), waits.copy()
    weights, bounds = np.broadcast_to(lifetimes, levels.shape), np.arange(len(waits) + 1)
    while len(parts) > 1:
        k = int(np.argmin((parts[:-1] + parts[1:]) * weights[bounds[1:-1] - 1]))
        levels[bounds[k] : bounds[k + 2] - 1] += 1
        parts[k] += parts[k + 1]
        parts, bounds = np.delete(parts, k + 1), np.delete(bounds, k + 1)
    return np.minimum(levels - 1, _DEEPEST)


def with_other_trees(rules: Rules, rng: np.random.Generator) -> Iterator[Rules]:
    """Two levels merged, or some repeater's swap moved before, to or after the next level's."""
    levels = rules.levels
    for level in range(1, len(rules.cutoffs)):
        yield rules.with_levels(levels - (levels >= level))
    if len(rules.cutoffs) > _DEEPEST + 1:
        return
    for node in rng.permutation(len(levels))[:_NODES_MOVED]:
        for change in (-1.5, -1, -0.5, 0.5, 1):
            yield rules.with_levels(levels + change * (np.arange(len(levels)) == node))


def with_other_rounds(rules: Rules) -> Iterator[Rules]:
    """A round of distillation more or fewer at some level, or moved to the next level."""
    single = np.eye(len(rules.rounds), dtype=int)
    for change, sign in itertools.product([*single, *(single[1:] - single[:-1])], (1, -1)):
        rounds = rules.rounds + sign * change
        if rounds.min() >= 0 and rounds.max() <= MAX_ROUNDS:
            yield rules._replace(rounds=tuple(rounds.tolist()))


def with_other_cutoffs(
    rules: Rules, scales: TimeScales, step: float, rng: np.random.Generator
) -> Iterator[Rules]:
    """Cutoffs, or age cutoffs, moved by a factor: at one level, at all, or more towards the top.

    Where there is none, one from the ladder's range is tried.
    """
    depth = len(rules.cutoffs)
    patterns = [np.ones(depth), *np.eye(depth), np.linspace(1, -1, depth)]
    for powers, factor in itertools.product(
        patterns[: 1 if depth == 1 else None], (step, 1 / step)
    ):
        factors, new = factor**powers, math.exp(rng.uniform(*np.log(scales.ladder[[0, -1]])))
        by_node = factors[rules.levels, None]
        cutoffs = _moved(rules.cutoffs, factors, scales.period, new)
        yield rules._replace(cutoffs=cutoffs, own=_moved(rules.own, by_node, scales.period))
        yield rules._replace(ages=_moved(rules.ages, by_node, scales.period, new))


def with_one_side_moved(
    rules: Rules, scales: TimeScales, step: float, rng: np.random.Generator
) -> Iterator[Rules]:
    """Some repeater's cutoff on one side made longer or shorter, or removed."""
    kind, times = rules.finest
    for side in rng.permutation(times.size)[:_NODES_MOVED]:
        is_moved = np.arange(times.size).reshape(times.shape) == side
        for factor in (step, 1 / step):
            moved = _moved(times, factor**is_moved, scales.period, new=np.median(scales.ladder))
            yield rules.with_sides(kind, moved)
        yield rules.with_sides(kind, np.where(is_moved, math.inf, times))


def _moved(
    times: np.ndarray, factors: np.ndarray, least: float, new: float = math.inf
) -> np.ndarray:
    """By at least `least`. If all that are to shrink are infinite, they become `new`."""
    finite = np.minimum(times, 1e300)
    moved = finite + np.sign(factors - 1) * np.maximum(abs(factors - 1) * finite, least)
    shrinks = np.broadcast_to(factors < 1, times.shape)
    return np.where(shrinks & np.isinf(times[shrinks]).all(), new, np.maximum(moved, 0))


def with_fewer_cutoffs(rules: Rules, scales: TimeScales) -> Iterator[Rules]:
    """One cutoff for each repeater, for each level or for all; or without some of them."""
    for name, times in (("own", rules.held), ("ages", rules.ages)):
        if not times.size:
            return
        logs = np.log(np.maximum(times, scales.period / 4))
        by_level = np.array([logs[rules.levels == level].mean() for level in rules.levels])
        for mean in (logs.mean(axis=1), by_level, np.full(len(logs), logs.mean())):
            yield rules.with_sides(name, np.exp(mean)[:, None].repeat(2, axis=1))
        for longest in (0, 3 * times.min(), scales.long / 2):
            yield rules.with_sides(name, np.where(times > longest, math.inf, times))


def complexity(rules: Rules) -> float:
    """How much a laboratory has to program: the levels, the rounds and the different cutoffs."""
    kinds = (rules.cutoffs, rules.own, rules.ages)
    cutoffs = [len(set(times[np.isfinite(times)].tolist())) for times in kinds]
    return len(rules.cutoffs) + sum(rules.rounds) + sum(cutoffs) + any(cutoffs[1:]) / 2
