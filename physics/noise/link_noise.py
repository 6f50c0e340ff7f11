"""`Noise`: what happens to a link as it ages, and the conversions between age and fidelity."""

import math
import numbers
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from qrepeater._base.checks import instance, one_of, probability, whole
from qrepeater.physics.algebra import (
    BELL_SIGNS,
    INPUT_TOLERANCE,
    TWO_QUBITS,
    from_expectations,
    quiet_underflow,
    snapped,
    to_expectations,
)
from qrepeater.physics.density import (
    assumed_target,
    bell_name,
    input_tolerance,
    repaired_state,
    weights_by_name,
    werner_expectations,
)

from .age_rule.check import require_age_rule
from .crossing import last_age_above, last_true
from .curve import as_ages
from .faulty_gates import read_errors, swap_channel
from .forms import SUPER_DIMS
from .memory import MemoryChannel, pauli_memory
from .parts import (
    MOST_SEGMENTS,
    NO_ERROR,
    Gates,
    NoiseParts,
    as_emitted,
    gates_of,
    heralded,
    is_heralded,
)

if TYPE_CHECKING:
    from qutip import Qobj


@dataclass(frozen=True, repr=False, kw_only=True)
class Noise(NoiseParts):
    """The channels on a link's two memories, its fresh state, and the error of a swap.

    A link of age m is (left ⊗ right)^m applied to the fresh state. Make one with `dephasing`,
    `pauli`, `depolarizing`, `t1_t2`, `relaxation`, `channel`, `lindblad` or `memories`; or with
    `gaussian_dephasing`, the one noise that is no repeated channel.

    >>> import qrepeater as qr
    >>> noise = qr.dephasing(t2=10).with_hardware(fresh=0.95)
    >>> round(noise.fidelity(0), 9)
    0.95
    """

    def fidelity(self, age: ArrayLike, *, segments: int = 1) -> Any:
        """The overlap with `target_state` at this age (a number or an array), over `segments`.

        For Pauli noise it is (1 + Σ cP^k · sP^(k−1) · λP^2m)/4 at age m over k segments. The sum
        is over P = X, Y and Z, where cP is the fresh link's correlation, and sP and λP are the
        eigenvalues of the swap error and of a memory.

        The age may be fractional if no correlation turns negative. More than one segment needs the
        age rule (`AgeRuleError`). For other than Pauli noise, rounding can add about 1e-16 per step
        until the link has settled, and ages above 1e12 are refused if it has not.

        >>> from qrepeater import dephasing
        >>> round(dephasing(t2=10).fidelity(1), 4)
        0.9094
        """
        ages = as_ages("age", age)
        curve = self._curve(segments)
        curve.require_defined(ages)
        self._require_age_rule(ages.max(initial=0), curve.segments)
        values = curve.fidelity(ages)
        return values if ages.ndim else float(values)

    @quiet_underflow
    def state(self, age: float, *, segments: int = 1) -> "Qobj":
        """The density matrix of a link of this age that spans `segments`, as a QuTiP object.

        >>> from qrepeater import dephasing
        >>> round(float(dephasing(t2=10).state(1)[0, 3].real), 4)
        0.4094
        """
        from qutip import Qobj

        ages = as_ages("age", age)
        if ages.ndim:
            raise TypeError(f"age must be one number, got an array of shape {ages.shape}")
        curve = self._curve(segments)
        curve.require_defined(ages)
        self._require_age_rule(float(ages), curve.segments, whole_state=True)
        return Qobj(from_expectations(curve.expectations(float(ages))), dims=TWO_QUBITS)

    def fidelity_bound(self, mean_age: ArrayLike, *, segments: int = 1) -> Any:
        """f(mean age): a lower bound on the mean fidelity of links with this mean age.

        It needs a convex f: Pauli noise with no negative λP² or prefactor.

        >>> from qrepeater import dephasing
        >>> round(dephasing(t2=10).fidelity_bound(1.5), 4)
        0.8704
        """
        ages = as_ages("mean_age", mean_age)
        if reason := self._curve(segments).why_not_convex():
            raise ValueError(f"a mean age gives no bound on the mean fidelity: {reason}")
        return self.fidelity(ages, segments=segments)

    def max_age(self, target: float, *, segments: int = 1) -> int | float:
        """The largest whole m with fidelity(k) ≥ target for every k ≤ m, or `math.inf`.

        It is an error if a fresh link misses the target, or if an undamped oscillation keeps the
        answer open.

        >>> from qrepeater import dephasing
        >>> dephasing(t2=10).max_age(0.9), dephasing(t2=10).max_age(0.5)
        (1, inf)
        """
        age = self._last_age_above(probability("target", target), segments)
        if age < 0:
            link = "a fresh link" if segments == 1 else f"a link of age 0 over {segments} segments"
            raise ValueError(
                f"target must be at most {self.fidelity(0, segments=segments):.12g}, "
                f"the fidelity of {link}, got {target}"
            )
        return age

    def max_cutoff(self, target: float, *, nodes: int) -> int | float:
        """The longest elementary cutoff t with (nodes − 1)·t ≤ max_age(target), or `math.inf`.

        >>> from qrepeater import dephasing
        >>> dephasing(t2=100).max_cutoff(0.9, nodes=4)
        3
        """
        segments = whole("nodes", nodes, least=2) - 1
        age = self.max_age(target, segments=segments)
        return age if age == math.inf else age // segments

    def max_nodes(self, target: float, *, cutoff: int) -> int | float:
        """The most nodes n with (n − 1)·cutoff ≤ max_age(target) over n − 1 segments, or inf.

        >>> from qrepeater import dephasing
        >>> dephasing(t2=100).max_nodes(0.9, cutoff=2)
        6
        """
        cutoff = whole("cutoff", cutoff)
        if (oldest := self.max_age(target)) < cutoff:
            raise ValueError(
                f"cutoff must be at most {oldest} for even one link to meet target {target}, "
                f"got {cutoff}"
            )
        if any((self._curve(segments).prefactors < 0).any() for segments in (1, 2)):
            raise ValueError(
                "there is no largest chain: the fresh state or the swap error has a negative "
                "correlation, so fidelity oscillates with the number of segments"
            )

        def fits(segments: int) -> bool:
            return segments * cutoff <= self._last_age_above(target, segments)

        return 1 + last_true(fits, first=1, limit=MOST_SEGMENTS)

    def twirled(self) -> "Noise":
        """The Pauli approximation, which obeys the age rule.

        Each memory keeps the diagonal of its transfer matrix, and the fresh state its Bell weights.

        >>> from qrepeater import relaxation
        >>> relaxation(t1=20).is_pauli, relaxation(t1=20).twirled().is_pauli
        (False, True)
        """
        return replace(
            self,
            _left=self._left.twirled(),
            _right=self._right.twirled(),
            _fresh=_bell_diagonal(self._fresh),
            _emitted=self._emitted and _bell_diagonal(self._emitted),
            _label=self._label if self.is_pauli else f"{self._label}.twirled()",
        )

    def then(self, later: "Noise") -> "Noise":
        """The noise whose every step is this one's step followed by `later`'s.

        >>> from qrepeater import dephasing
        >>> round(dephasing(t2=20).then(dephasing(t2=20)).fidelity(1), 4)
        0.9094
        """
        require_bare("later", later)
        return replace(
            self,
            _left=self._left.then(later._left),
            _right=self._right.then(later._right),
            _label=f"{self._label}.then({later!r})",
            _repairs=largest_repairs(self, later),
        )

    def with_hardware(
        self,
        *,
        fresh: Any = None,
        target: str | None = None,
        swap_error: "Noise | float | None" = None,
        gate_error: float | Sequence[float] | None = None,
        readout_error: float | Sequence[float] | None = None,
        herald_noise: bool | None = None,
        tolerance: float = INPUT_TOLERANCE,
    ) -> "Noise":
        """The same memories with imperfect fresh links or swaps. What is not given is kept.

        `fresh` is a two-qubit state, valid to within `tolerance`, or the fidelity of a Werner
        state. `swap_error` is a Pauli noise that each swap applies once to the new link's right
        qubit, or the `p_error` of a depolarizing one.

        `gate_error` and `readout_error` are those of `Hardware`: one value, or one for each node.
        What they do to a swap joins `swap_error`, and the end nodes' readout counts for key only.

        `target` is the Bell state that the nodes know a fresh link to be in. A state shows its own
        by overlapping it more than 1/2; otherwise it is Φ⁺, with a warning if another has more
        weight. A fidelity as `fresh` refers to `target`, or else to the present one. Without
        `fresh`, a Pauli on the right qubit moves the present state to `target`. A fresh state that
        is not Bell-diagonal usually breaks the age rule, and `twirled` keeps its Bell weights.

        With `herald_noise`, as in `Hardware`, `fresh` is the link as it is emitted, and has aged by
        one step at age 0. A `Network` does not count that step again.

        >>> from qrepeater import dephasing
        >>> noise = dephasing(t2=10).with_hardware(fresh=0.9, swap_error=0.03)
        >>> round(noise.fidelity(0), 4), round(noise.fidelity(0, segments=2), 4)
        (0.9, 0.7908)
        """
        if herald_noise is None and (fresh is not None or target is not None):
            herald_noise = is_heralded(self)
        noise, tolerance = self, input_tolerance(tolerance)
        if herald_noise is not None:
            noise, herald_noise = as_emitted(self), instance("herald_noise", herald_noise, bool)
        target = None if target is None else bell_name(target)
        if isinstance(fresh, numbers.Real):
            target = target or self.target_state()
            werner = werner_expectations("fresh", fresh, target)
            noise = noise._with_fresh(werner, target, repr(float(fresh)), moved=0)
        elif fresh is not None:
            rho, moved = repaired_state("fresh", fresh, tolerance)
            given = snapped(to_expectations(rho))
            label = repr(weights_by_name(given)) if isinstance(fresh, Mapping) else None
            noise = noise._with_fresh(given, assumed_target(given, target), label, moved=moved)
        elif target is not None and target != self.target_state():
            # The Pauli on the right qubit that takes one Bell state to the other.
            flips = BELL_SIGNS[target] * BELL_SIGNS[self.target_state()]
            noise = noise._with_fresh(noise._fresh_expectations * flips, target)
        errors: dict[str, Any] = read_errors(gate_error=gate_error, readout_error=readout_error)
        if swap_error is not None:
            errors["swap_error"] = as_swap_error(swap_error)
        if errors:
            noise = _with_gates(noise, gates_of(noise)._replace(**errors))
        given_now = {"fresh": fresh, "swap_error": swap_error}
        stated = {name for name, value in given_now.items() if value is not None}
        noise = replace(noise, _stated=noise._stated | stated)
        return heralded(noise) if herald_noise else noise

    def to_qutip(self, form: str = "super", *, side: str | None = None) -> Any:
        """One memory's channel as a QuTiP "super", "choi" or "chi" object, or a "kraus" list.

        "ptm" gives the Pauli transfer matrix as an array. Where the two memories differ, `side`
        must say "left" or "right".

        >>> from qrepeater import pauli
        >>> pauli(pz=0.25).to_qutip("ptm").diagonal().tolist()
        [1.0, 0.5, 0.5, 1.0]
        """
        import qutip

        one_of("form", form, ("super", "kraus", "choi", "chi", "ptm"))
        if side is not None or self._left != self._right:
            one_of("side", side, ("left", "right"))
        self._require_repeated("to_qutip")
        memory = self._right if side == "right" else self._left
        if form == "ptm":
            return memory.ptm
        if form == "kraus":
            return [qutip.Qobj(operator) for operator in memory.kraus]
        channel = qutip.Qobj(memory.superoperator, dims=SUPER_DIMS, superrep="super")
        return getattr(qutip, f"to_{form}")(channel)

    def _require_age_rule(self, age: float, segments: int, *, whole_state: bool = False) -> None:
        is_theorem = self._stays_bell_diagonal or (self._is_single_click and not whole_state)
        if segments > 1 and (self._is_gaussian or not is_theorem):
            require_age_rule(self, math.ceil(min(age, 10**9)), min(segments, 10**6))

    def _last_age_above(self, target: float, segments: int) -> int | float:
        curve = self._curve(segments)
        self._require_age_rule(2, curve.segments)
        age = last_age_above(curve, target)
        self._require_age_rule(max(age + 1, 2), curve.segments)
        return age


def _with_gates(noise: Noise, gates: Gates) -> Noise:
    if not gates.stated():
        return replace(noise, swap_error=gates.swap_error, _gates=None)
    error = on_both_memories(*swap_channel(gates))
    error = gates.swap_error.then(error) if gates.swap_error else error
    return replace(noise, swap_error=as_swap_error(error), _gates=gates)


def _bell_diagonal(expectations: tuple[float, ...]) -> tuple[float, ...]:
    return tuple(np.diag(np.diag(np.reshape(expectations, (4, 4)))).ravel().tolist())


def require_bare(name: str, noise: object) -> Noise:
    """A noise that describes memories only."""
    checked = instance(name, noise, Noise)
    checked._require_bare(name)
    return checked


def largest_repairs(*noises: Noise) -> tuple[tuple[str, float], ...]:
    """For a noise made of these, the largest repair of each kind."""
    return tuple(dict(sorted(repair for noise in noises for repair in noise._repairs)).items())


def as_swap_error(error: "Noise | float | None") -> Noise | None:
    """A one-qubit Pauli channel, or None for no error."""
    if error is None:
        return None
    if not isinstance(error, Noise):
        error = depolarizing_noise(probability("swap_error", error))
    error._error_eigenvalues()  # refuses what cannot be a swap's error
    return None if error._left == NO_ERROR else error


def on_both_memories(memory: MemoryChannel, label: str) -> Noise:
    return Noise(_left=memory, _right=memory, _label=label)


def call_text(name: str, **parameters: float) -> str:
    def shown(value: float) -> str:
        return "float('inf')" if value == math.inf else repr(value).removesuffix(".0")

    return f"{name}({', '.join(f'{key}={shown(value)}' for key, value in parameters.items())})"


def depolarizing_noise(p_error: float) -> Noise:
    third = p_error / 3
    return on_both_memories(
        pauli_memory(third, third, third), call_text("depolarizing", p_error=p_error)
    )
