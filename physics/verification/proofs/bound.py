"""A proven bound on the error of age addition, for a noise that obeys it only nearly.

The ages are limited, so the error is evaluated at every pair of them. Powers of the channel are
taken in 128-bit fixed point, the swaps in floats, and a bound on their rounding is added.
"""

from fractions import Fraction
from typing import NamedTuple

import numpy as np

from qrepeater._base.progress import report
from qrepeater.physics.algebra import BELL_SIGNS, Array, quiet_underflow
from qrepeater.physics.verification.budget import Undecided

from .exact_noise import ExactNoise
from .operations import Operation

OLDEST = 10_000
_BITS = 128
# An aged state is a sum of 16 products of three floats of size 1 at most, so it is off by less than
# 3e-14. A swap less a state is then off by less than 1e-13 in each entry, and 2e-13 in each bound.
_ROUNDING = 1e-12


class Bound(NamedTuple):
    """No fidelity is further off than `fidelity`, and no state than `trace_distance`."""

    fidelity: float
    trace_distance: float
    worst_ages: tuple[int, int]


@quiet_underflow
def bound_up_to(noise: ExactNoise, swap: Operation, oldest: int) -> Bound:
    """Over every pair of elementary links whose ages add up to at most `oldest`."""
    left, right = (
        _powers(memory, float(rate), oldest)
        for memory, rate in zip(noise.memories, noise.gaussian, strict=True)
    )
    single, joined = (
        (left @ noise.new_link(span).astype(float) @ right.swapaxes(1, 2)).reshape(-1, 16)
        for span in (1, 2)
    )
    table = np.zeros((16, 16, 16))
    for (out, one, other), coefficient in swap.coefficients.items():
        table[one, other, out] = coefficient * noise.error[out % 4]
    if max(np.abs([left, right]).max(), np.abs(table).sum(axis=(0, 1)).max()) > 1 + 1e-6:
        raise Undecided("The noise or the swap enlarges an expectation, so no bound holds.")

    overlap = np.diag(BELL_SIGNS["phi+"]).ravel() / 4  # links in any Bell state swap to Φ⁺
    fidelity, distance, worst = 0.0, 0.0, (0, 0)
    for first in range(oldest + 1):
        report("Bounding the error", 1 - (1 - first / (oldest + 1)) ** 2)
        with_first = np.tensordot(single[first], table, 1)
        errors = single[: oldest + 1 - first] @ with_first - joined[first:]
        gaps = np.abs(errors @ overlap)
        if gaps.max() > fidelity:
            fidelity, worst = float(gaps.max()), (first, int(gaps.argmax()))
        # Half the trace norm is at most the Frobenius norm, which is half that of the expectations.
        distance = max(distance, float(np.einsum("ij,ij->i", errors, errors).max()) ** 0.5 / 2)
    return Bound(fidelity + _ROUNDING, min(distance + _ROUNDING, 1.0), worst)


def _powers(memory: Array, gaussian: float, oldest: int) -> Array:
    """The channel up to each age. Whole numbers of 2⁻¹²⁸ keep rounding from building up."""
    unit = 1 << _BITS
    step = np.array([[int(Fraction(entry) * unit) for entry in row] for row in memory], object)
    powers = [np.identity(4, dtype=object) * unit]
    for _ in range(oldest):
        powers.append(powers[-1] @ step >> _BITS)
    shrunk = np.exp(-(np.outer(gaussian * np.arange(oldest + 1), [0, 1, 1, 0]).clip(0, 1e3) ** 2))
    return np.array(powers).astype(float) / unit * shrunk[:, :, None]
