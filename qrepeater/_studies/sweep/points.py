"""One point of a sweep: everything that a worker needs, and the work itself."""

import hashlib
import warnings
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

from qrepeater._api.evaluate import simulate
from qrepeater._api.network.network import equipment_of, target_of
from qrepeater._base import progress
from qrepeater._lab.hardware import parts_of
from qrepeater._lab.scenario import Scenario, aims_of, for_local_policies
from qrepeater._studies.advice import merit_of
from qrepeater._studies.comparison import Comparison, proven_bound
from qrepeater._studies.on_network import (
    BEST_PROTOCOL,
    LOCAL_NAMES,
    LOCAL_POLICY,
    Measuring,
    NetworkComparison,
)
from qrepeater._studies.requirements.in_sweeps import Question
from qrepeater._studies.rows import Record
from qrepeater.physics.noise.plain import noise_to_plain
from qrepeater.rl.model import limits
from qrepeater.rl.model.plans import Plan
from qrepeater.rl.model.policies.binned_policy import BinnedPolicy
from qrepeater.rl.model.policies.policy import Policy, behaviour
from qrepeater.rl.model.policies.saving import Member
from qrepeater.rl.model.policies.training import TrainingWarning
from qrepeater.rl.network.local.policy import LocalPolicy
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
    policy: str | Policy | Plan | Protocol | LocalPolicy | Question
    episodes: int | None
    max_states: int | None
    network: Measuring | None = None

    def key(self, policy_key: str) -> str:
        """Equal for points that give equal results, whatever files their values came from."""
        scenario = self.scenario
        parts: list[Any] = [IDENTITY, policy_key, self.episodes]
        # Where a table does not fit, the limit decides the bins and whether figures are sampled.
        limit = self.max_states or limits.MAX_STATES
        if self.network or self.policy == "q-learning" or not limits.fits(scenario.chain, limit):
            parts.append(self.max_states)
        if isinstance(self.policy, Question):
            parts += [self.policy, scenario.hardware and scenario.hardware.to_dict(), scenario.seed]
        elif self.network is None:
            parts += [_numbers(scenario), scenario.hardware and scenario.hardware.step_seconds]
        else:
            network = scenario.network
            parts += [equipment_of(network), target_of(network), self.network.on(scenario)]
            parts.append(aims_of(scenario))
            if isinstance(self.policy, str) and self.policy not in LOCAL_NAMES:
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


def fingerprint(policy: str | Policy | Plan | Protocol | LocalPolicy | Question) -> str:
    """Equal for policies that act alike."""
    if isinstance(policy, str):
        return policy
    if isinstance(policy, Protocol | Question):
        return repr(policy)
    if isinstance(policy, LocalPolicy):
        ages = repr((policy.age_edges, policy.time_unit)).encode()
        return hashlib.sha256(ages + policy.chances.tobytes()).hexdigest()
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


def failure(error: BaseException) -> Record:
    is_ours = isinstance(error, ValueError | TypeError | RuntimeError) and str(error)
    return {"error": str(error) if is_ours else f"{type(error).__name__}: {error}"}


def work_out(point: Point) -> Record:
    """The point's figures, or its error."""
    try:
        with progress.listening(None), warnings.catch_warnings():
            warnings.simplefilter("ignore", TrainingWarning)  # The row has it.
            record = _record(point)
    except Exception as error:  # One point must not end the others.
        return failure(error)
    return {
        name: float(f"{value:.{_DIGITS}g}") if isinstance(value, float) else value
        for name, value in record.items()
    }


def _record(point: Point) -> Record:
    """The one row of the point's comparison, with what a sweep says of its strategy."""
    scenario, asked = point.scenario, point.policy
    if isinstance(asked, Question):
        return asked.record(scenario)
    found = Comparison(scenario, point.max_states)
    if point.network:
        found = NetworkComparison(scenario, point.max_states, point.network)
    strategy: Any = found.strategy(asked) if isinstance(asked, str) else asked
    result = None
    if point.episodes is not None and not point.network:
        how: dict[str, Any] = {"episodes": point.episodes, "seed": scenario.seed}
        result = simulate(scenario.chain, strategy, noise=scenario.noise, **how)
    row = found.add(strategy.name, strategy, result)
    if isinstance(strategy, BinnedPolicy) and not point.network:
        row = replace(row, lower_bound=proven_bound(strategy, scenario))
    record = row.record()
    if "age_bins" in record:  # That column is the setting.
        record["age_bins_used"] = record.pop("age_bins")
    if scenario.hardware and (parts := parts_of(scenario.hardware)).tuned_for:
        record["bright_used"] = parts.description.bright[0]
    if asked == "optimal":
        record["policy"] = strategy.name
    if warned := getattr(getattr(strategy, "training", None), "warnings", None):
        record["warning"] = "; ".join(warned)
    if not point.network:
        return record
    record |= merit_of(row)
    aim, is_searched = found.objective, asked in (BEST_PROTOCOL, LOCAL_POLICY)
    if is_searched and aim.key_rate:
        record["objective"] = f"{aim.key} key rate"
    elif is_searched and aim.fidelity_floor is not None:
        record["objective"] = str(aim)
    elif is_searched or asked in ("optimal", "q-learning", "best-cutoffs"):
        record["objective"] = scenario.objective
    if isinstance(strategy, LocalPolicy):
        return record
    if not isinstance(strategy, Protocol):
        return record | {"cutoff": strategy.chain.cutoff}
    if asked == LOCAL_POLICY:
        record["warning"] = f"learning gained nothing, so {LOCAL_POLICY} is {BEST_PROTOCOL}"
    return record | {"protocol": strategy.name}
