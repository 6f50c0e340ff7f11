"""Learning a policy under a checked noise."""

from qrepeater.physics.noise.link_noise import Noise
from qrepeater.rl.learning.q_learning import q_learn
from qrepeater.rl.model import limits
from qrepeater.rl.model.chain import Chain
from qrepeater.rl.model.policies import TablePolicy

from .objective import age_cost, described


def train(
    chain: Chain,
    *,
    noise: Noise | None = None,
    fidelity_weight: float = 0,
    seed: int = 1,
    preset: str = "default",
    reward: str = "time",
    warm_start: TablePolicy | None = None,
    curve: bool = False,
    max_states: int | None = None,
    **hyperparameters: float | None,
) -> TablePolicy:
    """Q-learn the objective of `solve` from sampled steps alone.

    Args:
        preset: "default", or "paper" for the settings and actions of arXiv:2303.00777.
        reward: With the paper's preset, its "time" or its "fidelity" reward.
        warm_start: A policy from an earlier `train`, whose Q-table is the starting point.
        curve: Record a learning curve in `policy.training.curve`.
        max_states: The size limit: by default 2 million, or 200,000 with the paper's preset.
        **hyperparameters: `updates`, `episodes`, `learning_rate`, `decay`, `discount`,
            `exploration`, `episode_length` and `averaging`; see docs/learning.md.
    """
    limits.require_trainable(chain, preset, max_states)
    costs = age_cost(chain, noise, fidelity_weight)
    policy = q_learn(
        chain,
        costs if fidelity_weight else None,
        preset=preset,
        reward=reward,
        seed=seed,
        warm_start=warm_start,
        curve=curve,
        max_states=max_states,
        **hyperparameters,
    )
    rewarded = {"reward": f"paper-{reward}"} if preset == "paper" else {}
    policy.objective = described(noise, fidelity_weight, **rewarded)
    return policy
