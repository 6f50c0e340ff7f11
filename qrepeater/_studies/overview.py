"""The main job: a scenario's learned, optimal and baseline policies side by side."""

import math
from dataclasses import dataclass, field

from qrepeater._api.evaluate import assess
from qrepeater._api.objective import by_age, described
from qrepeater._api.results import SimulationResult
from qrepeater._api.train import train
from qrepeater._base import checks as check
from qrepeater._lab.scenario import Scenario, objective_of
from qrepeater.rl.exact.graph import StuckPolicyError
from qrepeater.rl.exact.key_ascent import NoKeyError
from qrepeater.rl.model import limits
from qrepeater.rl.model.objective import FidelityFloorError
from qrepeater.rl.model.plans import Plan
from qrepeater.rl.model.policies.baselines import baseline
from qrepeater.rl.model.policies.binned_policy import BinnedPolicy
from qrepeater.rl.model.policies.names import BASELINES
from qrepeater.rl.model.policies.policy import Policy
from qrepeater.rl.search.cutoffs import race_cutoffs
from qrepeater.rl.search.nesting import nest

from .scores import (
    AnyResult,
    Score,
    above_bound,
    binned_notes,
    bound_fields,
    goal_of,
    meets_floor,
    named_policy,
    objective,
    proven_bound,
    result_for,
    score,
)

TUNED = "tuned"
SECONDS_PER_POLICY = 10.0
_RELATIVE_ERROR = 0.005
_EVALUATED_PER_SOLVED = 5
_MOST_LINKS_PER_EPISODE = 100_000  # Beyond this, whole episodes take too long to simulate.


@dataclass
class Overview:
    """Policies and their scores by name, and notes on what was left out or done another way."""

    scenario: Scenario
    policies: dict[str, Policy | Plan] = field(default_factory=dict)
    scores: dict[str, Score] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)
    lower_bound: float | None = None  # proven, on every policy's objective

    @property
    def best_baseline(self) -> str | None:
        """None if none meets the scenario's floor."""
        return min((n for n in BASELINES if self.cost(n) < math.inf), key=self.cost, default=None)

    def cost(self, name: str) -> float:
        """The objective. It is infinite for a policy that is left out or misses the floor."""
        record = self.scores.get(name)
        return math.inf if record is None else objective(record, self.scenario)

    def record(self, name: str, policy: Policy | Plan, result: AnyResult) -> None:
        record = score(self.scenario, result)
        self.policies[name] = policy
        self.scores[name] = record | bound_fields(policy, record, self.scenario)

    def add(self, policy: Policy, max_states: int | None = None) -> None:
        self.record(policy.name, policy, result_for(self.scenario, policy, max_states))

    def add_within(
        self, name: str, policy: Policy | Plan, seconds: float, max_states: int | None = None
    ) -> None:
        scenario = self.scenario
        result = assess(
            scenario.chain,
            policy,
            noise=scenario.noise,
            seed=scenario.seed,
            relative_error=_RELATIVE_ERROR,
            time_budget=seconds,
            max_states=max_states,
        )
        self.record(name, policy, result)
        if isinstance(result, SimulationResult):
            self.scores[name] |= {"episodes": result.episodes, "stopped_by": result.stopped_by}


def overview(
    scenario: Scenario,
    *,
    max_states: int = limits.QUICK_STATES,
    time_budget: float = SECONDS_PER_POLICY,
) -> Overview:
    """Solve and learn, over binned ages if need be. Where baselines must be sampled, tune them."""
    found, seconds = Overview(scenario), check.positive("time_budget", time_budget)
    try:
        limits.require_fit("solving", scenario.chain, max_states)
    except limits.TooLargeError as error:
        found.notes.append(
            f"No optimum: {error.problem} (--max-states). The baselines were "
            "simulated instead where they show an error, and their cutoffs searched by simulation."
        )
        try:
            _add_solved(found, max_states)
        except limits.TooLargeError as error:
            found.notes.append(f"No policy over binned ages either: {error.problem}.")
        _add_sampled_baselines(found, _EVALUATED_PER_SOLVED * max_states, seconds)
    else:
        _add_solved(found, max_states)
        for name in BASELINES:
            found.add(baseline(scenario.chain, name), max_states)
    _compare(found)
    return found


def _compare(found: Overview) -> None:
    base = found.cost(found.best_baseline or "")
    for name, record in found.scores.items():
        cost = found.cost(name)
        record["gain"] = 1 - cost / base if max(cost, base) < math.inf else None
        if "optimal" in found.scores:
            record |= above_bound(record, found.scenario, found.cost("optimal"), "above_optimum")
        if found.lower_bound is not None:
            record |= above_bound(record, found.scenario, found.lower_bound)
        if found.scenario.min_fidelity is not None:
            record["meets_min_fidelity"] = meets_floor(found.scenario, record["fidelity"])


def _add_solved(found: Overview, limit: int) -> None:
    """The learned policy, and then the solved one."""
    scenario = found.scenario
    solved = named_policy("optimal", scenario, limit)
    found.lower_bound = proven_bound(solved, scenario)
    if isinstance(solved, BinnedPolicy):
        found.notes += binned_notes(solved)
    if scenario.min_fidelity is not None:
        found.notes.append(
            "The solved policy is the fastest that a weight on fidelity selects and that meets the "
            "floor."
        )
    try:
        learned = train(scenario.chain, **goal_of(scenario))
        found.add(learned)
    except limits.TooLargeError as error:
        found.notes.append(f"No Q-learning: {error.problem}.")
    except FidelityFloorError as error:
        found.notes.append(f"No Q-learning: {error}.")
    except StuckPolicyError as error:
        found.notes.append(f"Left out: {error}. It needs more updates (train --updates).")
    else:
        if isinstance(learned, BinnedPolicy):
            found.notes += binned_notes(learned)
    found.add(solved, limit)


def _add_sampled_baselines(found: Overview, limit: int, seconds: float) -> None:
    chain = found.scenario.chain
    wait = found.scores.get("binned", {}).get("waiting_time", 0)
    if wait * sum(chain.p_link) > _MOST_LINKS_PER_EPISODE:
        for name in BASELINES:
            found.add(baseline(chain, name), limit)
        found.notes.append("No tuned cutoffs: deliveries are too rare to race them.")
        return
    for name in BASELINES:
        try:
            found.add_within(name, baseline(chain, name), seconds, limit)
        except limits.TooLargeError as error:
            if name == "dynamic" and not found.scores:  # the other two are slower still
                raise
            found.notes.append(f"No {name}: {error}.")
    try:
        _add_tuned(found, seconds)
    except (limits.TooLargeError, FidelityFloorError, NoKeyError) as error:
        found.notes.append(f"No tuned cutoffs: {error}.")


def _add_tuned(found: Overview, seconds: float) -> None:
    scenario, chain = found.scenario, found.scenario.chain
    aim = by_age(objective_of(scenario), chain, scenario.noise)
    times = {name: record["waiting_time"] for name, record in found.scores.items()}
    dynamic = times.get("dynamic", math.inf) < times.get("fixed", math.inf)
    best = race_cutoffs(chain, dynamic, aim.sampled_cost, scenario.seed, shorten_chain=True)
    best.objective = described(aim.objective, scenario.noise)
    cutoff, cutoffs = best.chain.cutoff, list(best.link_cutoffs or ())
    # A plan of one segment runs a policy with a shorter cutoff on the whole chain.
    whole = nest(chain, segments=[chain.segments], lower=best, cutoffs=[chain.cutoff, cutoff])
    found.add_within(TUNED, best if cutoff == chain.cutoff else whole, seconds)
    found.scores[TUNED] |= {"baseline": best.name, "cutoff": cutoff, "link_cutoffs": cutoffs}
    found.notes.append(
        f"The tuned policy is {best.name} with cutoff {cutoff} and link cutoffs "
        f"{cutoffs[0] if len(set(cutoffs)) == 1 else cutoffs}."
    )
