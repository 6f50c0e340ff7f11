"""Claims about the whole swapped state, and the calling of a user's function."""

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
from qrepeater.physics.noise.age_rule.trials import LinkPairs, Pairs, StateClaim
from qrepeater.physics.noise.link_noise import Noise

_OLDEST_PREDICTION = 10**12


def rule_claim(rule: Callable[[int, int], float] | None) -> StateClaim:
    """swap(ρ(k₁, m₁), ρ(k₂, m₂)) = ρ(k₁ + k₂, rule(m₁, m₂)); the sum by default."""
    if rule is None:
        return AGE_ADDITION

    def predict(links: Links, pairs: LinkPairs) -> Array:
        ages = np.array([ruled_age(rule, *pair) for pair in pairs.origin.ages.tolist()], float)
        return states_at(links, ages, sum(pairs.origin.segments))

    return StateClaim(name="the age rule", predict=predict)


def swap_claim(function: Callable[[Any, Any], Any]) -> StateClaim:
    """The swapped state is function(ρ₁, ρ₂), given two Qobj."""
    from qutip import Qobj

    def predict(links: Links, pairs: LinkPairs) -> Array:
        results = (
            called("swap", function, Qobj(one, dims=TWO_QUBITS), Qobj(other, dims=TWO_QUBITS))
            for one, other in zip(pairs.left, pairs.right, strict=True)
        )
        return np.array([two_qubit_matrix("the swap function's result", r) for r in results])

    return StateClaim(name="the swap function", predict=predict, grid_to=8, exhaustive_to=40)


def rule_errors(noise: Noise, rule: Callable[[int, int], float] | None, ages: Array) -> Array:
    """Two tables by right and left age: the rule's fidelity less the true one, and its state error.

    `ages` must rise.
    """
    grid = np.stack(np.meshgrid(ages, ages), axis=-1).reshape(-1, 2)
    found = rule_claim(rule).compare(LinkPairs.aged(Links(noise), Pairs(grid)))
    left, right = np.searchsorted(ages, found.origin.ages).T
    errors = np.empty((2, len(ages), len(ages)))
    errors[0, right, left] = found.claimed["fidelity"] - found.actual["fidelity"]
    errors[1, right, left] = found.gaps()["state"]
    return errors


def ruled_age(rule: Callable[[Any, Any], float] | None, first: float, second: float) -> Any:
    result = called("rule", rule or operator.add, first, second)
    if (age := finite_number("rule", result, (first, second))) is None:
        raise TypeError(
            f"rule must return a number, got {reprlib.repr(result)} for {first, second}"
        )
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


def finite_number(name: str, value: Any, arguments: tuple[Any, ...]) -> Any:
    """The real number that a user's function returned, or None if it is anything else."""
    if isinstance(value, np.ndarray) and value.ndim == 0:
        value = value.item()
    if not isinstance(value, (float, numbers.Real)):  # the test for a float is far quicker
        return None
    if not -1e300 < float(value) < 1e300:
        raise ValueError(f"{name} must return a finite number, got {value} for {arguments}")
    return value
