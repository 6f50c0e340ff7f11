"""One point of a sweep: everything that a worker needs, and the work itself."""

import hashlib
from dataclasses import dataclass

from qrepeater._api.evaluate import evaluate, simulate
from qrepeater._api.results import Result, SimulationResult
from qrepeater._base import progress
from qrepeater._base.version import __version__
from qrepeater._lab.scenario import Scenario
from qrepeater._studies.scores import Score, named_policy, score
from qrepeater.rl.model.baselines import SwapAsap
from qrepeater.rl.model.limits import MAX_STATES
from qrepeater.rl.model.plans import Plan
from qrepeater.rl.model.policies import Policy
from qrepeater.rl.sampling.plan_arrays import policies_in

_DIGITS = 12  # Beyond these, a sum depends on the machine's vector width and threads.


@dataclass(frozen=True)
class Point:
    scenario: Scenario
    policy: str | Policy | Plan
    episodes: int | None
    max_states: int | None

    def key(self, policy_key: str) -> str:
        """Equal for points that give equal results, whatever files their values came from."""
        scenario, noise = self.scenario, self.scenario.noise
        parts = (
            *(__version__, scenario.chain, policy_key, self.episodes),
            *(scenario.fidelity_weight, scenario.min_fidelity, scenario.seed),
            scenario.hardware and scenario.hardware.step_seconds,
            noise and (noise.step_matrix.tobytes(), noise.fresh_matrix.tobytes()),
            noise and noise.swap_error and noise.swap_error.step_matrix.tobytes(),
        )
        return hashlib.sha256(repr(parts).encode()).hexdigest()[:32]


def fingerprint(policy: str | Policy | Plan) -> str:
    """Equal for policies that act alike."""
    if isinstance(policy, str):
        return policy
    digest = hashlib.sha256(repr(policy.layout if isinstance(policy, Plan) else None).encode())
    for part in policies_in(policy):
        digest.update(repr((part.chain.nodes, part.chain.cutoff)).encode())
        if isinstance(part, SwapAsap):
            digest.update(repr((part.dynamic, part.paper, part.link_cutoffs)).encode())
        else:
            table = part._table()
            for values in (table._codes, *(table._mixture or ())):
                digest.update(values.tobytes())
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
    return {
        name: float(f"{value:.{_DIGITS}g}") if isinstance(value, float) else value
        for name, value in score(scenario, result).items()
    }
