"""The distribution of the delivered age, from its generating function.

An inverse Fourier transform needs that function at about as many frequencies as there are ages.
It is smooth, so most of them are interpolated from a few hundred.
"""

import math

import numpy as np
from numpy.polynomial import Chebyshev
from scipy import fft

from qrepeater._base import progress
from qrepeater.rl.model.limits import ConvergenceError

from .series import Series
from .tree import require_room

_LOG_TAIL = 32  # The ages that are left out have a chance of e^-32, about 1e-14.
_DEGREE = 27
_TOLERANCE = 1e-12
_STATES_PER_STEP = 25  # A step takes the time of this many states: a minute at the limit.


def age_chances(series: Series, cutoff: int) -> np.ndarray:
    """The chance of each age from 0, up to the cutoff or to where the rest is negligible."""
    work = "the distribution of its age"
    require_room(work, _STATES_PER_STEP * series.steps, series.max_states)
    count = min(_negligible_age(series), cutoff) + 1
    length = fft.next_fast_len(count, real=True)
    spectrum = np.ones(length // 2 + 1, complex)
    # The function changes on the scale of the frequency itself, so the pieces double.
    start = 1
    while start < len(spectrum):
        progress.report("Distribution of the age", math.log(start) / math.log(len(spectrum)))
        end = min(max(2 * start, _DEGREE), len(spectrum))
        spectrum[start:end] = _spectrum(series, -2 * np.pi / length * np.arange(start, end))
        start = end
    chances = fft.irfft(spectrum, length)[:count]
    mean, expected = chances @ np.arange(count), series.top.mean_age
    if not abs(mean - expected) <= 1e-8 * max(expected, 1):
        raise ConvergenceError(f"{work} has the mean {mean}, not {expected}; use `simulate`")
    return np.maximum(chances, 0)


def _negligible_age(series: Series) -> int:
    """By Chernoff's bound, at the best of a ladder of rates."""
    rate, best = 0.01 / (series.top.mean_age + 1), math.inf
    while rate < 2 * _LOG_TAIL:
        with np.errstate(over="ignore", invalid="ignore"):
            age = (np.log(series.mean_power(rate).real) + _LOG_TAIL) / rate
        if not age < best:
            break
        rate, best = 1.3 * rate, age
    return math.ceil(min(best, 1e18))


def _spectrum(series: Series, angles: np.ndarray) -> np.ndarray:
    """E[e^(i * angle * age)], interpolated wherever the polynomial's last terms vanish."""

    def exactly(points: np.ndarray) -> np.ndarray:
        return np.array([series.mean_power(complex(0, angle)) for angle in points], complex)

    if len(angles) <= 2 * _DEGREE:
        return exactly(angles)
    polynomial = Chebyshev.interpolate(exactly, _DEGREE, [angles[0], angles[-1]])
    if np.abs(polynomial.coef[-4:]).max() <= _TOLERANCE:
        return polynomial(angles)
    return np.concatenate([_spectrum(series, piece) for piece in np.array_split(angles, 2)])
