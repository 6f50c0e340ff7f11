"""What a noise consists of. The check of the age rule needs no more, and `Noise` builds on both."""

from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple, Self, TypeVar

import numpy as np

from qrepeater._base.checks import listed, whole
from qrepeater._base.saved_forms import noise_record
from qrepeater._base.settings import GATE_ERRORS
from qrepeater.physics.algebra import PHI_PLUS_SIGNS, Array, from_expectations, is_diagonal
from qrepeater.physics.density import evident_target, is_single_click, weights_by_name

from .curve import Curve
from .memory import MemoryChannel, step_of_both

_PERFECT_LINK = tuple(np.diag(PHI_PLUS_SIGNS).ravel().tolist())
NO_ERROR = MemoryChannel.of(np.eye(4))
MOST_SEGMENTS = 2**53


class Gates(NamedTuple):
    """Errors of gates, each one value or one for each node, and the swap error beside them."""

    gate_error: float | tuple[float, ...] = 0.0
    readout_error: float | tuple[float, ...] = 0.0
    swap_error: Any = None

    def stated(self) -> dict[str, float | tuple[float, ...]]:
        """The errors of gates that are not 0, by name."""
        return {name: getattr(self, name) for name in GATE_ERRORS if getattr(self, name)}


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
    # Set if `_fresh` has aged while it was heralded: the link as it was emitted, and its label.
    _emitted: tuple[float, ...] | None = None
    _emitted_label: str | None = field(default=None, compare=False)
    # Set if gates are faulty. `swap_error` then includes what they do to a swap.
    _gates: Gates | None = None
    # What `with_hardware` was given, even if that was a perfect link or an error of 0.
    _stated: frozenset[str] = field(default=frozenset(), compare=False)

    def __repr__(self) -> str:
        hardware, link = [], as_emitted(self)
        # Once `then` has changed the memories, they no longer tell how the link has aged.
        if self._is_gaussian or (is_heralded(self) and not is_aged(self, link)):
            link = self
        if link._fresh != _PERFECT_LINK or link._target:
            matrix = np.real_if_close(link.fresh_matrix)
            hardware.append(f"fresh={link._fresh_label or matrix.tolist()}")
        is_werner = link._fresh_label is not None and link._fresh_label[:1] != "{"
        if link._target or (is_werner and self.target_state() != "phi+"):
            hardware.append(f"target={self.target_state()!r}")
        gates = gates_of(self)
        if gates.swap_error is not None:
            hardware.append(f"swap_error={gates.swap_error!r}")
        hardware += [f"{name}={error}" for name, error in gates.stated().items()]
        if link is not self:
            hardware.append("herald_noise=True")
        return self._label + (f".with_hardware({', '.join(hardware)})" if hardware else "")

    @property
    def is_pauli(self) -> bool:
        """Whether both memory channels are Pauli channels, in whichever form they came."""
        return self._left.is_pauli and self._right.is_pauli

    @property
    def has_perfect_hardware(self) -> bool:
        """Whether fresh links are Φ⁺, and swaps and gates add no error."""
        has_errors = self.swap_error is not None or self._gates is not None
        return self._fresh == _PERFECT_LINK and self._target is None and not has_errors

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
        """The Bell state that the nodes know they hold, to which fidelity and QBERs refer.

        Links in Φ⁻, Ψ⁺ or Ψ⁻ swap to Φ⁺ over an even number of segments.
        """
        if whole("segments", segments, least=1) % 2 == 0:
            return "phi+"
        return self._target or evident_target(self._fresh_expectations)

    def _record(self) -> dict[str, Any]:
        """Transfer matrices and the fresh state's ⟨Pa ⊗ Pb⟩, row by row, for `noise_from_plain`."""
        emitted = {"fresh": list(self._emitted or ()), "fresh_label": self._emitted_label}
        gates = gates_of(self)
        errors = {name: np.array(getattr(gates, name)).tolist() for name in GATE_ERRORS}
        return {
            "label": self._label,
            "left": self._left.record(),
            "right": self._right.record(),
            "fresh": list(self._fresh),
            "fresh_label": self._fresh_label,
            "target": self.target_state(),
            "swap_error": gates.swap_error and gates.swap_error._record(),
            "repairs": self.repairs,
            **({"emitted": emitted} if self._emitted else {}),
            **({"gates": errors} if self._gates else {}),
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


N = TypeVar("N", bound=NoiseParts)
noise_record.register(NoiseParts, NoiseParts._record)


def is_gaussian(noise: NoiseParts) -> bool:
    """Whether a memory dephases by exp(-(t / t2)^2), which is no repeated channel."""
    return noise._is_gaussian


def follows_age_rule(noise: NoiseParts) -> bool:
    """Whether it is a theorem that the Bell weights depend on the summed age alone."""
    return (noise._stays_bell_diagonal or noise._is_single_click) and not noise._is_gaussian


def curve_of(noise: NoiseParts, segments: int) -> Curve:
    """A link over so many segments as a function of its age, with the age rule unchecked."""
    return noise._curve(segments)


def gates_of(noise: NoiseParts) -> Gates:
    """What its `swap_error` is made of."""
    return noise._gates or Gates(swap_error=noise.swap_error)


def without_gates(noise: N) -> N:
    """The same noise with perfect gates and readout. A swap error beside them stays."""
    return replace(noise, swap_error=gates_of(noise).swap_error, _gates=None)


def key_readout(noise: NoiseParts, segments: int) -> float:
    """The factor by which the end nodes' readout shrinks the correlations that make key.

    Errors that are listed by node must be those of a chain with so many segments.
    """
    for name, error in gates_of(noise).stated().items():
        if isinstance(error, tuple):
            listed(f"the noise's {name}", error, length=segments + 1, per="node")
    errors = np.atleast_1d(gates_of(noise).readout_error)
    return float((1 - 2 * errors[0]) * (1 - 2 * errors[-1]))


def memories_alone(noise: N) -> N:
    """The same memories, with perfect fresh links and swaps."""
    repairs = tuple(repair for repair in noise._repairs if repair[0] != "fresh")
    return type(noise)(
        _left=noise._left, _right=noise._right, _label=noise._label, _repairs=repairs
    )


def is_heralded(noise: NoiseParts) -> bool:
    """Whether its fresh link has already aged by the step that heralds it."""
    return noise._emitted is not None


def heralded(noise: N) -> N:
    """The noise whose fresh links have aged by one step while their herald travelled, only once."""
    noise._require_repeated("herald_noise in steps")
    if is_heralded(noise):
        return noise
    aged = noise._with_fresh(noise._curve(1).expectations(1), noise.target_state())
    return with_emitted(aged, noise)


def is_aged(noise: NoiseParts, emitted: NoiseParts) -> bool:
    """Whether its fresh link is, to rounding, that of `emitted` after its herald."""
    return np.allclose(heralded(emitted).fresh_matrix, noise.fresh_matrix, rtol=0, atol=1e-14)


def with_emitted(noise: N, emitted: NoiseParts) -> N:
    """The noise, knowing that its fresh link is that of `emitted` after its herald."""
    if noise._fresh == emitted._fresh:
        return noise
    return replace(noise, _emitted=emitted._fresh, _emitted_label=emitted._fresh_label)


def as_emitted(noise: N) -> N:
    """The noise with its fresh link as it was before any ageing during its herald."""
    if noise._emitted is None:
        return noise
    earlier = noise._with_fresh(np.reshape(noise._emitted, (4, 4)), noise.target_state())
    return replace(earlier, _fresh_label=noise._emitted_label, _emitted=None, _emitted_label=None)
