"""Running sums over delivered pairs, and a histogram of their infidelities, so that none is kept.

A pair with correlations (x, y, z) has the fidelity (1 + x + y + z)/4. The sums are of 1 − x and so
on, which keeps their digits where the fidelity is close to 1.
"""

import math

import numpy as np

from qrepeater.rl.kernels.jit import kernel

PAIRS, TIME, LOSS_X, LOSS_Y, LOSS_Z, BELOW_FLOOR = range(6)
"""The columns of a run's sums. A loss is 1 minus a correlation."""

BINS_PER_DECADE, DECADES = 300, 10
"""Bin k counts infidelities from 10^(-k/300) down to the next bin's; the last goes down to 0."""

_ROUNDING = 1e-12


@kernel
def tally(
    rows: np.ndarray, floor: float, sums: np.ndarray, bins: np.ndarray, extremes: np.ndarray
) -> None:
    """`extremes` holds the least and the greatest infidelity."""
    for k in range(len(rows)):
        sums[PAIRS] += 1
        sums[TIME] += rows[k, 0]
        infidelity = 0.0
        for axis in range(3):
            sums[LOSS_X + axis] += 1 - rows[k, 1 + axis]
            infidelity += (1 - rows[k, 1 + axis]) / 4
        sums[BELOW_FLOOR] += 1 - infidelity < floor - _ROUNDING
        extremes[0], extremes[1] = min(extremes[0], infidelity), max(extremes[1], infidelity)
        place = -math.log10(max(infidelity, 1e-300)) * BINS_PER_DECADE
        bins[min(max(int(place), 0), len(bins) - 1)] += 1
