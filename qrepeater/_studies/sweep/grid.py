"""`sweep`: from a grid of settings to a tidy table."""

import itertools
import math
import multiprocessing
import warnings
from collections.abc import Iterable, Mapping, Sequence
from contextlib import closing
from dataclasses import fields, replace
from pathlib import Path
from typing import Any

from qrepeater._base import checks as check
from qrepeater._base import progress
from qrepeater._base.settings import OVERRIDES
from qrepeater._base.writing import FilePath, file_name, write_csv, write_figure
from qrepeater._lab.hardware import HeraldNoiseWarning
from qrepeater._lab.scenario import Scenario, build_scenario, tuned_for_network
from qrepeater._studies.on_network import (
    BEST_PROTOCOL,
    LOCAL_NAMES,
    LOCAL_POLICY,
    PROTOCOL_NAMES,
    Measuring,
)
from qrepeater._studies.requirements.in_sweeps import TARGET_AXES, Question
from qrepeater._studies.rows import Record
from qrepeater.rl.kernels.jit import cores
from qrepeater.rl.model import limits
from qrepeater.rl.model.plans import Plan
from qrepeater.rl.model.policies.function_policy import FunctionPolicy
from qrepeater.rl.model.policies.names import NAMES
from qrepeater.rl.model.policies.policy import Policy, as_table
from qrepeater.rl.network.local.policy import LocalPolicy
from qrepeater.rl.network.protocol import Protocol
from qrepeater.rl.sampling.simulation import MAX_EPISODES

from . import cluster, engines
from .journal import Journal
from .points import Point, failure, fingerprint
from .table import Sweep, resolved, shown, tabulate

MAX_POINTS = 200_000
_MOST_REMARKS = 3
_USUAL_POLICIES = ("optimal", "fixed", "dynamic")
_FOR_POLICIES_ONLY = ("cutoff", "age_bins")
_COLUMN_OF_SETTING = {"key_rate": "aims_for_key"}  # Its own name is that of a figure.

Choice = str | Policy | Plan | Protocol | LocalPolicy | Question


def sweep(
    grid: Mapping[str, Iterable[Any]],
    *,
    policies: Sequence[str | Policy | Plan | Protocol | LocalPolicy] = _USUAL_POLICIES,
    out: FilePath | None = None,
    scenario: FilePath | None = None,
    episodes: int | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    client: Any = None,
    max_states: int | None = None,
    network: bool | Mapping[str, Any] = False,
    requirements: Mapping[str, Any] | None = None,
    **settings: Any,
) -> Sweep:
    """Score policies at every combination of the grid's values, up to 200,000 points.

    Each policy counts as a point. The table depends on neither the engine nor the order of the
    work. A point is reused from `out` if its settings, policy, episodes, seed and qrepeater code
    are the same. In a worker of a `multiprocessing.Pool`, the points run in that worker itself. On
    a network a point stops by default at 10,000 pairs or after 60 s, and only one that time ended
    depends on the machine.

    On a cluster, a worker with other code ends the sweep before it does any work. If a worker dies,
    each point that it had started gets one more try, alone on a worker. The sweep ends if no worker
    comes in 120 s, or within 30 s of the last one's end. To wait longer in a batch queue, call
    `client.wait_for_workers(1)` first.

    Args:
        grid: The values of each setting to vary. Any keyword of `load_scenario` is a setting.
            The column of `key_rate` is named `aims_for_key`, since `key_rate` holds the figure.
        policies: Names, found anew at each point, or Policy and Plan objects, applied as they are.
            The names are those of `nest`, "best-cutoffs" and "random".
        out: A folder for sweep.csv and sweep.png. Results are saved there as they come, and the
            same call again resumes. Points that failed are tried again.
        scenario, **settings: A scenario file and settings for what does not vary. The
            defaults are the command's, so without `noise` t2 is 5 × each point's cutoff.
        episodes: Simulate this many episodes at each point instead of evaluating exactly.
        workers: How many local processes; by default one for each core.
        scheduler, client: The address of a dask.distributed scheduler, or a Client, to run there.
        network: Score each point's network in real time, where policies have only delayed local
            information. `policies` may then hold Protocol and LocalPolicy objects, the names
            "swap-asap" and "best-protocol", which are its default, and "local-policy", which
            learns one at each point. `episodes` counts pairs. In place of True, give a dict of
            `restart`, `relative_error`, `time_budget`, `fidelity_floor`, `key` or `effort`, as for
            `Network.run` and `Network.train`. That floor only counts pairs; the setting of the
            same name is the objective where there is no other.
        requirements: In place of scoring policies, find the hardware for a target at each point.
            It is a dict of the arguments of `requirements`, such as `settings` and `key_rate`.
            The grid may then also vary `target_key_rate` or `target_pair_rate`.
        max_states: The size limit of solving and of exact evaluation. Beyond it ages are binned.

    Returns:
        A `Sweep`, with a row for each point and policy. A point that fails has its error there.

    >>> import qrepeater as qr
    >>> found = qr.sweep({"p_link": [0.25, 0.5]}, nodes=2, policies=["fixed"], workers=1)
    >>> [row["waiting_time"] for row in found.rows]
    [4.0, 2.0]
    """
    if network is not False and policies is _USUAL_POLICIES:
        policies = PROTOCOL_NAMES
    axes, choices = _axes(grid, settings, requirements is not None), _choices(policies)
    if requirements is not None:
        if policies is not _USUAL_POLICIES or (episodes, max_states) != (None, None):
            raise ValueError("requirements takes no policies, network, episodes or max_states")
        choices, network = {Question.name: Question.of(requirements)}, True
    if (size := math.prod(map(len, axes.values())) * len(choices)) > MAX_POINTS:
        raise limits.TooLargeError(f"a sweep must have at most {MAX_POINTS:,} points, got {size:,}")
    if sum(engine is not None for engine in (workers, scheduler, client)) > 1:
        raise ValueError("give only one of workers, scheduler and client")
    if client is not None and not hasattr(client, "nthreads"):  # an executor has `map` too
        raise TypeError(f"client must be a dask.distributed Client itself, got {client!r}")
    workers = _local_workers(workers)
    if episodes is not None:
        episodes = check.whole("episodes", episodes, least=2, most=MAX_EPISODES)
    if max_states is not None:
        max_states = check.whole("max_states", max_states, least=1)
    measuring = _measuring(network, choices, episodes)

    cells = [dict(zip(axes, values, strict=True)) for values in itertools.product(*axes.values())]
    parameters = tuple(_COLUMN_OF_SETTING.get(name, name) for name in axes)
    entries: list[tuple[Record, str | Record]] = []  # a row's start, and its key or error
    points, prints = {}, {name: fingerprint(choice) for name, choice in choices.items()}
    with warnings.catch_warnings():
        if measuring:
            warnings.simplefilter("ignore", HeraldNoiseWarning)  # It is about the step model.
        scenarios = _scenarios(scenario, settings, cells, measuring, choices.get(Question.name))
    for cell, found in zip(cells, scenarios, strict=True):
        values = resolved(found, cell, measuring) if isinstance(found, Scenario) else {}
        values |= zip(parameters, cell.values(), strict=True)
        for name, choice in choices.items():
            start = {key: shown(value) for key, value in values.items()} | {"policy": name}
            if isinstance(found, Scenario):
                asked = choice.at(cell, found) if isinstance(choice, Question) else choice
                point = Point(found, asked, episodes, max_states, measuring)
                points[key := point.key(prints[name])] = point
            entries.append((start, key if isinstance(found, Scenario) else failure(found)))

    folder = None if out is None else Path(file_name(out)).expanduser()
    journal = Journal(folder and folder / "sweep.jsonl")
    open_points = {k: p for k, p in points.items() if "method" not in journal.records.get(k, {})}
    _work_through(open_points, journal, workers, scheduler, client)
    records = [
        start
        | (journal.records[e] if isinstance(e, str) else e)
        | {p: start[p] for p in parameters}
        for start, e in entries
    ]
    notes = dict.fromkeys(note for s in scenarios if isinstance(s, Scenario) for note in s.notes)
    remarks = tuple(notes)[:_MOST_REMARKS]
    unused = [name for name in _FOR_POLICIES_ONLY if (settings | axes).get(name) is not None]
    if unused and any(map(_is_local, choices.values())):
        remarks += (f"Protocols do not use {' or '.join(unused)}, which only policies have.",)
    if requirements is not None:
        remarks += ("The chain's columns are today's, and the figures are the needed hardware's.",)
    result = tabulate(parameters, records, on_network=measuring is not None)
    result = replace(result, resumed=len(points) - len(open_points), remarks=remarks)
    if folder:
        from .figure import plot_sweep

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


def _axes(grid: object, settings: Mapping[str, Any], has_target: bool) -> dict[str, list[Any]]:
    if not isinstance(grid, Mapping) or not grid:
        raise ValueError(
            f"grid must map settings to their values, such as {{'cutoff': [1, 2]}}, got {grid!r}"
        )
    axes, known = {}, (*OVERRIDES, *(TARGET_AXES if has_target else ()))
    for name, values in grid.items():
        if settings.get(check.one_of("a setting of the grid", name, known)) is not None:
            raise ValueError(f"{name} must be either varied or fixed, got both")
        is_many = isinstance(values, Iterable) and not isinstance(values, str)
        listed = itertools.islice(values, MAX_POINTS + 1) if is_many else values
        axes[name] = check.listed(f"the grid's {name}", listed)
        if not axes[name]:
            raise ValueError(f"the grid's {name} must have at least one value, got none")
    return axes


def _choices(policies: Sequence[Choice]) -> dict[str, Choice]:
    choices: dict[str, Choice] = {}
    one_or_more = [policies] if isinstance(policies, Choice) else policies
    for policy in check.listed("policies", one_or_more):
        if isinstance(policy, Policy | Plan | Protocol | LocalPolicy):
            name = policy.name
        else:
            name = check.one_of("policy", policy, (*NAMES, *LOCAL_NAMES))
        if name in choices and isinstance(policy, LocalPolicy):  # Its name cannot be set.
            name = f"{name} {len(choices) + 1}"
        if name in choices:
            raise ValueError(f"policies must differ in their names, got {name!r} twice; set .name")
        choices[name] = as_table(policy) if isinstance(policy, FunctionPolicy) else policy
    if not choices:
        raise ValueError("policies must list at least one policy, got none")
    return choices


def _is_local(choice: Choice) -> bool:
    return isinstance(choice, Protocol | LocalPolicy) or choice in LOCAL_NAMES


def _measuring(network: Any, choices: dict[str, Choice], pairs: int | None) -> Measuring | None:
    if network is False:
        if local := [name for name, choice in choices.items() if _is_local(choice)]:
            raise ValueError(f"{local[0]} runs only with network=True (--network), got False")
        return None
    if network is not True and not isinstance(network, Mapping):
        raise TypeError(f"network must be True, False or a dict, got {network!r:.200}")
    options = {} if network is True else dict(network)
    for name in options:
        known = [f.name for f in fields(Measuring) if f.name not in ("pairs", "aimed_floor")]
        check.one_of("each key of network", name, known)
    if choices.keys() & {BEST_PROTOCOL, LOCAL_POLICY}:
        check.positive("effort", options.get("effort", 1))
    elif unused := options.keys() & {"key", "effort"}:
        raise ValueError(
            f"{min(unused)} needs the policy {BEST_PROTOCOL} or {LOCAL_POLICY}, got "
            + ", ".join(choices)
        )
    return Measuring(pairs=pairs, **options)


def _scenarios(
    path: FilePath | None,
    settings: dict[str, Any],
    cells: list[dict[str, Any]],
    measuring: Measuring | None,
    question: Choice | None,
) -> list[Scenario | Exception]:
    """Files are read here, so workers need none. If no point is valid, the input is at fault."""
    found: list[Scenario | Exception] = []
    for cell in cells:
        progress.report("Preparing the grid", len(found) / len(cells))
        try:
            own = {name: value for name, value in cell.items() if name not in TARGET_AXES}
            scenario = build_scenario(path, **settings | own)
            if isinstance(question, Question):
                question.at(cell, scenario)  # refuses a wrong setting or target
            elif measuring:
                scenario = tuned_for_network(
                    scenario, measuring.on(scenario).key, measuring.restart
                )
                scenario.network  # noqa: B018 - refuses what the network cannot take
            elif scenario.why_no_steps:
                raise ValueError(f"{scenario.why_no_steps}; in a sweep, network=True (--network)")
            found.append(scenario)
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
