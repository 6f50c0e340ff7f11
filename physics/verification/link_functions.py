"""A user's function of two links, on fidelities or on Bell weights, as a claim.

Three methods hold all that depends on the function's conventions. `described` says which quantities
stand for a link, `arguments` turns those into what the function takes, and `quantities` names what
it returns. They work on floats, on symbols and in high precision, so `verify` and `prove` share
them.
"""

import reprlib
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from qrepeater._base.checks import listed, one_of
from qrepeater.physics.algebra import BELL_STATES, Array, overlap, swapped_target
from qrepeater.physics.distill import PROTOCOLS, kept_links
from qrepeater.physics.noise.age_rule.trials import Claim, Comparison, LinkPairs, Quantities
from qrepeater.physics.swap import swap_batch

from .claims import called, finite_number

NAMES = tuple(BELL_STATES)
# A rarer success leaves a kept link that is mostly rounding, and a function may divide by zero.
LEAST_CHANCE = 1e-9
_DRIFT_BELOW = 1e-12


class Reordering(NamedTuple):
    """The Bell state that each of a function's names really means, going in and coming out.

    Attributes:
        inputs: For each name that the function uses in its arguments, the true Bell state.
        outputs: The same for its result.

    Examples:
        >>> import qrepeater as qr
        >>> def xor(a, b):
        ...     return [sum(a[i] * b[i ^ k] for i in range(4)) for k in range(4)]
        >>> print(qr.verify(swap_weights=xor, order=["psi-", "phi-", "psi+", "phi+"]).reordering)
        its phi+ means psi-, psi- means phi+
    """

    inputs: dict[str, str]
    outputs: dict[str, str]

    def __str__(self) -> str:
        def moved(names: dict[str, str]) -> str:
            return ", ".join(f"{name} means {true}" for name, true in names.items() if name != true)

        inputs, outputs = moved(self.inputs), moved(self.outputs)
        if inputs == outputs:
            return f"its {inputs}"
        parts = {"in its arguments": inputs, "in its result": outputs}
        return "; and ".join(f"{where}, {text}" for where, text in parts.items() if text)


_AS_NAMED = Reordering({name: name for name in NAMES}, {name: name for name in NAMES})


@dataclass(frozen=True, kw_only=True)
class LinkFunction(Claim):
    """A function that gives a "probability" if it distils, and then describes the new link."""

    argument: str  # the keyword that it was passed as
    function: Callable[[Any, Any], Any]
    order: tuple[str, ...] | None = None
    reordering: Reordering = _AS_NAMED

    @cached_property
    def on_weights(self) -> bool:
        return self.argument.endswith("_weights")

    @property
    def keywords(self) -> dict[str, Any]:
        """How `verify` takes this claim."""
        protocol = self.operation if self.distils else None
        return {self.argument: self.function, "protocol": protocol, "order": self.order}

    def target(self, targets: tuple[str, ...]) -> str:
        """The Bell state that the operation aims at, given those of its two links."""
        if not self.distils:
            return swapped_target(targets)
        # Weights go by their true names, and fidelities by the Bell state that the nodes know of.
        return "phi+" if self.on_weights else targets[0]

    def described(self, state: Array, target: str, weight: Callable[..., Any]) -> Quantities:
        """The quantities that stand for a link. `weight(state, name)` gives a Bell weight."""
        if self.on_weights:
            return {name: weight(state, name) for name in NAMES}
        return {"fidelity": weight(state, target)}

    def arguments(self, first: Quantities, second: Quantities) -> tuple[Any, Any]:
        """Two described links, as the function takes them."""
        if not self.on_weights:
            return first["fidelity"], second["fidelity"]
        meanings = self.reordering.inputs
        left, right = ({name: link[meanings[name]] for name in NAMES} for link in (first, second))
        if self.order is None:
            return left, right
        return np.array([left[n] for n in self.order]), np.array([right[n] for n in self.order])

    def quantities(self, result: Any, arguments: tuple[Any, ...] = ()) -> Quantities:
        """What the function returned, by name."""
        found, link = {}, result
        if self.distils:
            if isinstance(result, Mapping) or _length(result) != 2:
                raise self._misfit(result, arguments)
            found["probability"], link = result
        if not self.on_weights:
            return found | {"fidelity": link}
        if self.order is not None and not isinstance(link, Mapping) and _length(link) == 4:
            link = dict(zip(self.order, link, strict=True))
        if not isinstance(link, Mapping) or set(link) != set(NAMES):
            raise self._misfit(result, arguments)
        return found | {self.reordering.outputs[name]: link[name] for name in NAMES}

    def on_numbers(self, first: Quantities, second: Quantities) -> dict[str, float]:
        """The function's quantities, checked to be finite numbers."""
        arguments = self.arguments(first, second)
        result = called(self.argument, self.function, *arguments)
        found = self.quantities(result, arguments)
        for name, value in found.items():
            if type(value) is float and abs(value) < 1e300:  # the usual case, met very often
                continue
            if (number := finite_number(self.argument, value, arguments)) is None:
                raise self._misfit(result, arguments)
            found[name] = float(number)
        return found

    def truth(self, pairs: LinkPairs) -> tuple[list[tuple[Quantities, ...]], Quantities]:
        """Each pair as described to the function, and arrays of what it should return."""
        target, chances = self.target(pairs.targets), {}
        if self.distils:
            results = kept_links(pairs.left, pairs.right, self.operation, target)
            chances["probability"] = np.trace(results, axis1=1, axis2=2).real
            results /= np.maximum(chances["probability"], LEAST_CHANCE)[:, None, None]
        else:
            results = swap_batch(pairs.left, pairs.right, swap_error=pairs.error)
        left = _rows(self.described(pairs.left, pairs.targets[0], _weight))
        right = _rows(self.described(pairs.right, pairs.targets[1], _weight))
        actual = chances | self.described(results, target, _weight)
        return list(zip(left, right, strict=True)), actual

    def compare(self, pairs: LinkPairs) -> Comparison:
        inputs, actual = self.truth(pairs)
        chances = actual.get("probability", np.ones(len(inputs)))
        results: dict[int, Quantities] = {}
        raised = None
        for row in np.flatnonzero(chances > LEAST_CHANCE).tolist():
            try:
                results[row] = self.on_numbers(*inputs[row])
            except Exception as error:
                raised = raised or (len(results), error)
        rows = np.array(list(results), int)
        origin = pairs.origin._replace(ages=pairs.origin.ages[rows])
        return Comparison(
            actual={name: values[rows] for name, values in actual.items()},
            claimed={name: np.array([r[name] for r in results.values()]) for name in actual},
            origin=origin,
            steps=origin.steps / chances[rows],  # dividing by the chance enlarges the rounding
            inputs=[inputs[row] for row in results],
            raised=raised,
        )

    def _misfit(self, result: Any, arguments: tuple[Any, ...]) -> TypeError:
        where = f" for {arguments}" if arguments else ""
        wanted = "a number"
        if self.order is not None:
            wanted = f"four numbers in the order {', '.join(self.order)}"
        elif self.on_weights:
            wanted = f"a dict of numbers named {', '.join(NAMES)} (for a list, give its order=)"
        if self.distils:
            wanted = f"a pair: the probability, and the kept link as {wanted}"
        return TypeError(f"{self.argument} must return {wanted}, got {reprlib.repr(result)}{where}")


def link_functions(functions: Mapping[str, Any], protocol: Any, order: Any) -> list[LinkFunction]:
    """The claims among `formula`, `swap_weights`, `distill` and `distill_weights`."""
    given = {name: function for name, function in functions.items() if function is not None}
    if protocol is not None and not any(name.startswith("distill") for name in given):
        raise ValueError(f"protocol needs distill= or distill_weights=, got only {protocol!r}")
    protocol = one_of("protocol", "dejmps" if protocol is None else protocol, PROTOCOLS)
    if order is not None:
        if not any(name.endswith("_weights") for name in given):
            raise ValueError(f"order needs swap_weights= or distill_weights=, got only {order!r}")
        order = tuple(one_of("each name in order", name, NAMES) for name in listed("order", order))
        if sorted(order) != sorted(NAMES):
            raise ValueError(f"order must list each of {', '.join(NAMES)} once, got {order}")
    return [_link_function(name, function, protocol, order) for name, function in given.items()]


def require_functions(**functions: Any) -> None:
    for name, function in functions.items():
        if function is not None and not callable(function):
            raise TypeError(f"{name} must be a function, got {reprlib.repr(function)}")


def _link_function(argument: str, function: Any, protocol: str, order: Any) -> LinkFunction:
    names = {
        "formula": "the fidelity formula",
        "swap_weights": "the swap on Bell weights",
        "distill": f"the {protocol.upper()} formula",
        "distill_weights": f"the {protocol.upper()} round on Bell weights",
    }
    return LinkFunction(
        name=names[argument],
        operation=protocol if argument.startswith("distill") else "swap",
        exhaustive_to=1000 if argument == "formula" else 100,
        argument=argument,
        function=function,
        order=order if argument.endswith("_weights") else None,
    )


def _weight(states: Array, name: str) -> Array:
    """Bell weights for a user's function, which may refuse one below 1/4 or 1/2.

    Old links settle on those values, and rounding must not take them lower.
    """
    values = np.clip(overlap(states, name), 0, 1)
    for floor in (0.25, 0.5):
        values[(floor - _DRIFT_BELOW < values) & (values < floor)] = floor
    return values


def _rows(columns: dict[str, Array]) -> list[Quantities]:
    rows: list[Quantities] = [{} for _ in next(iter(columns.values()))]
    for name, column in columns.items():
        for row, value in zip(rows, column.tolist(), strict=True):
            row[name] = value
    return rows


def _length(value: Any) -> int | None:
    is_sequence = isinstance(value, list | tuple) or isinstance(value, np.ndarray) and value.ndim
    return len(value) if is_sequence else None
