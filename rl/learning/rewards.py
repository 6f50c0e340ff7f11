"""Objectives as rewards for a delivery, so that the best policy has the highest average reward.

No objective is such a rate by itself, so the rewards follow the learner's own estimates on a slower
timescale. A cost by age enters with a Lagrange multiplier, as in Dinkelbach's method, and a key
rate along its tangent. `gain` is the average reward per step.
"""

from typing import Protocol

import numpy as np

from qrepeater.rl.exact.age_objective import AgeObjective
from qrepeater.rl.exact.key_ascent import best_errors, key_margin, slopes

Ages = np.ndarray | slice
EVERY_AGE = slice(None)
_ROUNDS_WITHOUT_TANGENT = 10


class Rewards(Protocol):
    def of(self, ages: Ages) -> np.ndarray:
        """What a delivery earns at present."""

    def tallied(self, ages: np.ndarray) -> np.ndarray:
        """[tally, age]: the other quantities whose `rates` per step the learner is to estimate."""

    def settled_gain(self, gain: float, rates: np.ndarray) -> float:
        """The gain that the present policy will have once the rewards have followed it."""

    def follow(self, number: int, gain: float, rates: np.ndarray) -> None:
        """Adjust to the learner's estimates before round `number`."""

    def estimate(self, gain: float) -> float:
        """The objective's cost, in steps, for a policy which earns `gain` per step."""


def _pace(number: int) -> float:
    """Rewards follow the estimates slowly, so that the two cannot swing."""
    return 3 / (number + 5)


class CostRewards:
    """For waiting time + age_cost[delivered age]: cost becomes reward at the gain's own rate."""

    def __init__(self, age_cost: np.ndarray) -> None:
        self._age_cost, self._unavoidable = age_cost, float(age_cost.min())
        self._multiplier = 0.0

    def of(self, ages: Ages) -> np.ndarray:
        return 1 - self._multiplier * (self._age_cost[ages] - self._unavoidable)

    def tallied(self, ages: np.ndarray) -> np.ndarray:
        extra = self._age_cost[ages] - self._unavoidable
        return np.array([extra]) if extra.any() else np.zeros((0, len(ages)))

    def settled_gain(self, gain: float, rates: np.ndarray) -> float:
        # The gain falls by the cost per step for each unit of multiplier, and the two must meet.
        return self._multiplier + (gain - self._multiplier) / (1 + max(float(rates.sum()), 0))

    def follow(self, number: int, gain: float, rates: np.ndarray) -> None:
        if number == 1:
            self._multiplier = gain
        self._multiplier += (self.settled_gain(gain, rates) - self._multiplier) * _pace(number)

    def estimate(self, gain: float) -> float:
        return 1 / gain + self._unavoidable if gain > 0 else np.inf


class KeyRewards:
    """For the key rate: secret bits, along the tangent at the policy's mean QBERs.

    Until those are known, a delivery earns the bits of its own age.
    """

    def __init__(self, errors: np.ndarray) -> None:
        self._errors, self._best = errors, best_errors(errors)
        self._mean: np.ndarray | None = None

    def of(self, ages: Ages) -> np.ndarray:
        errors = self._errors[ages]
        if self._mean is None:
            return key_margin(errors)
        return key_margin(self._mean) - (errors - self._mean) @ slopes(self._mean)

    def tallied(self, ages: np.ndarray) -> np.ndarray:
        return np.ascontiguousarray([np.ones(len(ages)), *self._errors[ages].T])

    def settled_gain(self, gain: float, rates: np.ndarray) -> float:
        return gain

    def follow(self, number: int, gain: float, rates: np.ndarray) -> None:
        if number <= _ROUNDS_WITHOUT_TANGENT or rates[0] <= 0:
            self._mean = None
            return
        seen = np.clip(rates[1:] / rates[0], 0, 1)
        mean = seen if self._mean is None else self._mean + (seen - self._mean) * _pace(number)
        while key_margin(mean) <= 0:  # On such a tangent no delivery might earn anything.
            mean = (mean + self._best) / 2
        self._mean = mean

    def estimate(self, gain: float) -> float:
        return 1 / gain if gain > 0 else np.inf


def rewards_for(aim: AgeObjective) -> Rewards:
    """For a weight or a key rate. A floor is met by a search over weights, outside the learner."""
    return KeyRewards(aim.losses) if aim.objective.key_rate else CostRewards(aim.age_cost)
