"""Importing this registers the environment with Gymnasium, without loading it."""

import gymnasium

from qrepeater.rl.model.chain import Chain

gymnasium.register(
    "qrepeater/Repeater-v0",
    entry_point="qrepeater.gym:RepeaterEnv",
    kwargs={"chain": Chain(nodes=4, p_link=0.6, p_swap=0.5, cutoff=2)},
)
