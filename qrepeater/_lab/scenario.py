"""A chain, its noise and an objective, from defaults, a scenario file and overrides."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from qrepeater._base import checks as check
from qrepeater._base.writing import FilePath, file_name
from qrepeater._files.cells import is_number
from qrepeater._files.channels import resolve_noise
from qrepeater.physics.noise.link_noise import Noise
from qrepeater.physics.noise.models import dephasing
from qrepeater.physics.noise.spec import NOISE_NAMES
from qrepeater.rl.model.chain import Chain

from .fresh import is_whole_state, link_notes, twirled_fresh, with_flaws
from .hardware import Hardware
from .overrides import (
    CHAIN_DEFAULTS,
    FLAW_KEYS,
    HARDWARE_KEYS,
    NOISE_KEYS,
    OBJECTIVE_KEYS,
    Settings,
    displaced,
    implied_nodes,
    overridden,
)
from .overrides import OVERRIDES as OVERRIDES
from .units import is_quantity


@dataclass(frozen=True, kw_only=True)
class Scenario:
    """Everything that a run needs. `noise` is None under age_rule="max", which has no fidelity.

    Attributes:
        key_rate: Whether the objective is the key rate, in place of a weight or a floor.
        age_bins: How many bins of ages a policy tells apart, "auto", or None for every age.
        notes: What the settings do not show, such as those that an override displaced.
    """

    chain: Chain
    noise: Noise | None
    hardware: Hardware | None
    fidelity_weight: float
    min_fidelity: float | None
    seed: int
    key_rate: bool = False
    age_bins: int | str | None = None
    notes: tuple[str, ...] = field(default=(), compare=False)

    @property
    def objective(self) -> str:
        """The objective in words."""
        if self.key_rate:
            return "key rate"
        if self.min_fidelity is not None:
            return f"waiting time at a mean fidelity of at least {self.min_fidelity:.9g}"
        if self.fidelity_weight:
            return f"waiting time + {self.fidelity_weight:.9g} × (1 - fidelity)"
        return "waiting time"


def load_scenario(path: FilePath, **overrides: Any) -> Scenario:
    """Read a TOML scenario file. A keyword, such as `cutoff=5`, overrides the file's value.

    The keywords are the file's keys, with `noise` for the model or the file of [noise].
    """
    return build_scenario(file_name(path), **overrides)


def build_scenario(path: FilePath | None = None, **overrides: Any) -> Scenario:
    """The defaults, overridden by the file if there is one, overridden by keywords not None.

    >>> build_scenario(p_link=[0.9, 0.3], cutoff=None).chain
    Chain(nodes=3, p_link=[0.9, 0.3], p_swap=0.5, cutoff=2)
    """
    for key in overrides:
        check.one_of("a scenario's setting", key, OVERRIDES)
    flags = {
        key: list(value) if isinstance(value, Iterator) else value  # it is read more than once
        for key, value in overrides.items()
        if value is not None
    }
    if path is None:
        return _scenario(flags, folder=None)

    from qrepeater._files.scenario import read_scenario  # pydantic is slow to import

    in_file = read_scenario(path)
    try:
        folder = None if "noise" in flags else Path(path).parent
        scenario = _scenario(overridden(in_file, flags), folder=folder)
    except (ValueError, TypeError) as error:
        source = file_name(path) + (f" with {', '.join(flags)} overridden" if flags else "")
        kind = ValueError if isinstance(error, ValueError) or not flags else TypeError
        raise kind(f"{source}: {error}") from None
    if unused := displaced(in_file, flags):
        note = f"The overrides replace the file's {', '.join(unused)}."
        return replace(scenario, notes=(*scenario.notes, note))
    return scenario


def _scenario(settings: Settings, *, folder: Path | None) -> Scenario:
    aims = _aims(settings)
    check.instance("twirl", settings.get("twirl", False), bool)
    hardware, noise, notes = None, None, []
    if check.one_of("age_rule", settings.get("age_rule", "sum"), ("sum", "max")) == "max":
        unusable = (*NOISE_KEYS, *OBJECTIVE_KEYS, *HARDWARE_KEYS)
        harmless = {"twirl": False, "fidelity_weight": 0, "key_rate": False}
        used = [key for key in settings if key not in harmless or harmless[key] != settings[key]]
        _refuse(used, unusable, "age_rule 'max', which gives no fidelity")
        chain = _chain(settings)
    elif any(key in settings for key in HARDWARE_KEYS):
        hardware = _hardware(settings, folder)
        chain, noise = hardware.chain, hardware.noise
    else:
        chain = _chain(settings)
        noise = _noise(settings, chain, folder)
        notes = [f"{note.capitalize()}." for note in link_notes(settings.get("fresh_fidelity"))]
    return Scenario(chain=chain, noise=noise, hardware=hardware, notes=tuple(notes), **aims)


def _aims(settings: Settings) -> Settings:
    """The objective, and how it is pursued."""
    weight = check.positive("fidelity_weight", settings.get("fidelity_weight", 0), zero=True)
    floor = settings.get("min_fidelity")
    floor = None if floor is None else check.probability("min_fidelity", floor)
    key_rate = check.instance("key_rate", settings.get("key_rate", False), bool)
    is_chosen = (weight > 0, floor is not None, key_rate)
    chosen = [name for name, is_so in zip(OBJECTIVE_KEYS, is_chosen, strict=True) if is_so]
    if len(chosen) > 1:
        _refuse(chosen, chosen[:-1], f"{chosen[-1]}: each is an objective of its own")
    bins = settings.get("age_bins")
    if isinstance(bins, str):
        bins = check.one_of("age_bins, unless it is a number,", bins.strip().lower(), ["auto"])
    elif bins is not None:
        bins = check.whole("age_bins", bins, least=1)
    seed = check.whole("seed", settings.get("seed", 1))
    objective = {"fidelity_weight": weight, "min_fidelity": floor, "key_rate": key_rate}
    return objective | {"age_bins": bins, "seed": seed}


def _refuse(given: Iterable[str], keys: Iterable[str], conflict: str) -> None:
    if clashing := [key for key in keys if key in given]:
        raise ValueError(f"{' and '.join(clashing)} cannot be combined with {conflict}")


def _nodes(settings: Settings) -> Any:
    if "nodes" in settings:
        return settings["nodes"]
    return implied_nodes(settings) or CHAIN_DEFAULTS["nodes"]


def _chain(settings: Settings) -> Chain:
    arguments: Settings = {key: settings.get(key, usual) for key, usual in CHAIN_DEFAULTS.items()}
    if isinstance(arguments["cutoff"], str) or is_quantity(arguments["cutoff"]):
        raise ValueError(
            "cutoff must be a whole number of steps, without quotes; a time needs hardware, with "
            f"its length; got {arguments['cutoff']!r}"
        )
    return Chain(**arguments | {"nodes": _nodes(settings)})


def _noise(settings: Settings, chain: Chain, folder: Path | None) -> Noise:
    default = dephasing(t2=5 * max(chain.cutoff, 1))
    memories = _memories({"noise": default} | settings, folder)
    noise = with_flaws(memories, chain.segments, **_flaws(settings))
    return noise.twirled() if settings.get("twirl") else noise


def _memories(settings: Settings, folder: Path | None) -> Noise:
    """The setting `noise` itself."""
    given = settings["noise"]
    is_model = isinstance(given, str) and given.partition(":")[0].strip() in NOISE_NAMES
    if is_model or isinstance(given, Noise):
        for_a_file = ["form"] if is_whole_state(settings.get("fresh")) else ["form", "tolerance"]
        _refuse(settings, for_a_file, "noise that is not read from a file")
        return resolve_noise(given) if isinstance(given, str) else given
    reading = {key: settings[key] for key in ("tolerance", "form") if key in settings}
    return resolve_noise(given, folder=folder, **reading)


def _flaws(settings: Settings) -> Settings:
    names = [*FLAW_KEYS, "tolerance"] if is_whole_state(settings.get("fresh")) else FLAW_KEYS
    return {name: settings[name] for name in names if name in settings}


def _hardware(settings: Settings, folder: Path | None) -> Hardware:
    physical = ", ".join(key for key in HARDWARE_KEYS if key in settings)
    if "length" not in settings:
        in_steps = any(is_number(str(settings.get(key))) for key in ("t1", "t2"))
        raise ValueError(
            f"hardware in physical units ({physical}) also needs length, such as '20 km'"
            + ("; for times in steps, give noise such as 'dephasing:t2=10'" if in_steps else "")
        )
    is_measured = "noise" in settings and "channel_duration" in settings
    flaws = _flaws(settings)
    derived = ["p_link"] if is_measured else ["p_link", "noise", "form", "tolerance"]
    hint = "" if is_measured or "noise" not in settings else ", unless channel_duration is given"
    conflict = f"hardware ({physical}), from which p_link and the noise are derived{hint}"
    _refuse(settings.keys() - flaws, derived, conflict)
    if settings.get("twirl") is False and "t1" in settings:
        raise ValueError("twirl cannot be turned off for hardware, whose noise is always twirled")
    shared = (*HARDWARE_KEYS, "p_swap", "cutoff")
    arguments = {key: settings[key] for key in shared if key in settings} | flaws
    if "nodes" in settings or not implied_nodes(settings):
        arguments["nodes"] = _nodes(settings)
    if is_measured:
        channel = _memories(settings, folder)
        arguments["channel"] = channel.twirled() if settings.get("twirl") else channel
    if settings.get("twirl") and "fresh" in flaws:
        arguments |= twirled_fresh(flaws)
    return Hardware(**arguments)
