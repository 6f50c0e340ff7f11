"""A chain, its noise and an objective, from defaults, a scenario file and overrides."""

from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from qrepeater._base import checks as check
from qrepeater._base.writing import FilePath, file_name
from qrepeater._files.cells import is_number
from qrepeater._files.channels import resolve_noise
from qrepeater.physics.noise.link_noise import Noise
from qrepeater.physics.noise.models import dephasing
from qrepeater.rl.model.chain import Chain

from .hardware import Hardware, split_lengths, with_flaws

_CHAIN_DEFAULTS = {"nodes": 4, "p_link": 0.6, "p_swap": 0.5, "cutoff": 2, "age_rule": "sum"}
_NOISE_KEYS = ("noise", "twirl", "tolerance", "fresh_fidelity", "swap_error")
_OBJECTIVE_KEYS = ("fidelity_weight", "min_fidelity")
_HARDWARE_KEYS = (
    *("platform", "length", "loss", "attenuation_length", "efficiency"),
    *("t1", "t2", "clock", "step", "fidelity_floor"),
)
OVERRIDES = (*_CHAIN_DEFAULTS, *_NOISE_KEYS, *_OBJECTIVE_KEYS, "seed", *_HARDWARE_KEYS)

# An override also displaces the file's other ways of saying the same thing.
_DISPLACES = {
    "cutoff": ("fidelity_floor",),
    "fidelity_floor": ("cutoff",),
    "fidelity_weight": ("min_fidelity",),
    "min_fidelity": ("fidelity_weight",),
    "loss": ("attenuation_length",),
    "attenuation_length": ("loss",),
    "platform": ("efficiency", "clock", "t2"),
    "noise": ("tolerance",),
}

Settings = dict[str, Any]


@dataclass(frozen=True, kw_only=True)
class Scenario:
    """Everything that a run needs. `noise` is None under age_rule="max", which has no fidelity."""

    chain: Chain
    noise: Noise | None
    hardware: Hardware | None
    fidelity_weight: float
    min_fidelity: float | None
    seed: int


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
    flags = {key: value for key, value in overrides.items() if value is not None}
    if path is None:
        return _scenario(flags, folder=None)

    from qrepeater._files.scenario import read_scenario  # pydantic is slow to import

    settings = _overridden(read_scenario(path), flags)
    try:
        return _scenario(settings, folder=None if "noise" in flags else Path(path).parent)
    except (ValueError, TypeError) as error:
        source = file_name(path) + (f" with {', '.join(flags)} overridden" if flags else "")
        kind = ValueError if isinstance(error, ValueError) or not flags else TypeError
        raise kind(f"{source}: {error}") from None


def _overridden(settings: Settings, flags: Settings) -> Settings:
    displaced = {key for flag in flags for key in _DISPLACES.get(flag, ())}
    if _is_list(flags.get("p_link")) or _lists_lengths(flags):
        displaced.add("nodes")
    if flags.get("age_rule") == "max":
        displaced.update(_NOISE_KEYS)
    return {key: value for key, value in settings.items() if key not in displaced} | flags


def _is_list(value: object) -> bool:
    return isinstance(value, Iterable) and not isinstance(value, str)


def _lists_lengths(settings: Settings, nodes: int | None = None) -> bool:
    length = settings.get("length")
    return length is not None and not isinstance(split_lengths(length, nodes), str)


def _scenario(settings: Settings, *, folder: Path | None) -> Scenario:
    weight = check.positive("fidelity_weight", settings.get("fidelity_weight", 0), zero=True)
    floor = settings.get("min_fidelity")
    floor = None if floor is None else check.probability("min_fidelity", floor)
    if weight and floor is not None:
        _refuse(settings, ["fidelity_weight"], "min_fidelity: each is an objective of its own")
    seed = check.whole("seed", settings.get("seed", 1))
    check.instance("twirl", settings.get("twirl", False), bool)
    hardware, noise = None, None
    if check.one_of("age_rule", settings.get("age_rule", "sum"), ("sum", "max")) == "max":
        unusable = (*_NOISE_KEYS, *_OBJECTIVE_KEYS, *_HARDWARE_KEYS)
        harmless = {"twirl": False, "fidelity_weight": 0}
        used = {key: value for key, value in settings.items() if harmless.get(key) != value}
        _refuse(used, unusable, "age_rule 'max', which gives no fidelity")
        chain = _chain(settings)
    elif any(key in settings for key in _HARDWARE_KEYS):
        hardware = _hardware(settings)
        chain, noise = hardware.chain, hardware.noise
    else:
        chain = _chain(settings)
        noise = _noise(settings, chain.cutoff, folder)
    return Scenario(
        chain=chain,
        noise=noise,
        hardware=hardware,
        fidelity_weight=weight,
        min_fidelity=floor,
        seed=seed,
    )


def _refuse(settings: Settings, keys: Iterable[str], conflict: str) -> None:
    if given := [key for key in keys if key in settings]:
        raise ValueError(f"{' and '.join(given)} cannot be combined with {conflict}")


def _chain(settings: Settings) -> Chain:
    arguments: Settings = {key: settings.get(key, usual) for key, usual in _CHAIN_DEFAULTS.items()}
    if _is_list(arguments["p_link"]) and "nodes" not in settings:
        arguments["p_link"] = check.listed("p_link", arguments["p_link"])
        arguments["nodes"] = len(arguments["p_link"]) + 1
    return Chain(**arguments)


def _noise(settings: Settings, cutoff: int, folder: Path | None) -> Noise:
    given = settings.get("noise")
    if given is None or isinstance(given, Noise):
        _refuse(settings, ["tolerance"], "noise that is not read from a file")
        noise = dephasing(t2=5 * max(cutoff, 1)) if given is None else given
    else:
        noise = resolve_noise(given, tolerance=settings.get("tolerance"), folder=folder)
    if settings.get("twirl"):
        noise = noise.twirled()
    return with_flaws(
        noise, fresh_fidelity=settings.get("fresh_fidelity"), swap_error=settings.get("swap_error")
    )


def _hardware(settings: Settings) -> Hardware:
    physical = ", ".join(key for key in _HARDWARE_KEYS if key in settings)
    if "length" not in settings:
        in_steps = any(is_number(str(settings.get(key))) for key in ("t1", "t2"))
        raise ValueError(
            f"hardware in physical units ({physical}) also needs length, such as '20 km'"
            + ("; for times in steps, give noise such as 'dephasing:t2=10'" if in_steps else "")
        )
    conflict = f"hardware ({physical}), from which p_link and the noise are derived"
    _refuse(settings, ("p_link", "noise", "tolerance"), conflict)
    if settings.get("twirl") is False and "t1" in settings:
        raise ValueError("twirl cannot be turned off for hardware, whose noise is always twirled")
    shared = ("nodes", "p_swap", "cutoff", "fresh_fidelity", "swap_error")
    arguments = {key: settings[key] for key in (*_HARDWARE_KEYS, *shared) if key in settings}
    if not _lists_lengths(settings, settings.get("nodes")):
        arguments.setdefault("nodes", _CHAIN_DEFAULTS["nodes"])
    return Hardware(**arguments)
