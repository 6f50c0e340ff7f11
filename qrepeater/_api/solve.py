"""The optimal policy under a checked noise."""

from typing import Any

from qrepeater.physics.noise.link_noise import Noise
from qrepeater.rl.exact.solver import MAX_SWEEPS, TOLERANCE, optimise
from qrepeater.rl.model import limits
from qrepeater.rl.model.chain import Chain
from qrepeater.rl.model.policies import TablePolicy

from .objective import age_cost, described
from .pareto import fastest_corner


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
