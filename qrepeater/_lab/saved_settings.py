"""What a saved policy supplies to a scenario: its chain, its noise and its hardware."""

from collections.abc import Collection
from typing import NamedTuple

from qrepeater._api.network.description import has_whole_state
from qrepeater._base import checks as check
from qrepeater._base.settings import HARDWARE_ARGUMENTS, SETTINGS
from qrepeater._base.writing import FilePath
from qrepeater.physics.noise.imperfections import imperfections_of
from qrepeater.physics.noise.parts import as_emitted, is_heralded
from qrepeater.rl.model.plans import Plan
from qrepeater.rl.model.policies.policy import Policy
from qrepeater.rl.network.local.policy import LocalPolicy
from qrepeater.rl.network.protocol import Protocol

from .overrides import (
    HARDWARE_KEYS,
    IMPERFECTION_KEYS,
    NOISE_KEYS,
    Settings,
    displaced,
    overridden,
    tidied,
)
from .scenario_parts import Herald

_Local = Protocol | LocalPolicy  # They have no chain, cutoff or noise of their own.
_EQUIPMENT = tuple(name for name in HARDWARE_ARGUMENTS if name not in ("nodes", "cutoff"))
_NO_NOISE = (
    "The policy's file holds no noise, so these figures are for the default one; "
    "give --noise or a scenario for your own."
)


class Supplied(NamedTuple):
    """Settings that nothing else states, and what to tell the user of them."""

    settings: Settings
    notes: list[str]


def supplied_by(
    saved: Policy | Plan | _Local,
    path: FilePath | None,
    flags: Settings,
    varied: Collection[str] = (),
) -> Supplied:
    """What is left to `saved` by the scenario file, the flags, and the settings that are varied."""
    stated = tidied(flags) | {name: None for name in varied if name in SETTINGS}
    if isinstance(saved, _Local):
        found = Supplied({}, []) if path is not None else _for_local(saved, stated)
    elif path is not None:
        found = _beside_file(saved, path, stated)
    elif _hardware_holds(saved, stated):
        found = _from_hardware(saved, stated)
    else:
        found = _in_steps(saved, stated)
    left = {name: value for name, value in found.settings.items() if name not in stated}
    return Supplied(left, found.notes)


def _for_local(saved: _Local, stated: Settings) -> Supplied:
    if _hardware_holds(saved, stated):
        return _from_hardware(saved, stated)
    kind = "protocol" if isinstance(saved, Protocol) else "policy"
    return Supplied({}, [f"The {kind}'s file supplies no chain or noise; flags and defaults do."])


def _beside_file(saved: Policy | Plan, path: FilePath, stated: Settings) -> Supplied:
    """The file decides the chain, and all of the noise if it names a model or hardware."""
    from qrepeater._files.scenario import read_scenario  # pydantic is slow to import

    in_file = tidied(read_scenario(path))
    if _names_memories(in_file) or (in_file | stated).get("age_rule") == "max":
        return Supplied({}, [])
    noise, notes = _noise(saved, in_file | stated)
    # Beside the saved noise, the file's own imperfections must count as overrides of it.
    own = {name: in_file[name] for name in IMPERFECTION_KEYS if name in in_file}
    return Supplied(noise | own if "noise" in noise else noise, notes)


def _hardware_holds(saved: Policy | Plan | _Local, stated: Settings) -> bool:
    if saved.hardware is None or "p_link" in stated or stated.get("age_rule") == "max":
        return False
    return "noise" not in stated or "channel" in saved.hardware or "channel_duration" in stated


def _from_hardware(saved: Policy | Plan | _Local, stated: Settings) -> Supplied:
    settings = _hardware_settings(saved)
    if "channel" in settings:
        settings["noise"] = settings.pop("channel")
    if "noise" in stated:
        settings = {name: value for name, value in settings.items() if name not in ("t1", "t2")}
    if not isinstance(saved, _Local):
        # The policy runs at its own cutoff only, whatever a floor would give with other memories.
        settings.pop("fidelity_floor", None)
        settings |= {"nodes": saved.chain.nodes, "cutoff": saved.chain.cutoff}
    settings = overridden(settings, stated)
    apart = _apart_from(stated, (*_EQUIPMENT, *NOISE_KEYS))
    return Supplied(settings, [f"The hardware and noise are those saved with the policy{apart}."])


def _hardware_settings(saved: Policy | Plan | _Local) -> Settings:
    for name in saved.hardware or ():
        check.one_of("a setting of the saved hardware", name, HARDWARE_ARGUMENTS)
    return tidied(dict(saved.hardware or {}))


def _in_steps(saved: Policy | Plan, stated: Settings) -> Supplied:
    chain = {} if stated.keys() & HARDWARE_KEYS else saved.chain.to_dict()
    has_ages = (chain | stated).get("age_rule") != "max"
    noise, notes = _noise(saved, stated) if has_ages else ({}, [])
    if saved.hardware is not None:
        cause = next(name for name in ("p_link", "noise", "age_rule") if name in stated)
        notes.append(
            f"The saved hardware is not used, because {cause} is given: times are in steps."
        )
    return Supplied(chain | noise, notes)


def _noise(saved: Policy | Plan, stated: Settings) -> Supplied:
    if saved.noise is None:
        return Supplied({}, [] if _names_memories(stated) else [_NO_NOISE])
    if not _names_memories(stated):
        notes = [f"The noise is the one saved with the policy{_apart_from(stated, NOISE_KEYS)}."]
        counts_herald = stated.get("herald_noise", True)
        return Supplied({"noise": saved.noise if counts_herald else as_emitted(saved.noise)}, notes)
    kept = imperfections_of(saved.noise)
    if saved.hardware is not None:  # It has each segment's and repeater's own.
        given = _hardware_settings(saved)
        # A link that follows from its optics is stated only in the noise.
        derived = ("fresh", "fresh_fidelity") if "link" in given else ()
        kept = {name: kept[name] for name in derived if name in kept}
        kept |= {name: given[name] for name in IMPERFECTION_KEYS if name in given}
    if "fresh_fidelity" in stated and has_whole_state(kept.get("fresh")):
        kept["fresh"] = saved.noise.target_state()
    if is_heralded(saved.noise):
        kept["herald_noise"] = Herald.AS_SAVED
    for name in [*displaced(kept, stated), *kept.keys() & stated]:
        del kept[name]
    notes = [f"Kept from the saved policy's noise: {', '.join(kept)}."] if kept else []
    return Supplied(kept, notes)


def _names_memories(settings: Settings) -> bool:
    return bool(settings.keys() & {"noise", *HARDWARE_KEYS})


def _apart_from(stated: Settings, names: Collection[str]) -> str:
    changed = [name for name in stated if name in names]
    return f", apart from {', '.join(changed)}" if changed else ""
