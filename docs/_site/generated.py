"""Writes the parts of the manual that have their source elsewhere.

A page asks for one with a fenced block `{generated} KIND`, where KIND is a key of `WRITERS`. The
block is replaced by Markdown before the page is parsed.
"""

import inspect
import json
import re
from collections.abc import Iterable, Iterator
from functools import cached_property
from operator import attrgetter
from pathlib import Path
from typing import Any

import typer
from sphinx.application import Sphinx

import qrepeater as qr
from qrepeater._base.platforms import SOURCE
from qrepeater._base.settings import OVERRIDES, SETTINGS
from qrepeater._cli import app as command_line

ROOT = Path(__file__).parents[2]
BLOCK = re.compile(r"^```\{generated\} (\w+)\n(.*?)^```$", re.MULTILINE | re.DOTALL)
API_LINK = re.compile(r"\[`(?:qr\.)?([\w.]+)`\]\([\w./]*\bapi\.md\)")
BARE_NAME = re.compile(r"(?<=\s)`(?:qr\.)?([\w.]+)`(?=[\s.,;:])")

TITLES = {"chain": "Chain", "noise": "Noise", "hardware": "Hardware", "network": "Network"}
GROUPS = {
    title: [name for name in OVERRIDES if TITLES.get(SETTINGS[name].flags, "Optimisation") == title]
    for title in [*TITLES.values(), "Optimisation"]
}


def text(plain: str) -> str:
    """Plain text as Markdown, in which flags and whatever is in backticks are code."""
    code_or_markup = r"(`[^`]+`)|(--[a-z][\w-]*)|([*<\[|$])"
    return re.sub(code_or_markup, lambda m: m[1] or (f"`{m[2]}`" if m[2] else f"\\{m[3]}"), plain)


def code(names: Iterable[str]) -> str:
    return ", ".join(f"`{name}`" for name in names)


def table(headings: list[str], rows: Iterable[list[str]]) -> str:
    lines = [headings, ["---"] * len(headings), *rows]
    return "\n".join(f"| {' | '.join(cells)} |" for cells in lines)


def members(public: type) -> Iterator[tuple[str, str]]:
    """Its methods and properties, with those that it has from bases which are not public."""
    seen = set()
    for owner in public.__mro__:
        is_ours = owner.__module__.startswith("qrepeater.")
        if not is_ours or (owner is not public and owner.__name__ in qr.__all__):
            break
        for name, member in vars(owner).items():
            if name in seen or name.startswith("_"):
                continue
            seen.add(name)
            if isinstance(member, property | cached_property):
                yield "autoproperty", name
            elif inspect.isfunction(member) or isinstance(member, classmethod | staticmethod):
                yield "automethod", name


def api(names: str) -> Iterator[str]:
    for path in names.split():
        value = attrgetter(path)(qr)
        module, _, name = f"qrepeater.{path}".rpartition(".")
        lines = [f".. currentmodule:: {module}", ""]
        if not inspect.isclass(value):
            lines.append(f".. autofunction:: {name}")
        else:
            is_error = issubclass(value, Exception)
            lines.append(f".. auto{'exception' if is_error else 'class'}:: {name}")
            if is_error or value.__base__.__name__ in qr.__all__:
                lines.append("   :show-inheritance:")
            lines += [f"\n   .. {directive}:: {member}" for directive, member in members(value)]
        yield "\n".join(["```{eval-rst}", *lines, "```"])


def commands(_: str) -> Iterator[str]:
    """Each command's own flags are explained, and those that are settings only named."""
    group: Any = typer.main.get_command(command_line)
    for name, command in group.commands.items():
        flags = [p for p in command.params if p.param_type_name == "option"]
        shared = [p for p in flags if p.name in SETTINGS and p.help == SETTINGS[p.name].summary]
        context = command.make_context(name, [], resilient_parsing=True)
        own = [p.get_help_record(context) for p in flags if p not in shared]
        scenario = " [SCENARIO]" if len(flags) < len(command.params) else ""
        yield f"## {name}\n\n```console\nqrepeater {name}{scenario} [FLAGS]\n```"
        yield text(command.help)
        yield table(["Flag", "Meaning"], ([f"`{flag}`", text(meaning)] for flag, meaning in own))
        if shared:
            yield settings_taken({p.name: p.opts[0] for p in shared})


def settings_taken(flags: dict[str, str]) -> str:
    whole = [title for title, names in GROUPS.items() if set(names) <= set(flags)]
    links = ", ".join(f"[{title}](settings.md#{title.lower()})" for title in whole)
    covered = {name for title in whole for name in GROUPS[title]}
    others = code(flag for name, flag in flags.items() if name not in covered)
    return f"It also takes the settings under {links}{others and f', and {others}'}."


def settings(_: str) -> Iterator[str]:
    for title, names in GROUPS.items():
        yield f"## {title}"
        for setting in map(SETTINGS.__getitem__, names):
            places = (f"in `[{name}]`" if name else "at the top" for name in setting.sections)
            meaning = text(setting.summary)
            if setting.displaces:
                meaning += f" As an override it displaces {code(setting.displaces)}."
            if setting.only_network:
                meaning += " Only the network models it."
            if setting.only_alike:
                meaning += " The step model needs one value for all."
            yield f"`{setting.name}`, {' or '.join(places)}\n: {meaning}"


def platforms(_: str) -> Iterator[str]:
    yield f"The figures are those of {SOURCE}."
    rows = ([f"`{name}`", *map(str, preset[:4])] for name, preset in qr.PLATFORMS.items())
    yield table(["`platform`", "Memory", "`efficiency`", "`clock`", "`t2`"], rows)


def readme(_: str) -> Iterator[str]:
    front = (ROOT / "README.md").read_text(encoding="utf-8")
    yield front.replace("](docs/", "](")


def notebook(path: str) -> Iterator[str]:
    """As a MyST notebook, which is run when the site is built."""
    for cell in json.loads((ROOT / path.strip()).read_text(encoding="utf-8"))["cells"]:
        source = "".join(cell["source"])
        is_code = cell["cell_type"] == "code"
        yield (
            f"```{{code-cell}}\n{source}\n```" if is_code else source.replace("](../docs/", "](../")
        )


WRITERS = {f.__name__: f for f in (api, commands, settings, platforms, readme, notebook)}
ONLY_IN_REPOSITORY = re.compile(r"<!-- repository -->.*?<!-- end -->\n", re.DOTALL)


def link_to_entry(link: re.Match[str]) -> str:
    """On the site a public name links to its own entry in the reference."""
    name = link[1].removeprefix("qrepeater.")
    is_listed = name.split(".")[0] in dir(qr) and name not in ("testing", "PLATFORMS")
    return f"{{py:obj}}`{link[1]} <qrepeater.{name}>`" if is_listed else link[0]


def expand(app: Sphinx, page: str, source: list[str]) -> None:
    whole = BLOCK.sub(lambda block: "\n\n".join(WRITERS[block[1]](block[2])), source[0])
    source[0] = API_LINK.sub(link_to_entry, ONLY_IN_REPOSITORY.sub("", whole))
    if page.startswith(("guides/", "start/")):  # Elsewhere such a word is as often an argument.
        source[0] = BARE_NAME.sub(link_to_entry, source[0])


def setup(app: Sphinx) -> None:
    app.connect("source-read", expand)
