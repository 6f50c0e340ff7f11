"""What overriding one setting does to the others."""

from typing import Any

from qrepeater._api.network.description import has_whole_state
from qrepeater._base.places import implied_nodes, is_list, one_if_alike
from qrepeater._base.settings import SETTINGS, Kind, in_section
from qrepeater.physics.noise.imperfections import imperfections_of
from qrepeater.physics.noise.link_noise import Noise

from .given import as_given

Settings = dict[str, Any]
"""Values by name before they are read into a description, as `as_given` leaves them."""

HARDWARE_KEYS = tuple(name for name, setting in SETTINGS.items() if setting.needs_hardware)
NOISE_KEYS = in_section("noise")
IMPERFECTION_KEYS = tuple(
    name for name in NOISE_KEYS if {"Hardware", "Network"} <= set(SETTINGS[name].arguments)
)
"""Those that a noise can bring along."""


def tidied(settings: Settings) -> Settings:
    """Each value as `as_given` leaves it. None is a setting that is not given."""
    return {name: as_given(name, value) for name, value in settings.items() if value is not None}


def overridden(settings: Settings, overrides: Settings) -> Settings:
    """The overrides, and all else that the settings said."""
    kept = dict(settings)
    if "nodes" not in kept and (nodes := implied_nodes(settings)):
        kept["nodes"] = nodes  # the list that implied them may be replaced by one value
    for name in ("p_link", "length"):
        if is_list(overrides.get(name)) and kept.get("nodes") != len(overrides[name]) + 1:
            kept.pop("nodes", None)
    for name in displaced(settings, overrides):
        del kept[name]
    return kept | overrides


def displaced(settings: Settings, overrides: Settings) -> list[str]:
    """Those of the settings that give way to an override of another name.

    An override that restates a setting displaces nothing.
    """
    news = {name: value for name, value in overrides.items() if _is_new(name, value, settings)}
    names = {other for name in news for other in SETTINGS[name].displaces}
    noise, fresh = news.get("noise"), overrides.get("fresh", settings.get("fresh"))
    if "noise" in news and not has_whole_state(fresh):
        names.add("tolerance")
    if isinstance(noise, Noise):
        own = imperfections_of(noise)
        names.update(own, ["fresh_fidelity"] if "fresh" in own else [])
    if has_whole_state(news.get("fresh")) or _is_fidelity(news.get("fresh")):
        names.add("fresh_fidelity")
    if "fresh_fidelity" in news and _is_fidelity(fresh):
        names.add("fresh")
    if str(news.get("link")).lower().startswith("double"):
        names.add("bright")
    if overrides.get("key_rate") is False:
        names.add("key")
    if news.get("age_rule") == "max":
        names.update(NOISE_KEYS)
    return [name for name in settings if name in names and name not in overrides]


def _is_new(name: str, value: Any, settings: Settings) -> bool:
    setting = SETTINGS[name]
    if setting.kind in (Kind.SWITCH, Kind.CHOICE) and value == setting.default:
        return False
    return name not in settings or _gist(value) != _gist(settings[name])


def _gist(value: Any) -> Any:
    if is_list(value):
        return one_if_alike(map(_gist, value))
    return value.lower().replace(" ", "") if isinstance(value, str) else value


def _is_fidelity(fresh: Any) -> bool:
    return any(isinstance(each, int | float) for each in (fresh if is_list(fresh) else [fresh]))
