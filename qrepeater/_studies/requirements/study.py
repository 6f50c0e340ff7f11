"""Optimising hardware and its protocol together, by response surfaces in a trust region.

A search of protocols picks the tree, the rounds and the ratios of the cutoffs. Short runs around
the design then give a `Surface`, and the design moves to that surface's optimum, until it settles.
The cutoffs' common scale and `bright` move along with the settings, so a rate and a fidelity are
traded smoothly, without the noise of a search at every point. All work is counted in events.
"""

import math
from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np

from qrepeater._api.network.network import equipment_of
from qrepeater._api.network.results import NetworkResult
from qrepeater._api.pair_quality import quality
from qrepeater._base import checks as check
from qrepeater._base import progress
from qrepeater._lab.hardware import Hardware, parts_of
from qrepeater.rl.kernels.threads import Halt, on_all_cores
from qrepeater.rl.model.limits import TooLargeError
from qrepeater.rl.network.protocol import Protocol, all_cutoffs
from qrepeater.rl.network.runs import NetworkRun, prepared
from qrepeater.rl.network.sampling import History, compile_for, warm_up_pairs
from qrepeater.rl.network.search.halving import check_effort, search
from qrepeater.rl.network.search.rules import TimeScales
from qrepeater.rl.sampling.deliveries import LOSSES, TIME

from .goal import TINY, Goal, Performance
from .improvement import improved, without_steps
from .surface import BRIGHT, CUTOFFS, HOLDS, KNOBS, Loss, Optimum, Surface, performance, terms

COARSE, FINE = 3e6, 20e6  # events for a surface or a run, at effort 1
WIDE, NARROW = 0.6, 0.25  # half the width of a trust region
QUICK_SEARCH, FULL_SEARCH = 0.02, 0.15

_LEAST_EVENTS_PER_PAIR = 30  # A pair counts as no fewer, or easy networks get needless precision.
_MOST_BOOST = 10  # of a run's events, where it delivers more seldom than the centre
_SETTLED = 0.01
_MANY_PERIODS = 100  # A shorter cutoff is whole periods, to free its memory as a slot starts.
_MOST_SEARCHES, _MOST_STEPS = 3, 30


class Design(NamedTuple):
    """A vector as `surface` describes it, and the protocol whose cutoffs, in periods, it scales."""

    vector: np.ndarray
    rules: Protocol = Protocol()

    def at(self, vector: np.ndarray) -> "Design":
        return Design(vector, self.rules)

    @property
    def half_period(self) -> float:
        """The shift of the cutoffs' knob that moves the longest by half a period."""
        longest = max(all_cutoffs(self.rules), default=math.inf)
        return 0.5 / max((1 + longest) * math.exp(self.vector[CUTOFFS]), 1)

    def in_periods(self) -> tuple[Protocol, np.ndarray]:
        """The protocol with rounded cutoffs, and the vector that gives just those."""

        def scaled(periods: float) -> float:
            periods = max((1 + periods) * math.exp(self.vector[CUTOFFS]) - 1, 0)
            return round(periods) if periods < _MANY_PERIODS else periods

        shifts = [math.log((1 + scaled(c)) / (1 + c)) for c in all_cutoffs(self.rules)]
        vector = self.vector.copy()
        vector[CUTOFFS] = np.mean(shifts or 0)
        return _with_times(self.rules, scaled), vector


def _with_times(protocol: Protocol, change: Callable[[float], float]) -> Protocol:
    def changed(times: Any) -> Any:
        if isinstance(times, dict):
            return {node: changed(own) for node, own in times.items()}
        if isinstance(times, list | tuple):
            return tuple(map(changed, times))
        return None if times is None else change(times)

    given, names = protocol.to_dict(), ("cutoffs", "node_cutoffs", "age_cutoffs")
    return protocol.replace(**{name: changed(given.get(name)) for name in names})


class Study:
    """Designs of one laboratory. `pairs` counts what its runs deliver, outside the searches."""

    def __init__(self, hardware: Hardware, names: Sequence[str], effort: float, seed: int) -> None:
        self.today, self.names, self.task = without_steps(hardware), names, ""
        self.effort, self.pairs = check_effort(check.positive("effort", effort)), 0
        self._rng = np.random.default_rng(check.whole("seed", seed))
        network = self.today.network
        compile_for(prepared(equipment_of(network), Protocol(cutoffs=1e3 * network.step), False))

    def _seed(self) -> int:
        progress.report(f"{self.task} ({self.pairs:,} pairs so far)")
        return int(self._rng.integers(2**62))

    def design(self, logs: float | Sequence[float]) -> Design:
        """With these values of ln k, today's `bright`, and no protocol yet."""
        return Design(np.append(np.broadcast_to(logs, len(self.names)), np.zeros(len(KNOBS))))

    def hardware(self, vector: np.ndarray, today: Hardware | None = None) -> Hardware:
        factors = {n: math.exp(x) for n, x in zip(self.names, vector, strict=False) if x}
        return improved(today or self.today, factors, math.exp(vector[BRIGHT]))

    def built(self, design: Design) -> tuple[Hardware, Protocol]:
        hardware = self.hardware(design.vector)
        period = min(hardware.network.period)

        def seconds(periods: float) -> float:
            return float(f"{periods * period:.{13 if periods < _MANY_PERIODS else 4}g}")

        return hardware, _with_times(design.in_periods()[0], seconds)

    def searched(self, goal: Goal, design: Design, effort: float, refine: bool = False) -> Design:
        """With the best protocol that a search finds there, which may `refine` its own."""
        hardware, start = self.built(design)
        equipment, period = equipment_of(hardware.network), min(hardware.network.period)
        how: dict[str, Any] = {"effort": effort * self.effort, "seed": self._seed()}
        how |= {"restart": False, "distills": True, "start": start if refine else None}
        with progress.listening(None):
            found = search(equipment, goal.objective, **how).protocol
        is_traded = goal.least.get("fidelity") or goal.figure == "infidelity"
        if is_traded and not all_cutoffs(found) and len(equipment.segments) > 1:
            # Without a cutoff there would be no knob with which to trade rate for fidelity.
            found = found.replace(cutoffs=TimeScales(equipment).long / 2)
        vector = design.vector.copy()
        vector[CUTOFFS] = 0
        return Design(vector, _with_times(found, lambda seconds: seconds / period))

    def _prepared(self, design: Design) -> NetworkRun:
        hardware, protocol = self.built(design)
        return prepared(equipment_of(hardware.network), protocol, False).seeded([self._seed()])

    def _sample(self, runs: list[NetworkRun], pairs: int, events: float) -> list[tuple[int, Any]]:
        """For each run its pairs, and the logarithms that a surface fits."""

        def sample(run: NetworkRun, halt: Halt) -> tuple[int, Any]:
            found = History(run, warm_up_pairs(run)).extend(pairs, halt, events)
            means = found.sums[0] / max(found.pairs, 1)
            state = quality(means[LOSSES], run.equipment.key_readout)
            errors = np.maximum([state.infidelity, *state.qber], TINY)
            return found.pairs, np.log([means[TIME] or math.inf, *errors])

        found = list(on_all_cores(sample, runs))
        self.pairs += sum(count for count, _ in found)
        return found

    def pilot(self, goal: Goal, design: Design) -> tuple[Performance, float]:
        """A rough performance, and the events that a pair takes."""
        run, events = self._prepared(design), COARSE * max(self.effort, 1)
        [(pairs, logs)] = self._sample([run], 25 * warm_up_pairs(run), events)
        if pairs < warm_up_pairs(run):
            raise TooLargeError(
                f"the network is too slow to study: {pairs} pairs came in {events:,.0f} events",
                "Raise effort",
            )
        return performance(logs, goal.key), run.events / (pairs + warm_up_pairs(run))

    def run(self, goal: Goal, design: Design, events: float) -> NetworkResult:
        """A fresh run, of the very hardware and protocol that the design stands for."""
        each = max(self.pilot(goal, design)[1], _LEAST_EVENTS_PER_PAIR)
        (hardware, protocol), seed = self.built(design), self._seed()
        pairs = max(int(events * self.effort / each), 256)
        with progress.listening(None):
            result = hardware.network.run(protocol, pairs=pairs, seed=seed)
        self.pairs += result.pairs
        return result

    def surface(
        self, goal: Goal, design: Design, varied: Sequence[int], radius: float, events: float
    ) -> Surface:
        """Around the design, along the `varied` settings and the knobs that it has."""
        radii = np.zeros(len(design.vector))
        radii[list(varied)] = radius
        if all_cutoffs(design.rules):  # A parabola needs three whole numbers of periods.
            radii[CUTOFFS] = max(radius, 2.5 * design.half_period)
        if parts_of(self.today).description.bright:
            radii[BRIGHT] = radius
        needed = terms(int(np.count_nonzero(radii)))
        count, each = 3 * needed + int(8 * math.sqrt(events / COARSE)), self.pilot(goal, design)[1]
        # A Latin hypercube, pressed towards its faces, where a run says most about a slope.
        levels = np.sin(np.linspace(-math.pi / 2, math.pi / 2, count))
        moves = np.column_stack([r * self._rng.permutation(levels) for r in radii])
        vectors, runs, refusal = [], [], None
        for move in moves:
            near = design.at(design.vector + move)
            try:
                runs.append(self._prepared(near))
                vectors.append(near.in_periods()[1])
            except ValueError as error:  # such as a link that is not entangled
                refusal = error
        if refusal and len(runs) <= needed:
            raise refusal
        fewest = 4 * warm_up_pairs(runs[0])
        pairs = max(int(events * self.effort / count / max(each, _LEAST_EVENTS_PER_PAIR)), fewest)
        found = self._sample(runs, pairs, _MOST_BOOST * pairs * each)
        kept = [k for k, (n, logs) in enumerate(found) if n >= fewest and np.isfinite(logs).all()]
        if len(kept) <= needed:
            raise TooLargeError("the network is too slow to study near this design", "Raise effort")
        return Surface(np.array(vectors)[kept], np.array([found[k][1] for k in kept]), goal.key)


class Descent:
    """The least `loss` that meets a goal, over the knobs and the `varied` settings' ln k."""

    def __init__(
        self,
        study: Study,
        goal: Goal,
        design: Design,
        loss: Loss | None = None,
        varied: Sequence[int] = (),
        lowest: float = 0.0,
    ) -> None:
        self.study, self.goal, self.design = study, goal, design
        self.loss: Loss = loss or goal.loss
        self._varied, self._lowest = list(varied), lowest

    def step(self, radius: float, events: float) -> bool:
        """Move to the optimum of a new surface. Returns whether that changed little."""
        self.surface = self.study.surface(self.goal, self.design, self._varied, radius, events)
        before = self.surface.value(self.goal, self.loss, self.design.vector)
        self.optimum = after = self.solved(self.goal)
        is_near = np.allclose(after.design, before.design, rtol=0, atol=radius / 2)
        self.design = self.design.at(after.design)
        if after.shortfall > HOLDS:  # The settings can always go on; the knobs alone may not.
            return not self._varied and after.shortfall > 0.9 * before.shortfall
        return is_near or abs(after.loss - before.loss) < _SETTLED

    def solved(self, goal: Goal, whole: bool = False, beyond: float = 0.0) -> Optimum:
        """On the last surface, or a little `beyond` it. Short cutoffs may have to be `whole`."""
        low, high, varied = self.surface.low.copy(), self.surface.high.copy(), self._varied
        low[varied], high[varied] = np.maximum(low[varied], self._lowest), high[varied] + beyond
        found = self.surface.best(goal, self.loss, self.design.vector, low, high)
        if not whole:
            return found
        options, design = [], self.design.at(found.design)
        for side in (-1, 1):
            vector = found.design.copy()
            vector[CUTOFFS] += side * design.half_period
            low[CUTOFFS] = high[CUTOFFS] = design.at(vector).in_periods()[1][CUTOFFS]
            options.append(self.surface.best(goal, self.loss, vector, low, high))
        return min(options, key=lambda each: each.merit)

    def settle(self) -> None:
        """Take wide steps, and search anew whenever they have moved the hardware far."""
        for _ in range(_MOST_SEARCHES):
            start, events = self.design.vector, COARSE * (2 + len(self._varied)) / 3
            for _ in range(_MOST_STEPS):
                if self.step(WIDE, events):
                    break
            moving = [*self._varied, BRIGHT]
            if np.allclose(start[moving], self.design.vector[moving], rtol=0, atol=NARROW):
                return
            with suppress(TooLargeError):  # Then the protocol at hand stays.
                self.design = self.study.searched(self.goal, self.design, FULL_SEARCH, refine=True)
        self.step(WIDE, events)


def tuned(study: Study, goal: Goal, design: Design, effort: float) -> Descent:
    """The best protocol and knobs for a goal's figure, with the design's settings held."""
    design = study.searched(goal, design, effort)
    # Cutoffs far beyond the memories' lifetime leave the infidelity no slope to follow.
    while goal.figure == "infidelity" and any(all_cutoffs(design.in_periods()[0])):
        shorter = design.at(design.vector - WIDE * np.eye(len(design.vector))[CUTOFFS])
        try:
            if goal.slack(study.pilot(goal, shorter)[0]).min() < 0:
                break
        except ValueError:  # It is too slow, or times out during its gates.
            break
        design = shorter
    descent = Descent(study, goal, design)
    descent.settle()
    return descent
