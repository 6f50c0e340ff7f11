"""Holding a learned policy against swap-asap, after its training and out of the learner's sight."""

import math
from typing import NamedTuple

import numpy as np

from qrepeater.rl.exact.evaluation import performance
from qrepeater.rl.exact.graph import StuckPolicyError
from qrepeater.rl.learning.q_learning import is_quick_to_evaluate
from qrepeater.rl.learning.rewards import Rewards
from qrepeater.rl.model import limits
from qrepeater.rl.model.baselines import baseline
from qrepeater.rl.model.policies import Policy
from qrepeater.rl.model.training import Training
from qrepeater.rl.sampling.simulation import sample

_LEAST_LOSS = 0.01  # Where swap-asap is optimal, a good training still ends a little above it.
_STANDARD_ERRORS = 4
_EPISODES, _LEAST_EPISODES, _SECONDS = 50_000, 100, 0.25  # for each policy
_BATCHES = 20


class _Score(NamedTuple):
    objective: float
    relative_error: float  # 0 if exact


def losses(policy: Policy, training: Training, rewards: Rewards) -> tuple[str, ...]:
    """A message if the policy is clearly worse than a baseline, unless that is slow to tell."""
    # A training that has not settled has been told already how many updates it needs.
    remedy = "Let it settle first" if training.warnings else training._remedy(bins=True)
    try:
        own = _score(policy, rewards)
        if own.objective == math.inf:
            return (f"the learned policy gives no secret key. {remedy}",)
        scores = {n: _score(baseline(policy.chain, n), rewards) for n in ("fixed", "dynamic")}
    except StuckPolicyError as stuck:
        return (f"the learned {stuck}. {remedy}",)
    except (limits.TooLargeError, limits.ConvergenceError, _TooSlowError):
        return ()
    name, best = min(scores.items(), key=lambda entry: entry[1].objective)
    loss = own.objective / best.objective - 1
    error = math.hypot(own.relative_error, best.relative_error)
    if math.log1p(max(loss, 0)) <= _LEAST_LOSS + _STANDARD_ERRORS * error:
        return ()
    amount = f"about {loss:.0%}, by simulation" if error else f"{loss:.1%}"
    return (f"the learned policy loses to the baseline {name!r} by {amount}. {remedy}",)


class _TooSlowError(Exception):
    """Too few episodes ended to judge by."""


def _score(policy: Policy, rewards: Rewards) -> _Score:
    chain = policy.chain
    if is_quick_to_evaluate(chain):
        return _Score(rewards.objective(*performance(chain, policy)), 0.0)
    times, ages, _ = sample(chain, policy, episodes=_EPISODES, time_budget=_SECONDS)
    if len(times) < _LEAST_EPISODES:
        raise _TooSlowError

    def objective(part: slice) -> float:
        seen, counts = np.unique(ages[part], return_counts=True)
        return rewards.objective(float(times[part].mean()), counts / counts.sum(), seen)

    whole = objective(slice(None))
    batches = np.array([objective(slice(k, None, _BATCHES)) for k in range(_BATCHES)])
    if not np.isfinite(batches).all():
        return _Score(whole, math.inf)
    return _Score(whole, float(batches.std(ddof=1)) / math.sqrt(_BATCHES) / whole)
