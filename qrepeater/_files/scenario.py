"""Scenario files: TOML, checked for its keys and types."""

import difflib
import json
import re
import reprlib
import tomllib
from typing import Any

from pydantic import BaseModel, ConfigDict, ValidationError, create_model
from pydantic_core import ErrorDetails

from qrepeater._base.settings import SETTINGS, Kind, Setting, in_section
from qrepeater._base.writing import FilePath, file_name, write_text

from .text import read_text

_SECTIONS = ("chain", "noise", "hardware", "network", "objective")
_NOISE_PARAMETERS = ("t1", "t2", "p_error", "px", "py", "pz")
# Only types are checked here. Ranges, whole numbers and units are checked where the values are
# read, so that a file and a flag get the same message.
_TYPES: dict[Kind, Any] = {
    Kind.COUNT: int | float,
    Kind.CHANCE: float,
    Kind.NUMBER: float,
    Kind.QUANTITY: str | float,
    Kind.TIME: str | float,
    Kind.SWITCH: bool,
    Kind.CHOICE: str,
    Kind.TEXT: str,
    Kind.STATE: str | float | dict[str, float] | list[list[float | str]],
    Kind.ERROR: float | str,
    Kind.NOISE: str,
}


class _Section(BaseModel):
    model_config = ConfigDict(extra="forbid", strict=True)


def _type_of(setting: Setting) -> Any:
    one = _TYPES[setting.kind]
    if setting.words or setting.unit:
        one |= str
    return one if setting.place == "chain" else one | list[one]  # type: ignore[valid-type]


def _keys(section: str) -> dict[str, Any]:
    """Each key of the section, with its type."""
    keys = {name: _type_of(SETTINGS[name]) for name in in_section(section)}
    if noise := keys.pop("noise", None):  # A file spells it out.
        keys = {"model": noise, "file": noise} | dict.fromkeys(_NOISE_PARAMETERS, float) | keys
    return keys


def _model(keys: dict[str, Any]) -> type[_Section]:
    optional: dict[str, Any] = {key: (kind | None, None) for key, kind in keys.items()}
    return create_model("Section", __base__=_Section, **optional)


_KEYS = {section: _keys(section) for section in ("", *_SECTIONS)}
_KEYS[""] |= {section: _model(_KEYS[section]) for section in _SECTIONS}
_File = _model(_KEYS[""])
_EXPECTED = {
    "int_type": "a number",
    "float_type": "a number",
    "string_type": "text in quotes",
    "bool_type": "true or false",
    "model_type": "a section with its name in brackets",
}
_SYNTAX_HINTS = {
    r"[“”‘’„]": 'use straight quotes, as in "20 km"',
    r"=\s*[0-9]+,[0-9]": "use a decimal point, and brackets around a list",
    r"=\s*\.[0-9]": "write a 0 before the decimal point",
    r"=\s*(True|False|TRUE|FALSE)": "write true and false in lower case",
    r"=\s*[0-9.]*\s*[^\W\d]": 'put text and quantities in quotes, as in "20 km"',
    r"\\": "write a path with / or in single quotes",
}


def read_scenario(path: FilePath) -> dict[str, Any]:
    """The file's settings, under the names of the overrides that replace them."""
    name = file_name(path)
    try:
        sections = _File.model_validate(_parse(name, read_text(path))).model_dump(exclude_none=True)
    except ValidationError as error:
        problems: dict[tuple[int | str, ...], str] = {}
        for details in error.errors():
            problems.setdefault(_key_of(details), _explain(details))
        raise ValueError(f"{name}: " + "; ".join(list(problems.values())[:5])) from None
    if "noise" in sections and "hardware" in sections:
        if "channel_duration" not in sections["hardware"]:
            raise ValueError(
                f"{name}: give [noise] or [hardware], not both; hardware decides the noise, unless "
                "its channel_duration says how long [noise] acts"
            )
        if twice := sections["noise"].keys() & sections["hardware"].keys() - {"t1", "t2"}:
            raise ValueError(f"{name}: {min(twice)} stands in both [noise] and [hardware]")
    if sections.get("hardware") == {}:
        raise ValueError(f"{name}: [hardware] is empty")
    settings = _noise_settings(name, sections.pop("noise", {}))
    for section in filter(sections.__contains__, _SECTIONS):
        if twice := settings.keys() & sections[section].keys():
            raise ValueError(f"{name}: {min(twice)} stands in [{section}] and in another section")
        settings |= sections.pop(section)
    if not settings and not sections:
        raise ValueError(f"{name} holds no settings")
    return settings | sections


def write_scenario(path: FilePath, settings: dict[str, Any]) -> None:
    """Write hardware's settings, which are numbers, text and lists, for `read_scenario`."""
    lines: dict[str, list[str]] = {section: [] for section in ("", *_SECTIONS)}
    for name, value in settings.items():
        homes, key = SETTINGS[name].sections, "file" if name == "noise" else name
        # JSON's values are TOML's too. These signs are refused, or read as plain spaces.
        text = json.dumps(value, ensure_ascii=False, allow_nan=False)
        text = re.sub("[\x7f\xa0\u202f\u2009]", lambda sign: f"\\u{ord(sign[0]):04x}", text)
        lines["hardware" if "hardware" in homes else homes[0]].append(f"{key} = {text}\n")
    parts = ((name and f"[{name}]\n") + "".join(each) for name, each in lines.items() if each)
    write_text(path, "\n".join(parts))


def _parse(name: str, text: str) -> dict[str, Any]:
    # Pasting from a web page brings no-break spaces, and sometimes the code fence.
    text = re.sub(r"(?m)^```\w*$", "", re.sub("[\xa0\u202f\u2009]", " ", text))
    try:
        return tomllib.loads(text)
    except RecursionError:
        raise ValueError(f"{name} is not a scenario: its brackets nest too deeply") from None
    except ValueError as error:
        place = re.search(r"at line (\d+)", str(error))
        line = text.split("\n")[int(place[1]) - 1] if place else text.rstrip().split("\n")[-1]
        line = line.strip()[:100]
        hints = [f"; {hint}" for sign, hint in _SYNTAX_HINTS.items() if re.search(sign, line)]
        hint = "".join(hints[:1]) if "overwrite" not in str(error) else "; the key stands twice"
        raise ValueError(f"{name} is not valid TOML: {error}: {line!r}{hint}") from None


def _key_of(details: ErrorDetails) -> tuple[int | str, ...]:
    """The section, if any, and the key."""
    return details["loc"][: 2 if details["loc"][0] in _KEYS else 1]


def _explain(details: ErrorDetails) -> str:
    *inside, key = map(str, _key_of(details))
    section = inside[0] if inside else ""
    if details["type"] == "extra_forbidden":
        return _unknown_key(section, key)
    expected = _EXPECTED.get(details["type"], "of another type")
    setting = SETTINGS[key] if key in in_section(section) else None
    if setting and setting.kind is Kind.STATE:
        expected = 'a name such as "psi+", a fidelity, Bell weights by name, or rows of a matrix'
    elif setting and setting.place != "chain" and expected == "a number":
        expected = "a number or a list of numbers"
    if expected.startswith("a number") and isinstance(details["input"], str):
        expected += ", without quotes or a unit"
    return f"{key} {_place(section)} must be {expected}, got {reprlib.repr(details['input'])}"


def _unknown_key(section: str, key: str) -> str:
    problem = f"unknown key {reprlib.repr(key)} {_place(section)}"
    homes = [_place(home) for home, keys in _KEYS.items() if key in keys]
    if homes:
        return f"{problem}: it belongs {' or '.join(homes)}"
    for home in (section, *_KEYS):
        if near := difflib.get_close_matches(key.lower(), _KEYS[home], n=1):
            where = "" if home == section else f" {_place(home)}"
            return f"{problem}: did you mean {near[0]!r}{where}?"
    return f"{problem}: the keys there are {', '.join(_KEYS[section])}"


def _place(section: str) -> str:
    return f"in [{section}]" if section else "at the top of the file"


def _noise_settings(name: str, section: dict[str, Any]) -> dict[str, Any]:
    """The [noise] section with its model and parameters, or its file, joined into `noise`."""
    parameters = [f"{key}={section.pop(key)!r}" for key in _NOISE_PARAMETERS if key in section]
    if "file" in section and ("model" in section or parameters):
        raise ValueError(f"{name}: [noise] takes a file, or a model with parameters, not both")
    if parameters and "model" not in section:
        raise ValueError(f'{name}: [noise] needs a model, such as model = "dephasing"')
    if "file" in section:
        section["noise"] = section.pop("file")
    elif "model" in section:
        model = section.pop("model")
        if parameters and isinstance(model, list):
            raise ValueError(
                f"{name}: each model of a list needs its own parameters, as in 'dephasing:t2=10'"
            )
        joint = "," if ":" in model else ":"
        section["noise"] = model + joint + ",".join(parameters) if parameters else model
    return section
