"""The main job: a scenario's learned, optimal and baseline policies side by side."""

import math
from dataclasses import dataclass, field

import numpy as np

from ._evaluate import evaluate, simulate
from ._objective import fidelity_table
from ._optimise import train
from ._scenario import Scenario
from ._scores import Score, named_policy, objective, score
from .rl import limits
from .rl.cutoffs import race_cutoffs
from .rl.graph import StuckPolicyError
from .rl.names import BASELINES
from .rl.policies import Policy, SwapAsap, baseline

_RELATIVE_ERROR = 0.005
_SECONDS_PER_POLICY = 10


@dataclass
class Overview:
    """Policies and their scores by name, and notes on what was left out or done another way."""

    scenario: Scenario
    policies: dict[str, Policy] = field(default_factory=dict)
    scores: dict[str, Score] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)
    fidelity_weight: float = 0.0

    @property
    def best_baseline(self) -> str:
        return min(BASELINES, key=self.cost)

    def cost(self, name: str) -> float:
        return objective(self.scores[name], self.fidelity_weight)


def overview(scenario: Scenario, max_states: int | None = None) -> Overview:
    """Solve and learn where that fits; otherwise simulate the baselines and search their cutoff."""
    chain, limit = scenario.chain, limits.QUICK_STATES if max_states is None else max_states
    found = Overview(scenario, fidelity_weight=scenario.fidelity_weight)
    try:
        limits.require_fit("solving", chain, limit)
    except limits.TooLargeError as error:
        found.notes.append(
            f"No optimum: {str(error).partition('. ')[0]} (--max-states). The baselines were "
            "simulated instead, and their cutoffs searched by simulation."
        )
        _add_simulated(found)
    else:
        _add_exact(found, limit)
    for name, record in found.scores.items():
        record["gain"] = 1 - found.cost(name) / found.cost(found.best_baseline)
        if "optimal" in found.scores:
            record["above_optimum"] = max(found.cost(name) / found.cost("optimal") - 1, 0.0)
        if scenario.min_fidelity is not None:
            record["meets_min_fidelity"] = record["fidelity"] >= scenario.min_fidelity - 1e-12
    return found


def _add_exact(found: Overview, limit: int) -> None:
    scenario, chain = found.scenario, found.scenario.chain
    optimal = named_policy("optimal", scenario, limit)
    found.fidelity_weight = weight = optimal.objective["fidelity_weight"]
    if scenario.min_fidelity is not None:
        found.notes.append(
            f"The optimum is the fastest corner of the Pareto front with a mean fidelity of at "
            f"least {scenario.min_fidelity:g}. Its fidelity weight, {weight:.6g}, is the objective."
        )
    policies: list[Policy] = [optimal, *(baseline(chain, name) for name in BASELINES)]
    if limits.fits(chain, limits.MAX_TRAINED_STATES):
        learned = train(chain, noise=scenario.noise, fidelity_weight=weight, seed=scenario.seed)
        policies.insert(0, learned)
    else:
        found.notes.append(f"No Q-learning: its limit is {limits.MAX_TRAINED_STATES:,} states.")
    for policy in policies:
        try:
            result = evaluate(chain, policy, noise=scenario.noise, max_states=limit)
        except StuckPolicyError as error:
            found.notes.append(f"Left out: {error}. It needs more updates (train --updates).")
        else:
            found.policies[policy.name], found.scores[policy.name] = policy, score(scenario, result)


def _add_simulated(found: Overview) -> None:
    scenario = found.scenario

    def add(policy: SwapAsap) -> None:
        result = simulate(
            policy.chain,
            policy,
            noise=scenario.noise,
            relative_error=_RELATIVE_ERROR,
            time_budget=_SECONDS_PER_POLICY,
            seed=scenario.seed,
        )
        found.policies[policy.name], found.scores[policy.name] = policy, score(scenario, result)
        found.scores[policy.name] |= {"episodes": result.episodes, "stopped_by": result.stopped_by}

    for name in BASELINES:
        add(baseline(scenario.chain, name))
    tuned = _tuned(scenario, dynamic=found.cost("dynamic") < found.cost("fixed"))
    style, tuned.name = tuned.name, "best-cutoffs"
    add(tuned)
    cutoffs = list(tuned.link_cutoffs or ())
    found.scores[tuned.name] |= {"cutoff": tuned.chain.cutoff, "link_cutoffs": cutoffs}
    found.notes.append(
        f"best-cutoffs is {style} with cutoff {tuned.chain.cutoff} and link cutoffs "
        f"{cutoffs[0] if len(set(cutoffs)) == 1 else cutoffs}."
    )


def _tuned(scenario: Scenario, *, dynamic: bool) -> SwapAsap:
    table = fidelity_table(scenario.chain, scenario.noise)
    weight, floor = scenario.fidelity_weight, scenario.min_fidelity or 0.0

    def judge(waiting_time: float, ages: np.ndarray) -> float:
        fidelity = 1.0 if table is None else float(table.fidelity[ages].mean())
        return waiting_time + weight * (1 - fidelity) if fidelity >= floor else math.inf

    return race_cutoffs(scenario.chain, dynamic, judge, scenario.seed, shorten_chain=True)
