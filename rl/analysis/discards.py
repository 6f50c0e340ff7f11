"""The ages at which a policy gives up its links.

The mean is over all discards in the long run. Each state before a time step is weighted by how
often it is visited: exactly, from the policy's Markov chain, or as counted in one long run.
"""

from typing import Any

import numpy as np

from qrepeater._base import checks as check
from qrepeater.rl.exact.evaluation import delivering_graph
from qrepeater.rl.exact.graph import after_swaps
from qrepeater.rl.exact.visit_counts import expected_visits
from qrepeater.rl.kernels.rules import NONE
from qrepeater.rl.model import codes, limits
from qrepeater.rl.model.chain import Chain
from qrepeater.rl.model.policies.baselines import over_bins
from qrepeater.rl.model.policies.binned_policy import BinnedPolicy
from qrepeater.rl.model.policies.policy import Policy, policy_on
from qrepeater.rl.sampling.estimates import BatchSums, Estimate
from qrepeater.rl.sampling.long_run import Visits, visits

_MOVES = 1_000_000
_LEAST_BATCHES = 10


def discard_ages(
    chain: Chain, policy: Policy, *, max_states: int = limits.MAX_STATES, seed: int = 1
) -> dict[tuple[int, int], Any]:
    """For each pair of nodes, the exact mean age at which the policy discards their link.

    A link is discarded when a request needs one of its memories, or when it expires at the
    cutoff. One that goes into a swap is not. None stands for a link that is never discarded.

    A binned policy that is slow to evaluate, and a baseline past `max_states`, are sampled. The
    ages are then Estimates, and None stands for a link that was seen discarded too seldom.

    Args:
        chain, policy: The policy, and the chain that it runs on.
        max_states: The most states to list.
        seed: For sampling.

    Returns:
        A dict from (left node, right node) to that age, in steps.

    >>> from qrepeater import swap_asap
    >>> chain = Chain(nodes=3, p_link=0.5, p_swap=0.5, cutoff=4)
    >>> discard_ages(chain, swap_asap(chain, link_cutoffs=[1, 4]))
    {(1, 2): 1.0, (2, 3): 4.0}
    """
    policy = policy_on(chain, policy)
    check.whole("seed", seed)
    if isinstance(policy, BinnedPolicy) and not limits.is_quick_to_evaluate(chain):
        return _sampled(policy, seed)
    try:
        keys, requests, flows = _before_time_steps(policy, max_states)
    except (limits.TooLargeError, limits.ConvergenceError):
        if binned := over_bins(policy):
            return _sampled(binned, seed)
        raise
    waits = Visits(codes.right_ends(chain, keys), codes.link_ages(chain, keys), requests, flows)
    return {
        link: float(ages / total) if total else None
        for link, (total, ages) in _discarded(chain, waits).items()
    }


def _discarded(chain: Chain, waits: Visits) -> dict[tuple[int, int], tuple[float, float]]:
    """For each link, the weight of its discards, and their weighted ages."""
    sums = {}
    for span in range(1, chain.segments):
        for left in range(chain.nodes - span):
            right = left + span
            is_needed = waits.requests & (2 << (2 * left) | 2 << (2 * right - 2)) != 0
            age = np.where(waits.ends[:, left] == right, waits.ages[:, left], NONE)
            lost = (age != NONE) & (waits.requests != 0) & (is_needed | (age == chain.cutoff))
            sums[left + 1, right + 1] = waits.weights[lost].sum(), waits.weights[lost] @ age[lost]
    return sums


def _sampled(policy: BinnedPolicy, seed: int) -> dict[tuple[int, int], Estimate | None]:
    batches = [_discarded(policy.chain, batch) for batch in visits(policy, _MOVES, seed)]
    means: dict[tuple[int, int], Estimate | None] = dict.fromkeys(batches[0])
    for link in means:
        sums = BatchSums(np.array([batch[link] for batch in batches]))
        if np.count_nonzero(sums.sums[:, 0]) >= _LEAST_BATCHES:
            means[link] = sums.estimate(sums.means[:, 1])
    return means


def _before_time_steps(policy: Policy, max_states: int) -> tuple[np.ndarray, ...]:
    """The links that an action's swaps leave, its requests, and how often an episode has those."""
    graph = delivering_graph(policy.chain, policy, max_states)
    keys, counts = graph.keys[~graph.is_time_step], expected_visits(graph)[~graph.is_time_step]
    choices = policy._choices(keys)
    timed = choices.codes.astype(np.int64) & codes.REQUEST_BITS != 0
    owners = np.repeat(np.arange(len(keys)), np.diff(choices.starts))[timed]
    actions, flows = choices.codes[timed].astype(np.int64), counts[owners] * choices.weights[timed]
    origins, after, chances = after_swaps(policy.chain, keys[owners], actions)
    return after, actions[origins] & codes.REQUEST_BITS, flows[origins] * chances
