"""Learning a policy under a checked noise."""

import warnings
from dataclasses import replace
from typing import Any

import numpy as np

from qrepeater._base import checks as check
from qrepeater.physics.noise.link_noise import Noise
from qrepeater.rl.analysis.training_check import losses
from qrepeater.rl.learning.q_learning import Learned, planned_bins, q_learn
from qrepeater.rl.learning.rewards import rewards_for
from qrepeater.rl.model.chain import Chain
from qrepeater.rl.model.policies.training import TrainingWarning

from .objective import age_cost, described, required_table


def train(
    chain: Chain,
    *,
    noise: Noise | None = None,
    fidelity_weight: float = 0,
    key_rate: bool = False,
    age_bins: int | str | None = None,
    seed: int = 1,
    preset: str = "default",
    reward: str = "time",
    warm_start: Learned | None = None,
    curve: bool = False,
    max_states: int | None = None,
    **hyperparameters: float | None,
) -> Learned:
    """Q-learn the objective of `solve` from sampled steps alone.

    If the training has not settled, or its policy loses to swap-asap, a TrainingWarning says what
    to raise, and `policy.training.warnings` keeps the message. The paper's preset never warns.

    Args:
        key_rate: Maximise the secret bits per step. It needs `noise`.
        age_bins: How many bins of ages the policy tells apart, or "auto". By default ages are
            binned where there are too many to learn; `policy.training.age_bins` then says how.
            More bins than the cutoff give a table of all ages.
        preset: "default", or "paper" for the settings and actions of arXiv:2303.00777.
        reward: With the paper's preset, its "time" or its "fidelity" reward.
        warm_start: A policy from an earlier `train`, whose bins and Q-table are the starting point.
        curve: Record a learning curve in `policy.training.curve`.
        max_states: The size limit: by default 2 million, or 200,000 with the paper's preset.
        **hyperparameters: `updates`, `episodes`, `learning_rate`, `decay`, `discount`,
            `exploration`, `episode_length` and `averaging`; see docs/policies/learning.md.
    """
    planned_bins(chain, preset, age_bins, warm_start, max_states)  # before the noise is tabulated
    costs, key_errors = age_cost(chain, noise, fidelity_weight), None
    goal: dict[str, Any] = {"reward": f"paper-{reward}"} if preset == "paper" else {}
    if check.instance("key_rate", key_rate, bool):
        if fidelity_weight:
            raise ValueError(f"give fidelity_weight or key_rate, not both; got {fidelity_weight}")
        table = required_table("key_rate", chain, noise)
        key_errors, goal = np.column_stack([table.error_x, table.error_z]), {"key_rate": True}
    policy = q_learn(
        chain,
        costs if fidelity_weight else None,
        preset=preset,
        reward=reward,
        seed=seed,
        warm_start=warm_start,
        curve=curve,
        max_states=max_states,
        age_bins=age_bins,
        key_errors=key_errors,
        **hyperparameters,
    )
    policy.objective = described(noise, fidelity_weight, **goal)
    if preset != "paper" and (training := policy.training):
        messages = training.warnings + losses(policy, training, rewards_for(costs, key_errors))
        policy.training = replace(training, warnings=messages)
        for message in messages:
            warnings.warn(message, TrainingWarning, stacklevel=2)
    return policy
