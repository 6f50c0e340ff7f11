"""One strategy's row in a comparison, and its flat form for JSON and CSV.

Figures stay floats and Estimates until `flattened`, the one place that parts a mean from its error.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, TypeAlias

from qrepeater._api.evaluate import StepResult
from qrepeater._lab.hardware import Hardware
from qrepeater.rl.exact.solver import TOLERANCE
from qrepeater.rl.model.objective import KEY_FIGURES, Objective
from qrepeater.rl.model.plans import Plan
from qrepeater.rl.model.policies.baselines import SwapAsap
from qrepeater.rl.model.policies.binned_policy import BinnedPolicy
from qrepeater.rl.model.policies.policy import Policy
from qrepeater.rl.sampling.estimates import Estimate, reciprocal

if TYPE_CHECKING:  # The step model's commands start sooner without the network's kernels.
    from qrepeater._api.network.results import NetworkResult
    from qrepeater.rl.network.local.policy import LocalPolicy
    from qrepeater.rl.network.protocol import Protocol

Strategy: TypeAlias = "Protocol | LocalPolicy | Policy | Plan"
AnyResult: TypeAlias = "StepResult | NetworkResult"
Figures = dict[str, float | Estimate | None]
Record = dict[str, Any]
"""What JSON can hold."""

STEP_FIGURES = ("waiting_time", "mean_age", "fidelity", "key_rate")
NETWORK_FIGURES = ("time_per_pair", "pair_rate", "fidelity", *KEY_FIGURES.values())
IN_SECONDS = {
    "time_per_pair": "seconds",
    "pair_rate": "pairs_per_second",
    "key_rate": "key_bits_per_second",
    "six_state_key_rate": "six_state_key_bits_per_second",
}
"""What the step model calls a figure in seconds, where it stands beside the one in steps."""


@dataclass(frozen=True)
class Row:
    """A strategy, its result, and what it is held against.

    Attributes:
        objective: Gives the result a cost, in the result's unit of time.
        optimum, lower_bound, baseline_cost: Costs to compare with, where they are known: the
            optimum's, a proven bound on every policy's, and the best baseline's.
        tuned: The baseline that the strategy runs, if its cutoffs were searched for.
        below_floor: The share of pairs below another floor than the objective's, if one is counted.
    """

    name: str
    strategy: Strategy
    result: AnyResult
    objective: Objective
    hardware: Hardware | None = None
    optimum: float | None = None
    lower_bound: float | None = None
    baseline_cost: float | None = None
    tuned: SwapAsap | None = None
    below_floor: Estimate | None = None

    @property
    def cost(self) -> float:
        return self.objective.cost(self.result)

    @property
    def timed(self) -> Figures:
        """The figures of either model as the network has them: in seconds, given hardware."""
        result, hardware = self.result, self.hardware
        found = {name: getattr(result, name) for name in NETWORK_FIGURES}
        if hardware and isinstance(result, StepResult):
            rates, steps = hardware.rates(result.waiting_time), 1 / hardware.step_seconds
            found |= {"time_per_pair": rates.time_per_pair, "pair_rate": rates.pair_rate}
            found |= {name: scaled(found[name], steps) for name in KEY_FIGURES.values()}
        return found

    @property
    def figures(self) -> Figures:
        """All that a table may show. A sampled distance can be negative within its error."""
        result, cost = self.result, cost_with_error(self.objective, self.result)
        if not isinstance(result, StepResult):
            has_floor = self.objective.fidelity_floor is not None
            more = {
                "below_floor": self.below_floor or result.below_floor,
                "pair_rate_above_floor": result.pair_rate_above_floor if has_floor else None,
                "cost": self.objective.fidelity_weight and cost,
            }
            return self.timed | {name: value for name, value in more.items() if value}
        found = {name: getattr(result, name) for name in (*STEP_FIGURES, self.objective.key_figure)}
        if self.hardware:
            timed = ("time_per_pair", "pair_rate", "key_rate", self.objective.key_figure)
            found |= {IN_SECONDS[name]: self.timed[name] for name in timed}
        for name, least in (("above_optimum", self.optimum), ("above_bound", self.lower_bound)):
            if least is not None:
                found[name] = _excess(cost, least)
        if (base := self.baseline_cost) is not None:
            found["gain"] = 1 - self.cost / base if max(self.cost, base) < math.inf else None
        return found

    def record(self, *, whole: bool = False, nested: bool = False) -> Record:
        """The figures and what is said of them. `whole` adds all else that the result has."""
        result, strategy = self.result, self.strategy
        names = result.to_dict() if whole else ("method", "episodes", "pairs", "stopped_by")
        found = {name: getattr(result, name) for name in names if hasattr(result, name)}
        found |= self.figures
        if not isinstance(result, StepResult):
            found["method"] = "network"
        elif whole and isinstance(strategy, Plan) and result.method == "exact":
            found = _as_if_sampled(found)
        if isinstance(strategy, BinnedPolicy):
            found["age_bins"] = strategy.age_bins
        if self.lower_bound is not None:
            found["lower_bound"] = self.lower_bound
        if self.objective.min_fidelity is not None:
            found["meets_min_fidelity"] = self.cost < math.inf
        if tuned := self.tuned:
            found |= {"baseline": tuned.name, "cutoff": tuned.chain.cutoff}
            found["link_cutoffs"] = tuned.link_cutoffs
        return flattened(found, nested)


def flattened(values: Mapping[str, Any], nested: bool = False) -> Record:
    """Each Estimate as NAME and NAME_stderr or, if `nested`, as a mean and a stderr under NAME.

    >>> flattened({"fidelity": Estimate(0.9, 0.01), "pairs": 100})
    {'fidelity': 0.9, 'fidelity_stderr': 0.01, 'pairs': 100}
    """
    record: Record = {}
    for name, value in values.items():
        if not isinstance(value, Estimate):
            record[name] = value
        elif nested:
            record[name] = value.to_dict()
        else:
            record |= {name: value.mean, f"{name}_stderr": value.stderr}
    return record


def figures_in(record: Mapping[str, Any]) -> Figures:
    """The reverse, for a sweep, whose rows come flat from its workers and its journal."""
    errors = {name: record.get(f"{name}_stderr") for name in record}
    return {n: v if errors[n] is None else Estimate(v, errors[n]) for n, v in record.items()}  # type: ignore[arg-type]


def cost_with_error(objective: Objective, result: AnyResult) -> float | Estimate:
    """A plain number if it is exact or infinite."""
    cost, time = objective.cost(result), result.time_per_pair
    if not isinstance(time, Estimate) or cost == math.inf:
        return cost
    if objective.key_rate:
        return reciprocal(getattr(result, objective.key_figure))
    if objective.fidelity_floor is not None:
        return reciprocal(vars(result)["pair_rate_above_floor"])
    # The errors are added, which holds however the two figures are correlated.
    weighted = objective.fidelity_weight * getattr(result.fidelity, "stderr", 0)
    return Estimate(cost, time.stderr + weighted)


def scaled(figure: float | Estimate | None, factor: float) -> float | Estimate | None:
    return figure.scaled(factor) if isinstance(figure, Estimate) else figure and figure * factor


def _excess(cost: float | Estimate, least: float) -> float | Estimate | None:
    """The share by which a cost exceeds the least, or None if either is infinite."""
    if max(float(cost), least) == math.inf:
        return None
    share = float(cost) / least - 1
    share = 0.0 if abs(share) <= TOLERANCE else share
    return Estimate(share, cost.stderr / least) if isinstance(cost, Estimate) else share


def _as_if_sampled(exact: Record) -> Record:
    """Programs cannot know beforehand whether a plan is exact, so both kinds read alike."""
    shared = {n: v for n, v in exact.items() if n not in ("age_distribution", "secret_fraction")}
    found = {n: Estimate(v, 0.0) if isinstance(v, float) else v for n, v in shared.items()}
    return found | {"episodes": 0, "stopped_by": "exact"}
