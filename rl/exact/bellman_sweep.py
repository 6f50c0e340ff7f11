"""The two halves of a Bellman sweep, spread over the cores. `rl.kernels.bellman` has the loops.

`choose` values each state by its best move, given the values of the *kept* states, whose links stay
for a time step. `expect` averages over that step's new links. A state depends only on states with
fewer links, so all those with the same number can be valued in parallel.
"""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor

import numpy as np

from qrepeater.rl.kernels.bellman import Tables, Values, choose_moves, expect_time_step
from qrepeater.rl.kernels.jit import cores
from qrepeater.rl.model import codes
from qrepeater.rl.model.chain import Chain

from .shape_tables import solver_rows, solver_tables

_STATES_PER_JOB = 4096
_LEAST_PER_THREAD = 40_000  # Below this, waking a thread costs more than it saves.
_MOST_PER_CALL = 4_000_000  # Python hears Ctrl-C only between calls.
_SCRATCH = (2, 32)


class Sweeper:
    """Holds the value of every state, and updates it from the values of the kept states."""

    def __init__(
        self, chain: Chain, pool: ThreadPoolExecutor, tables: Tables | None = None
    ) -> None:
        self._pool = pool
        self._rules = codes.kernel_rules(chain)
        self.tables = tables = tables or solver_tables(chain)
        self._rows = solver_rows(chain)
        self.kept_count = int(tables.kept_offsets[-1])
        self._states = np.zeros(tables.offsets[-1])
        self._kept_batches = _batches(
            np.diff(tables.kept_offsets), 1, np.diff(tables.outcome_starts)
        )
        sizes, width = np.diff(tables.offsets), len(self._rows.kept)
        self._layers = [
            _batches(np.where(tables.links == links, sizes, 0), width)
            for links in range(chain.nodes)
        ]

    def choose(
        self,
        kept: np.ndarray,
        rewards: np.ndarray,
        *,
        record: bool = False,
        keeps_fresh: bool = False,
    ) -> np.ndarray:
        """Value every state by its best move. With `record`, return the coded actions."""
        actions = np.zeros(len(self._states) if record else 0, np.uint32)
        values = Values(self._states, kept, rewards, actions, keeps_fresh)

        def run(jobs: np.ndarray) -> None:
            choose_moves(
                self.tables, self._rows, self._rules, jobs, values, np.empty(_SCRATCH, np.int64)
            )

        for layer in self._layers:
            self._run(run, layer)
        return actions

    def expect(self) -> np.ndarray:
        """For each kept state, the mean value of the state one time step later."""
        expected = np.zeros(self.kept_count)

        def run(jobs: np.ndarray) -> None:
            scratch = np.empty(_SCRATCH, np.int64)
            expect_time_step(self.tables, self._rules.cutoff, jobs, self._states, expected, scratch)

        self._run(run, self._kept_batches)
        return expected

    def _run(self, work: Callable[[np.ndarray], None], batches: list[np.ndarray]) -> None:
        for start in range(0, len(batches), cores()):
            own, *others = batches[start : start + cores()]
            running = [self._pool.submit(work, jobs) for jobs in others]
            work(own)
            for future in running:
                future.result()


def _batches(sizes: np.ndarray, width: int, effort: np.ndarray | None = None) -> list[np.ndarray]:
    """Cut the shapes into jobs (shape, start, stop) of whole rows, and deal them out evenly."""
    per_job = width * -(-_STATES_PER_JOB // width)
    pieces = -(-sizes // per_job)
    shape = np.repeat(np.arange(len(sizes)), pieces)
    start = codes.spread(np.zeros_like(pieces), pieces) * per_job
    stop = np.minimum(start + per_job, sizes[shape])
    total = int(sizes.sum() if effort is None else sizes @ effort)
    threads = max(1, min(cores(), total // _LEAST_PER_THREAD))
    count = threads * max(1, -(-total // (threads * _MOST_PER_CALL)))
    jobs = np.column_stack([shape, start, stop])
    return [np.ascontiguousarray(jobs[k::count]) for k in range(count)]
