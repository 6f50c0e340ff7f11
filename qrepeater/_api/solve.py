"""The best policy under a checked noise: the optimum, or one over binned ages."""

from typing import Any, Literal

import numpy as np

from qrepeater._base import checks as check
from qrepeater.physics.noise.link_noise import Noise
from qrepeater.rl.exact.key_optimum import most_key
from qrepeater.rl.exact.solver import MAX_SWEEPS, TOLERANCE, optimise
from qrepeater.rl.model import limits
from qrepeater.rl.model.chain import Chain
from qrepeater.rl.model.policies.binned_policy import BinnedPolicy, checked_bins
from qrepeater.rl.model.policies.policy import TablePolicy

from .objective import age_cost, described, required_table
from .pareto import fastest_corner

AUTO_EXACT_STATES = 2_000_000


def solve(
    chain: Chain,
    *,
    noise: Noise | None = None,
    fidelity_weight: float = 0,
    min_fidelity: float | None = None,
    key_rate: bool = False,
    age_bins: int | Literal["auto"] | None = None,
    seed: int = 1,
    tolerance: float = TOLERANCE,
    max_states: int = limits.MAX_STATES,
    max_sweeps: int = MAX_SWEEPS,
) -> TablePolicy | BinnedPolicy:
    """The policy with the least E[waiting time] + fidelity_weight * E[1 - fidelity].

    The optimum lies between the policy's `lower_bound` and `upper_bound`, which differ by at most
    the relative `tolerance`. If `max_sweeps` do not get there, ConvergenceError says how far they
    got.

    Args:
        min_fidelity: In place of a weight: the fastest corner of the Pareto front whose mean
            fidelity meets this floor. The policy's `objective` then has the weight that selects
            it, to which the bounds refer.
        key_rate: In place of both: the most BB84 secret bits per step. The bounds are then in
            steps per secret bit, and differ by at most a relative 1e-6.
        age_bins: For long memories: tell at most this many ranges of age apart, or with "auto" as
            many as are quick. The result is a BinnedPolicy, which is not optimal: print its
            `assessment`. With a bin for each age, or "auto" on a small chain, it is the optimum.
        seed: Of the sampling that measures a binned policy where evaluating it would take long.

    >>> import qrepeater as qr
    >>> best = qr.solve(qr.Chain(nodes=4, p_link=0.6, p_swap=0.5, cutoff=2))
    >>> round(best.lower_bound, 6), round(best.upper_bound, 6)
    (9.418454, 9.418454)
    """
    check.instance("chain", chain, Chain)
    check.whole("seed", seed)
    max_states = check.whole("max_states", max_states, least=1)
    weight = check.positive("fidelity_weight", fidelity_weight, zero=True)
    aims = {"fidelity_weight": fidelity_weight} if weight else {}
    aims |= {} if min_fidelity is None else {"min_fidelity": min_fidelity}
    aims |= {"key_rate": True} if check.instance("key_rate", key_rate, bool) else {}
    if len(aims) > 1:
        first, second, *_ = aims
        raise ValueError(
            f"give {first} or {second}, not both; got {aims[first]} and {aims[second]}"
        )
    is_binned = _is_binned(chain, age_bins, max_states)
    fixing = [*(["age_bins"] if is_binned else []), *(aims.keys() - {"fidelity_weight"})]
    if fixing and (tolerance, max_sweeps) != (TOLERANCE, MAX_SWEEPS):
        raise ValueError(f"tolerance and max_sweeps cannot be changed together with {fixing[0]}")
    if is_binned:
        from .binned.solve import solve_binned

        return solve_binned(chain, age_bins, noise, aims, seed=seed, max_states=max_states)
    limits.require_fit("solving", chain, max_states, can_bin=True)
    if min_fidelity is not None:
        return fastest_corner(chain, noise, min_fidelity, max_states)
    if key_rate:
        table = required_table("key_rate", chain, noise)
        policy = most_key(chain, np.column_stack([table.error_x, table.error_z]), max_states)
    else:
        limit: dict[str, Any] = {"max_states": max_states, "max_sweeps": max_sweeps}
        policy = optimise(
            chain, age_cost(chain, noise, weight), tolerance=tolerance, **limit
        ).policy
    policy.objective = described(noise, weight, **({"key_rate": True} if key_rate else {}))
    return policy


def _is_binned(chain: Chain, age_bins: object, max_states: int) -> bool:
    if age_bins is None:
        return False
    if isinstance(age_bins, str) and age_bins == "auto":
        is_small = limits.fits(chain, min(max_states, AUTO_EXACT_STATES))
        return chain.cutoff > (limits.QUICK_CUTOFF if is_small else 1)
    return checked_bins(chain, age_bins) <= chain.cutoff
