"""A scenario's policies by name, and their figures as one flat record, for tables and files."""

from typing import Any

from qrepeater._api.objective import age_cost
from qrepeater._api.pareto import meets
from qrepeater._api.results import Result, SimulationResult
from qrepeater._api.solve import solve
from qrepeater._api.train import train
from qrepeater._base import checks as check
from qrepeater._lab.scenario import Scenario
from qrepeater.rl.model.baselines import baseline
from qrepeater.rl.model.policies import Policy
from qrepeater.rl.model.policy_names import BASELINES, NAMES
from qrepeater.rl.model.random_policy import random_policy
from qrepeater.rl.sampling.estimates import Estimate
from qrepeater.rl.search.cutoffs import search_link_cutoffs

FIGURES = ("waiting_time", "mean_age", "fidelity", "key_rate")
PHYSICAL_FIGURES = ("seconds", "pairs_per_second", "key_bits_per_second")

Score = dict[str, Any]


class FloorError(ValueError):
    """The work cannot aim for a floor on the mean fidelity."""


def named_policy(name: str, scenario: Scenario, max_states: int | None = None) -> Policy:
    """The policy with one of the NAMES, for the scenario's objective."""
    chain, noise, weight = scenario.chain, scenario.noise, scenario.fidelity_weight
    if check.one_of("policy", name, NAMES) in BASELINES:
        return baseline(chain, name)
    if name == "random":
        return random_policy(chain)
    for setting in ("key_rate", "age_bins"):
        if value := getattr(scenario, setting):
            raise ValueError(f"the policy {name!r} cannot be found with {setting}, got {value}")
    options: dict[str, Any] = {"noise": noise, "fidelity_weight": weight}
    options |= {} if max_states is None else {"max_states": max_states}
    if name == "optimal":
        return solve(chain, min_fidelity=scenario.min_fidelity, **options)
    require_no_floor(scenario, name)
    if name == "q-learning":
        return train(chain, seed=scenario.seed, **options)
    policy = search_link_cutoffs(chain, False, age_cost(chain, noise, weight), scenario.seed).policy
    policy.name = name
    return policy


def meets_floor(scenario: Scenario, fidelity: float) -> bool:
    return scenario.min_fidelity is None or meets(fidelity, scenario.min_fidelity)


def require_no_floor(scenario: Scenario, work: str) -> None:
    if scenario.min_fidelity is not None:
        raise FloorError(
            f"{work} cannot aim for min_fidelity, got {scenario.min_fidelity}; give the "
            "fidelity_weight that `solve` reports for that floor"
        )


def score(scenario: Scenario, result: Result | SimulationResult) -> Score:
    """The FIGURES and, with hardware, the PHYSICAL_FIGURES. A sampled one has its NAME_stderr."""
    found = {name: getattr(result, name) for name in FIGURES}
    if scenario.hardware and isinstance(result, Result):
        found |= scenario.hardware.rates(result.waiting_time, result.secret_fraction).to_dict()
    elif scenario.hardware:
        step, time = scenario.hardware.step_seconds, found["waiting_time"]
        pairs = time.scaled(1 / (step * time.mean) / time.mean)
        physical = (time.scaled(step), pairs, found["key_rate"].scaled(1 / step))
        found |= dict(zip(PHYSICAL_FIGURES, physical, strict=True))
    record: Score = {"method": "exact" if isinstance(result, Result) else "simulated"}
    for name, value in found.items():
        is_sampled = isinstance(value, Estimate)
        record |= (
            {name: value.mean, f"{name}_stderr": value.stderr} if is_sampled else {name: value}
        )
    return record


def objective(record: Score, fidelity_weight: float) -> float:
    if not fidelity_weight:  # there may be no fidelity
        return record["waiting_time"]
    return record["waiting_time"] + fidelity_weight * (1 - record["fidelity"])
