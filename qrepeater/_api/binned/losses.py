"""A delivered link's infidelity and QBERs, computed only at the ages that are asked for."""

from collections.abc import Callable
from functools import cached_property
from itertools import product

import numpy as np

from qrepeater.physics.noise.link_noise import Noise
from qrepeater.physics.noise.parts import curve_of, key_readout
from qrepeater.physics.noise.table import infidelity_of, qber_at
from qrepeater.rl.exact.binned.age_cost import AgeCost
from qrepeater.rl.exact.key_ascent import BASES, as_read
from qrepeater.rl.model.chain import Chain

_OUTLINE_AGES = 4000


class Losses:
    """Of a noise that has passed `require_table`.

    Every age is listed only if the QBERs can fall again with age.
    """

    def __init__(self, chain: Chain, noise: Noise) -> None:
        self._cutoff, self._curve = chain.cutoff, curve_of(noise, chain.segments)
        self._only_rise = not self._curve.why_not_smooth()
        self._readout = key_readout(noise, chain.segments)

    def infidelity_cost(self, weight: float) -> AgeCost:
        return self._cost(lambda qber: weight * infidelity_of(qber), rises=self._only_rise)

    def error_cost(self, multipliers: np.ndarray, key: str) -> AgeCost:
        """multipliers @ the QBERs of a protocol."""
        rises = self._only_rise and multipliers.min() >= 0
        return self._cost(lambda qber: self._errors(qber, key) @ multipliers, rises=rises)

    def error_outline(self, key: str) -> np.ndarray:
        """Rows of QBERs whose convex hull holds those of every age, from young to old."""
        if not self._only_rise:
            return self._errors(self._listed, key)
        ages = np.geomspace(1, self._cutoff + 1, _OUTLINE_AGES).round().astype(np.int64) - 1
        ages = np.unique(ages)
        errors = self._errors(qber_at(self._curve, ages), key)
        # Every QBER rises, so the ages between two of these lie in the box that the two span.
        gaps = np.flatnonzero(np.diff(ages) > 1)
        sides = product((False, True), repeat=errors.shape[1])
        corners = [np.where(is_older, errors[gaps + 1], errors[gaps]) for is_older in sides]
        return np.vstack([errors[:1], *corners, errors])

    def _errors(self, qber: np.ndarray, key: str) -> np.ndarray:
        return as_read(qber[:, BASES[key]], self._readout)

    def _cost(self, of_qber: Callable[[np.ndarray], np.ndarray], *, rises: bool) -> AgeCost:
        if rises:
            return AgeCost.rising(lambda ages: of_qber(qber_at(self._curve, ages)))
        return AgeCost.listed(of_qber(self._listed))

    @cached_property
    def _listed(self) -> np.ndarray:
        return qber_at(self._curve, np.arange(self._cutoff + 1))
