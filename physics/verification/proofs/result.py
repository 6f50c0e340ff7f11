"""What `prove` finds, for a terminal, a notebook or JSON."""

import html
from dataclasses import dataclass
from decimal import ROUND_CEILING, Context, Decimal
from typing import Any

from qrepeater.physics.noise.counterexample import Counterexample, readable
from qrepeater.physics.verification.report import Reordering, findings

from .formulas import Formula

_VERDICTS = {True: "proved", False: "refuted", None: "undecided"}


@dataclass(frozen=True, kw_only=True, repr=False)
class Proof:
    """What `prove` found. Only a claim that is proved is true in an `if`.

    Attributes:
        claim: The claim's name.
        subject: The noise or the family, as text.
        ok: True if the claim is proved, False if refuted, and None if undecided.
        reason: What the proof covers, or why there is none.
        counterexample: For a refutation, a `Counterexample`.
        right: For a refutation, the right formula in the form that `derive` gives.
        reordering: A `Reordering` of the Bell states that mends the function, or None.
        convention: Sentences on any other convention or circuit that mends it, or None.
        max_age: Where one noise misses age addition, the two bounds below hold for two elementary
            links whose ages add up to at most this.
        error_bound: No fidelity is further off.
        state_error_bound: No state is further off, in trace distance.

    Examples:
        >>> import qrepeater as qr
        >>> proof = qr.prove("dephasing", rule=max)
        >>> proof.verdict, proof.counterexample.ages, proof.right
        ('refuted', (1, 1), m1 + m2)
    """

    claim: str
    subject: str
    ok: bool | None = None
    reason: str = ""
    counterexample: Counterexample | None = None
    right: Any = None
    reordering: Reordering | None = None
    convention: str | None = None
    max_age: int | None = None
    error_bound: float | None = None
    state_error_bound: float | None = None

    @property
    def verdict(self) -> str:
        """One of "proved", "refuted" and "undecided"."""
        return _VERDICTS[self.ok]

    def __bool__(self) -> bool:
        return self.ok is True

    def to_dict(self) -> dict[str, Any]:
        """The attributes and the verdict as plain values, with `right` as text and as LaTeX."""
        has_right = self.right is not None
        return {"verdict": self.verdict, **vars(self)} | {
            "counterexample": self.counterexample and self.counterexample.to_dict(),
            "right": str(self.right) if has_right else None,
            "right_latex": getattr(self.right, "latex", None),
            "reordering": self.reordering and self.reordering._asdict(),
        }

    def __repr__(self) -> str:
        lines = [f"{self.verdict.capitalize()}: {self.claim}, under {readable(self.subject)}"]
        lines += filter(None, [self.reason])
        lines += findings(self.subject, self.counterexample, self.convention)
        if isinstance(self.right, Formula):
            lines.append(f"The right formula: {self.right}")
        elif self.right is not None:
            lines += [
                "The right formulas:",
                *(f"  {line}" for line in str(self.right).splitlines()),
            ]
        if self.error_bound is not None and self.state_error_bound is not None:
            lines.append(
                f"Proved for two elementary links whose ages add up to at most {self.max_age:,}: "
                f"the fidelity is off by at most {_rounded_up(self.error_bound)}, and the state by "
                f"at most {_rounded_up(self.state_error_bound)} in trace distance."
            )
        return "\n".join(lines)

    def _repr_html_(self) -> str:
        verdict, *lines = map(html.escape, repr(self).splitlines())
        return f"<p><strong>{verdict}</strong></p><p>{'<br>'.join(lines)}</p>"


def _rounded_up(bound: float) -> str:
    return f"{float(Context(prec=3, rounding=ROUND_CEILING).plus(Decimal(bound))):.3g}"
