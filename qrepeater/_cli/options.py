"""The options that commands share, and how a command is run."""

import inspect
import json
import os
import re
from collections.abc import Callable, Collection
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

import qrepeater as qr
from qrepeater._base import checks as check
from qrepeater._base.settings import SETTINGS, Kind, Setting

from .output import Output
from .session import session

if TYPE_CHECKING:
    from qrepeater._lab.saved_settings import Supplied

Command = Callable[..., int | None]
"""It fills its `output`, which is then shown, and may return an exit status."""

# Each group of flags, and its heading in --help. Every command with a scenario has the _ALWAYS.
_ALWAYS = {"chain": "Chain", "noise": "Noise", "hardware": "Hardware"}
_HEADINGS = _ALWAYS | {
    **dict.fromkeys(("weight", "floor", "key_rate"), "Objective"),
    **dict.fromkeys(("age_bins", "seed"), "Options"),
    "network": "Network",
}
OPTIMISING = ("weight", "floor", "key_rate", "age_bins", "seed")
NAMED_RULES = {"sum": None, "max": max}
_NUMBERS = r"([-+.,;/\s\de\[\]()]|inf)+"


def option(help: str, *names: str, metavar: str | None = None, heading: str | None = None) -> Any:
    return typer.Option(
        *names, help=help, metavar=metavar, show_default=False, rich_help_panel=heading
    )


def sampling_option(help: str) -> Any:
    return option(help, heading="Sampling")


def network_option(help: str, *names: str) -> Any:
    return option(help, *names, heading="Network")


MaxStates = Annotated[int | None, option("Raise or lower the limit on the number of states.")]
Restart = Annotated[bool, network_option("Start every pair from an empty network.", "--restart")]
Key = Annotated[str | None, network_option("Which key counts: bb84 (default) or six-state.")]


@dataclass(frozen=True)
class Setup:
    """The scenario file, and the flags that override it."""

    path: Path | None
    flags: dict[str, Any]

    def scenario(self, saved: Any = None, **more: Any) -> "qr.Scenario":
        """A `saved` policy or plan supplies what neither the file nor a flag says."""
        from qrepeater._lab.scenario import build_scenario

        settings, notes = self.supplied(saved) if saved else ({}, [])  # spares the imports
        found = build_scenario(self.path, **settings | more | self.flags)
        return replace(found, notes=(*found.notes, *notes)) if notes else found

    def supplied(self, saved: Any, varied: Collection[str] = ()) -> "Supplied":
        """The settings that a `saved` policy adds to these, and what to say of them."""
        from qrepeater._lab.saved_settings import Supplied, supplied_by

        return supplied_by(saved, self.path, self.flags, varied) if saved else Supplied({}, [])

    def stated(self) -> dict[str, Any]:
        """The file's settings as the flags override them, without any default."""
        if self.path is None:
            return self.flags
        from qrepeater._files.scenario import read_scenario
        from qrepeater._lab.overrides import overridden, tidied

        return overridden(tidied(read_scenario(self.path)), tidied(self.flags))

    def with_rule(self, rule: str | None) -> tuple["Setup", str | None]:
        """For a command that tests an age rule: --age-rule is one more way to name it."""
        flags = dict(self.flags)
        if "age_rule" not in flags:
            return self, rule
        named = check.one_of("age_rule", flags.pop("age_rule"), NAMED_RULES)
        if rule not in (None, named):
            raise ValueError(f"--rule and --age-rule must agree, got {rule} and {named}")
        return replace(self, flags=flags), named

    def with_key(self, key: str | None, always: bool = False) -> "Setup":
        """For a command's own --key. On a network it joins only an objective that is a key rate."""
        if key is None:
            return self
        stated = self.stated()
        if stated.get("key_rate") or stated.get("key", "bb84") != "bb84":
            return replace(self, flags=self.flags | {"key": key, "key_rate": True})
        return replace(self, flags=self.flags | {"key": key}) if always else self


def takes(*groups: str) -> Callable[[Command], Command]:
    """Name the shared options that a command has beyond the chain, the noise and the hardware."""

    def mark(command: Command) -> Command:
        vars(command)["groups"] = groups
        return command

    return mark


def given(**options: Any) -> dict[str, Any]:
    """The options that were given, so that the library's defaults hold for the rest."""
    return {name: value for name, value in options.items() if value is not None}


def noise_of(scenario: "qr.Scenario") -> "qr.Noise":
    if scenario.noise is None:
        raise ValueError("age_rule must be 'sum' here, got 'max', which has no noise or fidelity")
    return scenario.noise


def numbers(name: str, text: str, example: str) -> list[float]:
    try:
        return [float(part) for part in re.split(r"\s*[,;/\s]\s*", text.strip("[]() "))]
    except ValueError:
        raise ValueError(f"{name} must be numbers, as in {example}, got {text!r}") from None


def nested_lists(name: str, text: str, example: str) -> Any:
    """Whole numbers and lists of them, as in [2,2],3. The outermost brackets may be left out."""
    try:
        items = json.loads(f"[{text}]")
    except (ValueError, RecursionError):
        raise ValueError(f"{name} must read like {example}, got {text!r:.100}") from None
    return items[0] if len(items) == 1 and isinstance(items[0], list) else items


def _flag_type(setting: Setting) -> type:
    """What Typer parses. `flag_value` reads the text of a flag that has several forms."""
    if setting.kind is Kind.SWITCH:
        return bool
    if setting.place != "chain" or setting.words or setting.unit:
        return str
    return {Kind.COUNT: int, Kind.CHANCE: float, Kind.NUMBER: float}.get(setting.kind, str)


def flag_value(name: str, text: Any) -> Any:
    """A flag's text as the library takes it. Commas part a list, or | where values have commas.

    >>> flag_value("lanes", "4,2"), flag_value("fresh", "psi+=0.9,psi-=0.1|0.95")
    ([4, 2], ['psi+=0.9,psi-=0.1', 0.95])
    """
    setting = SETTINGS.get(name)
    if setting is None or not isinstance(text, str):
        return text
    kind, is_listable = setting.kind, setting.place != "chain"
    if kind in (Kind.SWITCH, Kind.CHOICE, Kind.TEXT, Kind.QUANTITY):
        return text
    if is_listable and "|" in text and not os.path.exists(text):
        return [flag_value(name, part.strip()) for part in text.split("|")]
    if is_listable and any(word in text.lower() for word in setting.words):
        return [flag_value(name, part.strip()) for part in text.split(",")] if "," in text else text
    if is_listable and kind is Kind.STATE and "=" not in text and re.search("[a-z].*,", text, re.I):
        return [flag_value(name, part.strip()) for part in text.split(",")]
    if not is_listable:
        for number in (int, float):
            with suppress(ValueError):
                return number(text) if kind is Kind.COUNT else float(text)
    elif kind in (Kind.COUNT, Kind.CHANCE) or (
        kind is not Kind.NOISE and re.fullmatch(_NUMBERS, text)
    ):
        return _one_or_each(setting, text)
    return text


def _one_or_each(setting: Setting, text: str) -> float | list[float]:
    name, is_count = setting.name, setting.kind is Kind.COUNT
    if re.fullmatch(r"0,\d+", text.strip()) and not is_count:
        raise ValueError(f"{name} must have a decimal point, as commas part segments, got {text!r}")
    values = numbers(name, text, "2 or 4,2" if is_count else "0.6 or 0.9,0.3")
    values = [int(n) if is_count and n.is_integer() else n for n in values]
    return values if len(values) > 1 else values[0]


def with_shared_options(command: Command) -> Callable[..., None]:
    """The command as Typer sees it: its `setup` and `output` parameters become options."""
    own = dict(inspect.signature(command).parameters)
    has_setup = own.pop("setup", None) is not None
    del own["output"]
    groups = [*vars(command).get("groups", ()), *(_ALWAYS if has_setup else ())]
    shared = {
        name: (_flag_type(setting), option(setting.summary, heading=_HEADINGS[group]))
        for group in groups
        for name, setting in SETTINGS.items()
        if setting.flags == group and name not in own
    }

    def run(*, out: Path | None, json: bool, scenario: Path | None = None, **options: Any) -> None:
        flags = given(**{name: options.pop(name) for name in shared})
        with session() as console:
            flags = {name: flag_value(name, value) for name, value in flags.items()}
            if has_setup:
                options["setup"] = Setup(scenario, flags)
            output = Output(out, json, console)
            with output.noting_warnings():
                status = command(output=output, **options)
                output.finish()
        if status:
            raise typer.Exit(status)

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
