"""A delivered link's infidelity and error rates, computed only at the ages that are asked for."""

import numpy as np

from qrepeater.physics.noise.curve import FIDELITY_WEIGHTS
from qrepeater.physics.noise.link_noise import Noise
from qrepeater.physics.noise.table import checked_table, require_table
from qrepeater.rl.exact.binned.age_cost import AgeCost
from qrepeater.rl.model.chain import Chain

_WEIGHTS = (FIDELITY_WEIGHTS, np.array([0.5, 0, 0]), np.array([0, 0, 0.5]))
_OUTLINE_AGES = 4000


class Losses:
    """Three columns by age: the infidelity, and the X and Z error rates.

    Only where they can fall again with age is every age listed.
    """

    def __init__(self, chain: Chain, noise: Noise) -> None:
        require_table(noise, cutoff=chain.cutoff, segments=chain.segments)
        self._cutoff, self._curve = chain.cutoff, noise._curve(chain.segments)
        self._listed = None
        if self._curve.why_not_smooth():
            table = checked_table(noise, cutoff=chain.cutoff, segments=chain.segments)
            self._listed = np.column_stack([table.infidelity, table.error_x, table.error_z])

    def at(self, ages: np.ndarray) -> np.ndarray:
        if self._listed is not None:
            return self._listed[ages]
        return np.column_stack([self._curve.loss(ages.astype(float), w) for w in _WEIGHTS])

    def cost(self, infidelity: float = 0, errors: np.ndarray | tuple[int, int] = (0, 0)) -> AgeCost:
        """The columns at these prices. Error rates that only rise stay below 1/2, and cost."""
        prices = np.array([infidelity, *errors])
        if self._listed is not None:
            return AgeCost.listed(self._listed @ prices)
        return AgeCost.rising(lambda ages: (self.at(ages) * prices).sum(axis=1))

    def error_outline(self) -> np.ndarray:
        """Rows of (X, Z) error rates whose hull holds those of every age, from young to old."""
        if self._listed is not None:
            return self._listed[:, 1:]
        ages = np.geomspace(1, self._cutoff + 1, _OUTLINE_AGES).round().astype(np.int64) - 1
        ages = np.unique(ages)
        errors = self.at(ages)[:, 1:]
        # Both rates rise, so the ages between two of these lie in the box that the two span.
        gaps = np.flatnonzero(np.diff(ages) > 1)
        corners = [np.column_stack([errors[gaps + k, 0], errors[gaps + 1 - k, 1]]) for k in (0, 1)]
        return np.vstack([errors[:1], *corners, errors])
