"""Noise that barely acts within the ages tried, and the older ages at which it does.

A wrong formula passes on links that are all nearly perfect. The eigenvalue of the transfer matrix
that is nearest to 1, but not 1, sets the time scale on which such a formula can be caught.
"""

import itertools
import math

import numpy as np

from qrepeater.physics.algebra import ROUNDING, Array, is_diagonal
from qrepeater.physics.noise.link_noise import Noise

# Beyond this, the rounding of so many steps hides what the noise does.
OLDEST = 10**11
# A noise barely acts if its slowest part has changed a qubit by less than this.
_BARELY = 0.05


def slowest_rate(noise: Noise) -> float:
    """One over the steps in which the slowest part of the noise acts. Infinite without noise."""
    rates = [math.inf]
    for memory in (noise._left, noise._right):
        block = memory.ptm[1:, 1:]
        if is_diagonal(block):
            rates += [memory.gaussian, *np.negative(memory.logs).tolist()]
        else:
            # Decays and rotations alike move an eigenvalue away from 1.
            moves = np.abs(1 - np.linalg.eigvals(block))
            rates += moves[moves > ROUNDING].tolist()
    return min(rate for rate in rates if rate > 0)


def barely_acts(noise: Noise, age: int) -> bool:
    rate = slowest_rate(noise)
    return rate < math.inf and rate * age < _BARELY


def acting_age(noise: Noise) -> int:
    """A round age by which a weak noise has acted, within half of `OLDEST`."""
    return max(1, int(float(f"{min(0.5 / slowest_rate(noise), OLDEST / 2):.0e}")))


def older_pairs(noise: Noise, tried: int) -> Array:
    """Pairs among 0, the powers of ten above the ages tried, and the age at which it has acted."""
    last = acting_age(noise)
    ages = [0, *(10**n for n in range(12) if tried <= 10**n < last), last]
    return np.array(list(itertools.product(ages, repeat=2)))
