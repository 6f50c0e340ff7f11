"""A `Noise` as plain numbers and back, exactly, for saving as strict JSON."""

import math
import reprlib
from typing import Any

import numpy as np

from qrepeater._base.checks import instance, one_of, positive
from qrepeater._base.settings import GATE_ERRORS
from qrepeater.physics.algebra import BELL_STATES, Array, finite_array, from_expectations
from qrepeater.physics.density import density_matrix

from .link_noise import Noise, as_swap_error
from .memory import MemoryChannel, channel_misses
from .parts import with_emitted

# Far above what composing channels can leave behind, and far below any edit that matters.
_SAVED_ROUNDING = 1e-10
_NOISE_KEYS = {"label", "left", "right", "fresh", "fresh_label", "target", "swap_error", "repairs"}


def noise_to_plain(noise: Noise) -> dict[str, Any]:
    """It has the entry "emitted" only if its link aged while heralded, and "gates" if faulty."""
    return instance("noise", noise, Noise)._record()


def noise_from_plain(data: Any) -> Noise:
    """The noise that `noise_to_plain` described, or a ValueError. Labels are only ever shown."""
    try:
        return _noise("noise", data)
    except TypeError as error:
        raise ValueError(str(error)) from None


def _noise(name: str, data: Any) -> Noise:
    _require_keys(
        name, data, _NOISE_KEYS | ({"emitted", "gates"} & set(instance(name, data, dict)))
    )
    error = data["swap_error"]
    if isinstance(error, dict) and error.get("swap_error") is not None:
        raise ValueError(f"{name}.swap_error must have no swap error of its own")
    repairs = {
        one_of(f"each of {name}.repairs", what, ("channel", "fresh")): positive(
            f"{name}.repairs.{what}", distance
        )
        for what, distance in instance(f"{name}.repairs", data["repairs"], dict).items()
    }
    noise = Noise(
        _left=_memory(f"{name}.left", data["left"]),
        _right=_memory(f"{name}.right", data["right"]),
        _label=_text(f"{name}.label", data["label"]),
        swap_error=None if error is None else as_swap_error(_noise(f"{name}.swap_error", error)),
        _repairs=tuple(repairs.items()),
    )
    if "gates" in data:
        _require_keys(f"{name}.gates", data["gates"], set(GATE_ERRORS))
        noise = noise.with_hardware(**data["gates"])
    target = one_of(f"{name}.target", data["target"], BELL_STATES)

    def with_link(where: str, link: Any) -> Noise:
        fresh = _numbers(f"{where}.fresh", link["fresh"], 16).reshape(4, 4)
        density_matrix(f"{where}.fresh", from_expectations(fresh), _SAVED_ROUNDING)
        label = link["fresh_label"]
        label = None if label is None else _text(f"{where}.fresh_label", label)
        return noise._with_fresh(fresh, target, label, moved=repairs.get("fresh", 0))

    if "emitted" not in data:
        return with_link(name, data)
    _require_keys(f"{name}.emitted", data["emitted"], {"fresh", "fresh_label"})
    return with_emitted(with_link(name, data), with_link(f"{name}.emitted", data["emitted"]))


def _memory(name: str, data: Any) -> MemoryChannel:
    _require_keys(name, data, {"ptm", "logs", "gaussian"})
    ptm = _numbers(f"{name}.ptm", data["ptm"], 16).reshape(4, 4)
    if failed := [text for text, miss in channel_misses(ptm).items() if miss > _SAVED_ROUNDING]:
        raise ValueError(f"{name}.ptm is {', and '.join(failed)}")
    logs = instance(f"{name}.logs", data["logs"], list)
    if len(logs) != 3 or not all(log is None or type(log) in (int, float) for log in logs):
        raise ValueError(f"{name}.logs must be 3 numbers or nulls, got {reprlib.repr(logs)}")
    logs = [
        -math.inf if log is None else -positive(f"-{name}.logs", -log, zero=True) for log in logs
    ]
    if np.abs(np.exp(logs) - np.abs(np.diag(ptm)[1:])).max() > _SAVED_ROUNDING:
        raise ValueError(f"{name}.logs must be the logarithms of the diagonal of ptm, got {logs}")
    memory = MemoryChannel.of(ptm, logs, positive(f"{name}.gaussian", data["gaussian"], zero=True))
    if memory.gaussian and not memory.is_pauli:
        raise ValueError(f"{name}.gaussian must be 0 beside a channel that is not Pauli")
    return memory


def _require_keys(name: str, data: Any, keys: set[str]) -> None:
    if set(instance(name, data, dict)) != keys:
        raise ValueError(
            f"{name} must have the entries {', '.join(sorted(keys))}, "
            f"got {reprlib.repr(list(data))}"
        )


def _numbers(name: str, values: Any, count: int) -> Array:
    array = finite_array(name, values)
    if array.shape != (count,):
        raise ValueError(f"{name} must be a list of {count} numbers, got {reprlib.repr(values)}")
    return array.real


def _text(name: str, value: Any) -> str:
    if not instance(name, value, str).isprintable():
        raise ValueError(f"{name} must be one line of text, got {reprlib.repr(value)}")
    return value
