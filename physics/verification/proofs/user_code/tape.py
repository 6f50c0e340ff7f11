"""The arithmetic that a user's function did, kept so that it can be done again on other values."""

import operator
from collections.abc import Callable
from dataclasses import dataclass, field
from fractions import Fraction
from typing import Any, NamedTuple, NoReturn

from qrepeater.physics.verification.proofs.polynomials.signs import Signs
from qrepeater.physics.verification.proofs.polynomials.values import NotArithmetic

from .watching import Path, place

DIVIDES = "it divides by what may be 0{}; cancel that factor"


class Condition(NamedTuple):
    """The signs that a value must have for the record to be right, and what may happen if not."""

    signs: Signs
    reason: str
    place: str


@dataclass
class Tape:
    """Steps (operator, operands). An operand is a constant Fraction, or the int that counts up to
    an input or an earlier step."""

    inputs: int
    # The function's Python source on numbers, which must take the recorded path.
    source: Any = None
    steps: list[tuple[Callable[[Any, Any], Any], Any, Any]] = field(default_factory=list)
    # Each with its operand, under the number of steps that come before it.
    conditions: dict[int, list[tuple[Any, Condition]]] = field(default_factory=dict)
    outputs: dict[str, int | Fraction] = field(default_factory=dict)
    path: Path = field(default_factory=list)
    spoiled: str | None = None
    # Text that stands for a value and has reached no log, with its place in the path and the code.
    texts: dict[str, tuple[int, str]] = field(default_factory=dict)
    # For each float that is no simple fraction, how far it may be from its exact value.
    roundings: dict[Fraction, Fraction] = field(default_factory=dict)

    @property
    def constants(self) -> list[Fraction]:
        operands = [*self.outputs.values(), *(o for _, *pair in self.steps for o in pair)]
        return [operand for operand in operands if isinstance(operand, Fraction)]

    @property
    def takes_roots(self) -> bool:
        return any(action is operator.pow and n.denominator > 1 for action, _, n in self.steps)

    def replay(
        self,
        inputs: list[Any],
        number: Callable[[Fraction], Any],
        holds: Callable[[Any, Condition], bool] = lambda value, condition: True,
    ) -> dict[str, Any]:
        """The outputs for other values. `number` turns a constant into their kind."""
        values = list(inputs)

        def value(operand: int | Fraction) -> Any:
            return number(operand) if isinstance(operand, Fraction) else values[operand]

        for done in range(len(self.steps) + 1):
            for operand, condition in self.conditions.get(done, []):
                if not holds(value(operand), condition):
                    raise NotArithmetic(condition.reason.format(condition.place))
            for action, first, second in self.steps[done : done + 1]:
                values.append(action(value(first), value(second)))
        return {name: value(operand) for name, operand in self.outputs.items()}

    def leeway(self, inputs: list[Any], number: Callable[[Fraction], Any]) -> dict[str, Any]:
        """How far the rounding of the function's own constants can move each output."""

        def with_moved(moved: Fraction) -> Callable[[Fraction], Any]:
            return lambda c: number(c + self.roundings[c] if c == moved else c)

        outputs = self.replay(inputs, number)
        others = [self.replay(inputs, with_moved(c)) for c in self.roundings]
        return {name: sum(abs(o[name] - outputs[name]) for o in others) for name in outputs}

    def require(self, operand: Any, signs: Signs, reason: str) -> None:
        condition = Condition(signs, reason, place())
        self.conditions.setdefault(len(self.steps), []).append((operand, condition))

    def spoil(self, reason: str) -> None:
        self.spoiled = self.spoiled or reason.replace("{}", place())

    def refuse(self, reason: str) -> NoReturn:
        self.spoil(reason)
        raise NotArithmetic(self.spoiled)
