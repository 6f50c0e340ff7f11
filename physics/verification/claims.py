"""A user's claims about the result of a swap: an age rule, a formula or a function."""

import numbers
import operator
import reprlib
from collections.abc import Callable
from typing import Any

import numpy as np

from qrepeater.physics.algebra import TWO_QUBITS, Array, from_expectations, is_qobj
from qrepeater.physics.density import two_qubit_matrix
from qrepeater.physics.noise.age_rule.check import AGE_ADDITION
from qrepeater.physics.noise.age_rule.links import Links
from qrepeater.physics.noise.age_rule.trials import Claim, Pairs

_OLDEST_PREDICTION = 10**12
_DRIFT_BELOW = 1e-12


def rule_claim(rule: Callable[[int, int], float] | None) -> Claim:
    """swap(ρ(k₁, m₁), ρ(k₂, m₂)) = ρ(k₁ + k₂, rule(m₁, m₂)); the sum by default."""
    if rule is None:
        return AGE_ADDITION

    def predict(links: Links, pairs: Pairs, left: Array, right: Array) -> Array:
        ages = np.array([ruled_age(rule, *pair) for pair in pairs.ages.tolist()], float)
        return states_at(links, ages, sum(pairs.segments))

    return Claim("the age rule", predict)


def formula_claim(formula: Callable[[float, float], float]) -> Claim:
    """The swapped fidelity is formula(F₁, F₂)."""

    def predict(links: Links, pairs: Pairs, left: Array, right: Array) -> Array:
        fidelities = list(map(links.fidelity, (left, right), pairs.segments))
        inputs = as_inputs(fidelities).T.tolist()
        return np.array([_returned_number("formula", formula, *pair) for pair in inputs], float)

    return Claim("the fidelity formula", predict)


def swap_claim(function: Callable[[Any, Any], Any]) -> Claim:
    """The swapped state is function(ρ₁, ρ₂), given two Qobj."""
    from qutip import Qobj

    def predict(links: Links, pairs: Pairs, left: Array, right: Array) -> Array:
        results = (
            called("swap", function, Qobj(one, dims=TWO_QUBITS), Qobj(other, dims=TWO_QUBITS))
            for one, other in zip(left, right, strict=True)
        )
        return np.array([two_qubit_matrix("the swap function's result", r) for r in results])

    return Claim("the swap function", predict, grid_to=8, exhaustive_to=40)


def as_inputs(overlaps: Any) -> Array:
    """Fidelities or weights for a user's function, which may refuse one below 1/4 or 1/2.

    Old links settle on those values, and rounding must not take them lower.
    """
    values = np.clip(overlaps, 0, 1)
    for floor in (0.25, 0.5):
        values[(floor - _DRIFT_BELOW < values) & (values < floor)] = floor
    return values


def ruled_age(rule: Callable[[Any, Any], float] | None, first: float, second: float) -> Any:
    age = _returned_number("rule", rule or operator.add, first, second)
    if not 0 <= age <= _OLDEST_PREDICTION:
        raise ValueError(f"rule must return an age from 0 to 1e12, got {age} for {first, second}")
    return age


def states_at(links: Links, ages: Array, segments: int) -> Array:
    """Links of these ages. Only the closed form gives a fractional age a meaning."""
    states = links.at(ages.astype(np.int64), segments)
    curve = links.noise._curve(segments)
    for age in np.unique(ages[ages % 1 != 0]):
        try:
            curve.require_defined(np.array([age]))
            states[ages == age] = from_expectations(curve.expectations(age))
        except ValueError as error:
            raise ValueError(f"rule returned a fractional age, but {error}") from None
    return states


def called(name: str, function: Callable[..., Any], *arguments: Any) -> Any:
    """A user's function's result. What it raises keeps its type, and gains the arguments."""
    try:
        return function(*arguments)
    except Exception as error:
        shown = (a.full().tolist() if is_qobj(a) else a for a in arguments)
        call = f"in your {name}({', '.join(map(repr, shown))})"
        if len(error.args) == 1 and str(error) == error.args[0]:
            error.args = (f"{error}, {call}",)
        else:
            error.add_note(call)
        raise


def _returned_number(name: str, function: Callable[..., Any], *arguments: float) -> Any:
    value = called(name, function, *arguments)
    if isinstance(value, np.ndarray) and value.ndim == 0:
        value = value.item()
    if not isinstance(value, numbers.Real):
        raise TypeError(f"{name} must return a number, got {reprlib.repr(value)} for {arguments}")
    if not -1e300 < float(value) < 1e300:
        raise ValueError(f"{name} must return a finite number, got {value} for {arguments}")
    return value
