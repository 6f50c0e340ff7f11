"""A sweep's result: its rows, and what each row says of the settings that it is for."""

import math
import re
from dataclasses import dataclass
from typing import Any

from qrepeater._api.network.network import target_of
from qrepeater._base.settings import NETWORK_ARGUMENTS
from qrepeater._lab.scenario import Scenario
from qrepeater._studies.advice import advise_on_grid
from qrepeater._studies.on_network import Measuring
from qrepeater._studies.requirements.in_sweeps import COLUMN_ENDINGS
from qrepeater._studies.rows import IN_SECONDS, NETWORK_FIGURES, STEP_FIGURES, Record
from qrepeater.physics.noise.counterexample import readable

_ALWAYS_SHOWN = ("nodes", "p_link", "p_swap", "period", "delay", "lanes", "ends", "herald_noise")
_SHOWN_APART = ("noise", "time_unit", "fresh_fidelity")  # The last is part of `fresh`.
_OF_NETWORK = (
    *_ALWAYS_SHOWN,
    *(name for name in NETWORK_ARGUMENTS if name not in _ALWAYS_SHOWN + _SHOWN_APART),
)
_STEP_CONTEXT = (
    *("nodes", "p_link", "p_swap", "cutoff", "age_rule", "noise", "full_noise", "target_state"),
    *("objective", "age_bins", "episodes", "seed"),
)
_NETWORK_CONTEXT = (
    *("time_unit", *_OF_NETWORK, "noise", "full_noise", "target_state", "cutoff", "objective"),
    *("age_bins", "fidelity_floor", "aimed_floor", "restart", "pairs", "stopped_by", "seed"),
)
_DETAILS = (
    "age_bins_used",
    "bright_used",
    "lower_bound",
    "above_bound",
    "above_bound_stderr",
    "protocol",
    "warning",
)
_SHOWN_IF_USED = (
    *("full_noise", "age_bins", "fidelity_floor", "aimed_floor"),
    *(name for name in _OF_NETWORK if name not in _ALWAYS_SHOWN),
)


@dataclass(frozen=True, kw_only=True, repr=False)
class Sweep:
    """A sweep's table, in the order of its grid. `pandas.DataFrame(sweep.rows)` reads it.

    Figures have 12 digits. They are exact where that fits and no `episodes` were given, as the
    column `method` says. If `noise` varies, `full_noise` shows it with what other settings add.
    Where "optimal" is solved over bins of ages, the row's policy is "binned", and it has
    `age_bins_used`, the proven `lower_bound` and the share `above_bound`. The column `warning`
    holds a learner's doubts, or says that a local policy lost and the row is the protocol's. Rows
    in real time have the figures of a `NetworkResult`, and `protocol` names what ran.

    Attributes:
        parameters: The names of what was varied.
        columns: The keys of each row, in the order of sweep.csv. A sampled figure has its standard
            error beside it, as NAME_stderr.
        rows: One dict for each point and policy. It also has the chain, the noise, the objective,
            the episodes and the seed, and a failed point has its message under "error".
        resumed: How many results were found in the output folder and not worked out again.
        remarks: What the scenarios said of their settings, such as one that the grid displaced.
        advice: In real time, a sentence on which strategy to use at which points. Of those within
            two standard errors of the best, it takes the first.

    >>> row = {"cutoff": 1, "policy": "fixed", "waiting_time": 4.0, "error": None}
    >>> Sweep(parameters=("cutoff",), columns=tuple(row), rows=(row,), resumed=0)
    <sweep over cutoff: 1 rows, 0 failed>
    """

    parameters: tuple[str, ...]
    columns: tuple[str, ...]
    rows: tuple[Record, ...]
    resumed: int
    remarks: tuple[str, ...] = ()
    advice: str | None = None

    @property
    def failures(self) -> tuple[Record, ...]:
        """The rows with an error."""
        return tuple(row for row in self.rows if row["error"] is not None)

    @property
    def notes(self) -> list[str]:
        """What stayed fixed, and what changed along with the parameters."""
        rows = [row for row in self.rows if row["error"] is None]
        context = _NETWORK_CONTEXT if "time_unit" in self.columns else _STEP_CONTEXT
        names = (n for n in context if n in self.columns and n not in self.parameters)
        values = {name: _stated(name, {row[name] for row in rows}) for name in names}
        fixed = [f"{n} {_brief(*v)}" for n, v in values.items() if len(v) == 1]
        notes = [f"Fixed: {', '.join(fixed)}."] if fixed else []
        if moving := [name for name, seen in values.items() if len(seen) > 1]:
            notes.append(f"Changing along with the parameters: {', '.join(moving)}.")
        if binned := sum(bool(row.get("age_bins_used")) for row in rows):
            notes.append(
                f"In {binned:,} of the rows the policy tells only bins of ages apart "
                "(age_bins_used), so it is not optimal."
            )
        if warned := [row["warning"] for row in rows if row.get("warning")]:
            notes.append(f"{len(warned):,} of the rows have a warning; the first: {warned[0]}.")
        return [*notes, *self.remarks]

    def __repr__(self) -> str:
        counts = f"{len(self.rows):,} rows, {len(self.failures):,} failed"
        return f"<sweep over {', '.join(self.parameters)}: {counts}>"


def resolved(scenario: Scenario, cell: Record, network: Measuring | None) -> Record:
    """What a row's figures are for, also where that is a default or derived from hardware."""
    # A grid's noise leaves out what other settings add to it, such as the fresh fidelity.
    noise_column = "full_noise" if "noise" in cell else "noise"
    aims = {"age_bins": scenario.age_bins, "seed": scenario.seed}
    if network is None:
        chain, noise = scenario.chain, scenario.noise
        return (chain.to_dict() | aims) | {
            noise_column: noise and repr(noise),
            "target_state": noise and noise.target_state(segments=chain.segments),
            "objective": scenario.objective,
        }
    given, how = scenario.network.to_dict(), network.on(scenario)
    return ({name: given[name] for name in _OF_NETWORK} | aims) | {
        noise_column: given["noise"],
        "target_state": target_of(scenario.network),
        "time_unit": scenario.network.time_unit,
        "fidelity_floor": how.fidelity_floor,
        "aimed_floor": None if how.aimed_floor == how.fidelity_floor else how.aimed_floor,
        "restart": network.restart,
    }


def _stated(name: str, seen: set[Any]) -> set[Any]:
    """An empty cell is a setting's default, or else says that the column does not apply."""
    return seen if name in _SHOWN_IF_USED and seen != {None} else seen - {None}


def _brief(value: object) -> str:
    """Without the matrices of a measured channel or state, which the table has."""
    return re.sub(r"\[\[.*?\]\]", "…", readable(str(value)))[:200]


def shown(value: Any) -> Any:
    """A grid value as a number or as text."""
    value = value.tolist() if hasattr(value, "tolist") and not hasattr(value, "units") else value
    if isinstance(value, list | tuple):
        return " ".join(map(str, value))
    is_plain = isinstance(value, int | str) or (isinstance(value, float) and math.isfinite(value))
    return value if is_plain or value is None else str(value)


def tabulate(parameters: tuple[str, ...], records: list[Record], on_network: bool) -> Sweep:
    present = {name for record in records for name in record}
    always = NETWORK_FIGURES if on_network else STEP_FIGURES
    if_present = ("six_state_key_rate", "below_floor", "pair_rate_above_floor", "cost")
    names = dict.fromkeys([*always, *IN_SECONDS.values(), *if_present])
    figures = [*(f"{name}{end}" for name in names for end in ("", "_stderr")), *_DETAILS]
    found = (name for name in figures if name in present or name in always)
    unused = [name for name in _SHOWN_IF_USED if not any(r.get(name) for r in records)]
    possible = _NETWORK_CONTEXT if on_network else _STEP_CONTEXT
    context = (name for name in possible if name not in parameters and name not in unused)
    needs = dict.fromkeys(n for record in records for n in record if n.endswith(COLUMN_ENDINGS))
    columns = (*parameters, "policy", "method", *needs, *found, *context, "error")
    rows = tuple({name: record.get(name) for name in columns} for record in records)
    advice = advise_on_grid(parameters, records)
    return Sweep(parameters=parameters, columns=columns, rows=rows, resumed=0, advice=advice)
