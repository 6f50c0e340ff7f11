"""How well a policy does: exactly, or by simulation."""

from qrepeater.physics.noise.link_noise import Noise
from qrepeater.rl.exact.distribution import WaitingTimeDistribution
from qrepeater.rl.exact.evaluation import performance
from qrepeater.rl.model.chain import Chain
from qrepeater.rl.model.limits import MAX_STATES, require_fit
from qrepeater.rl.model.plans import Plan
from qrepeater.rl.model.policies.policy import Policy
from qrepeater.rl.sampling.simulation import sample

from .objective import fidelity_table
from .plan_result import plan_result
from .results import Result, SimulationResult, exact_result, sampled_result


def evaluate(
    chain: Chain,
    policy: Policy | Plan,
    *,
    noise: Noise | None = None,
    max_states: int = MAX_STATES,
) -> Result:
    """A policy's exact waiting time, delivered ages and, with `noise`, fidelity and key rate.

    The chain may differ from the policy's own in its probabilities. A nested plan is exact, to
    1e-9, if each level joins two parts by swap-asap, and its cutoffs are either short enough to
    list its states or proven too long to matter.

    Raises:
        AgeRuleError: The noise breaks the age-addition rule at the chain's ages.
        StuckPolicyError: The policy can reach a state from which it never delivers.
        TooLargeError: The chain has more than `max_states` states, or the plan can only be
            simulated.

    >>> import qrepeater as qr
    >>> chain = qr.Chain(nodes=4, p_link=0.6, p_swap=0.5, cutoff=2)
    >>> round(qr.evaluate(chain, qr.swap_asap(chain)).waiting_time, 5)
    10.18065
    """
    if isinstance(policy, Plan):
        return plan_result(chain, policy, noise, max_states)
    require_fit("exact evaluation", chain, max_states, visitable_only=True)
    table = fidelity_table(chain, noise)
    return exact_result(performance(chain, policy, max_states), table)


def waiting_time_distribution(
    chain: Chain, policy: Policy | Plan, *, max_states: int = MAX_STATES
) -> WaitingTimeDistribution:
    """The exact distribution of the waiting time, for quantiles and deadlines.

    It takes the plans that `evaluate` takes.

    >>> import qrepeater as qr
    >>> link = qr.Chain(nodes=2, p_link=0.5, p_swap=1, cutoff=0)
    >>> wait = qr.waiting_time_distribution(link, qr.swap_asap(link))
    >>> wait.quantile(0.9), wait.delivered_by(3)
    (4, 0.875)
    """
    return WaitingTimeDistribution(chain, policy, max_states)


def simulate(
    chain: Chain,
    policy: Policy | Plan,
    *,
    noise: Noise | None = None,
    episodes: int | None = None,
    relative_error: float | None = None,
    time_budget: float | None = None,
    seed: int = 1,
    max_steps: int | None = None,
) -> SimulationResult:
    """Sample a policy or a nested plan on all cores, until the first of the limits is reached.

    A seed gives the same result on any number of cores, unless the time budget ends the run.

    Args:
        episodes: At most 20 million. With no other limit, 10,000 by default.
        relative_error: The waiting time's standard error over its mean.
        time_budget: In seconds.
        max_steps: Give up with TooLargeError on an episode with more busy steps than this.
            By default 2e9 / nodes, which takes about a minute.
    """
    table = fidelity_table(chain, noise)
    found = sample(
        chain,
        policy,
        episodes=episodes,
        relative_error=relative_error,
        time_budget=time_budget,
        seed=seed,
        max_steps=max_steps,
    )
    return sampled_result(found, table)
