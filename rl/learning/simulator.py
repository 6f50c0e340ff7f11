"""Setting up the chain from which a learner gets its samples. Only this side has probabilities."""

import numpy as np

from qrepeater.rl.kernels.codes import Index
from qrepeater.rl.kernels.learning.steps import Simulator
from qrepeater.rl.kernels.rules import Rules
from qrepeater.rl.model import codes
from qrepeater.rl.model.chain import Chain
from qrepeater.rl.model.policies.binned_policy import binned_chain

from .grid import Grid

_LEAST_EXTRA_SHARE = 0.1


def weighted_simulator(chain: Chain, grid: Grid, rng: np.random.Generator) -> Simulator:
    table = binned_chain(chain, len(grid.ages))
    return Simulator(
        nodes=codes.empty_nodes(chain),
        rules=codes.kernel_rules(chain),
        table_rules=codes.kernel_rules(table),
        table_index=codes.state_index(table),
        ages=np.append(grid.ages, chain.cutoff + 1),
        bounds=np.append(grid.edges, chain.cutoff + 1),
        # The shorter the cutoff, the more deliveries come from links made in the same step.
        least_extra_share=max(_LEAST_EXTRA_SHARE, 1 / (chain.cutoff + 2)),
        offsets=rng.integers(2**64, size=2, dtype=np.uint64),
    )


def plain_simulator(chain: Chain) -> tuple[np.ndarray, Rules, Index]:
    return codes.empty_nodes(chain), codes.kernel_rules(chain), codes.state_index(chain)
