"""Settings that take one value for the whole chain, or one for each segment, node or repeater."""

import math
import re
from collections.abc import Callable, Iterable, Mapping
from typing import Any, TypeVar

from qrepeater._base import checks as check

from .units import as_text, is_quantity, is_total_loss

T = TypeVar("T")

_PER_SEGMENT = (
    *("p_link", "length", "loss", "attenuation_length", "efficiency", "fresh_fidelity"),
    *("lanes", "modes", "period", "delay"),
)
PLACES = {
    **dict.fromkeys(_PER_SEGMENT, "segment"),
    **dict.fromkeys(("t1", "t2", "gaussian_t2"), "node"),
    **dict.fromkeys(("p_swap", "swap_error", "t_loss"), "repeater"),
}
"""What a list of each setting has an entry for."""

_FEWER_THAN_NODES = {"node": 0, "segment": 1, "repeater": 2}


def one_or_each(name: str, value: Any, nodes: int | None = None) -> Any:
    """One value for all places, or a tuple of them from a list or from "20 km, 35 km"."""
    if is_quantity(value) and getattr(value.magnitude, "ndim", 0) == 0:
        value = as_text(value)
    if not isinstance(value, str):
        if isinstance(value, Iterable) and getattr(value, "ndim", None) != 0:
            return tuple(map(plain, check.listed(name, value)))
        return plain(value)
    parts = re.split(r"(?:(?<=[A-Za-z¹])|(?<=[-−]1))\s*[,;]", value)
    if len(parts) > 1:
        return tuple(part.strip() for part in parts)
    if name == "length" and "," in value and nodes in (None, value.count(",") + 2):
        raise ValueError(
            f"length {value!r} could be a list or have a decimal comma; "
            "give each length its unit, as in '20 km, 30 km', or use a decimal point"
        )
    if is_total_loss(value) and re.match(r"\s*\d+,[1-9]\d", value) and nodes in (None, 3):
        raise ValueError(
            f"{name} {value!r} could be a list or have a decimal comma; "
            "give each value its unit, or use a decimal point"
        )
    return value


def plain(value: Any) -> Any:
    """A value that prints and serialises simply: text for a quantity, no NumPy scalars."""
    value = as_text(value)
    if isinstance(value, float) and value == math.inf:
        return "inf"
    return value.item() if getattr(value, "ndim", None) == 0 else value


def is_list(name: str, value: object) -> bool:
    if isinstance(value, str):
        return isinstance(one_or_each(name, value, nodes=0), tuple)
    return isinstance(value, Iterable) and getattr(value, "ndim", 1) > 0


def implied_nodes(settings: Mapping[str, Any]) -> int | None:
    """From the first setting that is a list, if any is."""
    for name, place in PLACES.items():
        if is_list(name, settings.get(name)):
            return len(one_or_each(name, settings[name])) + _FEWER_THAN_NODES[place]
    return None


def at_each(name: str, value: Any, nodes: int, read: Callable[[str, Any], T]) -> tuple[T, ...]:
    """The setting at each of its places, as `read` checks and converts it."""
    place = PLACES[name]
    count = nodes - _FEWER_THAN_NODES[place]
    if not is_list(name, value):
        return (read(name, value),) * count
    items = check.listed(name, one_or_each(name, value), length=count, per=place)
    first, word = (2, "node") if place == "repeater" else (1, place)
    return tuple(read(f"{name} of {word} {k}", item) for k, item in enumerate(items, first))


def one_if_alike(values: Iterable[Any]) -> Any:
    """The one value that all places share, or else the tuple of them."""
    each = tuple(values)
    return each[0] if each and all(value == each[0] for value in each) else each
