"""The ages at which a policy gives up its links."""

import numpy as np

from . import codes, limits
from .chain import Chain
from .evaluation import delivering_graph
from .kernels.rules import NONE
from .policies import Policy
from .visits import expected_visits


def discard_ages(
    chain: Chain, policy: Policy, *, max_states: int = limits.MAX_STATES
) -> dict[tuple[int, int], float | None]:
    """For each pair of nodes, the exact mean age at which the policy discards their link.

    A link is discarded when a request needs one of its memories, or when it expires at the
    cutoff. One that goes into a swap is not. None stands for a link that is never discarded.

    >>> from qrepeater.rl.policies import swap_asap
    >>> chain = Chain(nodes=3, p_link=0.5, p_swap=0.5, cutoff=4)
    >>> discard_ages(chain, swap_asap(chain, link_cutoffs=[1, 4]))
    {(1, 2): 1.0, (2, 3): 4.0}
    """
    graph = delivering_graph(chain, policy, max_states)
    timed = graph.is_time_step[graph.targets]
    sources, actions = graph.sources[timed], graph.actions[timed].astype(np.int64)
    flows = expected_visits(graph)[sources] * graph.chances[timed]
    ends, ages = (read(chain, graph.keys[sources]) for read in (codes.right_ends, codes.link_ages))
    swaps = actions & codes.EVEN_BITS & ~1
    means: dict[tuple[int, int], float | None] = {}
    for span in range(1, chain.segments):
        for left in range(chain.nodes - span):
            right = left + span
            is_swapped = swaps & (1 << (2 * left) | 1 << (2 * right)) != 0
            is_needed = actions & (2 << (2 * left) | 2 << (2 * right - 2)) != 0
            age = np.where(ends[:, left] == right, ages[:, left], NONE)
            lost = (age != NONE) & ~is_swapped & (is_needed | (age == chain.cutoff))
            total = flows[lost].sum()
            means[left + 1, right + 1] = float(flows[lost] / total @ age[lost]) if total else None
    return means
