"""`requirements`: the cheapest improvement that meets a target.

Perfect settings are tried first, to refuse what is out of reach. Then all settings improve together
until the target is met, and a `Descent` goes on from there to the least cost. A long run at its end
corrects the last surface, as a step of Newton's method would, and gives the threshold's error. The
answer lies a few standard errors further on, and another run confirms it.
"""

import math
from collections.abc import Collection
from contextlib import suppress
from copy import deepcopy
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np

from qrepeater._api.network.results import NetworkResult
from qrepeater._base import checks as check
from qrepeater._base.places import one_if_alike
from qrepeater._lab.hardware import Hardware
from qrepeater._lab.parts import NotEntangledError
from qrepeater._studies.rows import flattened
from qrepeater.rl.model.limits import ConvergenceError, TooLargeError
from qrepeater.rl.network.protocol import Protocol, with_result
from qrepeater.rl.sampling.estimates import Estimate

from .goal import Goal, Performance, target_of
from .improvement import (
    IMPROVABLE,
    checked_names,
    improved_value,
    values_of,
    why_not,
    without_steps,
)
from .study import COARSE, FINE, NARROW, QUICK_SEARCH, WIDE, Descent, Design, Study, tuned
from .surface import BRIGHT, CUTOFFS, HOLDS, Optimum

LEAST_FACTOR = 1e-3
_LADDER = (1, 2, 3, 5, 8)  # values of ln k at which to look for a start
_MOST_RUNS = 6
_TO_SPARE, _AIMED_FOR = 2, 6  # standard errors; the second so that another seed passes too
_ROUNDING = 2e-5  # covers that of the hardware's values
_SLACK = 1e-3
_PRICE_STEP, _PRICES = 3.0, 4  # along a boundary, on each side of the least cost


@dataclass(frozen=True, kw_only=True, eq=False)
class Requirements:
    """Hardware that meets a target, at the least cost that was found. That is no proven least.

    Attributes:
        target: In words.
        today, hardware: As it was given, and as it must be. The second has its tuned `bright`.
        factors: Each setting's improvement k. `cost` is their sum.
        protocol: To run on `hardware.network`.
        result: A fresh run of that, which meets the target with two standard errors to spare.
        threshold: With one setting, the value at which the target is just met, in SI units, or a
            tuple of them where places differ. `threshold_factor` is its k. Both are None if the
            target is still met at the worst value that was tried, which `hardware` then has.
        pairs: How many were simulated, apart from those of the searches for protocols.

    >>> import qrepeater as qr
    >>> lab = qr.Hardware(nodes=2, length="22 km", efficiency=0.25, t2="inf")
    >>> found = qr.requirements(lab, ["efficiency"], pair_rate=1672, effort=0.05)
    >>> round(found.threshold.mean, 1), found.result.pair_rate.mean > 1672
    (0.5, True)
    """

    target: str
    today: Hardware = field(repr=False)
    hardware: Hardware
    factors: dict[str, float]
    cost: float
    protocol: Protocol
    result: NetworkResult = field(repr=False)
    threshold: Estimate | tuple[Estimate, ...] | None
    threshold_factor: Estimate | None
    pairs: int
    _descent: Descent = field(repr=False)

    def boundary(self) -> list[dict[str, float]]:
        """For two settings, the factors of designs that just meet the target, to a few percent.

        Each is the cheapest at another ratio of the two settings' prices. It takes some seconds.
        """
        if len(self.factors) != 2:
            raise ValueError(f"a boundary needs two settings, got {', '.join(self.factors)}")
        found = [self._descent.design.vector[:CUTOFFS]]
        for cheaper in (0, 1):
            descent = deepcopy(self._descent)
            descent.study.task = "Tracing the boundary"
            for power in range(1, _PRICES + 1):
                descent.loss = partial(
                    _log_cost, prices=_PRICE_STEP ** (-power * np.eye(2)[cheaper])
                )
                with suppress(TooLargeError, NotEntangledError):
                    descent.settle()
                    if descent.optimum.shortfall <= HOLDS:
                        found.append(descent.design.vector[:CUTOFFS])
                if descent.design.vector[1 - cheaper] < _SLACK:
                    break
        found.sort(key=lambda logs: logs[0] - logs[1])
        return [dict(zip(self.factors, np.exp(logs).tolist(), strict=True)) for logs in found]

    def to_dict(self) -> dict[str, Any]:
        """The attributes as plain values, with each setting's values in SI units."""
        names = ("target", "factors", "cost", "threshold", "threshold_factor", "pairs")
        found = flattened({name: getattr(self, name) for name in names}, nested=True)
        if isinstance(self.threshold, tuple):
            found["threshold"] = [each.to_dict() for each in self.threshold]
        for label, hardware in (("today", self.today), ("needed", self.hardware)):
            found[label] = {name: _plain(values_of(hardware, name)) for name in changed(self)}
        return found | {n: getattr(self, n).to_dict() for n in ("hardware", "protocol", "result")}


def changed(found: Requirements) -> list[str]:
    """The improved settings, and those that followed: `bright`, and a t2 held within 2 * t1."""
    before, after = found.today, found.hardware
    followed = (n for n in ("t2", "bright") if values_of(before, n) != values_of(after, n))
    return list(dict.fromkeys([*found.factors, *followed]))


def _plain(values: tuple[float, ...]) -> Any:
    return one_if_alike(value if value < math.inf else None for value in values)


def requirements(
    hardware: Hardware,
    settings: Collection[str] | None = None,
    *,
    key_rate: float | None = None,
    pair_rate: float | None = None,
    min_fidelity: float | None = None,
    beat_bound: str | None = None,
    key: str = "bb84",
    effort: float = 1,
    seed: int = 1,
) -> Requirements:
    """The cheapest improvement found with which the network meets a target.

    Improving a setting by k takes its chance of no imperfection from q to q^(1/k), and the cost is
    the sum of k. One setting alone may get worse, if it has room to spare; of several, none does.
    The protocol and `bright` are tuned anew at no cost.

    A setting with several values is scaled as a whole, a Pauli noise keeps its ratios, and `t2`
    stops at 2 * `t1`. A measured channel and a state given by its weights cannot be improved. A
    setting that is perfect or unused is refused, and so is `clock` beside `beat_bound`.

    Args:
        hardware: Today's.
        settings: The names of those that may change; by default all that are imperfect.
        key_rate: The target, in secret bits a second.
        pair_rate, min_fidelity: Or in pairs a second, at this mean fidelity.
        beat_bound: Or the key rate of the repeaterless bound: "attempts" for it at the busiest
            segment's rate of attempts, or "clock" at the hardware's full clock.
        key: Which key counts: "bb84" or "six-state".
        effort: Scales the number of simulated events.
        seed: It gives the same result on any number of cores.

    Raises:
        ValueError: Not even perfect values of the settings meet the target.
        ConvergenceError: No run confirmed a design, as for a target at the very edge of reach.

    >>> import qrepeater as qr
    >>> lab = qr.Hardware(nodes=2, length="22 km", efficiency=0.25, t2="inf")
    >>> round(qr.requirements(lab, ["efficiency"], key_rate=1672, effort=0.05).cost)
    2
    """
    names, goal = checked_question(
        check.instance("hardware", hardware, Hardware),
        settings,
        key_rate=key_rate,
        pair_rate=pair_rate,
        min_fidelity=min_fidelity,
        beat_bound=beat_bound,
        key=key,
    )
    study = Study(hardware, names, effort, seed)
    study.task = "Trying perfect settings"
    perfect = _within_reach(study, goal)
    study.task = "Searching for the least cost"
    is_alone, varied = len(names) == 1, range(len(names))
    lowest = math.log(LEAST_FACTOR) if is_alone else 0.0
    descent = Descent(study, goal, _start(study, goal, perfect), _log_cost, varied, lowest)
    descent.settle()
    for _ in range(_MOST_RUNS):
        if descent.step(NARROW, FINE * (1 + len(names)) / 2):
            break
    study.task = "Confirming the answer"
    design, result, factor = _confirmed(descent)
    needed, protocol = study.built(design)
    with suppress(ValueError):  # The step model's cutoff or floor stays, if it still can.
        needed = study.hardware(design.vector, hardware)
    factors = dict(zip(names, np.exp(design.vector[:CUTOFFS]).tolist(), strict=True))
    factor = factor if is_alone else None
    return Requirements(
        target=str(goal),
        today=hardware,
        hardware=needed,
        factors=factors,
        cost=sum(factors.values()),
        protocol=with_result(protocol, result, result.time_unit),
        result=result,
        threshold=factor and _threshold(hardware, names[0], factor),
        threshold_factor=factor,
        pairs=study.pairs,
        _descent=descent,
    )


def checked_question(
    hardware: Hardware, settings: object, **target: Any
) -> tuple[tuple[str, ...], Goal]:
    """The names of the settings, and the target."""
    goal, names = target_of(hardware, **target), checked_names(without_steps(hardware), settings)
    if hardware.fidelity_floor is not None and goal.least.keys() == {"pair_rate"}:
        raise ValueError(
            "pair_rate needs min_fidelity, a mean fidelity or 0 for any, since the hardware's "
            f"fidelity_floor of {hardware.fidelity_floor:g} is no part of a target; got none"
        )
    if goal.origin and "clock" in names:
        if settings is not None or len(names) == 1:
            raise ValueError("clock cannot be improved for beat_bound, as the bound rises with it")
        names = tuple(name for name in names if name != "clock")
    return names, goal


def _log_cost(design: np.ndarray, _: Performance, prices: np.ndarray | float = 1.0) -> float:
    return math.log(np.sum(prices * np.exp(design[:CUTOFFS])))


def _within_reach(study: Study, goal: Goal) -> Design:
    """The design with perfect settings, if that meets the target."""
    best, names = goal.at_best, study.names
    refusal = f"the target of {goal} is out of reach of the protocols tried"
    refusal += f": with perfect {' and '.join(names)}"
    try:
        design = study.searched(best, study.design(math.inf), QUICK_SEARCH)
    except NotEntangledError as error:
        raise ValueError(f"{refusal}, {error}") from None
    if goal.is_met(study.run(goal, design, COARSE / 3), _TO_SPARE):
        return design
    descent = tuned(study, best, design, 3 * QUICK_SEARCH)
    design = descent.design.at(descent.solved(best, whole=True).design)
    result = study.run(goal, design, 2 * COARSE)
    if descent.optimum.shortfall <= HOLDS and goal.is_met(result, -_TO_SPARE):
        return design
    refusal += f", the best found is {goal.reached(result)}"
    if others := [n for n in IMPROVABLE if n not in names and not why_not(study.today, n)]:
        study.names = [*others, *names]
        design = design.at(np.append(np.zeros(len(others)), design.vector))
        surface = study.surface(best, design, range(len(others)), WIDE, COARSE)
        if descent.optimum.shortfall > HOLDS:
            slopes = surface.gradients(best, design.vector)[1]
        else:
            slopes = surface.slopes(best, design.vector, binds="fidelity" in best.least)
        refusal += (
            f". Of the other settings, {others[slopes[: len(others)].argmax()]} would help most"
        )
    raise ValueError(refusal)


def _start(study: Study, goal: Goal, perfect: Design) -> Design:
    """One that meets the target. Below a floor, a search would give uselessly short cutoffs."""
    for logs in _LADDER:
        design = study.design(logs)
        design.vector[BRIGHT] = perfect.vector[BRIGHT]
        with suppress(TooLargeError, NotEntangledError):
            design = study.searched(goal, design, QUICK_SEARCH)
            if goal.slack(study.pilot(goal, design)[0]).min() >= 0:
                return design
    return perfect.at(np.append(design.vector[:CUTOFFS], perfect.vector[CUTOFFS:]))


def _confirmed(descent: Descent) -> tuple[Design, NetworkResult, Estimate | None]:
    """A design, the run that confirms it, and the first setting's k at the threshold."""
    goal = descent.goal

    def aimed(errors: float, last: np.ndarray, result: NetworkResult) -> Optimum:
        """Where the surface, shifted to agree with the last run, has so many errors to spare."""
        least = {}
        for name, target in goal.least.items():
            found, scale = goal.measured(result, name), 1 - target if name == "fidelity" else target
            spare = errors * (found.stderr + _ROUNDING * scale)
            least[name] = max(
                target + spare + getattr(descent.surface(last), name) - found.mean, target / 2
            )
        return descent.solved(replace(goal, least=least), whole=True, beyond=WIDE)

    vector = descent.solved(goal, whole=True).design
    result = descent.study.run(goal, descent.design.at(vector), 2 * FINE)
    if aimed(_AIMED_FOR, vector, result).shortfall > HOLDS:
        descent.step(WIDE, FINE)  # Noise has bent the narrow surface down, short of the aim.
    low, middle, high = (math.exp(aimed(errors, vector, result).design[0]) for errors in (-1, 0, 1))
    binds = goal.slack(descent.surface(descent.optimum.design)).min() < _SLACK
    factor = Estimate(middle, max(abs(high - middle), abs(middle - low))) if binds else None
    for attempt in range(_MOST_RUNS):
        vector = aimed(_AIMED_FOR + attempt, vector, result).design
        result = descent.study.run(goal, descent.design.at(vector), 2 * FINE)
        if goal.is_met(result, _TO_SPARE):
            return descent.design.at(vector), result, factor
    raise ConvergenceError(
        f"no run confirmed the target of {goal}; the last gave {goal.reached(result)}. It may be "
        "at the edge of what these settings reach: raise effort, or improve one more setting"
    )


def _threshold(hardware: Hardware, name: str, k: Estimate) -> Estimate | tuple[Estimate, ...]:
    def at(place: int, today: float) -> Estimate:
        most = 2 * values_of(hardware, "t1")[place] if name == "t2" else math.inf
        value, beyond = (min(improved_value(name, today, k.mean + e), most) for e in (0, k.stderr))
        return Estimate(value, abs(beyond - value) if beyond != value else 0.0)

    return one_if_alike(at(*each) for each in enumerate(values_of(hardware, name)))
