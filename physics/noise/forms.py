"""A one-qubit channel as QuTiP, Qiskit, Cirq and the textbooks write it, to a transfer matrix.

Each layout is a linear change of basis away from the Pauli transfer matrix. An array that is no
channel in the layout named is tried in the others, so that the error can name the one that fits.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from qrepeater._base.checks import one_of
from qrepeater.physics.algebra import (
    INPUT_TOLERANCE,
    PAULIS,
    ROUNDING,
    Array,
    finite_array,
    is_qobj,
    ptm_of_superoperator,
    qiskit_kinds,
    without_single_rounding,
)
from qrepeater.physics.density import reversed_qubits, warn_user

from .memory import MemoryChannel, channel_misses, nearest_memory, ptm_of_choi

SUPER_DIMS = [[[2], [2]], [[2], [2]]]
_QUTIP_FORMS = {"super": "super", "choi": "choi", "chi": "chi", "pauli": "qutip-superpauli"}
_QISKIT_FORMS = {"Kraus": "kraus", "SuperOp": "super", "Choi": "choi", "Chi": "chi", "PTM": "ptm"}
# More than rounding to two decimals can change an entry.
_LARGE_MISS = 0.005
# A repair compounds with age as the noise does, so even a tiny one matters beside a tiny noise.
_NOTABLE_SHARE = 0.01
# Pauli expectations: the fully mixed state, one along each axis, and three to check on.
_PROBES = np.array(
    [
        *([1, 0, 0, 0], [1, 1, 0, 0], [1, 0, 1, 0], [1, 0, 0, 1]),
        *([1, -0.6, 0, -0.8], [1, 0.3, -0.4, 0.5], [1, 0, -1, 0]),
    ]
)


def _with_y_times(factor: complex, matrix: Array) -> Array:
    """A matrix over I, X, factor·Y and Z, as one over the Paulis."""
    factors = np.array([1, 1, factor, 1])
    return np.outer(factors, factors.conj()) * matrix


def _from_choi(choi: Array) -> Array:
    is_a_state = abs(np.trace(choi) - 1) < 0.25
    return ptm_of_choi(2 * choi if is_a_state else choi)


def _from_textbook_chi(chi: Array) -> Array:
    return np.einsum("mn,aij,mjk,bkl,nli->ab", chi, *[PAULIS] * 4) / 2


def _from_chi(chi: Array) -> Array:
    """The trace tells whose it is: 1 in textbooks, 2 in Qiskit, and 4 in QuTiP, whose Y is −Y."""
    trace = np.trace(chi).real
    if trace > 3:
        return _from_textbook_chi(_with_y_times(-1, chi) / 4)
    return _from_textbook_chi(chi / 2 if trace > 1.5 else chi)


# Each layout of a 4×4 array, and how it becomes a Pauli transfer matrix.
LAYOUTS: dict[str, Callable[[Array], Array]] = {
    "super": ptm_of_superoperator,
    "choi": _from_choi,
    "chi": _from_chi,
    "ptm": lambda ptm: ptm,
    "cirq-super": lambda by_rows: ptm_of_superoperator(reversed_qubits(by_rows)),
    "cirq-choi": lambda output_first: _from_choi(reversed_qubits(output_first)),
    "qutip-qpt": lambda chi: _from_textbook_chi(chi.T),
    "qutip-superpauli": lambda ptm: _with_y_times(-1, ptm),
    "nielsen-chuang-chi": lambda chi: _from_textbook_chi(_with_y_times(-1j, chi)),
}
ALL_FORMS = ("kraus", *LAYOUTS)


def read_channel(data: Any, form: str | None, tolerance: float) -> tuple[MemoryChannel, float]:
    """The nearest exact channel, and its distance if that is large enough for a warning."""
    array, form = _array_and_form(data, form)
    given = _ptm_of_kraus(array) if form == "kraus" else LAYOUTS[form](array)
    ptm = without_single_rounding(given, array)
    misses = channel_misses(ptm)
    miss, name = max(misses.values()), f"the channel, read as {form!r},"
    rivals = _other_readings(array, form) if miss > min(tolerance, INPUT_TOLERANCE) else {}
    best_rival = min(rivals.values(), default=np.inf)
    hint = _hint(ptm, [rival for rival, other in rivals.items() if other < min(miss / 10, 0.1)])
    # A wide tolerance must not bend a channel that is exact in another layout.
    if miss > tolerance or (miss > _LARGE_MISS and best_rival < miss / 100):
        failed = [text for text, size in misses.items() if size >= min(tolerance, miss)]
        if miss <= (_LARGE_MISS if hint else 0.1):
            hint += ". If this is error in measured values, raise the tolerance"
        raise ValueError(f"{name} is {', and '.join(failed)} (tolerance {tolerance:g}){hint}")

    # Kraus operators say which errors occur, so they are rescaled and gain no others.
    if form == "kraus" and miss > ROUNDING:
        memory = nearest_memory(without_single_rounding(_ptm_of_kraus(_normalised(array)), array))
    else:
        memory = nearest_memory(ptm)
    distance = float(np.linalg.norm(memory.ptm - given))
    # The most that a step shrinks the Bloch vector. One operator is a gate, and meant to have none.
    noise = max(1 - np.linalg.norm(memory.ptm[1:, 1:], -2), 0)
    if array.shape != (1, 2, 2) and distance > max(_NOTABLE_SHARE * noise, 10 * ROUNDING):
        hint += (
            f". Its own noise is only {noise:.3g} a step, so the repair changes how links age: "
            "give more digits, or the channel of a longer step"
        )
    elif miss <= INPUT_TOLERANCE:
        return memory, 0.0
    warn_user(f"{name} was moved by {distance:.3g} (Frobenius norm) to make it physical{hint}")
    return memory, distance


def one_qubit_operators(name: str, array: Array) -> Array:
    if array.shape != (0,) and (array.ndim not in (2, 3) or array.shape[-2:] != (2, 2)):
        raise ValueError(f"{name} must be 2×2 matrices, for one qubit, got shape {array.shape}")
    return array.reshape(-1, 2, 2)


def _ptm_of_kraus(operators: Array) -> Array:
    return ptm_of_superoperator(np.sum([np.kron(k.conj(), k) for k in operators], axis=0))


def _normalised(operators: Array) -> Array:
    """The nearest Kraus operators that preserve the trace: stacked, they are an isometry."""
    left, _, right = np.linalg.svd(operators.reshape(-1, 2), full_matrices=False)
    return (left @ right).reshape(-1, 2, 2)


def _other_readings(array: Array, form: str) -> dict[str, float]:
    """By how much the array misses being a channel in each other way to read it."""
    if form == "kraus":
        readings = {"each operator's adjoint": _ptm_of_kraus(array.conj().swapaxes(1, 2))}
    else:
        readings = {f"form={other!r}": LAYOUTS[other](array) for other in LAYOUTS if other != form}
    if form == "ptm":
        readings["rows and columns exchanged"] = array.T
    return {reading: max(channel_misses(ptm).values()) for reading, ptm in readings.items()}


def _hint(ptm: Array, readings: list[str]) -> str:
    if readings:
        return f". It is a channel with {' or '.join(readings)}: use the one that your tool means"
    scale = ptm[0, 0].real
    if scale < 1e-100 or abs(scale - 1) < _LARGE_MISS:
        return ""
    if max(channel_misses(ptm / scale).values()) < min(abs(scale - 1) / 10, 0.1):
        return f". It is {scale:.6g} times a channel, so it may be normalised differently"
    return ""


def _array_and_form(data: Any, form: str | None) -> tuple[Array, str]:
    if form is not None:
        one_of("form", form, ALL_FORMS)
    numbers, own_form = _unwrapped(data)
    if own_form and form not in (None, own_form):
        raise ValueError(
            f"form is {form!r}, but the {type(data).__name__} says that it is {own_form!r}"
        )
    array, form = finite_array("channel", numbers), own_form or form
    if form is None and array.shape == (4, 4):
        raise ValueError(
            "is this 4×4 array a superoperator, a Choi matrix, a chi matrix or a Pauli transfer "
            f"matrix? Say which with form={', '.join(map(repr, LAYOUTS))}"
        )
    if form is None or form == "kraus":
        if not len(operators := one_qubit_operators("Kraus operators", array)):
            raise ValueError("channel needs at least one Kraus operator, got none")
        return operators, "kraus"
    if array.shape != (4, 4):
        raise ValueError(f"a channel of form {form!r} must be 4×4, got shape {array.shape}")
    return array, form


def _unwrapped(data: Any) -> tuple[Any, str | None]:
    """The numbers in another tool's object, and the form that the object says they have."""
    if is_qobj(data) and data.issuper:
        if data.dims != SUPER_DIMS:
            raise ValueError(f"channel must act on one qubit, dims {SUPER_DIMS}, got {data.dims}")
        return data, _QUTIP_FORMS[one_of("the Qobj's superrep", data.superrep, _QUTIP_FORMS)]
    if kinds := qiskit_kinds(data):
        return _from_qiskit(data, kinds)
    if (operators := _from_cirq(data)) is not None:
        return operators, "kraus"
    if callable(data) and not is_qobj(data):
        return _ptm_of_function(data), "ptm"
    return data, None


def _ptm_of_function(function: Callable[[Any], Any]) -> Array:
    """Four states determine a linear map, and further ones show whether the function is linear.

    It is only given true states, as it may normalise its result: arrays, or Qobj if those fail.
    """
    try:
        images = _images(function, np.array)
    except Exception as on_arrays:
        from qutip import Qobj

        try:
            images = _images(function, Qobj)
        except Exception as on_qobj:
            raise ValueError(
                "channel must be a function from one 2×2 density matrix to another; on an array it "
                f"raised {on_arrays!r:.200}, and on a Qobj {on_qobj!r:.200}"
            ) from on_arrays
    ptm = np.array([images[0], *(images[1:4] - images[0])]).T
    if (miss := np.abs(_PROBES @ ptm.T - images).max()) > INPUT_TOLERANCE:
        raise ValueError(
            f"channel must be linear in ρ, and this function misses that by {miss:.3g}; it must "
            "average over its errors, and neither draw one nor select an outcome"
        )
    return ptm


def _images(function: Callable[[Any], Any], form: Callable[[Array], Any]) -> Array:
    """The Pauli expectations of what it makes of each state."""
    states = np.einsum("na,aij->nij", _PROBES, PAULIS) / 2
    results = np.array([finite_array("its result", function(form(rho))) for rho in states])
    if results.shape != states.shape:
        raise ValueError(f"its result must be 2×2, got shape {results.shape[1:]}")
    return np.einsum("nij,aji->na", results, PAULIS)


def _from_qiskit(data: Any, kinds: set[str]) -> tuple[Any, str]:
    if kinds & {"NoiseModel", "ReadoutError"}:
        raise TypeError(
            "channel must be one QuantumError of a memory qubit, such as that from "
            f"thermal_relaxation_error, got Aer's {type(data).__name__}"
        )
    if hasattr(data, "to_quantumchannel"):  # an error of Qiskit Aer
        data = data.to_quantumchannel()
        kinds = qiskit_kinds(data)
    if getattr(data, "num_qubits", 1) != 1:
        raise ValueError(f"channel must act on one qubit, got num_qubits={data.num_qubits}")
    if kinds & {"Kraus", "Stinespring"} and isinstance(data.data, tuple):
        raise ValueError("the channel is not completely positive: it has two sets of operators")
    for kind, form in _QISKIT_FORMS.items():
        if kind in kinds:
            return data.data, form
    if "Stinespring" in kinds:
        return np.reshape(data.data, (2, -1, 2)).swapaxes(0, 1), "kraus"
    if hasattr(data, "to_matrix"):
        return data.to_matrix(), "kraus"
    raise TypeError(
        f"channel cannot read Qiskit's {type(data).__name__}; "
        "pass qiskit.quantum_info.SuperOp of it"
    )


def _from_cirq(data: Any) -> list[Any] | None:
    """Kraus operators by Cirq's protocols, whose methods may decline with NotImplemented."""

    def answer(method: str) -> Any:
        found = getattr(data, method, lambda: None)()
        return None if found is NotImplemented else found

    if (operators := answer("_kraus_")) is not None:
        return list(operators)
    if (unitary := answer("_unitary_")) is not None:
        return [unitary]
    if (mixture := answer("_mixture_")) is not None:
        return [np.sqrt(p) * np.asarray(_from_cirq(part) or [part])[0] for p, part in mixture]
    return None
