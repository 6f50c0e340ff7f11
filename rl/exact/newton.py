"""A step of policy iteration, for chains on which value iteration crawls.

An easy link beside a hard one is renewed almost periodically, and value iteration needs very many
periods to average over that. One sparse solve does it at once.
"""

import numpy as np
from scipy import sparse

from qrepeater.rl.kernels.bellman import Tables
from qrepeater.rl.kernels.rules import NONE
from qrepeater.rl.kernels.threads import in_background
from qrepeater.rl.model import codes
from qrepeater.rl.model.chain import Chain
from qrepeater.rl.model.policies.policy import Policy

from .graph import explore

MAX_KEPT_STATES = 60_000


def newton_step(
    chain: Chain, tables: Tables, policy: Policy, residual: np.ndarray
) -> np.ndarray | None:
    """The change in the kept states' values that cancels their residual under this policy.

    None if the policy splits the states into classes that never meet.
    """
    from scipy.sparse.linalg import splu

    graph = explore(chain, policy, chain.state_count * 16, _time_steps(chain, tables))
    size, kept = len(graph.keys), slice(1, len(residual) + 1)
    onward = sparse.eye_array(size) - graph.matrix(graph.chances * (graph.ages == NONE))
    # The empty time step, vertex 1, keeps the value 0. Its column is for the average reward.
    system = onward.tocsc()
    reward_column = sparse.csc_array(graph.is_time_step[:, None].astype(float))
    system = sparse.hstack([system[:, :1], reward_column, system[:, 2:]], format="csc")
    right_side = np.zeros(size)
    right_side[kept] = residual
    try:  # SciPy frees the factors only in the thread that made them, so they must not leave it.
        change = in_background(lambda: splu(system, diag_pivot_thresh=0.01).solve(right_side))
    except RuntimeError:
        return None
    change[1] = 0
    return change[kept] if np.isfinite(change).all() else None


def _time_steps(chain: Chain, tables: Tables) -> tuple[np.ndarray, np.ndarray]:
    """The graph's vertex (key, requests) for each kept state: its links, one step older."""
    sizes = np.diff(tables.kept_offsets)
    shape = np.repeat(np.arange(len(sizes)), sizes)
    digits, ages = codes.spread(np.zeros_like(sizes), sizes), np.zeros_like(shape)
    for place in range(chain.segments):
        digits, age = np.divmod(digits, max(chain.cutoff, 1))
        ages += (age + 1) * tables.powers[place] * (place < tables.links[shape])
    keys = ages << (2 * chain.segments) | codes.state_index(chain).shapes[shape]
    return keys, tables.requests[shape]
