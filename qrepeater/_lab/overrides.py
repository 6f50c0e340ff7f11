"""A scenario's settings, and what overriding one of them does to the others."""

from typing import Any

from qrepeater.physics.noise.link_noise import Noise

from .fresh import flaws_of, is_whole_state
from .places import implied_nodes, is_list

CHAIN_DEFAULTS = {"nodes": 4, "p_link": 0.6, "p_swap": 0.5, "cutoff": 2, "age_rule": "sum"}
FLAW_KEYS = ("fresh", "fresh_fidelity", "swap_error")
NOISE_KEYS = ("noise", "twirl", "form", "tolerance", *FLAW_KEYS)
OBJECTIVE_KEYS = ("fidelity_weight", "min_fidelity", "key_rate")
HARDWARE_KEYS = (
    *("platform", "length", "loss", "attenuation_length", "efficiency", "t1", "t2"),
    *("gaussian_t2", "channel_duration", "clock", "step", "fidelity_floor"),
)
NETWORK_KEYS = ("lanes", "ends", "t_loss", "distill_error", "herald_noise")
"""With hardware or without."""
TIMING_KEYS = ("period", "delay")
"""Without hardware, from which they would follow."""
OVERRIDES = (
    *(*CHAIN_DEFAULTS, "modes", *NOISE_KEYS, *OBJECTIVE_KEYS, "seed", "age_bins"),
    *(*HARDWARE_KEYS, *NETWORK_KEYS, *TIMING_KEYS),
)

# An override also displaces the other ways of saying the same thing.
_DISPLACES = {
    "cutoff": ("fidelity_floor",),
    "fidelity_floor": ("cutoff",),
    "fidelity_weight": ("min_fidelity", "key_rate"),
    "min_fidelity": ("fidelity_weight", "key_rate"),
    "key_rate": ("fidelity_weight", "min_fidelity"),
    "loss": ("attenuation_length",),
    "attenuation_length": ("loss",),
    "platform": ("efficiency", "clock", "t2"),
    "noise": ("form",),
}

Settings = dict[str, Any]


def overridden(settings: Settings, overrides: Settings) -> Settings:
    """The overrides, and all else that the settings said."""
    kept = dict(settings)
    if "nodes" not in kept and (nodes := implied_nodes(settings)):
        kept["nodes"] = nodes  # the list that implied them may be replaced by one value
    if any(is_list(name, overrides.get(name)) for name in ("p_link", "length")):
        kept.pop("nodes", None)
    for name in displaced(settings, overrides):
        del kept[name]
    return kept | overrides


def displaced(settings: Settings, overrides: Settings) -> list[str]:
    """Those of the settings that give way to an override of another name."""
    said = (key for key, value in overrides.items() if value is not False)
    names = {name for key in said for name in _DISPLACES.get(key, ())}
    noise, fresh = overrides.get("noise"), overrides.get("fresh", settings.get("fresh"))
    if "noise" in overrides and not is_whole_state(fresh):
        names.add("tolerance")
    if isinstance(noise, Noise):
        own = flaws_of(noise)
        names.update(own, ["fresh_fidelity"] if "fresh" in own else [])
    if is_whole_state(overrides.get("fresh")):
        names.add("fresh_fidelity")
    if overrides.get("age_rule") == "max":
        names.update(NOISE_KEYS)
    return [name for name in settings if name in names and name not in overrides]
