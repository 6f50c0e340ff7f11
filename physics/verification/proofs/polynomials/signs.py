"""The signs that a polynomial can take on a box, by a certificate in exact arithmetic.

Putting x = (low + high·t)/(1 + t), or x = low + t where there is no upper end, maps t ≥ 0 onto a
variable's range. Clearing the denominators leaves a polynomial in t, whose coefficients are those
of Bernstein up to positive factors. If none is negative, the polynomial is nowhere negative. If
those at the corners of the box are also positive, it is nowhere 0. A box that shows neither is cut
in two, and each half is tried.
"""

import itertools
import math
from collections.abc import Mapping, Sequence
from fractions import Fraction
from functools import reduce
from typing import NamedTuple

import numpy as np

from qrepeater.physics.algebra import Array

Signs = frozenset[int]
"""The signs that have not been ruled out."""
ANY, NONZERO = frozenset({-1, 0, 1}), frozenset({-1, 1})
POSITIVE, NONNEGATIVE = frozenset({1}), frozenset({0, 1})

_MOST_COEFFICIENTS = 20_000  # over all the boxes of one certificate
_MOST_BOXES = 200


class Range(NamedTuple):
    """From `low` to `high` with both ends, or from `low` upwards."""

    low: Fraction | int
    high: Fraction | int | None = None

    def halves(self) -> tuple["Range", "Range"]:
        low, high = self
        cut = max(2 * low, 0) + 1 if high is None else Fraction(low + high, 2)
        return Range(low, cut), Range(cut, high)


def signs_on(terms: Mapping[tuple[int, ...], Fraction], ranges: Sequence[Range]) -> Signs:
    """For the polynomial with this coefficient for each tuple of exponents. It is not constant.

    >>> parabola = {(2,): 1, (1,): -1, (0,): Fraction(1, 3)}
    >>> sorted(signs_on(parabola, [Range(0)])), sorted(signs_on({(1,): -1}, [Range(0, 1)]))
    ([1], [-1, 0])
    """
    columns, box = [], []
    for exponents, limits in zip(np.array(list(terms)).T, ranges, strict=True):
        if exponents.any():
            # A variable from −1 to 1 that has only even powers is replaced by its square.
            is_even = limits == (-1, 1) and not (exponents % 2).any()
            columns.append(exponents // 2 if is_even else exponents)
            box.append(Range(0, 1) if is_even else limits)
    shape = [int(column.max()) + 1 for column in columns]
    if not (most_boxes := min(_MOST_COEFFICIENTS // math.prod(shape), _MOST_BOXES)):
        return ANY
    coefficients = np.zeros(shape, object)
    scale = math.lcm(*(value.denominator for value in terms.values()))
    coefficients[tuple(columns)] = [int(value * scale) for value in terms.values()]

    found: set[int] = set()
    boxes = [(box, 0)]
    for _ in range(most_boxes):
        box, cuts = boxes.pop(0)
        mapped = _on_orthant(coefficients, box)
        corners = itertools.product(*([0] if high is None else [0, -1] for _, high in box))
        found |= {(mapped[corner] > 0) - (mapped[corner] < 0) for corner in corners}
        if found >= NONZERO:
            break
        if mapped.min() < 0 < mapped.max():
            axis = cuts % len(box)
            boxes += [([*box[:axis], h, *box[axis + 1 :]], cuts + 1) for h in box[axis].halves()]
        else:
            found.add(1 if mapped.max() > 0 else -1)
        if not boxes:
            return ANY if found >= NONZERO else frozenset(found)
    return ANY


def _on_orthant(coefficients: Array, box: list[Range]) -> Array:
    """The coefficients in t, up to a positive factor that keeps them whole."""
    for (low, high), size in zip(box, coefficients.shape, strict=True):
        scale = math.lcm(low.denominator, (high or 1).denominator)
        above = [int(low * scale), scale if high is None else int(high * scale)]
        below = [scale, 0 if high is None else scale]
        powers = [_product([above] * k + [below] * (size - 1 - k)) for k in range(size)]
        coefficients = np.tensordot(coefficients, np.array(powers), (0, 0))  # the axis goes last
    return coefficients


def _product(polynomials: list[list[int]]) -> Array:
    return reduce(np.convolve, np.array(polynomials, object))
