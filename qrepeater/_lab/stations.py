"""What the nodes have and do, which reads the same with hardware and in steps."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any

from qrepeater._base import checks as check
from qrepeater.physics.noise.link_noise import Noise, as_swap_error

from .places import at_each, is_list, one_if_alike

MAX_MODES = 10**9


@dataclass(frozen=True, kw_only=True)
class Stations:
    """The memories on each segment, and how each repeater swaps.

    Attributes:
        p_swap, swap_error, t_loss: One value, or a tuple if the repeaters differ.
    """

    lanes: tuple[int, ...]
    p_swap: Any
    swap_error: Any = None
    t_loss: Any = math.inf
    distill_error: float = 0.0
    ends: str = "hold"

    def beyond_steps(self) -> list[str]:
        """What of this the step model cannot describe."""
        is_so = {
            f"{max(self.lanes)} lanes on a segment": max(self.lanes) > 1,
            "ends that measure": self.ends == "measure",
            "a p_swap that differs by repeater": isinstance(self.p_swap, tuple),
            "a swap_error that differs by repeater": isinstance(self.swap_error, tuple),
            "loss of stored qubits (t_loss)": self.t_loss != math.inf,
            "distillation (distill_error)": self.distill_error > 0,
        }
        return [what for what, holds in is_so.items() if holds]

    def mean_swap(self) -> dict[str, Any]:
        """One p_swap and one swap_error for all repeaters."""
        p_swap, error = self.p_swap, self.swap_error
        if isinstance(p_swap, tuple):
            p_swap = math.exp(math.fsum(map(math.log, p_swap)) / len(p_swap))
        if isinstance(error, tuple):
            error = math.fsum(error) / len(error)
        return {"p_swap": p_swap, "swap_error": error}


def read_stations(
    settings: Mapping[str, Any], nodes: int, duration: Callable[[str, Any], float]
) -> Stations:
    """`duration` reads a time, which may be infinite."""

    def by_repeater(name: str, default: Any, read: Callable[[str, Any], Any]) -> Any:
        value = settings.get(name, default)
        if not is_list(name, value):
            return read(name, value)
        each = at_each(name, value, nodes, read)
        return one_if_alike(each) if each else read(name, default)

    ends = settings.get("ends", "hold")
    ends = ends.strip().lower() if isinstance(ends, str) else ends
    is_listed = is_list("swap_error", settings.get("swap_error"))
    return Stations(
        lanes=at_each("lanes", settings.get("lanes", 1), nodes, partial(check.whole, least=1)),
        p_swap=by_repeater("p_swap", 0.5, _swap_chance),
        swap_error=by_repeater("swap_error", None, partial(_swap_error, is_listed=is_listed)),
        t_loss=by_repeater("t_loss", math.inf, duration),
        distill_error=check.probability("distill_error", settings.get("distill_error", 0)),
        ends=check.one_of("ends", ends, ("hold", "measure")),
    )


def read_modes(settings: Mapping[str, Any], nodes: int) -> tuple[int, ...]:
    read = partial(check.whole, least=1, most=MAX_MODES)
    return at_each("modes", settings.get("modes", 1), nodes, read)


def with_modes(p_link: float, modes: int) -> float:
    """The chance that at least one of a slot's tries succeeds.

    >>> with_modes(0.5, 2)
    0.75
    """
    return p_link if modes == 1 or p_link == 1 else -math.expm1(modes * math.log1p(-p_link))


def _swap_chance(name: str, value: object) -> float:
    if (chance := check.probability(name, value)) == 0:
        raise ValueError(f"{name} must be above 0, or the chain never delivers, got 0")
    return chance


def _swap_error(name: str, value: Any, is_listed: bool) -> float | Noise | None:
    if value is None:
        return 0.0 if is_listed else None
    if isinstance(value, Noise) and not is_listed:
        as_swap_error(value)  # refuses what is no Pauli channel
        return value
    return check.probability(name, value)
