"""The best fixed cutoffs for swap-asap: a policy that needs no knowledge of distant links.

Where that is quick, every combination is evaluated exactly. Otherwise the search is a coordinate
descent, with exact evaluations or, on large chains, with races by simulation.
"""

import itertools
import math
from collections.abc import Callable, Iterator
from functools import cache
from typing import NamedTuple

import numpy as np

from qrepeater._base import progress
from qrepeater.rl.exact.age_objective import AgeObjective
from qrepeater.rl.exact.evaluation import performance
from qrepeater.rl.model import limits
from qrepeater.rl.model.chain import Chain
from qrepeater.rl.model.policies.baselines import SwapAsap, swap_asap

from .racing import Score, race

MAX_EXACT_STATES = 300_000
_EXHAUSTIVE_WORK = 60_000_000  # candidates times states
_OVERHEAD_STATES = 10_000  # what evaluating costs on the smallest chain
_FULL_SCAN = 12

Cutoffs = tuple[int, ...]
Rank = tuple[float, float]
"""The cost and, where that is infinite, the mean loss, which leads a descent to qualify."""


class Found(NamedTuple):
    policy: SwapAsap
    method: str  # "exhaustive", "descent" or "simulation"


def search_link_cutoffs(chain: Chain, dynamic: bool, aim: AgeObjective, seed: int) -> Found:
    """Minimise the objective over the segments' cutoffs. The best may still not qualify."""
    size = limits.visitable_size(chain) if chain.nodes <= limits.MAX_TABULATED_NODES else math.inf
    if size > MAX_EXACT_STATES:
        return Found(race_cutoffs(chain, dynamic, aim.sampled_cost, seed), "simulation")

    @cache
    def cost(cutoffs: Cutoffs) -> Rank:
        progress.report(f"Trying link cutoffs: {cost.cache_info().currsize:,} done")
        policy = swap_asap(chain, dynamic=dynamic, link_cutoffs=cutoffs)
        time, shares = performance(chain, policy)
        own = float(f"{aim.cost(time, shares):.11e}")  # ties stay ties
        return own, float(np.sum(shares @ aim.losses)) if own == math.inf else 0.0

    if (chain.cutoff + 1) ** chain.segments * (size + _OVERHEAD_STATES) <= _EXHAUSTIVE_WORK:
        everything = itertools.product(range(chain.cutoff, -1, -1), repeat=chain.segments)
        best, method = min(everything, key=cost), "exhaustive"
    else:
        best, method = _descend(chain, cost), "descent"
    return Found(swap_asap(chain, dynamic=dynamic, link_cutoffs=best), method)


def _descend(chain: Chain, cost: Callable[[Cutoffs], Rank]) -> Cutoffs:
    """From the best common cutoff, change one at a time until no change helps."""
    best = min(((common,) * chain.segments for common in _ladder(chain.cutoff)), key=cost)
    while True:
        previous = best
        for k in range(chain.segments):
            nearby = {best[k] + sign * 2**power for sign in (-1, 1) for power in range(4)}
            options = range(chain.cutoff + 1) if chain.cutoff <= _FULL_SCAN else sorted(nearby)
            changed = [_changed(best, k, c) for c in options if 0 <= c <= chain.cutoff]
            best = min([best, *changed], key=cost)
        if best == previous:
            return best


def race_cutoffs(
    chain: Chain, dynamic: bool, score: Score, seed: int, *, shorten_chain: bool = False
) -> SwapAsap:
    """The same by simulation: one cutoff for all segments, then changes to single ones.

    With `shorten_chain`, the cutoff of the joined links is searched too, and the policy that is
    returned is for that chain.
    """
    chains = [chain.replace(cutoff=c) for c in _ladder(chain.cutoff)] if shorten_chain else [chain]
    common = [
        swap_asap(own, dynamic=dynamic, link_cutoffs=[cutoff] * chain.segments)
        for own in chains
        for cutoff in itertools.islice(_ladder(own.cutoff), 0, None, 2 if shorten_chain else 1)
    ]
    best = common[race(common, seed, score, first_defends=True)]
    for number in range(1, 5):
        changed = [best, *_neighbours(best)]
        previous, best = best, changed[race(changed, seed + number, score, first_defends=True)]
        if best is previous:
            break
    return best


def _neighbours(policy: SwapAsap) -> Iterator[SwapAsap]:
    """Segments that are equally good and equally far from an end change together."""
    chain, cutoffs = policy.chain, policy.link_cutoffs or ()
    kinds = [(p, min(k, chain.segments - 1 - k, 2)) for k, p in enumerate(chain.p_link)]
    for kind, factor in itertools.product(list(dict.fromkeys(kinds))[:20], (0.25, 0.6, 1.6)):
        changed = tuple(
            min(chain.cutoff, int(cutoff * factor) + (factor > 1)) if own == kind else cutoff
            for cutoff, own in zip(cutoffs, kinds, strict=True)
        )
        if changed != cutoffs:
            yield swap_asap(chain, dynamic=policy.dynamic, link_cutoffs=changed)


def _ladder(cutoff: int) -> Iterator[int]:
    while cutoff:
        yield cutoff
        cutoff = cutoff * 2 // 3
    yield 0


def _changed(cutoffs: Cutoffs, k: int, cutoff: int) -> Cutoffs:
    return (*cutoffs[:k], cutoff, *cutoffs[k + 1 :])
