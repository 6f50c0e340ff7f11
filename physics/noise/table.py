"""What physics hands to the chain: a checked table by age, or rates for continuous time."""

from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from qrepeater._base.checks import instance, whole
from qrepeater.physics.algebra import Array, quiet_underflow

from .age_rule.check import require_age_rule
from .counterexample import readable
from .curve import Curve
from .link_noise import Noise
from .parts import key_readout

LONGEST_CUTOFF = 10**7
_LONGEST_CACHED = 10**6


@dataclass(frozen=True, kw_only=True, eq=False)
class FidelityTable:
    """Read-only arrays by age. A QBER counts results unlike the target state's."""

    fidelity: Array
    infidelity: Array
    qber: Array  # a row for each age, with the bases X, Y and Z
    readout: float = 1.0  # `key_readout`, which `qber` leaves out

    @property
    def error_x(self) -> Array:
        return self.qber[:, 0]

    @property
    def error_z(self) -> Array:
        return self.qber[:, 2]


def checked_table(noise: Noise, *, cutoff: int, segments: int) -> FidelityTable:
    """The table for a link over `segments`, at ages 0 to `cutoff` (at most ten million).

    Raises `AgeRuleError` if a swap of density matrices within those ages and spans is not the link
    of the summed age, to 1e-10 plus 2e-15 per step. Tried are all pairs among the ages 0 to 40 and
    a ladder that then grows by half each time, and each of those with the age that brings it to
    the cutoff. With imperfect hardware that is done for all spans that sum to 6 or less, and for
    the whole chain split at either end and in the middle. One segment has no swap, so any noise
    passes. Of a single-click state under Pauli noise only the Bell weights are tried, since
    nothing else of it reaches the table.
    """
    require_table(noise, cutoff=cutoff, segments=segments)
    build = _table if cutoff <= _LONGEST_CACHED else _table.__wrapped__
    return build(noise, int(cutoff), int(segments))


def require_table(noise: Noise, *, cutoff: int, segments: int) -> None:
    """The checks of `checked_table` alone, whose time hardly grows with the cutoff."""
    instance("noise", noise, Noise)
    cutoff = whole("cutoff", cutoff, most=LONGEST_CUTOFF)
    segments = whole("segments", segments, least=1, most=10**6)
    require_age_rule(noise.twirled() if noise._is_single_click else noise, cutoff, segments)


@quiet_underflow
def qber_at(curve: Curve, ages: np.ndarray) -> Array:
    """A row of the X, Y and Z QBERs for each age. The age rule is for `require_table` to check."""
    return np.array([curve.loss(np.asarray(ages, float), half) for half in np.eye(3) / 2]).T


def infidelity_of(qber: Array) -> Array:
    """Each Pauli error shows in two of the three bases, which are the last axis."""
    return np.minimum(qber.sum(axis=-1) / 2, 1)


class PauliRates(NamedTuple):
    """A noise in continuous time. The last axis of each array is the correlation: X, Y or Z.

    A qubit stored for a time t on `side` (0 is left) multiplies the correlations by
    exp(−linear[side]·t − gaussian[side]·t²). They are signed so that the Bell state `target` has
    1, 1, 1. A new link has `fresh`, and each swap multiplies by `swap_error`.
    """

    linear: Array
    gaussian: Array
    fresh: Array
    swap_error: Array
    target: str


def pauli_rates(noise: Noise) -> PauliRates:
    """Of a fresh state that is not Bell-diagonal, this keeps the Bell weights."""
    curve = instance("noise", noise, Noise)._curve(1)
    sides = curve.left, curve.right
    if not noise.is_pauli:
        raise ValueError(
            f"noise in continuous time must be Pauli noise, got {readable(repr(noise))}; "
            "use its Pauli approximation, noise.twirled()"
        )
    if (lowest := min(side.eigenvalues.min() for side in sides)) < 0:
        raise ValueError(
            f"noise in continuous time must have no negative eigenvalue, got {lowest:.3g} in "
            f"{readable(repr(noise))}; such a channel has no meaning for part of a unit of time"
        )
    return PauliRates(
        linear=np.minimum(np.abs([side.logs for side in sides]), 1e200),
        gaussian=np.outer([min(side.gaussian, 1e100) ** 2 for side in sides], [1, 1, 0]),
        fresh=curve.prefactors,
        swap_error=curve.swap_error.eigenvalues,
        target=curve.target,
    )


@lru_cache(maxsize=8)
def _table(noise: Noise, cutoff: int, segments: int) -> FidelityTable:
    qber = qber_at(noise._curve(segments), np.arange(cutoff + 1.0))
    infidelity = infidelity_of(qber)
    readout = key_readout(noise, segments)
    table = FidelityTable(
        fidelity=1 - infidelity, infidelity=infidelity, qber=qber, readout=readout
    )
    for column in (table.fidelity, infidelity, qber):
        column.setflags(write=False)
    return table
