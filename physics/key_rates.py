"""Secret bits per delivered pair, and the most that a fibre gives without repeaters.

These are asymptotic rates with one-way post-processing: one bit, less the entropies that error
correction and privacy amplification use up. No factor for sifting is included.
"""

import reprlib
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from qrepeater._base.checks import one_of

from .algebra import BELL_STATES, INPUT_TOLERANCE, ROUNDING, Array


def secret_fraction(error_x: ArrayLike, error_z: ArrayLike) -> Any:
    """BB84's max(0, 1 − h(error_x) − h(error_z)), with h the binary entropy in bits.

    Args:
        error_x: The quantum bit error rate (QBER) in the X basis, a number or an array.
        error_z: The QBER in the Z basis.

    Returns:
        Secret bits for each pair, asymptotically and without a factor for sifting.

    Examples:
        >>> round(secret_fraction(0.11, 0.11), 5)
        0.00017
    """
    x, z = _probabilities("error_x", error_x), _probabilities("error_z", error_z)
    return _plain(np.maximum(1 - (_bits(x) + _bits(1 - x)) - (_bits(z) + _bits(1 - z)), 0))


def six_state_fraction(weights: Mapping[str, ArrayLike] | ArrayLike) -> Any:
    """The six-state protocol's max(0, 1 − H), with H the entropy in bits of four Bell weights.

    Args:
        weights: The mean state's Bell weights: by name, as `bell_weights` returns them, or along
            the last axis of an array. Their order does not matter, and a missing name has weight 0.

    Returns:
        Secret bits for each pair, asymptotically and without a factor for sifting.

    Examples:
        >>> round(six_state_fraction([0.85, 0.05, 0.05, 0.05]), 5)
        0.15242
    """
    if isinstance(weights, Mapping):
        for name in weights:
            one_of("each name in weights", name, BELL_STATES)
        named = (_probabilities(f"weights[{n!r}]", weights.get(n, 0)) for n in BELL_STATES)
        weights = np.stack(np.broadcast_arrays(*named), axis=-1)
    shares = _probabilities("weights", weights)
    if shares.shape[-1:] != (4,):
        raise ValueError(f"weights must be four Bell weights, got shape {shares.shape}")
    totals = shares.sum(axis=-1, keepdims=True)
    if (wrong := totals[np.abs(totals - 1) > INPUT_TOLERANCE]).size:
        raise ValueError(f"weights must add up to 1, got {wrong[0]:.9g}")
    return _plain(np.maximum(1 - _bits(shares / totals).sum(axis=-1), 0))


def plob_bound(transmission: ArrayLike) -> Any:
    """−log₂(1 − transmission): the most secret bits for each use of a fibre without repeaters.

    Args:
        transmission: The chance that a photon crosses the fibre, a number or an array.

    Returns:
        Bits for each use, which a clock rate turns into bits per second. Infinity without loss.

    Examples:
        >>> round(plob_bound(0.01), 10)
        0.0144995697
    """
    with np.errstate(divide="ignore"):
        return _plain(-np.log1p(-_probabilities("transmission", transmission)) / np.log(2))


def _probabilities(name: str, value: Any) -> Array:
    values = np.asarray(value)
    if values.dtype.kind not in "iuf":
        raise TypeError(f"{name} must be a number or an array of them, got {reprlib.repr(value)}")
    # A mean of valid rates can leave [0, 1] by a rounding.
    if (outside := values[~(np.abs(values - 0.5) <= 0.5 + ROUNDING)]).size:
        raise ValueError(f"{name} must be a number from 0 to 1, got {outside[0]}")
    return np.clip(values.astype(float), 0.0, 1.0)


def _bits(probabilities: Array) -> Array:
    """−p·log₂(p)."""
    from scipy.special import entr

    return entr(probabilities) / np.log(2)


def _plain(values: Array) -> Any:
    return values if values.ndim else float(values)
