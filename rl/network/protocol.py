"""A local protocol: which swaps wait for which, when links are dropped, and what is distilled."""

import math
import numbers
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any

from qrepeater._base import checks as check

MAX_LEVELS = 30
MAX_ROUNDS = 20
DISTILLATIONS = ("dejmps", "bbpssw")

Shape = int | tuple["Shape", ...]
"""1 is a segment, a larger number is a group of that many, and a tuple is a group of its parts."""


@dataclass(frozen=True, init=False, repr=False)
class Protocol:
    """A tree of groups, which each node follows from what has reached it. By default, swap-asap.

    Args:
        segments: The tree, as in `nest`: [2, 2] joins two groups of two segments each.
            By default all segments are one group.
        cutoffs: How long a repeater holds a qubit that waits for a swap, and how long a link waits
            for a partner to distil with. One time for all levels of groups, or one for each, top
            first. None is no cutoff.
        distill: The rounds of distillation for each level of groups, top first, and then for the
            segments. A number means the segments.
        distillation: "dejmps" or "bbpssw".
        node_cutoffs: For some repeaters, by number, a cutoff in place of their group's.

    Attributes:
        result: From `Network.best_protocol`: its figures, from a fresh run.

    >>> print(Protocol(segments=[2, 2], cutoffs=[12, 4], distill=1))
    groups [2, 2], cutoffs 12 and 4, DEJMPS rounds [0, 0, 1]
    """

    segments: tuple[Shape, ...] | None
    cutoffs: tuple[float | None, ...]
    distill: tuple[int, ...]
    distillation: str
    node_cutoffs: tuple[tuple[int, float | None], ...]
    result: Any = field(compare=False)

    def __init__(
        self,
        *,
        segments: Iterable[Any] | None = None,
        cutoffs: float | Iterable[float | None] | None = None,
        distill: int | Iterable[int] = 0,
        distillation: str = "dejmps",
        node_cutoffs: Mapping[int, float | None] | None = None,
    ) -> None:
        shape = None if segments is None else _checked_shape(segments, MAX_LEVELS)
        levels = 1 if shape is None else max(depth(shape), 1)
        if cutoffs is None or isinstance(cutoffs, numbers.Real):
            cutoffs = [cutoffs] * levels  # type: ignore[list-item]
        if isinstance(distill, numbers.Real):
            distill = [0] * levels + [distill]  # type: ignore[list-item]
        times = check.listed("cutoffs", cutoffs, length=levels, per="level of groups")
        rounds = check.listed(
            "distill", distill, length=levels + 1, per="level of groups and one for the segments"
        )
        vars(self).update(
            segments=(shape,) if isinstance(shape, int) else shape,
            cutoffs=tuple(_checked_cutoff("cutoffs", time) for time in times),
            distill=tuple(check.whole("distill", count, most=MAX_ROUNDS) for count in rounds),
            distillation=check.one_of("distillation", distillation, DISTILLATIONS),
            node_cutoffs=_checked_node_cutoffs(node_cutoffs),
            result=None,
        )

    @property
    def name(self) -> str:
        """What tables and figures call it."""
        return self.describe("{:.6g}".format)

    def describe(self, time_text: Callable[[float], str]) -> str:
        """One line, with each cutoff written by `time_text`."""

        def shown(cutoff: float | None) -> str:
            return "none" if cutoff is None else time_text(cutoff)

        *upper, lowest = map(shown, self.cutoffs)
        words = [f"groups {_as_lists(self.segments)}" if upper else "swap-asap"]
        if any(cutoff is not None for cutoff in self.cutoffs):
            words.append(
                f"cutoffs {', '.join(upper)} and {lowest}" if upper else f"cutoff {lowest}"
            )
        words += [f"cutoff {shown(time)} at node {node}" for node, time in self.node_cutoffs]
        if any(self.distill):
            words.append(f"{self.distillation.upper()} rounds {list(self.distill)}")
        return ", ".join(words)

    def to_dict(self) -> dict[str, Any]:
        """The arguments that rebuild this protocol."""
        return {
            "segments": _as_lists(self.segments),
            "cutoffs": list(self.cutoffs),
            "distill": list(self.distill),
            "distillation": self.distillation,
            "node_cutoffs": dict(self.node_cutoffs),
        }

    def replace(self, **changes: Any) -> "Protocol":
        """The same protocol with some arguments changed."""
        return Protocol(**{**self.to_dict(), **changes})

    def _with_result(self, result: Any) -> "Protocol":
        measured = self.replace()
        vars(measured).update(result=result)
        return measured

    def __str__(self) -> str:
        return self.name

    def __repr__(self) -> str:
        defaults = Protocol().to_dict()
        given = (f"{k}={value!r}" for k, value in self.to_dict().items() if value != defaults[k])
        return f"Protocol({', '.join(given)})"


def depth(shape: Shape) -> int:
    """The levels of groups."""
    if isinstance(shape, int):
        return 0 if shape == 1 else 1
    return 1 + max(map(depth, shape))


def span(shape: Shape) -> int:
    """The number of segments."""
    return shape if isinstance(shape, int) else sum(map(span, shape))


def _checked_shape(segments: object, levels_left: int) -> Shape:
    """One spelling for each tree: a group of one part is that part, and [1, 1, 1] is 3."""
    given = check.listed("segments", segments)
    if not given or not levels_left:
        raise ValueError(
            f"segments must be lists that are not empty, at most {MAX_LEVELS} levels deep, "
            f"got {'more levels' if given else 'an empty one'}"
        )
    parts = tuple(
        check.whole("a length in segments", part, least=1)
        if isinstance(part, numbers.Real | str)
        else _checked_shape(part, levels_left - 1)
        for part in given
    )
    if set(parts) == {1}:
        return len(parts)
    return parts[0] if len(parts) == 1 else parts


def _checked_cutoff(name: str, time: object) -> float | None:
    if time is None:
        return None
    cutoff = check.positive(name, time, zero=True, infinite=True)
    return None if math.isinf(cutoff) else cutoff


def _checked_node_cutoffs(given: object) -> tuple[tuple[int, float | None], ...]:
    if given is None:
        return ()
    if not isinstance(given, Mapping):
        raise TypeError(
            f"node_cutoffs must be a dict from a repeater's number to a time, got {given!r:.200}"
        )
    cutoffs = {}
    for node, time in given.items():
        is_json_key = isinstance(node, str) and node.isdecimal()
        number = check.whole("a node in node_cutoffs", int(node) if is_json_key else node, least=2)
        cutoffs[number] = _checked_cutoff("node_cutoffs", time)
    return tuple(sorted(cutoffs.items()))


def _as_lists(shape: Shape | None) -> Any:
    return [_as_lists(part) for part in shape] if isinstance(shape, tuple) else shape
