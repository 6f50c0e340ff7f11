"""A sampled number, which always carries its uncertainty."""

import math
import re
from dataclasses import dataclass

import numpy as np

_FORMAT = re.compile(r"(?:(.)?([<>^]))?([-+ ]?)0*(\d*)(.*)", re.DOTALL)


@dataclass(frozen=True)
class Estimate:
    """A sample's mean and its standard error.

    >>> print(Estimate(mean=10.18342, stderr=0.0934))
    10.183 ± 0.093
    >>> f"{Estimate(10.18342, 0.0934):.1f}", float(Estimate(2.5, 0.1))
    ('10.2 ± 0.1', 2.5)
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
        decimals = 1 - math.floor(math.log10(self.stderr))
        if decimals > 8 or abs(self.mean) >= 1e7:
            return f"{self.mean:.4g} ± {self.stderr:.2g}"
        return f"{self.mean:.{max(decimals, 0)}f} ± {self.stderr:.{max(decimals, 0)}f}"
