"""The best fixed cutoffs for swap-asap under a checked noise."""

from dataclasses import dataclass
from typing import Any

from qrepeater._base import checks as check
from qrepeater.physics.noise.link_noise import Noise
from qrepeater.rl.exact.solver import optimise
from qrepeater.rl.model import limits
from qrepeater.rl.model.chain import Chain
from qrepeater.rl.model.policies.baselines import SwapAsap
from qrepeater.rl.search.cutoffs import search_link_cutoffs

from .evaluate import StepResult, assess, evaluate
from .objective import age_cost, described
from .results import plain_fields


@dataclass(frozen=True, kw_only=True)
class BestCutoffs:
    """The best fixed cutoffs that were found for swap-asap.

    Attributes:
        method: "exhaustive" tried them all. "descent" changed one at a time with exact
            evaluations, and "simulation" raced them; those two may miss the very best.
        result: The policy's performance: exact, or after "simulation" perhaps sampled.
        above_optimum: Its objective over the optimum's, minus 1. None on a chain that was
            simulated.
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
    above_optimum = None
    if method == "simulation":
        result = assess(chain, policy, noise=noise, seed=seed, relative_error=0.01, time_budget=20)
    else:
        result = exact = evaluate(chain, policy, noise=noise)
        if limits.fits(chain):
            least = optimise(chain, costs).performance.cost(costs)
            own = exact.waiting_time + float(exact.age_distribution @ costs)
            above_optimum = max(own / least - 1, 0.0)
    return BestCutoffs(
        policy=policy,
        link_cutoffs=policy.link_cutoffs or (),
        method=method,
        result=result,
        above_optimum=above_optimum,
    )
