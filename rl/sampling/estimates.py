"""Error bars, by the jackknife over independent batches.

A sampler adds up what it sees in batches: sets of episodes, stretches of a long run, or histories
of a network. A figure is any function f of the means. With f_k its value when batch k of B is left
out, its standard error is sqrt((B - 1) / B * sum((f_k - mean(f_k))**2)). That holds for ratios and
key rates as it does for plain means, and whatever the correlations within a batch.

A sample cannot show an event that is rarer than one in its size. So no error is less than what one
such event would do to the figure.
"""

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

BATCHES = 1000  # of independent values: the standard error is then itself good to 2%
_ERRORS_TO_RULE_OUT = 4
_FORMAT = re.compile(r"(?:(.)?([<>^]))?([-+ ]?)0*(\d*)(.*)", re.DOTALL)


@dataclass(frozen=True)
class Estimate:
    """A sampled figure and its standard error.

    The true value is within two standard errors of the mean in about 95% of runs. `float` gives
    the mean, and a format applies to both numbers.

    Attributes:
        mean: The figure's value in the sample.
        stderr: Its standard deviation between runs with other seeds, as estimated from this one.

    >>> print(Estimate(mean=10.18342, stderr=0.0934))
    10.183 ± 0.093
    >>> f"{Estimate(10.18342, 0.0934):.1f}", float(Estimate(2.5, 0.1))
    ('10.2 ± 0.1', 2.5)
    """

    mean: float
    stderr: float

    @classmethod
    def of(cls, sample: np.ndarray, *, unseen: float = 0.0) -> "Estimate":
        """The mean of n independent values, with the error (standard deviation) / sqrt(n).

        Args:
            sample: At least two values.
            unseen: How far an event too rare to be in the sample would move a value. The error is
                at least unseen / n.

        >>> print(Estimate.of(np.ones(200), unseen=1))
        1.0000 ± 0.0050
        """
        if len(sample) < 2:
            raise ValueError(f"sample must have at least 2 values, got {len(sample)}")
        sums = BatchSums(np.column_stack([np.ones(len(sample)), sample]), np.array([0, unseen]))
        return sums.estimate(sums.means[:, 1])

    def scaled(self, factor: float) -> "Estimate":
        """The estimate of this quantity times a constant, as for another unit.

        >>> print(Estimate(0.25, 0.01).scaled(1000))
        250 ± 10
        """
        return Estimate(self.mean * factor, self.stderr * abs(factor))

    def to_dict(self) -> dict[str, float]:
        """The two values by name."""
        return dict(vars(self))

    def __float__(self) -> float:
        return float(self.mean)

    def __format__(self, spec: str) -> str:
        """A number's format applies to both values. Alignment and width apply to the whole."""
        parts = _FORMAT.fullmatch(spec)
        assert parts is not None
        fill, align, sign, width, style = parts.groups("")
        text = f"{self.mean:{sign}{style}} ± {self.stderr:{style}}" if sign or style else str(self)
        return f"{text:{fill}{align or '>'}{width}}"

    def __str__(self) -> str:
        if self.stderr <= 1e-12 * abs(self.mean):
            return f"{self.mean:.6g} ± 0"
        if not math.isfinite(self.stderr):
            return f"{self.mean:.4g} ± {self.stderr}"
        decimals = 1 - math.floor(math.log10(self.stderr))
        if decimals > 8 or abs(self.mean) >= 1e7:
            return f"{self.mean:.4g} ± {self.stderr:.2g}"
        return f"{self.mean:.{max(decimals, 0)}f} ± {self.stderr:.{max(decimals, 0)}f}"


@dataclass(frozen=True, eq=False)
class BatchSums:
    """What a sampler saw, added up by batch.

    Work out a figure on every row of `means`, and give those values to `estimate`. Two samples on
    common random numbers have matching rows, so their difference is estimated in the same way.

    Attributes:
        sums: A row for each batch. Column 0 counts its samples, and the others add up quantities.
            A single row stands for exact means.
        unseen: How far one event too rare to be in the sample would move each column.

    >>> sums = BatchSums(np.array([[2, 8.0], [2, 12.0], [2, 10.0]]))
    >>> print(sums.estimate(1 / sums.means[:, 1]))
    0.200 ± 0.023
    """

    sums: np.ndarray
    unseen: np.ndarray | float = 0.0

    def __add__(self, other: "BatchSums") -> "BatchSums":
        """Batch by batch: the same histories run on, or an independent run with as many."""
        return BatchSums(self.sums + other.sums, np.maximum(self.unseen, other.unseen))

    @cached_property
    def means(self) -> np.ndarray:
        """Row 0 is the whole sample's. Two rows have one rare event more and less, and each of the
        others leaves out a batch.
        """
        total = self.sums.sum(axis=0)
        if len(self.sums) == 1:
            return self.sums / total[0]
        rows = np.vstack([total, total + self.unseen, total - self.unseen, total - self.sums])
        return rows / rows[:, :1]

    def estimate(self, values: np.ndarray) -> Estimate:
        """A figure and its error, from its value on each row of `means`."""
        figure = float(values[0])
        if len(values) == 1:
            return Estimate(figure, 0.0)
        if not np.isfinite(values).all():
            return Estimate(figure, math.inf)
        scale = abs(figure) or 1.0  # The squares of the longest waits would overflow.
        changes = (values - figure) / scale
        error = max(jackknife_error(changes[3:]), abs(changes[1]), abs(changes[2]))
        return Estimate(figure, scale * float(error))


def jackknife_error(left_out: np.ndarray) -> np.ndarray:
    """The standard error of a figure, from its values with each batch left out (along axis 0)."""
    return left_out.std(axis=0) * math.sqrt(len(left_out) - 1)


def dealt(values: np.ndarray, start: int = 0) -> np.ndarray:
    """The sums of independent values, dealt to the BATCHES in turn after `start` others."""
    first = start % BATCHES
    table = np.zeros((math.ceil((first + len(values)) / BATCHES), BATCHES))
    table.reshape(-1)[first : first + len(values)] = values
    return table.sum(axis=0)


def in_batches(columns: Sequence[np.ndarray]) -> np.ndarray:
    """The `sums` of independent samples, each with one entry in every column."""
    count = len(columns[0])
    counts = count // BATCHES + (np.arange(BATCHES) < count % BATCHES)
    return np.column_stack([counts, *map(dealt, columns)])[:count]


def reciprocal(found: Estimate) -> Estimate:
    """1 / the figure, with the same relative error."""
    return Estimate(1 / found.mean, found.stderr / found.mean / found.mean)


def not_below_zero(found: Estimate) -> Estimate:
    """The estimate of max(figure, 0). Below 0 it keeps the part of its error that reaches above.

    So a key rate is 0 ± 0 only if the sample is four standard errors short of any key.
    """
    if found.mean >= 0:
        return found
    return Estimate(0.0, max(found.stderr + found.mean / _ERRORS_TO_RULE_OUT, 0.0))
