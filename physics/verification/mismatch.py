"""A counterexample for any quantity, printed with as many digits as it takes to see the gap."""

from dataclasses import dataclass, field
from decimal import Decimal
from typing import Any

_MOST_DIGITS = 30


@dataclass(frozen=True, kw_only=True)
class Mismatch:
    """Two links whose swap or distillation is not what was claimed.

    `inputs` are their fidelities or Bell weights. Links that no noise made have no `noise`, `ages`
    or `segments`. The `quantity` is "probability", "fidelity", a Bell state's name, or a Pauli
    expectation such as "⟨ZI⟩". `actual` is its value on density matrices, and `predicted` the
    claim's. `gap` is their difference, taken before they were rounded to floats.
    """

    noise: Any  # a Noise, or None
    claim: str
    operation: str
    ages: tuple[int, ...]
    segments: tuple[int, ...]
    inputs: tuple[Any, ...]
    quantity: str
    actual: float
    predicted: float
    gap: float
    _digits: tuple[str, str, str] = field(repr=False)

    @classmethod
    def of(cls, actual: Any, predicted: Any, **fields: Any) -> "Mismatch":
        """From numbers of any precision."""
        gap = Decimal(str(abs(actual - predicted)))
        places = min(max(8, 2 - gap.adjusted()), _MOST_DIGITS)
        first, second = (f"{Decimal(str(value)):z.{places}f}" for value in (actual, predicted))
        return cls(
            actual=float(actual),
            predicted=float(predicted),
            gap=float(gap),
            _digits=(first, second, f"{gap:.2g}"),
            **fields,
        )

    def __str__(self) -> str:
        described = [f"ages {self.ages}"] if self.ages else []
        if max(self.segments, default=1) > 1:
            described[0] += f" over {self.segments} segments"
        if self.inputs and isinstance(self.inputs[0], dict):
            first, second = (
                ", ".join(f"{name} {weight:.15g}" for name, weight in link.items() if weight)
                for link in self.inputs
            )
            described.append(f"weights ({first}) and ({second})")
        elif self.inputs:
            described.append("fidelities ({:.15g}, {:.15g})".format(*self.inputs))
        action = "swapping" if self.operation == "swap" else f"{self.operation.upper()} on"
        quantity = f"the {self.quantity} weight" if self.quantity[-1] in "+-" else self.quantity
        actual, predicted, gap = self._digits
        return (
            f"{action} links of {' and '.join(described)} gives {quantity} {actual}, "
            f"and {self.claim} gives {predicted} (off by {gap})"
        )

    def to_dict(self) -> dict[str, Any]:
        fields = {key: list(v) if isinstance(v, tuple) else v for key, v in vars(self).items()}
        del fields["_digits"]
        return fields | {"noise": self.noise and repr(self.noise), "text": str(self)}
