"""What evaluating or sampling a policy finds: views of the mean time and the mean state."""

from dataclasses import dataclass, field, fields
from typing import Any

import numpy as np

from qrepeater.physics.noise.table import FidelityTable
from qrepeater.rl.exact.evaluation import Performance
from qrepeater.rl.sampling.deliveries import AGE, TIME
from qrepeater.rl.sampling.estimates import BatchSums, Estimate, reciprocal

from .pair_quality import SampledQuality, quality, sampled_quality


def plain_fields(record: Any, *, without: tuple[str, ...] = ()) -> dict[str, Any]:
    """A dataclass's fields as plain values for JSON."""

    def plain(value: Any) -> Any:
        if isinstance(value, np.ndarray):
            return value.tolist()
        return value.to_dict() if hasattr(value, "to_dict") else value

    names = (item.name for item in fields(record) if item.name not in without)
    return {name: plain(getattr(record, name)) for name in names}


@dataclass(frozen=True, kw_only=True, eq=False)
class BaseResult:
    """What every result has, beside `time_per_pair`, `pair_rate` and `fidelity`.

    Attributes:
        method: "exact", "simulated" or "replayed". Only exact figures are plain floats.
        time_unit: Of every time and rate: "step", or a network's "s" or "time unit".
    """

    method: str = field(default="simulated", init=False)
    time_unit: str = field(default="step", init=False)

    def to_dict(self) -> dict[str, Any]:
        """The attributes as plain values, for JSON."""
        return self._plain()

    def _plain(self, *without: str) -> dict[str, Any]:
        private = (item.name for item in fields(self) if item.name.startswith("_"))
        plain = plain_fields(self, without=(*without, *private))
        for name in ("time_per_pair", "pair_rate"):
            figure = getattr(self, name)
            plain[name] = figure.to_dict() if isinstance(figure, Estimate) else figure
        return plain

    def __str__(self) -> str:
        unit = self.time_unit
        units = f"{unit}s" if unit in ("step", "time unit") else unit  # A symbol has no plural.
        labels = {
            "time_per_pair": ("", f" {units} per pair"),
            "fidelity": ("fidelity ", ""),
            "key_rate": ("", f" secret bits per {unit}"),
        }
        shown = (
            f"{before}{figure if isinstance(figure, Estimate) else format(figure, '.6g')}{after}"
            for name, (before, after) in labels.items()
            if (figure := getattr(self, name, None)) is not None
        )
        return f"{', '.join(shown)} ({self.method})"


@dataclass(frozen=True, kw_only=True, eq=False)
class Result(BaseResult):
    """A policy's exact performance, in steps. Without noise, the last four are None.

    Attributes:
        waiting_time: The mean number of time steps from the empty chain to a delivery.
        mean_age: The mean age of the delivered link.
        age_distribution: The probability of each delivered age, from 0 to the cutoff.
        fidelity: The mean fidelity: the sum of P(age) * f(age).
        secret_fraction: BB84's secret bits per pair, from the mean delivered state.
        key_rate, six_state_key_rate: Secret bits per time step, by BB84 and by the six-state
            protocol.

    >>> import qrepeater as qr
    >>> link = qr.Chain(nodes=2, p_link=0.25, p_swap=1, cutoff=0)
    >>> print(qr.evaluate(link, qr.swap_asap(link), noise=qr.dephasing(t2=10)))
    4 steps per pair, fidelity 1, 0.25 secret bits per step (exact)
    """

    method: str = field(default="exact", init=False)
    waiting_time: float
    mean_age: float
    age_distribution: np.ndarray = field(repr=False)
    fidelity: float | None = None
    secret_fraction: float | None = None
    key_rate: float | None = None
    six_state_key_rate: float | None = None

    @property
    def time_per_pair(self) -> float:
        """The `waiting_time`, by the name that every result has."""
        return self.waiting_time

    @property
    def pair_rate(self) -> float:
        """Pairs per step: 1 / waiting_time."""
        return 1 / self.waiting_time


@dataclass(frozen=True, kw_only=True, eq=False)
class SampledSteps(BaseResult):
    """What every sampled result of the step model has."""

    waiting_time: Estimate
    mean_age: Estimate
    _sums: BatchSums | None = field(default=None, repr=False, compare=False)

    @property
    def time_per_pair(self) -> Estimate:
        """The `waiting_time`, by the name that every result has."""
        return self.waiting_time

    @property
    def pair_rate(self) -> Estimate:
        """Pairs per step: 1 / waiting_time."""
        return reciprocal(self.waiting_time)


@dataclass(frozen=True, kw_only=True, eq=False)
class LongRunResult(SampledSteps):
    """The figures of `Result`, as Estimates from one long run of the true chain.

    A policy over binned ages has one as its `result` where exact evaluation would be slow.

    >>> found = LongRunResult(waiting_time=Estimate(200, 4), mean_age=Estimate(31, 1))
    >>> print(found.pair_rate, "per", found.time_unit)
    0.00500 ± 0.00010 per step
    """

    fidelity: Estimate | None = None
    key_rate: Estimate | None = None
    six_state_key_rate: Estimate | None = None


@dataclass(frozen=True, kw_only=True, eq=False)
class SimulationResult(SampledSteps):
    """The figures of `Result`, as Estimates from independent episodes.

    Attributes:
        episodes: How many were sampled.
        stopped_by: The limit that was reached: "episodes", "relative_error" or "time_budget".
        waiting_times, ages: Those of each episode.

    >>> import qrepeater as qr
    >>> link = qr.Chain(nodes=2, p_link=1, p_swap=1, cutoff=0)
    >>> print(qr.simulate(link, qr.swap_asap(link), episodes=10))
    1 ± 0 steps per pair (simulated)
    """

    fidelity: Estimate | None = None
    key_rate: Estimate | None = None
    six_state_key_rate: Estimate | None = None
    episodes: int
    stopped_by: str
    waiting_times: np.ndarray = field(repr=False)
    ages: np.ndarray = field(repr=False)

    def to_dict(self) -> dict[str, Any]:
        """The attributes as plain values, without the single episodes."""
        return self._plain("waiting_times", "ages")


def exact_quality(losses: np.ndarray, waiting_time: float, readout: float) -> dict[str, float]:
    """The attributes of a `Result` that need a noise, from the mean state's losses."""
    found = quality(losses, readout)
    fraction = max(float(found.bb84), 0.0)
    return {
        "fidelity": 1 - float(found.infidelity),
        "secret_fraction": fraction,
        "key_rate": fraction / waiting_time,
        "six_state_key_rate": max(float(found.six_state), 0.0) / waiting_time,
    }


def exact_result(found: Performance, table: FidelityTable | None) -> Result:
    time, shares = found
    with_noise = (
        {} if table is None else exact_quality(2 * (shares @ table.qber), time, table.readout)
    )
    return Result(waiting_time=time, mean_age=found.mean_age, age_distribution=shares, **with_noise)


def sampled_figures(sums: BatchSums, readout: float | None) -> dict[str, Any]:
    """The attributes that a `SimulationResult` and a `LongRunResult` share. See `readout_of`."""
    return {
        "waiting_time": sums.estimate(sums.means[:, TIME]),
        "mean_age": sums.estimate(sums.means[:, AGE]),
        **(SampledQuality() if readout is None else sampled_quality(sums, readout))._asdict(),
        "_sums": BatchSums(sums.sums, sums.unseen),  # without the means, as a sweep keeps many
    }
