"""A cost by delivered age that is computed on demand, since ten million ages take long to list."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

ByAge = Callable[[np.ndarray], np.ndarray]


class AgeCost(NamedTuple):
    """`at` whole ages, and the `least_from` each age up to the cutoff."""

    at: ByAge
    least_from: ByAge

    @classmethod
    def rising(cls, at: ByAge) -> "AgeCost":
        return cls(at, at)

    @classmethod
    def listed(cls, costs: np.ndarray) -> "AgeCost":
        return cls(costs.__getitem__, np.minimum.accumulate(costs[::-1])[::-1].__getitem__)

    @property
    def unavoidable(self) -> float:
        return float(self.least_from(np.zeros(1, np.int64))[0])

    def horizon(self, multiplier: float, cutoff: int) -> int:
        """The oldest age at which the reward, 1 - multiplier * avoidable cost, is above 0."""
        worthwhile, beyond, unavoidable = 0, cutoff + 1, self.unavoidable
        while beyond - worthwhile > 1:
            ages = np.unique(np.linspace(worthwhile, beyond - 1, 257).astype(np.int64))
            count = int(np.count_nonzero(multiplier * (self.least_from(ages) - unavoidable) < 1))
            worthwhile, beyond = int(ages[count - 1]), int([*ages, beyond][count])
        return worthwhile


FREE = AgeCost.rising(lambda ages: np.zeros(len(ages)))
