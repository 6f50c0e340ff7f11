"""Finding policies under a checked noise: solved, learned, or the best fixed cutoffs."""

from dataclasses import dataclass
from typing import Any

from qrepeater._base import checks as check
from qrepeater.physics.noise.link_noise import Noise
from qrepeater.rl.exact.evaluation import performance
from qrepeater.rl.exact.solver import MAX_SWEEPS, TOLERANCE, optimise
from qrepeater.rl.learning.q_learning import q_learn
from qrepeater.rl.model import limits
from qrepeater.rl.model.chain import Chain
from qrepeater.rl.model.policies import SwapAsap, TablePolicy
from qrepeater.rl.search.cutoffs import search_link_cutoffs

from .evaluate import simulate
from .objective import age_cost, described, fidelity_table
from .pareto import fastest_corner
from .results import Result, SimulationResult, exact_result, plain_fields


def solve(
    chain: Chain,
    *,
    noise: Noise | None = None,
    fidelity_weight: float = 0,
    min_fidelity: float | None = None,
    tolerance: float = TOLERANCE,
    max_states: int = limits.MAX_STATES,
    max_sweeps: int = MAX_SWEEPS,
) -> TablePolicy:
    """The policy with the least E[waiting time] + fidelity_weight * E[1 - fidelity].

    The optimum lies between the policy's `lower_bound` and `upper_bound`, which differ by at most
    the relative `tolerance`. If `max_sweeps` do not get there, ConvergenceError says how far they
    got.

    With `min_fidelity` in place of a weight, it is the fastest corner of the Pareto front whose
    mean fidelity meets that floor. Its `objective` then has the weight that selects it, to which
    the bounds refer.

    >>> import qrepeater as qr
    >>> best = qr.solve(qr.Chain(nodes=4, p_link=0.6, p_swap=0.5, cutoff=2))
    >>> round(best.lower_bound, 6), round(best.upper_bound, 6)
    (9.418454, 9.418454)
    """
    limits.require_fit("solving", chain, max_states)
    costs = age_cost(chain, noise, fidelity_weight)
    if min_fidelity is None:
        limit: dict[str, Any] = {"max_states": max_states, "max_sweeps": max_sweeps}
        policy = optimise(chain, costs, tolerance=tolerance, **limit).policy
        policy.objective = described(noise, fidelity_weight)
        return policy
    if fidelity_weight:
        raise ValueError(
            "give fidelity_weight or min_fidelity, not both; "
            f"got {fidelity_weight} and {min_fidelity}"
        )
    if (tolerance, max_sweeps) != (TOLERANCE, MAX_SWEEPS):
        raise ValueError("tolerance and max_sweeps cannot be changed together with min_fidelity")
    return fastest_corner(chain, noise, min_fidelity, max_states)


def train(
    chain: Chain,
    *,
    noise: Noise | None = None,
    fidelity_weight: float = 0,
    seed: int = 1,
    preset: str = "default",
    reward: str = "time",
    warm_start: TablePolicy | None = None,
    curve: bool = False,
    max_states: int | None = None,
    **hyperparameters: float | None,
) -> TablePolicy:
    """Q-learn the objective of `solve` from sampled steps alone.

    Args:
        preset: "default", or "paper" for the settings and actions of arXiv:2303.00777.
        reward: With the paper's preset, its "time" or its "fidelity" reward.
        warm_start: A policy from an earlier `train`, whose Q-table is the starting point.
        curve: Record a learning curve in `policy.training.curve`.
        max_states: The size limit: by default 2 million, or 200,000 with the paper's preset.
        **hyperparameters: `updates`, `episodes`, `learning_rate`, `decay`, `discount`,
            `exploration`, `episode_length` and `averaging`; see docs/policies.md.
    """
    limits.require_trainable(chain, preset, max_states)
    costs = age_cost(chain, noise, fidelity_weight)
    policy = q_learn(
        chain,
        costs if fidelity_weight else None,
        preset=preset,
        reward=reward,
        seed=seed,
        warm_start=warm_start,
        curve=curve,
        max_states=max_states,
        **hyperparameters,
    )
    rewarded = {"reward": f"paper-{reward}"} if preset == "paper" else {}
    policy.objective = described(noise, fidelity_weight, **rewarded)
    return policy


@dataclass(frozen=True, kw_only=True)
class BestCutoffs:
    """The best fixed cutoffs that were found for swap-asap.

    Attributes:
        method: "exhaustive" tried them all. "descent" changed one at a time with exact
            evaluations, and "simulation" raced them; those two may miss the very best.
        result: The policy's performance: exact, unless the method is "simulation".
        above_optimum: Its objective over the optimum's, minus 1. None on a chain that was
            simulated.
    """

    policy: SwapAsap
    link_cutoffs: tuple[int, ...]
    method: str
    result: Result | SimulationResult
    above_optimum: float | None

    def to_dict(self) -> dict[str, Any]:
        """The attributes as plain values, with the policy's name."""
        return {"policy": self.policy.name, **plain_fields(self, without=("policy",))}


def best_link_cutoffs(
    chain: Chain,
    *,
    dynamic: bool = False,
    noise: Noise | None = None,
    fidelity_weight: float = 0,
    seed: int = 1,
) -> BestCutoffs:
    """The `link_cutoffs` with which swap-asap does best at the objective of `solve`.

    >>> import qrepeater as qr
    >>> chain = qr.Chain(nodes=5, p_link=[0.9, 0.3, 0.3, 0.9], p_swap=0.5, cutoff=2)
    >>> qr.best_link_cutoffs(chain).link_cutoffs
    (0, 2, 2, 0)
    """
    costs = age_cost(chain, noise, fidelity_weight)
    policy, method = search_link_cutoffs(chain, dynamic, costs, check.whole("seed", seed))
    policy.objective = described(noise, fidelity_weight)
    result: Result | SimulationResult
    above_optimum = None
    if method == "simulation":
        result = simulate(
            chain, policy, noise=noise, relative_error=0.01, time_budget=20, seed=seed
        )
    else:
        found = performance(chain, policy)
        result = exact_result(found, fidelity_table(chain, noise))
        if limits.fits(chain):
            least = optimise(chain, costs).performance.cost(costs)
            above_optimum = max(found.cost(costs) / least - 1, 0.0)
    return BestCutoffs(
        policy=policy,
        link_cutoffs=policy.link_cutoffs or (),
        method=method,
        result=result,
        above_optimum=above_optimum,
    )
