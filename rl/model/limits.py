"""Refusing work that will not fit, before any memory is taken."""

import math

from qrepeater._base import checks as check

from .chain import Chain

MAX_STATES = 50_000_000
QUICK_STATES = 10_000_000  # what is solved unasked, for comparison: at most about a minute
QUICK_CUTOFF = 400
_QUICKLY_EVALUATED_STATES = 1_200_000
MAX_TRAINED_STATES = 2_000_000
MAX_PAPER_STATES = 200_000  # The paper's preset has a Q-value for every action.
MAX_LISTED_STATES = 1_000_000  # in a table for people to read
MAX_TABULATED_NODES = 17  # An action's code has 2 * nodes - 2 bits, and tables hold 32.
_STATES_PER_SHAPE = 16  # A shape's tables weigh about this many states.


class TooLargeError(ValueError):
    """The problem is past a size limit. The message says what to use instead.

    Attributes:
        problem: The message without that remedy.

    >>> import qrepeater as qr
    >>> try:
    ...     qr.solve(qr.Chain(nodes=30, p_link=0.5, p_swap=0.5, cutoff=2))
    ... except qr.TooLargeError as error:
    ...     print(error.problem in str(error))
    True
    """

    def __init__(self, problem: str, remedy: str = "") -> None:
        super().__init__(f"{problem}. {remedy}" if remedy else problem)
        self.problem = problem


class ConvergenceError(RuntimeError):
    """An iteration stopped short of the accuracy that it promises.

    >>> import qrepeater as qr
    >>> issubclass(qr.ConvergenceError, RuntimeError)  # so `except ValueError` lets it through
    True
    """


def size(chain: Chain) -> int:
    """What the limits measure: the states, or the shapes' tables where those weigh more."""
    return max(chain.state_count, _STATES_PER_SHAPE * chain.shape_count)


def visitable_size(chain: Chain) -> int:
    """Like `size`, less the states with no fresh link and no free segment, which never occur."""
    never = chain.cutoff**chain.segments
    return max(chain.state_count - never, _STATES_PER_SHAPE * chain.shape_count)


def fits(chain: Chain, max_states: int = MAX_STATES) -> bool:
    """Whether a table over all states stays within the limit."""
    return chain.nodes <= MAX_TABULATED_NODES and size(chain) <= max_states


def is_quick_to_evaluate(chain: Chain) -> bool:
    """Whether exact evaluation takes about a second. It sweeps more the longer links live."""
    is_short = chain.nodes <= MAX_TABULATED_NODES and chain.cutoff <= QUICK_CUTOFF
    return is_short and visitable_size(chain) <= _QUICKLY_EVALUATED_STATES


def require_trainable(chain: Chain, preset: str, max_states: int | None) -> None:
    usual = MAX_PAPER_STATES if preset == "paper" else MAX_TRAINED_STATES
    require_fit("training", chain, usual if max_states is None else max_states)


def require_fit(
    work: str,
    chain: Chain,
    max_states: int = MAX_STATES,
    *,
    visitable_only: bool = False,
    can_bin: bool = False,
) -> None:
    """Raise TooLargeError unless `work` on this chain stays within `max_states`."""
    check.instance("chain", chain, Chain)
    max_states = check.whole("max_states", max_states, least=1)
    bins = "age_bins='auto' (--age-bins auto), " if can_bin and chain.cutoff > 1 else ""
    instead = f"use {bins}a shorter cutoff, `simulate` (evaluate --simulate) or `nest`"
    subject = f"{work} on {chain.nodes} nodes with cutoff {chain.cutoff}"
    if chain.nodes > 200:
        needed, shown = math.inf, "more than 1e100"
    else:
        needed = visitable_size(chain) if visitable_only else size(chain)
        shown = f"{needed:,}" if needed < 10**15 else f"about 1e{round(math.log10(needed))}"
    if chain.nodes > MAX_TABULATED_NODES:
        raise TooLargeError(
            f"{subject} needs room for {shown} states",
            f"The limit is {max_states:,} states, and "
            f"max_states cannot raise it beyond {MAX_TABULATED_NODES} nodes; {instead}",
        )
    if needed > max_states:
        raise TooLargeError(
            f"{subject} needs room for {shown} states, and the limit is {max_states:,}",
            f"Raise it with max_states (--max-states), or {instead}",
        )
