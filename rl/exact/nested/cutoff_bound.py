"""A proven bound on what the cutoffs that `series` ignores would change.

A plan with its cutoffs and the same plan without act alike until a link outlives one. Chernoff's
bound, P(age > c) ≤ E[e^(r·age)] / e^(r·c), limits that chance at each join, and it is carried up
the tree as a bound on the rise of the waiting time. docs/theory/plans.md derives it, and its
symbols are given here in brackets.
"""

import math
from typing import NamedTuple

import numpy as np

from .series import JoinRun, PartRun, Series, mean_powers
from .tree import InexactPlanError

# Of the promised 1e-9, half is left for rounding.
_MOST_CHANGE = 5e-10
_MOST_TOUCHED = 5e-12  # A QBER off by this moves the secret fraction by at most 4e-10.
# Chernoff's bound holds at any rate. These are rates times the cutoff.
_FIRST_EXPONENT, _LEAST_EXPONENT, _MOST_EXPONENT, _EXPONENT_STEP = 60.0, 20.0, 600.0, 1.15


class Effect(NamedTuple):
    """Upper bounds on what the cutoffs do to a run."""

    touched: float = 0.0  # the chance that they change anything [δ]
    delay: float = 0.0  # the rise of the mean waiting time [D]


_UNBOUNDED = Effect(1.0, math.inf)


def require_harmless_cutoffs(series: Series) -> None:
    """Raise InexactPlanError unless the cutoffs are proven to move no figure by 1e-9."""
    bound = CutoffBound(series)
    for cutoff in bound.cutoffs:
        if bound.is_harmless:
            return
        bound.sharpen(cutoff)
    if not bound.is_harmless:
        run = max(bound.too_old, key=bound.too_old.__getitem__)
        raise InexactPlanError(
            f"a cutoff of {run.join.cutoff:,} may matter, since a link there outlives it with a "
            f"chance of up to {bound.too_old[run]:.1g}"
        )


class CutoffBound:
    """The bound for one tree. It always holds, and `sharpen` makes it smaller.

    Attributes:
        too_old: For each join, at least the chance that a round's link exceeds the cutoff [v].
    """

    def __init__(self, series: Series) -> None:
        self._series = series
        self._at_risk = [run for run in series.joins if run.horizon_age > run.join.cutoff]
        self.too_old = {run: run.overrun for run in series.joins}
        self.too_old |= dict.fromkeys(self._at_risk, 1.0)
        self.cutoffs = sorted({run.join.cutoff for run in self._at_risk})
        self._first = {cutoff: self._try(cutoff, _FIRST_EXPONENT) for cutoff in self.cutoffs}

    @property
    def effect(self) -> Effect:
        effects: dict[PartRun, Effect] = {}
        for run, too_old in self.too_old.items():
            effects[run] = _effect(run, too_old, [effects.get(s, Effect()) for s in run.sides])
        return effects.get(self._series.top, Effect())

    @property
    def is_harmless(self) -> bool:
        top, effect = self._series.top, self.effect
        oldest = top.join.oldest if isinstance(top, JoinRun) else 0
        return (
            effect.touched <= _MOST_TOUCHED
            and effect.delay <= _MOST_CHANGE * top.mean
            and 2 * (oldest + 1) * effect.touched <= _MOST_CHANGE * max(top.mean_age, 1)
        )

    def sharpen(self, cutoff: int) -> None:
        """Walk to the best rate for the joins with this cutoff. Their bound is convex in it."""
        for step in (1 / _EXPONENT_STEP, _EXPONENT_STEP):
            exponent, best = _FIRST_EXPONENT * step, self._first[cutoff]
            while _LEAST_EXPONENT <= exponent <= _MOST_EXPONENT:
                found = self._try(cutoff, exponent)
                if found > best or (found == math.inf and step > 1):
                    break
                exponent, best = exponent * step, found

    def _try(self, cutoff: int, exponent: float) -> float:
        """Apply Chernoff's bound to the joins with this cutoff. Returns the sum of the chances."""
        runs = [run for run in self._at_risk if run.join.cutoff == cutoff]
        with np.errstate(over="ignore", invalid="ignore"):
            moments = np.real(mean_powers(runs, exponent / (cutoff + 1)))
        # A true moment is at least 1. Anything else comes from an overflow.
        chances = np.where(moments > 0.5, moments * math.exp(-exponent), math.inf)
        for run, chance in zip(runs, chances.tolist(), strict=True):
            self.too_old[run] = min(self.too_old[run], chance + run.overrun)
        return float(chances.sum())


def _effect(run: JoinRun, too_old: float, below: list[Effect]) -> Effect:
    touched = too_old + sum(side.touched for side in below)  # of one round [β]
    delay = sum(side.delay for side in below)
    pairs = list(zip(run.sides, below, strict=True))
    slower = max(side.mean + effect.delay for side, effect in pairs)  # [μ]
    half = (run.join.cutoff + 1) / 2  # [h]
    arrives_old = max(side.mean_age / half + effect.touched for side, effect in pairs)  # [η]
    slack = 1 - arrives_old - slower / half
    if touched >= 1 or slack <= 0:
        return _UNBOUNDED
    still_running = run.usable[::-1].cumsum()[:-1]
    time_if_touched = float(np.minimum(still_running, touched).sum())  # [B]
    losses = (2 * touched + (time_if_touched + delay) / half) / slack  # [ell]
    longer = touched * run.round_mean + delay + slower * losses
    return Effect(touched / run.success, longer / (run.success * (1 - touched)))
