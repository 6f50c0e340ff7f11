"""What physics hands to the chain: a checked table of fidelity and error rates by age."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from qrepeater._base.checks import instance, whole
from qrepeater.physics.algebra import Array

from .age_rule import require_age_rule
from .curve import FIDELITY_WEIGHTS
from .link_noise import Noise

LONGEST_CUTOFF = 10**7
_LONGEST_CACHED = 10**6


@dataclass(frozen=True, kw_only=True, eq=False)
class FidelityTable:
    """Read-only arrays by age. The BB84 error rates are (1 − ⟨XX⟩)/2 and (1 − ⟨ZZ⟩)/2."""

    fidelity: Array
    infidelity: Array
    error_x: Array
    error_z: Array


def checked_table(noise: Noise, *, cutoff: int, segments: int) -> FidelityTable:
    """The table for a link over `segments`, at ages 0 to `cutoff` (at most ten million).

    Raises `AgeRuleError` if a swap of density matrices within those ages and spans is not the link
    of the summed age, to 1e-10 plus 2e-15 per step. Tried are all pairs among the ages 0 to 40 and
    a ladder that then grows by half each time, and each of those with the age that brings it to
    the cutoff. With imperfect hardware that is done for all spans that sum to 6 or less, and for
    the whole chain split at either end and in the middle. One segment has no swap, so any noise
    passes.
    """
    instance("noise", noise, Noise)
    cutoff = whole("cutoff", cutoff, most=LONGEST_CUTOFF)
    segments = whole("segments", segments, least=1, most=10**6)
    require_age_rule(noise, cutoff, segments)
    build = _table if cutoff <= _LONGEST_CACHED else _table.__wrapped__
    return build(noise, cutoff, segments)


@lru_cache(maxsize=8)
def _table(noise: Noise, cutoff: int, segments: int) -> FidelityTable:
    curve, ages = noise._curve(segments), np.arange(cutoff + 1.0)
    infidelity = curve.loss(ages, FIDELITY_WEIGHTS)
    table = FidelityTable(
        fidelity=1 - infidelity,
        infidelity=infidelity,
        error_x=curve.loss(ages, np.array([0.5, 0, 0])),
        error_z=curve.loss(ages, np.array([0, 0, 0.5])),
    )
    for column in vars(table).values():
        column.setflags(write=False)
    return table
