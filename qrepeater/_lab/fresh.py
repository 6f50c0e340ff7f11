"""Fresh links and swaps as laboratories state them, put onto a noise."""

import re
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from qrepeater._base import checks as check
from qrepeater.physics.algebra import BELL_SIGNS, BELL_STATES, is_diagonal
from qrepeater.physics.density import two_qubit_matrix, weights_by_name
from qrepeater.physics.noise.link_noise import Noise
from qrepeater.physics.noise.models import pauli

SINGLE_CLICK = "single-click"
_NAMES = (*BELL_STATES, SINGLE_CLICK)
_SPELLINGS = {"φ": "phi", "ϕ": "phi", "ψ": "psi", "⁺": "+", "⁻": "-", "−": "-", "_": "-", " ": "-"}
_PSI_PLUS = np.outer([0, 1, 1, 0], [0, 1, 1, 0]) / 2
_BOTH_BRIGHT = np.diag([1.0, 0, 0, 0])


def with_flaws(
    noise: Noise,
    segments: int,
    *,
    fresh: Any = None,
    fresh_fidelity: Any = None,
    swap_error: Any = None,
    tolerance: float | None = None,
) -> Noise:
    """The noise with those imperfections of links and swaps that are given."""
    if tolerance is not None and not is_whole_state(fresh):
        raise ValueError(
            f"tolerance applies to a fresh state given by its weights or matrix, got {tolerance}"
        )
    if is_whole_state(fresh):
        if fresh_fidelity is not None:
            raise ValueError(
                "fresh_fidelity cannot be combined with a fresh state given by its weights or "
                "matrix; give fresh as a name, such as 'psi+'"
            )
        options: dict[str, Any] = {} if tolerance is None else {"tolerance": tolerance}
        noise = noise.with_hardware(fresh=_whole_state(fresh), **options)
    else:
        name = None if fresh is None else _name("fresh", fresh, _NAMES)
        noise = _with_named_state(noise, name, _fidelities(fresh_fidelity, segments))
    return noise if swap_error is None else noise.with_hardware(swap_error=swap_error)


def is_whole_state(fresh: object) -> bool:
    """Whether it gives weights or a matrix, and not only a name."""
    return fresh is not None and (not isinstance(fresh, str) or "=" in fresh)


def plain_fresh(fresh: Any) -> Any:
    """The same state as text or as rows of numbers, a complex one as text."""
    if isinstance(fresh, str):
        return fresh
    state = _whole_state(fresh)
    matrix = two_qubit_matrix("fresh", state)
    if isinstance(state, Mapping):
        return ",".join(f"{name}={float(weight)!r}" for name, weight in state.items())
    return tuple(tuple(str(z) if z.imag else z.real for z in row) for row in matrix.tolist())


def flaws_of(noise: Noise) -> dict[str, Any]:
    """The settings that would give another noise this one's fresh state and swap error."""
    flaws: dict[str, Any] = {}
    name, expectations = noise.target_state(), np.reshape(noise._fresh, (4, 4))
    signed = np.diag(expectations)[1:] / BELL_SIGNS[name][1:]
    if not is_diagonal(expectations) or np.ptp(signed) > 1e-14:
        flaws["fresh"] = noise.fresh_matrix
    elif name != "phi+" or noise._fresh_label is not None or signed[0] != 1:
        flaws = {"fresh": name, "fresh_fidelity": round(noise.fidelity(0), 14)}
    if noise.swap_error is not None:
        shrinking = noise.swap_error._left.eigenvalues
        is_depolarizing = np.ptp(shrinking) == 0
        chance = round(0.75 * float(1 - shrinking[0]), 15)
        flaws["swap_error"] = chance if is_depolarizing else noise.swap_error
    return flaws


def twirled_fresh(flaws: dict[str, Any]) -> dict[str, Any]:
    """The settings of a fresh link, changed so that only its Bell weights are left."""
    fresh = flaws["fresh"]
    if not is_whole_state(fresh) and _name("fresh", fresh, _NAMES) != SINGLE_CLICK:
        return {}
    expectations = np.reshape(with_flaws(pauli(), 1, **flaws)._fresh, (4, 4))
    return {"fresh": weights_by_name(expectations), "fresh_fidelity": None}


def link_notes(fresh_fidelity: Any) -> list[str]:
    """What a reader must know if the segments' links differ."""
    if not _is_list(fresh_fidelity) or len(set(fresh_fidelity)) == 1:
        return []
    shared = _shared_fidelity(list(fresh_fidelity))
    return [f"links of fresh fidelity {shared:.6g} on every segment deliver exactly the same pairs"]


def _with_named_state(noise: Noise, name: str | None, fidelities: list[float]) -> Noise:
    if name != SINGLE_CLICK:
        if fidelities:
            return noise.with_hardware(fresh=_shared_fidelity(fidelities), target=name)
        if name is None:
            return noise
        own = flaws_of(noise)  # a Werner state stays one, and prints as one
        fidelity = own.get("fresh_fidelity") if "fresh" in own else 1.0
        return noise.with_hardware(fresh=fidelity, target=name)
    if len(set(fidelities)) != 1:
        raise ValueError(
            f"fresh {name!r} needs one fresh_fidelity for all segments, got {fidelities or 'none'}"
        )
    state = fidelities[0] * _PSI_PLUS + (1 - fidelities[0]) * _BOTH_BRIGHT
    return noise.with_hardware(fresh=state, target="psi+")


def _is_list(value: object) -> bool:
    return isinstance(value, Iterable) and not isinstance(value, str)


def _fidelities(given: Any, segments: int) -> list[float]:
    if not _is_list(given):
        return [] if given is None else [check.probability("fresh_fidelity", given)]
    each = check.listed("fresh_fidelity", given, length=segments, per="segment")
    return [check.probability(f"fresh_fidelity of segment {k}", f) for k, f in enumerate(each, 1)]


def _shared_fidelity(fidelities: list[float]) -> float:
    """Swaps multiply Werner parameters, so over the whole chain their geometric mean is exact."""
    if len(set(fidelities)) == 1:
        return fidelities[0]
    if min(fidelities) <= 0.25:
        raise ValueError(f"fresh_fidelity must be above 0.25 where it differs, got {fidelities}")
    werner = np.exp(np.log((4 * np.array(fidelities) - 1) / 3).mean())
    return float(1 + 3 * werner) / 4


def _name(what: str, text: str, names: Iterable[str]) -> str:
    spelt = text.strip().lower().translate(str.maketrans(_SPELLINGS))
    return check.one_of(what, spelt, tuple(names))


def _whole_state(fresh: Any) -> Any:
    """Weights by name, or a state, as `Noise.with_hardware` takes them."""
    if isinstance(fresh, int | float):
        raise ValueError(f"fresh must be a state or its name; give {fresh} as fresh_fidelity")
    try:
        if isinstance(fresh, str):
            pairs = [part.split("=") for part in re.split("[,;]", fresh) if part.strip()]
            weights = [(name, float(weight)) for name, weight in pairs]
        elif isinstance(fresh, Mapping):
            weights = list(fresh.items())
        elif isinstance(fresh, list | tuple) and all(isinstance(r, list | tuple) for r in fresh):
            return [
                [complex(z.replace(" ", "")) if isinstance(z, str) else z for z in r] for r in fresh
            ]
        else:
            return fresh
    except ValueError:
        raise ValueError(
            f"fresh must be a name, Bell weights as in 'psi+=0.95,psi-=0.05', or a matrix of "
            f"numbers, got {fresh!r:.200}"
        ) from None
    named = {_name("each name in fresh", str(name), BELL_STATES): w for name, w in weights}
    if len(named) < len(weights):
        raise ValueError(f"fresh must name each Bell state once, got {fresh!r:.200}")
    return named
