"""Where physics meets the chain: the checked fidelities of its ages, and what they cost."""

import math
from typing import Any

from qrepeater._base import checks as check
from qrepeater.physics.noise.link_noise import Noise
from qrepeater.physics.noise.table import FidelityTable, checked_table
from qrepeater.rl.exact.age_objective import AgeObjective
from qrepeater.rl.exact.key_ascent import BASES, NoKeyError, as_read, best_errors
from qrepeater.rl.model.chain import Chain
from qrepeater.rl.model.objective import FidelityFloorError, Objective, Outcome
from qrepeater.rl.model.policies.saving import ObjectiveRecord

_ERRORS_TO_MISS = 3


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


def by_age(objective: Objective, chain: Chain, noise: Noise | None) -> AgeObjective:
    """The objective on this chain. One that not even the best age meets is refused.

    The noise is checked even where only the waiting time counts.
    """
    if objective.argument is None:
        fidelity_table(chain, noise)
        return AgeObjective.fastest(chain)
    table = required_table(objective.argument, chain, noise)
    if not objective.key_rate:
        require_reach(objective, float(table.fidelity.max()))
        return AgeObjective(objective, table.infidelity)
    errors = as_read(table.qber[:, BASES[objective.key]], table.readout)
    best_errors(errors)
    return AgeObjective(objective, errors)


def require_reach(objective: Objective, best_fidelity: float) -> None:
    if not objective.admits(best_fidelity):
        raise FidelityFloorError(
            f"min_fidelity must be at most {best_fidelity:.9g}, the best that this chain delivers, "
            f"got {objective.min_fidelity}"
        )


def require_met(objective: Objective, found: Outcome, what: str) -> None:
    """Refuse the winner of a search if it gives no key, or clearly misses the floor."""
    if objective.cost(found) < math.inf:
        return
    if objective.key_rate:
        raise NoKeyError(f"the search found no {what} with a secret key; use a shorter cutoff")
    fidelity = found.fidelity or 0.0
    if not objective.admits(float(fidelity) + _ERRORS_TO_MISS * getattr(fidelity, "stderr", 0)):
        raise FidelityFloorError(
            f"the search found no {what} with a mean fidelity of {objective.min_fidelity} "
            f"(min_fidelity), and ended at {float(fidelity):.6g}; use a shorter cutoff"
        )


def described(objective: Objective, noise: Noise | None, multiplier: float = 0) -> dict[str, Any]:
    """An objective as a policy records it. Through it, the policy also keeps the noise itself."""
    record = ObjectiveRecord(fidelity_weight=0.0, noise=None if noise is None else repr(noise))
    record.update(objective.record(multiplier))
    record.noise = noise
    return record
