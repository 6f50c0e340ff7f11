"""What running a network finds."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from qrepeater._api.results import plain_fields
from qrepeater._base import checks as check
from qrepeater.physics.algebra import BELL_STATES, swapped_target
from qrepeater.physics.key_rates import secret_fraction, six_state_fraction
from qrepeater.rl.kernels.network.tally import BELOW_FLOOR, LOSS_X, LOSS_Z, PAIRS, TIME
from qrepeater.rl.network.equipment import Equipment
from qrepeater.rl.network.sampling import Measurement, Tally
from qrepeater.rl.sampling.estimates import Estimate

_LOSSES = slice(LOSS_X, LOSS_Z + 1)
# How each Bell state's weight, in the order of BELL_STATES, follows the three correlations.
_SIGNS = np.array([[1, 1, 1], [-1, -1, 1], [1, -1, -1], [-1, 1, -1]])


@dataclass(frozen=True, kw_only=True, eq=False)
class NetworkResult:
    """A network's sampled performance, in its own unit of time.

    Attributes:
        time_per_pair: The mean time between deliveries or, with `restart`, to the first.
        pair_rate: Its inverse.
        fidelity: The mean overlap with the Bell state `target`.
        key_rate, six_state_key_rate: Secret bits for each unit of time, by BB84 and by the
            six-state protocol, from the mean delivered state.
        below_floor: The share of pairs whose fidelity is below `fidelity_floor`, if one was given.
        bell_weights: Of the mean delivered state.
        pairs: How many were measured, without those of the warm-up.
        events: The work done.
        stopped_by: The limit that was reached: "pairs", "relative_error" or "time_budget".
    """

    time_per_pair: Estimate
    pair_rate: Estimate
    fidelity: Estimate
    key_rate: Estimate
    six_state_key_rate: Estimate
    fidelity_floor: float | None
    below_floor: Estimate | None
    lowest_fidelity: float
    highest_fidelity: float
    target: str
    bell_weights: dict[str, float] = field(repr=False)
    restart: bool
    pairs: int
    events: int
    stopped_by: str
    _tally: Tally = field(repr=False)

    def fidelity_quantile(self, share: float) -> float:
        """The fidelity that this share of the pairs does not exceed.

        It comes from a histogram, and is too low by at most 0.8% of its distance from 1.
        """
        rank = max(check.probability("share", share) * self.pairs, 1)
        if share == 1:
            return self.highest_fidelity
        place = np.searchsorted(np.cumsum(self._tally.bins), rank)
        return 1 - float(self._tally.infidelities()[place])

    def to_dict(self) -> dict[str, Any]:
        """The attributes and some quantiles of the fidelity, as plain values."""
        shares = (0.01, 0.05, 0.25, 0.5, 0.75, 0.95)
        quantiles = {str(share): self.fidelity_quantile(share) for share in shares}
        return plain_fields(self, without=("_tally",)) | {"fidelity_quantiles": quantiles}


def _weights(losses: np.ndarray) -> np.ndarray:
    weights = np.maximum(1 + (1 - losses) @ _SIGNS.T, 0)
    return weights / weights.sum(axis=-1, keepdims=True)


def _bb84(losses: np.ndarray) -> Any:
    errors = np.clip(losses / 2, 0, 1)
    return secret_fraction(errors[..., 0], errors[..., 2])


KEY_FRACTIONS: dict[str, Callable[[np.ndarray], Any]] = {
    "bb84": _bb84,
    "six-state": lambda losses: six_state_fraction(_weights(losses)),
}


def network_result(
    found: Measurement,
    equipment: Equipment,
    *,
    target: str,
    floor: float | None,
    restart: bool,
    is_certain: bool,
) -> NetworkResult:
    tally, sums = found.tally, found.tally.sums
    time = tally.time_per_pair(is_certain)
    drift = 0 if is_certain else _loss_in_one_step(equipment)
    infidelity = tally.mean(sums[:, _LOSSES].sum(axis=1) / 4, unseen=drift)
    below = tally.mean(sums[:, BELOW_FLOOR], unseen=0 if is_certain else 1)
    weights = _weights(sums[:, _LOSSES].sum(axis=0) / tally.pairs).tolist()
    named = {swapped_target([n, target]): w for n, w in zip(BELL_STATES, weights, strict=True)}
    return NetworkResult(
        time_per_pair=time,
        pair_rate=time.scaled(1 / time.mean**2),
        fidelity=Estimate(1 - infidelity.mean, infidelity.stderr),
        key_rate=_key_rate(tally, time, "bb84"),
        six_state_key_rate=_key_rate(tally, time, "six-state"),
        fidelity_floor=floor,
        below_floor=None if floor is None else below,
        lowest_fidelity=1 - float(tally.extremes[1]),
        highest_fidelity=1 - float(tally.extremes[0]),
        target=target,
        bell_weights={name: named[name] for name in BELL_STATES},
        restart=restart,
        pairs=tally.pairs,
        events=found.events,
        stopped_by=found.stopped_by,
        _tally=tally,
    )


def _loss_in_one_step(equipment: Equipment) -> float:
    """About what a rare failure, which makes the other links wait, would take from a fidelity."""
    linear, gaussian = np.sum([segment.decay for segment in equipment.segments], axis=(0, 1))
    step = equipment.step
    return float(-np.expm1(-linear * step - gaussian * step**2).sum() / 4)


def _key_rate(tally: Tally, time: Estimate, key: str) -> Estimate:
    """The rate is no mean of the pairs' own rates, so its error comes from moving the means.

    Each history moves them by about one standard error, either way. Unlike a slope, that still
    shows an error where the key has only just ended.
    """
    sums = tally.sums
    means = sums.sum(axis=0) / tally.pairs
    moves = (sums - np.outer(sums[:, PAIRS], means)) * len(sums) / tally.pairs
    moves = np.vstack([moves, -moves]) / math.sqrt(len(sums) - 1)
    fraction = float(KEY_FRACTIONS[key](means[_LOSSES]))
    moved = KEY_FRACTIONS[key](means[_LOSSES] + moves[:, _LOSSES])
    changes = moved - fraction - fraction * moves[:, TIME] / time.mean
    error = math.sqrt(np.mean(changes**2))
    if time.stderr:
        error = max(error, fraction / tally.pairs)
    return Estimate(fraction, error).scaled(1 / time.mean)
