"""One segment of a laboratory's chain: its fibre, its link's chance and state, and its times."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

from qrepeater._api.network.description import Description, with_modes
from qrepeater._api.network.parts import error_factors
from qrepeater.physics.links.heralded import Optics, balanced, link_of
from qrepeater.physics.links.weights import Triple, correlations, fidelity_costs

from .units import duration_text

TRIPS = {"one-way": 1, "round-trip": 2}
"""How often a signal crosses its segment in an attempt."""


@dataclass(frozen=True, kw_only=True)
class Span:
    """One segment's fibre and its attempts. Times are in seconds.

    Attributes:
        delay: A signal's time from one end to the other.
        herald: From an attempt's start until both nodes have heard of its last try.
        period: The duration of one attempt.
        clock_period: The least time between tries, or 0 if there is no clock.
        working: How `p_link` follows from what was given.
        optics, link_error: Of a link that is derived from them. The error is its three factors.
    """

    transmission: float
    p_link: float
    delay: float
    herald: float
    period: float
    clock_period: float
    working: str
    optics: Optics | None
    link_error: Triple

    @property
    def correlations(self) -> Triple:
        assert self.optics
        return correlations(self.optics, self.link_error)

    @property
    def link_costs(self) -> str:
        """The fidelity that each of the link's imperfections costs, in words."""
        assert self.optics
        costs = fidelity_costs(self.optics, self.link_error)
        return ", ".join(f"{name} costs {cost:.3g}" for name, cost in costs.items())


def span_of(chain: Description, k: int) -> Span:
    arms, fibre = _transmissions(chain, k)
    transmission, optics = arms[0] * arms[1], None
    if chain.link is None:
        chance = chain.efficiency[k] * transmission
        one_try = f"efficiency {chain.efficiency[k]:g} * {fibre}"
    else:
        optics = _optics(chain, k, arms)
        chance = link_of(optics).probability if min(optics.detection) else 0.0
        one_try = _link_working(optics, arms)
    tries = {"modes": chain.modes[k], "time bins": chain.time_bins[k]}
    p_link = with_modes(chance, math.prod(tries.values()))
    if p_link == 0:
        raise ValueError(f"p_link = {one_try} is 0, so the chain never delivers")
    several = [f"{count} {name}" for name, count in tries.items() if count > 1]
    power = " * ".join(several) if len(several) < 2 else f"({' * '.join(several)})"
    if not several:
        working = one_try
    elif optics:
        working = f"1 - (1 - {chance:.6g})^{power}, by {one_try}"
    else:
        working = f"1 - (1 - {one_try})^{power}"

    delay, step, bins = (
        sum(chain.length[k]) / chain.light_speed[k],
        chain.step[k],
        chain.time_bins[k],
    )
    clock_period = 1 / chain.clock[k] if chain.clock else 0.0
    train, flight = (bins - 1) * clock_period, 2 * max(_arms(chain, k)) / chain.light_speed[k]
    if isinstance(step, str):
        period = max(train + max(TRIPS[step] * delay, flight), bins * clock_period)
    elif (period := step) < bins * clock_period * (1 - 1e-12):
        least = "one period of the clock" + (" for each of time_bins" if bins > 1 else "")
        raise ValueError(
            f"step must be at least {least}, {duration_text(bins * clock_period)}, "
            f"got {duration_text(period)}"
        )
    return Span(
        transmission=transmission,
        p_link=p_link,
        delay=delay,
        herald=train + flight,
        period=period,
        clock_period=clock_period,
        working=f"{p_link:.6g} = {working}",
        optics=optics,
        link_error=error_factors(chain.link_error[k]),
    )


def _arms(chain: Description, k: int) -> tuple[float, ...]:
    """The metres from the left and from the right node to the station."""
    length = chain.length[k]
    return length if len(length) == 2 else (length[0] / 2,) * 2


def _transmissions(chain: Description, k: int) -> tuple[list[float], str]:
    """The share of light that crosses each arm of segment k, and the formula of their product."""
    arms, metres = _arms(chain, k), sum(chain.length[k])
    if not chain.loss:
        reach = chain.attenuation_length[k]
        working = f"exp(-{metres / 1e3:g} km / {reach / 1e3:g} km)"
        return [math.exp(-arm / reach) for arm in arms], working
    losses = chain.loss[k]
    if len(losses) > len(chain.length[k]):
        raise ValueError(
            f"the loss of segment {k + 1} is given for two arms, so its length must be too, as in "
            f"'30 km + 20 km'; got one length of {metres / 1e3:g} km"
        )
    if len(losses) == 2:
        each = [
            db * (m if per_metre else 1) for (db, per_metre), m in zip(losses, arms, strict=True)
        ]
        working = f"({each[0]:g} dB + {each[1]:g} dB)"
    elif losses[0].per_metre:
        each = [losses[0].decibels * arm for arm in arms]
        working = f"{losses[0].decibels * 1e3:g} dB/km * {metres / 1e3:g} km"
    else:
        each = [losses[0].decibels * (arm / metres if metres else 0.5) for arm in arms]
        working = f"{losses[0].decibels:g} dB in a segment"
    return [10 ** (-decibels / 10) for decibels in each], f"10^(-{working} / 10)"


def _optics(chain: Description, k: int, arms: list[float]) -> Optics:
    detection = chain.detection[k] * arms[0], chain.detection[k + 1] * arms[1]
    bright = balanced(chain.bright[k], detection) if chain.bright else None
    return Optics(
        detection, bright, chain.visibility[k], chain.dark_count[k], chain.number_resolving
    )


def _link_working(optics: Optics, arms: list[float]) -> str:
    def both(values: Sequence[float]) -> str:
        return " and ".join(dict.fromkeys(f"{value:.4g}" for value in values))

    scheme = (
        f"a single click at bright {both(optics.bright)}" if optics.bright else "a double click"
    )
    return (
        f"{scheme}, where the arms transmit {both(arms)}, "
        f"and a photon is detected with chance {both(optics.detection)}"
    )
