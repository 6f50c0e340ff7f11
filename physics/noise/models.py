"""Ways to make a `Noise`: the standard models, and any one-qubit channel. Times are in steps."""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from qrepeater._base.checks import positive, probability
from qrepeater.physics.algebra import (
    INPUT_TOLERANCE,
    ROUNDING,
    finite_array,
    ptm_of_superoperator,
    quiet_underflow,
)
from qrepeater.physics.density import input_tolerance

from .forms import one_qubit_operators, read_channel
from .link_noise import (
    Noise,
    call_text,
    depolarizing_noise,
    largest_repairs,
    on_both_memories,
    require_bare,
)
from .memory import MemoryChannel, nearest_memory, pauli_memory

# Those that `Noise.to_qutip` writes. `channel` reads more.
FORMS = ("kraus", "super", "choi", "chi", "ptm")


def dephasing(*, t2: float) -> Noise:
    """Each qubit's off-diagonal shrinks by e^(−1/t2) per step, so f(m) = (1 + e^(−2m/t2))/2.

    Args:
        t2: The coherence time of one qubit, in steps. It may be infinite.

    Returns:
        A `Noise` that acts on both qubits of a link.

    Examples:
        >>> round(dephasing(t2=10).fidelity(5), 4)
        0.6839
    """
    t2 = positive("t2", t2, infinite=True)
    return on_both_memories(_decay(math.inf, t2, toward_zero=False), call_text("dephasing", t2=t2))


def gaussian_dephasing(*, t2: float) -> Noise:
    """Each qubit's off-diagonal has shrunk by e^(−(t/t2)²) after a storage time t.

    This is no repeated channel, and links of ages m₁ and m₂ swap to the one of age √(m₁² + m₂²).
    So a `Chain` refuses it, and a `Network` takes it. `swap_chain` follows each qubit's own
    storage time. `then` combines it with Pauli noise only. It has no `to_qutip` and, as its
    fidelity is not convex, no `fidelity_bound`.

    Args:
        t2: The time, in steps, by which one qubit's coherence has fallen to 1/e.

    Returns:
        A `Noise` that acts on both qubits of a link.

    Examples:
        >>> round(gaussian_dephasing(t2=10).fidelity(5), 4)
        0.8033
    """
    t2 = positive("t2", t2, infinite=True)
    memory = MemoryChannel.of(np.eye(4), gaussian=min(1 / t2, 1e150))
    return on_both_memories(memory, call_text("gaussian_dephasing", t2=t2))


def t1_t2(*, t1: float, t2: float) -> Noise:
    """The Pauli twirl of `relaxation`: λZ = e^(−1/t1) and λX = λY = e^(−1/t2) per step.

    So f(m) = (1 + 2e^(−2m/t2) + e^(−2m/t1))/4.

    Args:
        t1: The relaxation time, in steps.
        t2: The total coherence time, in steps. At most 2·t1.

    Returns:
        A `Noise` that acts on both qubits of a link.

    Examples:
        >>> round(t1_t2(t1=20, t2=10).fidelity(5), 4)
        0.5856
    """
    t1, t2 = _coherence_times(t1, t2)
    return on_both_memories(_decay(t1, t2, toward_zero=False), call_text("t1_t2", t1=t1, t2=t2))


def relaxation(*, t1: float, t2: float | None = None) -> Noise:
    """Amplitude damping: per step, |1⟩ decays to |0⟩ with probability 1 − e^(−1/t1).

    The off-diagonal shrinks by e^(−1/t2). This is not Pauli noise, and it breaks the age-addition
    rule; `t1_t2` is its Pauli approximation.

    Args:
        t1: The relaxation time, in steps.
        t2: The total coherence time, in steps. At most 2·t1, which is the default.

    Returns:
        A `Noise` that acts on both qubits of a link.

    Examples:
        >>> round(relaxation(t1=10).fidelity(5), 4)
        0.6839
    """
    t1 = positive("t1", t1, infinite=True)
    t1, coherence = _coherence_times(t1, 2 * t1 if t2 is None else t2)
    label = (
        call_text("relaxation", t1=t1)
        if t2 is None
        else call_text("relaxation", t1=t1, t2=coherence)
    )
    return on_both_memories(_decay(t1, coherence, toward_zero=True), label)


def pauli(*, px: float = 0, py: float = 0, pz: float = 0) -> Noise:
    """Each qubit suffers X, Y or Z with these probabilities per step; λX = 1 − 2(py + pz).

    Args:
        px: The chance of a bit flip, X.
        py: The chance of Y.
        pz: The chance of a phase flip, Z. The three add up to at most 1.

    Returns:
        A `Noise` that acts on both qubits of a link.

    Examples:
        >>> round(pauli(pz=0.1).fidelity(1), 4)
        0.82
    """
    px, py, pz = probability("px", px), probability("py", py), probability("pz", pz)
    if px + py + pz > 1 + ROUNDING:
        raise ValueError(f"px + py + pz must be at most 1, got {px + py + pz:.15g}")
    return on_both_memories(pauli_memory(px, py, pz), call_text("pauli", px=px, py=py, pz=pz))


def depolarizing(*, p_error: float) -> Noise:
    """Each qubit suffers an error with probability `p_error` per step: X, Y or Z, equally likely.

    If your p is the probability of replacing the qubit by I/2, pass p_error = 3p/4. If it is the
    factor by which the Bloch vector shrinks, pass p_error = 3(1 − p)/4.

    Args:
        p_error: The chance of an error, from 0 to 1.

    Returns:
        A `Noise` that acts on both qubits of a link.

    Examples:
        >>> round(depolarizing(p_error=0.075).fidelity(1), 4)
        0.8575
    """
    return depolarizing_noise(probability("p_error", p_error))


def memories(*, left: Noise, right: Noise) -> Noise:
    """Different channels on the left and the right qubit of every link.

    Args:
        left: The noise of the left qubit, without `with_hardware`.
        right: That of the right qubit.

    Returns:
        A `Noise` with the channel N_left ⊗ N_right per step.

    Examples:
        >>> round(memories(left=pauli(pz=0.1), right=pauli()).fidelity(1), 4)
        0.9
    """
    return Noise(
        _left=require_bare("left", left)._left,
        _right=require_bare("right", right)._right,
        _label=f"memories(left={left!r}, right={right!r})",
        _repairs=largest_repairs(left, right),
    )


def channel(data: Any, *, form: str | None = None, tolerance: float = INPUT_TOLERANCE) -> Noise:
    """Any one-qubit channel, acting on each memory once per step.

    Kraus operators, one unitary, and the channel objects of QuTiP, Qiskit and Cirq are recognised.
    So is a function from a 2×2 density matrix, as an array or a Qobj, to the next one.
    A bare 4×4 array needs its `form`. Paulis are ordered I, X, Y, Z.

    - "super": acts on ρ stacked column by column, as in QuTiP and Qiskit; "cirq-super": by rows.
    - "choi": Σ |i⟩⟨j| ⊗ N(|i⟩⟨j|), or half of it; "cirq-choi": with the two factors exchanged.
    - "chi": of trace 1, N(ρ) = Σ χ[a, b] P_a ρ P_b; of trace 2, twice that, as in Qiskit; of
      trace 4, four times that with −Y for Y, as from `qutip.to_chi`.
    - "qutip-qpt": the transpose of the χ of trace 1. "nielsen-chuang-chi": that χ with −iY for Y.
    - "ptm": R[a, b] = Tr(P_a N(P_b))/2. "qutip-superpauli": R with −Y for Y.

    A map that misses complete positivity or trace preservation by at most `tolerance` is replaced
    by the nearest channel (Frobenius norm), and Kraus operators by the nearest that preserve the
    trace. Above 1e-6, or above 1% of the channel's own noise, a warning and `Noise.repairs` say
    how far it moved.

    Args:
        data: The channel, in any of the ways above.
        form: The layout of a bare 4×4 array.
        tolerance: The largest miss of a condition that is repaired.

    Returns:
        A `Noise` that acts on both qubits of a link.

    Examples:
        >>> channel([0.9**0.5 * np.eye(2), 0.1**0.5 * np.diag([1, -1])]).is_pauli
        True
    """
    return _from_matrix(*read_channel(data, form, input_tolerance(tolerance)))


@quiet_underflow
def lindblad(c_ops: Any, *, hamiltonian: Any = None, dt: float = 1) -> Noise:
    """Evolution for a time `dt` per step under dρ/dt = −i[H, ρ] + Σ (CρC† − {C†C, ρ}/2).

    Rates go inside the collapse operators. Decay to |0⟩ is `qutip.destroy(2)`: QuTiP's `sigmam()`
    takes |0⟩ to |1⟩.

    Args:
        c_ops: The collapse operators C, as 2×2 arrays or Qobj.
        hamiltonian: H, with ħ = 1. By default 0.
        dt: The length of a step, in the unit of time of the rates.

    Returns:
        A `Noise` that acts on both qubits of a link.

    Examples:
        >>> decay = 0.1**0.5 * np.array([[0, 1], [0, 0]])
        >>> round(lindblad([decay]).fidelity(5), 4)
        0.6839
    """
    dt = positive("dt", dt)
    jumps = one_qubit_operators("c_ops", finite_array("c_ops", c_ops))
    energy = np.zeros((2, 2)) if hamiltonian is None else finite_array("hamiltonian", hamiltonian)
    if energy.shape != (2, 2):
        raise ValueError(f"hamiltonian must be 2×2, got shape {energy.shape}")
    if (miss := np.abs(energy - energy.conj().T).max()) > 1e-12 * np.abs(energy).max():
        raise ValueError(f"hamiltonian must be Hermitian; it is off its adjoint by {miss:.3g}")
    # On ρ stacked by columns. QuTiP's `liouvillian` drops tiny entries unless a global is changed.
    one = np.eye(2)
    drift = -1j * energy - np.einsum("kai,kaj->ij", jumps.conj(), jumps) / 2
    jumping = sum(np.kron(jump.conj(), jump) for jump in jumps)
    generator = dt * (np.kron(one, drift) + np.kron(drift.conj(), one) + jumping)
    if not (size := np.abs(generator).max()) <= 1e9:
        raise ValueError(f"rates and energies times dt must be at most 1e9, got {size:.3g}")
    from scipy.linalg import expm

    ptm = expm(ptm_of_superoperator(generator).real)
    return _from_matrix(nearest_memory(ptm))


def _from_matrix(memory: MemoryChannel, moved: float = 0) -> Noise:
    noise = on_both_memories(memory, f"channel({memory.ptm.tolist()}, form='ptm')")
    return replace(noise, _repairs=(("channel", moved),)) if moved else noise


def _coherence_times(t1: float, t2: float) -> tuple[float, float]:
    t1, t2 = positive("t1", t1, infinite=True), positive("t2", t2, infinite=True)
    if t2 > 2 * t1 * (1 + ROUNDING):
        raise ValueError(f"t2 must be at most 2·t1 = {2 * t1:.15g}, got {t2:.15g}")
    return t1, t2


@quiet_underflow
def _decay(t1: float, t2: float, *, toward_zero: bool) -> MemoryChannel:
    logs = np.array([-1 / t2, -1 / t2, -1 / t1])
    ptm = np.diag([1, *np.exp(logs)])
    if toward_zero:
        ptm[3, 0] = -math.expm1(-1 / t1)
    return MemoryChannel.of(ptm, logs)
