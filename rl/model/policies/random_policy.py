"""The policy without any skill, as a reference for correlations."""

import numpy as np

from qrepeater.rl.model import codes, rules
from qrepeater.rl.model.chain import Chain
from qrepeater.rl.model.limits import TooLargeError
from qrepeater.rl.model.state import Action, State

from .choices import Choices
from .policy import Policy

MAX_NODES = 12


class RandomPolicy(Policy):
    """See `random_policy`."""

    def __init__(self, chain: Chain) -> None:
        super().__init__(chain, "random")
        if chain.nodes > MAX_NODES:
            raise TooLargeError(
                f"a random policy needs at most {MAX_NODES} nodes, got {chain.nodes}"
            )
        actions = rules.all_actions(chain)
        self._decision = dict.fromkeys(actions, 1 / len(actions))
        self._action_codes = np.array([codes.action_code(a) for a in actions], np.uint32)

    def _decide(self, state: State) -> dict[Action, float]:
        return dict(self._decision)

    def _choices(self, keys: np.ndarray) -> Choices:
        count = len(self._action_codes)
        weights = np.full(len(keys) * count, 1 / count)
        return Choices(
            np.arange(len(keys) + 1) * count, np.tile(self._action_codes, len(keys)), weights
        )


def random_policy(chain: Chain) -> RandomPolicy:
    """The `Policy` that takes every action of `chain` with the same chance, useless ones included.

    It is a reference for correlations, on up to 12 nodes.

    >>> chain = Chain(nodes=3, p_link=0.5, p_swap=0.5, cutoff=2)
    >>> list(random_policy(chain).actions(State()).values())
    [0.2, 0.2, 0.2, 0.2, 0.2]
    """
    return RandomPolicy(chain)
