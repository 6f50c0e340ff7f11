"""`derive`: the formula for a swap, a chain or a round of distillation, from its operators."""

from collections.abc import Iterable, Mapping, Sequence
from functools import partial, reduce
from typing import Any

import sympy

from qrepeater._base.checks import one_of, whole
from qrepeater.physics.circuits import Gates, checked_gates, fixed_among
from qrepeater.physics.distill import PROTOCOLS
from qrepeater.physics.gates import GateErrors
from qrepeater.physics.verification.link_functions import NAMES, PARAMETERS

from .formulas import Formula, RoundFormulas, WeightFormulas, weight_symbols
from .operations import (
    EXACTLY_PERFECT,
    NO_ERROR,
    SIGNS,
    Operation,
    bell_diagonal,
    exact_gates,
    operation_named,
    weight,
)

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


def derive(
    operation: str,
    noise: str = "werner",
    *,
    links: int | None = None,
    parameter: str = "fidelity",
    gate_error: float | Sequence[float] | str = 0,
    readout_error: float | Sequence[float] | str = 0,
) -> Any:
    """The exact formula for a swap, a chain of swaps or a round of distillation.

    It comes from running the operation's own operators on links whose weights are symbols.

    Args:
        operation: "swap", "chain", "dejmps", "bbpssw" or "cnot".
        noise: The kind of link. "werner" or "dephased" (or "depolarizing" and "dephasing") give
            formulas in the fidelities f1, f2, …, and "bell_diagonal" (or "pauli") in Bell weights.
            "gaussian_dephasing" counts as "dephased", and "t1_t2" as "bell_diagonal".
        links: The number of links of a "chain", from 2 to 100.
        parameter: With "werner", the formula takes and gives Werner parameters w = (4F − 1)/3.
        gate_error, readout_error: As in `swap` and `distill`. With "any", the error stays a symbol,
            and a call of the formula takes it as a keyword.

    Returns:
        A `Formula` for fidelities, `WeightFormulas` for Bell weights, and `RoundFormulas` for a
        distillation. Each prints as text, has `.latex`, and takes one argument for each link.

    Examples:
        >>> formula = derive("swap", "depolarizing")
        >>> formula
        f1*f2 + (1 - f1)*(1 - f2)/3
        >>> round(formula(0.9, 0.9), 6)
        0.813333
        >>> derive("swap", parameter="werner", gate_error="any")
        w1*w2*(1 - gate_error)
    """
    one_of("operation", operation, ("swap", "chain", *PROTOCOLS))
    kind = _KINDS[one_of("noise", noise, _KINDS)]
    if one_of("parameter", parameter, PARAMETERS) == "werner" and kind == "bell_diagonal":
        raise ValueError(f"parameter must be 'fidelity' for Bell weights, got {parameter!r}")
    errors = {"gate_error": gate_error, "readout_error": readout_error}
    free = {name: sympy.Symbol(name) for name in errors if name not in fixed_among(errors)}
    numbers = errors | dict.fromkeys(free, 0)
    gates = exact_gates(checked_gates(**numbers, by_node=operation in PROTOCOLS), free)
    if operation == "chain":
        return _chain(kind, whole("links", links, least=2, most=MOST_LINKS), gates, parameter)
    if links is not None:
        raise ValueError(f"links is for a 'chain', and {operation!r} takes two; got {links!r}")
    return two_link_formula(operation_named(operation), kind, NO_ERROR, gates, parameter)


def two_link_formula(
    operation: Operation,
    kind: str,
    error: Iterable[Any] = NO_ERROR,
    gates: Gates = EXACTLY_PERFECT,
    parameter: str = "fidelity",
) -> Any:
    """Multiplied out in the weights, or in f and 1 − f, as such formulas are usually written.

    With errors, or in Werner parameters, it has one factored term for each product of errors.
    """
    rests = sympy.Dummy(), sympy.Dummy()
    links = [_link(kind, number, rest) for number, rest in enumerate(rests, start=1)]
    marked, factors = _marked(gates)
    result = operation(links[0], links[1], error, marked)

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
        value = value.xreplace(infidelities)
        if gates == EXACTLY_PERFECT and parameter == "fidelity":
            return value
        value = sympy.expand(value.xreplace(_fidelities(2, parameter)))
        terms = value.as_coefficients_dict(*factors) if factors else {sympy.Integer(1): value}
        return sum(sympy.factor(rest) * by.xreplace(factors) for by, rest in terms.items())

    chance = 1 if operation.name == "swap" else written(result[0, 0])
    kept = _formulas(
        kind, {name: written(_shown(result, name, parameter)) / chance for name in NAMES}
    )
    return kept if operation.name == "swap" else RoundFormulas(Formula.of(chance), kept)


def _marked(gates: Gates) -> tuple[Gates, dict[Any, Any]]:
    """The gates with a placeholder for the factor that each symbol brings, and those factors."""
    placeholders: dict[Any, Any] = {}

    def marked(error: Any, slope: int) -> Any:
        if not isinstance(error, sympy.Symbol):
            return error
        return (1 - placeholders.setdefault(1 - slope * error, sympy.Dummy())) / slope

    left, right = (GateErrors(marked(gate, 1), marked(readout, 2)) for gate, readout in gates)
    return (left, right), {placeholder: factor for factor, placeholder in placeholders.items()}


def _fidelities(count: int, parameter: str) -> Mapping[Any, Any]:
    """The symbols f1, f2, … in terms of the parameter."""
    numbers = range(1, count + 1) if parameter == "werner" else ()
    return {sympy.Symbol(f"f{n}"): (3 * sympy.Symbol(f"w{n}") + 1) / 4 for n in numbers}


def _shown(state: Any, name: str, parameter: str) -> Any:
    """A Bell weight or its Werner parameter, times the state's trace."""
    share = weight(state, name)
    return (4 * share - state[0, 0]) / 3 if parameter == "werner" else share


def _chain(kind: str, count: int, gates: Gates, parameter: str) -> Any:
    """Left as products of the links' correlations, since multiplying out takes 4^count terms."""
    correlations: dict[Any, Any] = {}
    links, fidelities = [], _fidelities(count, parameter)
    for number in range(1, count + 1):
        link = _link(kind, number, 1 - sympy.Symbol(f"f{number}"))
        link[0, 0] = sympy.Integer(1)
        for axis, sign in enumerate(SIGNS["phi+"]):
            # A placeholder keeps SymPy from moving signs and factors into the brackets.
            if (value := sympy.factor(sympy.S(sign * link[axis, axis]).xreplace(fidelities))) != 1:
                link[axis, axis] = sign * correlations.setdefault(value, sympy.Dummy())
        links.append(link)
    result = reduce(partial(operation_named("swap"), gates=gates), links)
    values = {placeholder: value for value, placeholder in correlations.items()}
    return _formulas(
        kind, {name: _shown(result, name, parameter).xreplace(values) for name in NAMES}
    )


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
