"""One point of a sweep: everything that a worker needs, and the work itself."""

import hashlib
import warnings
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

from qrepeater._api.evaluate import simulate
from qrepeater._api.network.network import equipment_of, target_of
from qrepeater._api.results import SimulationResult
from qrepeater._base import progress
from qrepeater._lab.scenario import Scenario, aims_of, for_local_policies
from qrepeater._studies.real_time import (
    BEST_PROTOCOL,
    PROTOCOL_NAMES,
    Measuring,
    named_strategy,
    network_score,
    run_on_network,
)
from qrepeater._studies.scores import Score, bound_fields, named_policy, result_for, score
from qrepeater.physics.noise.plain import noise_to_plain
from qrepeater.rl.model import limits
from qrepeater.rl.model.plans import Plan
from qrepeater.rl.model.policies.binned_policy import BinnedPolicy
from qrepeater.rl.model.policies.policy import Policy, behaviour
from qrepeater.rl.model.policies.saving import Member
from qrepeater.rl.model.policies.training import TrainingWarning
from qrepeater.rl.network.protocol import Protocol
from qrepeater.rl.sampling.plan_arrays import policies_in

from .identity import IDENTITY

_DIGITS = 12  # Beyond these, a sum depends on the machine's vector width and threads.
# These say where a policy or a noise came from, and change no result.
_POLICY_HISTORY = ("training", "lower_bound", "upper_bound")
_NOISE_HISTORY = ("label", "fresh_label", "repairs")


@dataclass(frozen=True)
class Point:
    scenario: Scenario
    policy: str | Policy | Plan | Protocol
    episodes: int | None
    max_states: int | None
    network: Measuring | None = None

    def key(self, policy_key: str) -> str:
        """Equal for points that give equal results, whatever files their values came from."""
        scenario = self.scenario
        parts: list[Any] = [IDENTITY, policy_key, self.episodes, self.network]
        # Where a table does not fit, the limit decides the bins and whether figures are sampled.
        limit = self.max_states or limits.MAX_STATES
        if self.network or self.policy == "q-learning" or not limits.fits(scenario.chain, limit):
            parts.append(self.max_states)
        if self.network is None:
            parts += [_numbers(scenario), scenario.hardware and scenario.hardware.step_seconds]
        else:
            network = scenario.network
            parts += [equipment_of(network), target_of(network), self.network.floor(scenario)]
            parts.append(aims_of(scenario))
            if isinstance(self.policy, str) and self.policy not in PROTOCOL_NAMES:
                with suppress(ValueError):  # Then the point fails, and is always tried again.
                    parts.append(_numbers(for_local_policies(scenario)))
        return hashlib.sha256(repr(parts).encode()).hexdigest()[:32]


def _numbers(scenario: Scenario) -> dict[str, Any]:
    """All that the step model uses of it."""
    found = aims_of(scenario) | {"chain": scenario.chain}
    return found | {"noise": scenario.noise and _unlabelled(noise_to_plain(scenario.noise))}


def _unlabelled(noise: dict[str, Any]) -> dict[str, Any]:
    numbers = {name: value for name, value in noise.items() if name not in _NOISE_HISTORY}
    return numbers | {"swap_error": noise["swap_error"] and _unlabelled(noise["swap_error"])}


def fingerprint(policy: str | Policy | Plan | Protocol) -> str:
    """Equal for policies that act alike."""
    if isinstance(policy, str):
        return policy
    if isinstance(policy, Protocol):
        return repr(policy)
    digest = hashlib.sha256(repr(policy.layout if isinstance(policy, Plan) else None).encode())
    for part in policies_in(policy):
        digest.update(repr((part.chain.nodes, part.chain.cutoff)).encode())
        for name, value in behaviour(part).items():
            if name not in _POLICY_HISTORY:
                content = (
                    value.values.tobytes() if isinstance(value, Member) else repr(value).encode()
                )
                digest.update(name.encode() + content)
    return digest.hexdigest()


def failure(error: BaseException) -> Score:
    is_ours = isinstance(error, ValueError | TypeError | RuntimeError) and str(error)
    return {"error": str(error) if is_ours else f"{type(error).__name__}: {error}"}


def work_out(point: Point) -> Score:
    """The point's figures, or its error."""
    try:
        with progress.listening(None), warnings.catch_warnings():
            warnings.simplefilter("ignore", TrainingWarning)  # The row has it.
            record = _on_network(point, point.network) if point.network else _in_steps(point)
    except Exception as error:  # One point must not end the others.
        return failure(error)
    return {
        name: float(f"{value:.{_DIGITS}g}") if isinstance(value, float) else value
        for name, value in record.items()
    }


def _in_steps(point: Point) -> Score:
    scenario, policy = point.scenario, point.policy
    if isinstance(policy, str):
        policy = named_policy(policy, scenario, point.max_states)
    assert not isinstance(policy, Protocol)
    if point.episodes is None:
        result = result_for(scenario, policy, point.max_states)
    else:
        how: dict[str, Any] = {"episodes": point.episodes, "seed": scenario.seed}
        result = simulate(scenario.chain, policy, noise=scenario.noise, **how)
    record = score(scenario, result)
    if isinstance(result, SimulationResult):
        record["episodes"] = result.episodes
    bounds = bound_fields(policy, record, scenario)
    bounds.pop("age_bins", None)  # That column is the setting.
    return record | bounds | _as_found(point, policy)


def _on_network(point: Point, measuring: Measuring) -> Score:
    scenario, strategy, objective = point.scenario, point.policy, None
    if isinstance(strategy, str):
        if strategy == BEST_PROTOCOL and scenario.min_fidelity is None:
            objective = f"{measuring.key} key rate"
        elif strategy in (BEST_PROTOCOL, "optimal", "q-learning", "best-cutoffs"):
            objective = scenario.objective
        strategy = named_strategy(strategy, scenario, measuring, point.max_states)
    record = network_score(run_on_network(scenario, strategy, measuring)) | {"objective": objective}
    if isinstance(strategy, Protocol):
        return record | {"protocol": strategy.name}
    return record | {"cutoff": strategy.chain.cutoff} | _as_found(point, strategy)


def _as_found(point: Point, policy: Policy | Plan) -> Score:
    """What a row must say of its policy, beyond the name that was asked for."""
    said: Score = {}
    if isinstance(policy, BinnedPolicy):
        said["age_bins_used"] = policy.age_bins
        if point.policy == "optimal":
            said["policy"] = policy.name
    if (training := getattr(policy, "training", None)) and training.warnings:
        said["warning"] = "; ".join(training.warnings)
    return said
