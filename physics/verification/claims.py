"""Claims about the age of the swapped link, and the calling of a user's function."""

import inspect
import numbers
import operator
import reprlib
from collections.abc import Callable
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np

from qrepeater.physics.algebra import Array, from_expectations, is_qobj
from qrepeater.physics.gates import GateErrors
from qrepeater.physics.noise.age_rule.check import AGE_ADDITION
from qrepeater.physics.noise.age_rule.links import Links
from qrepeater.physics.noise.age_rule.trials import LinkPairs, Pairs, StateClaim
from qrepeater.physics.noise.link_noise import Noise

_OLDEST_PREDICTION = 10**12
# Arithmetic on complex matrices leaves an imaginary part of about 1e-17.
_IMAGINARY_ROUNDING = 1e-13


class OfEqualAges(NamedTuple):
    """A rule of one age, for two equal links, as a rule of two."""

    rule: Callable[[int], float]

    def __call__(self, first: int, second: int) -> float:
        return self.rule(first)


def rule_of_two(rule: Any) -> Any:
    return OfEqualAges(rule) if rule is not None and takes_one_link("rule", rule) else rule


def rule_claim(rule: Callable[[int, int], float] | None) -> StateClaim:
    """swap(ρ(k₁, m₁), ρ(k₂, m₂)) = ρ(k₁ + k₂, rule(m₁, m₂)); the sum by default."""
    if rule is None:
        return AGE_ADDITION

    def predict(links: Links, pairs: LinkPairs) -> Array:
        ages = np.array([ruled_age(rule, *pair) for pair in pairs.origin.ages.tolist()], float)
        return states_at(links, ages, sum(pairs.origin.segments))

    return StateClaim(
        name="the age rule", predict=predict, equal_links=isinstance(rule, OfEqualAges)
    )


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


def parameters_of(function: Any) -> dict[str, inspect.Parameter]:
    """A function's own, or those of what it wraps if it passes everything on. Empty if unknown."""
    function = function.pyfunc if isinstance(function, np.vectorize) else function
    for follow_wrapped in (False, True):
        with suppress(TypeError, ValueError):  # compiled wrappers have no signature of their own
            found = inspect.signature(function, follow_wrapped=follow_wrapped).parameters
            if any(p.kind not in (p.VAR_POSITIONAL, p.VAR_KEYWORD) for p in found.values()):
                return dict(found)
    return {}


def takes_one_link(name: str, function: Any) -> bool:
    """Whether it has room for one argument only, beside those for errors."""
    others = [p for p in parameters_of(function).values() if p.name not in GateErrors._fields]
    required = [p.name for p in others if p.default is p.empty and "VAR" not in p.kind.name]
    if len(required) > 2 and name != "rule" and not hasattr(function, "__wrapped__"):
        raise TypeError(
            f"{name} must take two links, or one for two equal links, and beside them only "
            f"gate_error and readout_error; got the arguments {', '.join(required)}"
        )
    positional = [p for p in others if "POSITIONAL" in p.kind.name]
    return len(positional) == 1 and positional[0].kind is not inspect.Parameter.VAR_POSITIONAL


def called(name: str, function: Callable[..., Any], *arguments: Any, **errors: Any) -> Any:
    """A user's function's result. What it raises keeps its type, and gains the arguments."""
    try:
        return function(*arguments, **errors)
    except Exception as error:
        shown = [repr(a.full().tolist() if is_qobj(a) else a) for a in arguments]
        shown += [f"{keyword}={value}" for keyword, value in errors.items()]
        call = f"in your {name}({', '.join(shown)})"
        if len(error.args) == 1 and str(error) == error.args[0]:
            error.args = (f"{error}, {call}",)
        else:
            error.add_note(call)
        raise


def finite_number(name: str, value: Any, arguments: tuple[Any, ...]) -> Any:
    """The real number that a user's function returned, or None if it is anything else."""
    if isinstance(value, np.ndarray) and value.size == 1:
        value = value.item()
    if (
        isinstance(value, complex | np.complexfloating)
        and abs(complex(value).imag) <= _IMAGINARY_ROUNDING
    ):
        value = value.real
    if not isinstance(value, (float, numbers.Real)):  # the test for a float is far quicker
        return None
    if not -1e300 < float(value) < 1e300:
        raise ValueError(f"{name} must return a finite number, got {value} for {arguments}")
    return value
