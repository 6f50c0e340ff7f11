"""Argument checks for every layer. Each error names the argument, the requirement and the value."""

import difflib
import math
import numbers
import reprlib
from collections.abc import Collection, Iterable, Mapping
from typing import Any, TypeVar

T = TypeVar("T")


def _complaint(name: str, requirement: str, value: object) -> str:
    shown = str(value) if isinstance(value, numbers.Real) else reprlib.repr(value)
    return f"{name} must be {requirement}, got {shown}"


def _as_float(name: str, requirement: str, value: object) -> float:
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        raise TypeError(_complaint(name, requirement, value))
    try:
        return float(value)
    except OverflowError:
        raise ValueError(f"{name} must be {requirement}, got a number above 1e308") from None


def whole(name: str, value: Any, *, least: int = 0, most: int | None = None) -> int:
    """A whole number in [least, most]. 3.0 counts as whole."""
    span = f"of at least {least}" if most is None else f"from {least} to {most:,}"
    requirement = f"a whole number {span}"
    is_whole = _as_float(name, requirement, value).is_integer()
    if not is_whole or value < least or (most is not None and value > most):
        raise ValueError(_complaint(name, requirement, value))
    return int(value)


def probability(name: str, value: object) -> float:
    """A number in [0, 1]."""
    requirement = "a number from 0 to 1"
    number = _as_float(name, requirement, value)
    if not 0 <= number <= 1:
        raise ValueError(_complaint(name, requirement, value))
    return number


def positive(name: str, value: object, *, zero: bool = False, infinite: bool = False) -> float:
    """A finite number above 0; `zero` and `infinite` admit those two ends."""
    requirement = f"a {'' if infinite else 'finite '}number {'of at least' if zero else 'above'} 0"
    number = _as_float(name, requirement, value)
    if not (number > 0 or (zero and number == 0)) or (math.isinf(number) and not infinite):
        raise ValueError(_complaint(name, requirement, value))
    return number


def one_of(name: str, value: object, options: Collection[str]) -> str:
    """One of the options. The error lists them and suggests the nearest."""
    if isinstance(value, str) and value in options:
        return value
    near = difflib.get_close_matches(str(value).lower(), list(options), n=1)
    hint = f"; did you mean {near[0]!r}?" if near else ""
    raise ValueError(_complaint(name, f"one of {', '.join(options)}", value) + hint)


def instance(name: str, value: object, kind: type[T]) -> T:
    """An instance of `kind`."""
    if not isinstance(value, kind):
        raise TypeError(_complaint(name, f"a {kind.__name__}", value))
    return value


def listed(name: str, value: object, *, length: int | None = None, per: str = "") -> list[Any]:
    """The items of a list, tuple, set or array: `length` of them, one per `per`, if given."""
    if isinstance(value, str | bytes | Mapping) or not isinstance(value, Iterable):
        raise TypeError(_complaint(name, "a list", value))
    items = list(value)
    if length is not None and len(items) != length:
        raise ValueError(
            f"{name} must have {length} entries, one per {per}, "
            f"got {len(items)}: {reprlib.repr(items)}"
        )
    return items


def one_or_each(name: str, value: object, *, length: int, per: str) -> list[Any]:
    """`length` items, one per `per`. A lone number or None stands for all of them."""
    if value is None or isinstance(value, numbers.Real):
        return [value] * length
    return listed(name, value, length=length, per=per)
