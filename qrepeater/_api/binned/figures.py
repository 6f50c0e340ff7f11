"""A binned policy's figures on the true chain: exact where that is quick, and sampled elsewhere."""

from collections.abc import Sequence

import numpy as np

from qrepeater._api.evaluate import MOVES, assess
from qrepeater._api.objective import fidelity_table
from qrepeater._api.pair_quality import quality, readout_of
from qrepeater._api.results import LongRunResult, Result, sampled_figures
from qrepeater._base import checks as check
from qrepeater.physics.noise.link_noise import Noise
from qrepeater.physics.noise.table import require_table
from qrepeater.rl.exact.graph import StuckPolicyError
from qrepeater.rl.kernels.threads import Halt, on_all_cores
from qrepeater.rl.model.chain import Chain
from qrepeater.rl.model.limits import TooLargeError
from qrepeater.rl.model.policies.binned_policy import BinnedPolicy
from qrepeater.rl.sampling.deliveries import LOSSES, TIME
from qrepeater.rl.sampling.estimates import BatchSums

from .losses import Losses


class Figures:
    """A result's figures on each row of `BatchSums.means`, so that any objective gets its error."""

    def __init__(
        self, sums: BatchSums, result: Result | LongRunResult, readout: float | None
    ) -> None:
        self._readout = readout
        self._sums, self.result, self.is_exact = sums, result, isinstance(result, Result)
        # Only the scatter counts here, or no sample could meet a floor at the best fidelity.
        seen = BatchSums(sums.sums)
        self.estimate, self.time = seen.estimate, seen.means[:, TIME]
        self.infidelity, self.qber, *_ = quality(
            seen.means[:, LOSSES], 1 if readout is None else readout
        )

    def pooled(self, other: "Figures") -> "Figures":
        """Of two independent long runs."""
        sums, readout = self._sums + other._sums, self._readout
        return Figures(sums, LongRunResult(**sampled_figures(sums, readout)), readout)


class TrueChain:
    """Measures policies. Every run has its own random stream, so the cores do not matter."""

    def __init__(self, chain: Chain, noise: Noise | None, seed: int) -> None:
        self.chain, self.noise, self.seed = chain, noise, check.whole("seed", seed)
        if noise is not None:
            require_table(noise, cutoff=chain.cutoff, segments=chain.segments)
        self.losses = Losses(chain, noise) if noise and chain.age_rule == "sum" else None
        self._runs = 0

    def measure(self, *jobs: tuple[BinnedPolicy, float]) -> Sequence[Figures | None]:
        """Each (policy, share of the usual sample). None stands for one that is out of reach."""
        first, self._runs = self._runs, self._runs + len(jobs)
        return list(on_all_cores(self._one, enumerate(jobs, first)))

    def _one(self, job: tuple[int, tuple[BinnedPolicy, float]], halt: Halt) -> Figures | None:
        stream, (policy, share) = job
        chain, noise, moves = self.chain, self.noise, int(share * MOVES)
        try:
            found = assess(chain, policy, noise=noise, seed=self.seed, moves=moves, stream=stream)
        except (StuckPolicyError, TooLargeError):
            return None
        readout = readout_of(chain, noise)
        if not isinstance(found, Result):
            assert isinstance(found, LongRunResult) and found._sums
            return Figures(found._sums, found, readout)
        table = fidelity_table(chain, noise)
        losses = np.zeros(3) if table is None else 2 * (found.age_distribution @ table.qber)
        return Figures(BatchSums(np.array([[1, found.waiting_time, *losses]])), found, readout)
