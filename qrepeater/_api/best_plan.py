"""The best nested plan under a checked noise."""

from collections.abc import Callable
from dataclasses import replace

from qrepeater.physics.noise.link_noise import Noise
from qrepeater.rl.model import limits
from qrepeater.rl.model.chain import Chain
from qrepeater.rl.model.objective import Objective
from qrepeater.rl.model.plans import Plan
from qrepeater.rl.model.policies.policy import Policy
from qrepeater.rl.search.nesting import AgeBins
from qrepeater.rl.search.plan_search import Scoring, search_plans

from .evaluate import assess, evaluate
from .objective import by_age, require_met

_EPISODES_TO_CONFIRM = 2_000


def best_plan(
    chain: Chain,
    *,
    noise: Noise | None = None,
    fidelity_weight: float = 0,
    min_fidelity: float | None = None,
    key_rate: bool = False,
    key: str = "bb84",
    lower: str | Callable[[Chain], Policy] | None = None,
    upper: str | Callable[[Chain], Policy] | None = None,
    max_segment: int = 5,
    seed: int = 1,
    age_bins: AgeBins = None,
) -> Plan:
    """The nested plan that a search finds best at an objective of `solve`. It proves nothing.

    It races trees of two to four branches, with cutoffs that shrink from level to level. The
    winner then races its neighbours: a moved cut, another cutoff or another policy. Plans that
    `evaluate` takes are scored exactly, and the others by simulation. Each "optimal" level is
    solved for its own waiting time, so it is the tree and the cutoffs that buy fidelity.

    Args:
        chain: The whole chain, of 3 to 1,025 nodes.
        noise, fidelity_weight, min_fidelity, key_rate, key: The objective, as in `solve`.
        lower, upper: Keep to this policy: a name or a function, as in `nest`. By default
            "optimal" and "dynamic" are tried below, and "dynamic" and "fixed" above.
        max_segment: The most links in an innermost segment.
        seed: Of the simulations.
        age_bins: As in `nest`. Without it, "optimal" levels get cutoffs short enough to solve.

    Returns:
        The plan, which keeps the `noise`.

    Raises:
        FidelityFloorError: No plan was found that meets `min_fidelity`.
        NoKeyError: The objective is the key rate, and no plan was found that gives key.

    >>> import qrepeater as qr
    >>> chain, noise = qr.Chain(nodes=3, p_link=0.2, p_swap=1, cutoff=8), qr.dephasing(t2=20)
    >>> plan = qr.best_plan(chain, noise=noise, min_fidelity=0.95)
    >>> qr.evaluate(chain, plan, noise=noise).fidelity >= 0.95
    True
    """
    objective = Objective.of(fidelity_weight, min_fidelity, key_rate, key)
    aim = by_age(objective, chain, noise)

    def exact_cost(plan: Plan) -> float | None:
        try:
            return objective.cost(
                evaluate(chain, plan, noise=noise, max_states=limits.QUICK_STATES)
            )
        except limits.TooLargeError:
            return None

    plan = search_plans(
        chain,
        lower=lower,
        upper=upper,
        max_segment=max_segment,
        seed=seed,
        age_bins=age_bins,
        scoring=Scoring(exact_cost, aim.sampled_cost) if objective.argument else None,
    )
    if objective.argument:
        found = assess(chain, plan, noise=noise, seed=seed, episodes=_EPISODES_TO_CONFIRM)
        require_met(objective, found, "plan")
    return replace(plan, noise=noise)
