"""An objective in the step model, where a delivered link's quality follows from its age alone."""

import math
from dataclasses import dataclass

import numpy as np

from qrepeater.rl.model.chain import Chain
from qrepeater.rl.model.objective import Objective

from .key_ascent import key_margin

ERRORS_TO_SPARE = 2
"""By how many standard errors a sampled fidelity must clear a floor."""


@dataclass(frozen=True, eq=False)
class AgeObjective:
    """The objective, with what it needs to know of each age from 0 to the cutoff.

    Attributes:
        losses: For a key rate, a row of QBERs for each age. Otherwise each age's infidelity, or
            zeros where only the waiting time counts.
    """

    objective: Objective
    losses: np.ndarray

    @classmethod
    def fastest(cls, chain: Chain) -> "AgeObjective":
        return cls(Objective(), np.zeros(chain.cutoff + 1))

    def weighted(self, multiplier: float) -> "AgeObjective":
        """A floor's Lagrangian: the waiting time + multiplier * infidelity."""
        return AgeObjective(Objective(fidelity_weight=multiplier), self.losses)

    @property
    def age_cost(self) -> np.ndarray:
        """What a weight on fidelity adds to the waiting time, by delivered age."""
        return self.objective.fidelity_weight * self.losses

    def cost(self, time: float, shares: np.ndarray) -> float:
        """Of a mean waiting time, and the deliveries' shares of the ages."""
        return self.cost_of_means(time, shares @ self.losses)

    def cost_of_means(self, time: float, losses: np.ndarray) -> float:
        if self.objective.key_rate:
            return self.objective.cost_of(time, key_rate=float(key_margin(losses)) / time)
        return self.objective.cost_of(time, infidelity=losses.item())

    def sampled_cost(self, time: float, ages: np.ndarray) -> float:
        """Of a sample of delivered ages, which must meet a floor with errors to spare."""
        losses = self.losses[ages]
        spare = ERRORS_TO_SPARE * float(losses.std()) / math.sqrt(len(ages))
        if not self.objective.admits(1 - float(losses.mean()) - spare):
            return math.inf
        return self.cost_of_means(time, losses.mean(axis=0))
