"""`Noise`: what happens to a link as it ages, and the conversions between age and fidelity."""

import math
import numbers
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from qrepeater._base.checks import instance, one_of, probability, whole
from qrepeater.physics.algebra import (
    INPUT_TOLERANCE,
    PAULI_PAIRS,
    PHI_PLUS_SIGNS,
    TWO_QUBITS,
    Array,
    from_expectations,
    is_diagonal,
    snapped,
    to_expectations,
)
from qrepeater.physics.density import density_matrix, werner_expectations

from .age_rule import require_age_rule
from .crossing import last_age_above, last_true
from .curve import Curve, as_ages
from .memory import Memory, pauli_memory

if TYPE_CHECKING:
    from qutip import Qobj

_PERFECT_LINK = tuple(np.diag(PHI_PLUS_SIGNS).ravel().tolist())
_NO_ERROR = Memory.of(np.eye(4))
_MOST_SEGMENTS = 2**53


@dataclass(frozen=True, repr=False, kw_only=True)
class Noise:
    """The channels on a link's two memories, its fresh state, and the error of a swap.

    A link of age m is (left ⊗ right)^m applied to the fresh state. Make one with `dephasing`,
    `pauli`, `depolarizing`, `t1_t2`, `relaxation`, `channel`, `lindblad` or `memories`.
    """

    _left: Memory
    _right: Memory
    _label: str = field(compare=False)
    _fresh: tuple[float, ...] = _PERFECT_LINK
    _fresh_label: str | None = field(default=None, compare=False)
    swap_error: "Noise | None" = None

    def __repr__(self) -> str:
        hardware = []
        if self._fresh != _PERFECT_LINK:
            matrix = np.real_if_close(self.fresh_matrix)
            hardware.append(f"fresh={self._fresh_label or matrix.tolist()}")
        if self.swap_error is not None:
            hardware.append(f"swap_error={self.swap_error!r}")
        return self._label + (f".with_hardware({', '.join(hardware)})" if hardware else "")

    @property
    def is_pauli(self) -> bool:
        """Whether both memory channels are Pauli channels, in whichever form they came."""
        return self._left.is_pauli and self._right.is_pauli

    @property
    def has_perfect_hardware(self) -> bool:
        """Whether fresh links are Φ⁺ and swaps add no error."""
        return self._fresh == _PERFECT_LINK and self.swap_error is None

    @property
    def fresh_matrix(self) -> Array:
        """The 4×4 density matrix of a fresh link."""
        return from_expectations(np.array(self._fresh))

    @property
    def step_matrix(self) -> Array:
        """The 16×16 matrix that ages a density matrix, flattened row by row, by one step."""
        return PAULI_PAIRS.T @ np.kron(self._left.ptm, self._right.ptm) @ PAULI_PAIRS.conj() / 4

    def fidelity(self, age: ArrayLike, *, segments: int = 1) -> Any:
        """⟨Φ⁺|ρ|Φ⁺⟩ of a link of this age (a number or an array) that spans `segments`.

        For Pauli noise it is (1 + Σ cP^k · sP^(k−1) · λP^2m)/4 at age m over k segments, and the
        age may be fractional. More than one segment needs the age rule (`AgeRuleError`).

        >>> from qrepeater.physics.noise.models import dephasing
        >>> round(dephasing(t2=10).fidelity(1), 4)
        0.9094
        """
        ages = as_ages("age", age)
        curve = self._curve(segments)
        curve.require_defined(ages)
        self._require_age_rule(ages.max(initial=0), curve.segments)
        values = curve.fidelity(ages)
        return values if ages.ndim else float(values)

    def state(self, age: float, *, segments: int = 1) -> "Qobj":
        """The density matrix of a link of this age that spans `segments`."""
        from qutip import Qobj

        ages = as_ages("age", age)
        if ages.ndim:
            raise TypeError(f"age must be one number, got an array of shape {ages.shape}")
        curve = self._curve(segments)
        curve.require_defined(ages)
        self._require_age_rule(float(ages), curve.segments)
        return Qobj(from_expectations(curve.expectations(float(ages))), dims=TWO_QUBITS)

    def fidelity_bound(self, mean_age: ArrayLike, *, segments: int = 1) -> Any:
        """f(mean age): a lower bound on the mean fidelity of links with this mean age.

        It needs a convex f: Pauli noise with no negative λP² or prefactor.
        """
        ages = as_ages("mean_age", mean_age)
        if reason := self._curve(segments).why_not_smooth():
            raise ValueError(f"a mean age gives no bound on the mean fidelity: {reason}")
        return self.fidelity(ages, segments=segments)

    def max_age(self, target: float, *, segments: int = 1) -> int | float:
        """The largest whole m with fidelity(k) ≥ target for every k ≤ m, or `math.inf`.

        >>> from qrepeater.physics.noise.models import dephasing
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
        """The longest elementary cutoff t with (nodes − 1)·t ≤ max_age(target), or `math.inf`."""
        segments = whole("nodes", nodes, least=2) - 1
        age = self.max_age(target, segments=segments)
        return age if age == math.inf else age // segments

    def max_nodes(self, target: float, *, cutoff: int) -> int | float:
        """The most nodes n with (n − 1)·cutoff ≤ max_age(target) over n − 1 segments, or inf."""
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

        return 1 + last_true(fits, first=1, limit=_MOST_SEGMENTS)

    def twirled(self) -> "Noise":
        """The Pauli approximation, which obeys the age rule.

        Each memory keeps the diagonal of its transfer matrix, and the fresh state its Bell weights.
        """
        fresh = np.diag(np.diag(np.reshape(self._fresh, (4, 4))))
        return replace(
            self,
            _left=self._left.twirled(),
            _right=self._right.twirled(),
            _fresh=tuple(fresh.ravel().tolist()),
            _label=self._label if self.is_pauli else f"{self._label}.twirled()",
        )

    def then(self, later: "Noise") -> "Noise":
        """The noise whose every step is this one's step followed by `later`'s."""
        require_bare("later", later)
        return replace(
            self,
            _left=self._left.then(later._left),
            _right=self._right.then(later._right),
            _label=f"{self._label}.then({later!r})",
        )

    def with_hardware(
        self,
        *,
        fresh: Any = None,
        swap_error: "Noise | float | None" = None,
        tolerance: float = INPUT_TOLERANCE,
    ) -> "Noise":
        """The same memories with imperfect fresh links or swaps. What is not given is kept.

        `fresh` is a two-qubit state, valid to within `tolerance`, or the fidelity of a Werner
        state. `swap_error` is a Pauli noise that each swap applies once to the new link's right
        qubit, or the `p_error` of a depolarizing one.
        """
        noise = self
        if fresh is not None:
            if isinstance(fresh, numbers.Real):
                expectations, label = werner_expectations("fresh", fresh), repr(float(fresh))
            else:
                rho = density_matrix("fresh", fresh, tolerance)
                expectations, label = snapped(to_expectations(rho)), None
            noise = replace(noise, _fresh=tuple(expectations.ravel().tolist()), _fresh_label=label)
        if swap_error is not None:
            noise = replace(noise, swap_error=as_swap_error(swap_error))
        return noise

    def to_qutip(self, form: str = "super", *, side: str | None = None) -> Any:
        """One memory's channel as a QuTiP "super", "choi" or "chi" object, or a "kraus" list.

        "ptm" gives the Pauli transfer matrix as an array. Where the two memories differ, `side`
        must say "left" or "right".
        """
        import qutip

        one_of("form", form, ("super", "kraus", "choi", "chi", "ptm"))
        if side is not None or self._left != self._right:
            one_of("side", side, ("left", "right"))
        memory = self._right if side == "right" else self._left
        if form == "ptm":
            return memory.ptm
        channel = qutip.Qobj(memory.superoperator, dims=[[[2], [2]]] * 2, superrep="super")
        if form == "kraus":
            return qutip.to_kraus(channel, tol=1e-15)
        return getattr(qutip, f"to_{form}")(channel)

    def _error_eigenvalues(self) -> tuple[float, ...]:
        """This noise as the error of a swap."""
        require_bare("swap_error", self)
        if not self.is_pauli or self._left != self._right:
            raise ValueError(f"swap_error must be a single Pauli channel, got {self!r}")
        return tuple(np.diag(self._left.ptm).tolist())

    def _curve(self, segments: int) -> Curve:
        return Curve(
            self._left,
            self._right,
            np.reshape(self._fresh, (4, 4)),
            self.swap_error._left if self.swap_error else _NO_ERROR,
            whole("segments", segments, least=1, most=_MOST_SEGMENTS),
        )

    @property
    def _stays_bell_diagonal(self) -> bool:
        """The case in which the age rule is a theorem."""
        return self.is_pauli and is_diagonal(np.reshape(self._fresh, (4, 4)))

    def _require_age_rule(self, age: float, segments: int) -> None:
        if segments > 1 and not self._stays_bell_diagonal:
            require_age_rule(self, math.ceil(min(age, 10**9)), min(segments, 10**6))

    def _last_age_above(self, target: float, segments: int) -> int | float:
        curve = self._curve(segments)
        self._require_age_rule(2, curve.segments)
        age = last_age_above(curve, target)
        self._require_age_rule(max(age + 1, 2), curve.segments)
        return age


def require_bare(name: str, noise: object) -> Noise:
    """A noise that describes memories only."""
    checked = instance(name, noise, Noise)
    if not checked.has_perfect_hardware:
        raise ValueError(
            f"{name} must have no fresh state or swap error of its own, got {noise!r}; "
            "call with_hardware() on the result instead"
        )
    return checked


def as_swap_error(error: "Noise | float | None") -> Noise | None:
    """A one-qubit Pauli channel, or None for no error."""
    if error is None:
        return None
    if not isinstance(error, Noise):
        error = depolarizing_noise(probability("swap_error", error))
    error._error_eigenvalues()  # refuses what cannot be a swap's error
    return None if error._left == _NO_ERROR else error


def on_both_memories(memory: Memory, label: str) -> Noise:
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
