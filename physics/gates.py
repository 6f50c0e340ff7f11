"""What faulty gates do to a swap and to a round of distillation, in closed form.

The model is that of Briegel, Dür, Cirac and Zoller (1998). With chance `gate_error`, a two-qubit
gate leaves its two qubits fully mixed. With chance `readout_error`, a measurement reports the wrong
bit. One-qubit gates are perfect. The circuits themselves are in swap.py and distill.py, and the
tests hold these forms to them. The arguments may be numbers, arrays or symbols, and are trusted.
"""

from collections.abc import Mapping
from typing import NamedTuple


class GateErrors(NamedTuple):
    """The errors of one node."""

    gate_error: float = 0.0
    readout_error: float = 0.0


def errors_text(errors: Mapping[str, object]) -> str:
    """Errors by name, in words."""
    stated = [f"{name} {value}" for name, value in errors.items() if value]
    return " and ".join(stated) or "perfect gates"


def swap_factors(gate_error: float, readout_error: float) -> tuple[float, float, float]:
    """The factors by which a swap's errors shrink the correlations XX, YY and ZZ.

    One misread bit makes the correction wrong by Z and the other by X, and either flips YY.
    """
    whole, read = 1 - gate_error, 1 - 2 * readout_error
    return whole * read, whole * read**2, whole * read


def swap_chances(gate_error: float, readout_error: float) -> tuple[float, float, float, float]:
    """The same error, as the chances of I, X, Y and Z after a perfect swap."""
    whole, mixed, right = 1 - gate_error, gate_error / 4, 1 - readout_error
    one_misread = whole * readout_error * right + mixed
    return whole * right**2 + mixed, one_misread, whole * readout_error**2 + mixed, one_misread


def distill_errors(left: tuple[float, float], right: tuple[float, float]) -> tuple[float, float]:
    """G and e of a round, from each node's (gate_error, readout_error).

    G is the chance that both CNOTs work, and e the chance that just one node misreads. If the
    perfect round leaves the Bell weights `agree` when its two results agree and `differ` when they
    differ, this one keeps G·[(1 − e)·agree + e·differ] + (1 − G)/8.
    """
    (gate1, readout1), (gate2, readout2) = left, right
    return (1 - gate1) * (1 - gate2), readout1 * (1 - readout2) + readout2 * (1 - readout1)
