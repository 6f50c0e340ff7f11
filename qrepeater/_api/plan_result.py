"""The exact result of a nested plan, without a table over its millions of possible ages."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from qrepeater._base import checks as check
from qrepeater.physics.noise.link_noise import Noise
from qrepeater.physics.noise.parts import curve_of, follows_age_rule, key_readout
from qrepeater.rl.exact.evaluation import Performance
from qrepeater.rl.exact.nested.ages import age_chances
from qrepeater.rl.exact.nested.evaluation import graph_performance, plan_model
from qrepeater.rl.exact.nested.series import Series
from qrepeater.rl.exact.nested.tree import tree_of
from qrepeater.rl.model.chain import Chain
from qrepeater.rl.model.plans import Plan, strategy_on

from .objective import fidelity_table
from .results import Result, exact_quality, exact_result

_MOST_LISTED_STEPS = 200_000  # of the series, for ages that nobody asked for: a few seconds
_MOST_LISTED_AGES = 100_000


@dataclass(frozen=True, kw_only=True, eq=False)
class PlanResult(Result):
    """A `Result` whose `age_distribution` is worked out when it is first read."""

    age_distribution: np.ndarray = field(init=False, repr=False)
    _plan: Plan = field(repr=False)
    _max_states: int = field(repr=False)
    _steps: float = field(repr=False)

    def __getattr__(self, name: str) -> np.ndarray:
        if name != "age_distribution":
            raise AttributeError(f"{type(self).__name__!r} object has no attribute {name!r}")
        # Built anew, because a sweep keeps many results and the series are large.
        series = Series(tree_of(self._plan), self._plan.chain.p_swap, self._max_states)
        vars(self)[name] = ages = _ages(series, self._plan.chain)
        return ages

    def to_dict(self) -> dict[str, Any]:
        """The attributes as plain values. The ages end where the rest have a chance of 1e-14.

        If they are still too many, or too slow to find, they are None, and a note says so.
        """
        plain = self._plain("age_distribution")
        is_quick = self._steps <= _MOST_LISTED_STEPS or "age_distribution" in vars(self)
        if is_quick and len(ages := np.trim_zeros(self.age_distribution, "b")) <= _MOST_LISTED_AGES:
            return plain | {"age_distribution": ages.tolist()}
        note = "too long to list; read the result's age_distribution in Python"
        return plain | {"age_distribution": None, "age_distribution_note": note}


def plan_result(chain: Chain, plan: Plan, noise: Noise | None, max_states: int) -> Result:
    moved = strategy_on(chain, plan)
    assert isinstance(moved, Plan)
    has_closed_form = noise is None or follows_age_rule(check.instance("noise", noise, Noise))
    table = None if has_closed_form else fidelity_table(chain, noise)  # refuses before the work
    model = plan_model(moved, max_states)
    if not isinstance(model, Series):
        return exact_result(graph_performance(model), fidelity_table(chain, noise))
    if not has_closed_form:
        return exact_result(Performance(model.top.mean, _ages(model, chain)), table)
    return PlanResult(
        waiting_time=model.top.mean,
        mean_age=model.top.mean_age,
        **({} if noise is None else _with_noise(model, noise, chain.segments)),
        _plan=moved,
        _max_states=max_states,
        _steps=model.steps,
    )


def _ages(series: Series, chain: Chain) -> np.ndarray:
    ages, found = np.zeros(chain.cutoff + 1), age_chances(series, chain.cutoff)
    ages[: len(found)] = found
    return ages


def _with_noise(series: Series, noise: Noise, segments: int) -> dict[str, float]:
    """Each correlation is a power of the age, so its mean is the age's generating function."""
    curve = curve_of(noise, segments)
    rates = [
        complex(rate, np.pi) if alternates else rate
        for rate, alternates in zip(curve.rates.tolist(), curve.alternates, strict=True)
    ]
    means = {rate: series.mean_power(rate).real if rate else 1.0 for rate in set(rates)}
    correlations = np.clip(curve.prefactors * [means[rate] for rate in rates], -1, 1)
    return exact_quality(1 - correlations, series.top.mean, key_readout(noise, segments))
