"""Trying a user's function of two links against density matrices, as named and reordered."""

import itertools
import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from qrepeater.physics.algebra import BELL_SIGNS, Array, from_expectations, overlap, swapped_target
from qrepeater.physics.distill import kept_links
from qrepeater.physics.noise.age_rule.links import Links
from qrepeater.physics.noise.age_rule.trials import TOLERANCE, Claim, Pairs, Tally, allowed_error
from qrepeater.physics.swap import PauliError, swap_batch

from .claims import as_inputs
from .link_functions import NAMES, LinkFunction, Reordering
from .mismatch import Mismatch

# A rarer success leaves a kept link that is mostly rounding, and a function may divide by zero.
LEAST_CHANCE = 1e-9
# Bell weights in twentieths, in the order of NAMES, from the plainest link on.
SIMPLE_WEIGHTS = (
    (20, 0, 0, 0),
    (18, 2, 0, 0),
    (18, 0, 2, 0),
    (18, 0, 0, 2),
    (14, 2, 2, 2),
    (14, 3, 2, 1),
    (12, 1, 4, 3),
    (5, 5, 5, 5),
    (2, 4, 6, 8),
    (1, 13, 2, 4),
    (0, 0, 20, 0),
    (0, 3, 0, 17),
)
# The order in which to pair them.
SIMPLE_PAIRS = sorted(itertools.product(range(len(SIMPLE_WEIGHTS)), repeat=2), key=max)
_PHI_PLUS = ("phi+", "phi+")
_BELL_PROJECTORS = np.array([from_expectations(np.diag(BELL_SIGNS[name])) for name in NAMES])


@dataclass
class LinkTally:
    """The running result of trying a function. It keeps the youngest or first links that fail."""

    claim: LinkFunction
    tolerance: float = TOLERANCE
    cases: int = 0
    worst_error: float = 0.0
    counterexample: Mismatch | None = None

    def add(self, links: Links, batches: Iterable[Pairs]) -> "LinkTally":
        noise = links.noise
        for ages, segments in batches:
            if self.claim.distils and segments[0] != segments[1]:
                continue  # both links join the same two nodes
            ages = ages[np.lexsort([ages[:, 0], ages.sum(axis=1)])]
            left, right = (links.at(ages[:, side], segments[side]) for side in (0, 1))
            targets = tuple(noise.target_state(segments=span) for span in segments)
            steps = ages.sum(axis=1) + sum(segments)
            if first := self._first_miss(left, right, steps, noise.swap_error, targets):
                row, miss = first
                found = replace(
                    miss, noise=noise, ages=tuple(ages[row].tolist()), segments=segments
                )
                self.counterexample = min(self.counterexample or found, found, key=_age_rank)
        return self

    def add_states(self, left: Array, right: Array, error: PauliError | None = None) -> "LinkTally":
        """Links that no noise made."""
        if first := self._first_miss(left, right, np.ones(len(left)), error, _PHI_PLUS):
            self.counterexample = self.counterexample or first[1]
        return self

    def _first_miss(
        self, left: Array, right: Array, steps: Array, error: Any, targets: tuple[str, ...]
    ) -> tuple[int, Mismatch] | None:
        first = None
        for row, inputs, actual in _truths(self.claim, left, right, error, targets):
            try:
                predicted = self.claim.on_numbers(*inputs)
            except Exception:
                if first or self.counterexample:
                    continue  # a wrong function may divide by zero; the miss says more
                raise
            allowed = allowed_error(self.tolerance, steps[row] / actual.get("probability", 1))
            gaps = {quantity: abs(actual[quantity] - predicted[quantity]) for quantity in actual}
            self.cases += 1
            self.worst_error = max(self.worst_error, *gaps.values())
            quantity = next((quantity for quantity in gaps if gaps[quantity] > allowed), None)
            if quantity is not None and first is None:
                miss = Mismatch.of(
                    actual[quantity],
                    predicted[quantity],
                    noise=None,
                    claim=self.claim.name,
                    operation=self.claim.operation,
                    ages=(),
                    segments=(),
                    inputs=inputs,
                    quantity=quantity,
                )
                first = row, miss
        return first


def tally_for(claim: Claim | LinkFunction, tolerance: float) -> Tally | LinkTally:
    return Tally(claim, tolerance) if isinstance(claim, Claim) else LinkTally(claim, tolerance)


def bell_diagonal_pairs(examples: int, seed: int) -> tuple[Array, Array]:
    """Every pair of the simple links, and then random ones, both anywhere and near Φ⁺."""
    random = np.random.default_rng(seed)
    anywhere = random.dirichlet([1] * 4, (examples, 2))
    errors = 10 ** random.uniform(-6, 0, (examples, 2, 1))
    near = errors * random.dirichlet([1] * 4, (examples, 2)) + (1 - errors) * [1, 0, 0, 0]
    weights = np.concatenate([np.array(SIMPLE_WEIGHTS)[SIMPLE_PAIRS] / 20, anywhere, near])
    left, right = np.einsum("nsb,bij->snij", weights, _BELL_PROJECTORS)
    return left, right


def reordered(claim: LinkFunction, error: PauliError | None = None) -> LinkFunction | None:
    """The function under the simplest other names that make it right on Bell-diagonal links."""
    if not claim.on_weights:
        return None
    left, right = bell_diagonal_pairs(examples=10, seed=0)
    # One random pair rules out nearly every reordering, before all pairs are tried.
    one = [len(SIMPLE_PAIRS)]
    _, inputs, actual = next(_truths(claim, left[one], right[one], error, _PHI_PLUS))
    orders = [dict(zip(NAMES, order, strict=True)) for order in itertools.permutations(NAMES)]
    as_named, *others = sorted(
        (Reordering(going_in, out) for going_in in orders for out in orders), key=_simplicity
    )
    for reordering in (as_named, *others):
        candidate = replace(claim, reordering=reordering)
        try:
            predicted = candidate.on_numbers(*inputs)
            is_right = all(math.isclose(predicted[q], actual[q], abs_tol=1e-9) for q in actual)
            if is_right and not LinkTally(candidate).add_states(left, right, error).counterexample:
                return None if reordering is as_named else candidate
        except Exception:
            continue  # the function need not take links that it was never claimed for
    return None


def _simplicity(reordering: Reordering) -> tuple[bool, int]:
    moved = sum(name != true for names in reordering for name, true in names.items())
    return reordering.inputs != reordering.outputs, moved


def _age_rank(found: Mismatch) -> tuple[int, int, int]:
    return sum(found.ages), found.ages[0], sum(found.segments)


def _truths(
    claim: LinkFunction, left: Array, right: Array, error: Any, targets: tuple[str, ...]
) -> Iterator[tuple[int, tuple[Any, Any], dict[str, float]]]:
    """For each pair with a chance: its row, the function's inputs, and what it should return."""

    def described(states: Array, target: str) -> list[Any]:
        if not claim.on_weights:
            return as_inputs(overlap(states, target)).tolist()
        weights = as_inputs([overlap(states, name) for name in NAMES]).T.tolist()
        return [dict(zip(NAMES, row, strict=True)) for row in weights]

    if claim.distils:
        # Weights go by their true names, and fidelities by the Bell state that the nodes know of.
        target = "phi+" if claim.on_weights else targets[0]
        results = kept_links(left, right, claim.operation, target)
    else:
        target, results = swapped_target(targets), swap_batch(left, right, swap_error=error)
    chances = np.trace(results, axis1=1, axis2=2).real if claim.distils else np.ones(len(left))
    kept = described(results / np.maximum(chances, LEAST_CHANCE)[:, None, None], target)
    inputs = zip(described(left, targets[0]), described(right, targets[1]), strict=True)
    for row, (pair, link, chance) in enumerate(zip(inputs, kept, chances.tolist(), strict=True)):
        if chance > LEAST_CHANCE:
            actual = {"probability": chance} if claim.distils else {}
            yield row, pair, actual | (link if claim.on_weights else {"fidelity": link})
