"""Holding a learned policy against others, after its training and out of the learner's sight.

Each policy is evaluated exactly where that is quick, and otherwise sampled in one long run. The
rivals are swap-asap and, where solving costs less than the training did, the solver's policy.
"""

import math

import numpy as np

from qrepeater.rl.exact.age_objective import AgeObjective
from qrepeater.rl.exact.evaluation import performance
from qrepeater.rl.exact.graph import StuckPolicyError
from qrepeater.rl.exact.key_ascent import slopes
from qrepeater.rl.exact.solver import optimise
from qrepeater.rl.learning.q_learning import is_cheap_to_score
from qrepeater.rl.model.limits import ConvergenceError, fits
from qrepeater.rl.model.policies.baselines import baseline, over_bins
from qrepeater.rl.model.policies.binned_policy import BinnedPolicy
from qrepeater.rl.model.policies.policy import Policy, TablePolicy
from qrepeater.rl.model.policies.training import Training
from qrepeater.rl.sampling.estimates import BatchSums, Estimate
from qrepeater.rl.sampling.long_run import long_run

_LEAST_LOSS = 0.01  # Where swap-asap is optimal, a good training still ends a little above it.
_STANDARD_ERRORS = 4
_MOVES = 1_000_000  # sampled for each policy
_UPDATES_PER_SOLVED_STATE = 10
_SOLVED_CUTOFF, _SOLVED_STATES = 300, 2_000_000
_UNKNOWN = Estimate(math.inf, math.inf)


def losses(policy: Policy, training: Training, aim: AgeObjective) -> tuple[str, ...]:
    """A message if the policy is clearly worse than a rival, unless that is slow to tell."""
    # A training that has not settled has been told already how many updates it needs.
    remedy = "Let it settle first" if training.warnings else training._remedy(bins=True)
    try:
        own, shortfall = _cost(policy, aim), _shortfall(policy, training, aim)
    except StuckPolicyError as stuck:
        return (f"the learned {stuck}. {remedy}",)
    behind = f"the learned policy loses to that of `solve` by at least {shortfall:.1%}. {remedy}"
    to_solver = (behind,) if shortfall > _LEAST_LOSS else ()
    if own.stderr == math.inf:
        return to_solver
    if own.mean == math.inf:
        return (f"the learned policy gives no secret key. {remedy}",)
    costs = {name: _cost(baseline(policy.chain, name), aim) for name in ("fixed", "dynamic")}
    name, best = min(costs.items(), key=lambda entry: entry[1].mean)
    loss = own.mean / best.mean - 1
    error = math.hypot(own.stderr / own.mean, best.stderr / best.mean)
    if loss <= 0 or math.log1p(loss) <= _LEAST_LOSS + _STANDARD_ERRORS * error:
        return to_solver
    amount = f"about {loss:.0%}, by simulation" if error else f"{loss:.1%}"
    return (f"the learned policy loses to the baseline {name!r} by {amount}. {remedy}",)


def _shortfall(policy: Policy, training: Training, aim: AgeObjective) -> float:
    """By what share the policy's exact cost exceeds that of a rough solution; 0 if not known.

    For a key rate, that is one step of the solver's ascent from the policy's own QBERs.
    """
    chain, states = policy.chain, training.updates // _UPDATES_PER_SOLVED_STATE
    if chain.cutoff > _SOLVED_CUTOFF or not fits(chain, min(states, _SOLVED_STATES)):
        return 0.0
    try:
        time, shares = performance(chain, policy)
        if (own := aim.cost(time, shares)) == math.inf:
            return 0.0
        is_key = aim.objective.key_rate
        age_cost = aim.losses @ slopes(shares @ aim.losses) * own if is_key else aim.age_cost
        rival = optimise(chain, age_cost, tolerance=_LEAST_LOSS / 10, max_sweeps=1000)
    except ConvergenceError:
        return 0.0
    return own / aim.cost(*rival.performance) - 1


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
