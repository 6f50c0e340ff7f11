"""Which row of a comparison in real time to use, claiming no more than the errors allow."""

import math
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple

from qrepeater._api.network.results import NetworkResult
from qrepeater.rl.model.objective import Objective
from qrepeater.rl.model.policies.policy import Policy
from qrepeater.rl.network.protocol import Protocol
from qrepeater.rl.sampling.estimates import Estimate, reciprocal

from .rows import Record, Row, cost_with_error, flattened

_CLEAR = 2  # standard errors
_NOTABLE_SHARE = 0.01
_MOST_PLACES = 4


class Advice(NamedTuple):
    """`by` is the figure that decides, and `level_with` those that are as good within errors."""

    use: str | None
    by: str
    level_with: list[str]
    text: str


def repeats(rows: Iterable[Row]) -> dict[str, str]:
    """For each row that only repeats an earlier one of its kind, the name of that one.

    It is the same protocol, or the errors tell none of their figures apart.
    """
    distinct: list[Row] = []
    found = {}
    for row in rows:
        if first := next((other for other in distinct if _are_alike(row, other)), None):
            found[row.name] = first.name
        else:
            distinct.append(row)
    return found


def _are_alike(one: Row, other: Row) -> bool:
    pair = (one.strategy, other.strategy)
    if all(isinstance(each, Protocol) for each in pair) and pair[0] == pair[1]:
        return True
    if not any(all(isinstance(each, kind) for each in pair) for kind in (Protocol, Policy)):
        return False
    ours, theirs = one.figures, other.figures
    both: list[Any] = [{one.name: ours[name], other.name: theirs[name]} for name in ours]
    return math.isinf(one.cost) == math.isinf(other.cost) and all(
        len(_leaders(figure)) == 2 for figure in both if isinstance(figure[one.name], Estimate)
    )


def advise(results: Mapping[str, NetworkResult], objective: Objective) -> Advice:
    """The least cost. Of those that the errors do not tell apart the first, as it is simplest."""
    by, goal, demand = words_for(objective)
    costs = {name: cost_with_error(objective, result) for name, result in results.items()}
    rates = {name: reciprocal(cost) for name, cost in costs.items() if isinstance(cost, Estimate)}
    if not rates:
        best, *level = _leaders({name: result.fidelity for name, result in results.items()})
        also = f", as has {' and '.join(level)} within the errors" if level else ""
        highest = f"the highest fidelity, {results[best].fidelity}"
        text = f"None of these {demand}; {best} has {highest}{also}."
        return Advice(None, by, [], text)
    use, *level = _leaders(rates)
    if level:
        others = " and ".join(level)
        text = f"Use {use}. For {goal}, it is level with {others} within two standard errors."
    elif behind := [name for name in rates if name != use]:
        second = max(behind, key=lambda name: rates[name].mean)
        text = f"Use {use}: it gives {goal}, {_lead(rates[use], rates[second], by)} {second}."
    elif len(results) == 1:
        text = f"Use {use}, the only strategy here."
    else:
        text = f"Use {use}: no other here {demand}."
    fidelity = results[use].fidelity
    if by == objective.key_figure and rates[use].mean < _CLEAR * rates[use].stderr:
        text += " Its key rate is within two standard errors of 0."
    elif not objective.admits(fidelity.mean - _CLEAR * fidelity.stderr):
        text += " Its mean fidelity is within two standard errors of that floor."
    if objective.fidelity_floor is None:  # Otherwise the pairs below it have not counted.
        text += _floor_missed(results, use)
    return Advice(use, by, level, text)


def merit_of(row: Row) -> Record:
    """What `advise_on_grid` needs of a row: its goal, and 1 / its cost if that is finite."""
    cost = cost_with_error(row.objective, row.result)
    merit = reciprocal(cost) if isinstance(cost, Estimate) else None
    return flattened({"goal": words_for(row.objective)[1], "merit": merit})


def advise_on_grid(parameters: Sequence[str], records: Iterable[Record]) -> str | None:
    """Which strategy to use where, by the rule of `advise`. None if no point has a choice."""
    points: dict[str, list[Record]] = {}
    for record in records:
        if "goal" in record:
            place = ", ".join(f"{name} {record[name]}" for name in parameters)
            points.setdefault(place, []).append(record)
    if all(len(rivals) < 2 for rivals in points.values()):
        return None
    places: dict[str, list[str]] = {}
    for place, rivals in points.items():
        merits = {
            r["policy"]: Estimate(r["merit"], r["merit_stderr"]) for r in rivals if r["merit"]
        }
        use, *level = _leaders(merits) if merits else [""]
        verdict = f"use {use}" if use else "none of these qualifies"
        verdict += f" (level with {' and '.join(level)})" if level else ""
        places.setdefault(verdict, []).append(place)
    goal, *others = {rivals[0]["goal"] for rivals in points.values()}
    parts = [f"{verdict} at {_listed(found, len(points))}" for verdict, found in places.items()]
    return f"For {'the objective of each point' if others else goal}, {'; '.join(parts)}."


def _listed(places: list[str], total: int) -> str:
    if len(places) == total:
        return "every point"
    return " and ".join(places) if len(places) <= _MOST_PLACES else f"{len(places):,} points"


def words_for(objective: Objective) -> tuple[str, str, str]:
    """The figure that decides, what the best row gives, and what a row must do to count."""
    if objective.key_rate:
        key = "key" if objective.key == Objective.key else f"{objective.key} key"
        return objective.key_figure, f"the most {key}", f"gives {key}"
    if objective.fidelity_floor is not None:
        good = f"pairs at a fidelity of {objective.fidelity_floor:g} or more"
        return "pair_rate_above_floor", f"the most {good}", f"gives {good}"
    if objective.min_fidelity is None:
        return "cost", f"the least {objective}", "delivers"
    floor = f"a mean fidelity of {objective.min_fidelity:g}"
    return "pair_rate", f"the most pairs at {floor} or more", f"reaches {floor}"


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
    best = max(values.values(), key=float)
    return [
        name
        for name, value in values.items()
        if best.mean - value.mean <= _CLEAR * math.hypot(best.stderr, value.stderr)
    ]


def _lead(first: Estimate, second: Estimate, by: str) -> str:
    """Of one rate over another. A cost is the inverse of its rate."""
    ratio = first.mean / second.mean
    error = ratio * math.hypot(first.stderr / first.mean, second.stderr / second.mean)
    if by == "cost":
        return f"{Estimate(1 - 1 / ratio, error / ratio**2):.1%} less than"
    if ratio >= 2:
        return f"{Estimate(ratio, error)} times as much as"
    return f"{Estimate(ratio - 1, error):.1%} more than"
