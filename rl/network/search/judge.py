"""What some delivered pairs are worth to an objective.

Pairs that give key or meet the floor *qualify*, and are worth the inverse of their cost. The others
are worth rate^0.1 × max(2F − 1, F/5) / shortfall, with F their fidelity. The shortfall is the
secret bits or the fidelity that a pair lacks, so their worth has no bound as they come near to
qualifying. Far from it the rate counts too, or the shortest cutoff would win, and starve the rounds
of distillation that could close the gap. The factor in F keeps mere speed from winning with pairs
that are not entangled.
"""

import math
from typing import NamedTuple

import numpy as np

from qrepeater.rl.exact.key_ascent import BASES, as_read, key_margin
from qrepeater.rl.kernels.network.tally import BELOW_FLOOR, LOSS_X, LOSS_Z, TIME
from qrepeater.rl.model.objective import Objective
from qrepeater.rl.network.equipment import Equipment
from qrepeater.rl.network.sampling import DeliveredPairs

_WEIGHT_OF_RATE = 0.1
_LEAST_SHORTFALL = 1e-12


class Merit(NamedTuple):
    """More is better, and whatever qualifies is better than whatever does not."""

    qualifies: bool
    value: float


WORTHLESS = Merit(False, 0.0)


def judge(
    equipment: Equipment, objective: Objective, tally: DeliveredPairs, caution: float = 0.0
) -> Merit:
    """The merit of some pairs, taken `caution` standard errors on the bad side.

    They must have been tallied against the objective's `fidelity_floor`, if it has one.
    """
    sums, pairs = tally.sums.sum(axis=0), tally.pairs
    if pairs < 2 or not sums[TIME]:
        return WORTHLESS
    qber = sums[LOSS_X : LOSS_Z + 1] / (2 * pairs)
    if caution and (infidelity := qber.sum() / 2):
        binned = tally.infidelities()
        spread = math.sqrt(tally.bins @ (binned - tally.bins @ binned / pairs) ** 2 / pairs)
        # A few pairs say little about their own spread.
        qber = qber * (1 + caution / math.sqrt(pairs) * (spread / infidelity + 1 / pairs))
    infidelity, below = float(qber.sum()) / 2, float(sums[BELOW_FLOOR])
    # The time for a pair that counts scatters about as much as its mean.
    time = float(sums[TIME]) / pairs * math.exp(caution / math.sqrt(pairs - below or pairs))
    bits = float(
        key_margin(as_read(np.minimum(qber, 0.5), equipment.key_readout)[BASES[objective.key]])
    )
    cost = objective.cost_of(
        time, infidelity=infidelity, key_rate=bits / time, below_floor=below / pairs
    )
    if cost < math.inf:
        return Merit(True, 1 / cost)
    floor = objective.min_fidelity or objective.fidelity_floor
    shortfall = -bits if floor is None else floor - (1 - infidelity)
    entanglement = max(1 - 2 * infidelity, (1 - infidelity) / 5)
    return Merit(False, time**-_WEIGHT_OF_RATE * entanglement / max(shortfall, _LEAST_SHORTFALL))
