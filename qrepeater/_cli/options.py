"""The options that commands share, and how a command is run."""

import inspect
import re
from collections.abc import Callable, Collection, Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from .output import Output
from .session import session

if TYPE_CHECKING:
    from qrepeater._lab.saved_settings import Supplied
    from qrepeater._lab.scenario import Scenario
    from qrepeater.physics.noise.link_noise import Noise

_CHAIN = {
    "nodes": (int, "Nodes, both ends included. Default 4."),
    "p_link": (str, "Chance of making a link: one, or one per segment as 0.9,0.3. Default 0.6."),
    "p_swap": (str, "Chance that a swap succeeds: one, or one per repeater. Default 0.5."),
    "modes": (str, "Tries in one attempt: one, or one per segment. Default 1."),
    "cutoff": (str, "The oldest age of a link, in steps (default 2); with hardware also '3 ms'."),
    "age_rule": (str, "A swapped link's age: sum (default) or max, which gives no fidelity."),
}
_NOISE = {
    "noise": (str, "A model such as dephasing:t2=10, or a file. Default: t2 = 5 x cutoff."),
    "twirl": (bool, "Use the noise's Pauli approximation."),
    "form": (str, "How a channel in a file is laid out, such as ptm, choi or chi."),
    "tolerance": (
        float,
        "By how much a measured channel or state may miss being one. Default 1e-6.",
    ),
    "fresh": (str, "A fresh link: phi+ (default), psi+, ..., single-click, or psi+=0.9,psi-=0.1."),
    "fresh_fidelity": (str, "Its fidelity: one, or one per segment. Default 1."),
    "swap_error": (str, "Chance that a swap adds an X, Y or Z error, or one each. Default 0."),
}
_HARDWARE = {
    "length": (str, "Each segment's fibre, as '20 km' or '20 km, 35 km'."),
    "platform": (str, "nv, siv, calcium or rubidium, also with -projected."),
    "loss": (str, "Fibre loss, as '0.2 dB/km', or a segment's, as '15 dB'; or one each."),
    "attenuation_length": (str, "In place of the loss. Default '22 km'."),
    "efficiency": (str, "p_link at zero length: one, or one per segment."),
    "t1": (str, "Relaxation time, as '1.5 ms'; or one per node."),
    "t2": (str, "Coherence time, as '300 us'; or one per node."),
    "channel_duration": (str, "In place of those: the time over which --noise was measured."),
    "clock": (str, "Highest rate of attempts, as '5 MHz'."),
    "step": (str, "one-way (default), round-trip or a duration."),
    "fidelity_floor": (float, "Lowest fidelity of any pair; sets the cutoff."),
    "herald_noise": (bool, "Count the memories' noise while a link is heralded."),
}
_NETWORK = {
    "lanes": (str, "Pairs of memories on a segment: one, or one per segment. Default 1."),
    "ends": (str, "hold (default), or measure: the end nodes measure each qubit at once."),
    "t_loss": (str, "Time in which a stored qubit is lost, as '5 ms'; or one per repeater."),
    "distill_error": (float, "Chance that a distillation adds an X, Y or Z error. Default 0."),
    "gaussian_t2": (str, "Time of a further, Gaussian dephasing, as '2 ms'; or one per node."),
    "delay": (str, "Without hardware: a signal's steps across a segment. Default: the period."),
    "period": (str, "Without hardware: each segment's attempt in steps, as 1,0.5. Default 1."),
}
_WEIGHT = {"fidelity_weight": (float, "Minimise waiting time + this x (1 - fidelity). Default 0.")}
_FLOOR = {"min_fidelity": (float, "Take the fastest Pareto corner with this mean fidelity.")}
_KEY_RATE = {"key_rate": (bool, "Maximise the secret key rate.")}
_AGE_BINS = {"age_bins": (str, "Tell only this many bins of ages apart, or auto.")}
_SEED = {"seed": (int, "Seed of everything random. Default 1.")}

_NUMBERS = ("p_link", "efficiency", "fresh_fidelity", "p_swap", "swap_error", "delay", "period")

Flags = Mapping[str, tuple[type, str]]
"""Each flag's type and help."""

# Under their headings in --help. A command names those of _OPTIONAL that it takes.
_ALWAYS: dict[str, Flags] = {"Chain": _CHAIN, "Noise": _NOISE, "Hardware": _HARDWARE}
_OPTIONAL: dict[str, tuple[str, Flags]] = {
    "weight": ("Objective", _WEIGHT),
    "floor": ("Objective", _FLOOR),
    "key_rate": ("Objective", _KEY_RATE),
    "age_bins": ("Options", _AGE_BINS),
    "seed": ("Options", _SEED),
    "network": ("Network", _NETWORK),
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
    """The scenario file, the flags that override it, and the settings that the command takes."""

    path: Path | None
    flags: dict[str, Any]
    taken: tuple[str, ...] = ()

    def scenario(self, saved: Any = None, **more: Any) -> "Scenario":
        """A `saved` policy or plan supplies what neither the file nor a flag says."""
        from qrepeater._lab.scenario import build_scenario

        if saved is None:
            found = build_scenario(self.path, **more | self.flags)
        else:
            settings, notes = self._supplied(saved, ())
            found = build_scenario(self.path, **settings | more | self.flags)
            found = replace(found, notes=(*found.notes, *notes))
        if "fidelity_weight" in self.taken:  # the command has an objective, so these would matter
            for name in ("key_rate", "age_bins"):
                if getattr(found, name) and name not in self.taken:
                    raise ValueError(f"this command cannot use the {name} in {self.path}")
        return found

    def settings(self, saved: Any, varied: Collection[str]) -> dict[str, Any]:
        """For a sweep: the flags, and what a `saved` policy supplies."""
        return ({} if saved is None else self._supplied(saved, varied).settings) | self.flags

    def notes(self, saved: Any, varied: Collection[str]) -> list[str]:
        """For a sweep: what to say of those settings."""
        return [] if saved is None else self._supplied(saved, varied).notes

    def _supplied(self, saved: Any, varied: Collection[str]) -> "Supplied":
        from qrepeater._lab.saved_settings import supplied_by

        return supplied_by(saved, self.path, self.flags, varied)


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


def flag_value(name: str, value: Any) -> Any:
    """A setting as the library takes it, for the flags whose text has several forms."""
    if name in ("lanes", "modes"):
        counts = [int(n) if n.is_integer() else n for n in numbers(name, value, "2 or 4,2")]
        return counts if len(counts) > 1 else counts[0]
    if name in _NUMBERS or (name == "t_loss" and re.fullmatch(r"([-+.,;\s\de]|inf)+", value)):
        return _one_or_each(name, value)
    if name in ("cutoff", "age_bins"):
        for kind in (int, float):
            with suppress(ValueError):
                return kind(value)
    return value


def _one_or_each(name: str, text: str) -> float | list[float]:
    if re.fullmatch(r"0,\d+", text.strip()):
        raise ValueError(f"{name} must have a decimal point, as commas part segments, got {text!r}")
    values = numbers(name, text, "0.6 or 0.9,0.3")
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
            flags = {name: flag_value(name, value) for name, value in flags.items()}
            if has_setup:
                options["setup"] = Setup(scenario, flags, tuple(shared))
            output = Output(out, json, console)
            with output.noting_warnings():
                command(output=output, **options)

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
