"""Fresh links and swap errors as laboratories state them, and the noise that has them."""

import numbers
import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from qrepeater._base import checks as check
from qrepeater.physics.algebra import BELL_SIGNS, BELL_STATES, INPUT_TOLERANCE, is_diagonal
from qrepeater.physics.density import two_qubit_matrix, weights_by_name

from .link_noise import Noise
from .models import pauli
from .parts import as_emitted, gates_of, without_gates

SINGLE_CLICK = "single-click"
_NAMES = (*BELL_STATES, SINGLE_CLICK)
_SPELLINGS = {"φ": "phi", "ϕ": "phi", "ψ": "psi", "⁺": "+", "⁻": "-", "−": "-", "_": "-", " ": "-"}
_PSI_PLUS = np.outer([0, 1, 1, 0], [0, 1, 1, 0]) / 2
_BOTH_BRIGHT = np.diag([1.0, 0, 0, 0])


class Rows(tuple[tuple[Any, ...], ...]):
    """A matrix that hashes and prints simply. A complex entry may be text, such as "0.1+0.2j"."""


class FreshLink(NamedTuple):
    """A name with or without a fidelity, or else Bell weights as text, or a matrix.

    What is None stays as the noise has it, which is by default a perfect link in Φ⁺.
    """

    state: str | Rows | None = None
    fidelity: float | None = None

    @classmethod
    def of(cls, state: float | str | Rows | None, fidelity: float | None) -> "FreshLink":
        """From one segment's `fresh`, as `read_state` gives it, and its `fresh_fidelity`."""
        if fidelity is not None and (is_whole_state(state) or isinstance(state, float)):
            raise ValueError(
                "fresh_fidelity cannot be combined with a fresh state given by its fidelity, "
                "weights or matrix; give fresh as a name, such as 'psi+'"
            )
        return cls("phi+", state) if isinstance(state, float) else cls(state, fidelity)

    def on(self, noise: Noise, tolerance: float | None = None) -> Noise:
        """The noise with this link. `tolerance` is for weights and matrices."""
        state, fidelity = self
        if isinstance(state, Rows) or is_whole_state(state):
            allowed = INPUT_TOLERANCE if tolerance is None else tolerance
            return noise.with_hardware(fresh=_whole_state("fresh", state), tolerance=allowed)
        if self == FreshLink():
            return noise
        own = imperfections_of(noise)
        was_single_click = own.get("fresh") == SINGLE_CLICK
        if state == SINGLE_CLICK or (state is None and was_single_click):
            if fidelity is None and not was_single_click:
                raise ValueError(f"fresh {state!r} needs one fresh_fidelity, got none")
            mixed = _single_click(own["fresh_fidelity"] if fidelity is None else fidelity)
            return noise.with_hardware(fresh=mixed, target="psi+")
        if fidelity is None and not was_single_click:
            # A Werner state stays one, and prints as one.
            fidelity = own.get("fresh_fidelity") if "fresh" in own else 1.0
        return noise.with_hardware(fresh=fidelity, target=state)


def _single_click(fidelity: float) -> np.ndarray:
    return fidelity * _PSI_PLUS + (1 - fidelity) * _BOTH_BRIGHT


def is_whole_state(fresh: object) -> bool:
    """Whether it gives weights or a matrix, and not only a name or a fidelity."""
    if isinstance(fresh, str):
        return "=" in fresh
    return fresh is not None and not isinstance(fresh, numbers.Real)


def plain_state(name: str, fresh: Any) -> Any:
    """The same fresh link as a number, as text or as Rows."""
    if isinstance(fresh, str) or not is_whole_state(fresh):
        return fresh
    state = _whole_state(name, fresh)
    matrix = two_qubit_matrix(name, state)
    if isinstance(state, Mapping):
        return ",".join(f"{bell}={float(weight)!r}" for bell, weight in state.items())
    return Rows(tuple(str(z) if z.imag else z.real for z in row) for row in matrix.tolist())


def read_state(name: str, fresh: Any) -> float | str | Rows | None:
    """The plain state, with a fidelity checked and a name in its usual spelling."""
    if fresh is None or is_whole_state(fresh):
        return plain_state(name, fresh)
    return _name(name, fresh, _NAMES) if isinstance(fresh, str) else check.probability(name, fresh)


def shared_link(links: Sequence[FreshLink]) -> FreshLink | None:
    """One link that, on every segment, delivers the same pairs as these. None if none is known.

    Swaps multiply the parameters (4F - 1)/3 of Werner states, so their geometric mean is exact.
    """
    if len(set(links)) == 1:
        return links[0]
    states = {link.state for link in links}
    fidelities = [link.fidelity for link in links if link.fidelity is not None]
    if len(states) > 1 or SINGLE_CLICK in states or len(fidelities) < len(links):
        return None
    if min(fidelities) <= 0.25:
        return None  # A Werner parameter is not positive.
    werner = np.exp(np.log((4 * np.array(fidelities) - 1) / 3).mean())
    return FreshLink(links[0].state, float(1 + 3 * werner) / 4)


def bell_weights_of(noise: Noise) -> dict[str, float]:
    """Those of its fresh link, by name."""
    return weights_by_name(noise._fresh_expectations)


def has_perfect_link(noise: Noise) -> bool:
    return replace(without_gates(noise), swap_error=None).has_perfect_hardware


def error_chance(error: float | Noise) -> float:
    """The chance that a swap's or a distillation's error is X, Y or Z."""
    if not isinstance(error, Noise):
        return error
    return round(0.75 * float(1 - error._left.eigenvalues.mean()), 15)


def imperfections_of(noise: Noise) -> dict[str, Any]:
    """The settings that would give another noise this one's link, as emitted, and its errors.

    A perfect link and an error of 0 are among them only if they were stated.
    """
    gates = gates_of(noise).stated()
    noise, found = without_gates(as_emitted(noise)), dict[str, Any]()
    name, expectations = noise.target_state(), noise._fresh_expectations
    signed = np.diag(expectations)[1:] / BELL_SIGNS[name][1:]
    is_stated = noise._fresh_label is not None or "fresh" in noise._stated
    fidelity = round(bell_weights_of(noise)[name], 14)
    if is_diagonal(expectations) and np.ptp(signed) <= 1e-14:
        if is_stated or name != "phi+" or signed[0] != 1:
            found = {"fresh": name, "fresh_fidelity": fidelity}
    elif name == "psi+" and np.abs(noise.fresh_matrix - _single_click(fidelity)).max() < 1e-14:
        found = {"fresh": SINGLE_CLICK, "fresh_fidelity": fidelity}
    else:
        found = {"fresh": plain_state("fresh", noise.fresh_matrix)}
    if noise.swap_error is not None or "swap_error" in noise._stated:
        error = noise.swap_error or pauli()
        is_depolarizing = np.ptp(error._left.eigenvalues) == 0
        found["swap_error"] = error_chance(error) if is_depolarizing else error
    return found | gates


def _name(what: str, text: str, names: Iterable[str]) -> str:
    spelt = text.strip().lower().translate(str.maketrans(_SPELLINGS))
    return check.one_of(what, spelt, tuple(names))


def _whole_state(name: str, fresh: Any) -> Any:
    """Weights by name, or a state, as `Noise.with_hardware` takes them."""
    try:
        if isinstance(fresh, str):
            pairs = [part.split("=") for part in re.split("[,;]", fresh) if part.strip()]
            weights = [(bell, float(weight)) for bell, weight in pairs]
        elif isinstance(fresh, Mapping):
            weights = list(fresh.items())
        elif isinstance(fresh, Rows):
            return [
                [complex(z.replace(" ", "")) if isinstance(z, str) else z for z in row]
                for row in fresh
            ]
        else:
            return fresh
    except ValueError:
        raise ValueError(
            f"{name} must be a name, a fidelity, Bell weights as in 'psi+=0.95,psi-=0.05', or a "
            f"matrix of numbers, got {fresh!r:.200}"
        ) from None
    named = {_name(f"each name in {name}", str(bell), BELL_STATES): w for bell, w in weights}
    if len(named) < len(weights):
        raise ValueError(f"{name} must name each Bell state once, got {fresh!r:.200}")
    return named
