"""Where learning starts: bins of age around a flat protocol's cutoffs, and its rule in them."""

import math
from typing import NamedTuple

import numpy as np

from qrepeater.rl.network.equipment import Equipment
from qrepeater.rl.network.protocol import Protocol
from qrepeater.rl.network.tree import ProtocolTree

BINS = 15
_SHORT_WAITS = 1, 2, 4  # signals across a segment
_LONGEST_LIMIT = 6  # mean waits for a link: a later cutoff is seldom reached


class Start(NamedTuple):
    age_edges: list[list[float]]
    first_discards: np.ndarray  # [node, side, length] the bin from which the protocol discards
    usual_age: float  # of a link of one segment


def starting_point(equipment: Equipment, protocol: Protocol) -> Start:
    """The bins grow with the known length, and end on whole periods.

    Most are geometric, around the protocol's cutoffs. The youngest let a repeater with a new link
    wait just long enough to hear whether its neighbour's swap of that link has failed.
    """
    nodes, period = len(equipment.nodes), min(segment.period for segment in equipment.segments)
    limits = _age_limits(equipment, protocol)
    wait = max(segment.period / segment.p_link for segment in equipment.segments)
    of_one_segment = np.clip(limits[1:-1, :, 1], period, _LONGEST_LIMIT * wait)
    usual = float(np.median(of_one_segment))
    signal = equipment.step + equipment.durations["swap_time"]
    young = equipment.step * equipment.herald_noise + signal * np.array(_SHORT_WAITS)
    span = min(of_one_segment.min(), usual / 4, wait / 2), min(2 * of_one_segment.max(), 3 * usual)
    ladder = np.sort([*young, *np.geomspace(*span, BINS - 1 - len(young))])
    edges, first_discards = [], np.zeros(limits.shape)
    for length in range(1, nodes - 1):
        periods = [0]
        for age in ladder * length / period:
            periods.append(max(round(float(f"{age:.3g}")), periods[-1] + 1))
        edges.append([float(f"{count * period:.14g}") for count in periods[1:]])
        # A limit far beyond the last edge comes out as a bin that does not exist.
        places = np.append(edges[-1], 2 * edges[-1][-1]), np.arange(1, BINS + 1)
        first_discards[..., length] = np.round(np.interp(limits[..., length], *places))
    return Start(edges, first_discards, usual / 2)


def _age_limits(equipment: Equipment, protocol: Protocol) -> np.ndarray:
    """[node, side, length] About the known age at which the protocol discards a link."""
    tree, nodes = ProtocolTree(equipment, protocol), len(equipment.nodes)
    ticks = [[math.inf if t is None else t for t in end] for node in tree.limits for end in node]
    times = np.reshape(ticks, (nodes, 2, 2, 1))[:, ::-1] * tree.clock.tick
    lengths = np.maximum(np.arange(nodes - 1), 1)
    # The other segments of a link that times out have waited about half as long.
    by_cutoff = (times[:, :, 0] + equipment.step) * (1 + lengths) / 2
    return np.minimum(by_cutoff, times[:, :, 1] * lengths)
