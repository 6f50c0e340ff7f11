"""Policies: what to do in each state."""

import copy
import math
import os
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Mapping
from typing import TYPE_CHECKING, Any, NamedTuple, Self

import numpy as np

from qrepeater._base import checks as check
from qrepeater._base import progress
from qrepeater.rl.kernels.codes import swap_asap_codes

from . import codes, limits, rules
from .chain import Chain
from .policy_names import BASELINES
from .state import Action, State

if TYPE_CHECKING:
    from qrepeater.rl.learning.q_learning import Training

MAX_FUNCTION_STATES = 2_000_000
_KEYS_PER_BATCH = 100_000

Decision = Action | Mapping[Action, float]


class Choices(NamedTuple):
    """For some states, the coded actions of each: state k has those in starts[k]:starts[k + 1]."""

    starts: np.ndarray
    codes: np.ndarray
    weights: np.ndarray

    @classmethod
    def certain(cls, action_codes: np.ndarray) -> "Choices":
        count = len(action_codes)
        return cls(np.arange(count + 1), action_codes, np.ones(count))


class Policy(ABC):
    """A rule for acting on a chain. It also runs on chains that differ only in probabilities.

    Attributes:
        chain: The chain that it was made for.
        name: What tables and figures call it.
        objective: What it was optimised for, if anything.
        seed: The seed of its training, if any.
    """

    def __init__(self, chain: Chain, name: str) -> None:
        self.chain = check.instance("chain", chain, Chain)
        self.name = check.instance("name", name, str)
        self.objective: dict[str, Any] = {}
        self.seed: int | None = None

    @abstractmethod
    def _decide(self, state: State) -> dict[Action, float]: ...

    @abstractmethod
    def _choices(self, keys: np.ndarray) -> Choices: ...

    def actions(self, state: State) -> dict[Action, float]:
        """The probability of each action in a state."""
        return self._decide(rules.check_state(self.chain, state))

    def action(self, state: State) -> Action:
        """The action in a state where the policy is not random."""
        first, *others = self.actions(state)
        if others:
            raise ValueError(f"the policy is random in state '{state}'; use .actions(state)")
        return first

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the policy for `load_policy`: as an editable table if the name ends in .csv."""
        from qrepeater._files.policies import save_policy

        save_policy(self, path)

    def _on(self, chain: Chain) -> Self:
        """This policy, running on a chain of the same shape."""
        moved = copy.copy(self)
        moved.chain = same_shape(chain, self.chain)
        return moved

    def _table(self) -> "TablePolicy":
        """The same policy, listed for every state."""
        limits.require_fit("listing a policy", self.chain)
        parts, total = [], self.chain.state_count
        for start in range(0, total, _KEYS_PER_BATCH):
            progress.report("Listing the policy", start / total)
            keys = codes.keys_at(self.chain, np.arange(start, min(start + _KEYS_PER_BATCH, total)))
            parts.append(self._choices(keys))
        starts = codes.offsets_of(np.concatenate([np.diff(part.starts) for part in parts]))
        action_codes = np.concatenate([part.codes for part in parts])
        weights = np.concatenate([part.weights for part in parts])
        mixture = (starts, weights) if len(weights) > total else None
        return TablePolicy(self.chain, self.name, action_codes, mixture)

    def __repr__(self) -> str:
        return f"<policy {self.name!r} for {self.chain!r}>"


def same_shape(chain: Chain, own: Chain) -> Chain:
    """`chain`, if a policy that was made for `own` can run on it."""
    chain = check.instance("chain", chain, Chain)
    if (chain.nodes, chain.cutoff) != (own.nodes, own.cutoff):
        raise ValueError(
            f"policy must be for this chain's {chain.nodes} nodes and cutoff {chain.cutoff}, "
            f"got one for {own.nodes} nodes and cutoff {own.cutoff}"
        )
    return chain


def as_policy(policy: object) -> Policy:
    if not isinstance(policy, Policy):
        hint = "; a nested plan runs only in `simulate`" * hasattr(policy, "layout")
        raise TypeError(f"policy must be a Policy, got {policy!r:.200}{hint}")
    return policy


def policy_on(chain: Chain, policy: object) -> Policy:
    return as_policy(policy)._on(chain)


class SwapAsap(Policy):
    """A swap-as-soon-as-possible baseline. See `swap_asap`."""

    def __init__(
        self, chain: Chain, *, dynamic: bool, paper: bool, link_cutoffs: Iterable[int] | None
    ) -> None:
        self.dynamic = check.instance("dynamic", dynamic, bool)
        self.paper = check.instance("paper", paper, bool)
        super().__init__(chain, BASELINES[dynamic + 2 * paper])
        self.link_cutoffs: tuple[int, ...] | None = None
        if link_cutoffs is not None:
            given = check.listed("link_cutoffs", link_cutoffs, length=chain.segments, per="segment")
            self.link_cutoffs = tuple(
                check.whole("link_cutoffs", cutoff, most=chain.cutoff) for cutoff in given
            )

    def _decide(self, state: State) -> dict[Action, float]:
        ready = state.ready_nodes
        if ready and not self.paper:
            shortest = rules.shortest_join(state, ready) if self.dynamic else None
            return {Action(swaps=[shortest] if shortest else ready): 1.0}
        swapping = [link for link in state.links if link.left in ready or link.right in ready]
        in_use = {segment for link in swapping for segment in (link.left, link.right - 1)}
        free = rules.free_segments(self.chain, state, self.link_cutoffs)
        requests = [segment for segment in free if segment not in in_use]
        return {Action(swaps=ready, requests=requests, sequential=self.dynamic and self.paper): 1.0}

    def _choices(self, keys: np.ndarray) -> Choices:
        found = np.empty(len(keys), np.uint32)
        nodes = codes.empty_nodes(self.chain, self.link_cutoffs)
        style = (self.dynamic, self.paper)
        swap_asap_codes(nodes, codes.kernel_rules(self.chain), style, keys, found)
        return Choices.certain(found)


def swap_asap(
    chain: Chain,
    *,
    dynamic: bool = False,
    paper: bool = False,
    link_cutoffs: Iterable[int] | None = None,
) -> SwapAsap:
    """The baseline that swaps as soon as it can, and otherwise requests every free segment.

    Args:
        dynamic: Swap one node at a time, shortest join first, instead of all at once.
        paper: Choose the requests together with the swaps, before their results are known,
            as arXiv:2303.00777 does. This wastes steps.
        link_cutoffs: For each segment, the age at which its elementary link is requested anew.
    """
    return SwapAsap(chain, dynamic=dynamic, paper=paper, link_cutoffs=link_cutoffs)


def baseline(chain: Chain, name: str, link_cutoffs: Iterable[int] | None = None) -> SwapAsap:
    """The baseline with one of the names in BASELINES."""
    paper, dynamic = divmod(BASELINES.index(check.one_of("baseline", name, BASELINES)), 2)
    return SwapAsap(chain, dynamic=bool(dynamic), paper=bool(paper), link_cutoffs=link_cutoffs)


class TablePolicy(Policy):
    """A policy listed state by state: solved, learned or read from a file.

    Attributes:
        lower_bound: From `solve`: no policy on `chain` has a lower objective than this.
        upper_bound: From `solve`: this policy's exact objective, so the optimum is at most this.
        training: From `train`: the settings, the Q-table and the learning curve.
    """

    def __init__(
        self,
        chain: Chain,
        name: str,
        action_codes: np.ndarray,
        mixture: tuple[np.ndarray, np.ndarray] | None = None,
    ) -> None:
        super().__init__(chain, name)
        self._codes = np.ascontiguousarray(action_codes, np.uint32)
        self._mixture = mixture  # (starts, weights) if some state has several actions
        self.lower_bound: float | None = None
        self.upper_bound: float | None = None
        self.training: Training | None = None

    @classmethod
    def from_decisions(
        cls, chain: Chain, name: str, decisions: Mapping[State, Decision]
    ) -> "TablePolicy":
        """A table with the empty action in every state that `decisions` leaves out."""
        limits.require_fit("listing a policy", chain)
        keys = np.array([codes.state_key(chain, state) for state in decisions], np.int64)
        given = _as_choices(_weighted(chain, *entry) for entry in decisions.items())
        places, counts = codes.positions(chain, keys), np.diff(given.starts)
        if len(given.codes) == len(keys):
            action_codes = np.zeros(chain.state_count, np.uint32)
            action_codes[places] = given.codes
            return cls(chain, name, action_codes)
        sizes = np.ones(chain.state_count, np.int64)
        sizes[places] = counts
        starts = codes.offsets_of(sizes)
        action_codes, weights = np.zeros(starts[-1], np.uint32), np.ones(starts[-1])
        slots = codes.spread(starts[places], counts)
        action_codes[slots], weights[slots] = given.codes, given.weights
        return cls(chain, name, action_codes, (starts, weights))

    def _decide(self, state: State) -> dict[Action, float]:
        found = self._choices(np.array([codes.state_key(self.chain, state)]))
        actions = map(codes.coded_action, found.codes.tolist())
        return dict(zip(actions, found.weights.tolist(), strict=True))

    def _choices(self, keys: np.ndarray) -> Choices:
        places = codes.positions(self.chain, keys)
        if self._mixture is None:
            return Choices.certain(self._codes[places])
        starts, weights = self._mixture
        counts = starts[places + 1] - starts[places]
        slots = codes.spread(starts[places], counts)
        return Choices(codes.offsets_of(counts), self._codes[slots], weights[slots])

    def _table(self) -> "TablePolicy":
        return self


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
        return _weighted(self.chain, state, self._function(state))

    def _repeatable(self, state: State, calls: int) -> dict[Action, float]:
        """Listing one draw of a function that rolls its own dice would give a wrong number."""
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
        return _as_choices(self._repeatable(state, calls) for state in states)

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

    The function returns an Action or, for a random policy, a dict from Action to probability.
    It must not draw random numbers itself, nor remember earlier calls.

    >>> chain = Chain(nodes=3, p_link=0.5, p_swap=1, cutoff=0)
    >>> def eager(state):
    ...     return Action(swaps=[2]) if state.ready_nodes else Action(requests=[1, 2])
    >>> print(policy_from_function(chain, eager).action(State()))
    request 1-2 2-3
    """
    return FunctionPolicy(chain, function, name)


def _weighted(chain: Chain, state: State, decision: object) -> dict[Action, float]:
    if isinstance(decision, Action):
        return {rules.check_action(chain, decision): 1.0}
    if not isinstance(decision, Mapping):
        raise TypeError(
            f"a policy must give an Action or a dict from Action to probability, "
            f"got {decision!r} in state '{state}'"
        )
    weights = {
        rules.check_action(chain, action): check.probability("an action's probability", weight)
        for action, weight in decision.items()
    }
    total = math.fsum(weights.values())
    if abs(total - 1) > 1e-6:
        raise ValueError(f"the probabilities in state '{state}' must sum to 1, got {total:.9g}")
    return {action: weight / total for action, weight in weights.items() if weight > 0}


def _as_choices(decisions: Iterable[Mapping[Action, float]]) -> Choices:
    starts, action_codes, weights = [0], list[int](), list[float]()
    for decision in decisions:
        action_codes.extend(map(codes.action_code, decision))
        weights.extend(decision.values())
        starts.append(len(weights))
    return Choices(np.array(starts), np.array(action_codes, np.uint32), np.array(weights))
