"""Fidelity and secret key from the delivered pairs' mean state, for both models.

The state is given by its *losses*, along the last axis: 1 minus its X, Y and Z correlations, which
are signed so that the target Bell state has 1, 1, 1. Unlike correlations, losses keep their digits
when the noise is weak. The infidelity is a quarter of their sum, and each QBER is half a loss.
Key alone also suffers from the end nodes' readout, which multiplies the correlations by `readout`.
"""

from typing import NamedTuple

import numpy as np

from qrepeater.physics.noise.link_noise import Noise
from qrepeater.physics.noise.parts import curve_of, key_readout
from qrepeater.physics.noise.table import qber_at, require_table
from qrepeater.rl.exact.key_ascent import BASES, as_read, key_margin
from qrepeater.rl.model.chain import Chain
from qrepeater.rl.sampling.deliveries import LOSSES, TIME, LossesByAge, no_losses
from qrepeater.rl.sampling.estimates import BatchSums, Estimate, not_below_zero


class Quality(NamedTuple):
    """Of a mean state. The secret bits per pair are not cut off at 0, so they show a shortfall."""

    infidelity: np.ndarray
    qber: np.ndarray  # in the X, Y and Z bases, as the end nodes read them
    bb84: np.ndarray
    six_state: np.ndarray


def quality(losses: np.ndarray, readout: float) -> Quality:
    """BB84 has 1 - h(X QBER) - h(Z QBER), and six states 1 - the entropy of the Bell weights."""
    qber = as_read(np.clip(losses / 2, 0, 1), readout)
    bb84, six_state = (key_margin(qber[..., BASES[key]]) for key in ("bb84", "six-state"))
    return Quality(losses.sum(axis=-1) / 4, qber, bb84, six_state)


def weights_of(losses: np.ndarray) -> np.ndarray:
    """The four Bell weights, in the order of BELL_STATES if the target is the first."""
    signs = np.array([[1, 1, 1], [-1, -1, 1], [1, -1, -1], [-1, 1, -1]])
    weights = np.maximum(1 + signs @ (1 - losses), 0)
    return weights / weights.sum()


class SampledQuality(NamedTuple):
    """None throughout where there is no noise."""

    fidelity: Estimate | None = None
    key_rate: Estimate | None = None
    six_state_key_rate: Estimate | None = None


def sampled_quality(sums: BatchSums, readout: float) -> SampledQuality:
    found, time = quality(sums.means[:, LOSSES], readout), sums.means[:, TIME]
    # 1 / time to first order: with lanes, all of a small sample's time can be in one batch.
    pair_rate = (2 - time / time[0]) / time[0]
    infidelity = sums.estimate(found.infidelity)
    return SampledQuality(
        Estimate(1 - infidelity.mean, infidelity.stderr),
        not_below_zero(sums.estimate(found.bb84 * pair_rate)),
        not_below_zero(sums.estimate(found.six_state * pair_rate)),
    )


def readout_of(chain: Chain, noise: Noise | None) -> float | None:
    """The noise's factor for key, or None where pairs have no fidelity."""
    if noise is None or chain.age_rule != "sum":
        return None
    return key_readout(noise, chain.segments)


def losses_by_age(chain: Chain, noise: Noise | None) -> LossesByAge:
    """`no_losses` without noise, or under age_rule="max". Raises AgeRuleError if the rule fails."""
    if noise is None:
        return no_losses
    require_table(noise, cutoff=chain.cutoff, segments=chain.segments)
    curve = curve_of(noise, chain.segments)

    def losses(ages: np.ndarray) -> np.ndarray:
        if (oldest := ages.max(initial=0)) < len(ages):  # Then a table is less work.
            return (2 * qber_at(curve, np.arange(oldest + 1))).T.take(ages, axis=1)
        return 2 * qber_at(curve, ages).T

    return losses if chain.age_rule == "sum" else no_losses
