"""A waiting time in steps as rates in seconds."""

import dataclasses
from dataclasses import dataclass
from typing import Any, Generic, TypeVar

from qrepeater._base import checks as check
from qrepeater.rl.sampling.estimates import Estimate

Figure = TypeVar("Figure", float, Estimate)


@dataclass(frozen=True, kw_only=True)
class Rates(Generic[Figure]):
    """What `Hardware.rates` gives: plain numbers, or Estimates if it was given one.

    Attributes:
        seconds: The mean time for a pair. `time_per_pair` is the same.
        pairs_per_second: Its inverse. `pair_rate` is the same.
        key_bits_per_second: That times the secret bits in a pair, if those were given. `key_rate`
            is the same.

    >>> rates = Rates(seconds=0.01, pairs_per_second=100.0, key_bits_per_second=25.0)
    >>> rates.key_rate, rates.time_unit
    (25.0, 's')
    """

    seconds: Figure
    pairs_per_second: Figure
    key_bits_per_second: Figure | None

    @property
    def time_per_pair(self) -> Figure:
        """`seconds`, under the name that every result has."""
        return self.seconds

    @property
    def pair_rate(self) -> Figure:
        """`pairs_per_second`, under the name that every result has."""
        return self.pairs_per_second

    @property
    def key_rate(self) -> Figure | None:
        """`key_bits_per_second`, under the name that every result has."""
        return self.key_bits_per_second

    @property
    def time_unit(self) -> str:
        """Always "s"."""
        return "s"

    def to_dict(self) -> dict[str, Any]:
        """The three values by name, an Estimate as its mean and its standard error."""
        return dataclasses.asdict(self)


def rates_of(
    waiting_time: float | Estimate, secret_fraction: float | Estimate | None, step_seconds: float
) -> Rates[Any]:
    """Errors are carried over to first order."""
    (steps, steps_error), (bits, bits_error) = _parted(waiting_time), _parted(secret_fraction)
    seconds = check.positive("waiting_time", steps) * step_seconds
    relative = steps_error / steps
    is_sampled = isinstance(waiting_time, Estimate) or isinstance(secret_fraction, Estimate)

    def figure(mean: float, more_error: float = 0.0) -> Any:
        return Estimate(mean, mean * relative + more_error) if is_sampled else mean

    key_rate = None
    if bits is not None:
        # Figures from one run are correlated, so their errors add, and not their squares.
        key_rate = figure(
            check.probability("secret_fraction", bits) / seconds, bits_error / seconds
        )
    return Rates(
        seconds=figure(seconds), pairs_per_second=figure(1 / seconds), key_bits_per_second=key_rate
    )


def _parted(value: Any) -> tuple[Any, float]:
    return (value.mean, value.stderr) if isinstance(value, Estimate) else (value, 0.0)
