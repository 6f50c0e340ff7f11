"""Quantities such as "20 km" and "300 µs", read into SI numbers and written back."""

import functools
import math
import numbers
import re
import reprlib
from typing import Any, NamedTuple

from qrepeater._files.cells import tidy


class Kind(NamedTuple):
    """A kind of quantity: the unit that we compute in, and what to show in an error."""

    unit: str
    description: str


LENGTH = Kind("m", "a length with its unit, such as '20 km' or '500 m'")
DURATION = Kind("s", "a time with its unit, such as '2 s', '1.5 ms', '300 µs' or '300 us'")
FREQUENCY = Kind("Hz", "a frequency with its unit, such as '50 MHz' or '470 kHz'")
LOSS = Kind("dB/m", "a loss per length, such as '0.2 dB/km'")

# Pint's own registry is slow to load, and its dB is logarithmic, which cannot be divided by km.
_DEFINITIONS = """
pico- = 1e-12 = p-
nano- = 1e-9 = n-
micro- = 1e-6 = u-
milli- = 1e-3 = m-
centi- = 1e-2 = c-
kilo- = 1e3 = k-
mega- = 1e6 = M-
giga- = 1e9 = G-
meter = [length] = m = metre
mile = 1609.344 * meter = mi
second = [time] = s = sec
minute = 60 * second = min
hour = 3600 * second = h = hr
hertz = 1 / second = Hz
decibel = [attenuation] = dB = db
"""
# Pint evaluates what it is given ("1,5 ms" is 15 ms, "2 3 km" is 6 km), so it sees only the unit.
_QUANTITY = re.compile(
    r"([+-]?(?:[0-9]+(?:[.,][0-9]*)?|\.[0-9]+)(?:[eE][+-]?[0-9]+)?|inf(?:inity)?)"
    r" *([A-Za-z]+)(?: */ *([A-Za-z]+))?"
)
_THOUSANDS = re.compile(r"\+?[1-9][0-9]{0,2},[0-9]{3}")
_WRONG_CASE = {"Ms": "ms", "Mm": "mm", "mHz": "MHz"}  # valid, but a billion times off


def as_text(value: Any) -> Any:
    """A Pint quantity from any registry as text; anything else as it is."""
    if hasattr(value, "magnitude") and hasattr(value, "units"):
        return f"{value.magnitude} {value.units:~C}"
    return value


def to_si(
    name: str, value: object, kind: Kind, *, zero: bool = False, infinite: bool = False
) -> float:
    """A quantity above 0, in the unit of its kind. `zero` and `infinite` admit those two ends.

    >>> to_si("length", "1,5 km", LENGTH)
    1500.0
    """
    value = as_text(value)
    complaint = f"{name} must be {kind.description}, got {reprlib.repr(value)}"
    if not isinstance(value, str | numbers.Real):
        raise TypeError(complaint)
    text = tidy(str(value)).replace("μ", "u")  # tidy has turned the micro sign into Greek mu
    if infinite and text.lower() in ("inf", "infinite", "infinity"):
        return math.inf
    match = _QUANTITY.fullmatch(text) if isinstance(value, str) and len(text) < 100 else None
    if not match:
        raise ValueError(complaint)
    digits, unit, per = match.groups()
    if _THOUSANDS.fullmatch(digits):
        raise ValueError(
            f"{name} is ambiguous: write {digits.replace(',', '')} or {digits.replace(',', '.')}, "
            f"got {value!r}"
        )
    if unit in _WRONG_CASE:
        raise ValueError(f"{complaint}; did you mean {_WRONG_CASE[unit]}?")
    factor = _factor(unit, per, kind.unit)
    if factor is None:
        raise ValueError(complaint)
    number = float(digits.replace(",", ".")) * factor
    if not (number > 0 or (zero and number == 0)) or (math.isinf(number) and not infinite):
        requirement = ("" if infinite else "finite and ") + ("at least 0" if zero else "above 0")
        raise ValueError(f"{name} must be {requirement}, got {value!r}")
    return number


def duration_text(seconds: float) -> str:
    """A time to six digits, in a unit that suits it.

    >>> duration_text(1.5e-3)
    '1.5 ms'
    """
    if math.isinf(seconds):
        return "infinite"
    for unit, size in (("s", 1.0), ("ms", 1e-3), ("µs", 1e-6)):
        if seconds >= size * (1 - 1e-9):
            return f"{seconds / size:.6g} {unit}"
    return f"{seconds / 1e-9:.6g} ns"


def _factor(unit: str, per: str | None, target: str) -> float | None:
    """How many of the target make one of the unit; None if it is unknown or of another kind."""
    import pint

    registry = _registry()
    try:
        one = registry.Quantity(1.0, registry.get_name(unit))
        if per:
            one = one / registry.Quantity(1.0, registry.get_name(per))
        return float(one.m_as(target))
    except pint.PintError:
        return None


@functools.cache
def _registry() -> Any:
    import pint

    registry: Any = pint.UnitRegistry(None)
    for definition in _DEFINITIONS.strip().splitlines():
        registry.define(definition)
    return registry
