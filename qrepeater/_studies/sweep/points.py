"""One point of a sweep: everything that a worker needs, and the work itself."""

import hashlib
from dataclasses import dataclass
from typing import Any

from qrepeater._api.evaluate import evaluate, simulate
from qrepeater._api.results import Result, SimulationResult
from qrepeater._base import progress
from qrepeater._lab.scenario import Scenario
from qrepeater._studies.scores import Score, named_policy, score
from qrepeater.physics.noise.plain import noise_to_plain
from qrepeater.rl.model.limits import MAX_STATES
from qrepeater.rl.model.plans import Plan
from qrepeater.rl.model.policies import Policy
from qrepeater.rl.model.saving import Member
from qrepeater.rl.sampling.plan_arrays import policies_in

from .identity import IDENTITY

_DIGITS = 12  # Beyond these, a sum depends on the machine's vector width and threads.
# These say where a policy or a noise came from, and change no result.
_POLICY_HISTORY = ("training", "lower_bound", "upper_bound")
_NOISE_HISTORY = ("label", "fresh_label", "repairs")


@dataclass(frozen=True)
class Point:
    scenario: Scenario
    policy: str | Policy | Plan
    episodes: int | None
    max_states: int | None

    def key(self, policy_key: str) -> str:
        """Equal for points that give equal results, whatever files their values came from."""
        scenario, apart = self.scenario, ("noise", "hardware", "notes")
        parts = (
            *(IDENTITY, policy_key, self.episodes),
            {name: v for name, v in vars(scenario).items() if name not in apart},
            scenario.hardware and scenario.hardware.step_seconds,
            scenario.noise and _unlabelled(noise_to_plain(scenario.noise)),
        )
        return hashlib.sha256(repr(parts).encode()).hexdigest()[:32]


def _unlabelled(noise: dict[str, Any]) -> dict[str, Any]:
    numbers = {name: value for name, value in noise.items() if name not in _NOISE_HISTORY}
    return numbers | {"swap_error": noise["swap_error"] and _unlabelled(noise["swap_error"])}


def fingerprint(policy: str | Policy | Plan) -> str:
    """Equal for policies that act alike."""
    if isinstance(policy, str):
        return policy
    digest = hashlib.sha256(repr(policy.layout if isinstance(policy, Plan) else None).encode())
    for part in policies_in(policy):
        digest.update(repr((part.chain.nodes, part.chain.cutoff)).encode())
        for name, value in part._behaviour().items():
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
    scenario = point.scenario
    chain, noise = scenario.chain, scenario.noise
    result: Result | SimulationResult
    try:
        with progress.listening(None):
            policy = point.policy
            if isinstance(policy, str):
                policy = named_policy(policy, scenario, point.max_states)
            if point.episodes is None and isinstance(policy, Policy):
                result = evaluate(
                    chain, policy, noise=noise, max_states=point.max_states or MAX_STATES
                )
            else:
                episodes, seed = point.episodes, scenario.seed
                result = simulate(chain, policy, noise=noise, episodes=episodes, seed=seed)
    except Exception as error:  # One point must not end the others.
        return failure(error)
    sampled = {"episodes": result.episodes} if isinstance(result, SimulationResult) else {}
    return sampled | {
        name: float(f"{value:.{_DIGITS}g}") if isinstance(value, float) else value
        for name, value in score(scenario, result).items()
    }
