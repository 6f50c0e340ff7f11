"""A delivered link's infidelity and QBERs, computed only at the ages that are asked for."""

from collections.abc import Callable
from functools import cached_property
from itertools import product

import numpy as np

from qrepeater.physics.noise.curve import FIDELITY_WEIGHTS
from qrepeater.physics.noise.link_noise import Noise
from qrepeater.physics.noise.parts import curve_of
from qrepeater.physics.noise.table import require_table
from qrepeater.rl.exact.binned.age_cost import AgeCost
from qrepeater.rl.exact.key_ascent import qbers
from qrepeater.rl.model.chain import Chain

_WEIGHTS = (FIDELITY_WEIGHTS, np.array([0.5, 0, 0]), np.array([0, 0, 0.5]))
_OUTLINE_AGES = 4000


class Losses:
    """Three columns by age: the infidelity, and the X and Z QBERs.

    Only where they can fall again with age is every age listed.
    """

    def __init__(self, chain: Chain, noise: Noise) -> None:
        require_table(noise, cutoff=chain.cutoff, segments=chain.segments)
        self._cutoff, self._curve = chain.cutoff, curve_of(noise, chain.segments)
        self._only_rise = not self._curve.why_not_smooth()

    def at(self, ages: np.ndarray) -> np.ndarray:
        return self._computed(ages) if self._only_rise else self._listed[ages]

    def infidelity_cost(self, weight: float) -> AgeCost:
        return self._cost(lambda losses: weight * losses[:, 0], rises=self._only_rise)

    def error_cost(self, multipliers: np.ndarray, key: str) -> AgeCost:
        """multipliers @ the QBERs of a protocol."""
        rises = self._only_rise and multipliers.min() >= 0
        return self._cost(lambda losses: qbers(losses, key) @ multipliers, rises=rises)

    def error_outline(self, key: str) -> np.ndarray:
        """Rows of QBERs whose convex hull holds those of every age, from young to old."""
        if not self._only_rise:
            return qbers(self._listed, key)
        ages = np.geomspace(1, self._cutoff + 1, _OUTLINE_AGES).round().astype(np.int64) - 1
        ages = np.unique(ages)
        errors = qbers(self.at(ages), key)
        # Every QBER rises, so the ages between two of these lie in the box that the two span.
        gaps = np.flatnonzero(np.diff(ages) > 1)
        sides = product((False, True), repeat=errors.shape[1])
        corners = [np.where(is_older, errors[gaps + 1], errors[gaps]) for is_older in sides]
        return np.vstack([errors[:1], *corners, errors])

    def _cost(self, of_losses: Callable[[np.ndarray], np.ndarray], *, rises: bool) -> AgeCost:
        if rises:
            return AgeCost.rising(lambda ages: of_losses(self._computed(ages)))
        return AgeCost.listed(of_losses(self._listed))

    @cached_property
    def _listed(self) -> np.ndarray:
        return self._computed(np.arange(self._cutoff + 1))

    def _computed(self, ages: np.ndarray) -> np.ndarray:
        return np.column_stack([self._curve.loss(ages.astype(float), w) for w in _WEIGHTS])
