"""The comparison of `run`: learned, optimal and baseline policies in the step model."""

import math
from dataclasses import replace

from qrepeater._api.objective import by_age, described
from qrepeater._base import checks as check
from qrepeater._lab.scenario import Scenario
from qrepeater.rl.exact.graph import StuckPolicyError
from qrepeater.rl.exact.key_ascent import NoKeyError
from qrepeater.rl.model.limits import QUICK_STATES, TooLargeError, require_fit
from qrepeater.rl.model.objective import FidelityFloorError
from qrepeater.rl.model.policies.binned_policy import BinnedPolicy
from qrepeater.rl.model.policies.names import BASELINES
from qrepeater.rl.search.cutoffs import race_cutoffs
from qrepeater.rl.search.nesting import nest

from .comparison import Comparison, binned_notes, named_policy, proven_bound
from .rows import Row

_RELATIVE_ERROR = 0.005
_EVALUATED_PER_SOLVED = 5
_MOST_LINKS_PER_EPISODE = 100_000  # Beyond this, whole episodes take too long to simulate.


def compare_in_steps(
    scenario: Scenario, *, max_states: int = QUICK_STATES, time_budget: float = 10.0
) -> Comparison:
    """Solve and learn, over binned ages if need be. Where baselines must be sampled, tune them."""
    found, seconds = Comparison(scenario, max_states), check.positive("time_budget", time_budget)
    bound = None
    try:
        require_fit("solving", scenario.chain, max_states)
    except TooLargeError as error:
        found.notes.append(
            f"No optimum: {error.problem} (--max-states). The baselines were "
            "simulated instead where they show an error, and their cutoffs searched by simulation."
        )
        with found.leaving_out("policy over binned ages either", TooLargeError):
            bound = _add_solved(found)
        _add_sampled_baselines(found, _EVALUATED_PER_SOLVED * max_states, seconds)
    else:
        bound = _add_solved(found)
        for name in BASELINES:
            found.add(name)
    costs = {name: row.cost for name, row in found.rows.items()}
    optimum, base = costs.get("optimal"), costs.get(best_baseline(found) or "", math.inf)
    for name, row in found.rows.items():
        found.rows[name] = replace(row, optimum=optimum, lower_bound=bound, baseline_cost=base)
    return found


def best_baseline(found: Comparison) -> str | None:
    """None if none meets the floor, or gives the key that is wanted."""
    able = [row for row in found.rows.values() if row.name in BASELINES and row.cost < math.inf]
    return min(able, key=lambda row: row.cost).name if able else None


def against_the_best(row: Row, scenario: Scenario) -> Row:
    """The row with the optimum's cost or else, if either is quick to find, a proven bound."""
    try:
        solved = named_policy("optimal", replace(scenario, age_bins=None), QUICK_STATES)
    except TooLargeError:
        return row
    if isinstance(solved, BinnedPolicy):
        return replace(row, lower_bound=proven_bound(solved, scenario))
    least = Comparison(scenario).add(solved.name, solved).cost
    # An exact figure can be less: between the solver's bounds, or between two corners.
    return replace(row, optimum=min(least, row.cost) if row.result.method == "exact" else least)


def _add_solved(found: Comparison) -> float | None:
    """The learned policy, and then the solved one, whose proven bound is returned."""
    solved = named_policy("optimal", found.scenario, found.max_states)
    found.notes += binned_notes(solved)
    if found.objective.min_fidelity is not None:
        found.notes.append(
            "The solved policy is the fastest that a weight on fidelity selects and that meets the "
            f"floor. Q-learning aimed for that weight, {solved.objective['fidelity_weight']:.6g}."
        )
    try:
        with found.leaving_out("q-learning", TooLargeError):  # It keeps its own limits.
            learned = named_policy("q-learning", found.scenario, solved=solved)
            found.add(learned.name, learned, found.measure(learned, max_states=None))
            found.notes += binned_notes(learned)
    except StuckPolicyError as error:
        found.left_out["q-learning"] = f"{error}. It needs more updates (train --updates)"
    found.add(solved.name, solved)
    return proven_bound(solved, found.scenario)


def _add_sampled_baselines(found: Comparison, limit: int, seconds: float) -> None:
    binned = found.rows.get("binned")
    wait = float(binned.result.time_per_pair) if binned else 0
    is_rare = wait * sum(found.scenario.chain.p_link) > _MOST_LINKS_PER_EPISODE
    stops = {} if is_rare else {"relative_error": _RELATIVE_ERROR, "time_budget": seconds}
    for name in BASELINES:
        with found.leaving_out(name, TooLargeError):
            policy = found.strategy(name)
            found.add(name, policy, found.measure(policy, max_states=limit, **stops))
        if name == "dynamic" and not found.rows:  # the other two are slower still
            raise TooLargeError(found.left_out[name])
    if is_rare:
        found.left_out["tuned cutoffs"] = "deliveries are too rare to race them"
        return
    with found.leaving_out("tuned cutoffs", TooLargeError, FidelityFloorError, NoKeyError):
        _add_tuned(found, stops)


def _add_tuned(found: Comparison, stops: dict[str, float]) -> None:
    scenario, chain = found.scenario, found.scenario.chain
    aim = by_age(found.objective, chain, scenario.noise)
    times = {name: float(row.result.time_per_pair) for name, row in found.rows.items()}
    dynamic = times.get("dynamic", math.inf) < times.get("fixed", math.inf)
    best = race_cutoffs(chain, dynamic, aim.sampled_cost, scenario.seed, shorten_chain=True)
    best.objective = described(aim.objective, scenario.noise)
    cutoff, cutoffs = best.chain.cutoff, list(best.link_cutoffs or ())
    # A plan of one segment runs a policy with a shorter cutoff on the whole chain.
    whole = nest(chain, segments=[chain.segments], lower=best, cutoffs=[chain.cutoff, cutoff])
    strategy = best if cutoff == chain.cutoff else whole
    row = found.add("tuned", strategy, found.measure(strategy, max_states=None, **stops))
    found.rows[row.name] = replace(row, tuned=best)
    found.notes.append(
        f"The tuned policy is {best.name} with cutoff {cutoff} and link cutoffs "
        f"{cutoffs[0] if len(set(cutoffs)) == 1 else cutoffs}."
    )
