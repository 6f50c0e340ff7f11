"""Q-learning as in arXiv:2303.00777, one plain step at a time. No probability is ever read.

An episode starts in a random state and acts ε-greedily. Each action moves its value towards the
delivery's reward, or else towards discount · max Q(s', ·) − 1, where s' is the next state.
"""

import numpy as np

from ..codes import Index, load_state, mark_action, state_position
from ..jit import kernel
from ..rules import Rules, is_delivered, needs_time, pass_time, sample_links, sample_swaps
from .learner import EPISODES, UPDATES, AllowedActions, Learner, Settings, explored, greedy

_ACTION_COST = 1.0


@kernel
def learn_as_published(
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
        choice, _ = greedy(allowed, learner.q, state)
        for _ in range(settings.episode_length):
            choice = explored(allowed, settings, state, choice, rng.random())
            entry = allowed.entries[choice]
            mark_action(nodes, np.int64(allowed.codes[choice]))
            sample_swaps(nodes, rules, False, rng)
            if needs_time(nodes):
                pass_time(nodes, rules)
                sample_links(nodes, rng)
            if is_delivered(nodes):
                target = learner.rewards[nodes[0].age]
            else:
                state = state_position(nodes, rules, index)
                choice, value = greedy(allowed, learner.q, state)
                target = settings.discount * value - _ACTION_COST
            rate = settings.learning_rate / (1 + settings.decay * learner.visits[entry])
            learner.visits[entry] += 1
            learner.q[entry] += rate * (target - learner.q[entry])
            learner.done[UPDATES] += 1
            if is_delivered(nodes) or learner.done[UPDATES] == until[UPDATES]:
                break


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
