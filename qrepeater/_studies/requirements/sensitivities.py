"""`sensitivity`: the slopes of the best result, and what each perfect setting would give.

Holding one tuned protocol would not do: the key rate is flat at its best cutoff but its slopes are
not, so they would inherit the tuning's noise. One surface spans the settings and the knobs, and the
jackknife over its runs finds the best knobs anew each time, which puts that noise into the error.
"""

import math
import warnings
from collections.abc import Collection, Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np

from qrepeater._api.network.network import equipment_of
from qrepeater._base import checks as check
from qrepeater._lab.hardware import Hardware
from qrepeater._studies.rows import flattened
from qrepeater.rl.exact.key_ascent import NoKeyError
from qrepeater.rl.model.limits import TooLargeError
from qrepeater.rl.model.objective import KEY_FIGURES, FidelityFloorError
from qrepeater.rl.sampling.estimates import Estimate, jackknife_error

from .goal import Goal
from .improvement import checked_names, values_of, without_steps
from .study import COARSE, FINE, FULL_SEARCH, NARROW, QUICK_SEARCH, Descent, Study, tuned
from .surface import CUTOFFS, HOLDS, Surface

_BATCHES = 24
_BINDS = 1e-4
_ERRORS_TO_MISS = 4


@dataclass(frozen=True, kw_only=True)
class Sensitivities(Mapping[str, Estimate]):
    """For each setting, the percent gained for a percent of improvement. It reads as a dict.

    Attributes:
        figure: "key_rate", "pair_rate" or "infidelity". A gain in the last is a fall.
        title: That figure and its condition, in words.
        today: Its value, in bits or pairs a second if it is a rate.
        slopes: Each setting's d ln(figure) / d ln k, the largest first.
        perfect: The figure with that one setting perfect: the hardware's error budget. It is None
            where no protocol was found for it.
        pairs: How many were simulated, apart from those of the searches for protocols.

    >>> import qrepeater as qr
    >>> lab = qr.Hardware(nodes=2, length="20 km", efficiency=0.5, t2="inf")
    >>> found = qr.sensitivity(lab, effort=0.02)
    >>> list(found), round(found.perfect["efficiency"].mean / found.today.mean)
    (['efficiency'], 2)
    """

    figure: str
    title: str
    today: Estimate
    slopes: dict[str, Estimate]
    perfect: dict[str, Estimate | None]
    pairs: int

    def __getitem__(self, name: str) -> Estimate:
        return self.slopes[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self.slopes)

    def __len__(self) -> int:
        return len(self.slopes)

    def to_dict(self) -> dict[str, Any]:
        """The attributes as plain values."""
        each = {name: flattened(getattr(self, name), nested=True) for name in ("slopes", "perfect")}
        return flattened(vars(self), nested=True) | each


def sensitivity(
    hardware: Hardware,
    settings: Collection[str] | None = None,
    *,
    min_fidelity: float | None = None,
    pair_rate: float | None = None,
    key: str = "bb84",
    effort: float = 1,
    seed: int = 1,
) -> Sensitivities:
    """How much each setting matters to the key rate on the network: d ln(rate) / d ln k at k = 1.

    Improving a setting by k takes its chance of no imperfection from q to q^(1/k). The protocol
    and `bright` are tuned anew.

    Args:
        hardware: Today's.
        settings: Their names; by default all that are imperfect.
        min_fidelity: In place of the key rate, take the pair rate at this mean fidelity, or at any
            if it is 0.
        pair_rate: In place of the key rate, take the infidelity at so many pairs a second.
        key: Which key counts: "bb84" or "six-state".
        effort: Scales the number of simulated events.
        seed: It gives the same result on any number of cores.

    Raises:
        NoKeyError, FidelityFloorError: Today's figure is 0, and so has no percentages.

    >>> import qrepeater as qr
    >>> lab = qr.Hardware(nodes=2, length="20 km", efficiency=0.5, t2="inf")
    >>> round(qr.sensitivity(lab, effort=0.05)["efficiency"].mean, 1)  # ln 2
    0.7
    """
    goal = _goal(min_fidelity, pair_rate, check.one_of("key", key, KEY_FIGURES))
    names = checked_names(without_steps(check.instance("hardware", hardware, Hardware)), settings)
    _warn_near_kink(hardware, names)
    study = Study(hardware, names, effort, seed)
    study.task = "Tuning today's protocol"
    descent = tuned(study, goal, study.design(0), FULL_SEARCH)
    today = _figure(descent, FINE)
    if today is None or today.mean <= _ERRORS_TO_MISS * today.stderr:
        raise _no_figure(goal)
    study.task = "Measuring the sensitivities"
    surface = study.surface(goal, descent.design, range(len(names)), NARROW, 4 * FINE)
    slopes = dict(zip(names, _slopes(descent, surface), strict=True))
    perfect: dict[str, Estimate | None] = {}
    for name in sorted(names, key=lambda name: -slopes[name].mean):
        study.task = f"Making {name} perfect"
        perfect[name] = _if_perfect(descent, names.index(name))
    condition = f" at {goal}" if goal.least and goal.figure != "key_rate" else ""
    words = str(goal.objective if goal.figure == "key_rate" else goal.figure).replace("_", " ")
    return Sensitivities(
        figure=str(goal.figure),
        title=words + condition,
        today=today,
        slopes={name: slopes[name] for name in perfect},
        perfect=perfect,
        pairs=study.pairs,
    )


def _warn_near_kink(hardware: Hardware, names: Collection[str]) -> None:
    """Slopes are fitted over a range of k, in which t2 may meet its limit of 2 * t1."""
    reach = math.exp(NARROW * len({"t1", "t2"}.intersection(names)))
    times = zip(values_of(hardware, "t1"), values_of(hardware, "t2"), strict=False)
    if reach > 1 and any(reach * t2 > 2 * t1 for t1, t2 in times):
        warnings.warn(
            "t2 is close to its limit of 2 * t1, so the sensitivities to t1 and t2 are averaged "
            "across that limit, beyond their errors; leave out t2 to let it follow t1",
            stacklevel=3,
        )


def modest_floor(hardware: Hardware) -> float:
    """Halfway from a fidelity of 1/2 to that with perfect memories and no distillation."""
    equipment = equipment_of(hardware.network)
    factors = [*(s.fresh for s in equipment.segments), *(n.swap_error for n in equipment.nodes)]
    return round(float(1 + np.prod(factors, axis=0).sum()) / 8 + 1 / 4, 2)


def _goal(min_fidelity: float | None, pair_rate: float | None, key: str) -> Goal:
    if (min_fidelity is not None) + (pair_rate is not None) + (key != Goal.key) > 1:
        raise ValueError(
            "give at most one of min_fidelity, pair_rate and key, as each picks the figure; "
            f"got {min_fidelity}, {pair_rate} and {key!r}"
        )
    if pair_rate is not None:
        return Goal({"pair_rate": check.positive("pair_rate", pair_rate)}, "infidelity")
    if min_fidelity is None:
        return Goal({"key_rate": 0.0}, "key_rate", key)
    floor = check.probability("min_fidelity", min_fidelity)
    return Goal({"fidelity": floor} if floor else {}, "pair_rate")


def _no_figure(goal: Goal) -> ValueError:
    if goal.figure == "key_rate":
        return NoKeyError(
            "the search found no measurable key today, so there is no percent of it to gain; raise "
            "effort, give min_fidelity or pair_rate for another figure, or a target to requirements"
        )
    if goal.figure == "pair_rate":
        return FidelityFloorError(f"min_fidelity must be within today's reach, got {goal}")
    return ValueError(f"pair_rate must be within today's reach and leave an infidelity, got {goal}")


def _figure(descent: Descent, events: float) -> Estimate | None:
    """From a fresh run with finely tuned knobs, unless that misses the goal's condition."""
    descent.step(NARROW, events)
    goal = descent.goal
    design = descent.design.at(descent.solved(goal, whole=True).design)
    result = descent.study.run(goal, design, events)
    is_missed = descent.optimum.shortfall > HOLDS and not goal.is_met(result, -_ERRORS_TO_MISS)
    return None if is_missed else goal.measured(result, str(goal.figure))


def _if_perfect(today: Descent, setting: int) -> Estimate | None:
    study, goal, design = today.study, today.goal, today.design.at(today.design.vector.copy())
    design.vector[setting] = math.inf
    with suppress(TooLargeError):
        if found := _figure(tuned(study, goal, design, QUICK_SEARCH), 2 * COARSE):
            return found
    with suppress(TooLargeError):  # Where pairs are rare, a quick search goes astray.
        descent = Descent(study, goal, design)
        descent.settle()
        return _figure(descent, 2 * COARSE)
    return None


def _slopes(descent: Descent, surface: Surface) -> list[Estimate]:
    goal, start = descent.goal, descent.design.vector
    low, high = surface.low.copy(), surface.high.copy()
    low[:CUTOFFS] = high[:CUTOFFS] = 0

    def slopes(model: Surface, shift: float = 0.0) -> np.ndarray:
        best = model.best(goal, descent.loss, start, low, high).design.copy()
        binds = goal.slack(model(best))[0] < _BINDS
        best[CUTOFFS] += shift
        return model.slopes(goal, best, binds)

    batches, found = min(_BATCHES, len(surface.designs)), slopes(surface)
    left_out = np.array([slopes(surface.without(batch, batches)) for batch in range(batches)])
    # The best whole number of periods is anywhere within half a period of the surface's best.
    rounding = slopes(surface, descent.design.half_period / math.sqrt(3)) - found
    errors = np.hypot(jackknife_error(left_out), rounding)
    return list(map(Estimate, found.tolist(), errors.tolist()))
