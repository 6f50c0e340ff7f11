"""A user's swap or distillation on density matrices, as a claim.

Nothing in a function's signature says whether it wants numbers, Qobj or arrays. So it is called
once in each way, and taken in the first in which it gives a result of the right shape.
"""

from contextlib import suppress
from dataclasses import dataclass, fields, replace
from functools import partial
from typing import Any

import numpy as np

from qrepeater.physics.algebra import (
    TWO_QUBITS,
    Array,
    from_expectations,
    is_qobj,
    overlap,
    swapped_target,
    to_expectations,
)
from qrepeater.physics.density import two_qubit_matrix, weights_by_name, werner_expectations
from qrepeater.physics.noise.age_rule.trials import Comparison, LinkPairs, Quantities

from .link_functions import LinkFunction


@dataclass(frozen=True, kw_only=True)
class MatrixFunction(LinkFunction):
    """It takes two matrices, or one for two equal links."""

    takes_qobj: bool = True
    on_fidelities = False

    def described(self, state: Array, target: str, weight: Any) -> Quantities:
        return {"state": state}

    def arguments(self, first: Quantities, second: Quantities) -> tuple[Any, ...]:
        from qutip import Qobj

        form = partial(Qobj, dims=TWO_QUBITS) if self.takes_qobj else np.array
        return tuple(
            form(link["state"]) for link in ([first] if self.equal_links else [first, second])
        )

    def compare(self, pairs: LinkPairs) -> Comparison:
        found = super().compare(pairs)
        target = pairs.targets[0] if self.distils else swapped_target(pairs.targets)
        for quantities in (found.actual, found.claimed):
            quantities["fidelity"] = overlap(quantities["state"], target)
        # Ages say which links they were. Without those, their Bell weights stand for them.
        show = _weights if pairs.links is None else lambda link: {}
        shown = [(show(first), show(second), *errors) for first, second, *errors in found.inputs]
        return found._replace(inputs=shown)

    def _terms(self) -> str:
        return "density matrices with the left node's qubit first, aimed at Φ⁺"

    def _named(self, result: Any, arguments: tuple[Any, ...]) -> Quantities:
        if self.distils and (is_qobj(result) or getattr(result, "shape", None) == (4, 4)):
            # A lone matrix is not normalised, and its trace is the chance.
            kept = self._of_link(result)["state"]
            return {"probability": kept.trace(), "state": kept / kept.trace()}
        return super()._named(result, arguments)

    def _of_link(self, link: Any) -> Quantities:
        return {"state": two_qubit_matrix(f"the {self.argument} function's result", link)}


def recognised(claim: LinkFunction) -> LinkFunction:
    """The claim in the form that its function takes.

    If it takes none, the usual form is left to fail with the function's own error.
    """
    if claim.argument not in ("swap", "distill") or claim.parameter != "fidelity":
        return claim
    on_qobj = MatrixFunction(**{f.name: getattr(claim, f.name) for f in fields(LinkFunction)})
    name = claim.name.replace("formula", "function")
    on_qobj = replace(on_qobj, name=name, grid_to=8, exhaustive_to=40)
    links = [from_expectations(werner_expectations("fidelity", f))[None] for f in (0.95, 0.9)]
    pairs = LinkPairs.given(links[0], links[1])
    with suppress(Exception):
        if claim.distils and _gives_numbers(claim, *claim.truth(pairs)[0][0]):
            return claim
    for form in (on_qobj, replace(on_qobj, takes_qobj=False)):
        with suppress(Exception):
            form.on_numbers(*form.truth(pairs)[0][0])
            return form
    return claim if claim.distils else on_qobj


def _gives_numbers(
    claim: LinkFunction, first: Quantities, second: Quantities, *errors: Any
) -> bool:
    """Whether it turns fidelities into numbers, be they the right ones or not."""
    result = claim.function(*claim.arguments(first, second), **dict(*errors))
    return np.size(np.array(result, complex)) < 16


def _weights(link: Quantities) -> Quantities:
    weights = weights_by_name(to_expectations(np.array(link["state"])))
    return {name: round(weight, 14) for name, weight in weights.items()}
