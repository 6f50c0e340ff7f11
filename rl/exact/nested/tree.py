"""A plan reduced to what decides its performance: a binary tree of joins over single links."""

from typing import NamedTuple
from weakref import WeakKeyDictionary

from qrepeater.rl.model.limits import TooLargeError
from qrepeater.rl.model.plans import Plan
from qrepeater.rl.model.policies.baselines import SwapAsap
from qrepeater.rl.model.policies.policy import Policy
from qrepeater.rl.model.state import Action, State

_LONGEST_TABLE_READ = 10_000  # A table's cutoff, up to which it is compared with swap-asap.
_tables_read = WeakKeyDictionary[Policy, tuple[int | None, int | None]]()


class InexactPlanError(TooLargeError, TypeError):
    """The plan can be simulated only. Callers of `evaluate` also know that as a TypeError."""

    def __init__(self, reason: str) -> None:
        super().__init__(
            f"this plan cannot be evaluated exactly: {reason}", "It runs only in `simulate`"
        )
        self.reason = reason

    def __reduce__(self) -> tuple[type, tuple[str]]:
        return type(self), (self.reason,)


def require_room(work: str, needed: float, max_states: int) -> None:
    if needed > max_states:
        raise InexactPlanError(
            f"{work} needs as much room as {needed:.3g} states, and max_states is {max_states:,}"
        )


class Link(NamedTuple):
    p_link: float


class Join(NamedTuple):
    """Two parts that run side by side, and are swapped as soon as both have a link.

    Attributes:
        kept: For each side, the age at which a waiting link is given up and made anew.
        oldest: The oldest swapped link that this level, and then the level above, lets pass.
    """

    left: "Link | Join"
    right: "Link | Join"
    kept: tuple[int, int]
    oldest: int

    @property
    def sides(self) -> tuple["Link | Join", "Link | Join"]:
        return self.left, self.right

    @property
    def cutoff(self) -> int:
        """Up to this age of the swapped link, no limit has any effect."""
        return min(*self.kept, self.oldest)

    @property
    def is_innermost(self) -> bool:
        return isinstance(self.left, Link) and isinstance(self.right, Link)


Part = Link | Join


def tree_of(strategy: Policy | Plan, oldest: int | None = None) -> Part:
    """Raises InexactPlanError for a plan of another kind. `oldest` is the cutoff above."""
    policy = strategy.upper if isinstance(strategy, Plan) else strategy
    chain = policy.chain
    oldest = chain.cutoff if oldest is None else min(oldest, chain.cutoff)
    if chain.segments > 2:
        raise InexactPlanError(f"each level must join two parts, and one joins {chain.segments}")
    kept = _kept_ages(policy, is_innermost=policy is strategy)
    if kept is None:
        raise InexactPlanError(f"each level must act like swap-asap, and {policy.name!r} may not")
    if isinstance(strategy, Plan):
        above = oldest if chain.segments == 1 else chain.cutoff
        parts = [tree_of(part, above) for part in strategy.segments]
    else:
        parts = [Link(p_link) for p_link in chain.p_link]
    return Join(parts[0], parts[1], (kept[0], kept[1]), oldest) if parts[1:] else parts[0]


def _kept_ages(policy: Policy, is_innermost: bool) -> tuple[int, ...] | None:
    """The link cutoffs of the swap-asap that the policy equals. On two links all four are alike."""
    chain = policy.chain
    if isinstance(policy, SwapAsap):
        return policy.link_cutoffs or (chain.cutoff,) * chain.segments
    if policy.actions(State()) != {Action(requests=range(1, chain.nodes)): 1.0}:
        return None
    if chain.segments == 1:
        return (chain.cutoff,)
    if not is_innermost or chain.cutoff > _LONGEST_TABLE_READ:
        return None
    if policy not in _tables_read:  # Many segments, and many plans of a search, share one table.
        _tables_read[policy] = _kept_age(policy, 1, 2), _kept_age(policy, 2, 1)
    left, right = _tables_read[policy]
    return None if left is None or right is None else (left, right)


def _kept_age(policy: Policy, segment: int, other: int) -> int | None:
    """Follow one of two elementary links as it waits. None if swap-asap would act otherwise."""
    swap, wait, restart = Action(swaps=[2]), Action(requests=[other]), Action(requests=[1, 2])
    for age in range(policy.chain.cutoff + 1):
        link = (segment, segment + 1, age)
        if policy.actions(State.of([link, (other, other + 1, 0)])) != {swap: 1.0}:
            return None
        alone = policy.actions(State.of([link]))
        if alone != {wait: 1.0}:
            return age if alone == {restart: 1.0} else None
    return None
