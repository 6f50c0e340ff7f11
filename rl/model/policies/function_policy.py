"""A policy that a user writes as a function of the state."""

from collections.abc import Callable

import numpy as np

from qrepeater.rl.model import codes, limits, rules
from qrepeater.rl.model.chain import Chain
from qrepeater.rl.model.state import Action, State

from .choices import Choices
from .policy import Decision, Policy, TablePolicy, checked_decision

MAX_FUNCTION_STATES = 2_000_000


class FunctionPolicy(Policy):
    """A policy given by a function of the state. See `policy_from_function`."""

    def __init__(self, chain: Chain, function: Callable[[State], Decision], name: str) -> None:
        super().__init__(chain, name)
        if not callable(function):
            raise TypeError(f"function must be callable, got {function!r}")
        self._function = function

    def _decide(self, state: State) -> dict[Action, float]:
        if rules.delivered_age(self.chain, state) is not None:
            return {Action(): 1.0}
        return checked_decision(self.chain, state, self._function(state))

    def _repeatable(self, state: State, calls: int) -> dict[Action, float]:
        """A function that draws its own random numbers would be listed by one draw, wrongly."""
        decision = self._decide(state)
        if any(self._decide(state) != decision for _ in range(calls - 1)):
            raise ValueError(
                f"the policy's function must give the same answer for the same state, but gave "
                f"two for '{state}'. For a random policy, return the probability of each action"
            )
        return decision

    def _choices(self, keys: np.ndarray) -> Choices:
        states = (codes.keyed_state(self.chain, key) for key in keys.tolist())
        calls = max(2, min(32, 20_000 // self.chain.state_count))
        return Choices.of(self._repeatable(state, calls) for state in states)

    def _table(self) -> TablePolicy:
        if not limits.fits(self.chain, MAX_FUNCTION_STATES):
            raise limits.TooLargeError(
                f"a function is listed for at most {MAX_FUNCTION_STATES:,} states, and "
                f"{self.chain!r} has more; use fewer nodes or a shorter cutoff"
            )
        return super()._table()


def policy_from_function(
    chain: Chain, function: Callable[[State], Decision], *, name: str = "custom"
) -> FunctionPolicy:
    """A policy from your own function of the state.

    Args:
        chain: The chain to act on.
        function: From a `State` to an `Action` or, for a random policy, to a dict from Action to
            probability. It must not draw random numbers itself, nor remember earlier calls.
        name: What tables and figures call it.

    Returns:
        A `Policy`, which `evaluate` scores exactly.

    >>> chain = Chain(nodes=3, p_link=0.5, p_swap=1, cutoff=0)
    >>> def eager(state):
    ...     return Action(swaps=[2]) if state.ready_nodes else Action(requests=[1, 2])
    >>> print(policy_from_function(chain, eager).action(State()))
    request 1-2 2-3
    """
    return FunctionPolicy(chain, function, name)
