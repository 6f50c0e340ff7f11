"""Which swaps to try for a range of ages and spans, and the age rule's check over them.

The age rule is swap(ρ(m₁), ρ(m₂)) = ρ(m₁ + m₂). Noise acts fastest on young links, so the grid has
every small age, and then ages in a geometric series.
"""

import math
from functools import lru_cache

import numpy as np

from qrepeater.physics.algebra import Array, quiet_underflow
from qrepeater.physics.noise.counterexample import AgeRuleError, Counterexample
from qrepeater.physics.noise.parts import NoiseParts

from .links import Links
from .trials import ClaimTally, LinkPairs, Pairs, StateClaim

_EVERY_AGE_TO = 40
_EVERY_SPAN_TO = 6


def _summed(links: Links, pairs: LinkPairs) -> Array:
    return links.at(pairs.origin.ages.sum(axis=1), sum(pairs.origin.segments))


AGE_ADDITION = StateClaim(name="age addition", predict=_summed, exhaustive_to=300)


def age_ladder(oldest: int) -> Array:
    """Every age up to 40, then ages that grow by half each time, and `oldest`."""
    ages = list(range(min(oldest, _EVERY_AGE_TO) + 1))
    while ages[-1] < oldest:
        ages.append(min(ages[-1] * 3 // 2, oldest))
    return np.array(ages)


def age_pairs(oldest: int) -> Array:
    """Pairs from the ladder that add up to at most `oldest`, and each age with its complement."""
    ages = age_ladder(oldest)
    grid = np.stack(np.meshgrid(ages, ages), axis=-1).reshape(-1, 2)
    edge = np.stack([ages, oldest - ages], axis=1)
    return np.unique(
        np.concatenate([grid[grid.sum(axis=1) <= oldest], edge, edge[:, ::-1]]), axis=0
    )


def each_age_once(oldest: int) -> Array:
    """Every age up to `oldest`: on the left, on the right, and split in half."""
    ages = np.arange(oldest + 1)
    lefts = np.concatenate([ages, 0 * ages, ages // 2])
    return np.stack([lefts, np.tile(ages, 3) - lefts], axis=1)


def pairs_by_sum(first: int, last: int) -> Array:
    """Every pair of ages whose sum is from `first` to `last`."""
    return np.array([(m, total - m) for total in range(first, last + 1) for m in range(total + 1)])


def span_pairs(noise: NoiseParts, segments: int) -> list[tuple[int, int]]:
    """Pairs of spans within `segments`: all up to a sum of 6, then the ends and the middle."""
    if noise.has_perfect_hardware:
        segments = min(segments, 2)
    most, half = min(segments, _EVERY_SPAN_TO), segments // 2
    spans = [(left, total - left) for total in range(2, most + 1) for left in range(1, total)]
    if segments > most:
        spans += [(1, segments - 1), (half, segments - half), (segments - 1, 1)]
    return spans


@quiet_underflow
def require_age_rule(noise: NoiseParts, oldest: int, segments: int) -> None:
    """Raise `AgeRuleError` unless swaps add ages, up to this summed age and span."""
    segments = min(segments, 2) if noise.has_perfect_hardware else segments
    if segments > 1 and (gaussian := max(noise._left.gaussian, noise._right.gaussian)):
        # Young links hide the miss, so look as far as the coherence time.
        oldest = max(oldest, 2, math.ceil(min(1 / gaussian, 10**9)))
    # Equal noises can be written differently, and the error should quote the caller's own.
    if counterexample := _counterexample(noise, repr(noise), oldest, segments):
        raise AgeRuleError(counterexample)


@lru_cache(maxsize=1024)
def _counterexample(
    noise: NoiseParts, label: str, oldest: int, segments: int
) -> Counterexample | None:
    ages = age_pairs(oldest)
    batches = (Pairs(ages, spans) for spans in span_pairs(noise, segments))
    return ClaimTally(AGE_ADDITION).add(Links(noise), batches).counterexample
