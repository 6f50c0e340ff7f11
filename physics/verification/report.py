"""What verification finds, for a terminal, a notebook or JSON."""

import html
import re
from dataclasses import asdict, dataclass
from typing import Any

from qrepeater.physics.noise.link_noise import Noise


def readable(text: str) -> str:
    """A noise's repr with the entries of its matrices cut to four digits."""

    def shorten(matrix: re.Match[str]) -> str:
        return re.sub(r"\d+\.\d+(e[-+]\d+)?", lambda number: f"{float(number[0]):.4g}", matrix[0])

    return re.sub(r"\[\[.*?\]\]", shorten, text)


@dataclass(frozen=True, kw_only=True)
class Check:
    """One property, the number of cases tried, and the largest absolute error among them."""

    name: str
    ok: bool
    cases: int
    worst_error: float


@dataclass(frozen=True, kw_only=True)
class Counterexample:
    """Links whose swap is not what was claimed.

    `ages` and `segments` have one entry per link. `swapped_fidelity` comes from density matrices
    and `predicted_fidelity` from the claim. `state_error` is the largest difference between
    entries of the two states, or None if the claim gives no state. With more than two links,
    `order` and `waits` are as in `swap_chain`.
    """

    noise: Noise
    claim: str
    ages: tuple[int, ...]
    segments: tuple[int, ...]
    swapped_fidelity: float
    predicted_fidelity: float
    state_error: float | None
    order: tuple[int, ...] = ()
    waits: tuple[int, ...] = ()

    def __str__(self) -> str:
        links = f"links of ages {self.ages}"
        if max(self.segments) > 1:
            links += f" over {self.segments} segments"
        if self.order:
            links += f", at nodes {self.order} after waits of {self.waits},"
        gap = abs(self.swapped_fidelity - self.predicted_fidelity)
        digits = 8 if gap > 1e-7 or gap < 1e-13 else 13
        text = (
            f"swapping {links} gives fidelity {self.swapped_fidelity:.{digits}f}, "
            f"and {self.claim} gives {self.predicted_fidelity:.{digits}f}"
        )
        if self.state_error is None:
            return f"{text} (off by {gap:.2g})"
        return f"{text}; the states differ by {self.state_error:.2g}"

    def to_dict(self) -> dict[str, Any]:
        fields = {key: list(v) if isinstance(v, tuple) else v for key, v in vars(self).items()}
        return fields | {"noise": repr(self.noise)}


class AgeRuleError(ValueError):
    """The noise breaks the age-addition rule, so an age does not determine a link's state."""

    def __init__(self, counterexample: Counterexample) -> None:
        super().__init__(counterexample)
        self.counterexample = counterexample

    def __str__(self) -> str:
        noise = readable(repr(self.counterexample.noise))
        return (
            f"{noise} breaks the age-addition rule: {self.counterexample}. "
            "Use its Pauli approximation, noise.twirled(), and replay to see how far off that is"
        )


@dataclass(frozen=True, kw_only=True, repr=False)
class Report:
    """The checks made on `subject`, and the smallest counterexample, if any. True when `ok`."""

    subject: str
    checks: tuple[Check, ...]
    counterexample: Counterexample | None

    @property
    def ok(self) -> bool:
        return all(check.ok for check in self.checks)

    def __bool__(self) -> bool:
        return self.ok

    def to_dict(self) -> dict[str, Any]:
        """Plain values, for strict JSON."""
        return {
            "ok": self.ok,
            "subject": self.subject,
            "checks": [asdict(check) for check in self.checks],
            "counterexample": self.counterexample.to_dict() if self.counterexample else None,
        }

    def __repr__(self) -> str:
        width = max(len(check.name) for check in self.checks)
        table = [
            f"  {name:<{width}}  {result:<6}  {cases:>7}  {error:>11}"
            for name, result, cases, error in self._rows()
        ]
        return "\n".join([self._verdict(), *table, *self._notes()])

    def _repr_html_(self) -> str:
        def row(cells: tuple[str, ...], tag: str) -> str:
            return "".join(
                f'<{tag} style="text-align:{side}">{html.escape(cell)}</{tag}>'
                for cell, side in zip(cells, ("left", "left", "right", "right"), strict=True)
            )

        head, *body = self._rows()
        rows = "".join(f"<tr>{row(cells, 'td')}</tr>" for cells in body)
        return (
            f"<p><strong>{html.escape(self._verdict())}</strong></p>"
            f"<table><thead><tr>{row(head, 'th')}</tr></thead><tbody>{rows}</tbody></table>"
            + "".join(f"<p>{html.escape(note)}</p>" for note in self._notes())
        )

    def _verdict(self) -> str:
        return f"{'Passed' if self.ok else 'FAILED'}: {readable(self.subject)}"

    def _rows(self) -> list[tuple[str, str, str, str]]:
        return [("check", "result", "cases", "worst error")] + [
            (c.name, "ok" if c.ok else "FAILED", f"{c.cases:,}", f"{c.worst_error:.1e}")
            for c in self.checks
        ]

    def _notes(self) -> list[str]:
        if self.counterexample is None:
            return []
        noise = repr(self.counterexample.noise)
        under = "" if noise == self.subject else f"under {readable(noise)}, "
        return [f"Counterexample: {under}{self.counterexample}."]
