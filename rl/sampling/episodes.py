"""Episodes under the plain rules, action by action: slow, but with every link in view."""

import random
from collections.abc import Iterator
from functools import lru_cache
from itertools import accumulate
from typing import NamedTuple

from qrepeater._base import checks as check
from qrepeater.rl.exact.evaluation import delivering_graph
from qrepeater.rl.exact.graph import StuckPolicyError
from qrepeater.rl.model import limits, rules
from qrepeater.rl.model.baselines import SwapAsap
from qrepeater.rl.model.binned_policy import BinnedPolicy
from qrepeater.rl.model.chain import Chain
from qrepeater.rl.model.function_policy import FunctionPolicy
from qrepeater.rl.model.policies import Policy, TablePolicy, policy_on
from qrepeater.rl.model.state import Action, State

MAX_LISTED_FUNCTION_STATES = 200_000
_MAX_CHECKED_STATES = 200_000  # Beyond, listing a binned policy's states outlasts sampling them.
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
        # A user's function is asked every time, so one that rolls its own dice is not frozen.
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
        state, timeless = State(), 0
        while rules.delivered_age(self._chain, state) is None:
            move = self.move(state)
            timeless = 0 if move.step.took_time else timeless + 1
            if timeless > _MOST_TIMELESS_ACTIONS:
                raise StuckPolicyError(
                    f"policy {self._policy.name!r} gets stuck: in state '{state}' its action is "
                    f"'{move.action}', and time no longer passes",
                    state,
                )
            yield move
            state = move.step.state
