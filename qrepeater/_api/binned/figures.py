"""A binned policy's figures on the true chain: exact where that is quick, and sampled elsewhere."""

import contextvars
import math
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from typing import Any

import numpy as np

from qrepeater._api.objective import fidelity_table
from qrepeater._api.results import Result, exact_result, plain_fields
from qrepeater._base import checks as check
from qrepeater.physics.noise.link_noise import Noise
from qrepeater.physics.noise.table import require_table
from qrepeater.rl.exact.evaluation import performance
from qrepeater.rl.exact.graph import StuckPolicyError
from qrepeater.rl.exact.key_ascent import key_margin
from qrepeater.rl.kernels.jit import cores
from qrepeater.rl.model import limits
from qrepeater.rl.model.chain import Chain
from qrepeater.rl.model.policies.binned_policy import BinnedPolicy
from qrepeater.rl.sampling.estimates import Estimate
from qrepeater.rl.sampling.long_run import long_run

from .losses import Losses

MOVES = 8_000_000  # of a sampled figure: a second or two


@dataclass(frozen=True, kw_only=True, eq=False)
class LongRunResult:
    """The figures of `Result`, as Estimates from one long run of the true chain."""

    waiting_time: Estimate
    mean_age: Estimate
    fidelity: Estimate | None = None
    key_rate: Estimate | None = None

    def to_dict(self) -> dict[str, Any]:
        """The attributes as plain values."""
        return plain_fields(self)


class Figures:
    """Means for each delivery. The first row is the estimate, and any others are its jackknife."""

    def __init__(self, totals: np.ndarray, exact: Result | None = None) -> None:
        """`totals` has for each batch: deliveries, time, age and, with noise, the Losses."""
        self._totals, self._exact = totals, exact
        overall = totals.sum(axis=0, keepdims=True)
        sums = overall if exact else np.vstack([overall, overall - totals])
        means = sums / sums[:, :1]
        self.time, self.age, self._losses = means[:, 1], means[:, 2], means[:, 3:]

    @property
    def is_exact(self) -> bool:
        return self._exact is not None

    @property
    def infidelity(self) -> np.ndarray:
        return self._losses[:, 0]

    @property
    def errors(self) -> np.ndarray:
        return self._losses[:, 1:]

    @property
    def key_rate(self) -> np.ndarray:
        return np.maximum(key_margin(self.errors), 0) / self.time

    def estimate(self, rows: np.ndarray) -> Estimate:
        if self.is_exact or not np.isfinite(rows).all():
            return Estimate(float(rows[0]), 0.0 if self.is_exact else math.inf)
        scale = abs(float(rows[0])) or 1.0  # The squares of the longest waits would overflow.
        spread = float((rows[1:] / scale).std()) * math.sqrt(len(rows) - 2)
        return Estimate(float(rows[0]), scale * spread)

    def pooled(self, other: "Figures | None") -> "Figures":
        return self if other is None else Figures(np.vstack([self._totals, other._totals]))

    def result(self) -> Result | LongRunResult:
        if self._exact:
            return self._exact
        named = {"waiting_time": self.time, "mean_age": self.age}
        if self._losses.size:
            named |= {"fidelity": 1 - self.infidelity, "key_rate": self.key_rate}
        return LongRunResult(**{name: self.estimate(rows) for name, rows in named.items()})


class TrueChain:
    """Measures policies. Every run has its own random stream, so the cores do not matter."""

    def __init__(self, chain: Chain, noise: Noise | None, seed: int) -> None:
        self.chain, self.noise, self.seed = chain, noise, check.whole("seed", seed)
        self.losses: Losses | None = None
        if noise is not None and chain.age_rule == "sum":
            self.losses = Losses(chain, noise)
        elif noise is not None:
            require_table(noise, cutoff=chain.cutoff, segments=chain.segments)
        self._runs = 0

    def measure(self, *jobs: tuple[BinnedPolicy, float]) -> Sequence[Figures | None]:
        """Each (policy, share of the usual sample). None stands for one that is out of reach."""
        first, self._runs = self._runs, self._runs + len(jobs)
        pool = ThreadPoolExecutor(cores())
        try:
            running = [
                pool.submit(contextvars.copy_context().run, self._one, policy, share, number)
                for number, (policy, share) in enumerate(jobs, first)
            ]
            return [future.result() for future in running]
        finally:
            pool.shutdown(wait=False, cancel_futures=True)  # Ctrl-C need not wait.

    def _one(self, policy: BinnedPolicy, share: float, number: int) -> Figures | None:
        if limits.is_quick_to_evaluate(self.chain):
            try:
                return self._evaluated(policy)
            except StuckPolicyError:
                return None
            except limits.ConvergenceError:
                pass  # It forgets its past too slowly, which does not trouble sampling.
        batches = long_run(policy, int(share * MOVES), [self.seed, number])
        if batches is None:
            return None
        by_batch = zip(batches.times, batches.ages, strict=True)
        return Figures(np.array([self._totals(t, a, np.ones(len(a))) for t, a in by_batch]))

    def _evaluated(self, policy: BinnedPolicy) -> Figures:
        found = performance(self.chain, policy)
        ages = np.arange(self.chain.cutoff + 1)
        totals = self._totals(found.waiting_time, ages, found.age_distribution)
        result = exact_result(found, fidelity_table(self.chain, self.noise))
        return Figures(np.array([totals]), result)

    def _totals(self, time: float, ages: np.ndarray, weights: np.ndarray) -> list[float]:
        losses = weights @ self.losses.at(ages) if self.losses else []
        return [weights.sum(), time, weights @ ages, *losses]
