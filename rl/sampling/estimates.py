"""A sampled number, which always carries its uncertainty."""

import math
from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True)
class Estimate:
    """A sample's mean and its standard error.

    >>> print(Estimate(mean=10.18342, stderr=0.0934))
    10.183 ± 0.093
    """

    mean: float
    stderr: float

    @classmethod
    def of(cls, sample: np.ndarray, *, unseen: float = 0.0) -> "Estimate":
        """From at least two independent values.

        A sample cannot show an event that is rarer than one in its size. If such an event would
        move a value by `unseen`, the error is at least what one of them would do to the mean.

        >>> print(Estimate.of(np.ones(200), unseen=1))
        1.0000 ± 0.0050
        """
        scatter = sample.std(ddof=1) / math.sqrt(len(sample))
        return cls(float(sample.mean()), float(max(scatter, unseen / len(sample))))

    def scaled(self, factor: float) -> "Estimate":
        """The estimate of this quantity times a constant."""
        return Estimate(self.mean * factor, self.stderr * abs(factor))

    def to_dict(self) -> dict[str, float]:
        """The two values by name."""
        return dict(vars(self))

    def __str__(self) -> str:
        if self.stderr <= 1e-12 * abs(self.mean):
            return f"{self.mean:.6g} ± 0"
        decimals = 1 - math.floor(math.log10(self.stderr))
        if decimals > 8 or abs(self.mean) >= 1e7:
            return f"{self.mean:.4g} ± {self.stderr:.2g}"
        return f"{self.mean:.{max(decimals, 0)}f} ± {self.stderr:.{max(decimals, 0)}f}"
