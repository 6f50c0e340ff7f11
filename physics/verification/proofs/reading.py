"""Floats rationalised: read as exact fractions, no further off than their own rounding.

A proof is about exact numbers, and 0.1 or 1/3 is not exact as a float. A float within two units of
its last place of a fraction with small terms is read as that fraction, found by continued
fractions. Any other is read as the decimal number that it prints as.
"""

import math
from fractions import Fraction

import mpmath
import numpy as np

from qrepeater.physics.algebra import ROUNDING, Array, is_diagonal
from qrepeater.physics.noise.memory import MemoryChannel, log_magnitude
from qrepeater.physics.verification.budget import Undecided

_LAST_PLACES = 2
# A constant that took a few steps to compute, as (1/√2)⁴ does, may be this many places off.
_MOST_PLACES = 4
# Fewer than one float in a thousand is that near to a fraction with such small terms by chance.
_MOST_PRODUCT = 10**12
_MOST_DENOMINATOR = 10**6
# Numbers of one noise that agree this well have come from one number, by different roundings.
_SAME = 2e-15
_DIGITS = 40


def simple_fraction(value: float) -> Fraction | None:
    """The fraction with small terms that is within two units of the float's last place, if any."""
    if not 1 / _MOST_PRODUCT <= abs(value) <= _MOST_PRODUCT:
        return None if value else Fraction(0)
    exact = Fraction(value)
    near = exact.limit_denominator(math.isqrt(int(_MOST_PRODUCT / abs(value))) + 1)
    return near if abs(near - exact) <= _LAST_PLACES * math.ulp(value) else None


def rationalised(value: float) -> Fraction:
    """A simple fraction within rounding, or else the decimal number that the float prints as.

    >>> str(rationalised(1 / 3)), str(rationalised(0.1 + 0.2)), str(rationalised(0.333333333333333))
    ('1/3', '3/10', '333333333333333/1000000000000000')
    """
    return simple_fraction(value) or Fraction(repr(float(value)))


def rationalised_constant(value: float) -> Fraction:
    """The same for a function's constant, which may have the rounding of a difference from 1.

    >>> 1 - 0.99, str(rationalised_constant(1 - 0.99))
    (0.010000000000000009, '1/100')
    >>> str(rationalised_constant(0.0333333333333333))
    '333333333333333/10000000000000000'
    """
    was_computed = float(f"{value:.15g}") != value  # nobody types more digits
    near = Fraction(value).limit_denominator(_MOST_DENOMINATOR)
    if was_computed and near and abs(near - Fraction(value)) <= math.ulp(1) / 2:
        return near
    return rationalised(value)


def rounding_of(value: float, constant: Fraction) -> Fraction:
    """How far the constant may be from its true value, such as √3. A simple fraction is exact."""
    is_simple = constant.denominator <= _MOST_DENOMINATOR or simple_fraction(value) is not None
    return Fraction(0 if is_simple else _MOST_PLACES * math.ulp(value))


class NoiseReader:
    """Reads the floats of one noise, so that those which agree to rounding become equal.

    With `perturbed`, each other than 0 and 1 is then moved by a little more than its own rounding.
    What changes by that depends on the rounding, and not on the noise itself.
    """

    def __init__(self, *, perturbed: bool = False) -> None:
        self._is_perturbed = perturbed
        self._sizes = {0.0: Fraction(0), 1.0: Fraction(1)}

    def number(self, value: float, *, scale: float = 1) -> Fraction:
        """`scale` is the size of the number whose last digits this one shares."""
        size = abs(value)
        seen = next((s for s in self._sizes if math.isclose(s, size, rel_tol=_SAME)), size)
        if seen not in self._sizes:
            self._sizes[seen] = rationalised(seen) + self._perturbation() * Fraction(scale)
        return self._sizes[seen] if value > 0 else -self._sizes[seen]

    def matrix(self, values: Array) -> Array:
        return np.array([[self.number(value) for value in row] for row in values.tolist()])

    def memory(self, memory: MemoryChannel) -> Array:
        """The transfer matrix, with the digits that only the logarithms of its diagonal keep."""
        if not is_diagonal(memory.ptm[1:, 1:]):
            exact = self.matrix(memory.ptm)
            exact[1:, 1:] *= 1 + self._perturbation()  # the 1 of a small rotation is rounded too
            return exact
        diagonal = list(map(self._eigenvalue, memory.eigenvalues.tolist(), memory.logs))
        exact = self.matrix(memory.ptm * (1 - np.eye(4)))
        exact[np.diag_indices(4)] = [Fraction(1), *diagonal]
        return exact

    def _eigenvalue(self, entry: float, log: float) -> Fraction:
        if entry == 0 and log > -math.inf:
            raise Undecided(f"The noise shrinks a qubit by e^{log:g} a step, too far to hold.")
        simple, loss = simple_fraction(abs(entry)), -math.expm1(log)
        is_simple = simple is not None and math.isclose(1 - simple, loss, rel_tol=2 * _SAME)
        # A logarithm that was taken of the entry has no digits of its own; one like −1/10 has.
        is_from_entry = log == log_magnitude(np.array(entry))
        if is_simple or (is_from_entry and rationalised(log).denominator > 10_000):
            return self.number(entry, scale=abs(entry))
        precise = mpmath.MPContext()
        precise.dps = _DIGITS
        rate = precise.convert(self.number(log, scale=-log))
        if log > -1:
            size = 1 + Fraction(str(precise.expm1(rate)))
        else:
            size = Fraction(str(precise.exp(rate)))
        self._sizes.setdefault(loss, 1 - size)  # relaxation has this entry too
        return size if entry > 0 else -size

    def _perturbation(self) -> Fraction:
        """Another amount for each number, so that no relation between them survives."""
        if not self._is_perturbed:
            return Fraction(0)
        count = len(self._sizes)
        return Fraction(ROUNDING * (-1) ** count * math.sqrt(count / 3))
