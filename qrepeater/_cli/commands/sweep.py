"""`qrepeater sweep`."""

import re
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from decimal import Decimal, InvalidOperation
from typing import Annotated, Any

import qrepeater as qr
from qrepeater._cli.options import (
    OPTIMISING,
    Key,
    MaxStates,
    Restart,
    Setup,
    flag_value,
    given,
    network_option,
    option,
    takes,
)
from qrepeater._cli.output import Output
from qrepeater._cli.policy_flag import POLICY_HELP, PolicyFlag, first_saved
from qrepeater._cli.protocol_flag import PROTOCOL_HELP, files_and_texts, parse_protocol

_MOST_SHOWN_ROWS = 60
_NETWORK_HELP = (
    "Score the network in real time. Policies have delayed local information, and --policy also "
    "takes swap-asap and best-protocol, which are then its default, and local-policy."
)
_SWITCHES = {"true": True, "false": False}

Workers = Annotated[int | None, option("Local processes. Default: one per core.")]
Scheduler = Annotated[
    str | None,
    option(
        "Run on a Dask cluster. Start one with `dask scheduler` and, on each machine, "
        "`dask worker ADDRESS`.",
        metavar="ADDRESS",
    ),
]


@takes(*OPTIMISING, "network")
def sweep(
    setup: Setup,
    output: Output,
    vary: Annotated[
        list[str] | None,
        option(
            "A setting and its values: cutoff=1,2,4, or p_link=0.1:0.9:0.2 from:to:step. "
            "Part values that hold commas by semicolons. Repeatable.",
            metavar="NAME=VALUES",
        ),
    ] = None,
    policy: Annotated[
        list[str] | None, option(f"{POLICY_HELP} Repeatable; default optimal, fixed and dynamic.")
    ] = None,
    episodes: Annotated[int | None, option("Simulate this many episodes at each point.")] = None,
    network: Annotated[bool, network_option(_NETWORK_HELP, "--network")] = False,
    protocol: Annotated[list[str] | None, network_option(PROTOCOL_HELP)] = None,
    restart: Restart = False,
    key: Key = None,
    effort: Annotated[
        float | None, network_option("Scales best-protocol and local-policy. Default 1.")
    ] = None,
    workers: Workers = None,
    scheduler: Scheduler = None,
    max_states: MaxStates = None,
) -> None:
    """Score policies over a grid of settings. With --out, a sweep that was stopped resumes."""
    if not vary:
        raise ValueError("give at least one setting to vary, as in --vary cutoff=1,2,4")
    grid = grid_of(vary)
    files, texts = files_and_texts(protocol)
    setup = setup.with_key(key, always=not network)
    flags = [PolicyFlag(text, network) for text in [*(policy or []), *files]]
    policies = [_policy(flag, setup, network) for flag in flags]
    supplied = setup.supplied(first_saved(flags), grid)
    settings = supplied.settings | setup.flags
    how = given(restart=restart or None, key=None if "key" in setup.flags else key, effort=effort)
    if (how or protocol) and not network:
        raise ValueError(f"--{next(iter(how), 'protocol')} needs --network")
    if texts:
        has_hardware = "length" in setup.stated() | settings | grid
        policies += [parse_protocol(text, has_hardware) for text in texts]
    with without_logs():
        found = qr.sweep(
            grid,
            out=output.folder,
            scenario=setup.path,
            episodes=episodes,
            workers=workers,
            scheduler=scheduler,
            network=how or network,
            **given(policies=policies or None, max_states=max_states),
            **settings,
        )
    rows, failures, labels = found.rows, found.failures, [*found.parameters, "policy"]
    output.fields |= {"rows": rows, "failed": len(failures), "resumed": found.resumed}
    if found.advice:
        output.fields["advice"] = found.advice
        output.say(found.advice)
    _table(found, labels, key, output)
    if len(rows) > _MOST_SHOWN_ROWS:
        output.say(f"... and {len(rows) - _MOST_SHOWN_ROWS:,} more, which --out and --json list")
    output.say(f"{len(rows):,} rows, {found.resumed:,} resumed, {len(failures):,} failed.")
    output.note(*found.notes, *supplied.notes)
    if "cutoff" in grid and any(note.endswith(": noise.") for note in found.notes):
        output.note("The default noise has t2 = 5 × cutoff; give --noise to hold it fixed.")
    if network and any(row["policy"] == "best-protocol" for row in found.rows):
        output.say("--out and --json name each row's protocol.")
    for row in failures[:5]:
        place = ", ".join(f"{name} {row[name]}" for name in labels)
        output.say(f"Failed at {place}: {row['error']}")
    for name in ("sweep.csv", "sweep.png"):
        output.file(name, lambda path: None)  # `qr.sweep` wrote them
    if len(failures) == len(rows):
        output.finish()
        raise ValueError(f"every point failed; the first: {failures[0]['error']}")


@contextmanager
def without_logs() -> Iterator[None]:
    """Dask logs a traceback when its scheduler goes, and the sweep has a message for that."""
    import logging

    before = logging.root.manager.disable
    logging.disable(logging.ERROR)
    try:
        yield
    finally:
        logging.disable(before)


def _table(found: "qr.Sweep", labels: list[str], key: str | None, output: Output) -> None:
    from qrepeater._studies.rows import figures_in

    shown, hidden = found.rows[:_MOST_SHOWN_ROWS], ["above_bound"]
    if unit := next((row["time_unit"] for row in found.rows if row.get("time_unit")), None):
        is_six_state = key == "six-state" or any("six" in (r["objective"] or "") for r in shown)
        hidden.append("key_rate" if is_six_state else "six_state_key_rate")
    lines = [([_label(row, name) for name in labels], figures_in(row)) for row in shown]
    output.figures(labels, lines, hidden, unit or "step")


def _label(row: dict[str, Any], name: str) -> str:
    fell_back = name == "policy" and row[name] == "local-policy" and row.get("protocol")
    return "local-policy = best-protocol" if fell_back else str(row[name])


def _policy(flag: PolicyFlag, setup: Setup, on_network: bool) -> Any:
    from qrepeater._lab.scenario import for_local_policies

    if not flag.is_file:
        return flag.text
    policy = flag.saved or flag.on(
        for_local_policies(setup.scenario()) if on_network else setup.scenario()
    )
    if isinstance(policy, qr.Policy):
        policy.name = flag.text
    elif isinstance(policy, qr.LocalPolicy):
        vars(policy).update(name=flag.text)
    return policy


def grid_of(vary: list[str]) -> dict[str, list[Any]]:
    grid = dict(map(_axis, vary))
    if len(grid) < len(vary):
        raise ValueError(f"each setting must be varied once, got {' and '.join(vary)}")
    return grid


def _axis(text: str) -> tuple[str, list[Any]]:
    name, _, values = (part.strip() for part in text.partition("="))
    name = name.lstrip("-").replace("-", "_")
    if not values:
        raise ValueError(f"--vary must read like cutoff=1,2,4 or p_link=0.1:0.9:0.2, got {text!r}")
    if re.fullmatch(r"[-+.\deE]+(:[-+.\deE]+){1,2}", values):
        return name, [_value(name, str(number)) for number in _range(values)]
    parts = values.split(";" if ";" in values else ",")
    return name, [_value(name, part.strip()) for part in parts if part.strip()]


def _range(text: str) -> list[Decimal]:
    """In decimal, so that 0.1:0.3:0.1 ends at 0.3 exactly."""
    from qrepeater._studies.sweep.grid import MAX_POINTS

    try:
        first, last, step = map(Decimal, [*text.split(":"), "1"][:3])
        steps = (last - first) / step
    except (InvalidOperation, ArithmeticError):
        steps = Decimal(-1)
    if not 0 <= steps < MAX_POINTS:
        raise ValueError(f"a range from:to:step must have 1 to {MAX_POINTS:,} values, got {text!r}")
    return [first + k * step for k in range(int(steps) + 1)]


def _value(name: str, text: str) -> Any:
    if not isinstance(value := flag_value(name, text), str):
        return value
    for kind in (int, float):
        with suppress(ValueError):
            return kind(text)
    return _SWITCHES.get(text.lower(), text)
