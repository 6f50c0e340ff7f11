"""The chance and the state of a link that is heralded by one click or by two, in closed form.

Each node entangles a memory with light and sends the light to a station, where a balanced beam
splitter feeds two detectors. The forms add up the ways to a herald: one photon, two photons that
leave by the same port, and dark counts. Only a photon whose origin is unknown gives coherence.
Below, a and b are the chances that the left and the right photon are detected. optics.py reaches
the same states from the optics alone.
"""

import math
import numbers
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from qrepeater._base import checks as check
from qrepeater.physics.algebra import TWO_QUBITS
from qrepeater.physics.density import warn_user

if TYPE_CHECKING:
    from qutip import Qobj

Pair = tuple[float, float]


class Optics(NamedTuple):
    """One link's checked figures, with pairs for left and right. A double click has no `bright`."""

    detection: Pair
    bright: Pair | None = None
    visibility: float = 1.0
    dark_count: float = 0.0
    number_resolving: bool = False


@dataclass(frozen=True, kw_only=True)
class HeraldedLink:
    """What `single_click` and `double_click` give: one attempt's chance, and the link it leaves.

    Attributes:
        probability: The chance that an attempt is heralded as a success.
        populations: The diagonal of the state, in the basis 00, 01, 10, 11.
        coherence: Its one other entry, between 01 and 10.

    >>> print(double_click(detection=0.1, visibility=0.9))
    chance 0.005, fidelity 0.95 with Ψ⁺
    """

    probability: float
    populations: tuple[float, ...]
    coherence: float

    @property
    def state(self) -> "Qobj":
        """The normalised density matrix of the two memories, as a QuTiP object."""
        from qutip import Qobj

        matrix = np.diag(self.populations)
        matrix[1, 2] = matrix[2, 1] = self.coherence
        return Qobj(matrix, dims=TWO_QUBITS)

    @property
    def fidelity(self) -> float:
        """The state's overlap with Ψ⁺."""
        return (self.populations[1] + self.populations[2]) / 2 + self.coherence

    @property
    def _is_entangled(self) -> bool:
        # The partial transpose moves the coherence to between 00 and 11.
        return self.coherence**2 > self.populations[0] * self.populations[3]

    def __str__(self) -> str:
        text = f"chance {self.probability:.6g}, fidelity {self.fidelity:.6g} with Ψ⁺"
        return text if self._is_entangled else f"{text}; not entangled"


def single_click(
    *,
    detection: float | Sequence[float],
    bright: float | Sequence[float],
    visibility: float = 1.0,
    dark_count: float = 0.0,
    number_resolving: bool = False,
) -> HeraldedLink:
    """A link that is heralded when exactly one of two detectors clicks.

    Each node prepares √bright |0⟩|1 photon⟩ + √(1 − bright) |1⟩|no photon⟩. A click in the second
    detector is corrected by Z on the left memory, so the link aims at Ψ⁺. At high loss its chance
    is about 2·bright·detection, and its fidelity at most 1 − bright.

    Args:
        detection: The chance that a node's photon is detected, with the loss in its arm: one
            value, or the left and the right node's.
        bright: The chance that a node emits: the left and the right node's, or one value. That is
            for the node whose photon is detected less often, and the other node then emits so that
            bright·detection is the same for both.
        visibility: The squared overlap of the two photons' modes.
        dark_count: The chance of a dark count, for each detector and window.
        number_resolving: Whether a detector tells one count from two.

    Returns:
        A `HeraldedLink`, with its `probability` and `state`. It warns if that is not entangled.

    Examples:
        >>> print(single_click(detection=0.1, bright=0.1))
        chance 0.0199, fidelity 0.904523 with Ψ⁺
    """
    optics = _checked(detection, visibility, dark_count, number_resolving)
    both = _pair("bright", bright)
    if isinstance(bright, numbers.Real):
        both = balanced(both[0], optics.detection)
    return _for_user(optics._replace(bright=both))


def double_click(
    *,
    detection: float | Sequence[float],
    visibility: float = 1.0,
    dark_count: float = 0.0,
    number_resolving: bool = False,
) -> HeraldedLink:
    """A link that is heralded when exactly one detector clicks in each of two windows.

    Each node prepares (|0⟩|early⟩ + |1⟩|late⟩)/√2. Clicks in two different detectors are corrected
    by Z, so the link aims at Ψ⁺. Without dark counts its chance is half the product of the two
    nodes' `detection`, and its fidelity (1 + visibility)/2.

    Args:
        detection, visibility, dark_count, number_resolving: As in `single_click`.

    Returns:
        A `HeraldedLink`, with its `probability` and `state`. It warns if that is not entangled.

    Examples:
        >>> print(double_click(detection=(0.3, 0.1), visibility=0.9, dark_count=1e-3))
        chance 0.0156796, fidelity 0.917867 with Ψ⁺
    """
    return _for_user(_checked(detection, visibility, dark_count, number_resolving))


def balanced(bright: float, detection: Pair) -> Pair:
    """Both nodes' chances to emit, from that of the node whose photon is detected less often."""
    left, right = (bright * (min(detection) / own if own else 1) for own in detection)
    return left, right


def link_of(optics: Optics) -> HeraldedLink:
    (a, b), bright, visibility, dark, resolves = optics
    one_photon, no_photon = a + b - 2 * a * b, (1 - a) * (1 - b)
    # The chances that a window heralds, if one photon is detected in it, or none, or two.
    single = (1 - dark) ** 2 if resolves else 1 - dark
    false = 2 * dark * (1 - dark)
    bunched = 0.0 if resolves else (1 + visibility) * (1 - dark) / 2

    if bright is None:
        true = a * b * single**2 / 2
        same_window = a * b * bunched * false / 2
        mixed = one_photon * single * false + no_photon * false**2
        equal, unequal = same_window / 2 + mixed / 4, true / 2 + mixed / 4
        weights, coherence = (equal, unequal, unequal, equal), visibility * true / 2
    else:
        left, right = bright
        weights = (
            left * right * (one_photon * single + a * b * bunched + no_photon * false),
            left * (1 - right) * (a * single + (1 - a) * false),
            right * (1 - left) * (b * single + (1 - b) * false),
            (1 - left) * (1 - right) * false,
        )
        amplitudes = math.sqrt(left * (1 - left) * a) * math.sqrt(right * (1 - right) * b)
        coherence = single * math.sqrt(visibility) * amplitudes

    if (chance := sum(weights)) == 0:
        raise ValueError(f"a link must have a chance above 0, and none is heralded with {optics}")
    populations = tuple(weight / chance for weight in weights)
    return HeraldedLink(probability=chance, populations=populations, coherence=coherence / chance)


def _for_user(optics: Optics) -> HeraldedLink:
    if not (link := link_of(optics))._is_entangled:
        warn_user("this link is not entangled, so no swap or distillation can use it", UserWarning)
    return link


def _checked(detection: Any, visibility: float, dark_count: float, resolves: bool) -> Optics:
    return Optics(
        detection=_pair("detection", detection),
        visibility=check.probability("visibility", visibility),
        dark_count=check.probability("dark_count", dark_count),
        number_resolving=check.instance("number_resolving", resolves, bool),
    )


def _pair(name: str, value: Any) -> Pair:
    left, right = check.one_or_each(name, value, length=2, per="node")
    return check.probability(name, left), check.probability(name, right)
