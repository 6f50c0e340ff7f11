"""A scenario's merged settings, made into hardware or into a chain in steps."""

from collections.abc import Iterable
from dataclasses import replace
from enum import Enum
from pathlib import Path
from typing import Any, NamedTuple

from qrepeater._api.network.description import (
    Description,
    describe,
    has_whole_state,
    read_value,
    step_chain,
    step_noise,
    with_modes,
)
from qrepeater._base.places import at_each, count_nodes, implied_nodes, is_list, one_if_alike
from qrepeater._base.settings import HARDWARE_ARGUMENTS, OVERRIDES, SETTINGS, in_section
from qrepeater._files.cells import is_number
from qrepeater._files.channels import resolve_noise
from qrepeater.physics.noise.imperfections import SINGLE_CLICK, bell_weights_of
from qrepeater.physics.noise.link_noise import Noise, as_swap_error
from qrepeater.physics.noise.models import dephasing, pauli
from qrepeater.physics.noise.parts import heralded, is_gaussian, is_heralded
from qrepeater.physics.noise.spec import NOISE_NAMES
from qrepeater.rl.model.chain import Chain

from .bright import Aim
from .hardware import Hardware, hardware_for
from .memories import mean_noise
from .overrides import HARDWARE_KEYS, Settings

IN_STEPS = tuple(name for name in OVERRIDES if name not in HARDWARE_KEYS)
_FOR_ANY_AGE_RULE = (*in_section("chain"), *in_section(""), "modes")
_DERIVED_TIMES = tuple(name for name in in_section("network") if name not in HARDWARE_ARGUMENTS)


class Herald(Enum):
    """A value of `herald_noise` that only a saved policy gives."""

    AS_SAVED = "Its links aged while they were heralded, and so do those of a noise in its place."


class Steps(NamedTuple):
    """The step model, or the nearest one. It has no noise under age_rule="max"."""

    chain: Chain
    noise: Noise | None


def refuse(given: Iterable[str], keys: Iterable[str], conflict: str) -> None:
    if clashing := [key for key in keys if key in given]:
        raise ValueError(f"{' and '.join(clashing)} cannot be combined with {conflict}")


def require_no_fidelity(settings: Settings) -> None:
    """Refuse what has no meaning under age_rule="max"."""
    used = [name for name, value in settings.items() if value != SETTINGS[name].default]
    unusable = (name for name in OVERRIDES if name not in _FOR_ANY_AGE_RULE)
    refuse(used, unusable, "age_rule 'max', which gives no fidelity")


def in_steps(settings: Settings, folder: Path | None) -> tuple[Description, Steps]:
    """A scenario without hardware: its network's description, and the step model nearest to it."""
    if isinstance(settings.get("cutoff"), str):
        raise ValueError(
            "cutoff must be a whole number of steps, without quotes; a time needs hardware, with "
            f"its length; got {settings['cutoff']!r}"
        )
    is_aged = settings.get("herald_noise") is Herald.AS_SAVED
    apart = {"noise": None} | ({"herald_noise": None} if is_aged else {})
    found = describe(settings | apart, _nodes(settings), IN_STEPS)
    if max(found.period) != 1:
        raise ValueError(
            f"the longest period must be 1, as it is the step, got {max(found.period):g}"
        )
    assert isinstance(found.cutoff, int)
    chain = step_chain(found, map(with_modes, found.p_link, found.modes), found.cutoff)
    found = replace(found, p_link=chain.p_link)
    if found.age_rule == "max":
        return found, Steps(chain, None)

    given = _memories({"noise": dephasing(t2=5 * max(chain.cutoff, 1))} | settings, folder)
    by_node = at_each(SETTINGS["noise"], given, found.nodes, read_value)
    memories = mean_noise(by_node)
    noise = step_noise(found, memories)
    if is_aged and not is_gaussian(noise):
        noise = heralded(noise)
    if settings.get("twirl"):
        noise, by_node = noise.twirled(), tuple(each.twirled() for each in by_node)
    if found.herald_noise and is_heralded(noise):  # It restates what the noise says.
        found = replace(found, herald_noise=None)
    if len(set(found.swap_error)) == 1:  # A network shows it as the step model's noise does.
        errors = (as_swap_error(found.swap_error[0]) or 0.0,) * len(found.swap_error)
        found = replace(found, swap_error=errors)
    return replace(found, noise=by_node), Steps(chain, noise)


def hardware_of(settings: Settings, folder: Path | None, aim: Aim) -> Hardware:
    physical = ", ".join(key for key in HARDWARE_KEYS if key in settings)
    if "length" not in settings:
        has_steps = any(is_number(str(settings.get(key))) for key in ("t1", "t2"))
        raise ValueError(
            f"hardware in physical units ({physical}) also needs length, such as '20 km'"
            + ("; for times in steps, give noise such as 'dephasing:t2=10'" if has_steps else "")
        )
    arguments = {name: settings[name] for name in HARDWARE_ARGUMENTS if name in settings}
    if not has_whole_state(settings.get("fresh")):
        arguments.pop("tolerance", None)  # It is that of the channel's file.
    is_measured = "noise" in settings and "channel_duration" in settings
    derived = ["p_link"] if is_measured else ["p_link", "noise", "form", "tolerance"]
    hint = "" if is_measured or "noise" not in settings else ", unless channel_duration is given"
    conflict = f"hardware ({physical}), from which p_link and the noise are derived{hint}"
    refuse(settings.keys() - arguments, derived, conflict)
    refuse(settings, _DERIVED_TIMES, "hardware, whose length, clock and step decide them")
    if settings.get("twirl") is False and "t1" in settings:
        raise ValueError("twirl cannot be turned off for hardware, whose noise is always twirled")
    if not implied_nodes(settings):
        arguments["nodes"] = _nodes(settings)
    if settings.get("herald_noise") is Herald.AS_SAVED:
        arguments["herald_noise"] = True
    if is_measured:
        arguments["channel"] = _memories(settings, folder, twirl=settings.get("twirl", False))
    if settings.get("twirl"):
        arguments |= _twirled_links(settings)
    return hardware_for(arguments, aim)


def _nodes(settings: Settings) -> int:
    return count_nodes(settings) or SETTINGS["nodes"].default


def _memories(settings: Settings, folder: Path | None, twirl: bool = False) -> Any:
    """The setting `noise`, with its files read: one Noise, or a tuple of them."""
    given = settings["noise"]
    each = given if is_list(given) else (given,)
    if not any(map(_is_file, each)):
        for_a_file = ["form"] if has_whole_state(settings.get("fresh")) else ["form", "tolerance"]
        refuse(settings, for_a_file, "noise that is not read from a file")
    reading = {key: settings[key] for key in ("tolerance", "form") if key in settings}

    def resolved(noise: Any) -> Noise:
        if _is_file(noise):
            noise = resolve_noise(noise, folder=folder, **reading)
        noise = read_value(SETTINGS["noise"], "noise", noise)
        return noise.twirled() if twirl else noise

    return tuple(map(resolved, each)) if is_list(given) else resolved(given)


def with_full_paths(noise: Any, folder: Path | None) -> Any:
    """The setting `noise`, such that it names the same files from any folder."""
    if is_list(noise):
        return [with_full_paths(each, folder) for each in noise]
    return str(Path(folder or "", Path(noise).expanduser()).resolve()) if _is_file(noise) else noise


def _is_file(noise: Any) -> bool:
    if isinstance(noise, str):
        return noise.partition(":")[0].strip() not in NOISE_NAMES
    return not isinstance(noise, Noise | None)


def _twirled_links(settings: Settings) -> Settings:
    """The settings of fresh links, changed so that only their Bell weights are left."""
    found = describe(settings, _nodes(settings), ("fresh", "fresh_fidelity", "tolerance"))
    if not has_whole_state(found.fresh) and SINGLE_CLICK not in found.fresh:
        return {}
    weights = (bell_weights_of(link.on(pauli(), found.tolerance)) for link in found.fresh_links)
    return {"fresh": one_if_alike(weights), "fresh_fidelity": None}
