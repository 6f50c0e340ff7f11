"""The key rate as a series of objectives that any optimiser of time + cost(age) can take.

The secret fraction is convex in the mean error rates, so it lies above each of its tangents. A
tangent is linear, and so a mean over delivered ages. Whatever policy does better on the tangent at
the present policy's error rates therefore has a higher key rate.
"""

from collections.abc import Callable
from typing import Generic, NamedTuple, TypeVar

import numpy as np

T = TypeVar("T")

_LEAST_ERROR = 1e-9  # The tangent at 0 is vertical.
_MOST_ROUNDS = 30
_MOST_RAISES = 25


class NoKeyError(ValueError):
    """No policy gives a secret key, or none was found that does."""


class Trial(NamedTuple, Generic[T]):
    """What an optimiser `found`, with its mean waiting time and mean (X, Z) error rates."""

    found: T
    time: float
    errors: np.ndarray

    @property
    def key_rate(self) -> float:
        return max(float(key_margin(self.errors)), 0.0) / self.time


def key_margin(errors: np.ndarray) -> np.ndarray:
    """1 - h(X) - h(Z) along the last axis: the secret fraction, where it is positive."""
    from scipy.special import entr

    rates = np.clip(errors, 0, 1)
    return 1 - (entr(rates) + entr(1 - rates)).sum(axis=-1) / np.log(2)


def slopes(errors: np.ndarray) -> np.ndarray:
    """The secret bits that are lost for each unit of either error rate."""
    rates = np.clip(errors, _LEAST_ERROR, 1 - _LEAST_ERROR)
    return np.log2((1 - rates) / rates)


def best_errors(errors_by_age: np.ndarray) -> np.ndarray:
    """The row of (X, Z) error rates with most key. By convexity no mean of rows has more."""
    best = errors_by_age[np.argmax(key_margin(errors_by_age))]
    if key_margin(best) <= 0:
        raise NoKeyError(
            "key_rate needs links that give a secret key, but no policy gives any: even at its "
            f"best age the delivered link has error rates {best[0]:.3g} (X) and {best[1]:.3g} (Z). "
            "Use fewer nodes, or better links or swaps"
        )
    return best


def ascend(
    optimise: Callable[[np.ndarray], Trial[T]],
    best_age_errors: np.ndarray,
    *,
    tolerance: float,
    start: Trial[T] | None = None,
) -> Trial[T]:
    """Climb to a local maximum of the key rate, until a round gains less than `tolerance`.

    Args:
        optimise: Takes two prices, and minimises the mean of waiting time + prices @ (X, Z) error
            rates of the delivered age. Prices can be negative where error rates exceed 1/2.
        best_age_errors: From `best_errors`.
        start: By default the fastest policy.
    """
    best = start or optimise(np.zeros(2))
    # With no key yet there is no tangent to follow, so errors get dearer until there is some.
    tangent = slopes(0.9 * best_age_errors + 0.1 * best.errors)
    prices = tangent * best.time / key_margin(best_age_errors)
    for raises in range(_MOST_RAISES):
        if best.key_rate > 0:
            break
        best, prices = optimise(prices), (4 + 4 * raises) * prices
    else:
        raise NoKeyError("no policy that gives a secret key was found; use a shorter cutoff")
    for _ in range(_MOST_ROUNDS):
        trial = optimise(slopes(best.errors) / best.key_rate)
        has_gained = trial.key_rate > best.key_rate * (1 + tolerance)
        best = max(best, trial, key=lambda each: each.key_rate)
        if not has_gained:
            break
    return best
