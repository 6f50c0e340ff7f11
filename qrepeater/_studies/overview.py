"""The main job: a scenario's learned, optimal and baseline policies side by side."""

import math
from contextlib import suppress
from dataclasses import dataclass, field

import numpy as np

from qrepeater._api.evaluate import evaluate, simulate
from qrepeater._api.objective import described, fidelity_table
from qrepeater._api.train import train
from qrepeater._base import checks as check
from qrepeater._lab.scenario import Scenario
from qrepeater.rl.exact.graph import StuckPolicyError
from qrepeater.rl.exact.solver import TOLERANCE
from qrepeater.rl.model import limits
from qrepeater.rl.model.baselines import baseline
from qrepeater.rl.model.plans import Plan
from qrepeater.rl.model.policies import Policy
from qrepeater.rl.model.policy_names import BASELINES
from qrepeater.rl.search.cutoffs import race_cutoffs
from qrepeater.rl.search.nesting import nest

from .scores import Score, meets_floor, named_policy, objective, score

TUNED = "tuned"
SECONDS_PER_POLICY = 10.0
_RELATIVE_ERROR = 0.005
_SHORT_CUTOFF = 10  # Up to here a baseline visits few states, so it is evaluated on larger chains.
_EVALUATED_PER_SOLVED = 5


@dataclass
class Overview:
    """Policies and their scores by name, and notes on what was left out or done another way."""

    scenario: Scenario
    policies: dict[str, Policy | Plan] = field(default_factory=dict)
    scores: dict[str, Score] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)

    @property
    def best_baseline(self) -> str | None:
        """None if none meets the scenario's floor."""
        return min((n for n in BASELINES if self.cost(n) < math.inf), key=self.cost, default=None)

    def cost(self, name: str) -> float:
        """The objective. It is infinite for a policy that is left out or misses the floor."""
        record = self.scores.get(name)
        if record is None or not meets_floor(self.scenario, record["fidelity"]):
            return math.inf
        return objective(record, self.scenario.fidelity_weight)

    def add_exact(self, policy: Policy, max_states: int) -> None:
        scenario = self.scenario
        result = evaluate(scenario.chain, policy, noise=scenario.noise, max_states=max_states)
        self.policies[policy.name], self.scores[policy.name] = policy, score(scenario, result)

    def add_simulated(self, name: str, policy: Policy | Plan, seconds: float) -> None:
        scenario = self.scenario
        result = simulate(
            scenario.chain,
            policy,
            noise=scenario.noise,
            seed=scenario.seed,
            relative_error=_RELATIVE_ERROR,
            time_budget=seconds,
        )
        how = {"episodes": result.episodes, "stopped_by": result.stopped_by}
        self.policies[name], self.scores[name] = policy, score(scenario, result) | how


def overview(
    scenario: Scenario,
    *,
    max_states: int = limits.QUICK_STATES,
    time_budget: float = SECONDS_PER_POLICY,
) -> Overview:
    """Solve and learn where that fits; otherwise simulate the baselines and search their cutoff."""
    found, seconds = Overview(scenario), check.positive("time_budget", time_budget)
    try:
        limits.require_fit("solving", scenario.chain, max_states)
    except limits.TooLargeError as error:
        found.notes.append(
            f"No optimum: {error.problem} (--max-states). The baselines were "
            "simulated instead where they show an error, and their cutoffs searched by simulation."
        )
        _add_baselines(found, _EVALUATED_PER_SOLVED * max_states, seconds)
        try:
            _add_tuned(found, seconds)
        except limits.TooLargeError as error:
            found.notes.append(f"No tuned cutoffs: {error}.")
    else:
        _add_solved(found, max_states)
    _compare(found)
    return found


def _compare(found: Overview) -> None:
    base, least = found.cost(found.best_baseline or ""), found.cost("optimal")
    for name, record in found.scores.items():
        cost = found.cost(name)
        record["gain"] = 1 - cost / base if max(cost, base) < math.inf else None
        if least < math.inf:
            excess = 0.0 if abs(cost / least - 1) <= TOLERANCE else cost / least - 1
            record["above_optimum"] = None if cost == math.inf else excess
        if found.scenario.min_fidelity is not None:
            record["meets_min_fidelity"] = cost < math.inf


def _add_solved(found: Overview, limit: int) -> None:
    scenario, chain = found.scenario, found.scenario.chain
    optimal = named_policy("optimal", scenario, limit)
    weight = optimal.objective["fidelity_weight"]
    if scenario.min_fidelity is not None:
        found.notes.append(
            "The optimum is the fastest corner of the Pareto front that meets the floor. "
            f"Q-learning aimed for a fidelity weight that selects it, {weight:.6g}."
        )
    policies: list[Policy] = [optimal, *(baseline(chain, name) for name in BASELINES)]
    if limits.fits(chain, limits.MAX_TRAINED_STATES):
        learned = train(chain, noise=scenario.noise, fidelity_weight=weight, seed=scenario.seed)
        policies.insert(0, learned)
    else:
        found.notes.append(f"No Q-learning: its limit is {limits.MAX_TRAINED_STATES:,} states.")
    for policy in policies:
        try:
            found.add_exact(policy, limit)
        except StuckPolicyError as error:
            found.notes.append(f"Left out: {error}. It needs more updates (train --updates).")


def _add_baselines(found: Overview, limit: int, seconds: float) -> None:
    chain = found.scenario.chain
    for name in BASELINES:
        if chain.cutoff <= _SHORT_CUTOFF:
            with suppress(limits.TooLargeError, limits.ConvergenceError):
                found.add_exact(baseline(chain, name), limit)
                continue
        try:
            found.add_simulated(name, baseline(chain, name), seconds)
        except limits.TooLargeError as error:
            if name == "dynamic" and not found.scores:  # the other two are slower still
                raise
            found.notes.append(f"No {name}: {error}.")


def _add_tuned(found: Overview, seconds: float) -> None:
    scenario, chain = found.scenario, found.scenario.chain
    table = fidelity_table(chain, scenario.noise)

    def judge(waiting_time: float, ages: np.ndarray) -> float:
        fidelity = 1.0 if table is None else float(table.fidelity[ages].mean())
        cost = waiting_time + scenario.fidelity_weight * (1 - fidelity)
        return cost if meets_floor(scenario, fidelity) else math.inf

    times = {name: record["waiting_time"] for name, record in found.scores.items()}
    dynamic = times.get("dynamic", math.inf) < times.get("fixed", math.inf)
    best = race_cutoffs(chain, dynamic, judge, scenario.seed, shorten_chain=True)
    best.objective = described(scenario.noise, scenario.fidelity_weight)
    cutoff, cutoffs = best.chain.cutoff, list(best.link_cutoffs or ())
    # A plan of one segment runs a policy with a shorter cutoff on the whole chain.
    whole = nest(chain, segments=[chain.segments], lower=best, cutoffs=[chain.cutoff, cutoff])
    found.add_simulated(TUNED, best if cutoff == chain.cutoff else whole, seconds)
    found.scores[TUNED] |= {"baseline": best.name, "cutoff": cutoff, "link_cutoffs": cutoffs}
    found.notes.append(
        f"The tuned policy is {best.name} with cutoff {cutoff} and link cutoffs "
        f"{cutoffs[0] if len(set(cutoffs)) == 1 else cutoffs}."
    )
