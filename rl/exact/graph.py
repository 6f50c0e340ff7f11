"""The Markov chain that a policy makes of a repeater chain, over the states that it visits.

A breadth-first search from the empty state lists every outcome of every action with its exact
probability. The policy is *stuck* if it can reach a state from which no path delivers.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from qrepeater._base import progress
from qrepeater.rl.kernels.graph import EDGES, VERTICES, Store, expand, rehash
from qrepeater.rl.kernels.rules import NONE
from qrepeater.rl.model import codes, limits
from qrepeater.rl.model.chain import Chain
from qrepeater.rl.model.policies.choices import Choices
from qrepeater.rl.model.policies.policy import Policy, policy_on
from qrepeater.rl.model.state import State

_VERTICES_PER_BATCH = 50_000
_NO_SEEDS = (np.zeros(0, np.int64), np.zeros(0, np.uint32))


class StuckPolicyError(ValueError):
    """The policy can reach `state`, and never delivers from there.

    >>> import qrepeater as qr
    >>> chain = qr.Chain(nodes=3, p_link=0.5, p_swap=0.5, cutoff=2)
    >>> try:
    ...     qr.evaluate(chain, qr.policy_from_function(chain, lambda state: qr.Action()))
    ... except qr.StuckPolicyError as error:
    ...     print(error.state == qr.State.of([]))
    True
    """

    def __init__(self, message: str, state: State | None = None) -> None:
        super().__init__(message)
        self.state = state


@dataclass(frozen=True)
class Graph:
    """Vertex 0 is the empty state, and a delivery leads back to it.

    A vertex is either a *decision*, a state in which the policy acts, or a *time step*: the
    links that were kept, and the requests whose results are about to come. Many decisions share
    one time step, which keeps the edges about as few as the vertices.
    """

    chain: Chain
    keys: np.ndarray  # each vertex's links
    requests: np.ndarray  # a time step's coded requests; 0 for a decision
    starts: np.ndarray  # vertex v has the edges starts[v]:starts[v + 1]
    targets: np.ndarray
    chances: np.ndarray
    actions: np.ndarray  # the coded action of an edge out of a decision
    ages: np.ndarray  # the age that an edge delivers, or NONE

    @cached_property
    def sources(self) -> np.ndarray:
        return np.repeat(np.arange(len(self.keys), dtype=np.int32), np.diff(self.starts))

    @cached_property
    def is_time_step(self) -> np.ndarray:
        return self.requests != 0

    def matrix(self, weights: np.ndarray | None = None) -> sparse.csr_array:
        """Row i, column j holds the chance, or the given weight, of the edges from i to j."""
        values = self.chances if weights is None else weights
        shape = (len(self.keys),) * 2
        return sparse.csr_array((values, self.targets, self.starts), shape=shape, copy=True)


def explore(
    chain: Chain,
    policy: Policy,
    max_states: int = limits.MAX_STATES,
    seeds: tuple[np.ndarray, np.ndarray] = _NO_SEEDS,
) -> Graph:
    """Follow the policy from the empty state to everything that it can reach.

    `seeds` are the (keys, requests) of more vertices to start from. They are numbered from 1.
    """
    policy = policy_on(chain, policy)
    limits.require_fit("exact evaluation", chain, max_states, visitable_only=True)
    if (4 * (chain.cutoff + 1)) ** chain.segments >= 2**63:
        raise limits.TooLargeError(f"a state of {chain!r} exceeds 63 bits; use `simulate`")
    store, done = _first_store(*seeds), 0
    while done < store.used[VERTICES]:
        end = min(int(store.used[VERTICES]), done + _VERTICES_PER_BATCH)
        if end > _VERTICES_PER_BATCH:
            progress.report(f"Listing the policy's states: {done:,}")
        choices = policy._choices(store.keys[done:end][store.requests[done:end] == 0])
        store, done = _expanded(store, chain, done, end, choices), end
    per_edge = (store.targets, store.chances, store.actions, store.ages)
    return Graph(
        chain,
        store.keys[:done],
        store.requests[:done],
        store.starts[: done + 1],
        *(values[: store.used[EDGES]] for values in per_edge),
    )


def after_swaps(chain: Chain, keys: np.ndarray, actions: np.ndarray) -> tuple[np.ndarray, ...]:
    """The outcomes of each state's swaps that do not deliver: (which state, its links, chance)."""
    swaps = Choices.certain((actions & codes.EVEN_BITS).astype(np.uint32))
    store = _expanded(_first_store(keys, np.zeros(len(keys))), chain, 1, len(keys) + 1, swaps)
    origins = np.repeat(np.arange(len(keys)), np.diff(store.starts[1 : len(keys) + 2]))
    edges = np.flatnonzero(store.ages[: len(origins)] == NONE)
    return origins[edges], store.keys[store.targets[edges]], store.chances[edges]


def _expanded(store: Store, chain: Chain, done: int, end: int, choices: Choices) -> Store:
    """The store with the edges of the vertices done:end, whose decisions are `choices`."""
    nodes, rules = codes.empty_nodes(chain), codes.kernel_rules(chain)
    while (reached := expand(store, nodes, rules, (done, end), choices)) < end:
        decided = np.count_nonzero(store.requests[done:reached] == 0)
        choices = choices._replace(starts=choices.starts[decided:])
        store, done = _grown(store), reached
    return store


def _first_store(keys: np.ndarray, requests: np.ndarray) -> Store:
    vertices = 1 << max(12, len(keys).bit_length() + 1)
    edges = 4 * vertices
    store = Store(
        keys=np.zeros(vertices, np.int64),
        requests=np.zeros(vertices, np.uint32),
        starts=np.zeros(vertices + 1, np.int64),
        targets=np.zeros(edges, np.int32),
        chances=np.zeros(edges),
        actions=np.zeros(edges, np.uint32),
        ages=np.zeros(edges, np.int32),
        slots=np.full(2 * vertices, NONE, np.int32),
        used=np.array([1 + len(keys), 0]),
    )
    store.keys[1 : 1 + len(keys)], store.requests[1 : 1 + len(keys)] = keys, requests
    rehash(store)
    return store


def _grown(store: Store) -> Store:
    """The store with twice the room for whichever of vertices and edges ran out."""

    def padded(extra: int, *names: str) -> dict[str, np.ndarray]:
        arrays = {name: getattr(store, name) for name in names}
        grown = {name: np.zeros(len(old) + extra, old.dtype) for name, old in arrays.items()}
        for name, old in arrays.items():
            grown[name][: len(old)] = old
        return grown

    vertices = len(store.keys)
    if store.used[VERTICES] < vertices:
        return store._replace(**padded(len(store.ages), "targets", "chances", "actions", "ages"))
    slots = np.full(4 * vertices, NONE, np.int32)
    store = store._replace(slots=slots, **padded(vertices, "keys", "requests", "starts"))
    rehash(store)
    return store


def require_delivery(graph: Graph, name: str) -> None:
    """Raise StuckPolicyError unless the policy delivers from every state that it reaches."""
    matrix = graph.matrix()
    returning = csgraph.breadth_first_order(matrix.T, 0, return_predecessors=False)
    if len(returning) == len(graph.keys) and (graph.ages != NONE).any():
        return
    matrix.sum_duplicates()
    _, group = csgraph.connected_components(matrix, connection="strong")
    leaves = (group[graph.sources] != group[graph.targets]) | (graph.ages != NONE)
    trapped = ~np.isin(group, group[graph.sources[leaves]]) & ~graph.is_time_step
    vertex = int(np.argmax(trapped))
    state = codes.keyed_state(graph.chain, int(graph.keys[vertex]))
    action = codes.coded_action(int(graph.actions[graph.starts[vertex]]))
    raise StuckPolicyError(
        f"policy {name!r} gets stuck: it can reach state '{state}', where its action is "
        f"'{action}', and never delivers from there",
        state,
    )
