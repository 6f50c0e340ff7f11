"""A network's protocols and policies side by side, and which of them to use."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

from qrepeater._api.network.results import NetworkResult
from qrepeater._files.policies import moved_policy
from qrepeater._lab.scenario import Scenario, with_instant_signals
from qrepeater.rl.model.limits import ConvergenceError
from qrepeater.rl.model.policies.policy import Policy
from qrepeater.rl.network.protocol import Protocol
from qrepeater.rl.sampling.estimates import Estimate

from .real_time import Measuring, Strategy, named_strategy, run_on_network
from .scores import Score, named_policy, result_for, score

QUICK_STATES = 2_000_000  # With more, ages are binned: the table has several rows to work out.
_CLEAR = 2  # standard errors
_NOTABLE_SHARE = 0.01


class Advice(NamedTuple):
    """`level_with` are those that the errors do not tell from the best."""

    use: str | None
    by: str
    level_with: list[str]
    text: str


@dataclass
class NetworkOverview:
    """Strategies and their results by name, the simplest first, and why any is left out."""

    scenario: Scenario
    measuring: Measuring
    max_states: int = QUICK_STATES
    strategies: dict[str, Strategy] = field(default_factory=dict)
    results: dict[str, NetworkResult] = field(default_factory=dict)
    left_out: dict[str, str] = field(default_factory=dict)

    def add(self, name: str, strategy: Strategy | None = None) -> None:
        """Run the strategy, or else the one that the name stands for."""
        if strategy is None:
            strategy = named_strategy(name, self.scenario, self.measuring, self.max_states)
            name = "binned" if (name, strategy.name) == ("optimal", "binned") else name
        self.results[name] = run_on_network(self.scenario, strategy, self.measuring)
        self.strategies[name] = strategy

    def try_to_add(self, name: str, strategy: Strategy | None = None) -> None:
        try:
            self.add(name, strategy)
        except (ValueError, ConvergenceError) as error:
            self.left_out[name] = getattr(error, "problem", str(error))

    def idealised(self, policy: str | Policy) -> tuple[str, Score]:
        """A policy's name and figures in the step model, in the network's unit of time."""
        scenario = with_instant_signals(self.scenario)
        chain = scenario.chain
        if not isinstance(policy, str):
            found = moved_policy(policy, chain)
        else:
            names = (policy, "binned") if policy == "optimal" else (policy,)
            known = (self.strategies[name] for name in names if name in self.strategies)
            fitting = (p for p in known if isinstance(p, Policy) and p.chain == chain)
            found = next(fitting, None) or named_policy(policy, scenario, self.max_states)
        steps = score(scenario, result_for(scenario, found, self.max_states))
        unit = scenario.hardware.step_seconds if scenario.hardware else 1
        record: Score = {"method": steps["method"]}
        for name, source, factor in (
            ("time_per_pair", "waiting_time", unit),
            ("fidelity", "fidelity", 1),
            ("key_rate", "key_rate", 1 / unit),
        ):
            ends = [end for end in ("", "_stderr") if source + end in steps]
            record |= {name + end: steps[source + end] * factor for end in ends}
        return found.name, record

    def advice(self) -> Advice:
        """The most key or, given a floor on the mean fidelity, the most pairs."""
        results, seen = {}, set[Protocol]()
        for name, strategy in self.strategies.items():
            if not (isinstance(strategy, Protocol) and strategy in seen):
                results[name] = self.results[name]
            if isinstance(strategy, Protocol):
                seen.add(strategy)
        return advise(results, self.scenario.min_fidelity, self.measuring.key)


def advise(results: Mapping[str, NetworkResult], min_fidelity: float | None, key: str) -> Advice:
    """Of those that the errors do not tell apart, the first is advised, as it is the simplest."""
    if min_fidelity is None:
        by, goal = "key_rate" if key == "bb84" else "six_state_key_rate", "the most key"
        able = [name for name, result in results.items() if getattr(result, by).mean > 0]
        demand = "gives key"
    else:
        by, goal = "pair_rate", f"the most pairs at a mean fidelity of {min_fidelity:g} or more"
        able = [name for name, r in results.items() if r.fidelity.mean >= min_fidelity - 1e-12]
        demand = f"reaches a mean fidelity of {min_fidelity:g}"
    if not able:
        best, *level = _leaders({name: result.fidelity for name, result in results.items()})
        also = f", as has {' and '.join(level)} within the errors" if level else ""
        text = f"None of these {demand}; {best} has the highest fidelity{also}."
        return Advice(None, by, [], text)
    values: dict[str, Estimate] = {name: getattr(results[name], by) for name in able}
    use, *level = _leaders(values)
    behind = [name for name in able if name != use and name not in level]
    if level:
        others = " and ".join(level)
        text = f"Use {use}. For {goal}, it is level with {others} within two standard errors."
    elif behind:
        second = max(behind, key=lambda name: values[name].mean)
        text = f"Use {use}: it gives {goal}, {_lead(values[use], values[second])} {second}."
    elif len(results) == 1:
        text = f"Use {use}, the only strategy here."
    else:
        text = f"Use {use}: no other here {demand}."
    fidelity = results[use].fidelity
    if min_fidelity is None and values[use].mean < _CLEAR * values[use].stderr:
        text += " Its key rate is within two standard errors of 0."
    elif min_fidelity is not None and fidelity.mean - _CLEAR * fidelity.stderr < min_fidelity:
        text += " Its mean fidelity is within two standard errors of that floor."
    return Advice(use, by, level, text + _floor_missed(results, use))


def _floor_missed(results: Mapping[str, NetworkResult], use: str) -> str:
    shares = {name: r.below_floor.mean for name, r in results.items() if r.below_floor}
    if shares.get(use, 0) < _NOTABLE_SHARE:
        return ""
    text = f" But {shares[use]:.0%} of its pairs are below {results[use].fidelity_floor:g}"
    safest = min(shares, key=shares.__getitem__)
    if shares[use] - shares[safest] < _NOTABLE_SHARE:
        return f"{text}."
    return f"{text}, against {shares[safest]:.0%} with {safest}."


def _leaders(values: Mapping[str, Estimate]) -> list[str]:
    best = max(values.values(), key=lambda value: value.mean)
    return [
        name
        for name, value in values.items()
        if best.mean - value.mean <= _CLEAR * math.hypot(best.stderr, value.stderr)
    ]


def _lead(first: Estimate, second: Estimate) -> str:
    ratio = first.mean / second.mean
    error = ratio * math.hypot(first.stderr / first.mean, second.stderr / second.mean)
    if ratio >= 2:
        return f"{Estimate(ratio, error)} times as much as"
    return f"{ratio - 1:.1%} ± {error:.1%} more than"
