"""Improving a setting by a factor k, which takes its chance of no imperfection from q to q^(1/k).

Each setting's entry in `SETTINGS` says what that does to its value. k may be below 1, or infinite.
"""

import math
import warnings
from collections.abc import Mapping
from typing import Any

from qrepeater._api.network.network import equipment_of
from qrepeater._api.network.parts import error_factors
from qrepeater._base import checks as check
from qrepeater._base.places import one_if_alike
from qrepeater._base.settings import SETTINGS, Improves
from qrepeater._lab.hardware import Hardware, parts_of
from qrepeater._lab.units import duration_text
from qrepeater.physics.noise.link_noise import Noise

IMPROVABLE = tuple(name for name, setting in SETTINGS.items() if setting.improves)

_FASTEST_CLOCK = 1e15  # Hz; it stands for an infinite one
_BRIGHTEST = 0.99
_DIGITS = 6


def values_of(hardware: Hardware, name: str) -> tuple[float, ...]:
    """Its value at each place, in SI units. That of a Pauli noise is its chance of any error."""
    return tuple(sum(_chances(v)) if isinstance(v, Noise) else v for v in _given(hardware, name))


def _given(hardware: Hardware, name: str) -> tuple[Any, ...]:
    chain = parts_of(hardware).description
    value = getattr(chain, name)
    if name == "fresh_fidelity" and all(isinstance(each, int | float) for each in chain.fresh):
        return value or chain.fresh
    return value if isinstance(value, tuple) else () if value is None else (value,)


def _chances(error: Noise) -> list[float]:
    """Of X, Y and Z, each of which keeps its own correlation and flips the other two."""
    factors = error_factors(error)
    return [max(1 + 2 * own - sum(factors), 0) / 4 for own in factors]


def improved_value(name: str, value: float, k: float) -> float:
    """The value of this setting, improved by the factor k.

    >>> improved_value("efficiency", 0.25, 2), improved_value("t2", 0.01, 2)
    (0.5, 0.02)
    """
    match SETTINGS[name].improves:
        case Improves.CHANCE:
            return value ** (1 / k)
        case Improves.ERROR:
            error = 1.0 if value >= 1 and k < math.inf else 0.0
            error = -math.expm1(math.log1p(-value) / k) if value < 1 else error
            return min(error, SETTINGS[name].most or 1) + 0.0
        case Improves.LIFETIME:
            return value * k
        case Improves.GAUSSIAN_LIFETIME:
            return value * math.sqrt(k)
        case Improves.RATE:
            return min(value * k, _FASTEST_CLOCK)
        case _:
            return value / k


def value_text(name: str, value: float, digits: int = _DIGITS) -> str:
    """With its unit. A chance near 1 keeps so many digits of its distance from 1."""
    if SETTINGS[name].unit == "s":
        text = duration_text(float(f"{value:.{digits}g}"))
        return text.replace("infinite", "inf") if value else "0 s"
    if SETTINGS[name].unit == "Hz":
        size, unit = (1e6, "MHz") if value >= 1e6 else (1e3, "kHz") if value >= 1e3 else (1, "Hz")
        return f"{value / size:.{digits}g} {unit}"
    nines = int(-math.log10(1 - value)) if 0 < value < 1 else 0
    return f"{value:.{digits + nines}g}"


def values_text(hardware: Hardware, name: str, digits: int = 4) -> str:
    """One value, or each place's where they differ."""
    texts = [value_text(name, value, digits) for value in values_of(hardware, name)]
    return ", ".join(texts if len(set(texts)) > 1 else texts[:1])


def improved(hardware: Hardware, factors: Mapping[str, float], brighter: float = 1) -> Hardware:
    """With each setting improved as a whole, and `bright` multiplied by `brighter`."""
    changes: dict[str, list[Any]] = {}
    for name, k in factors.items():
        changes[name] = [_argument(name, value, k) for value in _given(hardware, name)]
    chain = parts_of(hardware).description
    if chain.t2 and min(chain.t1) < math.inf and changes.keys() & {"t1", "t2"}:
        k1, k2 = factors.get("t1", 1), factors.get("t2", 1)
        most = 2 * (1 - 10 ** (2 - _DIGITS))  # t2 stays within 2 * t1, also once both are rounded
        limited = (min(k2 * t2, most * k1 * t1) for t1, t2 in zip(chain.t1, chain.t2, strict=True))
        changes["t2"] = [value_text("t2", t2) for t2 in limited]
    if chain.bright:
        changes["bright"] = [min(float(f"{b * brighter:.4g}"), _BRIGHTEST) for b in chain.bright]
    with warnings.catch_warnings(action="ignore"):  # They were given for today's hardware.
        return hardware.replace(**{name: one_if_alike(each) for name, each in changes.items()})


def _argument(name: str, value: float | Noise, k: float) -> float | str:
    if isinstance(value, Noise):
        chances = _chances(value)
        share = improved_value(name, sum(chances), k) / (sum(chances) or 1)
        return "pauli:px={:.6g},py={:.6g},pz={:.6g}".format(*(share * c for c in chances))
    text = value_text(name, improved_value(name, value, k))
    return text if SETTINGS[name].unit else float(text)


def without_steps(hardware: Hardware) -> Hardware:
    """Without the step model's cutoff or floor, which protocols ignore and changes can break."""
    with warnings.catch_warnings(action="ignore"):
        bright = one_if_alike(parts_of(hardware).description.bright or [None])
        return hardware.replace(cutoff=None, fidelity_floor=None, bright=bright)


def why_not(hardware: Hardware, name: str) -> str | None:
    """Why there is nothing to gain from this setting, if so."""
    chain, values = parts_of(hardware).description, values_of(hardware, name)
    equipment = equipment_of(hardware.network)
    is_limited = all(t2 >= 2 * t1 for t1, t2 in zip(chain.t1, chain.t2, strict=False))
    if name == "t2" and is_limited and min(chain.t1) < math.inf:
        return "is at its limit of 2 * t1; improve t1, which takes t2 along if that is left out"
    if name in ("detection", "visibility", "dark_count", "link_error") and not chain.link:
        return "is not used by this hardware, which has no link"
    if name in ("efficiency", "fresh_fidelity") and chain.link:
        return "is not used by this hardware, whose links follow from their optics"
    if name in ("t1", "t2") and chain.channel:
        return "is not used by this hardware, whose memories are a measured channel"
    if name.startswith("distill") and (equipment.most_lanes == 1 or equipment.ends_measure):
        return "is not used by this hardware, which cannot distil"
    if not values:
        return "is not given for this hardware, so it is already perfect or not used"
    if all(improved_value(name, value, math.inf) == value for value in values):
        return "is already perfect"
    if equipment_of(improved(hardware, {name: math.inf}).network) == equipment:
        return "is not used by this hardware: a perfect value changes nothing"
    return None


def checked_names(hardware: Hardware, settings: object) -> tuple[str, ...]:
    """The settings to improve. None stands for all that are imperfect."""
    if settings is None:
        if found := tuple(name for name in IMPROVABLE if not why_not(hardware, name)):
            return found
        raise ValueError("the hardware must have a setting to improve, and all are already perfect")
    names = check.listed("settings", [settings] if isinstance(settings, str) else settings)
    for name in names:
        if reason := why_not(hardware, check.one_of("a setting to improve", name, IMPROVABLE)):
            raise ValueError(f"{name} {reason}")
    if not names or len(set(names)) < len(names):
        raise ValueError(f"settings must name at least one setting, and each once, got {names}")
    return tuple(names)
