"""The options that commands share, and how a command is run."""

import inspect
import re
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from .output import Output
from .session import session

if TYPE_CHECKING:
    from qrepeater._lab.scenario import Scenario
    from qrepeater.physics.noise.link_noise import Noise
    from qrepeater.rl.model.chain import Chain

_CHAIN = {
    "nodes": (int, "Nodes, both ends included. Default 4."),
    "p_link": (str, "Chance of making a link: one, or one per segment as 0.9,0.3. Default 0.6."),
    "p_swap": (float, "Chance that a swap succeeds. Default 0.5."),
    "cutoff": (int, "The oldest age of a link, in steps. Default 2."),
    "age_rule": (str, "A swapped link's age: sum (default) or max, which gives no fidelity."),
}
_NOISE = {
    "noise": (str, "A model such as dephasing:t2=10, or a file. Default: t2 = 5 x cutoff."),
    "twirl": (bool, "Use the noise's Pauli approximation."),
    "tolerance": (float, "By how much a channel in a file may miss being one. Default 1e-6."),
    "fresh_fidelity": (float, "Fidelity of a fresh link, as a Werner state. Default 1."),
    "swap_error": (float, "Chance that a swap adds an X, Y or Z error. Default 0."),
}
_HARDWARE = {
    "length": (str, "Each segment's fibre, as '20 km' or '20 km, 35 km'."),
    "platform": (str, "nv, siv, calcium or rubidium, also with -projected."),
    "loss": (str, "Fibre loss, as '0.2 dB/km'."),
    "attenuation_length": (str, "In place of the loss. Default '22 km'."),
    "efficiency": (float, "p_link at zero length."),
    "t1": (str, "Relaxation time, as '1.5 ms'."),
    "t2": (str, "Coherence time, as '300 us'."),
    "clock": (str, "Highest rate of attempts, as '5 MHz'."),
    "step": (str, "one-way (default), round-trip or a duration."),
    "fidelity_floor": (float, "Lowest fidelity of any pair; sets the cutoff."),
}
_WEIGHT = {"fidelity_weight": (float, "Minimise waiting time + this x (1 - fidelity). Default 0.")}
_FLOOR = {"min_fidelity": (float, "Take the fastest Pareto corner with this mean fidelity.")}
_SEED = {"seed": (int, "Seed of everything random. Default 1.")}

Flags = Mapping[str, tuple[type, str]]
"""Each flag's type and help."""

# Under their headings in --help. A command names those of _OPTIONAL that it takes.
_ALWAYS: dict[str, Flags] = {"Chain": _CHAIN, "Noise": _NOISE, "Hardware": _HARDWARE}
_OPTIONAL: dict[str, tuple[str, Flags]] = {
    "weight": ("Objective", _WEIGHT),
    "floor": ("Objective", _FLOOR),
    "seed": ("Options", _SEED),
}


def option(help: str, *names: str, metavar: str | None = None, heading: str | None = None) -> Any:
    return typer.Option(
        *names, help=help, metavar=metavar, show_default=False, rich_help_panel=heading
    )


def sampling_option(help: str) -> Any:
    return option(help, heading="Sampling")


MaxStates = Annotated[int | None, option("Raise or lower the limit on the number of states.")]
Episodes = Annotated[int | None, sampling_option("Sample at most this many episodes.")]
RelativeError = Annotated[
    float | None, sampling_option("Stop at this standard error over the mean wait.")
]
TimeBudget = Annotated[float | None, sampling_option("Stop sampling after this many seconds.")]
MaxSteps = Annotated[
    int | None, sampling_option("Give up on an episode with more steps than this.")
]


@dataclass(frozen=True)
class Setup:
    """The scenario file, and the flags that override it."""

    path: Path | None
    flags: dict[str, Any]

    def scenario(self, default_chain: "Chain | None" = None, **more: Any) -> "Scenario":
        from qrepeater._lab.scenario import build_scenario

        return build_scenario(self.path, **self.defaults_from(default_chain) | more | self.flags)

    def defaults_from(self, chain: "Chain | None", varied: Iterable[str] = ()) -> dict[str, Any]:
        """The chain's settings, unless a scenario file or hardware sets the chain."""
        if chain is None or self.path or _HARDWARE.keys() & {*self.flags, *varied}:
            return {}
        return {name: value for name, value in chain.to_dict().items() if name not in varied}


def takes(*groups: str) -> Callable[[Callable[..., None]], Callable[..., None]]:
    """Name the shared options that a command has beyond the chain, the noise and the hardware."""

    def mark(command: Callable[..., None]) -> Callable[..., None]:
        vars(command)["groups"] = groups
        return command

    return mark


def given(**options: Any) -> dict[str, Any]:
    """The options that were given, so that the library's defaults hold for the rest."""
    return {name: value for name, value in options.items() if value is not None}


def require_room(work: str, scenario: "Scenario", max_states: int | None, **how: bool) -> None:
    """Refuse a chain that is too large now, before the seconds that imports take."""
    from qrepeater.rl.model.limits import require_fit

    require_fit(work, scenario.chain, **given(max_states=max_states), **how)


def noise_of(scenario: "Scenario") -> "Noise":
    if scenario.noise is None:
        raise ValueError("age_rule must be 'sum' here, got 'max', which has no noise or fidelity")
    return scenario.noise


def numbers(name: str, text: str, example: str) -> list[float]:
    try:
        return [float(part) for part in re.split(r"\s*[,;/\s]\s*", text.strip("[]() "))]
    except ValueError:
        raise ValueError(f"{name} must be numbers, as in {example}, got {text!r}") from None


def p_link_from(text: str) -> float | list[float]:
    if re.fullmatch(r"0,\d+", text.strip()):
        raise ValueError(f"p_link must have a decimal point, as commas part segments, got {text!r}")
    values = numbers("p_link", text, "0.6 or 0.9,0.3")
    return values if len(values) > 1 else values[0]


def with_shared_options(command: Callable[..., None]) -> Callable[..., None]:
    """The command as Typer sees it: its `setup` and `output` parameters become options."""
    own = dict(inspect.signature(command).parameters)
    has_setup = own.pop("setup", None) is not None
    del own["output"]
    groups = [_OPTIONAL[name] for name in vars(command).get("groups", ())]
    if has_setup:
        groups += _ALWAYS.items()
    shared = {
        name: (kind, option(text, heading=heading))
        for heading, flags in groups
        for name, (kind, text) in flags.items()
    }

    def run(*, out: Path | None, json: bool, scenario: Path | None = None, **options: Any) -> None:
        flags = given(**{name: options.pop(name) for name in shared})
        with session() as console:
            if "p_link" in flags:
                flags["p_link"] = p_link_from(flags["p_link"])
            if has_setup:
                options["setup"] = Setup(scenario, flags)
            command(output=Output(out, json, console), **options)

    def parameter(name: str, kind: Any, info: Any, default: Any = None) -> inspect.Parameter:
        keyword = inspect.Parameter.KEYWORD_ONLY
        return inspect.Parameter(name, keyword, default=default, annotation=Annotated[kind, info])

    scenario_file = typer.Argument(
        help="A TOML scenario file. Flags override it.", show_default=False
    )
    folder = option("Write the results to this folder.", metavar="DIR", heading="Output")
    as_json = option("Print JSON instead of text.", "--json", heading="Output")
    parameters = [parameter("scenario", Path | None, scenario_file)] if has_setup else []
    parameters += [
        *(p.replace(kind=inspect.Parameter.KEYWORD_ONLY) for p in own.values()),
        *(parameter(name, kind | None, info) for name, (kind, info) in shared.items()),
        parameter("out", Path | None, folder),
        parameter("json", bool, as_json, False),
    ]
    run.__name__, run.__doc__ = command.__name__, command.__doc__
    run.__annotations__ = {p.name: p.annotation for p in parameters}
    vars(run)["__signature__"] = inspect.Signature(parameters)
    return run
