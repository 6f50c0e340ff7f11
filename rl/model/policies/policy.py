"""Policies: what to do in each state."""

import copy
import math
import os
from abc import ABC, abstractmethod
from collections.abc import Mapping
from typing import Any, Self

import numpy as np

from qrepeater._base import checks as check
from qrepeater._base import progress
from qrepeater.rl.model import codes, limits, rules
from qrepeater.rl.model.chain import Chain
from qrepeater.rl.model.state import Action, State

from .choices import Choices
from .saving import Member, Record, conditions, is_csv, save_record, save_table
from .training import Training

_KEYS_PER_BATCH = 100_000

Decision = Action | Mapping[Action, float]


class Policy(ABC):
    """A rule for acting on a chain. It also runs on chains that differ only in probabilities.

    It maps the whole state to an action, or to a probability for each action. In the step model
    every node knows that state (instantaneous classical communication). `solve`, `train`,
    `swap_asap` and `policy_from_function` make one.

    Attributes:
        chain: The chain that it was made for.
        name: What tables and figures call it.
        objective: What it was optimised for, if anything.
        seed: The seed of its training, if any.
        hardware: If it was saved with hardware, the arguments of that `Hardware`.

    >>> import qrepeater as qr
    >>> chain = qr.Chain(nodes=3, p_link=0.5, p_swap=0.5, cutoff=2)
    >>> policy = qr.swap_asap(chain)
    >>> print(policy.action(qr.State.of([(1, 2, 0), (2, 3, 1)])))
    swap 2
    """

    hardware: dict[str, Any] | None = None

    def __init__(self, chain: Chain, name: str) -> None:
        self.chain = check.instance("chain", chain, Chain)
        self.name = check.instance("name", name, str)
        self.objective: dict[str, Any] = {}
        self.seed: int | None = None

    @property
    def noise(self) -> Any:
        """The noise that it was optimised under or saved with, if any."""
        return getattr(self.objective, "noise", None)

    @abstractmethod
    def _decide(self, state: State) -> dict[Action, float]: ...

    @abstractmethod
    def _choices(self, keys: np.ndarray) -> Choices: ...

    def actions(self, state: State) -> dict[Action, float]:
        """The probability of each action in a state, as a dict whose values sum to 1.

        Raises:
            ValueError: The state cannot occur on the policy's chain.

        >>> import qrepeater as qr
        >>> chain = qr.Chain(nodes=3, p_link=0.5, p_swap=0.5, cutoff=2)
        >>> list(qr.swap_asap(chain).actions(State()).values())
        [1.0]
        """
        return self._decide(rules.check_state(self.chain, state))

    def action(self, state: State) -> Action:
        """The action in a state where the policy is not random; elsewhere a ValueError.

        >>> import qrepeater as qr
        >>> chain = qr.Chain(nodes=3, p_link=0.5, p_swap=0.5, cutoff=2)
        >>> print(qr.swap_asap(chain).action(State.of([(1, 2, 0)])))
        request 2-3
        """
        first, *others = self.actions(state)
        if others:
            raise ValueError(f"the policy is random in state '{state}'; use .actions(state)")
        return first

    def save(
        self, path: str | os.PathLike[str], *, noise: Any = None, hardware: Any = None
    ) -> None:
        """Write the policy for `load_policy`.

        Args:
            path: If it ends in .csv, the file is an editable table of the chain and the actions
                alone. Any other name gets the full format, and by custom ends in .qrp.
            noise: The `Noise` to save with it. By default the one that it was optimised under.
            hardware: A `Hardware` to save with it, which brings its noise.
        """
        if not is_csv(path):
            save_record(path, self._record() | conditions(self, noise, hardware))
        elif noise is None and hardware is None:
            save_table(path, self.chain, lambda keys: self._table()._choices(keys))
        else:
            raise ValueError(
                f"a CSV table holds no noise or hardware; use another ending than {path}"
            )

    def _record(self) -> Record:
        """The policy as plain data, for saving."""
        about = {"name": self.name, "objective": self.objective, "seed": self.seed}
        return {"chain": self.chain.to_dict(), **about, **self._behaviour()}

    def _behaviour(self) -> Record:
        """The part of the record that says how the policy acts."""
        return self._table()._behaviour()

    def _on(self, chain: Chain) -> Self:
        """This policy, running on a chain of the same shape."""
        moved = copy.copy(self)
        moved.chain = same_shape(chain, self.chain)
        if chain != self.chain:
            moved.hardware = None  # it gives the other chain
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
        for_plans = "`simulate`, `evaluate` and `waiting_time_distribution`"
        hint = f"; a nested plan runs only in {for_plans}" if hasattr(policy, "layout") else ""
        if hasattr(policy, "distillation"):
            hint = "; a protocol runs only in `Network.run`"
        raise TypeError(f"policy must be a Policy, got {policy!r:.200}{hint}")
    return policy


def policy_on(chain: Chain, policy: object) -> Policy:
    return as_policy(policy)._on(chain)


def as_table(policy: Policy) -> "TablePolicy":
    """The policy listed for every state, which no longer depends on a user's function."""
    return policy._table()


def behaviour(policy: Policy) -> Record:
    """The part of the policy's saved record that says how it acts."""
    return policy._behaviour()


class TablePolicy(Policy):
    """A policy listed state by state: solved, learned or read from a file.

    Attributes:
        lower_bound: From `solve`: no policy on `chain` has a lower objective than this.
        upper_bound: From `solve`: this policy's exact objective, so the optimum is at most this.
        training: From `train`: the settings, the Q-table and the learning curve.
    """

    # The solver's own evaluation, as (chain, waiting time, age distribution).
    _evaluation: tuple[Chain, float, np.ndarray] | None = None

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
        given = Choices.of(checked_decision(chain, *entry) for entry in decisions.items())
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
        return next(self._choices(np.array([codes.state_key(self.chain, state)])).decisions())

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

    def _behaviour(self) -> Record:
        record: Record = {"kind": "table", "actions": Member("actions", self._codes)}
        record |= {"lower_bound": self.lower_bound, "upper_bound": self.upper_bound}
        if self._mixture:
            starts, weights = self._mixture
            record |= {"starts": Member("starts", starts), "weights": Member("weights", weights)}
        if self.training:
            record["training"] = self.training._record()
        return record


def checked_decision(chain: Chain, state: State, decision: object) -> dict[Action, float]:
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
