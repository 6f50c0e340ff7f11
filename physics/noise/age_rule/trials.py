"""Trying a prediction of swaps against density matrices, and keeping the smallest miss."""

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from qrepeater.physics.algebra import Array
from qrepeater.physics.noise.counterexample import Counterexample

from .links import Links

TOLERANCE = 1e-10
# Each step and each swap may add this much rounding to a density matrix.
_DRIFT = 2e-15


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


class Errors(NamedTuple):
    """A claim beside the truth, for each pair. `state` is None for a claim about fidelity only."""

    swapped: Array
    predicted: Array
    state: Array | None


def errors(claim: Claim, links: Links, pairs: Pairs) -> Errors:
    left, right = (links.at(pairs.ages[:, side], pairs.segments[side]) for side in (0, 1))
    swapped = links.swap(left, right)
    predicted = claim.predict(links, pairs, left, right)
    span = sum(pairs.segments)
    if predicted.ndim == 1:
        return Errors(links.fidelity(swapped, span), predicted, None)
    state_errors = np.abs(swapped - predicted).max(axis=(1, 2))
    return Errors(links.fidelity(swapped, span), links.fidelity(predicted, span), state_errors)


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
