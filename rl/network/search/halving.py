"""Finding the best local protocol, in four steps.

1. Successive halving sifts some trees, rounds of distillation and a ladder of cutoffs.
2. A *design* is a tree with its rounds and its kinds of cutoff. In each stage the best protocols of
   fewer designs race their neighbours, whose cutoffs are moved by a finer step.
3. An evolution strategy tunes a cutoff for each side of each repeater. It moves them all at once
   and goes to the mean of the better trials, so each trial tells of every cutoff. That finds gains
   which are too small to be seen one at a time. Cutoffs of a few periods keep links in step with
   the slots, which makes narrow peaks, so two more stages then move one side at a time.
4. The best protocol of each complexity runs in a final. The simplest wins that is within a
   standard error of the best.
"""

import math
from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np

from qrepeater.rl.model.limits import TooLargeError
from qrepeater.rl.model.objective import Objective
from qrepeater.rl.network.equipment import Equipment
from qrepeater.rl.network.protocol import Protocol
from qrepeater.rl.network.runs import prepared
from qrepeater.rl.network.sampling import compile_for

from . import candidates
from .race import Race
from .rules import Rules, TimeScales

EVENTS = 130_000_000
MAX_EFFORT = 1_000_000

# The budgets are shares of the events.
_FIRST, _TREES, _STAGE, _GENERATION, _POLISH, _FINAL = 0.08, 0.05, 0.05, 0.025, 0.06, 0.18
_FRESH = 0.06
_STAGES = ((6, 2.5), (4, 1.8), (3, 1.5), (2, 1.25))  # how many designs, and the step
_LAST_STAGES = ((2, 1.25), (1, 1.12))
_REFINING_STAGES = ((1, 2.0), (2, 1.25))
_REFINING_EFFORT = 0.5  # With its fewer stages, refining costs about a quarter of a search.
_PAIRS_TO_JUDGE, _PAIRS_TO_TUNE = 30, 250
_FEWEST_NEIGHBOURS = 40
_MOST_BOOST, _MOST_BOOSTED_EFFORT = 8, 4  # on a network that delivers too seldom to judge
_TRIALS, _SPREAD = 32, 0.35  # in a generation, and their scatter in the logarithm of each cutoff
_SURE = 3  # standard errors, by which a winner should give key or meet its floor


class Winner(NamedTuple):
    """`qualifies` if it gives key or meets the floor. `pairs` is a fair size for a fresh run."""

    protocol: Protocol
    qualifies: bool
    pairs: float
    runners_up: list[Protocol]
    tried: str


def check_effort(effort: float) -> float:
    if effort > MAX_EFFORT:
        raise ValueError(
            f"effort must be at most {MAX_EFFORT:,}, which takes weeks, got {effort:g}"
        )
    return effort


def search(
    equipment: Equipment,
    objective: Objective,
    *,
    effort: float,
    seed: int,
    restart: bool,
    distills: bool,
    start: Protocol | None = None,
    flat: bool = False,
) -> Winner:
    """The best protocol found. Raises TooLargeError if the network delivers too seldom to judge.

    Args:
        start: A protocol to refine cheaply, such as the winner on similar hardware. It is kept
            unless another is better, or as good and simpler. If it fails here, all is searched.
        flat: Keep to one group.
    """
    plain = candidates.swap_asap(equipment)
    compile_for(prepared(equipment, plain, restart))
    race = Race(equipment, objective, restart, check_effort(effort) * EVENTS, seed)
    steps = _Steps(race, equipment, objective, distills, flat, np.random.default_rng(seed))
    if start is not None and steps.can_refine(start):
        race.events *= _REFINING_EFFORT
        for designs, step in _REFINING_STAGES:
            steps.race_neighbours(designs, step)
        steps.tune(steps.leaders(1)[0], generations=3)
        winner = steps.final([start, plain])
        return winner._replace(pairs=winner.pairs / _REFINING_EFFORT)
    steps.begin(plain)
    for designs, step in _STAGES:
        steps.race_neighbours(designs, step)
    if not steps.can_tune(steps.leaders(1)[0]):  # Then the design gets those events.
        for designs, step in _STAGES[1:]:
            steps.race_neighbours(designs, step, boost=2)
    tuned = [steps.tune(leader, generations=3) for leader in steps.leaders(2)]
    steps.tune(race.ranking(1, tuned)[0], generations=4)
    for designs, step in _LAST_STAGES:
        steps.race_neighbours(designs, step, by_side=True)
    return steps.final([plain])


class _Steps:
    def __init__(
        self,
        race: Race,
        equipment: Equipment,
        objective: Objective,
        distills: bool,
        flat: bool,
        rng: np.random.Generator,
    ) -> None:
        self._race, self._equipment, self._flat, self._rng = race, equipment, flat, rng
        self._most_rounds = (
            equipment.most_lanes - 1 if distills and not equipment.ends_measure else 0
        )
        # At a floor, the rate changes in proportion to the cutoff. At a peak it does not.
        self._scales = TimeScales(equipment, digits=2 if objective.min_fidelity is None else 3)

    def _rules(self, protocol: Protocol) -> Rules:
        return Rules.of(protocol, len(self._equipment.segments))

    def _allows(self, rounds: tuple[int, ...]) -> bool:
        """There is an entry for each level of groups, and one for the segments."""
        return max(rounds) <= self._most_rounds and not (self._flat and len(rounds) > 2)

    def _protocols(self, rules: Iterable[Rules]) -> list[Protocol]:
        allowed = (each for each in rules if self._allows(each.rounds))
        return list(dict.fromkeys(map(self._scales.protocol, allowed)))

    def can_refine(self, start: Protocol) -> bool:
        race = self._race
        runs = self._allows(start.distill) and race.run([start], _GENERATION / 2)
        return bool(runs) and race.tallies[start].pairs >= _PAIRS_TO_JUDGE

    def begin(self, plain: Protocol) -> None:
        race, scales = self._race, self._scales
        first = self._protocols(candidates.first_rules(scales, self._most_rounds, self._flat))
        most_events = min(_MOST_BOOST * race.events, _MOST_BOOSTED_EFFORT * EVENTS)
        while True:
            race.halve([plain, *first], _FIRST)
            most = max((tally.pairs for tally in race.tallies.values()), default=0)
            if most >= _PAIRS_TO_JUDGE:
                break
            if 2 * race.events > most_events:
                raise TooLargeError(
                    f"the network is too slow to search: the fastest of {len(race.tallies)} "
                    f"protocols delivered {most} pairs, and comparing them needs {_PAIRS_TO_JUDGE}",
                    "Raise effort, or use fewer nodes or lanes",
                )
            race.events *= 2
        if not self._flat:
            leaders, trees = map(self._rules, self.leaders(3)), list(candidates.first_trees(scales))
            moved = (rules.with_levels(levels) for rules in leaders for levels in trees)
            race.halve(self._protocols(moved), _TREES)

    def leaders(self, designs: int) -> list[Protocol]:
        best: dict[object, Protocol] = {}
        for each in self._race.ranking(caution=2):
            # An idle age cutoff beside the best cutoff must not crowd out age cutoffs alone.
            is_timed = any(cutoff is not None for cutoff in each.cutoffs)
            kinds = bool(each.node_cutoffs), bool(each.age_cutoffs) and not is_timed
            best.setdefault((each.segments, each.distill, kinds), each)
        return list(best.values())[:designs]

    def race_neighbours(
        self, designs: int, step: float, by_side: bool = False, boost: int = 1
    ) -> None:
        leaders = self.leaders(designs)
        near = [n for each in leaders for n in self._neighbours(self._rules(each), step, by_side)]
        # With more entrants than this, the first heat would be a lottery.
        room = self._race.pairs_for(leaders[0], _STAGE / 3) / _PAIRS_TO_JUDGE
        chosen = self._rng.permutation(len(near))[: max(int(room), _FEWEST_NEIGHBOURS)]
        self._race.halve([*leaders, *self._protocols(near[k] for k in chosen)], boost * _STAGE)

    def _neighbours(self, rules: Rules, step: float, by_side: bool) -> Iterator[Rules]:
        yield from candidates.with_other_cutoffs(rules, self._scales, step, self._rng)
        if by_side:
            yield from candidates.with_one_side_moved(rules, self._scales, step, self._rng)
        if self._most_rounds:
            yield from candidates.with_other_rounds(rules)
        if not self._flat:
            yield from candidates.with_other_trees(rules, self._rng)

    def can_tune(self, protocol: Protocol) -> bool:
        return self._race.pairs_for(protocol, _GENERATION) >= _TRIALS * _PAIRS_TO_TUNE

    def tune(self, protocol: Protocol, generations: int) -> Protocol:
        """The best that comes of it by the evolution strategy."""
        race, scales, rules = self._race, self._scales, self._rules(protocol)
        kind, times = rules.finest
        if not times.size or not self.can_tune(protocol):
            return protocol

        def at(logs: np.ndarray) -> Protocol:
            return scales.protocol(rules.with_sides(kind, np.exp(logs)))

        most = scales.long / 3 if np.isinf(times).all() else math.inf
        centre = np.log(np.clip(times, scales.period / 2, most))
        weights = np.log((_TRIALS + 1) / 2 / np.arange(1, _TRIALS // 2 + 1))
        for _ in range(generations):
            moves = self._rng.normal(0, _SPREAD, (_TRIALS // 2, *centre.shape))
            if _is_symmetric(self._equipment, rules):
                moves = (moves + moves[:, ::-1, ::-1]) / math.sqrt(2)
            moves = np.concatenate([moves, -moves])
            trials = [at(centre + move) for move in moves]
            race.run(trials, _GENERATION)
            ranked = sorted(range(_TRIALS), key=lambda k: race.merit(trials[k], 0), reverse=True)
            centre = centre + np.average(moves[ranked[: len(weights)]], axis=0, weights=weights)
        # Scattered cutoffs do best with another scale than exact ones, above all at a floor.
        scaled = [at(centre + shift) for shift in np.linspace(-0.2, 0.2, 9)]
        return race.halve([protocol, *scaled], _GENERATION)[0]

    def final(self, favourites: list[Protocol]) -> Winner:
        """Of protocols that are as good and as simple, the favourites come first."""
        race = self._race
        best = self._rules(race.ranking(caution=2)[0])
        simpler = self._protocols(candidates.with_fewer_cutoffs(best, self._scales))
        race.halve([*race.ranking(caution=2)[:4], *simpler], _POLISH)
        ranked = race.ranking(caution=2)
        complexity = {p: candidates.complexity(self._rules(p)) for p in [*favourites, *ranked]}
        finalists, least = [*favourites, *ranked[:2], race.ranking(2 * _SURE)[0]], math.inf
        for protocol in ranked:
            if complexity[protocol] < least:
                finalists.append(protocol)
                least = complexity[protocol]
        race.forget(finalists)
        finalists = entered = race.run(finalists, _FINAL / 6)
        for share in (1 / 3, 1 / 2):
            bar = max(race.merit(p, _SURE) for p in finalists)
            finalists = race.run([p for p in finalists if race.merit(p, -1) >= bar], share * _FINAL)
        ranked = race.ranking(_SURE, [p for p in entered if p in race.tallies])
        is_sure, bar = race.merit(ranked[0], _SURE).qualifies, race.merit(ranked[0], 1)
        level = [
            p
            for p in [*favourites, *race.ranking(0, finalists)]
            if p in finalists and race.merit(p, 0) >= bar and race.merit(p, _SURE)[0] == is_sure
        ]
        winner = min(level, key=complexity.__getitem__, default=ranked[0])
        others = [p for p in ranked[:4] if p != winner and race.merit(p, _SURE).qualifies]
        qualifies, pairs = race.merit(winner, 0).qualifies, race.pairs_for(winner, _FRESH)
        return Winner(winner, qualifies, pairs, others, _summary(list(race.tallies)))


def _is_symmetric(equipment: Equipment, rules: Rules) -> bool:
    """Then mirrored repeaters share their cutoffs, which halves what there is to tune."""
    mirrored = tuple(each._replace(decay=each.decay[::-1]) for each in equipment.segments[::-1])
    mirror = equipment._replace(segments=mirrored, nodes=equipment.nodes[::-1])
    return mirror == equipment and np.array_equal(rules.levels, rules.levels[::-1])


def _summary(tried: list[Protocol]) -> str:
    trees, rounds = len({each.segments for each in tried}), max(sum(p.distill) for p in tried)
    distilling = f"rounds of distillation up to {rounds}" if rounds else "no distillation"
    return f"{len(tried):,} protocols, on {trees} tree{'s' * (trees > 1)} and with {distilling}"
