"""How often an episode visits each vertex of a policy's graph.

The graph restarts on delivery, so the visits are its stationary flow divided by the flow of
deliveries. Iterating adds only positive terms, which keeps every digit however long the wait,
and it converges as fast as the chain forgets its past, not as fast as it delivers.
"""

from collections import deque

import numpy as np
from scipy import sparse

from qrepeater._base import progress
from qrepeater.rl.kernels.graph import circulate
from qrepeater.rl.kernels.rules import NONE
from qrepeater.rl.kernels.threads import in_background
from qrepeater.rl.model.limits import ConvergenceError

from .graph import Graph

_MAX_FACTORISED = 1_000_000
_UNDAMPED_SWEEPS = 100
_WINDOW = 8


def expected_visits(graph: Graph) -> np.ndarray:
    """The mean number of visits to each vertex in an episode. The policy must not get stuck."""
    flow, converged = _iterate(graph, sweeps=400 if len(graph.keys) < 20_000 else 3000)
    if not converged:
        flow = _factorise(graph, reference=int(np.argmax(flow)))
    delivers = graph.ages != NONE
    deliveries = flow[graph.sources[delivers]] @ graph.chances[delivers]
    if deliveries < 1e-270:
        raise ValueError(f"the waiting time must be below 1e270 steps; {graph.chain!r} exceeds it")
    return flow / deliveries


def _iterate(graph: Graph, sweeps: int) -> tuple[np.ndarray, bool]:
    flow, waiting = np.zeros(len(graph.keys)), np.zeros(len(graph.keys))
    waiting[0] = 1.0
    changes: deque[float] = deque(maxlen=_WINDOW + 1)
    for sweep in range(sweeps):
        if len(flow) > 100_000:
            progress.report(f"Evaluating: sweep {sweep + 1}")
        # Holding some mass back breaks the periods that certain links (p_link = 1) cause.
        share = 1.0 if sweep < _UNDAMPED_SWEEPS else 0.8
        change = circulate((graph.starts, graph.targets, graph.chances), waiting, flow, share)
        changes.append(change)
        if change <= 2e-15:
            return flow, True
        shrinkage = 1 - (change / changes[0]) ** (1 / _WINDOW)
        if change < 1e-13 and change < 1e-11 * shrinkage:
            return flow, True
    return flow, False


def _factorise(graph: Graph, reference: int) -> np.ndarray:
    """For chains that forget slowly: sparse LU over cycles between visits to a busy vertex."""
    from scipy.sparse.linalg import splu

    failure = (
        f"exact evaluation did not converge on the policy's {len(graph.keys):,} states, because "
        "the chain forgets its past too slowly; use a shorter cutoff or `simulate`"
    )
    if len(graph.keys) > _MAX_FACTORISED:
        raise ConvergenceError(failure)
    progress.report("Evaluating by factorisation")
    moves = graph.matrix((graph.chances * (graph.sources != graph.targets)).astype(np.longdouble))
    # The diagonal is the sum of the ways out, never 1 - p, which would cancel.
    balance = (sparse.diags_array(moves.sum(axis=1)) - moves).T.tocsr()
    others = np.arange(len(graph.keys)) != reference
    system = balance[others][:, others].astype(float).tocsc()

    def refined() -> np.ndarray | None:
        """SciPy frees the factors only in the thread that made them, so they must not leave it."""
        factors = splu(system, diag_pivot_thresh=0)
        flow = (~others).astype(np.longdouble)
        for _ in range(20):
            correction = factors.solve(-(balance @ flow)[others].astype(float))
            flow[others] += correction
            if (np.abs(correction) <= 1e-11 * flow[others] + 1e-290).all():
                return (flow / flow.max()).astype(float)
        return None  # An exception would carry them out in its traceback.

    if (flow := in_background(refined)) is None:
        raise ConvergenceError(failure)
    return flow
