"""A setting as a user gives it, with units or as text, and its reading into SI numbers."""

import math
import re
from collections.abc import Mapping
from typing import Any

from qrepeater._api.network.description import Loss, one_or_tuple, read_value
from qrepeater._base.places import arms_in, is_list, is_word
from qrepeater._base.settings import SETTINGS, Kind, Setting
from qrepeater.physics.noise.imperfections import plain_state
from qrepeater.physics.noise.plain import noise_from_plain

from .units import DIMENSIONS, TOTAL_LOSS, as_text, is_quantity, is_total_loss, to_si

_WITH_UNITS = (Kind.QUANTITY, Kind.TIME)
_NUMBER = r"^\s*[\d.]+([eE][+-]?\d+)?"


def as_given(name: str, value: Any) -> Any:
    """The value in a form that hashes, prints and saves: a tuple for a list, text for a quantity.

    >>> as_given("length", "20 km, 35 km")
    ('20 km', '35 km')
    """
    setting = SETTINGS[name]
    if is_quantity(value):
        is_array = getattr(value.magnitude, "ndim", 0) > 0 and setting.place != "chain"
        value = tuple(value) if is_array else as_text(value)
    if setting.place != "chain" and setting.kind in _WITH_UNITS and isinstance(value, str):
        parts = re.split(r"(?:(?<=[A-Za-z¹])|(?<=[-−]1))\s*[,;]", value)
        return tuple(part.strip() for part in parts) if len(parts) > 1 else value
    if isinstance(value, list | tuple) and setting.kind is not Kind.STATE:
        value = list(map(as_text, value))
    value = one_or_tuple(name, value)
    if is_list(value) and setting.place != "chain":
        return tuple(_plain(setting, as_text(item)) for item in value)
    return _plain(setting, value)


def _plain(setting: Setting, value: Any) -> Any:
    if setting.kind is Kind.STATE:
        return plain_state(setting.name, value)
    if setting.kind in (Kind.NOISE, Kind.ERROR) and isinstance(value, Mapping):
        return noise_from_plain(value)  # as `to_dict` and saved policies hold it
    is_infinite = isinstance(value, float) and value == math.inf
    return "inf" if is_infinite and setting.kind in _WITH_UNITS else value


def refuse_ambiguous_commas(settings: Mapping[str, Any]) -> None:
    """A comma between digits is a decimal comma, unless the chain could take a list there."""
    nodes, length = settings.get("nodes"), settings.get("length")
    if isinstance(length, str) and "," in length and nodes in (None, length.count(",") + 2):
        raise ValueError(
            f"length {length!r} could be a list or have a decimal comma; "
            "give each length its unit, as in '20 km, 30 km', or use a decimal point"
        )
    loss = settings.get("loss")
    if is_total_loss(loss) and re.match(r"\s*\d+,[1-9]\d", str(loss)) and nodes in (None, 3):
        raise ValueError(
            f"loss {loss!r} could be a list or have a decimal comma; "
            "give each value its unit, or use a decimal point"
        )


def read_in_si(setting: Setting, label: str, value: Any) -> Any:
    """One value of hardware, checked, with a quantity in SI units. A fibre's is a tuple of arms."""
    if setting.kind is Kind.COUNT and setting.unit and isinstance(value, str):
        return value  # A time, of which only the step's duration can make a count.
    if setting.kind not in _WITH_UNITS or is_word(setting, value):
        return read_value(setting, label, value)
    if setting.name not in ("length", "loss"):
        return _quantity(setting, label, value)
    if len(arms := arms_in(value)) > 2:
        raise ValueError(f"{label} must be one value, or two arms joined by +, got {value!r:.200}")
    if len(arms) == 2:
        label = f"each arm of {label}"
        if re.fullmatch(_NUMBER, arms[0]):  # "80 + 20 km" has one unit for both.
            arms[0] += re.sub(_NUMBER, "", arms[1], count=1)
    return tuple(_quantity(setting, label, arm) for arm in arms)


def _quantity(setting: Setting, label: str, value: Any) -> Any:
    if setting.name == "loss":
        unit = TOTAL_LOSS if is_total_loss(value) else DIMENSIONS[setting.unit]
        return Loss(to_si(label, value, unit, zero=True), per_metre=unit is not TOTAL_LOSS)
    if value is None and setting.infinite:
        return math.inf
    dimension = DIMENSIONS[setting.unit]
    return to_si(label, value, dimension, zero=setting.zero, infinite=setting.infinite)
