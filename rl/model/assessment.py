"""What the true chain says of a solved binned policy."""

import math
from dataclasses import dataclass, fields
from typing import Any

from qrepeater._base import checks as check

from .policy_names import BASELINES


@dataclass(frozen=True, kw_only=True)
class Assessment:
    """Figures from the true chain, never from the bins. A gain is the share that is saved.

    Each standard error is None where its figure is exact. A figure is None where not even sampling
    reaches it, or where there is nothing to compare with.

    Attributes:
        objective: The policy's mean cost, which `lower_bound` bounds: in steps or, for the key
            rate, in steps per secret bit.
        last_gain: Over the policy with `coarser_bins`, about half as many bins.
        baseline: The best of the baselines that meet the objective's demands.
        baseline_gain: What the bins gained over it.
        is_baseline: They gained nothing, so the policy is that baseline.
    """

    lower_bound: float
    objective: float | None = None
    objective_stderr: float | None = None
    coarser_bins: int | None = None
    last_gain: float | None = None
    last_gain_stderr: float | None = None
    baseline: str | None = None
    baseline_gain: float | None = None
    baseline_gain_stderr: float | None = None
    is_baseline: bool = False

    @property
    def above_bound(self) -> float | None:
        """The objective over the lower bound, minus 1: the most that it misses the optimum by."""
        return None if self.objective is None else self.objective / self.lower_bound - 1

    def to_dict(self) -> dict[str, Any]:
        """The attributes as plain values."""
        return vars(self) | {"above_bound": self.above_bound}

    def __str__(self) -> str:
        bound = f"No policy's objective is below {self.lower_bound:.6g} (proven)."
        if self.objective is None or self.above_bound is None:
            return (
                f"{bound} This policy delivers too seldom to sample, so its own is unknown, and it "
                "was not compared with the baselines."
            )
        own = f"{self.objective:.6g} (exact)"
        if self.objective_stderr is not None:
            own = f"{self.objective:.6g} ± {self.objective_stderr / self.objective:.2%} (sampled)"
        gap = f"{_percent(self.above_bound)} above that"
        if self.above_bound < 0 and self.objective_stderr is not None:
            gap = "below that by chance"
        lines = [f"{bound} This policy's is {own}, {gap}."]
        if self.last_gain is not None:
            gain = _percent(self.last_gain, self.last_gain_stderr)
            bins = "one bin" if self.coarser_bins == 1 else f"{self.coarser_bins} bins"
            lines.append(f"The last refinement, from {bins}, gained {gain}.")
        if self.is_baseline:
            lines.append(f"The bins did not beat the baseline {self.baseline}, so it is that one.")
        elif self.baseline_gain is not None:
            gain = _percent(self.baseline_gain, self.baseline_gain_stderr)
            lines.append(f"It gains {gain} over the best baseline, {self.baseline}.")
        elif self.baseline is None:
            lines.append("No baseline was seen to meet the objective.")
        return "\n".join(lines)

    @classmethod
    def _from_record(cls, record: dict[str, Any]) -> "Assessment":
        """From a file, so nothing is trusted."""
        known = {f.name: record[f.name] for f in fields(cls) if record[f.name] is not None}
        for name, value in known.items():
            if name == "baseline":
                check.one_of(name, value, BASELINES)
            elif not (isinstance(value, int | float) and math.isfinite(value)):
                raise ValueError(f"{name} must be a finite number, got {value!r:.50}")
        check.positive("lower_bound", record["lower_bound"])
        return cls(**known)


def _percent(share: float, stderr: float | None = None) -> str:
    text = f"{round(100 * share, 2) + 0.0:,.2f}%"  # adding 0.0 turns -0.0 into 0.0
    return text if stderr is None else f"{text} ± {100 * stderr:.2f}%"
