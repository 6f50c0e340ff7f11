"""What evaluating or simulating a policy finds."""

from dataclasses import dataclass, field, fields
from typing import Any

import numpy as np

from qrepeater.physics.key_rates import secret_fraction
from qrepeater.physics.noise.table import FidelityTable
from qrepeater.rl.exact.evaluation import Performance
from qrepeater.rl.exact.key_ascent import key_margin
from qrepeater.rl.sampling.estimates import Estimate
from qrepeater.rl.sampling.simulation import Sample

_JACKKNIFE_BATCHES = 50
_ERRORS_TO_RULE_OUT = 4


def plain_fields(record: Any, *, without: tuple[str, ...] = ()) -> dict[str, Any]:
    """A dataclass's fields as plain values for JSON."""

    def plain(value: Any) -> Any:
        if isinstance(value, np.ndarray):
            return value.tolist()
        return value.to_dict() if hasattr(value, "to_dict") else value

    names = (item.name for item in fields(record) if item.name not in without)
    return {name: plain(getattr(record, name)) for name in names}


@dataclass(frozen=True, kw_only=True, eq=False)
class Result:
    """A policy's exact performance. Without noise, the last three are None.

    Attributes:
        waiting_time: The mean number of time steps from the empty chain to a delivery.
        mean_age: The mean age of the delivered link.
        age_distribution: The probability of each delivered age, from 0 to the cutoff.
        fidelity: The mean fidelity: the sum of P(age) * f(age).
        secret_fraction: BB84's secret bits per pair, from the mean delivered state.
        key_rate: Secret bits per time step.
    """

    waiting_time: float
    mean_age: float
    age_distribution: np.ndarray = field(repr=False)
    fidelity: float | None = None
    secret_fraction: float | None = None
    key_rate: float | None = None

    def to_dict(self) -> dict[str, Any]:
        """The attributes as plain values."""
        return plain_fields(self)


@dataclass(frozen=True, kw_only=True, eq=False)
class SimulationResult:
    """A sampled performance. The figures are those of `Result`, as Estimates.

    Attributes:
        stopped_by: The limit that was reached: "episodes", "relative_error" or "time_budget".
        waiting_times, ages: Those of each episode.
    """

    waiting_time: Estimate
    mean_age: Estimate
    fidelity: Estimate | None = None
    key_rate: Estimate | None = None
    episodes: int
    stopped_by: str
    waiting_times: np.ndarray = field(repr=False)
    ages: np.ndarray = field(repr=False)

    def to_dict(self) -> dict[str, Any]:
        """The attributes as plain values, without the single episodes."""
        return plain_fields(self, without=("waiting_times", "ages"))


def exact_result(found: Performance, table: FidelityTable | None) -> Result:
    shares, with_noise = found.age_distribution, {}
    if table is not None:
        fraction = secret_fraction(shares @ table.error_x, shares @ table.error_z)
        with_noise = {
            "fidelity": 1 - float(shares @ table.infidelity),
            "secret_fraction": fraction,
            "key_rate": fraction / found.waiting_time,
        }
    return Result(
        waiting_time=found.waiting_time,
        mean_age=found.mean_age,
        age_distribution=shares,
        **with_noise,
    )


def sampled_result(found: Sample, table: FidelityTable | None) -> SimulationResult:
    times, ages, unseen = found.times, found.ages, found.unseen
    fidelity = None
    if table is not None:
        fidelity = Estimate.of(table.fidelity[ages], unseen=_unseen_change(table.fidelity, found))
    return SimulationResult(
        waiting_time=Estimate.of(times, unseen=unseen.relative_time * times.mean()),
        mean_age=Estimate.of(ages, unseen=unseen.age),
        fidelity=fidelity,
        key_rate=None if table is None else _key_rate(found, table),
        episodes=len(times),
        stopped_by=found.stopped_by,
        waiting_times=times,
        ages=ages,
    )


def _unseen_change(by_age: np.ndarray, found: Sample) -> float:
    """How far an unseen failure would move a figure that depends on the delivered age."""
    youngest, oldest = int(found.ages.min()), int(found.ages.max())
    reach = found.unseen.age
    ends = (
        by_age[max(age - reach, 0) : age + reach + 1] - by_age[age] for age in (youngest, oldest)
    )
    return max(float(np.abs(changes).max()) for changes in ends)


def _key_rate(found: Sample, table: FidelityTable) -> Estimate:
    """The rate is no mean of the episodes' own rates, so its error comes from a jackknife."""
    count = min(_JACKKNIFE_BATCHES, len(found.times))
    batches = zip(
        np.array_split(found.times, count), np.array_split(found.ages, count), strict=True
    )
    sums = np.array(
        [(len(a), t.sum(), table.error_x[a].sum(), table.error_z[a].sum()) for t, a in batches]
    )
    total = sums.sum(axis=0)
    errors = (table.error_x, table.error_z)
    failure = np.array([0, 0, *(_unseen_change(by_age, found) for by_age in errors)])
    shifted = np.clip([total + failure, total - failure], 0, [np.inf, np.inf, total[0], total[0]])
    episodes, time, error_x, error_z = np.vstack([total, shifted, total - sums]).T
    # Not cut off at 0, so that a sample just short of any key still shows its scatter.
    fractions = key_margin(np.column_stack([error_x, error_z]) / episodes[:, None])
    rate, *others = fractions * episodes / time
    stderr = max(
        np.std(others[2:]) * np.sqrt(count - 1),
        np.abs(others[:2] - rate).max(),
        abs(rate) * found.unseen.relative_time / len(found.times),
    )
    if rate < 0:  # the part of the error that reaches above 0
        return Estimate(0.0, float(max(stderr + rate / _ERRORS_TO_RULE_OUT, 0)))
    return Estimate(float(rate), float(stderr))
