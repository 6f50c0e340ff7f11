"""`derive`: the formula for a swap, a chain or a round of distillation, from its operators."""

from collections.abc import Iterable
from functools import reduce
from typing import Any

import sympy

from qrepeater._base.checks import one_of, whole
from qrepeater.physics.distill import PROTOCOLS
from qrepeater.physics.verification.link_functions import NAMES

from .formulas import Formula, RoundFormulas, WeightFormulas, weight_symbols
from .operations import NO_ERROR, SIGNS, Operation, bell_diagonal, operation_named, weight

MOST_LINKS = 100
# The kinds of link, and the noises that make each of them from Φ⁺.
_KINDS = {
    "werner": "werner",
    "depolarizing": "werner",
    "dephased": "dephased",
    "dephasing": "dephased",
    "gaussian_dephasing": "dephased",
    "bell_diagonal": "bell_diagonal",
    "pauli": "bell_diagonal",
    "t1_t2": "bell_diagonal",
}


def derive(operation: str, noise: str = "werner", *, links: int | None = None) -> Any:
    """The exact formula for a swap, a chain of swaps or a round of distillation.

    It comes from running the operation's own operators on links whose weights are symbols.

    Args:
        operation: "swap", "chain", "dejmps" or "bbpssw".
        noise: The kind of link. "werner" or "dephased" (or "depolarizing" and "dephasing") give
            formulas in the fidelities f1, f2, …, and "bell_diagonal" (or "pauli") in Bell weights.
        links: The number of links of a "chain", from 2 to 100.

    Returns:
        A `Formula` for fidelities, `WeightFormulas` for Bell weights, and `RoundFormulas` for a
        distillation. Each prints as text, has `.latex`, and takes one argument for each link.

    Examples:
        >>> formula = derive("swap", "depolarizing")
        >>> formula
        f1*f2 + (1 - f1)*(1 - f2)/3
        >>> round(formula(0.9, 0.9), 6)
        0.813333
    """
    one_of("operation", operation, ("swap", "chain", *PROTOCOLS))
    kind = _KINDS[one_of("noise", noise, _KINDS)]
    if operation == "chain":
        return _chain(kind, whole("links", links, least=2, most=MOST_LINKS))
    if links is not None:
        raise ValueError(f"links is for a 'chain', and {operation!r} takes two; got {links!r}")
    return two_link_formula(operation_named(operation), kind)


def two_link_formula(operation: Operation, kind: str, error: Iterable[Any] = NO_ERROR) -> Any:
    """Multiplied out in the weights, or in f and 1 − f, as such formulas are usually written."""
    rests = sympy.Dummy(), sympy.Dummy()
    links = [_link(kind, number, rest) for number, rest in enumerate(rests, start=1)]
    result = operation(links[0], links[1], error)

    def written(value: Any) -> Any:
        value, infidelities = sympy.expand(value), {}
        for number, rest in enumerate(rests, start=1):
            fidelity = sympy.Symbol(f"f{number}")
            if kind == "bell_diagonal":
                fidelity, first, *others = weight_symbols(number).values()
                # After a twirl, only the sum of the three errors matters.
                summed = sympy.expand(value.xreplace({first: rest - sum(others)}))
                value = value if summed.has(*others) else summed
            infidelities[rest] = 1 - fidelity
        return value.xreplace(infidelities)

    chance = 1 if operation.name == "swap" else written(result[0, 0])
    kept = _formulas(kind, {name: written(weight(result, name)) / chance for name in NAMES})
    return kept if operation.name == "swap" else RoundFormulas(Formula.of(chance), kept)


def _chain(kind: str, count: int) -> Any:
    """Left as products of the links' correlations, since multiplying out takes 4^count terms."""
    correlations: dict[Any, Any] = {}
    links = []
    for number in range(1, count + 1):
        link = _link(kind, number, 1 - sympy.Symbol(f"f{number}"))
        link[0, 0] = sympy.Integer(1)
        for axis, sign in enumerate(SIGNS["phi+"]):
            # A placeholder keeps SymPy from moving signs and factors into the brackets.
            if (value := sympy.factor(sign * link[axis, axis])) != 1:
                link[axis, axis] = sign * correlations.setdefault(value, sympy.Dummy())
        links.append(link)
    result = reduce(operation_named("swap"), links)
    values = {placeholder: value for value, placeholder in correlations.items()}
    return _formulas(kind, {name: weight(result, name).xreplace(values) for name in NAMES})


def _link(kind: str, number: int, infidelity: Any) -> Any:
    if kind == "bell_diagonal":
        return bell_diagonal(weight_symbols(number))
    errors = NAMES[1:] if kind == "werner" else ["phi-"]
    shares = dict.fromkeys(errors, infidelity / len(errors))
    return bell_diagonal({"phi+": sympy.Symbol(f"f{number}")} | shares)


def _formulas(kind: str, weights: dict[str, Any]) -> Any:
    if kind == "bell_diagonal":
        return WeightFormulas({name: Formula.of(value) for name, value in weights.items()})
    return Formula.of(weights["phi+"])
