"""Writes other_tools.json: what Qiskit and Cirq really return for one channel and one state.

Run it where both are installed. Neither is a dependency of the project or of its tests.
"""

import json
from pathlib import Path

import cirq
import numpy as np
import qiskit
from qiskit import quantum_info as qi


def turn(pauli, angle):
    return np.cos(angle) * np.eye(2) - 1j * np.sin(angle) * cirq.unitary(pauli)


def plain(value):
    if isinstance(value, tuple):
        return [plain(item) for item in value]
    array = np.asarray(value)
    return {"real": array.real.tolist(), "imag": array.imag.tolist(), "dtype": str(array.dtype)}


def described(value, attribute):
    """An object as its classes, and the value of the attribute or method that holds its numbers."""
    found = getattr(value, attribute)
    return {
        "classes": [[kind.__module__, kind.__name__] for kind in type(value).__mro__[:-1]],
        "attribute": attribute,
        "is_method": callable(found),
        "value": plain(found() if callable(found) else found),
    }


damping = cirq.kraus(cirq.amplitude_damp(0.2))
kraus = [turn(cirq.X, 0.2) @ turn(cirq.Y, 0.3) @ k @ turn(cirq.Z, 0.1) for k in damping]
kinds = (qi.Kraus, qi.SuperOp, qi.Choi, qi.Chi, qi.PTM, qi.Stinespring)
channels = {f"qiskit {kind.__name__}": kind(qi.Kraus(kraus)) for kind in kinds}

# One circuit in both tools: Ry(1) on qubit 0, a CNOT from 0 to 1, and Rx(0.5) on qubit 1.
circuit = qiskit.QuantumCircuit(2)
circuit.ry(1, 0)
circuit.cx(0, 1)
circuit.rx(0.5, 1)
a, b = cirq.LineQubit.range(2)
same = cirq.Circuit(cirq.ry(1)(a), cirq.CNOT(a, b), cirq.rx(0.5)(b))

samples = {
    "versions": {"qiskit": qiskit.__version__, "cirq": cirq.__version__},
    "kraus": plain(kraus),
    "arrays": {
        "cirq superoperator": plain(cirq.kraus_to_superoperator(kraus)),
        "cirq choi": plain(cirq.kraus_to_choi(kraus)),
    },
    "channels": {name: described(value, "data") for name, value in channels.items()}
    | {"cirq KrausChannel": described(cirq.KrausChannel(kraus), "_kraus_")},
    "others": {
        "cirq depolarize(0.1)": described(cirq.depolarize(0.1), "_mixture_"),
        "cirq rx(0.4)": described(cirq.rx(0.4), "_unitary_"),
        "qiskit rx(0.4)": described(qiskit.circuit.library.RXGate(0.4), "to_matrix"),
    },
    "states": {
        "qiskit Statevector": described(qi.Statevector(circuit), "data"),
        "qiskit DensityMatrix": described(qi.DensityMatrix(circuit), "data"),
        "cirq Simulator": described(cirq.Simulator().simulate(same), "final_state_vector"),
        "cirq DensityMatrixSimulator": described(
            cirq.DensityMatrixSimulator().simulate(same), "final_density_matrix"
        ),
    },
}
Path(__file__).with_name("other_tools.json").write_text(json.dumps(samples) + "\n")
