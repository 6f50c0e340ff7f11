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
_WORTHLESS = 0.1  # of the best reward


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


def end_last_bin(simulator: Simulator, rewards: np.ndarray) -> None:
    """Let a link in the last bin last until the cutoff or, if it is worthless, for one usual bin.

    In a wide bin, each renewal of a fast link leads back to the same state. The maximum over noisy
    values then feeds on itself, until a link that earns nothing seems worth keeping.
    """
    ages, end = simulator.ages, simulator.bounds[-1]
    is_worthless = len(rewards) > 1 and rewards[-1] <= _WORTHLESS * rewards.max()
    ages[-1] = min(end, ages[-2] + ages[1]) if is_worthless else end


def plain_simulator(chain: Chain) -> tuple[np.ndarray, Rules, Index]:
    return codes.empty_nodes(chain), codes.kernel_rules(chain), codes.state_index(chain)
