"""The best policy under a checked noise: the optimum, or one over binned ages."""

from typing import Literal

from qrepeater._base import checks as check
from qrepeater.physics.noise.link_noise import Noise
from qrepeater.rl.exact.key_optimum import most_key
from qrepeater.rl.exact.solver import MAX_SWEEPS, TOLERANCE, optimise
from qrepeater.rl.model import limits
from qrepeater.rl.model.chain import Chain
from qrepeater.rl.model.objective import Objective
from qrepeater.rl.model.policies.binned_policy import BinnedPolicy, checked_bins
from qrepeater.rl.model.policies.policy import TablePolicy

from .objective import by_age, described
from .pareto import fastest_corner

AUTO_EXACT_STATES = 2_000_000
_USUAL_LIMITS = (TOLERANCE, MAX_SWEEPS)


def solve(
    chain: Chain,
    *,
    noise: Noise | None = None,
    fidelity_weight: float = 0,
    min_fidelity: float | None = None,
    key_rate: bool = False,
    key: str = "bb84",
    age_bins: int | Literal["auto"] | None = None,
    seed: int = 1,
    tolerance: float = TOLERANCE,
    max_states: int = limits.MAX_STATES,
    max_sweeps: int = MAX_SWEEPS,
) -> TablePolicy | BinnedPolicy:
    """The policy with the least E[waiting time] + fidelity_weight * E[1 - fidelity].

    It is found by relative value iteration on the average reward. The optimum lies between the
    policy's `lower_bound` and `upper_bound`, which differ by at most the relative `tolerance`.

    Several policies can tie while delivering different ages; a small `fidelity_weight` prefers
    young links.

    On 3 to 10 nodes, `age_bins="auto"` gives 40, 40, 36, 15, 7, 4, 2 and 1 bins, and the default
    `max_states` allows 7,068, 365, 80, 30, 15, 8, 5 and 3. "auto" is exact up to 2 million states
    and cutoff 400. With `min_fidelity`, which solves several times, it takes a quarter of the
    states.

    Args:
        chain: The chain, whose time step is the unit of the waiting time.
        noise: The links' noise. Every objective but the plain waiting time needs it.
        fidelity_weight: The steps of waiting that are worth a whole unit of fidelity.
        min_fidelity: In place of a weight: the fastest corner of the Pareto front whose mean
            fidelity meets this floor. The policy's `objective` then has the weight that selects
            it, the floor's Lagrange multiplier, to which the bounds refer.
        key_rate: In place of both: the most secret bits per step. The bounds are then in steps
            per secret bit, and differ by at most a relative 1e-6.
        key: Which key counts: "bb84" or "six-state". The second implies `key_rate`.
        age_bins: For long memories: tell at most this many ranges of age apart, or with "auto" as
            many as are quick. The result is a BinnedPolicy, which is not optimal: print its
            `assessment`. With a bin for each age, or "auto" on a small chain, it is the optimum.
        seed: Of the sampling that measures a binned policy where evaluating it would take long.
        tolerance, max_sweeps: When the iteration ends, for the waiting time or a weight.
        max_states: The size limit.

    Returns:
        The policy, with its bounds and the record of its `objective`.

    Raises:
        ConvergenceError: `max_sweeps` did not close the bounds. It says how far they got.
        FidelityFloorError: No policy meets `min_fidelity`.
        NoKeyError: The objective is the key rate, and no policy gives key.
        TooLargeError: The chain has more than `max_states` states.

    >>> import qrepeater as qr
    >>> best = qr.solve(qr.Chain(nodes=4, p_link=0.6, p_swap=0.5, cutoff=2))
    >>> round(best.lower_bound, 6), round(best.upper_bound, 6)
    (9.418454, 9.418454)
    """
    check.instance("chain", chain, Chain)
    check.whole("seed", seed)
    max_states = check.whole("max_states", max_states, least=1)
    objective = Objective.of(fidelity_weight, min_fidelity, key_rate, key)
    is_binned = _is_binned(chain, age_bins, max_states)
    fixing = "age_bins" if is_binned else objective.argument
    if fixing not in (None, "fidelity_weight") and (tolerance, max_sweeps) != _USUAL_LIMITS:
        raise ValueError(f"tolerance and max_sweeps cannot be changed together with {fixing}")
    if is_binned:
        from .binned.solve import solve_binned

        return solve_binned(chain, age_bins, noise, objective, seed=seed, max_states=max_states)
    limits.require_fit("solving", chain, max_states, can_bin=True)
    aim, multiplier = by_age(objective, chain, noise), 0.0
    if objective.min_fidelity is not None:
        policy, multiplier = fastest_corner(chain, aim, max_states)
    elif objective.key_rate:
        policy = most_key(chain, aim.losses, max_states)
    else:
        policy, _ = optimise(
            chain, aim.age_cost, tolerance=tolerance, max_states=max_states, max_sweeps=max_sweeps
        )
    policy.objective = described(objective, noise, multiplier)
    return policy


def _is_binned(chain: Chain, age_bins: object, max_states: int) -> bool:
    if age_bins is None:
        return False
    if isinstance(age_bins, str) and age_bins == "auto":
        is_small = limits.fits(chain, min(max_states, AUTO_EXACT_STATES))
        return chain.cutoff > (limits.QUICK_CUTOFF if is_small else 1)
    return checked_bins(chain, age_bins) <= chain.cutoff
