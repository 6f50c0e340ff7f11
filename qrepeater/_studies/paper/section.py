"""One item's part of the report: a note, panels or a table, and the paper's claims."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple


class Point(NamedTuple):
    x: float
    y: float
    stderr: float | None = None


class Panel(NamedTuple):
    title: str
    x_label: str
    y_label: str
    series: dict[str, list[Point]]


class Claim(NamedTuple):
    """A statement of the paper, its value and ours, and "yes", "partly" or "no"."""

    statement: str
    paper: str
    ours: str
    verdict: str
    item: str


@dataclass
class Section:
    """An item fills it in. `note` gives the parameters, and says which of them are our choice."""

    name: str
    title: str
    note: str = ""
    panels: list[Panel] = field(default_factory=list)
    table: list[Sequence[Any]] = field(default_factory=list)  # its first row is the header
    claims: list[Claim] = field(default_factory=list)

    def claim(self, statement: str, paper: str, ours: str, *holds: bool) -> None:
        """It agrees if all of its parts hold, and partly if some do."""
        verdict = "yes" if all(holds) else "partly" if any(holds) else "no"
        self.claims.append(Claim(statement, paper, ours, verdict, self.name))

    def claim_below(
        self, statement: str, lower: Sequence[str], higher: str, remark: str = ""
    ) -> None:
        """That the series `lower` lie below `higher`, in each panel so far."""
        holds = [
            a.y < b.y
            for panel in self.panels
            for who in lower
            for a, b in zip(panel.series[who], panel.series[higher], strict=True)
        ]
        ours = f"at {sum(holds)} of {len(holds)} points{remark}"
        self.claim(statement, "at every point", ours, *holds)

    def claim_range(self, statement: str, low: float, high: float, gains: Panel) -> None:
        """For a range of gains in the paper's form. The first series decides the verdict.

        It agrees if each end is within 5 points, and partly if the ranges overlap.
        """
        least, most = _span(next(iter(gains.series.values())))
        is_near = abs(least - low) <= 5 and abs(most - high) <= 5
        overlaps = is_near or (least <= high and low <= most)
        ours = "; ".join(f"{who}: {percent_span(points)}" for who, points in gains.series.items())
        self.claim(statement, f"{low:g}% to {high:g}%", ours, is_near, overlaps)


def _span(points: Iterable[Point]) -> tuple[float, float]:
    values = [point.y for point in points if not math.isnan(point.y)] or [math.nan]
    return min(values), max(values)


def percent_span(points: Iterable[Point]) -> str:
    low, high = _span(points)
    return f"{low:z.0f}% to {high:z.0f}%"


def is_close(ours: float, theirs: float) -> bool:
    return math.isclose(ours, theirs, rel_tol=1e-8, abs_tol=1e-9)


def or_gap(value: float | None) -> float:
    """What is undefined leaves a gap in its line."""
    return math.nan if value is None else value
