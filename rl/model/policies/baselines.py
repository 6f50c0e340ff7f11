"""The swap-as-soon-as-possible baselines."""

from collections.abc import Iterable

import numpy as np

from qrepeater._base import checks as check
from qrepeater.rl.kernels.codes import swap_asap_codes
from qrepeater.rl.model import codes, limits, rules
from qrepeater.rl.model.chain import Chain
from qrepeater.rl.model.state import Action, State

from .binned_policy import BinnedPolicy, binned_chain
from .choices import Choices
from .names import BASELINES
from .policy import Policy
from .saving import Record


class SwapAsap(Policy):
    """A swap-as-soon-as-possible baseline. See `swap_asap`."""

    def __init__(
        self, chain: Chain, *, dynamic: bool, paper: bool, link_cutoffs: int | Iterable[int] | None
    ) -> None:
        self.dynamic = check.instance("dynamic", dynamic, bool)
        self.paper = check.instance("paper", paper, bool)
        name = "dynamic" if dynamic else "fixed"
        super().__init__(chain, f"{name}-paper" if paper else name)
        self.link_cutoffs: tuple[int, ...] | None = None
        if link_cutoffs is not None:
            given = check.one_or_each(
                "link_cutoffs", link_cutoffs, length=chain.segments, per="segment"
            )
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

    def _behaviour(self) -> Record:
        style = {"dynamic": self.dynamic, "paper": self.paper, "link_cutoffs": self.link_cutoffs}
        return {"kind": "swap-asap", **style}


def swap_asap(
    chain: Chain,
    *,
    dynamic: bool = False,
    paper: bool = False,
    link_cutoffs: int | Iterable[int] | None = None,
) -> SwapAsap:
    """The baseline that swaps as soon as it can, and otherwise requests every free segment.

    Args:
        chain: The chain to act on.
        dynamic: Swap one node at a time, shortest join first, instead of all at once.
        paper: Choose the requests together with the swaps, before their results are known,
            as arXiv:2303.00777 does. This wastes steps.
        link_cutoffs: The age at which an elementary link is requested anew: one for all segments,
            or one for each. By default the chain's cutoff.

    Returns:
        A `Policy` that lists no states, so the chain may be of any size.

    >>> policy = swap_asap(Chain(nodes=3, p_link=0.5, p_swap=0.5, cutoff=2))
    >>> print(policy.action(State.of([(1, 2, 1), (2, 3, 0)])))
    swap 2
    """
    return SwapAsap(chain, dynamic=dynamic, paper=paper, link_cutoffs=link_cutoffs)


def baseline(chain: Chain, name: str, link_cutoffs: int | Iterable[int] | None = None) -> SwapAsap:
    """The baseline with one of the names in BASELINES."""
    check.one_of("baseline", name, BASELINES)
    return SwapAsap(
        chain, dynamic="dynamic" in name, paper="paper" in name, link_cutoffs=link_cutoffs
    )


def over_bins(policy: Policy) -> BinnedPolicy | None:
    """A binned policy, or a baseline as one, which asks only whether a link is at a cutoff.

    None for any other policy, and for a baseline on too many nodes.
    """
    if not isinstance(policy, SwapAsap):
        return policy if isinstance(policy, BinnedPolicy) else None
    edges = sorted({0, policy.chain.cutoff, *(policy.link_cutoffs or ())})
    binned = binned_chain(policy.chain, len(edges))
    if not limits.fits(binned):
        return None
    spent = policy.link_cutoffs and [edges.index(cutoff) for cutoff in policy.link_cutoffs]
    table = SwapAsap(
        binned, dynamic=policy.dynamic, paper=policy.paper, link_cutoffs=spent
    )._table()
    return BinnedPolicy(policy.chain, policy.name, edges, table._codes)
