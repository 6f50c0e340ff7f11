"""Tabular Q-learning for the average reward per step (relative Q-learning), on weighted samples.

A sample of an action takes τ steps, and ends in a delivery with the reward r or in a state s'.
With g the average reward, the update is

    Q ← Q + min(rate · weight, 1) · (target − τ·g − Q),    target = r, or max Q(s', ·).

The value of waiting in the empty state is pinned to 0, and its updates move g instead. The weight
undoes the importance sampling of `steps`. The learner reads no probability: the simulator
is only ever asked for a sample.
"""

from typing import NamedTuple

import numpy as np

from ..jit import helper, kernel
from ..rules import NONE
from .steps import Sample, Simulator, sample_step

UPDATES, EPISODES = 0, 1


class AllowedActions(NamedTuple):
    """The actions on offer: state s has those in starts[s]:starts[s + 1]."""

    keys: np.ndarray  # [state]
    restarts: np.ndarray  # the non-terminal states
    starts: np.ndarray
    codes: np.ndarray
    entries: np.ndarray  # where each action's value stands in the Q-table


class Trials(NamedTuple):
    """For each entry of the Q-table, one state and action that it stands for."""

    keys: np.ndarray
    codes: np.ndarray
    order: np.ndarray  # the entries from which episodes start, over and over


class Learner(NamedTuple):
    q: np.ndarray
    visits: np.ndarray
    average_reward: np.ndarray  # one number: the reward per time step
    rewards: np.ndarray  # by delivered bin
    done: np.ndarray  # UPDATES and EPISODES so far


class SideRewards(NamedTuple):
    """Other rewards, valued like the learner's own under its greedy policy. They steer nothing."""

    values: np.ndarray  # [reward, entry]
    average_rewards: np.ndarray  # [reward, 1]
    rewards: np.ndarray  # [reward, delivered bin]


class Settings(NamedTuple):
    learning_rate: float
    decay: float
    discount: float
    exploration: float
    episode_length: int


@helper
def greedy(allowed: AllowedActions, q: np.ndarray, state: int) -> tuple[int, float]:
    best, best_value = np.uint64(0), -np.inf
    for k in range(np.uint64(allowed.starts[state]), np.uint64(allowed.starts[state + 1])):
        value = q[allowed.entries[k]]
        best = np.uint64(k) if value > best_value else best
        best_value = max(best_value, value)
    return int(np.int64(best)), best_value


@helper
def explored(
    allowed: AllowedActions, settings: Settings, state: int, choice: int, draw: float
) -> int:
    """The greedy `choice`, or now and then any action."""
    if draw < settings.exploration:
        offered = allowed.starts[state + 1] - allowed.starts[state]
        return allowed.starts[state] + int(draw / settings.exploration * offered)
    return choice


@helper
def _update(
    values: np.ndarray,
    average_reward: np.ndarray,
    entry: int,
    target: float,
    sample: Sample,
    rate: float,
) -> None:
    """Entry 0, a step from the empty state, stays 0 and moves the average reward instead."""
    error = target - sample.steps * average_reward[0] - values[entry]
    change = min(rate * sample.weight, 1.0) * error
    if entry == 0:
        average_reward[0] += change
    else:
        values[entry] += change


@kernel
def learn(
    simulator: Simulator,
    trials: Trials,
    side: SideRewards,
    allowed: AllowedActions,
    learner: Learner,
    settings: Settings,
    until: tuple[int, int],
    rng: np.random.Generator,
) -> None:
    """Start episodes from each entry in turn, until the count of UPDATES or EPISODES is reached."""
    q, done = learner.q, learner.done
    while done[UPDATES] < until[UPDATES] and done[EPISODES] < until[EPISODES]:
        entry = np.int64(trials.order[done[EPISODES] % len(trials.order)])
        done[EPISODES] += 1
        for _ in range(min(settings.episode_length, until[UPDATES] - done[UPDATES])):
            visits = learner.visits[entry]
            sample = sample_step(simulator, trials.keys[entry], trials.codes[entry], visits)
            learner.visits[entry] += 1
            done[UPDATES] += 1
            rate = settings.learning_rate / (1 + settings.decay * visits)
            if sample.delivered != NONE:
                _update(
                    q,
                    learner.average_reward,
                    entry,
                    learner.rewards[sample.delivered],
                    sample,
                    rate,
                )
                for k in range(len(side.values)):
                    reward = side.rewards[k, sample.delivered]
                    _update(side.values[k], side.average_rewards[k], entry, reward, sample, rate)
                break
            discount = settings.discount
            if discount < 1 and sample.steps > 1:
                discount **= float(sample.steps)
            choice, value = greedy(allowed, q, sample.state)
            _update(q, learner.average_reward, entry, discount * value, sample, rate)
            for k in range(len(side.values)):
                value = side.values[k, allowed.entries[choice]]
                _update(
                    side.values[k], side.average_rewards[k], entry, discount * value, sample, rate
                )
            choice = explored(allowed, settings, sample.state, choice, rng.random())
            entry = np.int64(allowed.entries[choice])


@kernel
def greedy_codes(allowed: AllowedActions, q: np.ndarray, codes: np.ndarray) -> None:
    for state in allowed.restarts:
        codes[state] = allowed.codes[greedy(allowed, q, state)[0]]
