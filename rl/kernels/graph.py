"""The Markov chain of a policy: listing the states that it visits, and moving probability on it.

A breadth-first search starts from the empty chain, with a hash table of the states found. It runs
the compiled rules once for every outcome of the swaps and of the requests, with scripted draws, so
the transition probabilities are exact. `rl.exact.graph` explains the vertices and edges.
"""

from typing import Any, NamedTuple

import numpy as np

from .codes import load_state, mark_action, marked_code, state_key
from .jit import helper, kernel
from .rules import NONE, Rules, connect, discard, do_swaps, is_delivered, needs_time, pass_time

VERTICES, EDGES = 0, 1
_SUCCESS, _FAILURE = -1.0, 2.0  # draws below and above every probability


class Store(NamedTuple):
    """A growing graph. `rl.exact.graph.Graph` explains the fields."""

    keys: np.ndarray
    requests: np.ndarray
    starts: np.ndarray
    targets: np.ndarray
    chances: np.ndarray
    actions: np.ndarray
    ages: np.ndarray
    slots: np.ndarray  # a hash table from (key, requests) to vertex
    used: np.ndarray  # how many VERTICES and EDGES there are


@helper
def _slot(store: Store, key: int, requests: int) -> int:
    mixed = (key + requests * 0x2545F4914F6CDD1D) * 0x61C8864680B583EB
    slot = (mixed >> 32) & (len(store.slots) - 1)
    while True:
        vertex = store.slots[slot]
        if vertex == NONE or (store.keys[vertex] == key and store.requests[vertex] == requests):
            return slot
        slot = (slot + 1) & (len(store.slots) - 1)


@kernel
def rehash(store: Store) -> None:
    for vertex in range(store.used[VERTICES]):
        store.slots[_slot(store, store.keys[vertex], np.int64(store.requests[vertex]))] = vertex


@helper
def _add_edge(
    store: Store, nodes: np.ndarray, rules: Rules, requests: int, chance: float, action: int
) -> bool:
    """Add an edge to the state in `nodes`. Returns False if the store is full."""
    edge, vertex, age = store.used[EDGES], 0, NONE
    if edge == len(store.targets) or store.used[VERTICES] == len(store.keys):
        return False
    if is_delivered(nodes):
        age = nodes[0].age
    else:
        key = state_key(nodes, rules)
        slot = _slot(store, key, requests)
        if store.slots[slot] == NONE:
            store.slots[slot] = store.used[VERTICES]
            store.keys[store.slots[slot]], store.requests[store.slots[slot]] = key, requests
            store.used[VERTICES] += 1
        vertex = store.slots[slot]
    store.targets[edge], store.chances[edge] = vertex, chance
    store.actions[edge], store.ages[edge] = action, age
    store.used[EDGES] += 1
    return True


@helper
def _add_swap_outcomes(
    store: Store, nodes: np.ndarray, rules: Rules, key: int, action: int, weight: float
) -> bool:
    for node in nodes:
        node.draw = _SUCCESS
    while True:
        load_state(nodes, rules, key)
        used = do_swaps(nodes, rules, mark_action(nodes, action))
        chance, requests = weight, np.int64(0)
        for k in range(used):
            chance *= nodes[k].odds if nodes[k].draw == _SUCCESS else 1 - nodes[k].odds
        if needs_time(nodes):
            pass_time(nodes, rules)
            requests = marked_code(nodes, False) & 0x2AAAAAAAAAAAAAAA
        if chance > 0 and not _add_edge(store, nodes, rules, requests, chance, action):
            return False
        # Depth first: the last draw that succeeded fails next time.
        while used and nodes[used - 1].draw == _FAILURE:
            used -= 1
            nodes[used].draw = _SUCCESS
        if used == 0:
            return True
        nodes[used - 1].draw = _FAILURE


@helper
def _add_link_outcomes(store: Store, nodes: np.ndarray, rules: Rules, requests: int) -> bool:
    successes = requests
    while True:
        chance = 1.0
        for i in range(len(nodes) - 1):
            if (successes >> (2 * i + 1)) & 1:
                chance *= nodes[i].p_link
                connect(nodes, i, i + 1, 0)
            elif (requests >> (2 * i + 1)) & 1:
                chance *= 1 - nodes[i].p_link
                if nodes[i].right != NONE:
                    discard(nodes, i)
        if chance > 0 and not _add_edge(store, nodes, rules, np.int64(0), chance, np.int64(0)):
            return False
        if successes == 0:
            return True
        successes = (successes - 1) & requests


@kernel
def expand(
    store: Store, nodes: np.ndarray, rules: Rules, span: tuple[int, int], choices: Any
) -> int:
    """List the edges of a span of vertices. Returns the first one that did not fit."""
    decision = 0
    for vertex in range(span[0], span[1]):
        key, requests, has_room = store.keys[vertex], np.int64(store.requests[vertex]), True
        if requests:
            load_state(nodes, rules, key)
            has_room = _add_link_outcomes(store, nodes, rules, requests)
        else:
            for k in range(choices.starts[decision], choices.starts[decision + 1]):
                action, weight = np.int64(choices.codes[k]), choices.weights[k]
                has_room &= _add_swap_outcomes(store, nodes, rules, key, action, weight)
            decision += 1
        if not has_room:
            store.used[EDGES] = store.starts[vertex]
            return vertex
        store.starts[vertex + 1] = store.used[EDGES]
    return span[1]


@kernel
def circulate(
    edges: tuple[np.ndarray, np.ndarray, np.ndarray],
    waiting: np.ndarray,
    flow: np.ndarray,
    share: float,
) -> float:
    """Pass a share of each vertex's waiting mass on, in order: one Gauss-Seidel sweep.

    Returns the largest relative change in the flow through a vertex.
    """
    starts, targets, chances = edges
    change = 0.0
    for vertex in range(len(flow)):
        mass = waiting[vertex] * share
        waiting[vertex] *= 1 - share
        if abs(mass - flow[vertex]) > change * mass and max(mass, flow[vertex]) > 1e-290:
            change = abs(mass - flow[vertex]) / max(mass, flow[vertex])
        flow[vertex] = mass
        for edge in range(np.uint64(starts[vertex]), np.uint64(starts[vertex + 1])):
            waiting[np.uint32(targets[edge])] += mass * chances[edge]
    return change


@kernel
def propagate(
    edges: tuple[np.ndarray, np.ndarray, np.ndarray],
    order: tuple[np.ndarray, np.ndarray],
    mass: np.ndarray,
    shares: np.ndarray,
) -> None:
    """For each row of `shares`, take one time step and record (delivered, still waiting).

    `order` lists the time steps and then the decisions, each before those it leads to. An edge
    that delivers leads to the last entry of `mass`. What still waits is rescaled to 1.
    """
    starts, targets, chances = edges
    time_steps, everything = order
    for step in range(len(shares)):
        mass[-1] = 0.0
        for vertex in everything:
            moving, mass[vertex] = mass[vertex], 0.0
            for edge in range(np.uint64(starts[vertex]), np.uint64(starts[vertex + 1])):
                mass[np.uint32(targets[edge])] += moving * chances[edge]
        waiting = 0.0
        for vertex in time_steps:
            waiting += mass[vertex]
        shares[step, 0], shares[step, 1] = mass[-1], waiting
        for vertex in time_steps:
            mass[vertex] = mass[vertex] / waiting if mass[vertex] > 1e-280 else 0.0
