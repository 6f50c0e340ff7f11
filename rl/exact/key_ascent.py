"""Maximising a key rate by successive linearisation, with any optimiser of time + cost(age).

The secret fraction is convex in the mean quantum bit error rates (QBERs), so it lies above each of
its tangents. A tangent is linear, and so a mean over delivered ages. Whatever policy does better on
the tangent at the present policy's QBERs therefore has a higher key rate.

Here `errors` always has one QBER for each basis that the protocol measures, along its last axis:
(X, Z) for BB84, and (X, Y, Z) for the six-state protocol.
"""

from collections.abc import Callable
from typing import Generic, NamedTuple, TypeVar

import numpy as np

T = TypeVar("T")

_LEAST_ERROR = 1e-9  # The tangent at 0 is vertical.
_MOST_ROUNDS = 30
_MOST_RAISES = 25

BASES = {"bb84": [0, 2], "six-state": [0, 1, 2]}
"""Which of X, Y and Z each protocol measures."""

# By the number of bases: the chances whose entropy the key pays for, as offsets + errors @ rows.
# BB84 pays for a flip or none in each basis, and the six-state protocol for the four Bell weights.
_OFFSETS = {2: np.array([0, 1, 0, 1]), 3: np.array([1, 0, 0, 0])}
_ROWS = {
    2: np.array([[1, -1, 0, 0], [0, 0, 1, -1]]),
    3: np.array([[-1, -1, 1, 1], [-1, 1, -1, 1], [-1, 1, 1, -1]]) / 2,
}


class NoKeyError(ValueError):
    """No policy gives a secret key, or none was found that does.

    >>> import qrepeater as qr
    >>> chain = qr.Chain(nodes=4, p_link=0.6, p_swap=0.5, cutoff=2)
    >>> try:
    ...     qr.solve(chain, noise=qr.dephasing(t2=100).with_hardware(fresh=0.9), key_rate=True)
    ... except qr.NoKeyError as error:
    ...     print(str(error).partition(":")[0])
    key_rate needs links that give a secret key, but no policy gives any
    """


class Trial(NamedTuple, Generic[T]):
    """What an optimiser `found`, with its mean waiting time and mean QBERs."""

    found: T
    time: float
    errors: np.ndarray

    @property
    def key_rate(self) -> float:
        return max(float(key_margin(self.errors)), 0.0) / self.time


def error_chances(bases: int) -> tuple[np.ndarray, np.ndarray]:
    """(offsets, rows): the QBERs of a state make every offsets + errors @ rows a probability."""
    return _OFFSETS[bases], _ROWS[bases]


def as_read(errors: np.ndarray, readout: float) -> np.ndarray:
    """The QBERs once the end nodes' readout has multiplied each correlation by `readout`."""
    return errors * readout + (1 - readout) / 2


def key_margin(errors: np.ndarray) -> np.ndarray:
    """The secret fraction, not cut off at 0: 1 - h(X) - h(Z), or 1 - H(Bell weights)."""
    from scipy.special import entr

    offsets, rows = error_chances(np.shape(errors)[-1])
    return 1 - entr(np.clip(offsets + errors @ rows, 0, 1)).sum(axis=-1) / np.log(2)


def slopes(errors: np.ndarray) -> np.ndarray:
    """The secret bits that are lost for each unit of each QBER."""
    offsets, rows = error_chances(np.shape(errors)[-1])
    return -np.log2(np.clip(offsets + errors @ rows, _LEAST_ERROR, 1)) @ rows.T


def best_errors(errors_by_age: np.ndarray) -> np.ndarray:
    """The row of QBERs with most key. By convexity no mean of rows has more."""
    best = errors_by_age[np.argmax(key_margin(errors_by_age))]
    if key_margin(best) <= 0:
        raise NoKeyError(
            "key_rate needs links that give a secret key, but no policy gives any: even at its "
            f"best age the delivered link has error rates {best[0]:.3g} (X) and {best[-1]:.3g} "
            "(Z). Use fewer nodes, or better links or swaps"
        )
    return best


def ascend(
    optimise: Callable[[np.ndarray], Trial[T]], best_age_errors: np.ndarray, *, tolerance: float
) -> Trial[T]:
    """Climb from the fastest policy until a round gains less key rate than `tolerance`.

    Args:
        optimise: Takes a Lagrange multiplier for each QBER, and minimises the mean of waiting time
            + multipliers @ the QBERs of the delivered age. They can be negative.
        best_age_errors: From `best_errors`.
    """
    best = optimise(np.zeros_like(best_age_errors))
    # With no key yet there is no tangent to follow, so errors get dearer until there is some.
    tangent = slopes(0.9 * best_age_errors + 0.1 * best.errors)
    multipliers = tangent * best.time / key_margin(best_age_errors)
    for raises in range(_MOST_RAISES):
        if best.key_rate > 0:
            break
        best, multipliers = optimise(multipliers), (4 + 4 * raises) * multipliers
    else:
        raise NoKeyError("no policy that gives a secret key was found; use a shorter cutoff")
    for _ in range(_MOST_ROUNDS):
        trial = optimise(slopes(best.errors) / best.key_rate)
        has_gained = trial.key_rate > best.key_rate * (1 + tolerance)
        best = max(best, trial, key=lambda each: each.key_rate)
        if not has_gained:
            break
    return best
