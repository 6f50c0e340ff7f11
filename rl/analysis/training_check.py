"""Holding a learned policy against swap-asap, after its training and out of the learner's sight."""

import math
from typing import NamedTuple

import numpy as np

from qrepeater.rl.exact.evaluation import performance
from qrepeater.rl.exact.graph import StuckPolicyError
from qrepeater.rl.learning.q_learning import is_cheap_to_score
from qrepeater.rl.learning.rewards import Rewards
from qrepeater.rl.model.limits import ConvergenceError
from qrepeater.rl.model.policies.baselines import baseline, over_bins
from qrepeater.rl.model.policies.binned_policy import BinnedPolicy
from qrepeater.rl.model.policies.policy import Policy, TablePolicy
from qrepeater.rl.model.policies.training import Training
from qrepeater.rl.sampling.long_run import long_run

_LEAST_LOSS = 0.01  # Where swap-asap is optimal, a good training still ends a little above it.
_STANDARD_ERRORS = 4
_MOVES = 1_000_000  # sampled for each policy
_GROUPS = 20  # of batches, whose scatter gives the error


class _Score(NamedTuple):
    objective: float
    relative_error: float  # 0 if exact


_UNKNOWN = _Score(math.inf, math.inf)


def losses(policy: Policy, training: Training, rewards: Rewards) -> tuple[str, ...]:
    """A message if the policy is clearly worse than a baseline, unless that is slow to tell."""
    # A training that has not settled has been told already how many updates it needs.
    remedy = "Let it settle first" if training.warnings else training._remedy(bins=True)
    try:
        own = _score(policy, rewards)
    except StuckPolicyError as stuck:
        return (f"the learned {stuck}. {remedy}",)
    if own.relative_error == math.inf:
        return ()
    if own.objective == math.inf:
        return (f"the learned policy gives no secret key. {remedy}",)
    scores = {name: _score(baseline(policy.chain, name), rewards) for name in ("fixed", "dynamic")}
    name, best = min(scores.items(), key=lambda entry: entry[1].objective)
    loss = own.objective / best.objective - 1
    error = math.hypot(own.relative_error, best.relative_error)
    if math.log1p(max(loss, 0)) <= _LEAST_LOSS + _STANDARD_ERRORS * error:
        return ()
    amount = f"about {loss:.0%}, by simulation" if error else f"{loss:.1%}"
    return (f"the learned policy loses to the baseline {name!r} by {amount}. {remedy}",)


def _score(policy: Policy, rewards: Rewards) -> _Score:
    if not is_cheap_to_score(policy.chain):
        return _sampled_score(policy, rewards)
    try:
        return _Score(rewards.objective(*performance(policy.chain, policy)), 0.0)
    except ConvergenceError:
        return _UNKNOWN


def _sampled_score(policy: Policy, rewards: Rewards) -> _Score:
    chain = policy.chain
    if isinstance(policy, TablePolicy):
        policy = BinnedPolicy(chain, policy.name, range(chain.cutoff + 1), policy._codes)
    binned = over_bins(policy)
    batches = long_run(binned, _MOVES, seed=1) if binned else None
    if batches is None:
        return _UNKNOWN
    times, delivered = batches

    def objective(part: slice) -> float:
        ages, counts = np.unique(np.concatenate(delivered[part]), return_counts=True)
        if not len(ages):
            return math.inf
        return rewards.objective(times[part].sum() / counts.sum(), counts / counts.sum(), ages)

    whole = objective(slice(None))
    groups = np.array([objective(slice(k, None, _GROUPS)) for k in range(_GROUPS)])
    if np.isinf(groups).all():
        return _Score(whole, 0.0)  # clearly no key
    if np.isinf([whole, *groups]).any():
        return _UNKNOWN
    return _Score(whole, float(groups.std(ddof=1) / math.sqrt(_GROUPS) / whole))
