"""A swap that is not what was claimed, and the error for a noise that breaks the age rule."""

import re
from dataclasses import dataclass
from typing import Any

from qrepeater.physics.algebra import BELL_SYMBOLS


def readable(text: str) -> str:
    """A noise's repr with the entries of its matrices and Bell weights cut to four digits."""

    def shorten(matrix: re.Match[str]) -> str:
        return re.sub(r"\d+\.\d+(e[-+]\d+)?", lambda number: f"{float(number[0]):.4g}", matrix[0])

    return re.sub(r"\[\[.*?\]\]|\{.*?\}", shorten, text)


@dataclass(frozen=True, kw_only=True)
class Counterexample:
    """Links whose swap is not what was claimed.

    `ages` and `segments` have one entry per link. `swapped_fidelity` comes from density matrices
    and `predicted_fidelity` from the claim. `state_error` is the largest difference between
    entries of the two states, or None if the claim gives no state. With more than two links,
    `order` and `waits` are as in `swap_chain`.
    """

    noise: Any  # a Noise
    claim: str
    ages: tuple[int, ...]
    segments: tuple[int, ...]
    swapped_fidelity: float
    predicted_fidelity: float
    state_error: float | None
    order: tuple[int, ...] = ()
    waits: tuple[int, ...] = ()

    @property
    def target(self) -> str:
        """The Bell state that both fidelities refer to."""
        return self.noise.target_state(segments=sum(self.segments))

    def __str__(self) -> str:
        links = f"links of ages {self.ages}"
        if max(self.segments) > 1:
            links += f" over {self.segments} segments"
        if self.order:
            links += f", at nodes {self.order} after waits of {self.waits},"
        gap = abs(self.swapped_fidelity - self.predicted_fidelity)
        digits = 8 if gap > 1e-7 or gap < 1e-13 else 13
        is_usual = self.noise.target_state() == "phi+"
        target = "" if is_usual else f" with {BELL_SYMBOLS[self.target]}"
        text = (
            f"swapping {links} gives fidelity {self.swapped_fidelity:.{digits}f}{target}, "
            f"and {self.claim} gives {self.predicted_fidelity:.{digits}f}"
        )
        if self.state_error is None:
            return f"{text} (off by {gap:.2g})"
        return f"{text}; the states differ by {self.state_error:.2g}"

    def to_dict(self) -> dict[str, Any]:
        fields = {key: list(v) if isinstance(v, tuple) else v for key, v in vars(self).items()}
        return fields | {"noise": repr(self.noise), "target": self.target}


class AgeRuleError(ValueError):
    """The noise breaks the age-addition rule, so an age does not determine a link's state."""

    def __init__(self, counterexample: Counterexample) -> None:
        super().__init__(counterexample)
        self.counterexample = counterexample

    def __str__(self) -> str:
        noise = readable(repr(self.counterexample.noise))
        if self.counterexample.noise._is_gaussian:
            advice = "Run it on a Network, which tracks how long each qubit is stored"
        else:
            advice = (
                "Use its Pauli approximation, noise.twirled(), "
                "and replay to see how far off that is"
            )
        return f"{noise} breaks the age-addition rule: {self.counterexample}. {advice}"
