"""`requirements` as the work of a sweep's point."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, fields, replace
from typing import Any

from qrepeater._base import checks as check
from qrepeater._lab.hardware import Hardware
from qrepeater._lab.scenario import Scenario
from qrepeater._studies.rows import NETWORK_FIGURES, Record, flattened

from .least_cost import Requirements, checked_question, requirements

TARGET_AXES = {"target_key_rate": "key_rate", "target_pair_rate": "pair_rate"}
"""Beside the settings, a grid may vary these arguments of `requirements`."""

COLUMN_ENDINGS = ("_factor", "_factor_stderr", "_needed")


@dataclass(frozen=True)
class Question:
    """The arguments of `requirements` that are not the scenario's."""

    settings: Collection[str] | None = None
    key_rate: float | None = None
    pair_rate: float | None = None
    min_fidelity: float | None = None
    beat_bound: str | None = None
    key: str | None = None
    effort: float = 1

    name = "requirements"

    @classmethod
    def of(cls, arguments: object) -> "Question":
        if not isinstance(arguments, Mapping):
            raise TypeError(f"requirements must be a dict of its arguments, got {arguments!r:.200}")
        for name in arguments:
            check.one_of("each key of requirements", name, [item.name for item in fields(cls)])
        check.positive("effort", arguments.get("effort", 1))
        return cls(**arguments)

    def at(self, cell: Record, scenario: Scenario) -> "Question":
        """With the cell's target, checked. The scenario's key or floor fills in for its own."""
        if unused := cell.keys() & {"cutoff", "fidelity_floor"}:
            raise ValueError(f"requirements tune their own cutoffs, so cannot vary {min(unused)}")
        varied = {name: cell[axis] for axis, name in TARGET_AXES.items() if axis in cell}
        if "min_fidelity" in cell:
            varied["min_fidelity"] = cell["min_fidelity"]
        for name in varied:
            if getattr(self, name) is not None:
                raise ValueError(f"{name} must be either varied or fixed, got both")
        found = replace(self, **varied)
        if found.pair_rate is None:
            found = replace(found, key=found.key or scenario.key)
        elif found.min_fidelity is None:
            found = replace(found, min_fidelity=scenario.min_fidelity)
        checked_question(hardware_in(scenario), found.settings, **found._target)
        return found

    @property
    def _target(self) -> dict[str, Any]:
        given = {name: value for name, value in vars(self).items() if value is not None}
        return {name: given[name] for name in given.keys() - {"settings", "effort"}}

    def answer(self, scenario: Scenario) -> Requirements:
        how: dict[str, Any] = self._target | {"effort": self.effort, "seed": scenario.seed}
        return requirements(hardware_in(scenario), self.settings, **how)

    def record(self, scenario: Scenario) -> Record:
        found = self.answer(scenario)
        record = flattened({name: getattr(found.result, name) for name in NETWORK_FIGURES})
        record |= {"method": found.result.method, "pairs": found.result.pairs, "cost": found.cost}
        record |= {f"{name}_factor": k for name, k in found.factors.items()}
        for name, needed in found.to_dict()["needed"].items():
            is_each = isinstance(needed, tuple)
            record[f"{name}_needed"] = " ".join(map(str, needed)) if is_each else needed
        if found.threshold_factor:
            record |= flattened({"threshold_factor": found.threshold_factor})
        return record | {"protocol": found.protocol.name, "objective": found.target}


def hardware_in(scenario: Scenario) -> Hardware:
    if scenario.hardware is None:
        raise ValueError(
            "requirements need hardware in physical units, with a length such as '20 km'; "
            "got a chain in steps"
        )
    return scenario.hardware
