"""What verification finds, for a terminal, a notebook or JSON."""

import html
from dataclasses import asdict, dataclass
from typing import Any, NamedTuple

from qrepeater.physics.noise.counterexample import Counterexample, readable


class Reordering(NamedTuple):
    """The Bell state that each of a function's names really means, going in and coming out.

    Attributes:
        inputs: For each name that the function uses in its arguments, the true Bell state.
        outputs: The same for its result.

    Examples:
        >>> import qrepeater as qr
        >>> def xor(a, b):
        ...     return [sum(a[i] * b[i ^ k] for i in range(4)) for k in range(4)]
        >>> print(qr.verify(swap_weights=xor, order=["psi-", "phi-", "psi+", "phi+"]).reordering)
        its phi+ means psi-, psi- means phi+
    """

    inputs: dict[str, str]
    outputs: dict[str, str]

    def __str__(self) -> str:
        def moved(names: dict[str, str]) -> str:
            return ", ".join(f"{name} means {true}" for name, true in names.items() if name != true)

        inputs, outputs = moved(self.inputs), moved(self.outputs)
        if inputs == outputs:
            return f"its {inputs}"
        parts = {"in its arguments": inputs, "in its result": outputs}
        return "; and ".join(f"{where}, {text}" for where, text in parts.items() if text)


@dataclass(frozen=True, kw_only=True)
class Check:
    """One row of a `Report`: a property, tried on a number of cases.

    Attributes:
        name: What was checked.
        ok: Whether every case passed.
        cases: The number of cases tried.
        worst_error: The largest absolute error among them.

    Examples:
        >>> import qrepeater as qr
        >>> report = qr.verify(qr.dephasing(t2=10), max_age=4, links=2)
        >>> report.checks[-1].name, report.checks[-1].ok
        ('age addition', True)
    """

    name: str
    ok: bool
    cases: int
    worst_error: float


@dataclass(frozen=True, kw_only=True, repr=False)
class Report:
    """What `verify` found. It prints as a table, and is true if every check passed.

    Attributes:
        subject: The noise or the family that was tried, as text.
        checks: One `Check` for each property.
        counterexample: The smallest `Counterexample` to the first claim that failed, or None.
        notes: Sentences on a target other than Φ⁺, on repairs, on defaults of errors, and on noise
            that barely acts.
        reordering: A `Reordering` of the Bell states under which a failed function passes, or None.
        convention: Sentences on any other convention or circuit under which it passes, or None.

    Examples:
        >>> import qrepeater as qr
        >>> report = qr.verify(qr.dephasing(t2=10), max_age=4, links=2)
        >>> report.ok, report.evidence, report.to_dict()["counterexample"]
        (True, 'tested', None)
    """

    subject: str
    checks: tuple[Check, ...]
    counterexample: Counterexample | None
    notes: tuple[str, ...] = ()
    reordering: Reordering | None = None
    convention: str | None = None

    @property
    def evidence(self) -> str:
        """A report rests on the cases that were "tested". Only `prove` covers all of them."""
        return "tested"

    @property
    def ok(self) -> bool:
        """Whether every check passed."""
        return all(check.ok for check in self.checks)

    def __bool__(self) -> bool:
        return self.ok

    def to_dict(self) -> dict[str, Any]:
        """The attributes, `ok` and `evidence` as plain values, for strict JSON."""
        return {
            "ok": self.ok,
            "subject": self.subject,
            "checks": [asdict(check) for check in self.checks],
            "counterexample": self.counterexample.to_dict() if self.counterexample else None,
            "notes": list(self.notes),
            "evidence": self.evidence,
            "reordering": self.reordering and self.reordering._asdict(),
            "convention": self.convention,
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
        evidence = "Tested on density matrices"
        evidence += ", not proved; prove decides all cases." if self.ok else "."
        return [
            evidence,
            *self.notes,
            *findings(self.subject, self.counterexample, self.convention),
        ]


def findings(
    subject: str, counterexample: Counterexample | None, convention: str | None
) -> list[str]:
    """The sentences about a failure."""
    if counterexample is None:
        return []
    noise = counterexample.noise
    under = "" if noise is None or repr(noise) == subject else f"under {readable(repr(noise))}, "
    assumed = counterexample.assumed and f"Assumed: {counterexample.assumed}."
    return list(filter(None, [f"Counterexample: {under}{counterexample}.", assumed, convention]))
