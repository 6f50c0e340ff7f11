"""The saved forms of a policy, made from the plain data that it gives.

See docs/reference/saved-policies.md.
"""

import json
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from qrepeater._base.places import format_for
from qrepeater._base.saved_forms import hardware_settings, noise_beside, noise_record
from qrepeater._base.version import __version__
from qrepeater._base.writing import FilePath, file_name, write_archive, write_csv
from qrepeater.rl.model import codes, limits
from qrepeater.rl.model.chain import Chain
from qrepeater.rl.model.state import format_segments

from .choices import Choices

FORMAT = "qrepeater-policy"
FORMAT_VERSION = 3  # the newest that is read
DESCRIPTION = "policy.json"
ARRAY_TYPES = {"actions": "<u4", "starts": "<i8", "weights": "<f8", "q": "<f8", "visits": "<f8"}

Record = dict[str, Any]
"""What JSON can hold, and Members."""


@dataclass(frozen=True)
class Member:
    """An array that is saved beside the description, which then names it."""

    kind: str
    values: np.ndarray


class ObjectiveRecord(dict[str, Any]):
    """What a policy was optimised for, as plain values, and the `noise` itself that they name."""

    noise: Any = None


def conditions(strategy: Any, noise: Any, hardware: Any) -> Record:
    """The noise and hardware to save with a policy or plan: those given, or else its own."""
    if hardware is not None:
        settings = hardware_settings(hardware)
        return {"noise": noise_beside(hardware, strategy.chain, noise), "hardware": settings}
    own = strategy.hardware if noise in (None, strategy.noise) else None
    noise = strategy.noise if noise is None else noise
    return {"noise": None if noise is None else noise_record(noise), "hardware": own}


def is_csv(path: FilePath) -> bool:
    return Path(file_name(path)).suffix.lower() == ".csv"


def save_record(path: FilePath, record: Record, version: int = 2) -> None:
    """`version` is the oldest format that holds the record. A shared array is stored once."""
    names: dict[int, str] = {}
    arrays: dict[str, bytes] = {}

    def name_of(member: object) -> str:
        if not isinstance(member, Member):
            raise TypeError(f"a saved policy cannot hold a {type(member).__name__}")
        if id(member.values) not in names:
            name = names[id(member.values)] = f"{member.kind}.{len(names)}"
            arrays[name] = member.values.astype(ARRAY_TYPES[member.kind], copy=False).tobytes()
        return names[id(member.values)]

    if {"emitted", "gates"} & set(record.get("noise") or ()):  # Format 2 knows neither.
        version = max(version, 3)
    version = max(version, format_for(record.get("hardware") or {}))
    head = {"format": FORMAT, "format_version": version, "qrepeater_version": __version__}
    description = json.dumps(head | record, indent=1, allow_nan=False, default=name_of)
    write_archive(path, {DESCRIPTION: description.encode(), **arrays})


def save_table(path: FilePath, chain: Chain, choose: Callable[[np.ndarray], Choices]) -> None:
    """One row for each action in each non-terminal state. The first row also names the chain."""
    if not limits.fits(chain, limits.MAX_LISTED_STATES):
        raise limits.TooLargeError(
            f"a CSV policy has at most {limits.MAX_LISTED_STATES:,} states, and {chain!r} has "
            "more; save it under a name that does not end in .csv"
        )
    keys = codes.non_terminal_keys(chain)
    states = (codes.keyed_state(chain, key) for key in keys.tolist())
    listed = sorted(
        zip(states, choose(keys).decisions(), strict=True),
        key=lambda entry: (len(entry[0].links), entry[0].links),
    )
    rows: list[dict[str, Any]] = [
        {
            "links": " ".join(map(str, state.links)),
            "swaps": " ".join(map(str, action.swaps)),
            "requests": format_segments(action.requests),
            "sequential": "yes" if action.sequential else "no",
            "probability": weight,
        }
        for state, decision in listed
        for action, weight in decision.items()
    ]
    usual = {"sequential": "no", "probability": 1}
    needed = [name for name, value in usual.items() if any(row[name] != value for row in rows)]
    rows[0]["chain"] = chain_cell(chain)
    write_csv(path, ["links", "swaps", "requests", *needed, "chain"], rows)


def chain_cell(chain: Chain) -> str:
    """The chain as a table names it."""
    settings = chain.to_dict()
    if isinstance(settings["p_link"], list):
        settings["p_link"] = "/".join(map(repr, settings["p_link"]))
    return " ".join(f"{key}={value}" for key, value in settings.items())
