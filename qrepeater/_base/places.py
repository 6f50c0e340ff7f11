"""Reading a setting: one value for the whole chain, or a tuple with one for each of its places."""

import math
import re
from collections.abc import Callable, Iterable, Mapping
from typing import Any, TypeVar

from . import checks as check
from .settings import MAX_NODES, SETTINGS, Kind, Setting

T = TypeVar("T")

_FEWER_THAN_NODES = {"node": 0, "segment": 1, "repeater": 2}


def is_list(value: object) -> bool:
    """Whether it has an entry for each place. A subclass of tuple, such as a matrix, has not."""
    return type(value) is tuple


def implied_nodes(settings: Mapping[str, Any]) -> int | None:
    """From the first setting that is a list, if any is."""
    for name, setting in SETTINGS.items():
        if setting.place != "chain" and is_list(settings.get(name)):
            nodes = len(settings[name]) + _FEWER_THAN_NODES[setting.place]
            counted = f"the number of nodes, from the length of {name},"
            return check.whole(counted, nodes, least=2, most=MAX_NODES)
    return None


def count_nodes(settings: Mapping[str, Any], most: int = MAX_NODES) -> int | None:
    """The number of nodes that is given, or else implied."""
    nodes = implied_nodes(settings) if settings.get("nodes") is None else settings["nodes"]
    return None if nodes is None else check.whole("nodes", nodes, least=2, most=most)


def at_each(
    setting: Setting, value: Any, nodes: int, read: Callable[[Setting, str, Any], T]
) -> tuple[T, ...]:
    """The setting at each of its places, as `read` checks and converts it.

    Two nodes have no repeater, but keep one value for it, which a longer chain would use.

    >>> at_each(SETTINGS["lanes"], 2.0, 4, read_plain)
    (2, 2, 2)
    """
    count = nodes - _FEWER_THAN_NODES[setting.place]
    if not is_list(value):
        return (read(setting, setting.name, value),) * max(count, 1)
    items = check.listed(setting.name, value, length=count, per=setting.place)
    if not items and setting.default is not None:
        return at_each(setting, setting.default, nodes, read)
    first, word = (2, "node") if setting.place == "repeater" else (1, setting.place)
    labelled = ((f"{setting.name} of {word} {k}", item) for k, item in enumerate(items, first))
    return tuple(read(setting, label, item) for label, item in labelled)


def one_if_alike(values: Iterable[Any]) -> Any:
    """The one value that all places share, or else the tuple of them."""
    each = tuple(values)
    return each[0] if each and all(value == each[0] for value in each) else each


def is_word(setting: Setting, value: object) -> bool:
    """Whether the value is meant as one of the setting's words, and not as a number."""
    return bool(setting.words) and isinstance(value, str) and value.strip()[:1].isalpha()


def read_plain(setting: Setting, label: str, value: Any) -> Any:
    """One checked value that needs neither units nor physics. `label` names it in an error."""
    kind = setting.kind
    if kind is Kind.CHOICE or is_word(setting, value):
        word = re.sub("[ _]", "-", value.strip().lower()) if isinstance(value, str) else value
        other = "a duration" if setting.unit else "a number"
        unless = "" if kind is Kind.CHOICE else f", unless it is {other},"
        return check.one_of(label + unless, word, setting.words)
    if kind is Kind.COUNT:
        return check.whole(label, value, least=setting.least, most=setting.most)
    if kind in (Kind.SWITCH, Kind.TEXT):
        return check.instance(label, value, bool if kind is Kind.SWITCH else str)
    if kind in (Kind.CHANCE, Kind.ERROR):
        if (chance := check.probability(label, value)) == 0 and not setting.zero:
            raise ValueError(f"{label} must be above 0, or the chain never delivers, got 0")
        if setting.most is not None and chance > setting.most:
            raise ValueError(f"{label} must be at most {setting.most}, got {value}")
        return chance
    if setting.infinite and (value is None or (isinstance(value, str) and value == "inf")):
        return math.inf
    try:
        return check.positive(label, value, zero=setting.zero, infinite=setting.infinite)
    except TypeError as error:
        if kind is Kind.TIME and isinstance(value, str):
            raise ValueError(f"{error}; a time with a unit needs hardware") from None
        raise


def arms_in(value: Any) -> list[Any]:
    """The parts of a length or a loss that is given for each arm, or else the one value.

    >>> arms_in("80 km + 2e+1 km"), arms_in("100 km")
    (['80 km', '2e+1 km'], ['100 km'])
    """
    if not isinstance(value, str):
        return [value]
    return re.split(r"(?<=\S)(?<![\d.][eE])\s*\+\s*", value)


def format_for(hardware: Mapping[str, Any]) -> int:
    """The oldest format of saved policies that holds these settings of hardware."""
    fibres = [hardware.get("length"), hardware.get("loss")]
    each = (
        one for value in fibres for one in (value if isinstance(value, list | tuple) else [value])
    )
    if any(len(arms_in(value)) > 1 for value in each):
        return 3
    return max((SETTINGS[name].saved_format for name in hardware if name in SETTINGS), default=2)
