"""Drawing states uniformly, also on chains with far too many to list.

Links do not cross, so a link from the first node splits the others into two independent stretches,
below it and beyond it. That gives a recurrence for the number of states. A draw picks the link's
span in proportion to the states that have it, and then fills each stretch in the same way.
"""

import random

from qrepeater.rl.model import rules
from qrepeater.rl.model.chain import Chain
from qrepeater.rl.model.state import Link, State


class UniformStates:
    """Every non-terminal state is equally likely."""

    def __init__(self, chain: Chain, source: random.Random) -> None:
        self._chain, self._random = chain, source
        self._counts = [1, 1]  # of the states on 0 nodes, 1 node, and so on
        for nodes in range(2, chain.nodes + 1):
            self._counts.append(sum(self._ways(nodes, span) for span in range(nodes)))

    def _ways(self, nodes: int, span: int) -> int:
        """The states whose first node starts a link of this span, or none at span 0."""
        if span == 0:
            return self._counts[nodes - 1]
        return (self._chain.cutoff + 1) * self._counts[span - 1] * self._counts[nodes - span]

    def draw(self) -> State:
        while True:
            state = State.of(self._links())
            if rules.delivered_age(self._chain, state) is None:
                return state

    def _links(self) -> list[Link]:
        links, stretches = [], [(1, self._chain.nodes)]
        while stretches:
            first, nodes = stretches.pop()
            if nodes < 2:
                continue
            ticket, span = self._random.randrange(self._counts[nodes]), 0
            while (ticket := ticket - self._ways(nodes, span)) >= 0:
                span += 1
            if span:
                links.append(Link(first, first + span, self._random.randint(0, self._chain.cutoff)))
            stretches += [(first + 1, span - 1), (first + max(span, 1), nodes - max(span, 1))]
        return links
