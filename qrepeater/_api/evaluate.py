"""How well a policy does: exactly, by episodes or in a long run, and the choice between them."""

from contextlib import suppress

from qrepeater._base import checks as check
from qrepeater.physics.noise.link_noise import Noise
from qrepeater.rl.exact.distribution import WaitingTimeDistribution
from qrepeater.rl.exact.evaluation import performance
from qrepeater.rl.model.chain import Chain
from qrepeater.rl.model.limits import (
    MAX_STATES,
    ConvergenceError,
    TooLargeError,
    is_quick_to_evaluate,
    require_fit,
)
from qrepeater.rl.model.plans import Plan
from qrepeater.rl.model.policies.baselines import SwapAsap, over_bins
from qrepeater.rl.model.policies.binned_policy import BinnedPolicy
from qrepeater.rl.model.policies.policy import Policy, policy_on
from qrepeater.rl.sampling.episodes import is_compiled
from qrepeater.rl.sampling.long_run import long_run
from qrepeater.rl.sampling.simulation import sample

from .objective import fidelity_table
from .pair_quality import losses_by_age, readout_of
from .plan_result import plan_result
from .results import LongRunResult, Result, SimulationResult, exact_result, sampled_figures

MOVES = 8_000_000  # of a long run: a second or two
_SHORT_CUTOFF = 10  # Up to here a policy visits few states, so it is evaluated on larger chains.

StepResult = Result | SimulationResult | LongRunResult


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

    In such a plan an innermost segment has one or two links. It runs any baseline or, up to cutoff
    10,000, a policy that acts like one. At the default `max_states`, halving reaches a short cutoff
    of about 700 on 4 nodes, 250 on 5 and 4 on 9. Long cutoffs need `age_rule="sum"`, and series of
    at most 12.5 million steps in all, each about 70 mean waits of its part. The 1e-9 is relative
    for the waiting time and for a mean age above one step, and otherwise absolute (in bits a pair
    for the key rate). Single probabilities have absolute errors of up to 1e-11.

    With long cutoffs, a plan's `age_distribution` is worked out when it is first read. That takes a
    few hundred times as long, and is refused beyond series of 2 million steps. `to_dict` leaves out
    its last entries, whose sum is below 1e-14. It gives None and an `age_distribution_note` if more
    than 100,000 remain, or if the series exceed 200,000 steps and the ages have not been read yet.

    Args:
        chain: The chain to run on.
        policy: A policy or a nested plan.
        noise: The memories' noise for each step.
        max_states: Refuse a chain with more states than this.

    Returns:
        A `Result`, with times and rates in steps.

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

    It takes the arguments and the plans that `evaluate` takes, and counts steps.

    The distribution is followed until its tail is geometric, so the work does not grow with the
    waiting time. If that has not happened after 20 million steps, or 1e10 transitions in all, a
    question beyond that horizon is refused.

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
        chain, policy, noise: As for `evaluate`, at any size.
        episodes: At most 20 million. With no other limit, 10,000 by default.
        relative_error: The waiting time's standard error over its mean.
        time_budget: In seconds.
        seed: Of the random streams.
        max_steps: Give up with TooLargeError on an episode with more busy steps than this.
            By default 2e9 / nodes, which takes about a minute.

    Returns:
        A `SimulationResult`, whose figures have standard errors.

    >>> import qrepeater as qr
    >>> link = qr.Chain(nodes=2, p_link=0.25, p_swap=1, cutoff=0)
    >>> found = qr.simulate(link, qr.swap_asap(link), relative_error=0.01)
    >>> f"{found.waiting_time:.0f}", found.stopped_by
    ('4 ± 0', 'relative_error')
    """
    losses = losses_by_age(check.instance("chain", chain, Chain), noise)
    found = sample(
        chain,
        policy,
        episodes=episodes,
        relative_error=relative_error,
        time_budget=time_budget,
        seed=seed,
        max_steps=max_steps,
    )
    return SimulationResult(
        **sampled_figures(found.sums(losses, chain.cutoff), readout_of(chain, noise)),
        episodes=len(found.times),
        stopped_by=found.stopped_by,
        waiting_times=found.times,
        ages=found.ages,
    )


def assess(
    chain: Chain,
    policy: Policy | Plan,
    *,
    noise: Noise | None = None,
    seed: int = 1,
    max_states: int | None = None,
    episodes: int | None = None,
    relative_error: float | None = None,
    time_budget: float | None = None,
    max_steps: int | None = None,
    moves: int = MOVES,
    stream: int = 0,
) -> StepResult:
    """A policy's figures by the method that suits it. The result says which that was.

    1. Exactly, within `max_states`. A binned policy, or one for which limits of `simulate` are
       given, is evaluated only where that is quick.
    2. By episodes, for a plan or where those limits are given.
    3. In a long run of `moves` busy steps, for a binned policy or a baseline. That takes a second
       or two however rare the deliveries. Each `stream` of a seed is independent.

    Raises:
        TooLargeError, ConvergenceError: No method reaches this policy.
    """
    is_binned = isinstance(policy, BinnedPolicy)
    known = policy.result if isinstance(policy, BinnedPolicy) else None
    if known and (policy.chain, policy.noise) == (chain, noise):
        return known
    has_limits = (episodes, relative_error, time_budget) != (None, None, None)
    is_plan = isinstance(policy, Plan)
    try:
        if not (is_binned or has_limits) or _is_quick(chain, policy, max_states):
            return evaluate(chain, policy, noise=noise, max_states=max_states or MAX_STATES)
    except (TooLargeError, ConvergenceError):
        if not (is_binned or has_limits or is_plan):
            if isinstance(policy, SwapAsap):
                with suppress(TooLargeError):  # The first refusal has the better advice.
                    return _long_run_result(chain, policy, noise, moves, [seed, stream])
            raise
    if isinstance(policy, Policy) and not has_limits:
        return _long_run_result(chain, policy, noise, moves, [seed, stream])
    return simulate(
        chain,
        policy,
        noise=noise,
        episodes=episodes,
        relative_error=relative_error,
        time_budget=time_budget,
        seed=seed,
        max_steps=max_steps,
    )


def _is_quick(chain: Chain, policy: Policy | Plan, max_states: int | None) -> bool:
    """To evaluate exactly. Swap-asap at a short cutoff is, up to a given `max_states`."""
    if isinstance(policy, Plan) or not is_compiled(policy):
        return False
    visits_few = isinstance(policy, SwapAsap) and chain.cutoff <= _SHORT_CUTOFF
    return is_quick_to_evaluate(chain) or (visits_few and max_states is not None)


def _long_run_result(
    chain: Chain, policy: Policy, noise: Noise | None, moves: int, seed: list[int]
) -> LongRunResult:
    binned, losses = over_bins(policy_on(chain, policy)), losses_by_age(chain, noise)
    if binned is None:
        raise TooLargeError(f"policy {policy.name!r} has no table by bins", "Use `simulate`")
    if (batches := long_run(binned, moves, seed)) is None:
        raise TooLargeError(f"policy {policy.name!r} delivers too seldom to sample")
    return LongRunResult(**sampled_figures(batches.sums(binned, losses), readout_of(chain, noise)))
