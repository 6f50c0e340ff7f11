"""The numbers behind the figure of key rate against distance."""

import math
from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np

from qrepeater._api.network.network import protocol_for
from qrepeater._base import checks as check
from qrepeater._base import progress
from qrepeater._lab.bright import tuned_on_network
from qrepeater._lab.hardware import Hardware, parts_of
from qrepeater._lab.network import network_in_seconds, repeaterless, stretched
from qrepeater._lab.parts import NotEntangledError, Parts
from qrepeater.rl.model.limits import TooLargeError
from qrepeater.rl.model.objective import KEY_FIGURES, Objective
from qrepeater.rl.network.protocol import Protocol

EFFORT = 0.03
_USUAL_REPEATERS = (0, 1, 3)
_USUAL_DISTANCES = 5  # Each point is a search of its own.
_LEAST_REACH = 200.0  # km; over less, repeaters seldom pay
_MOST_CURVES = 10


class KeyRatePoint(NamedTuple):
    """In bits per second. The key rate is None where the network was too slow to search."""

    kilometres: float
    repeaters: int
    key_rate: float | None
    key_rate_stderr: float | None
    protocol: str | None
    plob_at_attempts: float
    plob_at_clock: float | None


class KeyRateCurves(NamedTuple):
    points: list[KeyRatePoint]
    key: str
    clock_rate: float | None
    own_kilometres: float


def key_rate_curves(
    hardware: Hardware,
    distances: Iterable[float] | None = None,
    repeaters: Iterable[int] | None = None,
    *,
    key: str = "bb84",
    restart: bool = False,
    effort: float = EFFORT,
    seed: int = 1,
) -> KeyRateCurves:
    check.one_of("key", key, KEY_FIGURES)
    parts = parts_of(check.instance("hardware", hardware, Hardware))
    spans = [sum(arms) / 1e3 for arms in parts.description.length]
    if distances is None:
        reach = max(2 * sum(spans), _LEAST_REACH)
        distances = np.linspace(0, reach, _USUAL_DISTANCES + 1)[1:]
    if repeaters is None:
        repeaters = {*_USUAL_REPEATERS, len(spans) - 1}
    lengths = {
        check.positive("each distance, in km,", d) for d in check.listed("distances", distances)
    }
    counts = {check.whole("each of repeaters", n) for n in check.listed("repeaters", repeaters)}
    check.whole("the number of distances", len(lengths), least=1)
    check.whole("the number of curves", len(counts), least=1, most=_MOST_CURVES)

    search: dict[str, Any] = {"restart": restart, "effort": effort, "seed": seed}
    points: list[KeyRatePoint] = []
    for count in sorted(counts):
        is_too_slow, start = False, None
        for kilometres in sorted(lengths):
            progress.report("Key rate against distance", len(points) / len(counts) / len(lengths))
            longer = stretched(parts, 1e3 * kilometres, count)
            bound = repeaterless(longer)
            found: tuple[Any, ...] = (None, None, None)
            try:
                if not is_too_slow:  # A longer chain is slower still.
                    with progress.listening(None):
                        best = _best_protocol(longer, key, start=start, **search)
                    rate = getattr(best.result, KEY_FIGURES[key])
                    found = rate.mean, rate.stderr, best.name
                    start = best if rate.mean else None  # to refine at the next distance
            except NotEntangledError:
                found = 0.0, 0.0, None
            except TooLargeError:
                is_too_slow = True
            clocks = (bound.attempts_per_second, bound.clock_rate)
            plob = [clock and clock * bound.bits_per_use for clock in clocks]
            points.append(KeyRatePoint(kilometres, count, *found, *plob))
    return KeyRateCurves(points, key, bound.clock_rate, math.fsum(spans))


def _best_protocol(parts: Parts, key: str, **search: Any) -> Protocol:
    objective = Objective.of(key_rate=True, key=key)
    if parts.wants_best_bright:
        parts = tuned_on_network(parts, objective, **search)
    return protocol_for(network_in_seconds(parts), objective, warns=False, **search)
