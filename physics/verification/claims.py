"""Claims about the result of a swap, and their errors on density matrices."""

import math
import numbers
import operator
import reprlib
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from qrepeater.physics.algebra import TWO_QUBITS, Array, overlap
from qrepeater.physics.density import two_qubit_matrix
from qrepeater.physics.noise.links import Links

from .report import Counterexample

TOLERANCE = 1e-10
# Each step and each swap may add this much rounding to a density matrix.
_DRIFT = 2e-15
_OLDEST_PREDICTION = 10**12


class Pairs(NamedTuple):
    """Swaps to try: ages of shape (N, 2), all with the same two spans."""

    ages: Array
    segments: tuple[int, int] = (1, 1)


@dataclass(frozen=True)
class Claim:
    """A prediction of states (N, 4, 4), or of fidelities (N,), for pairs of links."""

    name: str
    predict: Callable[[Links, Pairs, Array, Array], Array]
    # Summed ages up to which there is time for the grid, and for every single pair.
    grid_to: float = math.inf
    exhaustive_to: int = 1000


def allowed_error(tolerance: float, steps: Any) -> Any:
    return tolerance + _DRIFT * steps


def rule_claim(rule: Callable[[int, int], float] | None) -> Claim:
    """swap(ρ(k₁, m₁), ρ(k₂, m₂)) = ρ(k₁ + k₂, rule(m₁, m₂)); the sum by default."""

    def predict(links: Links, pairs: Pairs, left: Array, right: Array) -> Array:
        if rule is None:
            return links.at(pairs.ages.sum(axis=1), sum(pairs.segments))
        ages = np.array([ruled_age(rule, *pair) for pair in pairs.ages.tolist()], float)
        return states_at(links, ages, sum(pairs.segments))

    if rule is None:
        return Claim("age addition", predict, exhaustive_to=300)
    return Claim("the age rule", predict)


def formula_claim(formula: Callable[[float, float], float]) -> Claim:
    """The swapped fidelity is formula(F₁, F₂)."""

    def predict(links: Links, pairs: Pairs, left: Array, right: Array) -> Array:
        inputs = np.clip([overlap(left), overlap(right)], 0, 1).T.tolist()
        return np.array([_returned_number("formula", formula, *pair) for pair in inputs], float)

    return Claim("the fidelity formula", predict)


def swap_claim(function: Callable[[Any, Any], Any]) -> Claim:
    """The swapped state is function(ρ₁, ρ₂), given two Qobj."""
    from qutip import Qobj

    def predict(links: Links, pairs: Pairs, left: Array, right: Array) -> Array:
        results = (
            function(Qobj(one, dims=TWO_QUBITS), Qobj(other, dims=TWO_QUBITS))
            for one, other in zip(left, right, strict=True)
        )
        return np.array([two_qubit_matrix("the swap function's result", r) for r in results])

    return Claim("the swap function", predict, grid_to=8, exhaustive_to=40)


def ruled_age(rule: Callable[[Any, Any], float] | None, first: float, second: float) -> Any:
    age = _returned_number("rule", rule or operator.add, first, second)
    if not 0 <= age <= _OLDEST_PREDICTION:
        raise ValueError(f"rule must return an age from 0 to 1e12, got {age} for {first, second}")
    return age


def states_at(links: Links, ages: Array, segments: int) -> Array:
    """Links of these ages. Only the closed form gives a fractional age a meaning."""
    states = links.at(ages.astype(np.int64), segments)
    for age in np.unique(ages[ages % 1 != 0]):
        span = 1 if links.noise.has_perfect_hardware else segments
        try:
            states[ages == age] = links.noise.state(age, segments=span).full()
        except ValueError as error:
            raise ValueError(f"rule returned a fractional age, but {error}") from None
    return states


def _returned_number(name: str, function: Callable[..., Any], *arguments: float) -> Any:
    value = function(*arguments)
    if isinstance(value, np.ndarray) and value.ndim == 0:
        value = value.item()
    if not isinstance(value, numbers.Real):
        raise TypeError(f"{name} must return a number, got {reprlib.repr(value)} for {arguments}")
    if not -1e300 < float(value) < 1e300:
        raise ValueError(f"{name} must return a finite number, got {value} for {arguments}")
    return value


class Errors(NamedTuple):
    """A claim beside the truth, for each pair. `state` is None for a claim about fidelity only."""

    swapped: Array
    predicted: Array
    state: Array | None


def errors(claim: Claim, links: Links, pairs: Pairs) -> Errors:
    left, right = (links.at(pairs.ages[:, side], pairs.segments[side]) for side in (0, 1))
    swapped = links.swap(left, right)
    predicted = claim.predict(links, pairs, left, right)
    if predicted.ndim == 1:
        return Errors(overlap(swapped), predicted, None)
    state_errors = np.abs(swapped - predicted).max(axis=(1, 2))
    return Errors(overlap(swapped), overlap(predicted), state_errors)


@dataclass
class Tally:
    """The running result of trying a claim.

    It keeps the smallest ages whose fidelities differ or, failing that, whose states differ.
    """

    claim: Claim
    tolerance: float = TOLERANCE
    cases: int = 0
    worst_error: float = 0.0
    counterexample: Counterexample | None = None
    _rank: tuple[float, ...] = (math.inf,)

    def add(self, links: Links, batches: Iterable[Pairs]) -> "Tally":
        for pairs in batches:
            found = errors(self.claim, links, pairs)
            gap = np.abs(found.swapped - found.predicted)
            error = gap if found.state is None else np.maximum(gap, found.state)
            total = pairs.ages.sum(axis=1)
            allowed = allowed_error(self.tolerance, total + sum(pairs.segments))
            self.cases += len(total)
            self.worst_error = max(self.worst_error, float(error.max()))
            keys = np.array([error <= allowed, gap <= allowed, total, pairs.ages[:, 0]])
            best = np.lexsort(keys[::-1])[0]
            rank = (*keys[1:, best].tolist(), sum(pairs.segments))
            if not keys[0, best] and rank < self._rank:
                self._rank = rank
                self.counterexample = Counterexample(
                    noise=links.noise,
                    claim=self.claim.name,
                    ages=tuple(pairs.ages[best].tolist()),
                    segments=pairs.segments,
                    swapped_fidelity=float(found.swapped[best]),
                    predicted_fidelity=float(found.predicted[best]),
                    state_error=None if found.state is None else float(found.state[best]),
                )
        return self
