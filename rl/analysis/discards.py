"""The ages at which a policy gives up its links."""

import numpy as np

from qrepeater.rl.exact.evaluation import delivering_graph
from qrepeater.rl.exact.graph import after_swaps
from qrepeater.rl.exact.visit_counts import expected_visits
from qrepeater.rl.kernels.rules import NONE
from qrepeater.rl.model import codes, limits
from qrepeater.rl.model.chain import Chain
from qrepeater.rl.model.policies import Policy, policy_on


def discard_ages(
    chain: Chain, policy: Policy, *, max_states: int = limits.MAX_STATES
) -> dict[tuple[int, int], float | None]:
    """For each pair of nodes, the exact mean age at which the policy discards their link.

    A link is discarded when a request needs one of its memories, or when it expires at the
    cutoff. One that goes into a swap is not. None stands for a link that is never discarded.

    >>> from qrepeater.rl.model.baselines import swap_asap
    >>> chain = Chain(nodes=3, p_link=0.5, p_swap=0.5, cutoff=4)
    >>> discard_ages(chain, swap_asap(chain, link_cutoffs=[1, 4]))
    {(1, 2): 1.0, (2, 3): 4.0}
    """
    keys, requests, flows = _before_time_steps(policy_on(chain, policy), max_states)
    ends, ages = codes.right_ends(chain, keys), codes.link_ages(chain, keys)
    means: dict[tuple[int, int], float | None] = {}
    for span in range(1, chain.segments):
        for left in range(chain.nodes - span):
            right = left + span
            is_needed = requests & (2 << (2 * left) | 2 << (2 * right - 2)) != 0
            age = np.where(ends[:, left] == right, ages[:, left], NONE)
            lost = (age != NONE) & (is_needed | (age == chain.cutoff))
            total = flows[lost].sum()
            means[left + 1, right + 1] = float(flows[lost] / total @ age[lost]) if total else None
    return means


def _before_time_steps(policy: Policy, max_states: int) -> tuple[np.ndarray, ...]:
    """The links that an action's swaps leave, its requests, and how often an episode has those."""
    graph = delivering_graph(policy.chain, policy, max_states)
    keys, visits = graph.keys[~graph.is_time_step], expected_visits(graph)[~graph.is_time_step]
    choices = policy._choices(keys)
    timed = choices.codes.astype(np.int64) & codes.REQUEST_BITS != 0
    owners = np.repeat(np.arange(len(keys)), np.diff(choices.starts))[timed]
    actions, flows = choices.codes[timed].astype(np.int64), visits[owners] * choices.weights[timed]
    origins, after, chances = after_swaps(policy.chain, keys[owners], actions)
    return after, actions[origins] & codes.REQUEST_BITS, flows[origins] * chances
