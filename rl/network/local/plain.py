"""A local policy's rules in plain Python. `kernels.network.local` is their compiled twin.

It is a flat protocol whose repeaters act by their tables, in place of its swaps and cutoffs. They
decide once an instant's arrivals are in, and again after each wave of signals with no delay.
"""

from bisect import bisect_right
from collections.abc import Sequence

from qrepeater.rl.network.equipment import LEFT, RIGHT, Equipment
from qrepeater.rl.network.plain import CUTOFFS, LATE_CUTOFFS, RandomStreams
from qrepeater.rl.network.plain_protocol import Link, PlainProtocol

from .observations import DISCARD, SWAP, WAIT, Side
from .policy import LocalPolicy, laid_out, observations_of

_ENDS = RIGHT, LEFT  # of the links on a repeater's left and right side


class PlainLocal(PlainProtocol):
    def __init__(
        self, equipment: Equipment, policy: LocalPolicy, seed: Sequence[int], restart: bool
    ) -> None:
        tree, self._edges = laid_out(policy, equipment)
        super().__init__(tree, seed, restart)
        listed = observations_of(policy).listed()
        self._table = dict(zip(listed, policy.chances.tolist(), strict=True))
        # Each repeater draws its actions from a stream of its own, after the protocol's.
        self._streams = RandomStreams(seed, self._first_streams[-1] + policy.nodes)

    def _start(self) -> None:
        self._decided_on: dict[int, tuple[Side, Side]] = {}
        super()._start()

    def _must_act(self) -> bool:
        return False

    def _learn(self, link: Link, end: int, phase: int) -> None:
        self._schedule(self.now, phase, self._review)

    def _take_notice(self, link: Link, end: int) -> None:
        super()._take_notice(link, end)
        is_delayed = self.clock.delay(*(qubit.node for qubit in link.ends))
        self._learn(link, end, CUTOFFS if is_delayed else LATE_CUTOFFS)

    def _review(self) -> None:
        """Each repeater whose observation has changed acts, until it waits or is empty."""
        for node in range(1, len(self.equipment.nodes) - 1):
            while (seen := self._observation(node)) != self._decided_on.get(node):
                self._decided_on[node] = seen
                if any(seen):
                    self._decide(node, seen)

    def _observation(self, node: int) -> tuple[Side, Side]:
        return self._side(node, RIGHT), self._side(node, LEFT)

    def _side(self, node: int, end: int) -> Side:
        if not self._offered[node, end]:
            return None
        known = self._known_link(self._offered[node, end][0], end)
        return known.length, bisect_right(self._edges[known.length - 1], known.stored / 2)

    def _decide(self, node: int, seen: tuple[Side, Side]) -> None:
        draw, action = self._streams.uniform(self._first_streams[-1] + node), WAIT
        for option, chance in enumerate(self._table[node, *seen]):
            if chance and draw > 0:
                action, draw = option, draw - chance
        if action == SWAP:
            self._swap(self._offered[node, RIGHT].pop(), self._offered[node, LEFT].pop())
        elif action == WAIT:
            for side, end in zip(seen, _ENDS, strict=True):
                if side and side[1] < len(edges := self._edges[side[0] - 1]):
                    known = self._known_link(self._offered[node, end][0], end)
                    next_bin = self.now + known.ticks_until(edges[side[1]])
                    self._schedule(next_bin, CUTOFFS, self._review)
        else:
            end = _ENDS[action - DISCARD]
            self._discard(self._offered[node, end][0], end)
