"""A pair's reward: the tangent of the objective at the pairs that were delivered lately.

An objective is the rate of pairs R times a function f of their mean state, such as the secret
fraction. To first order, its logarithm then changes as the mean reward for each unit of time does,
if a pair with the correlations x earns 1 + ∇ln f · (x − mean x). So the mean reward is always about
one for each pair, and the learner's settings need not depend on the objective.

Under `min_fidelity` the slope is a Lagrange multiplier, which a proportional-integral controller
moves until the mean fidelity is at the floor.
"""

import math

import numpy as np

from qrepeater.rl.exact.key_ascent import BASES, as_read, key_margin, slopes
from qrepeater.rl.kernels.network.tally import BELOW_FLOOR, PAIRS, TIME
from qrepeater.rl.model.objective import Objective
from qrepeater.rl.sampling.deliveries import LOSSES

_WINDOW = 2_000  # pairs that the means remember, or five batches if those hold more
_LEAST_SHARE = 0.02  # of a bit, or of pairs above the floor: with less, the slope is that of this
_PROPORTIONAL, _INTEGRAL = 10.0, 0.5  # for ln(multiplier), on the relative excess of infidelity


class Reward:
    """Its `rows` are those of a run: a pair's wait in ticks, and its three correlations."""

    def __init__(self, objective: Objective, readout: float) -> None:
        self._objective, self._readout = objective, readout
        self._recent = np.zeros(6)
        self._slopes, self._integral = np.zeros(3), 0.0

    @property
    def is_ready(self) -> bool:
        return bool(self._recent[TIME])

    @property
    def per_tick(self) -> float:
        """The average reward."""
        return float(self._recent[PAIRS] / self._recent[TIME])

    @property
    def losses(self) -> np.ndarray:
        """1 minus each mean correlation."""
        return self._recent[LOSSES] / self._recent[PAIRS]

    def of(self, rows: np.ndarray) -> np.ndarray:
        if not self.is_ready:
            return np.ones(len(rows))
        if self._objective.fidelity_floor is not None:
            share = 1 - self._recent[BELOW_FLOOR] / self._recent[PAIRS]
            counts = (1 + rows[:, 1:].sum(axis=1)) / 4 >= self._objective.fidelity_floor - 1e-12
            return 1 + (counts - share) / max(share, _LEAST_SHARE)
        return 1 - ((1 - rows[:, 1:] - self.losses) * self._slopes).sum(axis=1)

    def renew(self, sums: np.ndarray, tick: float) -> None:
        """Move the tangent to take in a batch, with the sums of a run's tally."""
        self._recent = self._recent * (1 - min(sums[PAIRS] / _WINDOW, 0.2)) + sums
        if not self.is_ready:
            return
        objective, infidelity = self._objective, self.losses.sum() / 4
        if objective.key_rate:
            qber = as_read(np.minimum(self.losses / 2, 0.5), self._readout)[BASES[objective.key]]
            bits = max(float(key_margin(qber)), _LEAST_SHARE)
            self._slopes[BASES[objective.key]] = slopes(qber) * self._readout / 2 / bits
        elif objective.min_fidelity is not None:
            allowed = max(1 - objective.min_fidelity, 1e-12)
            excess = np.clip(infidelity / allowed - 1, -0.1, 0.1)
            self._integral = np.clip(self._integral + _INTEGRAL * excess, -8, 4)
            self._slopes[:] = math.exp(self._integral + _PROPORTIONAL * excess) / allowed / 4
        else:
            self._slopes[:] = objective.fidelity_weight * self.per_tick / tick / 4
