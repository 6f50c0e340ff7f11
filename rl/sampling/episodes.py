"""Episodes under the plain rules, action by action: slow, but with every link in view."""

import math
import random
from collections.abc import Callable, Iterator
from functools import lru_cache
from itertools import accumulate
from typing import NamedTuple

from qrepeater._base import checks as check
from qrepeater.rl.exact.evaluation import delivering_graph
from qrepeater.rl.exact.graph import StuckPolicyError
from qrepeater.rl.model import limits, rules
from qrepeater.rl.model.chain import Chain
from qrepeater.rl.model.policies.baselines import SwapAsap, over_bins
from qrepeater.rl.model.policies.binned_policy import BinnedPolicy
from qrepeater.rl.model.policies.function_policy import FunctionPolicy
from qrepeater.rl.model.policies.policy import Policy, TablePolicy, policy_on
from qrepeater.rl.model.state import Action, State

MAX_LISTED_FUNCTION_STATES = 200_000
_MAX_CHECKED_STATES = 200_000  # Beyond, listing a binned policy's states outlasts sampling them.
_LONG_CUTOFF = 100
_MOST_TIMELESS_ACTIONS = 20_000


class Move(NamedTuple):
    """A state, the action taken in it, and what came of that."""

    state: State
    action: Action
    step: rules.Step


def is_compiled(policy: Policy) -> bool:
    """Whether the policy is a baseline, a table, or quick enough to list as one."""
    if isinstance(policy, SwapAsap | TablePolicy | BinnedPolicy):
        return True
    actions = 1 if isinstance(policy, FunctionPolicy) else len(policy._decide(State())) // 20 + 1
    return limits.fits(policy.chain, MAX_LISTED_FUNCTION_STATES // actions)


def refuse_if_stuck(policy: Policy) -> None:
    """Raise StuckPolicyError before any sampling, where the policy's states can be listed."""
    is_proven = isinstance(policy, SwapAsap) or getattr(policy, "upper_bound", None) is not None
    if isinstance(policy, BinnedPolicy) and not limits.fits(policy.chain, _MAX_CHECKED_STATES):
        return
    if not is_proven and is_compiled(policy):
        delivering_graph(policy.chain, policy, max(limits.size(policy.chain), 1))


class Actor:
    """Draws a policy's moves from one seeded stream."""

    def __init__(self, chain: Chain, policy: Policy, seed: int) -> None:
        self._chain, self._policy = chain, policy_on(chain, policy)
        self._random = random.Random(check.whole("seed", seed))
        # A user's function is asked every time, so one with random choices is not frozen.
        remembered = 0 if isinstance(policy, FunctionPolicy) else 100_000
        self._options = lru_cache(remembered)(self._list_options)

    def _list_options(self, state: State) -> tuple[list[Action], list[float]]:
        decision = self._policy._decide(state)
        return list(decision), list(accumulate(decision.values()))

    def choose(self, state: State) -> Action:
        actions, weights = self._options(state)
        if len(actions) == 1:
            return actions[0]
        return self._random.choices(actions, cum_weights=weights)[0]

    def move(self, state: State) -> Move:
        action, draw = self.choose(state), self._random.random
        return Move(state, action, rules.step(self._chain, state, action, lambda p: draw() < p))

    def episode(self) -> Iterator[Move]:
        """The moves from the empty state to a delivery."""
        return (move for _, move in self._episode(lambda state: (0, self.move(state))))

    def busy_moves(self) -> Iterator[tuple[int, Move]]:
        """Like `episode`, with the idle steps that were skipped before each move.

        Those are skipped for a binned policy, and for a baseline at a long cutoff.
        """
        is_long = isinstance(self._policy, BinnedPolicy) or self._chain.cutoff > _LONG_CUTOFF
        binned = over_bins(self._policy) if is_long else None
        if binned is None:
            return ((0, move) for move in self.episode())
        return self._episode(lambda state: self._next_busy_move(binned, state))

    def _next_busy_move(self, policy: BinnedPolicy, state: State) -> tuple[int, Move]:
        """Skip the steps that make no link and leave the action as it is."""
        action, idle = self.choose(state), 0
        if action.swaps or not action.requests:
            return 0, self.move(state)
        failures = [self._failures(self._chain.p_link[i - 1]) for i in action.requests]
        while not any(rules.is_destroyed(link, action) for link in state.links):
            steps = min([min(failures) - idle, *(policy._steps_in_bin(a) for *_, a in state.links)])
            state, idle = _aged(state, steps), idle + steps
            is_last = idle == min(failures) or self._chain.cutoff in (a for *_, a in state.links)
            if is_last or self.choose(_aged(state, 1)) != action:
                break
            state, idle = _aged(state, 1), idle + 1
        luck = iter(failures)
        step = rules.step(self._chain, state, action, lambda p: next(luck) == idle)
        return idle, Move(state, action, step)

    def _failures(self, p_link: float) -> int:
        return 0 if p_link == 1 else int(self._random.expovariate(-math.log1p(-p_link)))

    def _episode(self, draw: Callable[[State], tuple[int, Move]]) -> Iterator[tuple[int, Move]]:
        state, timeless = State(), 0
        while rules.delivered_age(self._chain, state) is None:
            idle, move = draw(state)
            timeless = 0 if move.step.took_time else timeless + 1
            if timeless > _MOST_TIMELESS_ACTIONS:
                raise StuckPolicyError(
                    f"policy {self._policy.name!r} gets stuck: in state '{state}' its action is "
                    f"'{move.action}', and time no longer passes",
                    state,
                )
            yield idle, move
            state = move.step.state


def _aged(state: State, steps: int) -> State:
    return State(tuple(link._replace(age=link.age + steps) for link in state.links))
