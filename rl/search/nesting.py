"""Cutting a chain into segments, and finding a policy for every level.

Levels are built from the bottom up. An upper level is solved or learned as a small chain whose
links come with the chance 1 / each segment's mean waiting time. That is an approximation, so a
plan's figures always come from evaluating or simulating it whole.
"""

import math
from collections.abc import Callable, Sequence
from typing import Any, Literal

from qrepeater._base import checks as check
from qrepeater.rl.exact.binned.solver import AUTO_STATES, auto_bins, optimise_binned
from qrepeater.rl.exact.evaluation import performance
from qrepeater.rl.exact.nested.evaluation import exact_waiting_time
from qrepeater.rl.exact.solver import optimise
from qrepeater.rl.learning.q_learning import q_learn
from qrepeater.rl.model import limits
from qrepeater.rl.model.chain import Chain
from qrepeater.rl.model.plans import Plan, strategy_on, stretch
from qrepeater.rl.model.policies.baselines import baseline
from qrepeater.rl.model.policies.binned_policy import checked_bins
from qrepeater.rl.model.policies.names import BASELINES, LEVEL_POLICIES
from qrepeater.rl.model.policies.policy import Policy, policy_on
from qrepeater.rl.model.tree import Tree, checked_tree, depth, leaves, require_span, span
from qrepeater.rl.sampling.simulation import sample

_MOST_EVALUATED_STATES = 2_000_000

Choice = str | Policy | Plan | Callable[[Chain], Policy]
AgeBins = int | Literal["auto"] | None


def nest(
    chain: Chain,
    *,
    segments: Sequence[Any],
    lower: Choice | Sequence[Choice] = "optimal",
    upper: Choice | Sequence[Choice] = "fixed",
    cutoffs: int | Sequence[int | None] | None = None,
    seed: int = 1,
    age_bins: AgeBins = None,
) -> Plan:
    """A plan that runs a policy on each segment, and another on the nodes between them.

    A policy is a name ("fixed", "dynamic", "fixed-paper", "dynamic-paper", "optimal" or
    "q-learning"), a Policy of the right size, or a function from a Chain to a Policy.

    Args:
        chain: The whole chain.
        segments: Their lengths in links. A list in place of a length is nested in turn.
        lower: The policy of the innermost segments, or one for each of them, left to right.
        upper: The policy of every level above those, or one for each level, top first. An
            optimal or learned one is found for p_link = 1 / each segment's mean waiting time.
        cutoffs: One for all levels, or one for each, top first. None is the chain's cutoff, and
            none may be above that.
        seed: For learning, and for the waiting times of segments that must be simulated.
        age_bins: For long cutoffs: solve the "optimal" levels over at most this many bins of
            ages, or with "auto" over as many as are quick where the exact table is large.

    Returns:
        A `Plan`, for `simulate` or, if every level joins two parts, `evaluate`.

    >>> chain = Chain(nodes=7, p_link=0.5, p_swap=0.5, cutoff=4)
    >>> print(nest(chain, segments=[3, 3], cutoffs=[4, 2]))
    Segments [3, 3]
    Level 1: 1 × 2 links, fixed, cutoff 4
    Level 2: 2 × 3 links, optimal, cutoff 2
    """
    plan = Builder(chain, seed, age_bins).plan(segments, lower, upper, cutoffs)
    require_use_of(age_bins, [name for level in plan.levels for name in level["policies"]])
    return plan


def require_use_of(age_bins: AgeBins, policies: Sequence[object]) -> None:
    """A number of bins is refused if no level is solved. "auto" asks for none."""
    if age_bins not in (None, "auto") and not {"optimal", "binned"} & set(policies):
        raise ValueError(f"age_bins needs an 'optimal' level, got {age_bins} and no such level")


class Builder:
    """Makes plans for one chain, and solves or trains each different small chain once."""

    def __init__(
        self, chain: Chain, seed: int, age_bins: AgeBins = None, auto_states: int = AUTO_STATES
    ) -> None:
        self._chain = check.instance("chain", chain, Chain)
        self._seed = check.whole("seed", seed)
        if age_bins not in (None, "auto"):
            checked_bins(chain, age_bins)
        self._age_bins, self._auto_states = age_bins, auto_states
        self._policies: dict[tuple[Chain, str], Policy] = {}
        self._times: dict[Policy | Plan, float] = {}

    def plan(self, segments: object, lower: Any, upper: Any, cutoffs: object) -> Plan:
        chain = self._chain
        layout = checked_tree(segments)
        require_span(layout, chain.segments, f"the chain's {chain.segments} links")
        levels = depth(layout)
        by_level = [
            chain.cutoff
            if cutoff is None or cutoff == math.inf
            else check.whole("cutoffs", cutoff, most=chain.cutoff)
            for cutoff in check.one_or_each("cutoffs", cutoffs, length=levels, per="level")
        ]
        lowers = iter(_each("lower", lower, len(leaves(layout)), "innermost segment"))
        uppers = _each("upper", upper, levels - 1, "level above the lowest")

        def build(part: Tree, first: int, level: int) -> Policy | Plan:
            own = stretch(chain, first, span(part), by_level[level])
            if isinstance(part, int):
                choice = next(lowers)
                is_plan = isinstance(choice, Plan)
                return strategy_on(own, choice) if is_plan else self._policy(own, choice)
            parts = []
            for inner in part:
                parts.append(build(inner, first, level + 1))
                first += parts[-1].chain.segments
            return Plan(own, self._upper(own, parts, uppers[level]), tuple(parts))

        top = build(layout, 0, 0)
        assert isinstance(top, Plan)
        return Plan(chain, top.upper, top.segments)

    def _policy(self, chain: Chain, choice: Any) -> Policy:
        if not isinstance(choice, str):
            return policy_on(chain, choice(chain) if callable(choice) else choice)
        if (chain, choice) not in self._policies:
            self._policies[chain, choice] = self._named(chain, choice)
        return self._policies[chain, choice]

    def _named(self, chain: Chain, name: str) -> Policy:
        if name in BASELINES:
            return baseline(chain, name)
        try:
            return self._solved(chain) if name == "optimal" else q_learn(chain, seed=self._seed)
        except limits.TooLargeError as error:
            raise limits.TooLargeError(
                error.problem,
                "Give that level a baseline, fewer links, a shorter cutoff (cutoffs), or fewer "
                "ages to tell apart (age_bins)",
            ) from None

    def _solved(self, chain: Chain) -> Policy:
        bins = self._age_bins
        if bins == "auto":
            is_small = limits.fits(chain, self._auto_states)
            bins = None if is_small else auto_bins(chain, self._auto_states)
        if bins is None or bins > chain.cutoff:
            return optimise(chain).policy
        return optimise_binned(chain, bins).policy

    def _upper(self, own: Chain, parts: list[Policy | Plan], choice: Any) -> Policy:
        top = own.replace(nodes=len(parts) + 1, p_link=1)
        if choice not in BASELINES and not isinstance(choice, Policy):
            top = top.replace(p_link=[min(1, 1 / self._waiting_time(part)) for part in parts])
        return self._policy(top, choice)

    def _waiting_time(self, part: Policy | Plan) -> float:
        if part not in self._times:
            if isinstance(part, Policy) and limits.fits(part.chain, _MOST_EVALUATED_STATES):
                self._times[part] = performance(part.chain, part).waiting_time
            elif (exact := exact_waiting_time(part, limits.QUICK_STATES)) is not None:
                self._times[part] = exact
            else:
                found = sample(part.chain, part, relative_error=0.02, seed=self._seed)
                self._times[part] = float(found.times.mean())
        return self._times[part]


def _each(name: str, given: Any, count: int, per: str) -> list[Any]:
    is_one = isinstance(given, str | Policy | Plan) or callable(given)
    choices = [given] * count if is_one else check.listed(name, given, length=count, per=per)
    return [check.one_of(name, c, LEVEL_POLICIES) if isinstance(c, str) else c for c in choices]
