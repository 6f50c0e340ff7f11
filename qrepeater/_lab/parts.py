"""What follows from a laboratory's settings for both models: its segments and its memories."""

import math
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

from qrepeater._api.network.description import (
    Description,
    beyond_steps,
    describe,
    has_whole_state,
)
from qrepeater._base.places import count_nodes, is_list
from qrepeater._base.settings import HARDWARE_ARGUMENTS, SETTINGS
from qrepeater.physics.links.weights import Triple, bell_weights, fidelity, shared
from qrepeater.physics.noise.imperfections import SINGLE_CLICK
from qrepeater.physics.noise.parts import is_gaussian
from qrepeater.rl.model.objective import Objective

from .given import read_in_si
from .memories import CoherenceTimes, MeasuredChannel, Memory
from .spans import Span, span_of
from .units import LENGTH, duration_text, to_si

FIRST_BRIGHT = 0.1
"""It stands for "best" until that is tuned."""

_LIGHT_IN_VACUUM = 3e8  # m/s
_EVIDENT = 1e-6  # A state shows its Bell state by an overlap this far above 1/2.
_OF_A_LINK = ("detection", "visibility", "dark_count", "bright", "number_resolving", "link_error")


class NotEntangledError(ValueError):
    """A heralded link is too noisy to be of any use."""


@dataclass(frozen=True)
class Parts:
    """Hardware's description, and the settings that it was read from, to quote in the working.

    `tuned_for` has the objective and the model for which the description's `bright` was tuned.
    """

    description: Description
    given: Mapping[str, Any]
    tuned_for: tuple[Objective, str] | None = None

    @cached_property
    def spans(self) -> list[Span]:
        return [span_of(self.description, k) for k in range(self.description.segments)]

    @cached_property
    def with_links(self) -> Description:
        """The description, with each heralded link's Bell weights as its `fresh`."""
        if self.description.link is None:
            return self.description
        links = [span.correlations for span in self.spans]
        for number, link in enumerate(links, 1):
            if fidelity(link) <= 0.5 + _EVIDENT:
                raise NotEntangledError(
                    f"the link of segment {number} is not entangled in its Bell weights, which are "
                    f"all that a chain keeps: its fidelity must be above 0.5, got "
                    f"{fidelity(link):.6g}, as {self.spans[number - 1].link_costs}. Improve what "
                    "costs the most; dark counts cost less where the arms lose less light"
                )
        return _with_links(self.description, links)

    @cached_property
    def for_steps(self) -> Description:
        """The same, with one link for all segments where that delivers exactly the same pairs."""
        chain = self.with_links
        link = chain.link and shared([span.correlations for span in self.spans])
        return _with_links(chain, [link] * chain.segments) if link else chain

    @property
    def wants_best_bright(self) -> bool:
        return _is_best(self.given.get("bright"))

    @cached_property
    def memories(self) -> list[Memory]:
        """Each node's."""
        chain = self.description
        if chain.channel_duration is not None:
            return [MeasuredChannel(noise, chain.channel_duration) for noise in chain.channel]
        return list(map(CoherenceTimes, chain.t1, chain.t2 or [2 * t1 for t1 in chain.t1]))

    @property
    def step(self) -> float:
        return max(span.period for span in self.spans)

    @property
    def is_gaussian(self) -> bool:
        chain = self.description
        return min(chain.gaussian_t2) < math.inf or any(map(is_gaussian, chain.channel))

    def beyond_steps(self) -> list[str]:
        """What of this the step model cannot describe."""
        gaussian = [SETTINGS["gaussian_t2"].only_network] if self.is_gaussian else []
        return list(dict.fromkeys([*beyond_steps(self.for_steps), *gaussian]))


def read_parts(given: Mapping[str, Any]) -> Parts:
    """From the arguments of `Hardware` that are given, with its platform's figures filled in."""
    nodes = count_nodes(given)
    if nodes is None or "length" not in given:
        to_si("length", given.get("length"), LENGTH, zero=True)
        raise ValueError("give nodes with one length for all segments, or list the lengths")
    description = describe(given, nodes, HARDWARE_ARGUMENTS, read_in_si)
    _refuse_conflicts(given)
    _refuse_link_conflicts(given, description)
    if _is_best(description.bright):
        description = replace(description, bright=(FIRST_BRIGHT,) * description.segments)
    if "cutoff" not in given:  # Its default is for chains in steps.
        description = replace(description, cutoff=None)
    parts = Parts(description, given)
    if parts.step == 0:
        raise ValueError("at length 0 a step takes no time; give clock or a step duration")
    for node, (t1, t2) in enumerate(zip(description.t1, description.t2, strict=False), 1):
        if t2 > 2 * t1 * (1 + 1e-12):  # converting units may round a t2 of exactly 2 * t1 up
            name = "t2" if len(set(parts.memories)) == 1 else f"t2 of node {node}"
            raise ValueError(
                f"{name} must be at most 2 * t1 = {duration_text(2 * t1)}, got {duration_text(t2)}"
            )
    return parts


def _is_best(bright: Any) -> bool:
    return isinstance(bright[0] if is_list(bright) and bright else bright, str)


def _refuse_conflicts(given: Mapping[str, Any]) -> None:
    """Settings that are given together but exclude each other, or one without its partner."""
    if "loss" in given and "attenuation_length" in given:
        raise ValueError("give loss or attenuation_length, not both: each decides the other")
    if "fidelity_floor" in given and "cutoff" in given:
        raise ValueError("give fidelity_floor or a cutoff, as each decides the other; got both")
    if ("channel" in given) != ("channel_duration" in given):
        raise ValueError(
            "a measured channel and its channel_duration, such as '1 ms', go together; got only "
            + ("the channel" if "channel" in given else "the duration")
        )
    times = [name for name in ("t1", "t2") if name in given]
    if times and "channel" in given:
        raise ValueError(f"give a measured channel or {' and '.join(times)}, not both")
    if not given.keys() & {"t1", "t2", "gaussian_t2", "channel"}:
        raise ValueError("hardware needs the memories' t2, such as '10 ms', or a platform")
    if "tolerance" in given and not has_whole_state(given.get("fresh")):
        raise ValueError(
            "tolerance applies to a fresh state given by its weights or matrix, "
            f"got {given['tolerance']}"
        )


def _refuse_link_conflicts(given: Mapping[str, Any], chain: Description) -> None:
    if "time_bins" in given and "clock" not in given:
        raise ValueError("time_bins needs a clock, such as '100 kHz', which spaces them; got none")
    if (speed := max(chain.light_speed)) > _LIGHT_IN_VACUUM:
        raise ValueError(f"light_speed must be at most 300000 km/s, got {speed / 1e3:g} km/s")
    if chain.link is None:
        if stray := [name for name in _OF_A_LINK if name in given]:
            raise ValueError(f"{stray[0]} needs link, 'single-click' or 'double-click'; got none")
        return
    if "efficiency" in given:
        raise ValueError(
            "give link or efficiency, not both: a link's chance follows from detection"
        )
    if stated := [name for name in ("fresh", "fresh_fidelity") if name in given]:
        raise ValueError(
            f"give link or {stated[0]}, not both: a link's state follows from its optics, and "
            "link_error adds to it"
        )
    if "platform" in given and "detection" not in given:
        raise ValueError(
            "link needs detection beside a platform, whose efficiency is a whole link's and does "
            "not say how often one photon is detected; got none"
        )
    if chain.link == "double-click" and chain.bright:
        raise ValueError(f"bright is for a single click, got {given['bright']} for a double click")
    if chain.link == "single-click" and not chain.bright:
        raise ValueError("a single click needs bright, such as 0.1 or 'best'; got none")
    if "best" in chain.bright and len(set(chain.bright)) > 1:
        raise ValueError(f"bright must be 'best' on all segments or none, got {given['bright']}")


def misleading(parts: Parts) -> Iterator[str]:
    """Warnings about settings that are likely to be meant otherwise."""
    chain = parts.description
    if SINGLE_CLICK in chain.fresh and min(span.transmission for span in parts.spans) < 1:
        yield (
            "fresh='single-click' sets only the state. p_link still has the loss of a whole "
            "segment, as for two photons, and a single click needs one photon to cross one arm. "
            "Give link='single-click' with detection and bright to derive both"
        )
    for span, modes, bins in zip(parts.spans, chain.modes, chain.time_bins, strict=True):
        if bins == 1 and modes * span.clock_period > span.period * (1 + 1e-12):
            yield (
                f"modes are tried at the same instant, and the clock could not send {modes} one "
                f"after another in {duration_text(span.period)}; for a train of pulses give "
                "time_bins in their place"
            )
            return


def _with_links(chain: Description, links: Iterable[Triple]) -> Description:
    weights = ({name: max(w, 0.0) for name, w in bell_weights(link).items()} for link in links)
    texts = (",".join(f"{name}={w!r}" for name, w in each.items()) for each in weights)
    return replace(chain, fresh=tuple(texts))
