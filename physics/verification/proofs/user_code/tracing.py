"""A user's function recorded as plain arithmetic, or the reason why it is more than that.

The function runs on `Unknown`s, which can be added, multiplied and raised to a power. A comparison
comes out as it does at one sample point, and leaves a condition that a proof must show to hold
everywhere; so do a divisor and a root. Anything else that would look at a value spoils the record,
even if the function catches the error. A test of types looks at no value, so the function must also
take one and the same path on numbers.
"""

import dis
import math
import numbers
import operator
import re
import traceback
from collections.abc import Callable, Iterable
from contextvars import ContextVar
from fractions import Fraction
from typing import Any, NoReturn

import numpy as np
from sympy import SympifyError

from qrepeater.physics.verification.proofs.polynomials.signs import ANY, NONNEGATIVE, NONZERO, Signs
from qrepeater.physics.verification.proofs.polynomials.values import NotArithmetic
from qrepeater.physics.verification.proofs.reading import rationalised_constant, rounding_of

from .hidden_inputs import ASKS_TYPE, hidden_inputs
from .tape import DIVIDES, Tape
from .watching import callers, is_users, place, watched

_MOST_STEPS = 100_000
_HIGHEST_DEGREE = 10_000
# In each reason, {} stands for the line of the user's code.
_BRANCHES = "it compares a value{}, so it may branch; prove each branch by itself"
_KEEPS_TEXT = "it turns a value into text{}; write the text inside a call of print or a logger"
_EXPONENT = "it has a value in an exponent{}; write it with products and constant powers"
_ROOT = "it takes a root of what may be negative{}"
_REFUSED = {
    "it looks a value up in a table or a cache{}; pass the function without the cache": "hash",
    "it needs a float{}; use + - * / ** for exp and log, a list for an array, an f-string for %": (
        "float complex"
    ),
    "it rounds a value{}; round the result outside the function": (
        "int index round trunc floor ceil floordiv rfloordiv mod rmod divmod"
    ),
    _EXPONENT: "rpow",
}
# The signs of left − right for which each comparison is true.
_COMPARISONS = {"gt": {1}, "ge": {0, 1}, "lt": {-1}, "le": {-1, 0}, "eq": {0}, "ne": {-1, 1}}
# Instructions that can build a message, but cannot store it, test it or call anything with it.
_BUILDS_TEXT = re.compile(
    "LOAD_|FORMAT_|BUILD_(STRING|TUPLE)|BINARY_|UNARY_NEG|CONVERT_|KW_|PRECALL|PUSH_NULL|EXTENDED_"
)
_recording: ContextVar["Tape | None"] = ContextVar("recording", default=None)


class Unknown:
    """A real number whose value nobody may learn."""

    __slots__ = ("_tape", "_place", "_sample", "_degree")

    def __init__(self, tape: Tape, place: int, sample: Any, degree: float = 1) -> None:
        self._tape, self._place, self._sample, self._degree = tape, place, sample, degree

    def _step(self, action: Callable[[Any, Any], Any], first: Any, second: Any) -> Any:
        tape = self._tape
        left, right = _operand(tape, first), _operand(tape, second)
        if left is None or right is None:
            return NotImplemented
        degrees = [value._degree if type(value) is Unknown else 0 for value in (first, second)]
        if action is operator.pow:
            if type(second) is Unknown:
                tape.refuse(_EXPONENT)
            if right.denominator > 1:
                tape.require(left, NONNEGATIVE, _ROOT)
            if right < 0:
                tape.require(left, NONZERO, DIVIDES)
            degree = degrees[0] * math.fabs(right)
        else:
            degree = max(degrees) if action in (operator.add, operator.sub) else sum(degrees)
        if degree > _HIGHEST_DEGREE or len(tape.steps) >= _MOST_STEPS:
            tape.refuse(f"its degree is above {_HIGHEST_DEGREE:,} or its steps {_MOST_STEPS:,}")
        if action is operator.truediv:
            tape.require(right, NONZERO, DIVIDES)
        tape.steps.append((action, left, right))
        samples = (
            value._sample if type(value) is Unknown else np.float64(operand)
            for value, operand in ((first, left), (second, right))
        )
        return Unknown(tape, tape.inputs + len(tape.steps) - 1, action(*samples), degree)

    def _compare(self, other: Any, signs: Signs, ties: Iterable[int] = ()) -> Any:
        if not ties and (other is None or type(other) in (str, np.ndarray)):
            return NotImplemented
        gap = self._step(operator.sub, self, other)
        if gap is NotImplemented:
            self._tape.refuse(_BRANCHES)
        is_true = bool(np.sign(gap._sample) in signs)
        found = signs if is_true else ANY - signs
        if found == {0}:  # floats would miss an exact equality
            self._tape.refuse(_BRANCHES)
        self._tape.require(gap._place, found.union(ties), _BRANCHES)
        return is_true

    def __bool__(self) -> bool:
        return self._compare(0, NONZERO)

    def __abs__(self) -> Any:
        return (self**2) ** 0.5

    def __neg__(self) -> Any:
        return self._step(operator.sub, 0, self)

    def __pos__(self) -> "Unknown":
        return self

    conjugate, real, imag = __pos__, property(__pos__), 0.0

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
        tape = self._tape
        text = f"<value {len(tape.path)}.{len(tape.texts)}>"
        tape.texts[text] = len(tape.path), place()
        return text

    def __repr__(self) -> str:
        return format(self)

    def __getattr__(self, name: str) -> Any:
        if is_users(next(callers())[0].f_globals) and not name.startswith("__array"):
            self._tape.spoil(f"it uses a value's {name!r}{{}}; use + - * / ** alone")
        raise AttributeError(name)

    @property  # type: ignore[misc]
    def __class__(self) -> type:
        """isinstance asks for this whenever the plain type does not fit."""
        caller = next(f for f, _ in callers() if f.f_globals.get("__name__") != "abc")
        if is_users(caller.f_globals):
            self._tape.spoil(ASKS_TYPE)
        return Unknown


def _operand(tape: Tape, value: Any) -> int | Fraction | None:
    """None for what is no number."""
    if type(value) is Unknown:
        if value._tape is not tape:
            tape.refuse("it remembers values from earlier calls")
        return value._place
    if isinstance(value, numbers.Rational):
        return Fraction(int(value.numerator), int(value.denominator))
    if isinstance(value, complex) and value.imag == 0:
        value = value.real
    if isinstance(value, numbers.Real) and math.isfinite(value):
        constant = rationalised_constant(float(value))
        if rounding := rounding_of(float(value), constant):
            tape.roundings[constant] = rounding
        return constant
    return None


def _define_operators() -> None:
    for name in ("add", "sub", "mul", "truediv"):
        action = getattr(operator, name)
        setattr(Unknown, f"__{name}__", lambda self, other, do=action: self._step(do, self, other))
        setattr(Unknown, f"__r{name}__", lambda self, other, do=action: self._step(do, other, self))
    for name, true in _COMPARISONS.items():
        signs = frozenset(true)
        setattr(Unknown, f"__{name}__", lambda self, other, s=signs: self._compare(other, s))
    for reason, names in _REFUSED.items():
        for name in names.split():
            setattr(Unknown, f"__{name}__", lambda self, *_, why=reason: self._tape.refuse(why))


_define_operators()


def in_order(one: Any, other: Any) -> tuple[Any, Any]:
    """The smaller and the larger. Where the two are equal, either order will do."""
    if type(one) is not Unknown:
        return (
            in_order(other, one) if type(other) is Unknown else (min(one, other), max(one, other))
        )
    return (other, one) if one._compare(other, NONNEGATIVE, ties=[0]) else (one, other)


def is_instance(value: Any, kinds: Any) -> bool:
    """Stands for `isinstance`."""
    if type(value) is Unknown:
        value._tape.refuse(ASKS_TYPE)
    return isinstance(value, kinds)


def discard_text(*values: Any, **_: Any) -> None:
    """Stands for print or a logger. Text is harmless if it has come straight here."""
    if (tape := _recording.get()) is None:
        return
    for text, (made, _place) in list(tape.texts.items()):
        since = (dis.opname[code.co_code[at]] for code, at in tape.path[made:-1])
        has_arrived = any(type(value) is str and text in value for value in values)
        if has_arrived and all(map(_BUILDS_TEXT.match, since)):
            del tape.texts[text]


def record(run: Callable[[list[Any]], dict[str, Any]], sample: list[float]) -> Tape:
    """The arithmetic that `run` does on inputs like the sample, or `NotArithmetic`."""
    tape = Tape(len(sample))
    inputs = [Unknown(tape, i, np.float64(value)) for i, value in enumerate(sample)]
    token = _recording.set(tape)
    try:
        outputs = watched(lambda: run(inputs), tape.path)
    except Exception as error:
        where = place(list(traceback.walk_tb(error.__traceback__))[::-1])
        raised = f"on symbols it raises {error!r:.200}{where}; use + - * / ** and lists there"
        raise NotArithmetic(tape.spoiled or raised) from None
    finally:
        _recording.reset(token)
    for reason, code in hidden_inputs(tape.path):
        tape.refuse(reason.format(f" in {code.co_name}, from line {code.co_firstlineno}"))
    for _, where in tape.texts.values():
        tape.refuse(_KEEPS_TEXT.format(where))
    if tape.spoiled:
        tape.refuse(tape.spoiled)
    for name, value in outputs.items():
        is_scalar_array = isinstance(value, np.ndarray) and value.ndim == 0
        if (operand := _operand(tape, value.item() if is_scalar_array else value)) is None:
            tape.refuse("on symbols it returns something other than on numbers")
        tape.outputs[name] = operand
    return tape
