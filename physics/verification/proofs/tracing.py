"""A user's function recorded as plain arithmetic, or the reason why it is more than that.

The function runs on `Unknown`s, which can be added, multiplied and raised to a power. Anything that
would look at a value spoils the record, even if the function catches the error. A test of types
looks at no value, so the function must also take one and the same path on numbers.
"""

import math
import numbers
import operator
import sys
from collections.abc import Callable
from dataclasses import dataclass, field
from fractions import Fraction
from types import FrameType
from typing import Any, NoReturn

import numpy as np
from sympy import SympifyError

from .reading import rationalised_constant, rounding_of

_MOST_STEPS = 100_000
_HIGHEST_DEGREE = 10_000
# Their code treats numbers and objects differently, to the same effect.
_LIBRARIES = {"qrepeater", "numpy", "sympy", "mpmath", *sys.stdlib_module_names} - {"__main__"}
_BRANCHES = "it compares a value, so it may branch"
_ASKS_TYPE = "it asks for a value's type, so it may branch"
_NEEDS_FLOAT = (
    "it needs a float, as float(), the math module and np.zeros do; "
    "x ** 0.5, lists and np.zeros_like take symbols"
)
_REFUSED = {
    _BRANCHES: "bool eq ne lt le gt ge",
    "it looks a value up in a table or a cache": "hash",
    _NEEDS_FLOAT: "float complex",
    "it rounds a value": "int index round trunc floor ceil floordiv rfloordiv mod rmod divmod",
    "it takes an absolute value": "abs",
    "it has a value in an exponent": "rpow",
}

Path = list[tuple[Any, int]]


class NotArithmetic(TypeError):
    """Why a function cannot be recorded."""


@dataclass
class Tape:
    """Steps (operator, operands). An operand is a constant Fraction, or the int that counts up to
    an input or an earlier step."""

    inputs: int
    steps: list[tuple[Callable[[Any, Any], Any], Any, Any]] = field(default_factory=list)
    outputs: dict[str, int | Fraction] = field(default_factory=dict)
    path: Path = field(default_factory=list)
    spoiled: str | None = None
    # For each float that is no simple fraction, how far it may be from its exact value.
    roundings: dict[Fraction, Fraction] = field(default_factory=dict)

    @property
    def constants(self) -> list[Fraction]:
        operands = [*self.outputs.values(), *(o for _, *pair in self.steps for o in pair)]
        return [operand for operand in operands if isinstance(operand, Fraction)]

    def replay(self, inputs: list[Any], number: Callable[[Fraction], Any]) -> "Replay":
        """The same arithmetic on other values. `number` turns a constant into their kind."""
        values, found = list(inputs), Replay()

        def value(operand: int | Fraction) -> Any:
            return number(operand) if isinstance(operand, Fraction) else values[operand]

        for action, first, second in self.steps:
            if action is operator.truediv:
                found.divisors.append(value(second))
            if action is operator.pow and second < 0:
                found.divisors.append(value(first))
            if action is operator.pow and second.denominator > 1:
                found.radicands.append(value(first))
            values.append(action(value(first), value(second)))
        found.outputs = {name: value(operand) for name, operand in self.outputs.items()}
        return found

    def leeway(self, inputs: list[Any], number: Callable[[Fraction], Any]) -> dict[str, Any]:
        """How far the rounding of the function's own constants can move each output."""

        def with_moved(moved: Fraction) -> Callable[[Fraction], Any]:
            return lambda c: number(c + self.roundings[c] if c == moved else c)

        outputs = self.replay(inputs, number).outputs
        others = [self.replay(inputs, with_moved(c)).outputs for c in self.roundings]
        return {name: sum(abs(o[name] - outputs[name]) for o in others) for name in outputs}

    def refuse(self, reason: str) -> NoReturn:
        self.spoiled = self.spoiled or reason
        raise NotArithmetic(reason)

    def operand(self, value: Any) -> int | Fraction | None:
        """None for what is no number."""
        if type(value) is Unknown:
            if value._tape is not self:
                self.refuse("it remembers values from earlier calls")
            return value._place
        if isinstance(value, numbers.Rational):
            return Fraction(int(value.numerator), int(value.denominator))
        if isinstance(value, numbers.Real) and math.isfinite(value):
            constant = rationalised_constant(float(value))
            if rounding := rounding_of(float(value), constant):
                self.roundings[constant] = rounding
            return constant
        return None


@dataclass
class Replay:
    """The outputs, what must not be 0 on the way there, and what must not be negative."""

    outputs: dict[str, Any] = field(default_factory=dict)
    divisors: list[Any] = field(default_factory=list)
    radicands: list[Any] = field(default_factory=list)


class Unknown:
    """A real number whose value nobody may learn."""

    __slots__ = ("_tape", "_place", "_degree")

    def __init__(self, tape: Tape, place: int, degree: float = 1) -> None:
        self._tape, self._place, self._degree = tape, place, degree

    def _step(self, action: Callable[[Any, Any], Any], first: Any, second: Any) -> Any:
        tape = self._tape
        left, right = tape.operand(first), tape.operand(second)
        if left is None or right is None:
            return NotImplemented
        degrees = [value._degree if type(value) is Unknown else 0 for value in (first, second)]
        if action is operator.pow:
            if type(second) is Unknown:
                tape.refuse("it has a value in an exponent")
            degree = degrees[0] * math.fabs(right)
        else:
            degree = max(degrees) if action in (operator.add, operator.sub) else sum(degrees)
        if degree > _HIGHEST_DEGREE or len(tape.steps) >= _MOST_STEPS:
            tape.refuse(f"its degree is above {_HIGHEST_DEGREE:,} or its steps {_MOST_STEPS:,}")
        tape.steps.append((action, left, right))
        return Unknown(tape, tape.inputs + len(tape.steps) - 1, degree)

    def __neg__(self) -> Any:
        return self._step(operator.sub, 0, self)

    def __pos__(self) -> "Unknown":
        return self

    def __deepcopy__(self, memo: Any) -> "Unknown":
        return self

    def __pow__(self, exponent: Any) -> Any:
        return self._step(operator.pow, self, exponent)

    # NumPy's functions of these names call them.
    def sqrt(self) -> Any:
        return self**0.5

    def hypot(self, other: Any) -> Any:
        return (self**2 + other**2) ** 0.5

    def _sympy_(self) -> NoReturn:
        """SymPy's numbers would ask for a float. After this they leave the sum or product to us."""
        raise SympifyError("an unknown")

    def __format__(self, spec: str = "") -> str:
        self._tape.spoiled = self._tape.spoiled or "it turns a value into text"
        return "?"

    def __repr__(self) -> str:
        return format(self)

    def __getattr__(self, name: str) -> Any:
        if _is_users(sys._getframe(1)) and not name.startswith("__array"):
            self._tape.spoiled = self._tape.spoiled or f"it uses a value's {name!r}"
        raise AttributeError(name)

    @property  # type: ignore[misc]
    def __class__(self) -> type:
        """isinstance asks for this whenever the plain type does not fit."""
        caller = sys._getframe(1)
        while caller.f_globals.get("__name__") == "abc" and caller.f_back:
            caller = caller.f_back
        if _is_users(caller):
            self._tape.spoiled = self._tape.spoiled or _ASKS_TYPE
        return Unknown


def _define_operators() -> None:
    for name in ("add", "sub", "mul", "truediv"):
        action = getattr(operator, name)
        setattr(Unknown, f"__{name}__", lambda self, other, do=action: self._step(do, self, other))
        setattr(Unknown, f"__r{name}__", lambda self, other, do=action: self._step(do, other, self))
    for reason, names in _REFUSED.items():
        for name in names.split():
            setattr(Unknown, f"__{name}__", lambda self, *_, why=reason: self._tape.refuse(why))


_define_operators()


def record(run: Callable[[list[Any]], dict[str, Any]], inputs: int) -> Tape:
    """The arithmetic that `run` does on this many inputs, or `NotArithmetic`."""
    # Collecting garbage runs code too, at any moment, and would lengthen the path.
    return min((_recorded(run, inputs) for _ in range(2)), key=lambda tape: len(tape.path))


def _recorded(run: Callable[[list[Any]], dict[str, Any]], inputs: int) -> Tape:
    tape = Tape(inputs)
    try:
        outputs, tape.path = watched(lambda: run([Unknown(tape, i) for i in range(inputs)]))
    except Exception as error:
        raise NotArithmetic(tape.spoiled or f"on symbols it raises {error!r:.200}") from None
    if any("type" in code.co_names for code, _ in tape.path):
        tape.refuse(tape.spoiled or _ASKS_TYPE)
    if tape.spoiled:
        tape.refuse(tape.spoiled)
    for name, value in outputs.items():
        is_scalar_array = isinstance(value, np.ndarray) and value.ndim == 0
        if (operand := tape.operand(value.item() if is_scalar_array else value)) is None:
            tape.refuse("on symbols it returns something other than on numbers")
        tape.outputs[name] = operand
    return tape


def watched(call: Callable[[], Any]) -> tuple[Any, Path]:
    """The call's result, and every instruction of the user's code that it ran."""
    path: Path = []

    def on_event(frame: FrameType, event: str, argument: Any) -> Any:
        if event == "call":
            if not _is_users(frame):
                return None
            frame.f_trace = on_event  # Python 3.13 reports instructions only if this comes first
            frame.f_trace_opcodes = True
        if len(path) < 100 * _MOST_STEPS:
            path.append((frame.f_code, frame.f_lasti))
        return on_event

    previous = sys.gettrace()
    sys._getframe().f_trace_opcodes = True  # Python 3.12 reports instructions only after this
    sys.settrace(on_event)
    try:
        return call(), path
    finally:
        sys.settrace(previous)


def _is_users(frame: FrameType) -> bool:
    module = str(frame.f_globals.get("__name__"))
    is_generated = module.startswith("namedtuple_")  # the constructor that namedtuple writes
    return module.partition(".")[0] not in _LIBRARIES and not is_generated
