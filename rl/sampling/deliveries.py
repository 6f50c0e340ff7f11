"""What every sampler adds up about its delivered pairs, and what a rare failure would add.

A pair's state is given by its three *losses*: 1 minus its X, Y and Z correlations, which are signed
so that the target Bell state has 1, 1, 1. Fidelity and key follow from the mean losses alone.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from qrepeater.rl.model.plans import Plan
from qrepeater.rl.model.policies.baselines import SwapAsap
from qrepeater.rl.model.policies.policy import Policy

from .estimates import BatchSums
from .plan_arrays import policies_in

PAIRS, TIME, LOSSES, AGE = 0, 1, slice(2, 5), 5
"""The columns of the step model's BatchSums. A network's differ only in the last."""

LossesByAge = Callable[[np.ndarray], np.ndarray]
"""From delivered ages to their losses: three rows, with an entry for each age."""


def no_losses(ages: np.ndarray) -> np.ndarray:
    return np.broadcast_to(0.0, (3, len(ages)))


class Unseen(NamedTuple):
    """How far a failure too rare to be in a sample would move a delivery's time and age."""

    relative_time: float
    age: int


def unseen_failure(strategy: Policy | Plan) -> Unseen:
    """A failure can cost a whole new delivery, or a step in which all the other links age."""
    chain = strategy.chain
    never_fails = min(chain.p_link) == 1 and (chain.p_swap == 1 or chain.nodes == 2)
    if never_fails and not any(map(may_be_random, policies_in(strategy))):
        return Unseen(0.0, 0)
    return Unseen(1.0, min(chain.cutoff, chain.segments - 1))


def may_be_random(policy: Policy) -> bool:
    return not isinstance(policy, SwapAsap) and getattr(policy, "_mixture", True) is not None


def with_unseen(
    sums: np.ndarray, unseen: Unseen, ages: np.ndarray, losses: LossesByAge, cutoff: int
) -> BatchSums:
    """The sums, with what that failure would do to the youngest or the oldest of these ages."""
    changes = np.zeros(sums.shape[1])
    changes[TIME] = unseen.relative_time * sums[:, TIME].sum() / sums[:, PAIRS].sum()
    changes[AGE] = unseen.age
    steps = np.arange(-unseen.age, unseen.age + 1)
    nearby = np.clip([ages.min() + steps, ages.max() + steps], 0, cutoff)
    around = losses(nearby.ravel()).reshape(3, *nearby.shape)
    changes[LOSSES] = np.abs(around - around[..., [unseen.age]]).max(axis=(1, 2))
    return BatchSums(sums, changes)
