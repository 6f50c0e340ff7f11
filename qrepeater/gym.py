"""The Gymnasium environment. Importing this module registers "qrepeater/Repeater-v0"."""

from ._base.extras import import_extra

import_extra("gymnasium", extra="gym", purpose="RepeaterEnv")

from ._api import gym_registration  # noqa: E402, F401
from ._api.objective import age_cost  # noqa: E402
from .physics.noise.link_noise import Noise  # noqa: E402
from .rl.learning.environment import ChainEnv  # noqa: E402
from .rl.model.chain import Chain  # noqa: E402

__all__ = ["RepeaterEnv"]


class RepeaterEnv(ChainEnv):
    """A chain for your own agents. An episode runs from the empty chain to a delivery.

    An action is an index into `env.actions`. An observation holds, for each node but the last, the
    span and the age of the link to its right, or 0, 0. `info` has "action_mask", "time" and, on
    delivery, "age". `env.policy(agent)` makes a policy that `evaluate` scores exactly.

    Args:
        reward: "time" gives -1 for a time step or an action that changes nothing, 0 for swaps,
            and -fidelity_weight * (1 - fidelity) on delivery. "paper" gives 100 on delivery and -1
            for every other action; "paper-fidelity" gives 100 / (1 + age) on delivery.
        render_mode: "ansi" returns text, and "human" prints it.
    """

    def __init__(
        self,
        chain: Chain,
        *,
        reward: str = "time",
        noise: Noise | None = None,
        fidelity_weight: float = 0,
        render_mode: str | None = None,
    ) -> None:
        super().__init__(chain, reward, age_cost(chain, noise, fidelity_weight), render_mode)
        if fidelity_weight and reward != "time":
            raise ValueError(f"fidelity_weight needs reward 'time', got {reward!r}")
