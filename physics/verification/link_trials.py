"""Bell-diagonal links to try a function on, and other conventions under which it may be right.

A refuted function is often right in its author's own order of the Bell states. So each alternative
convention is made a claim of its own, and the simplest that passes is reported.
"""

import itertools
import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from qrepeater.physics.algebra import BELL_SIGNS, from_expectations
from qrepeater.physics.noise.age_rule.trials import ClaimTally, LinkPairs
from qrepeater.physics.swap import PauliError

from .link_functions import NAMES, LinkFunction, Reordering

# Bell weights in twentieths, in the order of NAMES, from the plainest link on.
SIMPLE_WEIGHTS = (
    (20, 0, 0, 0),
    (18, 2, 0, 0),
    (18, 0, 2, 0),
    (18, 0, 0, 2),
    (14, 2, 2, 2),
    (14, 3, 2, 1),
    (12, 1, 4, 3),
    (5, 5, 5, 5),
    (2, 4, 6, 8),
    (1, 13, 2, 4),
    (0, 0, 20, 0),
    (0, 3, 0, 17),
)
# The order in which to pair them.
SIMPLE_PAIRS = sorted(itertools.product(range(len(SIMPLE_WEIGHTS)), repeat=2), key=max)
_BELL_PROJECTORS = np.array([from_expectations(np.diag(BELL_SIGNS[name])) for name in NAMES])


def bell_diagonal_pairs(examples: int, seed: int, error: PauliError | None = None) -> LinkPairs:
    """Every pair of the simple links, and then random ones, both anywhere and near Φ⁺."""
    random = np.random.default_rng(seed)
    anywhere = random.dirichlet([1] * 4, (examples, 2))
    errors = 10 ** random.uniform(-6, 0, (examples, 2, 1))
    near = errors * random.dirichlet([1] * 4, (examples, 2)) + (1 - errors) * [1, 0, 0, 0]
    weights = np.concatenate([np.array(SIMPLE_WEIGHTS)[SIMPLE_PAIRS] / 20, anywhere, near])
    left, right = np.einsum("nsb,bij->snij", weights, _BELL_PROJECTORS)
    return LinkPairs.given(left, right, error)


def mending_reordering(claim: LinkFunction, error: PauliError | None) -> Reordering | None:
    """The simplest other names that make the function right on Bell-diagonal links."""
    if not claim.on_weights:
        return None
    pairs = bell_diagonal_pairs(examples=10, seed=0, error=error)
    # One random pair rules out nearly every alternative, before all pairs are tried.
    inputs, actual = claim.truth(pairs)
    row = len(SIMPLE_PAIRS)
    for candidate in _alternatives(claim):
        try:
            claimed = candidate.on_numbers(*inputs[row])
            is_right = all(math.isclose(claimed[q], actual[q][row], abs_tol=1e-9) for q in actual)
            if is_right and not ClaimTally(candidate).add_pairs(pairs).counterexample:
                return None if candidate == claim else candidate.reordering
        except Exception:
            continue  # the function need not take links that it was never claimed for
    return None


def _alternatives(claim: LinkFunction) -> Iterator[LinkFunction]:
    """The function under each convention: its own first, and then from the simplest on."""
    orders = [dict(zip(NAMES, order, strict=True)) for order in itertools.permutations(NAMES)]
    reorderings = itertools.starmap(Reordering, itertools.product(orders, repeat=2))
    return (replace(claim, reordering=one) for one in sorted(reorderings, key=_simplicity))


def _simplicity(reordering: Reordering) -> tuple[bool, int]:
    moved = sum(name != true for names in reordering for name, true in names.items())
    return reordering.inputs != reordering.outputs, moved
