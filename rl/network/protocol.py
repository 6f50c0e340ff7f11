"""A local protocol: which swaps wait for which, when links are dropped, and what is distilled."""

import math
import numbers
import warnings
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any

from qrepeater._base import checks as check
from qrepeater._base.saved_forms import hardware_settings
from qrepeater._base.writing import FilePath
from qrepeater.rl.model.policies.saving import Record, is_csv, save_record
from qrepeater.rl.model.tree import Tree, as_lists, checked_tree, depth, require_span, simplified

MAX_ROUNDS = 20
DISTILLATIONS = ("dejmps", "bbpssw")
UNNAMED_UNIT = "time unit"  # of a network that names none

Cutoff = float | tuple[float | None, float | None] | None
"""A repeater's: one for both its sides, or those of its left and its right side."""

_SAVED_RULES = ("segments", "cutoffs", "distill", "distillation")


@dataclass(frozen=True, init=False, repr=False)
class Protocol:
    """A tree of groups, which each node follows from what has reached it. By default, swap-asap.

    Args:
        segments: The tree, as in `nest`: [2, 2] joins two groups of two segments each.
            By default all segments are one group.
        cutoffs: How long a repeater holds a qubit that waits for a swap, and how long a link waits
            for a partner to distil with. One time for all levels of groups, or one for each, top
            first. None is no cutoff.
        distill: The rounds of distillation (purification) for each level of groups, top first,
            and then for the segments. A number means the segments.
        distillation: "dejmps" or "bbpssw".
        node_cutoffs: For some repeaters, by number, a cutoff in place of their group's, or a pair
            of them for the qubits on their (left, right) sides.
        age_cutoffs: A repeater also discards a qubit that waits for a swap once its link's known
            age reaches this time × its known length in segments. The known link is what the swaps
            of which the repeater has heard join to the qubit, and its age is half the time that
            all its qubits have been stored. One time for all repeaters, or a dict like
            `node_cutoffs`, beyond which there is none.
        time_unit: The unit of the cutoffs, as a `Network` names it: "s" with hardware, and "step"
            in a scenario without. A network in another unit refuses the protocol. By default the
            cutoffs are in the unit of whichever network runs it.

    Attributes:
        hardware: If it was loaded with hardware, the arguments of that `Hardware`.
        result: From `Network.best_protocol`: its figures, from a fresh run.

    >>> print(Protocol(segments=[2, 2], cutoffs=[12, 4], distill=1))
    groups [2, 2], cutoffs 12 and 4, DEJMPS rounds [0, 0, 1]
    >>> print(Protocol(age_cutoffs={2: 27, 3: (20, 35)}))
    swap-asap, age cutoffs 27 at node 2, 20/35 at node 3
    """

    segments: tuple[Tree, ...] | None
    cutoffs: tuple[float | None, ...]
    distill: tuple[int, ...]
    distillation: str
    node_cutoffs: tuple[tuple[int, Cutoff], ...]
    age_cutoffs: float | tuple[tuple[int, Cutoff], ...] | None = None
    time_unit: str | None = field(default=None, compare=False)
    hardware: dict[str, Any] | None = field(default=None, compare=False)
    result: Any = field(default=None, compare=False)

    def __init__(
        self,
        *,
        segments: Iterable[Any] | None = None,
        cutoffs: float | Iterable[float | None] | None = None,
        distill: int | Iterable[int] = 0,
        distillation: str = "dejmps",
        node_cutoffs: Mapping[int, Cutoff] | None = None,
        age_cutoffs: float | Mapping[int, Cutoff] | None = None,
        time_unit: str | None = None,
    ) -> None:
        tree = None if segments is None else simplified(checked_tree(segments))
        levels = 1 if tree is None else depth(tree)
        if isinstance(distill, numbers.Real):
            distill = [0] * levels + [distill]  # type: ignore[list-item]
        times = check.one_or_each("cutoffs", cutoffs, length=levels, per="level of groups")
        rounds = check.listed(
            "distill", distill, length=levels + 1, per="level of groups and one for the segments"
        )
        vars(self).update(
            segments=(tree,) if isinstance(tree, int) else tree,
            cutoffs=tuple(_checked_cutoff("cutoffs", time) for time in times),
            distill=tuple(check.whole("distill", count, most=MAX_ROUNDS) for count in rounds),
            distillation=check.one_of("distillation", distillation, DISTILLATIONS),
            node_cutoffs=_checked_by_node("node_cutoffs", node_cutoffs),
            age_cutoffs=_checked_age_cutoffs(age_cutoffs),
            time_unit=None if time_unit is None else check.instance("time_unit", time_unit, str),
        )

    @property
    def name(self) -> str:
        """What tables and figures call it."""
        return self.describe("{:.6g}".format)

    def describe(self, time_text: Callable[[float], str]) -> str:
        """One line, with each cutoff written by `time_text`, and a repeater's two as left/right.

        >>> Protocol(cutoffs=0.004).describe(lambda seconds: f"{1000 * seconds:g} ms")
        'swap-asap, cutoff 4 ms'
        """

        def shown(cutoff: Cutoff) -> str:
            if isinstance(cutoff, tuple):
                return "/".join(map(shown, cutoff))
            return "none" if cutoff is None else time_text(cutoff)

        *upper, lowest = map(shown, self.cutoffs)
        words = [f"groups {self.to_dict()['segments']}" if upper else "swap-asap"]
        if any(cutoff is not None for cutoff in self.cutoffs):
            words.append(
                f"cutoffs {', '.join(upper)} and {lowest}" if upper else f"cutoff {lowest}"
            )
        words += [f"cutoff {shown(time)} at node {node}" for node, time in self.node_cutoffs]
        if isinstance(self.age_cutoffs, tuple):
            own = [f"{shown(time)} at node {node}" for node, time in self.age_cutoffs]
            words.append(f"age cutoff{'s' if len(own) > 1 else ''} {', '.join(own)}")
        elif self.age_cutoffs is not None:
            words.append(f"age cutoff {shown(self.age_cutoffs)}")
        if any(self.distill):
            words.append(f"{self.distillation.upper()} rounds {list(self.distill)}")
        return ", ".join(words)

    def to_dict(self) -> dict[str, Any]:
        """The arguments that rebuild this protocol."""
        ages = dict(self.age_cutoffs) if isinstance(self.age_cutoffs, tuple) else self.age_cutoffs
        optional = {"age_cutoffs": ages, "time_unit": self.time_unit}
        return {
            "segments": self.segments and as_lists(self.segments),
            "cutoffs": list(self.cutoffs),
            "distill": list(self.distill),
            "distillation": self.distillation,
            "node_cutoffs": dict(self.node_cutoffs),
            **{name: value for name, value in optional.items() if value is not None},
        }

    def replace(self, **changes: Any) -> "Protocol":
        """The same protocol with some arguments changed, and without its hardware and result.

        >>> Protocol(segments=[2, 2], cutoffs=4).replace(cutoffs=[8, 4]).cutoffs
        (8.0, 4.0)
        """
        return Protocol(**{**self.to_dict(), **changes})

    def save(self, path: FilePath, *, hardware: Any = None) -> None:
        """Write the protocol for `load_policy`, with the unit of time that its cutoffs are in.

        Args:
            path: Any name that does not end in .csv; by custom it ends in .qrp.
            hardware: The `Hardware` that it is for, whose unit is seconds. By default, the one
                that it was loaded with, if any.

        Raises:
            ValueError: The hardware has another unit of time, or other nodes.
        """
        if is_csv(path):
            raise ValueError(f"a protocol has no CSV form; use another ending than {path}")
        settings, time_unit = self.hardware, self.time_unit or UNNAMED_UNIT
        if hardware is not None:
            settings, time_unit = hardware_settings(hardware), hardware.network.time_unit
            require_unit(self, time_unit)
            require_fit(self, hardware.network.segments)
        given = self.to_dict()
        record = {
            "kind": "protocol",
            "time_unit": time_unit,
            "rules": {
                name: given[name] for name in (*_SAVED_RULES, "age_cutoffs") if name in given
            },
            "repeaters": [{"node": node, "cutoff": time} for node, time in self.node_cutoffs],
            "hardware": settings,
        }
        save_record(path, record, version=3)

    def __str__(self) -> str:
        return self.name

    def __repr__(self) -> str:
        defaults = Protocol().to_dict()
        given = (
            f"{k}={value!r}" for k, value in self.to_dict().items() if value != defaults.get(k)
        )
        return f"Protocol({', '.join(given)})"


def with_result(protocol: Protocol, result: Any, time_unit: str) -> Protocol:
    """The winner of a search on a network with this unit of time, and its figures there."""
    measured = protocol.replace(time_unit=time_unit)
    vars(measured).update(result=result)
    return measured


def sides(cutoff: Cutoff) -> tuple[float | None, float | None]:
    """A repeater's cutoffs on its left and its right side."""
    return cutoff if isinstance(cutoff, tuple) else (cutoff, cutoff)


def all_cutoffs(protocol: Protocol) -> list[float]:
    """Every time that the protocol names."""
    ages = protocol.age_cutoffs
    own = [*protocol.node_cutoffs, *(ages if isinstance(ages, tuple) else [(0, ages)])]
    times = [*protocol.cutoffs, *(time for _, cutoff in own for time in sides(cutoff))]
    return [time for time in times if time is not None]


def require_fit(protocol: Protocol, segments: int) -> None:
    """Refuse a protocol that is for a chain with another number of segments."""
    for name in ("node_cutoffs", "age_cutoffs"):
        own = getattr(protocol, name)
        if isinstance(own, tuple) and (node := max(dict(own), default=0)) > segments:
            raise ValueError(
                f"a node in {name} must be a repeater, between the end nodes 1 and "
                f"{segments + 1}, got {node}"
            )
    if protocol.segments is not None:
        require_span(protocol.segments, segments, f"the network's {segments} segments")


def require_unit(strategy: object, time_unit: str) -> None:
    """Refuse a protocol whose cutoffs are in another unit. Warn if one of the two has no name."""
    # None and 0 mean the same in every unit.
    if isinstance(strategy, Protocol) and any(all_cutoffs(strategy)):
        advice = "restate them with protocol.replace(cutoffs=..., time_unit=...)"
        require_same_unit("the protocol's cutoffs", strategy.time_unit, time_unit, advice)


def require_same_unit(times: str, own_unit: str | None, time_unit: str, advice: str) -> None:
    """The check of `require_unit`, for any `times` that are in `own_unit`."""
    if own_unit in (None, time_unit):
        return
    if UNNAMED_UNIT not in (own_unit, time_unit):
        raise ValueError(
            f"{times} must be in the network's unit of time, {time_unit!r}, got "
            f"{times.split()[-1]} in {own_unit!r:.50}; run it on its own hardware, or {advice}"
        )
    warnings.warn(
        f"{times} are in {own_unit!r:.50}, and are taken to be in the network's {time_unit!r}; "
        "give both the same time_unit if that is right",
        stacklevel=5,
    )


def protocol_from_record(record: Record) -> Protocol:
    """From a file, so nothing is trusted. An unknown rule is refused, and never left out."""
    rules = check.instance("rules", record["rules"], dict)
    for name in rules:
        check.one_of("each rule", name, (*_SAVED_RULES, "age_cutoffs"))
    node_cutoffs = {}
    for repeater in check.listed("repeaters", record["repeaters"]):
        for name in check.instance("each repeater", repeater, dict):
            check.one_of("each rule of a repeater", name, ("node", "cutoff"))
        node = check.whole("a repeater's node", repeater["node"], least=2)
        if node in node_cutoffs:
            raise ValueError(f"each repeater must be listed once, got node {node} twice")
        node_cutoffs[node] = repeater["cutoff"]
    protocol = Protocol(
        **{name: rules[name] for name in _SAVED_RULES},
        node_cutoffs=node_cutoffs,
        age_cutoffs=rules.get("age_cutoffs"),
        time_unit=check.instance("time_unit", record["time_unit"], str),
    )
    if record["hardware"] is not None:
        vars(protocol).update(hardware=check.instance("hardware", record["hardware"], dict))
    return protocol


def _checked_cutoff(name: str, time: object) -> float | None:
    if time is None:
        return None
    cutoff = check.positive(name, time, zero=True, infinite=True)
    return None if math.isinf(cutoff) else cutoff


def _checked_by_node(name: str, given: object) -> tuple[tuple[int, Cutoff], ...]:
    if given is None:
        return ()
    if not isinstance(given, Mapping):
        raise TypeError(
            f"{name} must be a dict from a repeater's number to a time or to (left, right) times, "
            f"got {given!r:.200}"
        )
    cutoffs: dict[int, Cutoff] = {}
    for node, times in given.items():
        is_json_key = isinstance(node, str) and node.isdecimal()
        number = check.whole(f"a node in {name}", int(node) if is_json_key else node, least=2)
        both = check.one_or_each(name, times, length=2, per="side of a repeater")
        left, right = (_checked_cutoff(name, time) for time in both)
        cutoffs[number] = left if left == right else (left, right)
    return tuple(sorted(cutoffs.items()))


def _checked_age_cutoffs(given: object) -> float | tuple[tuple[int, Cutoff], ...] | None:
    if not isinstance(given, Mapping | list | tuple):
        return _checked_cutoff("age_cutoffs", given)
    own = _checked_by_node("age_cutoffs", given)
    return tuple((node, cutoff) for node, cutoff in own if cutoff is not None) or None
