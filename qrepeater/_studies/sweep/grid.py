"""`sweep`: from a grid of settings to a tidy table."""

import itertools
import math
import multiprocessing
import re
from collections.abc import Iterable, Mapping, Sequence
from contextlib import closing
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from qrepeater._base import checks as check
from qrepeater._base import progress
from qrepeater._base.writing import FilePath, file_name, write_csv, write_figure
from qrepeater._lab.scenario import OVERRIDES, Scenario, build_scenario
from qrepeater._studies.scores import FIGURES, PHYSICAL_FIGURES, Score
from qrepeater.physics.noise.counterexample import readable
from qrepeater.rl.kernels.jit import cores
from qrepeater.rl.model import limits
from qrepeater.rl.model.function_policy import FunctionPolicy
from qrepeater.rl.model.plans import Plan
from qrepeater.rl.model.policies import Policy
from qrepeater.rl.model.policy_names import NAMES
from qrepeater.rl.sampling.simulation import MAX_EPISODES

from . import cluster, engines
from .journal import Journal
from .points import Point, failure, fingerprint

MAX_POINTS = 200_000
_MOST_REMARKS = 3
CONTEXT = (
    *("nodes", "p_link", "p_swap", "cutoff", "age_rule", "noise", "full_noise", "target_state"),
    *("objective", "age_bins", "episodes", "seed"),
)
_SHOWN_IF_USED = ("full_noise", "age_bins")

Choice = str | Policy | Plan


@dataclass(frozen=True, kw_only=True, repr=False)
class Sweep:
    """A sweep's table, in the order of its grid. `pandas.DataFrame(sweep.rows)` reads it.

    Attributes:
        parameters: The names of what was varied.
        rows: One dict for each point and policy. It also has the chain, the noise, the objective,
            the episodes and the seed, and a failed point has its message under "error".
        resumed: How many results were found in the output folder and not worked out again.
        remarks: What the scenarios said of their settings, such as one that the grid displaced.
    """

    parameters: tuple[str, ...]
    columns: tuple[str, ...]
    rows: tuple[dict[str, Any], ...]
    resumed: int
    remarks: tuple[str, ...] = ()

    @property
    def failures(self) -> tuple[dict[str, Any], ...]:
        """The rows with an error."""
        return tuple(row for row in self.rows if row["error"] is not None)

    @property
    def notes(self) -> list[str]:
        """What stayed fixed, and what changed along with the parameters."""
        rows = [row for row in self.rows if row["error"] is None]
        names = (n for n in CONTEXT if n in self.columns and n not in self.parameters)
        values = {name: {row[name] for row in rows} - {None} for name in names}
        fixed = [f"{n} {_brief(*v)}" for n, v in values.items() if len(v) == 1]
        notes = [f"Fixed: {', '.join(fixed)}."] if fixed else []
        if moving := [name for name, seen in values.items() if len(seen) > 1]:
            notes.append(f"Changing along with the parameters: {', '.join(moving)}.")
        return [*notes, *self.remarks]

    def __repr__(self) -> str:
        counts = f"{len(self.rows):,} rows, {len(self.failures):,} failed"
        return f"<sweep over {', '.join(self.parameters)}: {counts}>"


def sweep(
    grid: Mapping[str, Iterable[Any]],
    *,
    policies: Sequence[Choice] = ("optimal", "fixed", "dynamic"),
    out: FilePath | None = None,
    scenario: FilePath | None = None,
    episodes: int | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    client: Any = None,
    max_states: int | None = None,
    **settings: Any,
) -> Sweep:
    """Score policies at every combination of the grid's values, up to 200,000 points.

    Args:
        grid: The values of each setting to vary. Any keyword of `load_scenario` is a setting.
        policies: Names, found anew at each point, or Policy and Plan objects, applied as they are.
            The names are those of `nest`, "best-cutoffs" and "random".
        out: A folder for sweep.csv and sweep.png. Results are saved there as they come, and the
            same call again resumes. Points that failed are tried again.
        scenario, **settings: A scenario file and settings for what does not vary. The
            defaults are the command's, so without `noise` t2 is 5 × each point's cutoff.
        episodes: Simulate this many episodes at each point instead of evaluating exactly.
        workers: How many local processes; by default one for each core.
        scheduler, client: The address of a dask.distributed scheduler, or a Client, to run there.
    """
    axes, choices = _axes(grid, settings), _choices(policies)
    if (size := math.prod(map(len, axes.values())) * len(choices)) > MAX_POINTS:
        raise limits.TooLargeError(f"a sweep must have at most {MAX_POINTS:,} points, got {size:,}")
    if sum(engine is not None for engine in (workers, scheduler, client)) > 1:
        raise ValueError("give only one of workers, scheduler and client")
    if client is not None and not hasattr(client, "map"):
        raise TypeError(f"client must be a dask.distributed Client, got {client!r}")
    workers = _local_workers(workers)
    if episodes is not None:
        episodes = check.whole("episodes", episodes, least=2, most=MAX_EPISODES)
    if max_states is not None:
        max_states = check.whole("max_states", max_states, least=1)

    cells = [dict(zip(axes, values, strict=True)) for values in itertools.product(*axes.values())]
    entries: list[tuple[dict[str, Any], str | Score]] = []  # a row's start, and its key or error
    points, prints = {}, {name: fingerprint(choice) for name, choice in choices.items()}
    scenarios = _scenarios(scenario, settings, cells)
    for cell, found in zip(cells, scenarios, strict=True):
        values = (_resolved(found, cell) if isinstance(found, Scenario) else {}) | cell
        for name, choice in choices.items():
            start = {key: _shown(value) for key, value in values.items()} | {"policy": name}
            if isinstance(found, Scenario):
                point = Point(found, choice, episodes, max_states)
                points[key := point.key(prints[name])] = point
            entries.append((start, key if isinstance(found, Scenario) else failure(found)))

    folder = None if out is None else Path(file_name(out)).expanduser()
    journal = Journal(folder and folder / "sweep.jsonl")
    open_points = {k: p for k, p in points.items() if "method" not in journal.scores.get(k, {})}
    _work_through(open_points, journal, workers, scheduler, client)
    records = [start | (journal.scores[e] if isinstance(e, str) else e) for start, e in entries]
    result = _table(tuple(axes), records, len(points) - len(open_points))
    remarks = dict.fromkeys(note for s in scenarios if isinstance(s, Scenario) for note in s.notes)
    result = replace(result, remarks=tuple(remarks)[:_MOST_REMARKS])
    if folder:
        from qrepeater._plots.sweep import plot_sweep

        write_csv(folder / "sweep.csv", result.columns, result.rows)
        write_figure(folder / "sweep.png", plot_sweep(result))
    return result


def _local_workers(workers: int | None) -> int:
    """How many processes to start. A worker of a multiprocessing.Pool may start none."""
    if workers is not None:
        workers = check.whole("workers", workers, least=1, most=1024)
    if not multiprocessing.current_process().daemon:
        return workers or cores()
    if workers not in (None, 1):
        raise ValueError(
            "workers must be 1 inside a daemon process, such as one of a multiprocessing.Pool, "
            f"which cannot start others; got {workers}"
        )
    return 0


def _axes(grid: object, settings: Mapping[str, Any]) -> dict[str, list[Any]]:
    if not isinstance(grid, Mapping) or not grid:
        raise ValueError(
            f"grid must map settings to their values, such as {{'cutoff': [1, 2]}}, got {grid!r}"
        )
    axes = {}
    for name, values in grid.items():
        if settings.get(check.one_of("a setting of the grid", name, OVERRIDES)) is not None:
            raise ValueError(f"{name} must be either varied or fixed, got both")
        is_many = isinstance(values, Iterable) and not isinstance(values, str)
        listed = itertools.islice(values, MAX_POINTS + 1) if is_many else values
        axes[name] = check.listed(f"the grid's {name}", listed)
        if not axes[name]:
            raise ValueError(f"the grid's {name} must have at least one value, got none")
    return axes


def _choices(policies: Sequence[Choice]) -> dict[str, Choice]:
    choices: dict[str, Choice] = {}
    for policy in (
        [policies] if isinstance(policies, Choice) else check.listed("policies", policies)
    ):
        name = (
            policy.name
            if isinstance(policy, Policy | Plan)
            else check.one_of("policy", policy, NAMES)
        )
        if name in choices:
            raise ValueError(f"policies must differ in their names, got {name!r} twice; set .name")
        choices[name] = policy._table() if isinstance(policy, FunctionPolicy) else policy
    if not choices:
        raise ValueError("policies must list at least one policy, got none")
    return choices


def _scenarios(
    path: FilePath | None, settings: dict[str, Any], cells: list[dict[str, Any]]
) -> list[Scenario | Exception]:
    """Files are read here, so workers need none. If no point is valid, the input is at fault."""
    found: list[Scenario | Exception] = []
    for cell in cells:
        progress.report("Preparing the grid", len(found) / len(cells))
        try:
            found.append(build_scenario(path, **settings | cell))
        except (ValueError, TypeError) as error:
            found.append(error)
    if isinstance(found[0], Exception) and not any(isinstance(f, Scenario) for f in found):
        raise found[0]
    return found


def _work_through(
    points: dict[str, Point], journal: Journal, workers: int, scheduler: str | None, client: Any
) -> None:
    if not points:
        return
    if client is not None:
        engine = cluster.on_client(points, client)
    elif scheduler is not None:
        engine = cluster.on_scheduler(points, check.instance("scheduler", scheduler, str))
    elif workers == 0:
        engine = engines.in_this_process(points)
    else:
        engine = engines.in_processes(points, workers, max(1, cores() // workers))
    progress.report("Sweeping", 0)
    with closing(engine):
        for done, (key, record) in enumerate(engine, 1):
            journal.add(key, record)
            progress.report("Sweeping", done / len(points))


def _resolved(scenario: Scenario, cell: dict[str, Any]) -> dict[str, Any]:
    """What a row's figures are for, also where that is a default or derived from hardware."""
    chain, noise = scenario.chain, scenario.noise
    # A grid's noise leaves out what other settings add to it, such as the fresh fidelity.
    noise_column = "full_noise" if "noise" in cell else "noise"
    return chain.to_dict() | {
        noise_column: noise and repr(noise),
        "target_state": noise and noise.target_state(segments=chain.segments),
        "objective": scenario.objective,
        "age_bins": scenario.age_bins,
        "seed": scenario.seed,
    }


def _brief(value: object) -> str:
    """Without the matrices of a measured channel or state, which the table has."""
    return re.sub(r"\[\[.*?\]\]", "…", readable(str(value)))[:200]


def _shown(value: Any) -> Any:
    """A grid value as a number or as text."""
    value = value.tolist() if hasattr(value, "tolist") and not hasattr(value, "units") else value
    if isinstance(value, list | tuple):
        return " ".join(map(str, value))
    is_plain = isinstance(value, int | str) or (isinstance(value, float) and math.isfinite(value))
    return value if is_plain or value is None else str(value)


def _table(parameters: tuple[str, ...], records: list[dict[str, Any]], resumed: int) -> Sweep:
    present = {name for record in records for name in record}
    figures = [f"{name}{end}" for name in (*FIGURES, *PHYSICAL_FIGURES) for end in ("", "_stderr")]
    shown = (name for name in figures if name in present or name in FIGURES)
    unused = [name for name in _SHOWN_IF_USED if not any(r.get(name) for r in records)]
    context = (name for name in CONTEXT if name not in parameters and name not in unused)
    columns = (*parameters, "policy", "method", *shown, *context, "error")
    rows = tuple({name: record.get(name) for name in columns} for record in records)
    return Sweep(parameters=parameters, columns=columns, rows=rows, resumed=resumed)
