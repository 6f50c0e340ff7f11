"""Finding a binned policy, and holding it against coarser bins, the baselines and the bound."""

import math
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np

from qrepeater._api.objective import described
from qrepeater.physics.noise.link_noise import Noise
from qrepeater.rl.exact.binned import solver
from qrepeater.rl.model.chain import Chain
from qrepeater.rl.model.objective import Objective
from qrepeater.rl.model.policies.baselines import baseline as named_baseline
from qrepeater.rl.model.policies.baselines import over_bins
from qrepeater.rl.model.policies.binned_policy import Assessment, BinnedPolicy, checked_bins
from qrepeater.rl.model.policies.names import BASELINES
from qrepeater.rl.sampling.estimates import Estimate

from .figures import Figures, TrueChain
from .goals import Goal, goal_for

_RACE_SHARE = 0.125


class UnmeasuredWarning(UserWarning):
    """A solved policy delivers too seldom for its figures to be sampled.

    `solve` with `age_bins` then still gives the policy and its proven `lower_bound`, but its
    `result` is None. To make that an error:

    >>> import warnings
    >>> with warnings.catch_warnings():
    ...     warnings.simplefilter("error", UnmeasuredWarning)
    """


def solve_binned(
    chain: Chain,
    age_bins: object,
    noise: Noise | None,
    objective: Objective,
    *,
    seed: int,
    max_states: int,
) -> BinnedPolicy:
    kind = goal_for(objective)
    if age_bins == "auto":
        bins = solver.auto_bins(chain, min(solver.AUTO_STATES // kind.solves, max_states))
    else:
        bins = checked_bins(chain, age_bins)
    solver.require_fit(chain, bins, max_states)
    true = TrueChain(chain, noise, seed)
    goal = kind(true, objective, max_states)
    policy = _assessed(true, goal, bins)
    policy.objective = described(objective, noise, goal.weight)
    return policy


def _assessed(true: TrueChain, goal: Goal, bins: int) -> BinnedPolicy:
    policy, figures = goal.search(bins)
    coarser = goal.solved(half, beside=bins).policy if (half := policy.age_bins // 2) else None
    baseline, theirs = _best_baseline(true, goal)
    unmeasured = [policy] if figures is None else []
    unmeasured += [baseline] if baseline and not (theirs and theirs.is_exact) else []
    unmeasured += [coarser] if coarser else []
    found = dict(zip(unmeasured, true.measure(*((each, 1) for each in unmeasured)), strict=True))
    figures = found.get(policy, figures)
    about: dict[str, Any] = {}
    if figures and coarser and (before := found[coarser]):
        about["coarser_bins"] = coarser.age_bins
        about |= _named("last_gain", _gain(goal.cost, figures, before), figures, before)
    theirs = found.get(baseline, theirs) if baseline else None
    if figures and baseline and theirs and goal.rank(theirs)[0] < math.inf:
        gain = _gain(goal.rank, figures, theirs)
        if abs(gain.mean) < 2 * gain.stderr < math.inf:  # too close to call
            more = true.measure((policy, 1), (baseline, 1))
            figures, theirs = _pooled(goal, figures, more[0]), _pooled(goal, theirs, more[1])
            gain = _gain(goal.rank, figures, theirs)
        about |= {"baseline": baseline.name, **_named("baseline_gain", gain, figures, theirs)}
        if gain.mean < 0:
            baseline.name, about["is_baseline"] = policy.name, True
            policy, figures = baseline, theirs
    if figures:
        about |= _named("objective", figures.estimate(goal.cost(figures)), figures)
        policy.result = figures.result
    policy.assessment = Assessment(lower_bound=goal.lower_bound(figures), **about)
    if figures is None:
        warnings.warn(str(policy.assessment).rstrip("."), UnmeasuredWarning, stacklevel=4)
    return policy


def _best_baseline(true: TrueChain, goal: Goal) -> tuple[BinnedPolicy | None, Figures | None]:
    """The winner of a short race, whose figures luck has flattered unless they are exact."""
    baselines = list(filter(None, (over_bins(named_baseline(true.chain, n)) for n in BASELINES)))
    measured = true.measure(*((baseline, _RACE_SHARE) for baseline in baselines))
    fit = [
        (baseline, figures)
        for baseline, figures in zip(baselines, measured, strict=True)
        if figures and goal.rank(figures)[0] < math.inf
    ]
    if not fit:  # The whole sample may yet reach the one that is usually best.
        unseen = [b for b, figures in zip(baselines, measured, strict=True) if figures is None]
        return min(unseen, key=lambda each: each.name != "dynamic", default=None), None

    def standing(entry: tuple[BinnedPolicy, Figures]) -> float:
        """The paper's pair is usually the weaker, so it has to win by more than luck."""
        rank = entry[1].estimate(goal.rank(entry[1]))
        return rank.mean + (2 * rank.stderr if "paper" in entry[0].name else 0)

    return min(fit, key=standing)


def _pooled(goal: Goal, figures: Figures, more: Figures | None) -> Figures:
    """A policy that has met a floor with errors to spare is not put to that test again."""
    if figures.is_exact or more is None or more.is_exact:
        return figures
    pooled = figures.pooled(more)
    return pooled if goal.rank(pooled)[0] < math.inf else figures


def _gain(score: Callable[[Figures], np.ndarray], ours: Figures, theirs: Figures) -> Estimate:
    new, old = ours.estimate(score(ours)), theirs.estimate(score(theirs))
    if math.isinf(new.mean) or math.isinf(old.mean):
        return Estimate(1.0 if math.isinf(old.mean) else -math.inf, math.inf)
    ratio = new.mean / old.mean
    return Estimate(1 - ratio, ratio * math.hypot(new.stderr / new.mean, old.stderr / old.mean))


def _named(name: str, estimate: Estimate, *sources: Figures) -> dict[str, float]:
    """Nothing where a policy gives no key, and so has no finite objective."""
    if not math.isfinite(estimate.mean + estimate.stderr):
        return {}
    if all(figures.is_exact for figures in sources):
        return {name: estimate.mean}
    return {name: estimate.mean, f"{name}_stderr": estimate.stderr}
