"""The Gymnasium environment. Importing this module registers "qrepeater/Repeater-v0"."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from ._base.extras import import_extra

import_extra("gymnasium", extra="gym", purpose="RepeaterEnv")

from ._api import gym_registration  # noqa: E402, F401
from ._api.objective import by_age  # noqa: E402
from .physics.noise.link_noise import Noise  # noqa: E402
from .physics.noise.plain import noise_from_plain, noise_to_plain  # noqa: E402
from .rl.learning.environment import ChainEnv  # noqa: E402
from .rl.model.chain import Chain  # noqa: E402
from .rl.model.objective import Objective  # noqa: E402

__all__ = ["RepeaterEnv"]


class RepeaterEnv(ChainEnv):
    """A chain for your own agents. An episode runs from the empty chain to a delivery.

    An action is an index into `env.actions`. An observation holds, for each node but the last, the
    span and the age of the link to its right, or 0, 0. `info` has "action_mask", "time" and, on
    delivery, "age". `env.policy(agent)` makes a policy that `evaluate` scores exactly.

    The chain has at most 14 nodes. The mask is int8 and never empty; it leaves out the empty
    action, and swaps at a node without two links. An agent may answer with a tensor, a batch of
    one, or the pair that `predict` returns. Episodes are never truncated unless `gymnasium.make` is
    given `max_episode_steps`. The id is "qrepeater/Repeater-v0", and
    "qrepeater.gym:qrepeater/Repeater-v0" also works if qrepeater was imported before gymnasium.

    Args:
        chain, noise: The objects, or the plain values that `env.spec.to_json()` writes for them.
        reward: "time" gives -1 for a time step or an action that changes nothing, 0 for swaps,
            and -fidelity_weight * (1 - fidelity) on delivery. "paper" gives 100 on delivery and -1
            for every other action; "paper-fidelity" gives 100 / (1 + age) on delivery.
        fidelity_weight: The steps that one unit of infidelity is worth. It needs a noise.
        render_mode: "ansi" returns text, "human" prints it, and "rgb_array" gives it as an image.

    >>> env = RepeaterEnv(Chain(nodes=2, p_link=1, p_swap=1, cutoff=0))
    >>> observation, info = env.reset(seed=1)
    >>> print(env.actions[1])
    request 1-2
    >>> observation, reward, delivered, _, info = env.step(1)
    >>> reward, delivered, info["age"]
    (-1.0, True, 0)
    """

    _spec: Any = None

    def __init__(
        self,
        chain: Chain | Mapping[str, Any],
        *,
        reward: str = "time",
        noise: Noise | Mapping[str, Any] | None = None,
        fidelity_weight: float = 0,
        render_mode: str | None = None,
    ) -> None:
        chain = Chain(**chain) if isinstance(chain, Mapping) else chain
        noise = noise_from_plain(noise) if isinstance(noise, Mapping) else noise
        aim = by_age(Objective.of(fidelity_weight), chain, noise)
        super().__init__(chain, reward, aim.age_cost, render_mode)
        if fidelity_weight and reward != "time":
            raise ValueError(f"fidelity_weight needs reward 'time', got {reward!r}")

    @property
    def spec(self) -> Any:
        """What `gymnasium.make` was given, with the noise as numbers that JSON can hold."""
        return self._spec

    @spec.setter
    def spec(self, spec: Any) -> None:
        if spec is not None and isinstance(noise := spec.kwargs.get("noise"), Noise):
            spec = replace(spec, kwargs=spec.kwargs | {"noise": noise_to_plain(noise)})
        self._spec = spec
