"""Ways to make a `Noise`: the standard models, and any one-qubit channel. Times are in steps."""

import math
from typing import Any

import numpy as np

from qrepeater._base.checks import one_of, positive, probability
from qrepeater.physics.algebra import (
    INPUT_TOLERANCE,
    PAULIS,
    ROUNDING,
    Array,
    finite_array,
    is_qobj,
    ptm_of_superoperator,
)
from qrepeater.physics.density import input_tolerance

from .link_noise import (
    Noise,
    call_text,
    depolarizing_noise,
    largest_repairs,
    on_both_memories,
    require_bare,
)
from .memory import Memory, pauli_memory, physical_memory

FORMS = ("kraus", "super", "choi", "chi", "ptm")
_SUPER_DIMS = [[[2], [2]], [[2], [2]]]


def dephasing(*, t2: float) -> Noise:
    """Each qubit's off-diagonal shrinks by e^(−1/t2) per step, so f(m) = (1 + e^(−2m/t2))/2.

    >>> dephasing(t2=10)
    dephasing(t2=10)
    """
    t2 = positive("t2", t2, infinite=True)
    return on_both_memories(_decay(math.inf, t2, toward_zero=False), call_text("dephasing", t2=t2))


def gaussian_dephasing(*, t2: float) -> Noise:
    """Each qubit's off-diagonal has shrunk by e^(−(t/t2)²) after a storage time t.

    This is no repeated channel, and links of ages m₁ and m₂ swap to the one of age √(m₁² + m₂²).
    So a `Chain` refuses it, and a `Network` takes it.

    >>> round(gaussian_dephasing(t2=10).fidelity(5), 4)
    0.8033
    """
    t2 = positive("t2", t2, infinite=True)
    memory = Memory.of(np.eye(4), gaussian=min(1 / t2, 1e150))
    return on_both_memories(memory, call_text("gaussian_dephasing", t2=t2))


def t1_t2(*, t1: float, t2: float) -> Noise:
    """The Pauli twirl of `relaxation`: λZ = e^(−1/t1), λX = λY = e^(−1/t2). Needs t2 ≤ 2·t1."""
    t1, t2 = _coherence_times(t1, t2)
    return on_both_memories(_decay(t1, t2, toward_zero=False), call_text("t1_t2", t1=t1, t2=t2))


def relaxation(*, t1: float, t2: float | None = None) -> Noise:
    """Decay to |0⟩ in time t1, with total coherence time t2 (by default 2·t1). Not Pauli."""
    t1 = positive("t1", t1, infinite=True)
    t1, coherence = _coherence_times(t1, 2 * t1 if t2 is None else t2)
    label = (
        call_text("relaxation", t1=t1)
        if t2 is None
        else call_text("relaxation", t1=t1, t2=coherence)
    )
    return on_both_memories(_decay(t1, coherence, toward_zero=True), label)


def pauli(*, px: float = 0, py: float = 0, pz: float = 0) -> Noise:
    """Each qubit suffers X, Y or Z with these probabilities per step; λX = 1 − 2(py + pz)."""
    px, py, pz = probability("px", px), probability("py", py), probability("pz", pz)
    if px + py + pz > 1 + ROUNDING:
        raise ValueError(f"px + py + pz must be at most 1, got {px + py + pz:.15g}")
    return on_both_memories(pauli_memory(px, py, pz), call_text("pauli", px=px, py=py, pz=pz))


def depolarizing(*, p_error: float) -> Noise:
    """Each qubit suffers an error with probability `p_error` per step: X, Y or Z, equally likely.

    If your p is the probability of replacing the qubit by I/2, pass p_error = 3p/4. If it is the
    factor by which the Bloch vector shrinks, pass p_error = 3(1 − p)/4.
    """
    return depolarizing_noise(probability("p_error", p_error))


def memories(*, left: Noise, right: Noise) -> Noise:
    """Different channels on the left and the right qubit of every link."""
    return Noise(
        _left=require_bare("left", left)._left,
        _right=require_bare("right", right)._right,
        _label=f"memories(left={left!r}, right={right!r})",
        _repairs=largest_repairs(left, right),
    )


def channel(data: Any, *, form: str | None = None, tolerance: float = INPUT_TOLERANCE) -> Noise:
    """Any one-qubit channel, acting on each memory once per step.

    Kraus operators (arrays or Qobj), one unitary, and QuTiP superoperators, Choi and chi matrices
    are recognised. A bare 4×4 array needs its `form`:

    - "super": acts on ρ stacked column by column, as in QuTiP.
    - "choi": Σ |i⟩⟨j| ⊗ N(|i⟩⟨j|), of trace 2, as in QuTiP.
    - "chi": of trace 1, N(ρ) = Σ χ[a, b] P_a ρ P_b; of trace 4, what `qutip.to_chi` returns.
    - "ptm": R[a, b] = Tr(P_a N(P_b))/2. Paulis are ordered I, X, Y, Z.

    A map that misses complete positivity or trace preservation by at most `tolerance` is replaced
    by an exact channel next to it.

    >>> channel([0.9**0.5 * np.eye(2), 0.1**0.5 * np.diag([1, -1])]).is_pauli
    True
    """
    tolerance = input_tolerance(tolerance)
    matrix = finite_array("channel", data)
    form = _form_of(data, matrix, form)
    if form == "kraus":
        operators = _one_qubit_operators("Kraus operators", matrix)
        if not len(operators):
            raise ValueError("channel needs at least one Kraus operator, got none")
        ptm = ptm_of_superoperator(np.sum([np.kron(k.conj(), k) for k in operators], axis=0))
    elif matrix.shape != (4, 4):
        raise ValueError(f"a channel of form {form!r} must be 4×4, got shape {matrix.shape}")
    elif form == "ptm":
        ptm = matrix
    elif form == "chi" and not is_qobj(data) and abs(np.trace(matrix) - 1) < 0.5:
        ptm = np.einsum("mn,aij,mjk,bkl,nli->ab", matrix, *[PAULIS] * 4) / 2
    else:
        import qutip

        stacked = qutip.to_super(qutip.Qobj(matrix, dims=_SUPER_DIMS, superrep=form))
        ptm = ptm_of_superoperator(stacked.full())
    memory = physical_memory(f"the channel, read as {form!r},", ptm, tolerance)
    return on_both_memories(memory, f"channel({memory.ptm.tolist()}, form='ptm')")


def lindblad(c_ops: Any, *, hamiltonian: Any = None, dt: float = 1) -> Noise:
    """Evolution for a time `dt` per step under dρ/dt = −i[H, ρ] + Σ (CρC† − {C†C, ρ}/2).

    Rates go inside the collapse operators. Decay to |0⟩ is `qutip.destroy(2)`: QuTiP's `sigmam()`
    takes |0⟩ to |1⟩.
    """
    import qutip

    dt = positive("dt", dt)
    jumps = _one_qubit_operators("c_ops", finite_array("c_ops", c_ops))
    energy = np.zeros((2, 2)) if hamiltonian is None else finite_array("hamiltonian", hamiltonian)
    if energy.shape != (2, 2):
        raise ValueError(f"hamiltonian must be 2×2, got shape {energy.shape}")
    if (miss := np.abs(energy - energy.conj().T).max()) > 1e-12 * np.abs(energy).max():
        raise ValueError(f"hamiltonian must be Hermitian; it is off its adjoint by {miss:.3g}")
    # Scaled first, because QuTiP drops entries that are tiny in the user's unit of time.
    with qutip.CoreOptions(auto_tidyup=False):
        generator = qutip.liouvillian(
            qutip.Qobj(energy * dt), [qutip.Qobj(jump * math.sqrt(dt)) for jump in jumps]
        ).full()
    if not (size := np.abs(generator).max()) <= 1e9:
        raise ValueError(f"rates and energies times dt must be at most 1e9, got {size:.3g}")
    from scipy.linalg import expm

    ptm = expm(ptm_of_superoperator(generator).real)
    memory = physical_memory("the evolution over dt", ptm, INPUT_TOLERANCE)
    return on_both_memories(memory, f"channel({memory.ptm.tolist()}, form='ptm')")


def _form_of(data: Any, matrix: Array, form: str | None) -> str:
    if form is not None:
        one_of("form", form, FORMS)
    if is_qobj(data) and data.issuper:
        if data.dims != _SUPER_DIMS:
            raise ValueError(f"channel must act on one qubit, dims {_SUPER_DIMS}, got {data.dims}")
        if form not in (None, data.superrep):
            raise ValueError(f"form is {form!r}, but the Qobj says that it is {data.superrep!r}")
        return one_of("the Qobj's superrep", data.superrep, ("super", "choi", "chi"))
    if form is None and matrix.shape == (4, 4):
        raise ValueError(
            "is this 4×4 array a superoperator, a Choi matrix, a chi matrix or a Pauli transfer "
            "matrix? Say which with form='super', 'choi', 'chi' or 'ptm'"
        )
    return form or "kraus"


def _one_qubit_operators(name: str, array: Array) -> Array:
    if array.shape != (0,) and (array.ndim not in (2, 3) or array.shape[-2:] != (2, 2)):
        raise ValueError(f"{name} must be 2×2 matrices, for one qubit, got shape {array.shape}")
    return array.reshape(-1, 2, 2)


def _coherence_times(t1: float, t2: float) -> tuple[float, float]:
    t1, t2 = positive("t1", t1, infinite=True), positive("t2", t2, infinite=True)
    if t2 > 2 * t1 * (1 + ROUNDING):
        raise ValueError(f"t2 must be at most 2·t1 = {2 * t1:.15g}, got {t2:.15g}")
    return t1, t2


def _decay(t1: float, t2: float, *, toward_zero: bool) -> Memory:
    logs = np.array([-1 / t2, -1 / t2, -1 / t1])
    ptm = np.diag([1, *np.exp(logs)])
    if toward_zero:
        ptm[3, 0] = -math.expm1(-1 / t1)
    return Memory.of(ptm, logs)
