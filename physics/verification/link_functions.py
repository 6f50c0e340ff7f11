"""A user's function of two links, on fidelities or on Bell weights: how to call it and read it."""

import math
import numbers
import reprlib
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from qrepeater._base.checks import listed, one_of
from qrepeater.physics.algebra import BELL_STATES
from qrepeater.physics.distill import PROTOCOLS

from .claims import called

NAMES = tuple(BELL_STATES)
Quantities = dict[str, Any]
"""A "probability" for a distillation, and then a "fidelity" or the Bell weights by name."""


class Reordering(NamedTuple):
    """The Bell state that each of a function's names really means, going in and coming out."""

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


@dataclass(frozen=True)
class LinkFunction:
    """A claim about the "swap", or about a protocol of distillation."""

    argument: str  # the keyword that it was passed as
    function: Callable[[Any, Any], Any]
    operation: str = "swap"
    order: tuple[str, ...] | None = None
    reordering: Reordering = _AS_NAMED
    # Summed ages up to which there is time for the grid, and for every single pair.
    grid_to = math.inf
    exhaustive_to = 100

    @property
    def on_weights(self) -> bool:
        return self.argument.endswith("_weights")

    @property
    def distils(self) -> bool:
        return self.operation != "swap"

    @property
    def name(self) -> str:
        if self.on_weights:
            what = f"{self.operation.upper()} round" if self.distils else "swap"
            return f"the {what} on Bell weights"
        return f"the {self.operation.upper() if self.distils else 'fidelity'} formula"

    @property
    def keywords(self) -> dict[str, Any]:
        """How `verify` takes this claim."""
        protocol = self.operation if self.distils else None
        return {self.argument: self.function, "protocol": protocol, "order": self.order}

    def arguments(self, first: Any, second: Any) -> tuple[Any, Any]:
        """Two fidelities, or two links' weights by their true names, as the function takes them."""
        if not self.on_weights:
            return first, second
        meanings = self.reordering.inputs
        left, right = ({name: link[meanings[name]] for name in NAMES} for link in (first, second))
        if self.order is None:
            return left, right
        return np.array([left[n] for n in self.order]), np.array([right[n] for n in self.order])

    def quantities(self, result: Any, where: str = "") -> Quantities:
        """What the function returned, by name."""
        found, link = {}, result
        if self.distils:
            if isinstance(result, Mapping) or _length(result) != 2:
                raise self._misfit(result, where)
            found["probability"], link = result
        if not self.on_weights:
            return found | {"fidelity": link}
        if self.order is not None and not isinstance(link, Mapping) and _length(link) == 4:
            link = dict(zip(self.order, link, strict=True))
        if not isinstance(link, Mapping) or set(link) != set(NAMES):
            raise self._misfit(result, where)
        return found | {self.reordering.outputs[name]: link[name] for name in NAMES}

    def on_numbers(self, first: Any, second: Any) -> dict[str, float]:
        """The function's quantities, checked to be finite numbers."""
        result = called(self.argument, self.function, *self.arguments(first, second))
        where = f" for {first, second}"
        found = {}
        for quantity, value in self.quantities(result, where).items():
            if isinstance(value, np.ndarray) and value.ndim == 0:
                value = value.item()
            if not isinstance(value, numbers.Real):
                raise self._misfit(result, where)
            if not -1e300 < float(value) < 1e300:
                raise ValueError(f"{self.argument} must return a finite number, got {value}{where}")
            found[quantity] = float(value)
        return found

    def _misfit(self, result: Any, where: str) -> TypeError:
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
    return [
        LinkFunction(
            name,
            function,
            protocol if name.startswith("distill") else "swap",
            order if name.endswith("_weights") else None,
        )
        for name, function in given.items()
    ]


def require_functions(**functions: Any) -> None:
    for name, function in functions.items():
        if function is not None and not callable(function):
            raise TypeError(f"{name} must be a function, got {reprlib.repr(function)}")


def _length(value: Any) -> int | None:
    is_sequence = isinstance(value, list | tuple) or isinstance(value, np.ndarray) and value.ndim
    return len(value) if is_sequence else None
