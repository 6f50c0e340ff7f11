"""Trying protocols against each other on all cores, with common random numbers.

Work is counted in events and not in seconds, so a seed picks the same winner on any machine.
"""

import math
from collections.abc import Iterable

from qrepeater._base import progress
from qrepeater.rl.kernels.threads import Halt, on_all_cores
from qrepeater.rl.model.objective import Objective
from qrepeater.rl.network.equipment import Equipment
from qrepeater.rl.network.protocol import Protocol
from qrepeater.rl.network.runs import prepared
from qrepeater.rl.network.sampling import DeliveredPairs, History

from .judge import WORTHLESS, Merit, judge

_LEAST_EVENTS_PER_PAIR = 30  # A pair counts as no fewer, or easy networks get needless precision.
_WARM_UP = 20  # One part in this many of each trial is not counted.
_HEATS, _THINNING = 3, 4
_OWN_STREAM = 1  # apart from `measure`, or a winner would be scored on the luck that chose it


class Race:
    """All that has been seen of each protocol. A budget is a share of the search's `events`."""

    def __init__(
        self, equipment: Equipment, objective: Objective, restart: bool, events: float, seed: int
    ) -> None:
        self._equipment, self._objective = equipment, objective
        self._restart, self._seed = restart, seed
        self.events, self.done, self._heat = events, 0.0, 0
        self.tallies: dict[Protocol, DeliveredPairs] = {}
        self._spent: dict[Protocol, float] = {}
        self._stuck: set[Protocol] = set()
        self._merits: dict[Protocol, dict[float, Merit]] = {}

    def run(self, protocols: Iterable[Protocol], budget: float) -> list[Protocol]:
        """Share the budget evenly. Returns those that can run, the best first."""
        runs, self._heat = {}, self._heat + 1
        for protocol in dict.fromkeys(protocols):
            try:
                if protocol not in self._stuck:
                    runs[protocol] = prepared(self._equipment, protocol, self._restart)
            except ValueError:  # It needs more lanes, can deadlock, or times out during its gates.
                continue
        events = math.ceil(budget * self.events / max(len(runs), 1))
        pairs = events // _LEAST_EVENTS_PER_PAIR + 2

        def trial(protocol: Protocol, halt: Halt) -> DeliveredPairs | None:
            run = runs[protocol].seeded([self._seed, self._heat, _OWN_STREAM])
            history = History(run, 0, self._objective.fidelity_floor or 0.0)
            try:
                history.extend(pairs // _WARM_UP + 1, halt, events // _WARM_UP)
                return history.extend(pairs, halt, events)
            except ValueError:  # It got stuck.
                return None

        def watch(finished: int) -> None:
            done = self.done + budget * finished / len(runs)
            progress.report("Searching for the best protocol", min(done, 1))

        for protocol, tally in zip(runs, list(on_all_cores(trial, runs, watch)), strict=True):
            earlier = self.tallies.pop(protocol, None)
            self._merits[protocol] = {}
            if tally is None:
                self._stuck.add(protocol)
            else:
                self.tallies[protocol] = tally.plus(earlier) if earlier else tally
                self._spent[protocol] = self._spent.get(protocol, 0) + events
        self.done += budget
        return self.ranking(1, [protocol for protocol in runs if protocol in self.tallies])

    def halve(self, protocols: Iterable[Protocol], budget: float) -> list[Protocol]:
        """Successive halving: the same budget for ever fewer. Returns the last, the best first."""
        for _ in range(_HEATS):
            ranked = self.run(protocols, budget / _HEATS)
            protocols = ranked[: len(ranked) // _THINNING + 2]
        return ranked

    def forget(self, protocols: Iterable[Protocol]) -> None:
        """So that they start level, without the luck that picked them."""
        for protocol in protocols:
            self.tallies.pop(protocol, None)
            self._spent.pop(protocol, None)

    def merit(self, protocol: Protocol, caution: float) -> Merit:
        if protocol not in self.tallies:
            return WORTHLESS
        known = self._merits[protocol]
        if caution not in known:
            tally = self.tallies[protocol]
            known[caution] = judge(self._equipment, self._objective, tally, caution)
        return known[caution]

    def ranking(self, caution: float, among: Iterable[Protocol] | None = None) -> list[Protocol]:
        protocols = self.tallies if among is None else among
        return sorted(protocols, key=lambda protocol: self.merit(protocol, caution), reverse=True)

    def pairs_for(self, protocol: Protocol, budget: float) -> float:
        """How many it would deliver on that budget."""
        return self.tallies[protocol].pairs / self._spent[protocol] * budget * self.events
