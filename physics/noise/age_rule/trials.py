"""Claims, and the one tally that compares them with density matrices.

A claim turns a batch of links into named quantities, such as "fidelity", "probability" or "state",
each twice: as density matrices give it, and as claimed. The tally takes their absolute differences,
allows for rounding that grows with the links' age, and keeps the simplest case that fails.
`verify` gives it floats, and `prove` numbers of as many digits as it needs.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from qrepeater.physics.algebra import Array
from qrepeater.physics.gates import errors_text
from qrepeater.physics.noise.counterexample import Counterexample
from qrepeater.physics.noise.parts import gates_of
from qrepeater.physics.swap import PauliError

from .links import Links

TOLERANCE = 1e-10
# Each step and each swap may add this much rounding to a density matrix.
_DRIFT = 2e-15

Quantities = dict[str, Any]
"""Values by name: "probability", "fidelity", a Bell state's name, "state", or such as "⟨ZI⟩"."""


def allowed_error(tolerance: float, steps: Any) -> Any:
    return tolerance + _DRIFT * steps


def is_of_state(quantity: str) -> bool:
    """Whether it can differ while the fidelity agrees, which is the less telling failure."""
    return quantity == "state" or quantity.startswith("⟨")


class Pairs(NamedTuple):
    """Links to try: ages of shape (N, 2), all with the same two spans."""

    ages: Array
    segments: tuple[int, int] = (1, 1)


class Origin(NamedTuple):
    """How a batch of cases was made, as in `Counterexample`.

    `ages` has a row for each case. So has `schedules`, with the order and the waits of the swaps,
    if a case has more than two links.
    """

    ages: Array
    segments: tuple[int, ...] = ()
    noise: Any = None
    schedules: Sequence[tuple[tuple[int, ...], tuple[int, ...]]] = ()

    @property
    def steps(self) -> Array:
        """The number of steps and swaps whose rounding each case carries."""
        return self.ages.sum(axis=1) + max(sum(self.segments), 1)


class LinkPairs(NamedTuple):
    """Density matrices of shape (N, 4, 4), their swap's error, and their target Bell states.

    That error leaves out the gates, since a function's claim has those in its own circuit.
    """

    left: Array
    right: Array
    origin: Origin
    error: PauliError | None = None
    targets: tuple[str, ...] = ("phi+", "phi+")
    links: Links | None = None

    @classmethod
    def aged(cls, links: Links, pairs: Pairs) -> "LinkPairs":
        """Links that have aged under a noise, sorted by their summed age and then the left one."""
        noise, (ages, spans) = links.noise, pairs
        ages = ages[np.lexsort([ages[:, 0], ages.sum(axis=1)])]
        left, right = map(links.at, ages.T, spans)
        targets = tuple(noise.target_state(segments=span) for span in spans)
        error = gates_of(noise).swap_error
        return cls(left, right, Origin(ages, spans, noise), error, targets, links)

    @classmethod
    def given(cls, left: Array, right: Array, error: PauliError | None = None) -> "LinkPairs":
        """Links that no noise made, and that have no ages."""
        return cls(left, right, Origin(np.zeros((len(left), 0), int)), error)

    def equalised(self) -> "LinkPairs":
        """Pairs of equal links: of the same summed ages, or else the left link twice."""
        if self.links is None:
            return self._replace(right=self.left)
        ages, span = np.unique(self.origin.ages.sum(axis=1) // 2), self.origin.segments[0]
        pairs = LinkPairs.aged(self.links, Pairs(np.stack([ages, ages], axis=1), (span, span)))
        return pairs._replace(error=self.error)


class Comparison(NamedTuple):
    """The true and the claimed quantities, each an array with a row for each case, simplest first.

    `steps` scales the rounding allowed, and `inputs` are what a function was told: of its two
    links, and then of any errors.
    `raised` is its first exception, with the number of rows before it; such cases have no row.
    """

    actual: Quantities
    claimed: Quantities
    origin: Origin
    steps: Any = 0
    inputs: Sequence[tuple[Quantities, ...]] = ()
    raised: tuple[int, Exception] | None = None

    @classmethod
    def of_states(cls, links: Links, origin: Origin, steps: Any, *states: Array) -> "Comparison":
        """From the true and the claimed density matrices."""
        span = sum(origin.segments)
        actual, claimed = ({"fidelity": links.fidelity(rho, span), "state": rho} for rho in states)
        return cls(actual, claimed, origin, steps)

    def gaps(self) -> dict[str, Array]:
        """Each quantity's absolute difference, or for a matrix the largest of its entries'."""
        gaps = {name: np.abs(value - self.claimed[name]) for name, value in self.actual.items()}
        return {name: gap.max(axis=(1, 2)) if gap.ndim > 1 else gap for name, gap in gaps.items()}


@dataclass(frozen=True, kw_only=True)
class Claim(ABC):
    """A statement about the result of a "swap", or of a protocol of distillation."""

    name: str
    operation: str = "swap"
    equal_links: bool = False
    # Summed ages up to which there is time for the grid, and for every single pair.
    grid_to: float = math.inf
    exhaustive_to: int = 1000

    @cached_property
    def distils(self) -> bool:
        return self.operation != "swap"

    def takes(self, segments: tuple[int, int]) -> bool:
        """Whether it applies to these spans. Distilled links join the same two nodes."""
        return not (self.distils or self.equal_links) or segments[0] == segments[1]

    def instances(self) -> "Iterable[Claim]":
        """The claim at each value to try of any errors that it leaves open."""
        return [self]

    def assumed(self, noise: Any, errors: Quantities) -> str:
        """What a refutation takes for granted. `errors` are those that a function was given."""
        gates = gates_of(noise) if noise else None
        assumed = [errors_text(errors or (gates.stated() if gates else {}))]
        if gates and gates.swap_error and not self.distils:
            assumed.append("the noise's swap error")
        return "; ".join(assumed + ["two equal links"] * self.equal_links)

    @abstractmethod
    def compare(self, pairs: LinkPairs) -> Comparison: ...


@dataclass(frozen=True, kw_only=True)
class StateClaim(Claim):
    """A prediction of the whole swapped state, of shape (N, 4, 4), for links of a noise."""

    predict: Callable[[Links, LinkPairs], Array]

    def compare(self, pairs: LinkPairs) -> Comparison:
        links, origin = pairs.links, pairs.origin
        assert links is not None
        swapped, predicted = links.swap(pairs.left, pairs.right), self.predict(links, pairs)
        return Comparison.of_states(links, origin, origin.steps, swapped, predicted)


@dataclass
class ClaimTally:
    """The running result of trying a claim.

    It keeps the fewest and youngest links that fail, and prefers any other failure to one that
    shows only in the state.
    """

    claim: Claim
    tolerance: float = TOLERANCE
    cases: int = 0
    worst_error: float = 0.0
    counterexample: Counterexample | None = None
    _rank: tuple[int, ...] = ()

    def add(self, links: Links, batches: Iterable[Pairs]) -> "ClaimTally":
        """Try the claim on links of a noise."""
        for pairs in batches:
            if self.claim.takes(pairs.segments):
                self.add_pairs(LinkPairs.aged(links, pairs))
        return self

    def add_pairs(self, pairs: LinkPairs) -> "ClaimTally":
        pairs = pairs.equalised() if self.claim.equal_links else pairs
        for claim in self.claim.instances():
            self.record(claim.compare(pairs))
        return self

    def record(self, found: Comparison) -> "ClaimTally":
        gaps, allowed = found.gaps(), allowed_error(self.tolerance, found.steps)
        self.cases += len(found.origin.ages)
        self.worst_error = max(self.worst_error, *(float(g.max(initial=0)) for g in gaps.values()))
        failing = {name: np.flatnonzero(~(gap <= allowed)) for name, gap in gaps.items()}
        first_rows = {name: rows[0] for name, rows in failing.items() if len(rows)}
        if found.raised and not self.counterexample:
            # A wrong function may go on to divide by zero, and then its counterexample says more.
            rows_before, error = found.raised
            if all(row >= rows_before for row in first_rows.values()):
                raise error
        if first_rows:
            quantity = min(first_rows, key=lambda name: (is_of_state(name), first_rows[name]))
            self._keep_if_simplest(found, quantity, first_rows[quantity], gaps.get("state"))
        return self

    def _keep_if_simplest(self, found: Comparison, quantity: str, row: int, state: Any) -> None:
        origin, ages = found.origin, tuple(found.origin.ages[row].tolist())
        rank = (len(ages), is_of_state(quantity), sum(ages), *ages[:1], sum(origin.segments))
        if self.counterexample and rank >= self._rank:
            return
        shown = "fidelity" if quantity == "state" else quantity
        inputs = found.inputs[row] if found.inputs else ()
        order, waits = origin.schedules[row] if origin.schedules else ((), ())
        self._rank = rank
        self.counterexample = Counterexample.of(
            found.actual[shown][row],
            found.claimed[shown][row],
            claim=self.claim.name,
            operation=self.claim.operation,
            quantity=shown,
            inputs=tuple(link.get("fidelity", link) for link in inputs[:2] if link),
            assumed=self.claim.assumed(origin.noise, inputs[2] if inputs[2:] else {}),
            state_error=None if state is None else float(state[row]),
            noise=origin.noise,
            ages=ages,
            segments=origin.segments,
            order=order,
            waits=waits,
        )
