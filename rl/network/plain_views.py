"""A step-model policy with delayed local information, in plain Python.

A node's *view* is the state of the chain as far as signals have reached it. Each node asks the
policy about its own view, and carries out its own part of the action. `kernels.network.views` is
the compiled twin.
"""

from collections.abc import Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from qrepeater.rl.model.policies.policy import Policy
from qrepeater.rl.model.state import Action, State

from .clock import Clock
from .equipment import LEFT, RIGHT, Equipment
from .plain import ARRIVALS, PlainRun, Qubit, RandomStreams


class Event(NamedTuple):
    """A "herald" of the segment that starts at `node`, or a "swap" or a "loss" at that node."""

    kind: str
    time: int
    node: int
    lost: tuple[int, ...] = ()  # the ends that the node held of the links that it lost


class Span(NamedTuple):
    """A link as some node knows it."""

    left: int
    right: int
    born: int  # Half the storage time of all its qubits is the time since then.
    last_swap: int


class View:
    """The chain as the events known to one node leave it."""

    def __init__(self, nodes: int, step: int, cutoff: int) -> None:
        self.spans: list[Span] = []
        self._last_node, self._step, self._cutoff = nodes - 1, step, cutoff

    def held_at(self, node: int, end: int) -> Span | None:
        return next((span for span in self.spans if span[end] == node), None)

    def age(self, span: Span, time: int) -> int:
        return (time - span.born) // self._step

    def learn(self, event: Event) -> bool:
        """Take in an event. Returns whether it makes a link of the whole chain, which leaves."""
        if event.kind == "herald":
            return self._add(Span(event.node, event.node + 1, event.time, event.time))
        ends = event.lost or (RIGHT, LEFT)
        used = [span for end in ends if (span := self.held_at(event.node, end))]
        self.spans = [span for span in self.spans if span not in used]
        if event.kind == "loss" or len(used) < 2:
            return False
        before, after = used
        last_swap = max(event.time, before.last_swap, after.last_swap)
        joined = Span(before.left, after.right, before.born + after.born - event.time, last_swap)
        return self.age(joined, last_swap) <= self._cutoff and self._add(joined)

    def _add(self, span: Span) -> bool:
        is_whole = (span.left, span.right) == (0, self._last_node)
        if not is_whole:
            self.spans.append(span)
        return is_whole

    def state(self, now: int) -> State:
        """What the policy sees: the links within the cutoff, with nodes counted from 1."""
        links = ((span.left + 1, span.right + 1, self.age(span, now)) for span in self.spans)
        return State.of(link for link in links if link[2] <= self._cutoff)

    def next_ageing(self, now: int) -> int:
        return min(span.born + (self.age(span, now) + 1) * self._step for span in self.spans)


class PlainViews(PlainRun):
    def __init__(
        self, equipment: Equipment, policy: Policy, seed: Sequence[int], restart: bool
    ) -> None:
        self._policy, self._nodes = policy, len(equipment.nodes)
        streams = RandomStreams(seed, equipment.total_lanes + self._nodes)
        super().__init__(equipment, Clock(equipment), streams, restart)

    def _start(self) -> None:
        step, cutoff = max(self.clock.periods), self._policy.chain.cutoff
        self._views = [View(self._nodes, step, cutoff) for _ in range(self._nodes)]
        self._seen = [State()] * self._nodes
        self._alarms = [0] * self._nodes
        self._woken: set[int] = set()
        # No node sees these. They say what is delivered, and when.
        self._truth = View(self._nodes, step, cutoff)
        self._correlations: dict[int, np.ndarray] = {}  # of each true link, by its left end
        self._heard: dict[int, int] = {}  # when both end nodes know of all its swaps
        self._is_delivering = False
        super()._start()

    def _rank(self, segment: int, lane: int) -> tuple[int, ...]:
        return ()

    def _herald(self, left: Qubit, right: Qubit) -> None:
        self._correlations[left.node] = np.array(self.equipment.segments[left.segment].fresh)
        self._heard[left.node] = self.now
        self._announce(Event("herald", self.now, left.node))

    def _announce(self, event: Event) -> None:
        """Send an event to every node, from the nearest one that knows it."""
        first, last = event.node, event.node + 1 if event.kind == "herald" else event.node
        self._signal(first, 0)
        self._signal(last, self._nodes - 1)
        for node in range(self._nodes):
            delay = min(self.clock.delay(first, node), self.clock.delay(last, node))
            self._schedule(self.now + delay, ARRIVALS, partial(self._hear, node, event))
        if self._truth.learn(event):
            self._is_delivering = True
            self._schedule(self._heard[0], ARRIVALS, self._hand_over)

    def _hear(self, node: int, event: Event) -> None:
        self._views[node].learn(event)
        self._woken.add(node)

    def _hand_over(self) -> None:
        self._is_delivering = False
        left, right = self._held[0, 0, LEFT], self._held[self._nodes - 2, 0, RIGHT]
        self._deliver(left, right, self._correlations[0])

    def _must_act(self) -> bool:
        return bool(self._woken)

    def _act(self) -> None:
        woken, self._woken = self._woken, set()
        for node in sorted(woken):
            is_repeater = 0 < node < self._nodes - 1
            if is_repeater or not self._is_delivering:
                for end, qubit in self._qubits_at(node).items():
                    if not self._views[node].held_at(node, end):
                        self._free(qubit)
            if is_repeater:
                self._decide(node)

    def _qubits_at(self, node: int) -> dict[int, Qubit]:
        """By the end of its link that each one is."""
        memories = ((node - end, 0, end) for end in (RIGHT, LEFT))
        return {memory[2]: self._held[memory] for memory in memories if memory in self._held}

    def _decide(self, node: int) -> None:
        view = self._views[node]
        state = view.state(self.now)
        has_changed, self._seen[node] = state != self._seen[node], state
        in_view = {RIGHT: state.link_to(node + 1), LEFT: state.link_from(node + 1)}
        for end in self._qubits_at(node):
            if not in_view[end]:  # above the cutoff
                self._discard(node, end)
        if has_changed and self._qubits_at(node):
            action = self._choose(node, state)
            if node + 1 in action.swaps and len(self._qubits_at(node)) == 2:
                self._swap(node)
            elif not action.swaps:
                for end, qubit in self._qubits_at(node).items():
                    if qubit.segment + 1 in action.requests:
                        self._discard(node, end)
        if self._qubits_at(node) and self._alarms[node] != view.next_ageing(self.now):
            self._alarms[node] = view.next_ageing(self.now)
            self._schedule(self._alarms[node], ARRIVALS, lambda: self._woken.add(node))

    def _choose(self, node: int, state: State) -> Action:
        *options, (last, _) = self._policy._decide(state).items()
        draw = self._draw_at(node) if options else 0
        for action, chance in options:
            if draw <= chance:
                return action
            draw -= chance
        return last

    def _discard(self, node: int, end: int) -> None:
        qubit = self._qubits_at(node)[end]
        self._note("discard", qubit)
        self._free(qubit)
        self._announce(Event("loss", self.now, node, (end,)))

    def _swap(self, node: int) -> None:
        factor = self._try_swap(*self._qubits_at(node).values())
        if factor is None:
            self._announce(Event("loss", self.now, node, (RIGHT, LEFT)))
            return
        if (before := self._truth.held_at(node, RIGHT)) and self._truth.held_at(node, LEFT):
            reach = max(self.clock.delay(node, 0), self.clock.delay(node, self._nodes - 1))
            left = before.left
            self._heard[left] = max(self._heard[left], self._heard[node], self.now + reach)
            self._correlations[left] = self._correlations[left] * self._correlations[node] * factor
        self._announce(Event("swap", self.now, node))
