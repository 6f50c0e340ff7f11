"""A chain, its noise and an objective, from defaults, a scenario file and overrides."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

from qrepeater._base import checks as check
from qrepeater._base.writing import FilePath, file_name
from qrepeater._files.cells import is_number
from qrepeater._files.channels import resolve_noise
from qrepeater.physics.noise.link_noise import Noise
from qrepeater.physics.noise.models import dephasing
from qrepeater.physics.noise.spec import NOISE_NAMES
from qrepeater.rl.model.chain import MAX_NODES, Chain

from .fresh import is_whole_state, link_notes, twirled_fresh, with_flaws
from .hardware import Hardware
from .network import InSteps, network_in_steps
from .overrides import (
    CHAIN_DEFAULTS,
    FLAW_KEYS,
    HARDWARE_KEYS,
    NETWORK_KEYS,
    NOISE_KEYS,
    OBJECTIVE_KEYS,
    TIMING_KEYS,
    Settings,
    displaced,
    overridden,
)
from .overrides import OVERRIDES as OVERRIDES
from .places import implied_nodes
from .stations import read_modes, with_modes
from .steps import why_no_steps
from .units import is_quantity

if TYPE_CHECKING:
    from qrepeater._api.network.network import Network


@dataclass(frozen=True, kw_only=True)
class Scenario:
    """Everything that a run needs. `noise` is None under age_rule="max", which has no fidelity.

    Attributes:
        key_rate: Whether the objective is the key rate, in place of a weight or a floor.
        age_bins: How many bins of ages a policy tells apart, "auto", or None for every age.
        notes: What the settings do not show, such as those that an override displaced.
        why_no_steps: Set if only `network` can describe the settings. `chain` and `noise` then
            raise a ValueError with this reason.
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
    why_no_steps: str | None = None
    _in_steps: InSteps | None = field(default=None, repr=False)

    @cached_property
    def network(self) -> "Network":
        """The chain in real time: in seconds with hardware, and otherwise in steps."""
        if self.hardware:
            return self.hardware.network
        return network_in_steps(*self._nearest_steps(), self._in_steps)

    def _nearest_steps(self) -> tuple[Chain, Noise | None]:
        return self.chain, self.noise

    def _aims(self) -> Settings:
        return {name: getattr(self, name) for name in (*OBJECTIVE_KEYS, "seed", "age_bins")}

    def _for_views(self) -> "Scenario":
        """The step model, without hardware, in which to find policies for the network."""
        network = self.network
        if reason := network.why_no_policies():
            raise ValueError(reason)
        if self.hardware:
            cutoff, noise = self.hardware._for_views()
        else:
            chain, noise = self._nearest_steps()
            cutoff = chain.cutoff
        chain = network.chain(cutoff=cutoff)
        noise = None if noise is None or noise._is_gaussian else noise
        return Scenario(chain=chain, noise=noise, hardware=None, **self._aims())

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


@dataclass(frozen=True, kw_only=True)
class NetworkScenario(Scenario):
    """A scenario that the step model cannot take. It has no `chain` and no `noise`."""

    chain: Chain = field(init=False, repr=False, compare=False)
    noise: Noise | None = field(init=False, repr=False, compare=False)
    _nearest: tuple[Chain, Noise | None] | None = field(default=None, repr=False)

    def _nearest_steps(self) -> tuple[Chain, Noise | None]:
        return self._nearest or super()._nearest_steps()

    def __getattr__(self, name: str) -> Any:
        if name in ("chain", "noise"):
            raise ValueError(self.why_no_steps)
        raise AttributeError(f"a scenario has no attribute {name!r}")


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
    has_ages = check.one_of("age_rule", settings.get("age_rule", "sum"), ("sum", "max")) == "sum"
    if not has_ages:
        unusable = (*NOISE_KEYS, *OBJECTIVE_KEYS, *HARDWARE_KEYS, *NETWORK_KEYS, *TIMING_KEYS)
        harmless = {"twirl": False, "fidelity_weight": 0, "key_rate": False}
        used = [key for key in settings if key not in harmless or harmless[key] != settings[key]]
        _refuse(used, unusable, "age_rule 'max', which gives no fidelity")
        return Scenario(chain=_chain(settings), noise=None, hardware=None, **aims)
    if not any(key in settings for key in HARDWARE_KEYS):
        return _without_hardware(settings, folder, aims)
    hardware = _hardware(settings, folder)
    if hardware.why_no_steps:
        return NetworkScenario(hardware=hardware, why_no_steps=hardware.why_no_steps, **aims)
    return Scenario(chain=hardware.chain, noise=hardware.noise, hardware=hardware, **aims)


def _without_hardware(settings: Settings, folder: Path | None, aims: Settings) -> Scenario:
    more = InSteps.read(settings, check.whole("nodes", _nodes(settings), least=2, most=MAX_NODES))
    swap = {name: v for name, v in more.stations.mean_swap().items() if name in settings}
    chain = _chain(settings | swap)
    noise = _noise(settings | swap, chain, folder)
    if reason := why_no_steps(more.beyond_steps()):
        return NetworkScenario(
            hardware=None, why_no_steps=reason, _in_steps=more, _nearest=(chain, noise), **aims
        )
    notes = tuple(f"{note.capitalize()}." for note in link_notes(settings.get("fresh_fidelity")))
    # The chain and the noise hold the swaps, and a scenario that says no more equals a plain one.
    more = replace(more, stations=replace(more.stations, p_swap=0.5, swap_error=None))
    said = None if more == InSteps.read({}, chain.nodes) else more
    return Scenario(chain=chain, noise=noise, hardware=None, notes=notes, _in_steps=said, **aims)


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
    chain = Chain(**arguments | {"nodes": _nodes(settings)})
    return chain.replace(p_link=map(with_modes, chain.p_link, read_modes(settings, chain.nodes)))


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
    _refuse(settings, TIMING_KEYS, "hardware, whose length, clock and step decide them")
    if settings.get("twirl") is False and "t1" in settings:
        raise ValueError("twirl cannot be turned off for hardware, whose noise is always twirled")
    shared = (*HARDWARE_KEYS, *NETWORK_KEYS, "modes", "p_swap", "cutoff")
    arguments = {key: settings[key] for key in shared if key in settings} | flaws
    if "nodes" in settings or not implied_nodes(settings):
        arguments["nodes"] = _nodes(settings)
    if is_measured:
        channel = _memories(settings, folder)
        arguments["channel"] = channel.twirled() if settings.get("twirl") else channel
    if settings.get("twirl") and "fresh" in flaws:
        arguments |= twirled_fresh(flaws)
    return Hardware(**arguments)
