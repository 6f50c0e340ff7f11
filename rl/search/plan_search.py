"""Searching the ways to cut a chain: a race of many trees, and then a local search.

The first race has evenly cut trees with cutoffs that shrink from level to level. Its winner then
defends its title against its neighbours, until it keeps it.
"""

import functools
import itertools
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from qrepeater._base import checks as check
from qrepeater._base import progress
from qrepeater.rl.exact.nested.evaluation import exact_waiting_time
from qrepeater.rl.model import limits
from qrepeater.rl.model.chain import Chain
from qrepeater.rl.model.plans import Plan
from qrepeater.rl.model.policies.names import LEVEL_POLICIES
from qrepeater.rl.model.policies.policy import Policy
from qrepeater.rl.model.tree import Tree, depth, leaves, with_leaves

from .nesting import AgeBins, Builder, require_use_of
from .racing import Score, race, waiting_time_score

MAX_NODES = 1025
_BRANCHINGS = list(itertools.product((2, 3, 4), (2, 3)))  # at the top, and below it
_CUTOFF_RATIOS = (1, 1 / 2, 1 / 3, 1 / 5)
_MOST_LEAF_STATES = {"optimal": 100_000, "q-learning": 3_000}
_REFINEMENTS = 3
_MOST_SHIFTS = 40
_EXACT_DIGITS = 9  # Beyond these, rounding would decide between plans that are equally good.

_Maker = str | Callable[[Chain], Policy]


class Recipe(NamedTuple):
    """The arguments of `nest`."""

    segments: list[Tree]
    lower: _Maker
    upper: _Maker
    cutoffs: list[int]


class Scoring(NamedTuple):
    """A plan's cost: `exact`, or None where it must be `sampled`."""

    exact: Callable[[Plan], float | None]
    sampled: Score


_BY_TIME = Scoring(lambda plan: exact_waiting_time(plan, limits.QUICK_STATES), waiting_time_score)


def search_plans(
    chain: Chain,
    *,
    lower: _Maker | None = None,
    upper: _Maker | None = None,
    max_segment: int = 5,
    seed: int = 1,
    age_bins: AgeBins = None,
    scoring: Scoring | None = None,
) -> Plan:
    """The search behind `qrepeater.best_plan`. Without `scoring`, only the waiting time counts."""
    nodes = check.instance("chain", chain, Chain).nodes
    if not 3 <= nodes <= MAX_NODES:
        raise ValueError(f"the search needs a chain of 3 to {MAX_NODES:,} nodes, got {nodes:,}")
    lowers = _makers("lower", lower, ["optimal", "dynamic"])
    uppers = _makers("upper", upper, ["dynamic", "fixed"])
    longest = check.whole("max_segment", max_segment, least=1, most=limits.MAX_TABULATED_NODES - 1)
    require_use_of(age_bins, lowers + uppers)
    search = _Search(chain, longest, seed, age_bins)

    def trees(top_cutoff: int) -> Iterator[Recipe]:
        for layout, name in itertools.product(_layouts(chain, longest), lowers):
            for cutoffs in _shrinking(top_cutoff, depth(layout)):
                yield Recipe(layout, name, uppers[0], cutoffs)

    best = search.winner(trees(chain.cutoff))
    if scoring:
        # Shorter cutoffs buy fidelity. The fastest tree shows how short, and then all trees race.
        search.scoring = scoring
        best = search.winner(_with_shorter_cutoffs(best))
        best = search.winner(itertools.chain([best], trees(best.cutoffs[0])), True)
    steps = [2, 8] if scoring else [2]  # The waiting time alone is flat near its best cutoffs.
    for _ in range(_REFINEMENTS):
        neighbours = _neighbours(best, chain.cutoff, lowers, uppers, steps)
        previous, best = best, search.winner(neighbours, True)
        if best == previous:
            break
    return search.builder.plan(*best)


def _shrinking(top_cutoff: int, levels: int) -> Iterator[list[int]]:
    return ([round(top_cutoff * ratio**k) for k in range(levels)] for ratio in _CUTOFF_RATIOS)


def _with_shorter_cutoffs(recipe: Recipe) -> Iterator[Recipe]:
    top = recipe.cutoffs[0]
    for halvings in range(top.bit_length() + 1):
        for cutoffs in _shrinking(top >> halvings, len(recipe.cutoffs)):
            yield recipe._replace(cutoffs=cutoffs)


def _makers(name: str, given: _Maker | None, usual: list[_Maker]) -> list[_Maker]:
    if callable(given):
        return [functools.cache(given)]  # Many candidates share their small chains.
    return [check.one_of(name, given, LEVEL_POLICIES)] if given else usual


class _Search:
    def __init__(self, chain: Chain, longest: int, seed: int, age_bins: AgeBins) -> None:
        self.builder = Builder(chain, seed, age_bins, _MOST_LEAF_STATES["optimal"])
        self._age_bins, self.scoring = age_bins, _BY_TIME
        self._chain, self._longest, self._seeds = chain, longest, itertools.count(seed * 100)

    def winner(self, recipes: Iterator[Recipe], first_defends: bool = False) -> Recipe:
        unique = {repr(recipe): recipe for recipe in map(self._affordable, recipes) if recipe}
        plans: list[Plan] = []
        exact: dict[int, float] = {}
        for recipe in unique.values():
            progress.report("Preparing plans", len(plans) / len(unique))
            with progress.listening(None):
                plans.append(self.builder.plan(*recipe))
                if cost := self.scoring.exact(plans[-1]):
                    exact[len(plans) - 1] = float(f"{cost:.{_EXACT_DIGITS}g}")
        entrants, known = [k for k in range(len(plans)) if k not in exact], {}
        if exact:  # Only the best of these needs to race. It inherits the title if one held it.
            best = min(exact, key=exact.__getitem__)
            place = 0 if 0 in exact else len(entrants)
            entrants.insert(place, best)
            known[place] = exact[best]
        racers, seed = [plans[k] for k in entrants], next(self._seeds)
        winner = race(racers, seed, self.scoring.sampled, first_defends=first_defends, exact=known)
        return list(unique.values())[entrants[winner]]

    def _affordable(self, recipe: Recipe) -> Recipe | None:
        """The recipe with cutoffs short enough to solve each of its chains quickly."""
        if max(leaves(recipe.segments)) > self._longest:
            return None
        cutoffs, parts = list(recipe.cutoffs), list[Tree]([recipe.segments])
        for level in range(len(cutoffs)):
            for part in parts:
                name, links = (
                    (recipe.lower, part) if isinstance(part, int) else (recipe.upper, len(part))
                )
                if isinstance(name, str) and name in _MOST_LEAF_STATES:
                    cutoffs[level] = self._longest_cutoff(links, cutoffs[level], name)
            parts = [inner for part in parts if isinstance(part, list) for inner in part]
        return recipe._replace(cutoffs=cutoffs)

    def _longest_cutoff(self, links: int, cutoff: int, name: str) -> int:
        small = self._chain.replace(nodes=links + 1, p_link=1, cutoff=cutoff)
        if name == "optimal" and self._age_bins is not None:
            bins = 1 if self._age_bins == "auto" else min(self._age_bins, cutoff)
            if limits.fits(small.replace(cutoff=bins), _MOST_LEAF_STATES[name]):
                return cutoff
        while small.cutoff and not limits.fits(small, _MOST_LEAF_STATES[name]):
            small = small.replace(cutoff=small.cutoff * 9 // 10)
        return small.cutoff


def _layouts(chain: Chain, longest: int) -> Iterator[list[Tree]]:
    """Trees that share out the links evenly, by their number or by their mean waiting times."""
    for effort in (np.ones(chain.segments), 1 / np.array(chain.p_link)):
        for (top, below), leaf in itertools.product(
            _BRANCHINGS, range(min(2, longest), longest + 1)
        ):
            yield _cut(effort, top, below, leaf)


def _cut(effort: np.ndarray, parts: int, below: int, leaf: int) -> list[Tree]:
    parts, total = min(parts, len(effort)), np.concatenate([[0], effort.cumsum()])
    cuts = [0]
    for k in range(1, parts):
        # No part falls below a quarter of an even share, which keeps the tree shallow.
        least = max(1, len(effort) // (4 * parts))
        nearest = int(np.argmin(np.abs(total - total[-1] * k / parts)))
        cuts.append(min(max(nearest, cuts[-1] + least), len(effort) - least * (parts - k)))
    pieces = np.split(effort, cuts[1:])
    # Cutting into single links alone would only repeat the level above.
    return [
        len(p) if len(p) <= leaf else _cut(p, min(below, max(len(p) - 1, 2)), below, leaf)
        for p in pieces
    ]


def _neighbours(
    best: Recipe, most: int, lowers: list[_Maker], uppers: list[_Maker], steps: list[int]
) -> Iterator[Recipe]:
    for lower, upper in itertools.product([best.lower, *lowers], [best.upper, *uppers]):
        yield best._replace(lower=lower, upper=upper)
    for level, cutoff in enumerate(best.cutoffs):
        for changed in (c for n in steps for c in _either_side(cutoff, n, most)):
            yield best._replace(
                cutoffs=[*best.cutoffs[:level], changed, *best.cutoffs[level + 1 :]]
            )
    lengths = leaves(best.segments)
    for k, shift in itertools.product(range(min(len(lengths) - 1, _MOST_SHIFTS)), (-1, 1)):
        moved = [*lengths[:k], lengths[k] + shift, lengths[k + 1] - shift, *lengths[k + 2 :]]
        if min(moved) > 0:
            yield best._replace(segments=with_leaves(best.segments, iter(moved)))


def _either_side(cutoff: int, n: int, most: int) -> tuple[int, int]:
    """Shorter and longer by the factor 1 + 1/n."""
    return cutoff * n // (n + 1), min(most, cutoff * (n + 1) // n + 1)
