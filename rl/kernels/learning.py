"""Tabular Q-learning on sampled steps. No probability is ever read, only outcomes."""

from typing import NamedTuple

import numpy as np

from .codes import Index, load_state, mark_action, state_position
from .jit import helper, kernel
from .rules import Rules, is_delivered, needs_time, pass_time, sample_links, sample_swaps

UPDATES, EPISODES = 0, 1


class AllowedActions(NamedTuple):
    """The actions on offer: state s has those in starts[s]:starts[s + 1]."""

    keys: np.ndarray  # [state]
    restarts: np.ndarray  # the non-terminal states
    starts: np.ndarray
    codes: np.ndarray
    entries: np.ndarray  # where each action's value stands in the Q-table


class Learner(NamedTuple):
    q: np.ndarray
    visits: np.ndarray
    gain: np.ndarray  # one number: what a time step costs, if values are relative
    rewards: np.ndarray  # by delivered age
    done: np.ndarray  # UPDATES and EPISODES so far


class Settings(NamedTuple):
    learning_rate: float
    decay: float
    discount: float
    exploration: float
    episode_length: int
    action_cost: float
    relative: bool  # Entry 0, a step from the empty state, stays 0 and sets the gain.


@helper
def _greedy(allowed: AllowedActions, q: np.ndarray, state: int) -> tuple[int, float]:
    best, best_value = np.uint64(0), -np.inf
    for k in range(np.uint64(allowed.starts[state]), np.uint64(allowed.starts[state + 1])):
        value = q[allowed.entries[k]]
        best = np.uint64(k) if value > best_value else best
        best_value = max(best_value, value)
    return int(np.int64(best)), best_value


@helper
def _update(learner: Learner, settings: Settings, entry: int, target: float, timed: bool) -> None:
    rate = settings.learning_rate / (1 + settings.decay * learner.visits[entry])
    learner.visits[entry] += 1
    if settings.relative and entry == 0:
        learner.gain[0] += rate * (target - learner.gain[0])
    else:
        learner.q[entry] += rate * (target - timed * learner.gain[0] - learner.q[entry])


@kernel
def learn(
    environment: tuple[np.ndarray, Rules, Index],
    allowed: AllowedActions,
    learner: Learner,
    settings: Settings,
    until: tuple[int, int],
    rng: np.random.Generator,
) -> None:
    """Run episodes from random states until the count of UPDATES or of EPISODES is reached."""
    nodes, rules, index = environment
    while learner.done[UPDATES] < until[UPDATES] and learner.done[EPISODES] < until[EPISODES]:
        learner.done[EPISODES] += 1
        state = allowed.restarts[int(rng.random() * len(allowed.restarts))]
        load_state(nodes, rules, allowed.keys[state])
        choice, _ = _greedy(allowed, learner.q, state)
        for _ in range(settings.episode_length):
            draw = rng.random()
            if draw < settings.exploration:
                offered = allowed.starts[state + 1] - allowed.starts[state]
                choice = allowed.starts[state] + int(draw / settings.exploration * offered)
            entry = allowed.entries[choice]
            mark_action(nodes, np.int64(allowed.codes[choice]))
            sample_swaps(nodes, rules, False, rng)
            timed = needs_time(nodes)
            if timed:
                pass_time(nodes, rules)
                sample_links(nodes, rng)
            if is_delivered(nodes):
                target = learner.rewards[nodes[0].age]
            else:
                state = state_position(nodes, rules, index)
                choice, value = _greedy(allowed, learner.q, state)
                target = settings.discount * value - settings.action_cost
            _update(learner, settings, entry, target, timed)
            learner.done[UPDATES] += 1
            if is_delivered(nodes) or learner.done[UPDATES] == until[UPDATES]:
                break


@kernel
def greedy_codes(allowed: AllowedActions, q: np.ndarray, codes: np.ndarray) -> None:
    for state in allowed.restarts:
        codes[state] = allowed.codes[_greedy(allowed, q, state)[0]]


@kernel
def learn_single_link(
    nodes: np.ndarray, rules: Rules, q: np.ndarray, updates: int, rng: np.random.Generator
) -> None:
    """Relative Q-learning of q[age + 1, request], rewarding each step that ends with a link."""
    for update in range(updates):
        nodes[0].right, nodes[0].age = 1, int(rng.random() * (rules.cutoff + 2)) - 1
        row, request = nodes[0].age + 1, rng.random() < 0.5
        if row == 0:
            nodes[0].right = -1
        nodes[0].request = request
        pass_time(nodes, rules)
        sample_links(nodes, rng)
        after = nodes[0].age + 1 if is_delivered(nodes) else 0
        target = (after > 0) - q[0, 1] + max(q[after, 0], q[after, 1])
        rate = 1 / (1 + update / (20 * q.size))
        q[row, int(request)] += rate * (target - q[row, int(request)])
