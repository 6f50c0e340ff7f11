"""Searching the ways to cut a chain."""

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
from qrepeater.rl.model.plans import Layout, Plan
from qrepeater.rl.model.policies.names import LEVEL_POLICIES
from qrepeater.rl.model.policies.policy import Policy

from .nesting import AgeBins, Builder, depth, leaves, require_use_of
from .racing import race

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

    segments: list[Layout]
    lower: _Maker
    upper: _Maker
    cutoffs: list[int]


def best_plan(
    chain: Chain,
    *,
    lower: _Maker | None = None,
    upper: _Maker | None = None,
    max_segment: int = 5,
    seed: int = 1,
    age_bins: AgeBins = None,
) -> Plan:
    """The plan with the shortest waiting time that a search finds. It is no proof of optimality.

    It races trees of two to four branches, with cutoffs that shrink from level to level. The
    winner then races its neighbours: a moved cut, another cutoff or another policy. Plans that
    `evaluate` takes are scored exactly, and the others by simulation.

    Args:
        lower, upper: Keep to this policy: a name or a function, as in `nest`. By default
            "optimal" and "dynamic" are tried below, and "dynamic" and "fixed" above.
        max_segment: The most links in an innermost segment.
        age_bins: As in `nest`. Without it, "optimal" levels get cutoffs short enough to solve.
    """
    nodes = check.instance("chain", chain, Chain).nodes
    if not 3 <= nodes <= MAX_NODES:
        raise ValueError(f"the search needs a chain of 3 to {MAX_NODES:,} nodes, got {nodes:,}")
    lowers = _makers("lower", lower, ["optimal", "dynamic"])
    uppers = _makers("upper", upper, ["dynamic", "fixed"])
    longest = check.whole("max_segment", max_segment, least=1, most=limits.MAX_TABULATED_NODES - 1)
    require_use_of(age_bins, lowers + uppers)
    search = _Search(chain, longest, seed, age_bins)
    best = search.winner(
        Recipe(
            layout, name, uppers[0], [round(chain.cutoff * ratio**k) for k in range(depth(layout))]
        )
        for layout in _layouts(chain, longest)
        for name in lowers
        for ratio in _CUTOFF_RATIOS
    )
    for _ in range(_REFINEMENTS):
        previous, best = best, search.winner(_neighbours(best, chain.cutoff, lowers, uppers), True)
        if best == previous:
            break
    return search.builder.plan(*best)


def _makers(name: str, given: _Maker | None, usual: list[_Maker]) -> list[_Maker]:
    if callable(given):
        return [functools.cache(given)]  # Many candidates share their small chains.
    return [check.one_of(name, given, LEVEL_POLICIES)] if given else usual


class _Search:
    def __init__(self, chain: Chain, longest: int, seed: int, age_bins: AgeBins) -> None:
        self.builder = Builder(chain, seed, age_bins, _MOST_LEAF_STATES["optimal"])
        self._age_bins = age_bins
        self._chain, self._longest, self._seeds = chain, longest, itertools.count(seed * 100)

    def winner(self, recipes: Iterator[Recipe], first_defends: bool = False) -> Recipe:
        unique = {repr(recipe): recipe for recipe in map(self._affordable, recipes) if recipe}
        plans: list[Plan] = []
        exact: dict[int, float] = {}
        for recipe in unique.values():
            progress.report("Preparing plans", len(plans) / len(unique))
            with progress.listening(None):
                plans.append(self.builder.plan(*recipe))
                if time := exact_waiting_time(plans[-1], limits.QUICK_STATES):
                    exact[len(plans) - 1] = float(f"{time:.{_EXACT_DIGITS}g}")
        entrants, known = [k for k in range(len(plans)) if k not in exact], {}
        if exact:  # Only the best of these needs to race. It inherits the title if one held it.
            best = min(exact, key=exact.__getitem__)
            place = 0 if 0 in exact else len(entrants)
            entrants.insert(place, best)
            known[place] = exact[best]
        racers, seed = [plans[k] for k in entrants], next(self._seeds)
        winner = race(racers, seed, first_defends=first_defends, exact=known)
        return list(unique.values())[entrants[winner]]

    def _affordable(self, recipe: Recipe) -> Recipe | None:
        """The recipe with cutoffs short enough to solve each of its chains quickly."""
        if max(leaves(recipe.segments)) > self._longest:
            return None
        cutoffs, parts = list(recipe.cutoffs), list[Layout]([recipe.segments])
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


def _layouts(chain: Chain, longest: int) -> Iterator[list[Layout]]:
    """Trees that share out the links evenly, by their number or by their mean waiting times."""
    for effort in (np.ones(chain.segments), 1 / np.array(chain.p_link)):
        for (top, below), leaf in itertools.product(
            _BRANCHINGS, range(min(2, longest), longest + 1)
        ):
            yield _cut(effort, top, below, leaf)


def _cut(effort: np.ndarray, parts: int, below: int, leaf: int) -> list[Layout]:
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
    best: Recipe, most: int, lowers: list[_Maker], uppers: list[_Maker]
) -> Iterator[Recipe]:
    for lower, upper in itertools.product([best.lower, *lowers], [best.upper, *uppers]):
        yield best._replace(lower=lower, upper=upper)
    for level, cutoff in enumerate(best.cutoffs):
        for changed in (cutoff * 2 // 3, min(most, cutoff * 3 // 2 + 1)):
            yield best._replace(
                cutoffs=[*best.cutoffs[:level], changed, *best.cutoffs[level + 1 :]]
            )
    lengths = leaves(best.segments)
    for k, shift in itertools.product(range(min(len(lengths) - 1, _MOST_SHIFTS)), (-1, 1)):
        moved = [*lengths[:k], lengths[k] + shift, lengths[k + 1] - shift, *lengths[k + 2 :]]
        if min(moved) > 0:
            yield best._replace(segments=_with_leaves(best.segments, iter(moved)))


def _with_leaves(layout: list[Layout], lengths: Iterator[int]) -> list[Layout]:
    return [next(lengths) if isinstance(p, int) else _with_leaves(p, lengths) for p in layout]
