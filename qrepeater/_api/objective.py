"""Where physics meets the chain: the checked fidelities of its ages, and what they cost."""

from typing import Any

import numpy as np

from qrepeater._base import checks as check
from qrepeater.physics.noise.link_noise import Noise
from qrepeater.physics.noise.table import FidelityTable, checked_table
from qrepeater.rl.model.chain import Chain
from qrepeater.rl.model.policies.saving import ObjectiveRecord


def fidelity_table(chain: Chain, noise: Noise | None) -> FidelityTable | None:
    """None without noise, or under age_rule="max". Raises AgeRuleError if the rule fails."""
    check.instance("chain", chain, Chain)
    if noise is None:
        return None
    table = checked_table(noise, cutoff=chain.cutoff, segments=chain.segments)
    return table if chain.age_rule == "sum" else None


def required_table(purpose: str, chain: Chain, noise: Noise | None) -> FidelityTable:
    table = fidelity_table(chain, noise)
    if table is None:
        raise missing_fidelity(purpose, chain)
    return table


def missing_fidelity(purpose: str, chain: Chain) -> ValueError:
    if chain.age_rule == "max":
        return ValueError(f"{purpose} needs age_rule 'sum', got 'max', which gives no fidelity")
    return ValueError(f"{purpose} needs noise, such as dephasing(t2=10), got None")


def age_cost(chain: Chain, noise: Noise | None, fidelity_weight: float) -> np.ndarray:
    """fidelity_weight * (1 - fidelity) by delivered age. The noise is checked even at weight 0."""
    weight = check.positive("fidelity_weight", fidelity_weight, zero=True)
    if weight:
        return weight * required_table("fidelity_weight", chain, noise).infidelity
    fidelity_table(chain, noise)
    return np.zeros(chain.cutoff + 1)


def described(noise: Noise | None, fidelity_weight: float, **more: Any) -> dict[str, Any]:
    """An objective as a policy records it. Through it, the policy also keeps the noise itself."""
    shown = None if noise is None else repr(noise)
    objective = ObjectiveRecord(fidelity_weight=float(fidelity_weight), noise=shown, **more)
    objective.noise = noise
    return objective
