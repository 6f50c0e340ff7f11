"""A chain, its noise and an objective, from defaults, a scenario file and overrides."""

from dataclasses import dataclass, field, fields, replace
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

from qrepeater._api.network.description import Description, beyond_steps, describe
from qrepeater._base import checks as check
from qrepeater._base.places import read_plain
from qrepeater._base.settings import OVERRIDES, SETTINGS, in_section
from qrepeater._base.writing import FilePath, file_name
from qrepeater.physics.noise.link_noise import Noise
from qrepeater.physics.noise.parts import is_gaussian
from qrepeater.rl.model.chain import Chain
from qrepeater.rl.model.objective import Objective

from .bright import Aim
from .hardware import Hardware, for_real_time, parts_of
from .overrides import HARDWARE_KEYS, Settings, displaced, overridden, tidied
from .scenario_parts import IN_STEPS, Steps, hardware_of, in_steps, require_no_fidelity
from .steps import link_notes, policy_conditions, why_no_steps

if TYPE_CHECKING:
    from qrepeater._api.network.network import Network

_AIMS = (*in_section("objective"), *in_section(""))
_FOLDED = ("p_link", "modes")  # A chain's p_link holds both, for each segment.
_KEPT: Any = ...  # `dataclasses.replace` passes the chain and the noise on in `_steps`.


@dataclass(frozen=True, init=False, repr=False)
class Scenario:
    """Everything that a run needs: a chain, its noise and an objective. `load_scenario` makes one.

    Attributes:
        hardware: The chain in physical units, if it was given so.
        fidelity_weight, min_fidelity, key_rate, key: The objective, as `solve` takes it.
        age_bins: How many bins of ages a policy tells apart, "auto", or None for every age.
        notes: What the settings do not show, such as those that an override displaced.
        why_no_steps: Set if only `network` can describe the settings. `chain` and `noise` then
            raise a ValueError with this reason.

    >>> import tempfile, pathlib
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = pathlib.Path(folder, "chain.toml")
    ...     _ = path.write_text("chain.p_link = [0.9, 0.3]")
    ...     scenario = load_scenario(path, min_fidelity=0.95)
    >>> scenario.network.p_link, scenario.objective
    ((0.9, 0.3), 'waiting time at a mean fidelity of at least 0.95')
    """

    hardware: Hardware | None
    fidelity_weight: float
    min_fidelity: float | None
    seed: int
    key_rate: bool
    key: str
    age_bins: int | str | None
    notes: tuple[str, ...] = field(compare=False)
    why_no_steps: str | None
    _steps: Steps | None
    # Without hardware: the whole description, and what it says beyond the chain and the noise.
    _in_steps: Description | None = field(compare=False)
    _beyond: tuple[tuple[str, Any], ...] = field(init=False)
    _objective: Objective = field(init=False)

    def __init__(
        self,
        *,
        chain: Chain = _KEPT,
        noise: Noise | None = _KEPT,
        hardware: Hardware | None,
        fidelity_weight: float,
        min_fidelity: float | None,
        seed: int,
        key_rate: bool = False,
        key: str = "bb84",
        age_bins: int | str | None = None,
        notes: tuple[str, ...] = (),
        why_no_steps: str | None = None,
        _steps: Steps | None = None,
        _in_steps: Description | None = None,
    ) -> None:
        given = {"chain": chain, "noise": noise}
        if given := {name: value for name, value in given.items() if value is not _KEPT}:
            _steps = _steps._replace(**given) if _steps else Steps(**given)  # type: ignore[arg-type]
            _in_steps = None if hardware else _described(_steps, _in_steps)
        elif _steps is None and why_no_steps is None:
            raise TypeError("a Scenario needs a chain and a noise, got neither")
        objective = Objective.of(fidelity_weight, min_fidelity, key_rate, key)
        vars(self).update(
            objective.arguments(),
            hardware=hardware,
            seed=seed,
            age_bins=age_bins,
            notes=notes,
            why_no_steps=why_no_steps,
            _steps=_steps,
            _in_steps=_in_steps,
            _beyond=tuple(_only_for_network(_in_steps).items()),
            _objective=objective,
        )

    @property
    def chain(self) -> Chain:
        """The step model's chain. A ValueError says `why_no_steps`."""
        return self._step_model().chain

    @property
    def noise(self) -> Noise | None:
        """The step model's noise. It is None under age_rule="max", which has no fidelity."""
        return self._step_model().noise

    @cached_property
    def network(self) -> "Network":
        """The chain in real time: in seconds with hardware, and otherwise in steps."""
        from qrepeater._api.network.network import network_of  # Numba is slow to import

        if self.hardware:
            return self.hardware.network
        if self._in_steps is None or not self._in_steps.noise:
            raise ValueError(
                "age_rule must be 'sum' on the network, where storage times add, got 'max'"
            )
        return network_of(self._in_steps)

    @property
    def objective(self) -> str:
        """The objective in words."""
        return str(self._objective)

    def __repr__(self) -> str:
        names = [item.name for item in fields(self) if not item.name.startswith("_")]
        shown = names if self.why_no_steps else ["chain", "noise", *names]
        return f"Scenario({', '.join(f'{name}={getattr(self, name)!r}' for name in shown)})"

    def _step_model(self) -> Steps:
        if self._steps is None or self.why_no_steps:
            raise ValueError(self.why_no_steps)
        return self._steps


def objective_of(scenario: Scenario) -> Objective:
    return scenario._objective


def aims_of(scenario: Scenario) -> Settings:
    """The objective and how it is pursued, as arguments of `Scenario`."""
    return {name: getattr(scenario, name) for name in _AIMS}


def for_local_policies(scenario: Scenario) -> Scenario:
    """The step model, without hardware, in which to find policies that run on the network."""
    if reason := scenario.network.why_no_policies():
        raise ValueError(reason)
    if scenario.hardware:
        cutoff, noise = policy_conditions(parts_of(scenario.hardware))
    else:
        assert scenario._steps is not None
        cutoff, noise = scenario._steps.chain.cutoff, scenario._steps.noise
    noise = None if noise is None or is_gaussian(noise) else noise
    chain = scenario.network.chain(cutoff=cutoff)
    return Scenario(chain=chain, noise=noise, hardware=None, **aims_of(scenario))


def objective_on_network(
    scenario: Scenario, key: str | None = None, floor: float | None = None
) -> Objective:
    """The scenario's own. With none it is the most pairs at a floor, or else the rate of `key`.

    The floor is the hardware's unless one is given. Naming a key other than BB84 asks for its rate.
    """
    own = objective_of(scenario)
    if own.argument not in (None, "key_rate"):
        return own
    named = Objective.of(key_rate=own.key_rate, key=key or own.key)
    if floor is None and scenario.hardware:
        floor = scenario.hardware.fidelity_floor
    if named.key_rate or floor is None:
        return replace(named, key_rate=True)
    return Objective.of(fidelity_floor=floor)


def tuned_for_network(
    scenario: Scenario, key: str | None = None, restart: bool = False
) -> Scenario:
    """With `bright="best"` tuned on the network, for the objective that holds there."""
    if scenario.hardware is None or not parts_of(scenario.hardware).wants_best_bright:
        return scenario
    objective = objective_on_network(scenario, key)
    hardware = for_real_time(scenario.hardware, objective, scenario.seed, restart)
    return _with_hardware(hardware, aims_of(scenario) | {"notes": scenario.notes})


def _with_hardware(hardware: Hardware, aims: Settings) -> Scenario:
    steps = None if hardware.why_no_steps else Steps(hardware.chain, hardware.noise)
    return Scenario(hardware=hardware, why_no_steps=hardware.why_no_steps, _steps=steps, **aims)


def with_instant_signals(scenario: Scenario) -> Scenario:
    """Its step model, if nothing but the time that signals take keeps it from having one."""
    found = scenario._in_steps
    if found is None or beyond_steps(replace(found, delay=())):
        return scenario
    return replace(scenario, why_no_steps=None, _in_steps=replace(found, delay=()))


def _described(steps: Steps, before: Description | None) -> Description:
    """The network of this chain and noise, with what `before` says that only a network takes."""
    chain, noise = steps
    settings = {"p_link": chain.p_link, "p_swap": chain.p_swap, "noise": noise}
    found = describe(settings, chain.nodes, IN_STEPS)
    return replace(found, **_only_for_network(before))


def _only_for_network(description: Description | None) -> Settings:
    """The settings that a chain and a noise cannot hold, unless they have their default."""
    found = {}
    for item in fields(description) if description else ():
        setting, value = SETTINGS[item.name], getattr(description, item.name)
        each = {value} if setting.place == "chain" else set(value)
        is_lost = setting.only_network or item.name == "herald_noise"
        if (is_lost and each - {setting.default}) or (len(each) > 1 and item.name not in _FOLDED):
            found[item.name] = value
    return found


def load_scenario(path: FilePath, **overrides: Any) -> Scenario:
    """Read a TOML scenario file.

    Args:
        path: The file, whose sections and keys the manual lists under "Settings".
        **overrides: A keyword, such as `cutoff=5`, overrides the file's value. The keywords are
            the file's keys, with `noise` for the model or the file of [noise].

    Raises:
        ValueError: The file or an override is wrong, or the two cannot be combined.

    >>> import tempfile, pathlib
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = pathlib.Path(folder, "chain.toml")
    ...     _ = path.write_text("[chain]\\np_link = [0.9, 0.3]")
    ...     load_scenario(path, cutoff=5).chain
    Chain(nodes=3, p_link=[0.9, 0.3], p_swap=0.5, cutoff=5)
    """
    return build_scenario(file_name(path), **overrides)


def build_scenario(path: FilePath | None = None, **overrides: Any) -> Scenario:
    """The defaults, overridden by the file if there is one, overridden by keywords not None.

    >>> build_scenario(p_link=[0.9, 0.3], cutoff=None).chain
    Chain(nodes=3, p_link=[0.9, 0.3], p_swap=0.5, cutoff=2)
    """
    for key in overrides:
        check.one_of("a scenario's setting", key, OVERRIDES)
    flags = tidied(overrides)
    if path is None:
        return _scenario(flags, folder=None)

    from qrepeater._files.scenario import read_scenario  # pydantic is slow to import

    in_file = read_scenario(path)
    try:
        in_file, folder = tidied(in_file), None if "noise" in flags else Path(path).parent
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
    def read(name: str) -> Any:
        value = settings.get(name, SETTINGS[name].default)
        return None if value is None else read_plain(SETTINGS[name], name, value)

    aims = {name: read(name) for name in _AIMS}
    read("twirl")
    if read("age_rule") == "max":
        require_no_fidelity(settings)
    elif any(name in settings for name in HARDWARE_KEYS):
        objective = Objective.of(**{name: aims[name] for name in in_section("objective")})
        return _with_hardware(
            hardware_of(settings, folder, Aim(objective, seed=aims["seed"])), aims
        )
    description, steps = in_steps(settings, folder)
    beyond = beyond_steps(description)
    if description.herald_noise:
        beyond.append("noise while heralding, without hardware")
    notes = () if beyond else tuple(f"{note.capitalize()}." for note in link_notes(description))
    return Scenario(
        hardware=None,
        notes=notes,
        why_no_steps=why_no_steps(beyond),
        _steps=steps,
        _in_steps=description,
        **aims,
    )
