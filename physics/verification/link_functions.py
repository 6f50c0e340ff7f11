"""A user's function of two links, on fidelities or on Bell weights, as a claim.

Three methods hold all that depends on the function's conventions. `described` says which quantities
stand for a link, `arguments` turns those into what the function takes, and `call` gives its result
by name. They work on floats, on symbols and in high precision, so `verify` and `prove` share
them. A function may also take the errors of the gates, as the keywords of those names.
"""

import reprlib
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from qrepeater.physics.algebra import BELL_STATES, Array, is_qobj, overlap, swapped_target
from qrepeater.physics.circuits import PERFECT, Gates, checked_gates, fixed_among
from qrepeater.physics.distill import kept_links, protocol_name
from qrepeater.physics.gates import GateErrors
from qrepeater.physics.noise.age_rule.trials import Claim, Comparison, LinkPairs, Quantities
from qrepeater.physics.swap import swap_batch

from .claims import called, finite_number, parameters_of
from .report import Reordering

NAMES = tuple(BELL_STATES)
# A rarer success leaves a kept link that is mostly rounding, and a function may divide by zero.
LEAST_CHANCE = 1e-9
_DRIFT_BELOW = 1e-12
PARAMETERS = ("fidelity", "werner")
# Where a function leaves errors open, it is tested at these, from the plainest on.
TRIED_ERRORS = (
    *(GateErrors(*errors) for errors in [(0.0, 0.0), (0.02, 0.0), (0.0, 0.01), (0.02, 0.01)]),
    *(GateErrors(*errors) for errors in [(0.001, 0.003), (0.3, 0.2), (0.75, 0.5), (0.55, 0.9)]),
    *(GateErrors(*errors) for errors in [(1.0, 0.0), (0.0, 1.0), (1.0, 1.0)]),
)


_AS_NAMED = Reordering({name: name for name in NAMES}, {name: name for name in NAMES})


@dataclass(frozen=True, kw_only=True)
class LinkFunction(Claim):
    """A function that gives a "probability" if it distils, and then describes the new link."""

    argument: str  # the keyword that it was passed as
    function: Callable[..., Any]
    order: tuple[str, ...] | None = None
    parameter: str = "fidelity"
    gates: Gates = PERFECT
    error_arguments: tuple[str, ...] = ()  # the errors that the function is given
    free: tuple[str, ...] = ()  # those of them that it is claimed for at all values
    # Conventions that are only tried after a refutation.
    reordering: Reordering = _AS_NAMED
    is_reversed: bool = False
    is_unnormalised: bool = False

    @cached_property
    def on_weights(self) -> bool:
        return self.argument.endswith("_weights")

    @cached_property
    def on_fidelities(self) -> bool:
        return self.argument in ("formula", "distill")

    @cached_property
    def _is_plain_formula(self) -> bool:
        """One with no convention to apply, which would take longer than the formula itself."""
        return self.argument == "formula" and self.parameter == "fidelity" and not self.equal_links

    @property
    def fixed_errors(self) -> dict[str, Any]:
        """The errors that have a value: one number, or a pair where the two nodes differ."""
        return {
            name: left if left == right else (left, right)
            for name, left, right in zip(GateErrors._fields, *self.gates, strict=True)
            if name not in self.free and (left or right or name in self.error_arguments)
        }

    @property
    def keywords(self) -> dict[str, Any]:
        """How `verify` takes this claim."""
        protocol = self.operation if self.distils else None
        conventions = {"protocol": protocol, "order": self.order, "parameter": self.parameter}
        errors = self.fixed_errors | dict.fromkeys(self.free, "any")
        return {self.argument: self.function} | conventions | errors

    @property
    def notes(self) -> list[str]:
        """What became of errors that the function has a default for."""
        taken = parameters_of(self.function).keys() - self.error_arguments
        return [
            f'The function\'s {name} kept its default; {name}="any" covers all its values.'
            for name in GateErrors._fields
            if name in taken
        ]

    def with_errors(self, stated: Mapping[str, Any]) -> "LinkFunction":
        """The claim at these errors. One that is "any", or needed and not stated, is left open."""
        is_needed = {n: p.default is p.empty for n, p in parameters_of(self.function).items()}
        is_needed |= dict.fromkeys(map(str, getattr(self.function, "free_symbols", ())), True)
        stated = {name: "any" for name in GateErrors._fields if is_needed.get(name)} | {**stated}
        given = tuple(name for name in GateErrors._fields if name in stated and name in is_needed)
        fixed = fixed_among(stated)
        gates = checked_gates(*map(fixed.get, GateErrors._fields), by_node=self.distils)
        if unused := stated.keys() - fixed.keys() - {*given}:
            raise ValueError(f"{min(unused)} may be 'any' only if {self.argument} takes it")
        for name in given:
            if getattr(gates[0], name) != getattr(gates[1], name):
                raise ValueError(
                    f"{name} must be one number if {self.argument} takes it, got {stated[name]}"
                )
        free = tuple(name for name in given if name not in fixed)
        return replace(self, gates=gates, error_arguments=given, free=free)

    def open_errors(self) -> list[dict[str, float]]:
        """The values at which to try the errors that are left open."""
        values = dict.fromkeys(tuple(getattr(e, name) for name in self.free) for e in TRIED_ERRORS)
        return [dict(zip(self.free, each, strict=True)) for each in values]

    def instances(self) -> "Iterable[LinkFunction]":
        for errors in self.open_errors():
            left, right = (node._replace(**errors) for node in self.gates)
            yield replace(self, gates=(left, right), free=())

    def assumed(self, noise: Any, errors: Quantities) -> str:
        errors = GateErrors()._asdict() | self.fixed_errors | errors
        assumed = [super().assumed(noise, errors), self._terms()]
        if self.distils:
            assumed.append(f"{protocol_name(self.operation)}, with the probability returned first")
        return "; ".join(assumed)

    def target(self, targets: tuple[str, ...]) -> str:
        """The Bell state that the operation aims at, given those of its two links."""
        if not self.distils:
            return swapped_target(targets)
        # Weights go by their true names, and fidelities by the Bell state that the nodes know of.
        return targets[0] if self.on_fidelities else "phi+"

    def described(self, state: Array, target: str, weight: Callable[..., Any]) -> Quantities:
        """The quantities that stand for a link. `weight(state, name)` gives a Bell weight."""
        if self.on_weights:
            return {name: weight(state, name) for name in NAMES}
        return {"fidelity": weight(state, target)}

    def told_errors(self, gates: Gates) -> list[Quantities]:
        """What follows the two links among the function's inputs, if it takes errors."""
        errors = {name: getattr(gates[0], name) for name in self.error_arguments}
        return [errors] if errors else []

    def arguments(self, first: Quantities, second: Quantities) -> tuple[Any, ...]:
        """Two described links, as the function takes them."""
        if self.equal_links:
            return (self._argument(first),)
        return self._argument(first), self._argument(second)

    def call(
        self, first: Quantities, second: Quantities, errors: Quantities | None = None
    ) -> Quantities:
        """What the function returns for these inputs of any type, by name."""
        result = self.function(*self.arguments(first, second), **errors or {})
        return self._meant(self._named(result, ()))

    def on_numbers(
        self, first: Quantities, second: Quantities, errors: Quantities | None = None
    ) -> Quantities:
        """The same, checked to be finite numbers."""
        plain = self._is_plain_formula
        arguments = (*first.values(), *second.values()) if plain else self.arguments(first, second)
        result = called(self.argument, self.function, *arguments, **errors or {})
        if plain and type(result) is float and abs(result) < 1e300:
            return {"fidelity": result}
        found = self._named(result, arguments)
        for name, value in found.items():
            if type(value) is float and abs(value) < 1e300 or name == "state":
                continue  # the usual case, met very often
            if (number := finite_number(self.argument, value, arguments)) is None:
                raise self._misfit(result, arguments)
            found[name] = float(number)
        return self._meant(found)

    def truth(self, pairs: LinkPairs) -> tuple[list[tuple[Quantities, ...]], Quantities]:
        """Each pair as described to the function, and arrays of what it should return."""
        target, chances = self.target(pairs.targets), {}
        if self.distils:
            results = kept_links(pairs.left, pairs.right, self.operation, target, self.gates)
            chances["probability"] = np.trace(results, axis1=1, axis2=2).real
            results /= np.maximum(chances["probability"], LEAST_CHANCE)[:, None, None]
        else:
            results = swap_batch(
                pairs.left, pairs.right, swap_error=pairs.error, gates=self.gates[0]
            )
        left = _rows(self.described(pairs.left, pairs.targets[0], _weight))
        right = _rows(self.described(pairs.right, pairs.targets[1], _weight))
        actual = chances | self.described(results, target, _weight)
        errors = self.told_errors(self.gates)
        return [(*links, *errors) for links in zip(left, right, strict=True)], actual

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
        actual = {name: values[rows] for name, values in actual.items()}
        return Comparison(
            actual=actual,
            claimed={
                name: np.array([result[name] for result in results.values()]).reshape(values.shape)
                for name, values in actual.items()
            },
            origin=origin,
            steps=origin.steps / chances[rows],  # dividing by the chance enlarges the rounding
            inputs=[inputs[row] for row in results],
            raised=raised,
        )

    def _terms(self) -> str:
        if self.on_weights:
            order = self.order and f"in the order {', '.join(self.order)}"
            return f"Bell weights {order or 'by name'}"
        return "Werner parameters (4F − 1)/3" if self.parameter == "werner" else "fidelities"

    def _argument(self, link: Quantities) -> Any:
        if not self.on_weights:
            fidelity = link["fidelity"]
            return (4 * fidelity - 1) / 3 if self.parameter == "werner" else fidelity
        weights = {name: link[self.reordering.inputs[name]] for name in NAMES}
        return weights if self.order is None else np.array([weights[name] for name in self.order])

    def _named(self, result: Any, arguments: tuple[Any, ...]) -> Quantities:
        """The parts of what the function returned."""
        found, link = {}, result
        if self.distils:
            if isinstance(result, Mapping) or _length(result) != 2:
                raise self._misfit(result, arguments)
            # Weights or a matrix cannot be taken for the chance, so they may come first.
            is_reversed = self.is_reversed or (_is_link(result[0]) and not _is_link(result[1]))
            found["probability"], link = result[::-1] if is_reversed else result
        if not (described := self._of_link(link)):
            raise self._misfit(result, arguments)
        return found | described

    def _of_link(self, link: Any) -> Quantities:
        if not self.on_weights:
            return {"fidelity": link}
        if self.order is not None and not isinstance(link, Mapping) and _length(link) == 4:
            link = dict(zip(self.order, link, strict=True))
        if not isinstance(link, Mapping) or set(link) != set(NAMES):
            return {}
        return {self.reordering.outputs[name]: link[name] for name in NAMES}

    def _meant(self, found: Quantities) -> Quantities:
        """Those parts as the quantities that they stand for."""
        if self.is_unnormalised:
            link = {name: value for name, value in found.items() if name != "probability"}
            total = link["state"].trace().real if "state" in link else sum(link.values())
            found |= {name: v / found.get("probability", total) for name, v in link.items()}
        if self.parameter == "werner":
            found["fidelity"] = (3 * found["fidelity"] + 1) / 4
        return found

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


def _is_link(value: Any) -> bool:
    return isinstance(value, Mapping) or is_qobj(value) or _length(value) == 4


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
