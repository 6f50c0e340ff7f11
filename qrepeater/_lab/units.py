"""Quantities such as "20 km" and "300 µs", read into SI numbers and written back."""

import functools
import math
import numbers
import re
import reprlib
from typing import Any, NamedTuple

from qrepeater._files.cells import tidy


class Dimension(NamedTuple):
    """A kind of quantity: the unit that we compute in, and what to show in an error."""

    unit: str
    description: str


LENGTH = Dimension("m", "a length with its unit, such as '20 km' or '500 m'")
DURATION = Dimension("s", "a time with its unit, such as '2 s', '1.5 ms', '300 µs' or '300 us'")
FREQUENCY = Dimension("Hz", "a frequency with its unit, such as '50 MHz' or '470 kHz'")
LOSS = Dimension("dB/m", "a loss per length, such as '0.2 dB/km', or a segment's, such as '15 dB'")
SPEED = Dimension("m/s", "a speed with its unit, such as '204000 km/s'")
TOTAL_LOSS = Dimension("dB", LOSS.description)
DIMENSIONS = {kind.unit: kind for kind in (LENGTH, DURATION, FREQUENCY, LOSS, SPEED)}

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
    r" *([A-Za-z]*)(?: */ *([A-Za-z]+))?"
)
_INVERSE = re.compile(r"[ *·⋅.]*(?<![A-Za-z])([A-Za-z]+) ?(?:\^|\*\*)?[{(]?[-–][1¹][})]?$")
_WITHOUT_PREFIX = ("mile", "minute", "hour")  # "nmi" is no nanomile
_PLAIN_UNITS = {"": "", "m": "meter", "s": "second", "Hz": "1/second", "m/s": "meter/second"}
_LOSS_UNITS = {"dB": "", "dB/km": "1/kilometer"}
_THOUSANDS = re.compile(r"\+?[1-9][0-9]{0,2},[0-9]{3}")
_WRONG_CASE = {"Ms": "ms", "Mm": "mm", "mHz": "MHz"}  # valid, but a billion times off


def is_quantity(value: object) -> bool:
    return hasattr(value, "magnitude") and hasattr(value, "units")


def as_text(value: Any) -> Any:
    """A Pint quantity from any registry as text of the same value; anything else as it is.

    Its own registry converts it, because a symbol may mean something else here. A quantity without
    a dimension, such as 50 percent, becomes a number.
    """
    if not is_quantity(value):
        return value
    powers = dict(value.unit_items())
    # Pint takes dB for a logarithmic unit, and cannot convert one that is divided by a length.
    decibels = [name for name in powers if name.endswith("decibel") and powers[name] == 1]
    try:
        one = type(value)(1.0)
        for name in powers.keys() - decibels:
            one = one * type(value)(1.0, name) ** powers[name]
        if "radian" not in dict(one.to_root_units().unit_items()):  # rad/s is not Hz
            for ours, theirs in (_LOSS_UNITS if decibels else _PLAIN_UNITS).items():
                # By dimension, as under a context such as "sp" a length is compatible with a rate.
                if one.dimensionality == type(value)(1.0, theirs).dimensionality:
                    return _in_unit(value, float(one.m_as(theirs)), ours)
    except (TypeError, ValueError, AttributeError):  # Pint's errors derive from these
        pass
    return f"{value.magnitude} {' '.join(f'{name}^{power}' for name, power in powers.items())}"


def _in_unit(value: Any, factor: float, unit: str) -> str | float:
    """With the quantity's own symbol, if that means the same here."""
    if not unit:
        return float(value.magnitude) * factor
    symbol = "" if unit.startswith("dB") else f"{value.units:~C}"
    is_known = re.fullmatch("[A-Za-z]+", symbol) and symbol not in _WRONG_CASE
    if is_known and math.isclose(_factor(symbol, None, unit) or 0, factor, rel_tol=1e-14):
        return f"{value.magnitude} {symbol}"
    return f"{float(value.magnitude) * factor:.15g} {unit}"


def to_si(
    name: str, value: object, kind: Dimension, *, zero: bool = False, infinite: bool = False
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
    if not isinstance(value, str) or len(text) >= 100:
        raise ValueError(complaint)
    match = _QUANTITY.fullmatch(_INVERSE.sub(r"/\1", text).replace(" per ", "/"))
    if not match:
        raise ValueError(complaint)
    digits, unit, per = match.groups()
    if _THOUSANDS.fullmatch(digits):
        raise ValueError(
            f"{name} is ambiguous: write {digits.replace(',', '')} or {digits.replace(',', '.')}, "
            f"got {value!r}"
        )
    if miscased := {unit, per} & _WRONG_CASE.keys():
        raise ValueError(f"{complaint}; did you mean {_WRONG_CASE[miscased.pop()]}?")
    factor = _factor(unit, per, kind.unit)
    if factor is None:
        raise ValueError(complaint)
    number = float(digits.replace(",", ".")) * factor
    if not (number > 0 or (zero and number == 0)) or (math.isinf(number) and not infinite):
        requirement = ("" if infinite else "finite and ") + ("at least 0" if zero else "above 0")
        raise ValueError(f"{name} must be {requirement}, got {value!r}")
    return number


def is_total_loss(value: object) -> bool:
    """Whether a loss is in decibels, and not in decibels per length."""
    return (
        isinstance(value, str) and re.search(r"[\d\s](db|decibels?)\s*$", value, re.I) is not None
    )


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


@functools.lru_cache(maxsize=100)
def _factor(unit: str, per: str | None, target: str) -> float | None:
    """How many of the target make one of the unit; None if it is unknown or of another kind."""
    import pint

    registry = _registry()
    try:
        names = [registry.get_name(symbol) if symbol else "" for symbol in (unit, per)]
        if any(n.endswith(_WITHOUT_PREFIX) and n not in _WITHOUT_PREFIX for n in names):
            return None
        above, below = (registry.Quantity(1.0, name) for name in names)
        return float((above / below).m_as(target))
    except pint.PintError:
        return None


@functools.cache
def _registry() -> Any:
    import pint

    registry: Any = pint.UnitRegistry(None)
    for definition in _DEFINITIONS.strip().splitlines():
        registry.define(definition)
    return registry
