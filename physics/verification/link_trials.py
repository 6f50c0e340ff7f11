"""Bell-diagonal links to try a function on."""

import itertools
from collections.abc import Sequence

import numpy as np

from qrepeater.physics.algebra import BELL_SIGNS, Array, from_expectations
from qrepeater.physics.noise.age_rule.trials import LinkPairs
from qrepeater.physics.swap import PauliError

from .link_functions import NAMES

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
    return _of_weights(weights, error)


def one_parameter_pairs(errors: Sequence[str], more: Sequence[float], like: LinkPairs) -> LinkPairs:
    """Links that share their infidelity equally among these Bell states, also at `more` values."""
    each = [*more, 1, 0.97, 0.83, 0.56, 0.71]
    fidelities = np.array(list(itertools.product(each, repeat=2)))[..., None]
    shares = np.isin(NAMES, errors) / len(errors)
    return _of_weights(fidelities * [1, 0, 0, 0] + (1 - fidelities) * shares, like.error)


def _of_weights(weights: Array, error: PauliError | None) -> LinkPairs:
    left, right = np.einsum("nsb,bij->snij", weights, _BELL_PROJECTORS)
    return LinkPairs.given(left, right, error)
