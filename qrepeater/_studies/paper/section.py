"""What one item of the reproduction yields: panels or a table, and claims."""

import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from qrepeater._api.results import Result
from qrepeater.rl.model.chain import Chain

from .reproduction import Reproduction

P_LINKS = [0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9, 1.0]
DELTAS = [0.0, 0.05, 0.1, 0.15, 0.2, 0.25, 0.3]


class Point(NamedTuple):
    x: float
    y: float
    stderr: float | None = None


@dataclass(frozen=True)
class Panel:
    title: str
    x_label: str
    y_label: str
    series: Mapping[str, Sequence[Point]]


class Claim(NamedTuple):
    """A statement of the paper, its value and ours, and "yes", "partly" or "no"."""

    statement: str
    paper: str
    ours: str
    verdict: str
    item: str = ""


@dataclass(frozen=True)
class Section:
    """`note` gives the parameters, and says which of them are our choice."""

    note: str
    panels: Sequence[Panel] = ()
    columns: int = 2
    table: Sequence[Sequence[Any]] = ()  # its first row is the header
    claims: Sequence[Claim] = field(default_factory=tuple)


def curves(
    reproduction: Reproduction,
    chains: Mapping[Any, Chain],
    everyone: Sequence[str],
    value: Callable[[Result, Chain], float | None],
) -> dict[str, list[Point]]:
    """For each policy, a value on each of the chains, which are keyed by their x."""
    reproduction.prepare(chains.values(), everyone)
    return {
        who: [Point(x, _number(value(reproduction.result(c, who), c))) for x, c in chains.items()]
        for who in everyone
    }


def gains(
    reproduction: Reproduction,
    chains: Mapping[Any, Chain],
    everyone: Sequence[str],
    figure: str,
    over: str,
    *,
    paper_form: bool = False,
) -> dict[str, list[Point]]:
    """In per cent: (baseline - ours) / baseline or, in the paper's form, / ours."""

    def gain(result: Result, chain: Chain) -> float | None:
        own, base = getattr(result, figure), getattr(reproduction.result(chain, over), figure)
        divisor = own if paper_form else base
        return 100 * (base - own) / divisor if divisor else None

    return curves(reproduction, chains, everyone, gain)


def _number(value: float | None) -> float:
    return math.nan if value is None else value


def span(points: Iterable[Point]) -> tuple[float, float]:
    values = [point.y for point in points if not math.isnan(point.y)] or [math.nan]
    return min(values), max(values)


def percent_span(points: Iterable[Point]) -> str:
    low, high = span(points)
    return f"{low:z.0f}% to {high:z.0f}%"


def verdict(*holds: bool) -> str:
    return "yes" if all(holds) else "partly" if any(holds) else "no"


def is_close(ours: float, theirs: float) -> bool:
    return math.isclose(ours, theirs, rel_tol=1e-8, abs_tol=1e-9)


def range_claim(
    statement: str, low: float, high: float, found: Mapping[str, Sequence[Point]]
) -> Claim:
    """For a range of gains in the paper's form. The first series decides the verdict.

    It agrees if each end is within 5 points, and partly if the ranges overlap.
    """
    least, most = span(next(iter(found.values())))
    is_near = abs(least - low) <= 5 and abs(most - high) <= 5
    ours = "; ".join(f"{who}: {percent_span(points)}" for who, points in found.items())
    return Claim(
        statement,
        f"{low:g}% to {high:g}%",
        ours,
        verdict(is_near, is_near or (least <= high and low <= most)),
    )
