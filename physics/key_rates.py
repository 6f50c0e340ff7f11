"""Secret bits per delivered pair."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .algebra import ROUNDING, Array


def secret_fraction(error_x: ArrayLike, error_z: ArrayLike) -> Any:
    """BB84's max(0, 1 − h(error_x) − h(error_z)), with h the binary entropy in bits.

    >>> round(secret_fraction(0.11, 0.11), 5)
    0.00017
    """
    fraction = np.maximum(1 - _entropy("error_x", error_x) - _entropy("error_z", error_z), 0)
    return fraction if fraction.ndim else float(fraction)


def _entropy(name: str, rate: ArrayLike) -> Array:
    from scipy.special import entr

    rates = np.asarray(rate)
    if rates.dtype.kind not in "iuf":
        raise TypeError(f"{name} must be a number or an array of them, got {rate!r}")
    # A mean of valid rates can leave [0, 1] by a rounding.
    if (outside := rates[~(np.abs(rates - 0.5) <= 0.5 + ROUNDING)]).size:
        raise ValueError(f"{name} must be a number from 0 to 1, got {outside[0]}")
    rates = np.clip(rates, 0.0, 1.0)
    return (entr(rates) + entr(1 - rates)) / np.log(2)
