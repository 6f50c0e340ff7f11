"""A scenario's policies by name, and their figures as one flat record, for tables and files."""

import math
from typing import Any

from qrepeater._api.evaluate import StepResult, assess
from qrepeater._api.objective import by_age
from qrepeater._api.results import Result
from qrepeater._api.solve import solve
from qrepeater._api.train import train
from qrepeater._base import checks as check
from qrepeater._lab.scenario import Scenario, objective_of
from qrepeater.rl.exact.solver import TOLERANCE
from qrepeater.rl.model import limits
from qrepeater.rl.model.objective import Objective
from qrepeater.rl.model.plans import Plan
from qrepeater.rl.model.policies.baselines import baseline
from qrepeater.rl.model.policies.binned_policy import BinnedPolicy
from qrepeater.rl.model.policies.names import BASELINES, NAMES
from qrepeater.rl.model.policies.policy import Policy
from qrepeater.rl.model.policies.random_policy import random_policy
from qrepeater.rl.sampling.estimates import Estimate
from qrepeater.rl.search.cutoffs import search_link_cutoffs

FIGURES = ("waiting_time", "mean_age", "fidelity", "key_rate")
PHYSICAL_FIGURES = ("seconds", "pairs_per_second", "key_bits_per_second")
SIX_STATE_FIGURES = ("six_state_key_rate", "six_state_key_bits_per_second")  # if aimed for

Score = dict[str, Any]
AnyResult = StepResult


def named_policy(name: str, scenario: Scenario, max_states: int | None = None) -> Policy:
    """The policy with one of the NAMES, for the scenario's objective.

    Where the table of all ages does not fit, "optimal" gives a policy that is named "binned".
    """
    chain = scenario.chain
    if check.one_of("policy", name, NAMES) in BASELINES:
        return baseline(chain, name)
    if name == "random":
        return random_policy(chain)
    options = goal_of(scenario)
    if max_states is not None:
        options["max_states"] = max_states
    if name == "optimal":
        if scenario.age_bins is None and not limits.fits(chain, max_states or limits.MAX_STATES):
            options["age_bins"] = "auto"
        return solve(chain, **options)
    if name == "q-learning":
        return train(chain, **options)
    aim = by_age(objective_of(scenario), chain, scenario.noise)
    policy = search_link_cutoffs(chain, False, aim, scenario.seed).policy
    policy.name = name
    return policy


def goal_of(scenario: Scenario) -> dict[str, Any]:
    """The arguments that `solve`, `train` and `best_plan` all take from a scenario."""
    how = {"noise": scenario.noise, "age_bins": scenario.age_bins, "seed": scenario.seed}
    return objective_of(scenario).arguments() | how


def result_for(
    scenario: Scenario, policy: Policy | Plan, max_states: int | None = None
) -> AnyResult:
    """Exact where that fits, and otherwise sampled, if that can be quick."""
    chain, noise, seed = scenario.chain, scenario.noise, scenario.seed
    return assess(chain, policy, noise=noise, seed=seed, max_states=max_states)


def meets_floor(scenario: Scenario, fidelity: float) -> bool:
    return objective_of(scenario).admits(fidelity)


def score(scenario: Scenario, result: AnyResult) -> Score:
    """The FIGURES and, with hardware, the PHYSICAL_FIGURES. A sampled one has its NAME_stderr."""
    found = {name: getattr(result, name) for name in (*FIGURES, objective_of(scenario).key_figure)}
    if scenario.hardware and isinstance(result, Result):
        found |= scenario.hardware.rates(result.waiting_time, result.secret_fraction).to_dict()
    elif scenario.hardware:
        step, time = scenario.hardware.step_seconds, found["waiting_time"]
        pairs = time.scaled(1 / (step * time.mean) / time.mean)
        physical = (time.scaled(step), pairs, found["key_rate"].scaled(1 / step))
        found |= dict(zip(PHYSICAL_FIGURES, physical, strict=True))
    if scenario.hardware and (rate := found.get("six_state_key_rate")) is not None:
        steps = 1 / scenario.hardware.step_seconds
        is_sampled = isinstance(rate, Estimate)
        found["six_state_key_bits_per_second"] = rate.scaled(steps) if is_sampled else rate * steps
    record: Score = {"method": "exact" if isinstance(result, Result) else "simulated"}
    for name, value in found.items():
        is_sampled = isinstance(value, Estimate)
        record |= (
            {name: value.mean, f"{name}_stderr": value.stderr} if is_sampled else {name: value}
        )
    return record


def objective(record: Score, scenario: Scenario) -> float:
    """Lower is better: steps, or steps per secret bit. Infinite without key, or below the floor."""
    aim = objective_of(scenario)
    if aim.argument is None:  # there may be no fidelity
        return record["waiting_time"]
    infidelity, key_rate = 1 - record["fidelity"], record.get(aim.key_figure, 0.0)
    return aim.cost_of(record["waiting_time"], infidelity=infidelity, key_rate=key_rate)


def proven_bound(solved: Policy | Plan, scenario: Scenario) -> float | None:
    """No policy's `objective` is below this. None unless `solved` was solved for this scenario."""
    bound, aims = getattr(solved, "lower_bound", None), getattr(solved, "objective", {})
    wanted = (scenario.chain, scenario.noise, objective_of(scenario))
    if bound is None or (solved.chain, solved.noise, Objective.from_record(aims)) != wanted:
        return None
    if scenario.min_fidelity is None:
        return bound
    # The solver bounds time + weight * (1 - fidelity), and the floor caps the second term.
    return max(bound - aims["fidelity_weight"] * (1 - scenario.min_fidelity), 1.0)


def excess(cost: float, least: float) -> float | None:
    """The share by which a cost exceeds the least, or None if either is infinite."""
    if max(cost, least) == math.inf:
        return None
    return 0.0 if abs(cost / least - 1) <= TOLERANCE else cost / least - 1


def above_bound(
    record: Score, scenario: Scenario, bound: float, name: str = "above_bound"
) -> Score:
    """The distance from a bound. A sampled one has its error, within which it can be negative."""
    cost = objective(record, scenario)
    fields: Score = {name: excess(cost, bound)}
    if record["method"] == "exact" or cost == math.inf:
        return fields
    if scenario.key_rate:
        stderr = cost * cost * record[f"{objective_of(scenario).key_figure}_stderr"]
    else:  # The errors are added, which holds however the two figures are correlated.
        weighted = scenario.fidelity_weight * record.get("fidelity_stderr", 0)
        stderr = record["waiting_time_stderr"] + weighted
    return fields | {f"{name}_stderr": stderr / bound}


def bound_fields(policy: Policy | Plan, record: Score, scenario: Scenario) -> Score:
    """For a binned policy: its bins and, if it was solved, the proven bound and its distance."""
    if not isinstance(policy, BinnedPolicy):
        return {}
    fields: Score = {"age_bins": policy.age_bins}
    if (bound := proven_bound(policy, scenario)) is not None:
        fields |= {"lower_bound": bound, **above_bound(record, scenario, bound)}
    return fields


def binned_notes(policy: BinnedPolicy) -> list[str]:
    """That ages were binned and, for a solved policy, what is known of its quality."""
    bins = f"{policy.age_bins:,} bin" if policy.age_bins == 1 else f"{policy.age_bins:,} bins"
    note = f"The policy {policy.name} tells {bins} of ages apart (--age-bins)"
    if policy.assessment is None:
        return [f"{note}."]
    aim = f"Its own objective, to which the next figures refer, is {_own_objective(policy)}."
    return [f"{note}, so it is not optimal.", aim, *str(policy.assessment).splitlines()]


def _own_objective(policy: Policy) -> str:
    """A saved policy's can differ from the scenario's, and so can its noise."""
    aims = policy.objective
    under = f"under {aims.get('noise')!s:.200}"
    if aims.get("key_rate"):
        return f"the steps per secret bit{' (six-state)' if 'key' in aims else ''} {under}"
    if weight := aims.get("fidelity_weight"):
        return f"the waiting time + {weight:.6g} × (1 - fidelity) {under}"
    return "the waiting time in steps"
