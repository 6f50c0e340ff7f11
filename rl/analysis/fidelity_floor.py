"""Learning under a floor on the mean fidelity, by a search for its Lagrange multiplier.

The learner minimises waiting time + multiplier * infidelity, and each policy that it learns is then
measured. The multiplier is raised until one meets the floor. The multiplier at which that one ties
with the last that missed it then finds a faster one in between, as on the exact Pareto front.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

from qrepeater.rl.exact.age_objective import ERRORS_TO_SPARE, AgeObjective
from qrepeater.rl.exact.graph import StuckPolicyError
from qrepeater.rl.learning.q_learning import Learned
from qrepeater.rl.model.limits import TooLargeError
from qrepeater.rl.model.objective import FidelityFloorError

from .training_check import deliveries

_RAISE = 4
_MOST_RAISES = 10
_MOST_SPLITS = 6
_TIE = 1e-9


class Attempt(NamedTuple):
    """A training at one multiplier. A policy that gets stuck takes for ever."""

    policy: Learned
    multiplier: float
    time: float
    infidelity: float
    meets_floor: bool

    def cost(self, multiplier: float) -> float:
        return self.time + multiplier * self.infidelity


def learn_to_floor(learn: Callable[[AgeObjective], Learned], aim: AgeObjective) -> Attempt:
    """The fastest of the trainings that meet the floor of `aim`."""

    def attempt(multiplier: float) -> Attempt:
        return _measured(learn(aim.weighted(multiplier)), multiplier, aim)

    missed = met = attempt(0.0)
    # At first the infidelity that could be avoided costs as much as the wait.
    avoidable = max(missed.infidelity - float(aim.losses.min()), _TIE)
    multiplier = missed.time / avoidable
    for _ in range(_MOST_RAISES):
        if met.meets_floor or met.time == math.inf:
            break
        missed, met, multiplier = met, attempt(multiplier), _RAISE * multiplier
    if not met.meets_floor:
        raise FidelityFloorError(
            f"no training met min_fidelity {aim.objective.min_fidelity}: the best mean fidelity "
            f"was {1 - min(missed.infidelity, met.infidelity):.6g}. Raise updates or age_bins"
        )
    for _ in range(_MOST_SPLITS):
        if met.time <= missed.time or missed.infidelity <= met.infidelity:
            break
        multiplier = (met.time - missed.time) / (missed.infidelity - met.infidelity)
        middle = attempt(multiplier)
        is_below = middle.cost(multiplier) < met.cost(multiplier) * (1 - _TIE)
        if middle.meets_floor and middle.time < met.time:
            met = middle
        elif is_below and not middle.meets_floor:
            missed = middle
        else:
            break
    return met


def _measured(policy: Learned, multiplier: float, aim: AgeObjective) -> Attempt:
    try:
        sums = deliveries(policy, aim)
    except StuckPolicyError:
        return Attempt(policy, multiplier, math.inf, 1.0, meets_floor=False)
    if sums is None:
        raise TooLargeError(
            "min_fidelity needs the learned policy's figures, but it delivers too seldom to sample",
            "Use fidelity_weight",
        )
    infidelity = sums.estimate(sums.means[:, 2])
    meets_floor = aim.objective.admits(1 - infidelity.mean - ERRORS_TO_SPARE * infidelity.stderr)
    return Attempt(policy, multiplier, float(sums.means[0, 1]), infidelity.mean, meets_floor)
