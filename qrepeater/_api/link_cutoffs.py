"""The best fixed cutoffs for swap-asap under a checked noise."""

from dataclasses import dataclass
from typing import Any

from qrepeater._base import checks as check
from qrepeater.physics.noise.link_noise import Noise
from qrepeater.rl.model import limits
from qrepeater.rl.model.chain import Chain
from qrepeater.rl.model.objective import Objective
from qrepeater.rl.model.policies.baselines import SwapAsap
from qrepeater.rl.search.cutoffs import search_link_cutoffs

from .evaluate import StepResult, assess, evaluate
from .objective import by_age, described, require_met
from .results import plain_fields
from .solve import solve


@dataclass(frozen=True, kw_only=True)
class BestCutoffs:
    """The best fixed cutoffs that were found for swap-asap.

    Attributes:
        policy: Swap-asap with those cutoffs.
        link_cutoffs: The age at which each segment discards its elementary link.
        method: "exhaustive" tried them all. "descent" changed one at a time with exact
            evaluations, and "simulation" raced them; those two may miss the very best.
        result: The policy's performance: exact, or after "simulation" perhaps sampled.
        above_optimum: Its objective over the optimum's, minus 1. None on a chain that was
            simulated. Under a floor, the optimum is the policy that `solve` gives.

    >>> import qrepeater as qr
    >>> found = qr.best_link_cutoffs(qr.Chain(nodes=3, p_link=0.5, p_swap=1, cutoff=1))
    >>> found.method, round(found.above_optimum, 6)
    ('exhaustive', 0.0)
    """

    policy: SwapAsap
    link_cutoffs: tuple[int, ...]
    method: str
    result: StepResult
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
    min_fidelity: float | None = None,
    key_rate: bool = False,
    key: str = "bb84",
    seed: int = 1,
) -> BestCutoffs:
    """The `link_cutoffs` with which swap-asap does best at an objective of `solve`.

    All combinations are tried where that takes seconds. Otherwise the search changes one cutoff at
    a time, and above 300,000 states it simulates. The result's `method` says which.

    Args:
        chain: Its own cutoff holds for the links that swaps have made.
        dynamic: As in `swap_asap`.
        noise, fidelity_weight, min_fidelity, key_rate, key: The objective, as in `solve`.
        seed: Of the simulations, on a chain too large to evaluate.

    Returns:
        The cutoffs, their policy and its performance.

    Raises:
        FidelityFloorError: No cutoffs were found that meet `min_fidelity`.
        NoKeyError: The objective is the key rate, and no cutoffs were found that give key.

    >>> import qrepeater as qr
    >>> chain = qr.Chain(nodes=5, p_link=[0.9, 0.3, 0.3, 0.9], p_swap=0.5, cutoff=2)
    >>> qr.best_link_cutoffs(chain).link_cutoffs
    (0, 2, 2, 0)
    """
    objective = Objective.of(fidelity_weight, min_fidelity, key_rate, key)
    aim = by_age(objective, chain, noise)
    policy, method = search_link_cutoffs(chain, dynamic, aim, check.whole("seed", seed))
    policy.objective = described(objective, noise)
    if method == "simulation":
        result = assess(chain, policy, noise=noise, seed=seed, relative_error=0.01, time_budget=20)
    else:
        result = evaluate(chain, policy, noise=noise)
    require_met(objective, result, "link cutoffs")
    above_optimum = None
    if method != "simulation" and limits.fits(chain):
        optimum = evaluate(chain, solve(chain, noise=noise, **objective.arguments()), noise=noise)
        above_optimum = max(objective.cost(result) / objective.cost(optimum) - 1, 0.0)
    return BestCutoffs(
        policy=policy,
        link_cutoffs=policy.link_cutoffs or (),
        method=method,
        result=result,
        above_optimum=above_optimum,
    )
