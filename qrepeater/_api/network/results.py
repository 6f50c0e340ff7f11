"""What running a network finds."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from qrepeater._api.pair_quality import sampled_quality, weights_of
from qrepeater._api.results import BaseResult
from qrepeater._base import checks as check
from qrepeater.physics.algebra import BELL_STATES, swapped_target
from qrepeater.rl.kernels.network.tally import BELOW_FLOOR
from qrepeater.rl.network.sampling import DeliveredPairs, Measurement
from qrepeater.rl.sampling.deliveries import LOSSES, TIME
from qrepeater.rl.sampling.estimates import BatchSums, Estimate, reciprocal


@dataclass(frozen=True, kw_only=True, eq=False)
class NetworkResult(BaseResult):
    """A network's sampled performance, in its own unit of time.

    Attributes:
        time_unit: The network's: "s", "step" or "time unit".
        time_per_pair: The mean time between deliveries or, with `restart`, to the first.
        pair_rate: Its inverse.
        fidelity: The mean overlap with the Bell state `target`.
        key_rate, six_state_key_rate: Secret bits for each unit of time, by BB84 and by the
            six-state protocol, from the mean delivered state.
        below_floor: The share of pairs whose fidelity is below `fidelity_floor`, if one was given.
        pair_rate_above_floor: The rate of the other pairs, which are at or above that floor.
        lowest_fidelity, highest_fidelity: Of any pair in the sample.
        bell_weights: Of the mean delivered state.
        pairs: How many were measured, without those of the warm-up.
        events: The work done.
        stopped_by: The limit that was reached: "pairs", "relative_error" or "time_budget".

    >>> import qrepeater as qr
    >>> print(qr.Network(p_link=[1], period=2).run())
    2 ± 0 time units per pair, fidelity 1 ± 0, 0.5 ± 0 secret bits per time unit (simulated)
    """

    time_unit: str = "time unit"
    time_per_pair: Estimate
    pair_rate: Estimate
    fidelity: Estimate
    key_rate: Estimate
    six_state_key_rate: Estimate
    fidelity_floor: float | None
    below_floor: Estimate | None
    pair_rate_above_floor: Estimate | None = None
    lowest_fidelity: float
    highest_fidelity: float
    target: str
    bell_weights: dict[str, float] = field(repr=False)
    restart: bool
    pairs: int
    events: int
    stopped_by: str
    _tally: DeliveredPairs = field(repr=False)
    _sums: BatchSums | None = field(default=None, repr=False)

    def fidelity_quantile(self, share: float) -> float:
        """The fidelity that this share of the pairs does not exceed.

        It comes from a histogram, and is too low by at most 0.8% of its distance from 1.

        >>> import qrepeater as qr
        >>> round(qr.Network(p_link=[0.5], fresh=0.9).run().fidelity_quantile(0.05), 6)
        0.9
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
        return self._plain() | {"fidelity_quantiles": quantiles}


def network_result(
    found: Measurement,
    *,
    time_unit: str,
    target: str,
    floor: float | None,
    restart: bool,
    readout: float,
) -> NetworkResult:
    pairs, sums = found.tally, found.sums
    time = sums.estimate(sums.means[:, TIME])
    weights = weights_of(sums.means[0, LOSSES]).tolist()
    named = {swapped_target([n, target]): w for n, w in zip(BELL_STATES, weights, strict=True)}
    # 1 / time to first order, as for the key rate.
    above = (1 - sums.means[:, BELOW_FLOOR]) * (2 - sums.means[:, TIME] / time.mean) / time.mean
    return NetworkResult(
        time_unit=time_unit,
        time_per_pair=time,
        pair_rate=reciprocal(time),
        **sampled_quality(sums, readout)._asdict(),
        fidelity_floor=floor,
        below_floor=None if floor is None else sums.estimate(sums.means[:, BELOW_FLOOR]),
        pair_rate_above_floor=None if floor is None else sums.estimate(above),
        lowest_fidelity=1 - float(pairs.extremes[1]),
        highest_fidelity=1 - float(pairs.extremes[0]),
        target=target,
        bell_weights={name: named[name] for name in BELL_STATES},
        restart=restart,
        pairs=pairs.pairs,
        events=found.events,
        stopped_by=found.stopped_by,
        _tally=pairs,
        _sums=sums,
    )
