"""Links on which a claim fails, and the error for a noise that breaks the age rule."""

import re
from dataclasses import dataclass, field
from decimal import Decimal
from typing import Any

from qrepeater.physics.algebra import BELL_SYMBOLS

_MOST_DIGITS = 30
# Two floats near 1 that are closer than this differ by rounding alone.
_FLOAT_ROUNDING = 1e-13


def readable(text: str) -> str:
    """A noise's repr with the entries of its matrices and Bell weights cut to four digits."""

    def shorten(matrix: re.Match[str]) -> str:
        return re.sub(r"\d+\.\d+(e[-+]\d+)?", lambda number: f"{float(number[0]):.4g}", matrix[0])

    return re.sub(r"\[\[.*?\]\]|\{.*?\}", shorten, text)


@dataclass(frozen=True, kw_only=True)
class Counterexample:
    """Links whose swap or distillation is not what was claimed. It prints as one sentence.

    Attributes:
        noise: The `Noise` that made the links, or None if they were given by their states.
        claim: The claim's name.
        operation: "swap", or the protocol of distillation.
        ages: Each link's age in steps. Empty without a noise.
        segments: The number of segments that each link spans. Empty without a noise.
        inputs: The links' fidelities or Bell weights, if the claim is a function of those.
        quantity: What is compared: "fidelity", "probability", a Bell state's name for its weight,
            or a Pauli expectation such as "⟨ZI⟩".
        actual: Its value on density matrices.
        predicted: Its value by the claim.
        gap: |actual − predicted|, taken before the two were rounded to floats.
        state_error: The largest difference between entries of the two states, if `verify` compared
            states, and otherwise None. It can be the only failure, with a `gap` of 0.
        order: For more than two links, the nodes in the order of their swaps, as in `swap_chain`.
        waits: For more than two links, the steps waited before each swap.
        assumed: What was taken for granted, as text: the gates and the claim's conventions.

    Examples:
        >>> import qrepeater as qr
        >>> found = qr.verify(qr.relaxation(t1=10), max_age=4, links=2).counterexample
        >>> found.ages, found.quantity, round(found.gap, 4)
        ((1, 1), 'fidelity', 0.0045)
    """

    noise: Any
    claim: str
    operation: str
    ages: tuple[int, ...]
    segments: tuple[int, ...]
    inputs: tuple[Any, ...]
    quantity: str
    actual: float
    predicted: float
    gap: float
    state_error: float | None = None
    order: tuple[int, ...] = ()
    waits: tuple[int, ...] = ()
    assumed: str = ""
    # Actual, predicted and gap as text, with digits that floats may not hold.
    _digits: tuple[str, str, str] = field(repr=False)

    @classmethod
    def of(cls, actual: Any, predicted: Any, **fields: Any) -> "Counterexample":
        """From two numbers of any precision, and the other attributes but `gap` by name.

        It prints the numbers with as many digits as it takes to see their gap.
        """
        gap = Decimal(str(abs(actual - predicted)))
        only_states_differ = fields.get("state_error") is not None and float(gap) < _FLOAT_ROUNDING
        places = 8 if only_states_differ else min(max(8, 2 - gap.adjusted()), _MOST_DIGITS)
        first, second = (f"{Decimal(str(value)):z.{places}f}" for value in (actual, predicted))
        return cls(
            actual=float(actual),
            predicted=float(predicted),
            gap=float(gap),
            _digits=(first, second, f"{gap:.2g}"),
            **fields,
        )

    @property
    def target(self) -> str:
        """The Bell state that the resulting link's fidelity refers to."""
        if self.noise is None:
            return "phi+"
        span = sum(self.segments) if self.operation == "swap" else self.segments[0]
        return self.noise.target_state(segments=span)

    @property
    def swapped_fidelity(self) -> float | None:
        """`actual` if the quantity is the fidelity, and otherwise None."""
        return self.actual if self.quantity == "fidelity" else None

    @property
    def predicted_fidelity(self) -> float | None:
        """`predicted` if the quantity is the fidelity, and otherwise None."""
        return self.predicted if self.quantity == "fidelity" else None

    def to_dict(self) -> dict[str, Any]:
        """The attributes as plain values for strict JSON, with the sentence under "text"."""
        names = [name for name in vars(self) if name != "_digits"]
        names += ["swapped_fidelity", "predicted_fidelity", "target"]
        values = {name: getattr(self, name) for name in names}
        plain = {name: list(v) if isinstance(v, tuple) else v for name, v in values.items()}
        return plain | {"noise": self.noise and repr(self.noise), "text": str(self)}

    def __str__(self) -> str:
        action = "swapping" if self.operation == "swap" else f"{self.operation.upper()} on"
        quantity = f"the {self.quantity} weight" if self.quantity[-1] in "+-" else self.quantity
        actual, predicted, gap = self._digits
        if self.quantity == "fidelity" and self.noise and self.noise.target_state() != "phi+":
            actual += f" with {BELL_SYMBOLS[self.target]}"
        text = f"{action} {self._links()} gives {quantity} {actual}, and {self.claim} gives"
        if self.state_error is None:
            return f"{text} {predicted} (off by {gap})"
        return f"{text} {predicted}; the states differ by {self.state_error:.2g}"

    def _links(self) -> str:
        described = [f"ages {self.ages}"] if self.ages else []
        if max(self.segments, default=1) > 1:
            described[0] += f" over {self.segments} segments"
        if self.order:
            described[0] += f", at nodes {self.order} after waits of {self.waits},"
        if self.inputs and isinstance(self.inputs[0], dict):
            first, second = (
                ", ".join(f"{name} {weight:.15g}" for name, weight in link.items() if weight)
                for link in self.inputs
            )
            described.append(f"weights ({first}) and ({second})")
        elif self.inputs:
            described.append("fidelities ({:.15g}, {:.15g})".format(*self.inputs))
        return f"links of {' and '.join(described)}"


class AgeRuleError(ValueError):
    """The noise breaks the age-addition rule, so an age does not determine a link's state.

    The rule is swap(ρ(m₁), ρ(m₂)) = ρ(m₁ + m₂), and the step model rests on it.

    Attributes:
        counterexample: The youngest links found whose swap breaks it.

    Examples:
        >>> import qrepeater as qr
        >>> try:
        ...     qr.relaxation(t1=10).fidelity(2, segments=2)
        ... except qr.AgeRuleError as error:
        ...     print(error.counterexample.ages)
        (1, 1)
    """

    def __init__(self, counterexample: Counterexample) -> None:
        super().__init__(counterexample)
        self.counterexample = counterexample

    def __str__(self) -> str:
        noise = readable(repr(self.counterexample.noise))
        if self.counterexample.noise._is_gaussian:
            advice = "Run it on a Network, which tracks how long each qubit is stored"
        else:
            advice = (
                "Use its Pauli approximation, noise.twirled(), "
                "and replay to see how far off that is"
            )
        return f"{noise} breaks the age-addition rule: {self.counterexample}. {advice}"
