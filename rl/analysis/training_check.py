"""Holding a learned policy against swap-asap, after its training and out of the learner's sight.

Each policy is evaluated exactly where that is quick, and otherwise sampled in one long run.
"""

import math

import numpy as np

from qrepeater.rl.exact.age_objective import AgeObjective
from qrepeater.rl.exact.evaluation import performance
from qrepeater.rl.exact.graph import StuckPolicyError
from qrepeater.rl.learning.q_learning import is_cheap_to_score
from qrepeater.rl.model.limits import ConvergenceError
from qrepeater.rl.model.policies.baselines import baseline, over_bins
from qrepeater.rl.model.policies.binned_policy import BinnedPolicy
from qrepeater.rl.model.policies.policy import Policy, TablePolicy
from qrepeater.rl.model.policies.training import Training
from qrepeater.rl.sampling.estimates import BatchSums, Estimate
from qrepeater.rl.sampling.long_run import long_run

_LEAST_LOSS = 0.01  # Where swap-asap is optimal, a good training still ends a little above it.
_STANDARD_ERRORS = 4
_MOVES = 1_000_000  # sampled for each policy
_UNKNOWN = Estimate(math.inf, math.inf)


def losses(policy: Policy, training: Training, aim: AgeObjective) -> tuple[str, ...]:
    """A message if the policy is clearly worse than a baseline, unless that is slow to tell."""
    # A training that has not settled has been told already how many updates it needs.
    remedy = "Let it settle first" if training.warnings else training._remedy(bins=True)
    try:
        own = _cost(policy, aim)
    except StuckPolicyError as stuck:
        return (f"the learned {stuck}. {remedy}",)
    if own.stderr == math.inf:
        return ()
    if own.mean == math.inf:
        return (f"the learned policy gives no secret key. {remedy}",)
    costs = {name: _cost(baseline(policy.chain, name), aim) for name in ("fixed", "dynamic")}
    name, best = min(costs.items(), key=lambda entry: entry[1].mean)
    loss = own.mean / best.mean - 1
    error = math.hypot(own.stderr / own.mean, best.stderr / best.mean)
    if loss <= 0 or math.log1p(loss) <= _LEAST_LOSS + _STANDARD_ERRORS * error:
        return ()
    amount = f"about {loss:.0%}, by simulation" if error else f"{loss:.1%}"
    return (f"the learned policy loses to the baseline {name!r} by {amount}. {remedy}",)


def deliveries(policy: Policy, aim: AgeObjective) -> BatchSums | None:
    """Their count, time and the objective's losses. None if they are too rare to measure."""
    chain = policy.chain
    if is_cheap_to_score(chain):
        try:
            time, shares = performance(chain, policy)
        except ConvergenceError:
            return None
        return BatchSums(np.hstack([1, time, shares @ aim.losses])[None])
    if isinstance(policy, TablePolicy):
        policy = BinnedPolicy(chain, policy.name, range(chain.cutoff + 1), policy._codes)
    binned = over_bins(policy)
    batches = long_run(binned, _MOVES, seed=1) if binned else None
    if batches is None:
        return None
    by_batch = zip(batches.times, batches.ages, strict=True)
    rows = [np.hstack([len(ages), time, aim.losses[ages].sum(axis=0)]) for time, ages in by_batch]
    return BatchSums(np.array(rows))


def _cost(policy: Policy, aim: AgeObjective) -> Estimate:
    sums = deliveries(policy, aim)
    if sums is None:
        return _UNKNOWN

    def costs(rows: np.ndarray) -> np.ndarray:
        return np.array([aim.cost_of_means(r[1] / r[0], r[2:] / r[0]) for r in rows if r[0]])

    if np.isinf(costs(sums.sums)).all():
        return Estimate(math.inf, 0.0)  # Not one batch has key.
    return sums.estimate(costs(sums.means))
