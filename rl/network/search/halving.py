"""Finding the best local protocol by successive halving, with common random numbers.

A *design* is a tree with its rounds of distillation. Each stage keeps fewer designs, and tries the
neighbours of each one's best cutoffs, at a finer step. Effort is counted in events, not seconds,
so a seed picks the same winner anywhere.
"""

import math
from collections.abc import Iterable
from typing import NamedTuple

from qrepeater._base import progress
from qrepeater.rl.kernels.threads import Halt, on_all_cores
from qrepeater.rl.model.limits import TooLargeError
from qrepeater.rl.model.objective import Objective
from qrepeater.rl.network.equipment import Equipment
from qrepeater.rl.network.protocol import Protocol
from qrepeater.rl.network.runs import prepared
from qrepeater.rl.network.sampling import (
    MAX_PAIRS,
    DeliveredPairs,
    History,
    compile_for,
    warm_up_pairs,
)

from . import candidates
from .judge import WORTHLESS, Merit, judge

EVENTS_PER_STAGE = 6_000_000
_DESIGNS_KEPT = (12, 8, 6, 4, 3, 2, 1)
_STAGES_THAT_CHANGE_ROUNDS = 4
_FINALISTS = 4
_PAIRS_TO_JUDGE = 30
_MOST_DOUBLINGS = 3  # of the effort, on a network that delivers too seldom to judge
_OWN_STREAM = 1  # apart from `measure`, or a winner would be scored on the luck that chose it


class Winner(NamedTuple):
    protocol: Protocol
    qualifies: bool
    pairs: float


def search(
    equipment: Equipment,
    objective: Objective,
    *,
    distills: bool,
    restart: bool,
    effort: float,
    seed: int,
    start: Protocol | None = None,
    flat: bool = False,
) -> Winner:
    distills = distills and not equipment.ends_measure
    race = _Race(equipment, objective, restart, effort * EVENTS_PER_STAGE, seed)
    cutoffs, plain = candidates.Cutoffs(equipment), candidates.swap_asap(equipment)
    compile_for(prepared(equipment, plain, restart))
    first = [start] if start else candidates.first_candidates(equipment, cutoffs, distills)
    race.start([plain, *(each for each in first if not flat or len(each.cutoffs) == 1)])
    for stage, designs in enumerate(_DESIGNS_KEPT):
        step = cutoffs.rung ** (0.5 ** (1 + stage // 2))
        entrants = []
        for leader in race.best_of_each_design()[:designs]:
            entrants += [leader, *candidates.with_other_cutoffs(leader, cutoffs, step)]
            if distills and stage < _STAGES_THAT_CHANGE_ROUNDS:
                entrants += candidates.with_other_rounds(leader)
        race.run(entrants)
    race.run([plain, *race.ranking(caution=1)[:_FINALISTS]])
    best = race.ranking(caution=3)[0]
    if race.merit(plain, 3).qualifies and race.merit(plain, 0) >= race.merit(best, 1):
        best = plain  # Nothing is clearly better than the simplest.
    pairs_per_stage = race.tallies[best].pairs * race.events / race.spent[best]
    return Winner(best, race.merit(best, 0).qualifies, pairs_per_stage)


class _Race:
    def __init__(
        self, equipment: Equipment, objective: Objective, restart: bool, events: float, seed: int
    ) -> None:
        self._equipment, self._objective = equipment, objective
        self._restart, self._seed = restart, seed
        self.events, self._stage = events, 0
        self.tallies: dict[Protocol, DeliveredPairs] = {}
        self.spent: dict[Protocol, float] = {}
        self._stuck: set[Protocol] = set()
        self._merits: dict[tuple[Protocol, float], Merit] = {}

    def start(self, protocols: list[Protocol]) -> None:
        for _ in range(_MOST_DOUBLINGS + 1):
            self.run(protocols)
            most = max((tally.pairs for tally in self.tallies.values()), default=0)
            if most >= _PAIRS_TO_JUDGE:
                return
            self.events *= 2
        raise TooLargeError(
            f"the network is too slow to search: the fastest of {len(self.tallies)} protocols "
            f"delivered {most} pairs, and comparing them needs {_PAIRS_TO_JUDGE}",
            "Raise effort, or use fewer nodes or lanes",
        )

    def run(self, protocols: Iterable[Protocol]) -> None:
        """Share a stage's events among the protocols. All of them get the same random numbers."""
        runs, self._stage = {}, self._stage + 1
        for protocol in dict.fromkeys(protocols):
            try:
                runs[protocol] = prepared(self._equipment, protocol, self._restart)
            except ValueError:  # too few lanes, or it can deadlock
                continue
        entrants, share = list(runs), math.ceil(self.events / len(runs))

        def trial(protocol: Protocol, halt: Halt) -> DeliveredPairs | None:
            run = runs[protocol].seeded([self._seed, self._stage, _OWN_STREAM])
            try:
                return History(
                    run, warm_up_pairs(run), self._objective.fidelity_floor or 0.0
                ).extend(MAX_PAIRS, halt, share)
            except ValueError:  # It got stuck.
                return None

        def watch(_: int) -> None:
            done = min(self._stage / (len(_DESIGNS_KEPT) + 3), 1)
            progress.report("Searching for the best protocol", done)

        tallies = list(on_all_cores(trial, entrants, watch))
        for protocol, tally in zip(entrants, tallies, strict=True):
            if tally is None or protocol in self._stuck:
                self._stuck.add(protocol)
                self.tallies.pop(protocol, None)
            else:
                self.tallies[protocol] = tally.plus(
                    self.tallies.get(protocol, DeliveredPairs.empty())
                )
                self.spent[protocol] = self.spent.get(protocol, 0) + share
        self._merits = {key: merit for key, merit in self._merits.items() if key[0] not in runs}

    def merit(self, protocol: Protocol, caution: float) -> Merit:
        if (protocol, caution) not in self._merits:
            tally = self.tallies.get(protocol)
            merit = WORTHLESS
            if tally and tally.pairs >= 2:
                merit = judge(self._equipment, self._objective, tally, caution)
            self._merits[protocol, caution] = merit
        return self._merits[protocol, caution]

    def ranking(self, caution: float) -> list[Protocol]:
        return sorted(self.tallies, key=lambda p: self.merit(p, caution), reverse=True)

    def best_of_each_design(self) -> list[Protocol]:
        leaders: dict[object, Protocol] = {}
        for protocol in self.ranking(caution=1):
            leaders.setdefault((protocol.segments, protocol.distill), protocol)
        return list(leaders.values())
