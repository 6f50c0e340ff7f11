"""What a noise consists of. The check of the age rule needs no more, and `Noise` builds on both."""

from dataclasses import dataclass, field, replace
from typing import Any, Self

import numpy as np

from qrepeater._base.checks import whole
from qrepeater.physics.algebra import PHI_PLUS_SIGNS, Array, from_expectations, is_diagonal
from qrepeater.physics.density import evident_target, is_single_click, weights_by_name

from .curve import Curve
from .memory import MemoryChannel, step_of_both

_PERFECT_LINK = tuple(np.diag(PHI_PLUS_SIGNS).ravel().tolist())
NO_ERROR = MemoryChannel.of(np.eye(4))
MOST_SEGMENTS = 2**53


@dataclass(frozen=True, repr=False, kw_only=True)
class NoiseParts:
    """Two memories, a fresh state and a swap's error, and what follows without the age rule."""

    _left: MemoryChannel
    _right: MemoryChannel
    _label: str = field(compare=False)
    _fresh: tuple[float, ...] = _PERFECT_LINK
    _fresh_label: str | None = field(default=None, compare=False)
    swap_error: Self | None = None
    # Set only where the fresh state does not show which Bell state the nodes know they hold.
    _target: str | None = None
    _repairs: tuple[tuple[str, float], ...] = field(default=(), compare=False)

    def __repr__(self) -> str:
        hardware = []
        if self._fresh != _PERFECT_LINK or self._target:
            matrix = np.real_if_close(self.fresh_matrix)
            hardware.append(f"fresh={self._fresh_label or matrix.tolist()}")
        is_werner = self._fresh_label is not None and self._fresh_label[:1] != "{"
        if self._target or (is_werner and self.target_state() != "phi+"):
            hardware.append(f"target={self.target_state()!r}")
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
        return self._fresh == _PERFECT_LINK and self._target is None and self.swap_error is None

    @property
    def fresh_matrix(self) -> Array:
        """The 4×4 density matrix of a fresh link."""
        return from_expectations(np.array(self._fresh))

    @property
    def step_matrix(self) -> Array:
        """The 16×16 matrix that ages a density matrix, flattened row by row, by one step."""
        self._require_repeated("step_matrix")
        return step_of_both(self._left, self._right)

    @property
    def repairs(self) -> dict[str, float]:
        """How far a "channel" or "fresh" state that needed a raised tolerance was moved."""
        return dict(self._repairs)

    def target_state(self, *, segments: int = 1) -> str:
        """The Bell state that the nodes know they hold, to which fidelity and error rates refer.

        Links in Φ⁻, Ψ⁺ or Ψ⁻ swap to Φ⁺ over an even number of segments.
        """
        if whole("segments", segments, least=1) % 2 == 0:
            return "phi+"
        return self._target or evident_target(self._fresh_expectations)

    def _record(self) -> dict[str, Any]:
        """Transfer matrices and the fresh state's ⟨Pa ⊗ Pb⟩, row by row, for `noise_from_plain`."""
        return {
            "label": self._label,
            "left": self._left.record(),
            "right": self._right.record(),
            "fresh": list(self._fresh),
            "fresh_label": self._fresh_label,
            "target": self.target_state(),
            "swap_error": self.swap_error and self.swap_error._record(),
            "repairs": self.repairs,
        }

    def _error_eigenvalues(self) -> tuple[float, ...]:
        """This noise as the error of a swap."""
        self._require_bare("swap_error")
        if not self.is_pauli or self._left != self._right or self._is_gaussian:
            raise ValueError(f"swap_error must be a single Pauli channel, got {self!r}")
        return tuple(np.diag(self._left.ptm).tolist())

    def _curve(self, segments: int) -> Curve:
        segments = whole("segments", segments, least=1, most=MOST_SEGMENTS)
        return Curve(
            self._left,
            self._right,
            self._fresh_expectations,
            self.swap_error._left if self.swap_error else NO_ERROR,
            segments,
            self.target_state(segments=segments),
        )

    def _with_fresh(
        self, state: Array, target: str, label: str | None = None, moved: float | None = None
    ) -> Self:
        """`moved` is the repair of a new input; None for a state derived from the present one."""
        repairs = self.repairs if moved is None else self.repairs | {"fresh": moved}
        if moved is None and is_diagonal(state):
            label = repr(weights_by_name(state))
        return replace(
            self,
            _fresh=tuple((state.ravel() + 0.0).tolist()),
            _fresh_label=label,
            _target=None if target == evident_target(state) else target,
            _repairs=tuple((what, far) for what, far in repairs.items() if far),
        )

    def _heralded(self) -> Self:
        """The noise whose fresh links have aged by one step, while their herald travelled."""
        self._require_repeated("herald_noise in steps")
        return self._with_fresh(self._curve(1).expectations(1), self.target_state())

    @property
    def _fresh_expectations(self) -> Array:
        return np.reshape(self._fresh, (4, 4))

    @property
    def _is_gaussian(self) -> bool:
        return bool(self._left.gaussian or self._right.gaussian)

    @property
    def _stays_bell_diagonal(self) -> bool:
        return self.is_pauli and is_diagonal(self._fresh_expectations)

    @property
    def _is_single_click(self) -> bool:
        """Pauli noise on a single-click state, whose Bell weights follow the age rule exactly."""
        return self.is_pauli and is_single_click(self._fresh_expectations, self.target_state())

    def _require_repeated(self, purpose: str) -> None:
        if self._is_gaussian:
            raise ValueError(
                f"{purpose} needs a channel that repeats every step, and {self._label} has none: "
                "Gaussian dephasing depends on how long a qubit is stored. Run it on a Network"
            )

    def _require_bare(self, name: str) -> None:
        if not self.has_perfect_hardware:
            raise ValueError(
                f"{name} must have no fresh state or swap error of its own, got {self!r}; "
                "call with_hardware() on the result instead"
            )
