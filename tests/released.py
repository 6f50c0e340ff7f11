"""What users' programs can see of the package. Run it to print a new data/released.json."""

import ast
import dataclasses
import importlib
import inspect
import json
import pkgutil

import typer
from typer.testing import CliRunner

import qrepeater as qr
from qrepeater._cli import app

LAB = "--nodes 3 --platform calcium --length 20km --cutoff 2"
COMMANDS = [
    "run --nodes 3 --min-fidelity 0.9",
    f"run {LAB}",
    "verify",
    "verify --noise relaxation:t1=10",
    "fidelity --age 1",
    "fidelity --mean-age 1.5",
    "fidelity --distribution 0.5,0.5",
    "fidelity --target 0.9",
    "train --updates 200000",
    "solve --fidelity-weight 10",
    "solve --pareto --min-fidelity 0.95",
    f"evaluate {LAB} --quantile 0.5 --deadline 3 --link-cutoffs 1,1 --fidelity-weight 1",
    f"evaluate {LAB} --episodes 300",
    "evaluate --replay --episodes 20",
    "analyze --nodes 3",
    "nest --segments 2,2 --episodes 300",
    "sweep --vary cutoff=1 --workers 1 --policy fixed --episodes 300",
    "reproduce --list",
]


def parameters(function):
    """Each as [name, kind, default]."""
    try:
        found = inspect.signature(function).parameters.values()
    except ValueError:
        return []
    return [[p.name, p.kind.name, None if p.default is p.empty else repr(p.default)] for p in found]


def public_objects():
    yield from ((name, getattr(qr, name)) for name in [*qr.__all__, "RepeaterEnv"])
    yield from ((f"testing.{name}", getattr(qr.testing, name)) for name in qr.testing.__all__)


def names():
    """Every public name and class member, with its parameters if it can be called."""
    found = {}
    for name, value in public_objects():
        found[name] = parameters(value) if callable(value) else []
        if inspect.isclass(value):
            own = [kind for kind in value.__mro__ if kind.__module__.startswith("qrepeater")]
            fields = dataclasses.fields(value) if dataclasses.is_dataclass(value) else ()
            for member in {*(n for kind in own for n in vars(kind)), *(f.name for f in fields)}:
                if not member.startswith("_"):
                    method = getattr(value, member, None)
                    found[f"{name}.{member}"] = parameters(method) if callable(method) else []
    return found


def modules():
    """The names that each module without an underscore defines, apart from the kernels."""
    found = {}
    for module in pkgutil.walk_packages(qr.__path__, "qrepeater."):
        if "._" not in module.name and ".kernels" not in module.name:
            defined = set()
            for node in ast.parse(inspect.getsource(importlib.import_module(module.name))).body:
                for target in getattr(node, "targets", [getattr(node, "target", node)]):
                    parts = getattr(target, "elts", [target])
                    defined |= {getattr(p, "id", None) or getattr(p, "name", "_") for p in parts}
            found[module.name] = sorted(name for name in defined if not name.startswith("_"))
    return found


def flags():
    commands = typer.main.get_command(app).commands
    return {
        name: sorted(flag for p in command.params for flag in [*p.opts, *p.secondary_opts])
        for name, command in commands.items()
    }


def key_paths(value, prefix=""):
    if isinstance(value, dict):
        for key, inner in value.items():
            yield prefix + key
            yield from key_paths(inner, f"{prefix}{key}.")
    elif isinstance(value, list):
        for inner in value:
            yield from key_paths(inner, prefix)


def json_keys(command):
    done = CliRunner().invoke(app, [*command.split(), "--json"], catch_exceptions=False)
    return sorted(set(key_paths(json.loads(done.stdout))))


if __name__ == "__main__":
    keys = {command: json_keys(command) for command in COMMANDS}
    parts = {"names": names(), "modules": modules(), "flags": flags(), "json": keys}
    blocks = []
    for title, part in parts.items():
        lines = (f"{json.dumps(key)}: {json.dumps(part[key])}" for key in sorted(part))
        blocks.append(f'"{title}": {{\n' + ",\n".join(lines) + "\n}")
    print("{" + ",\n".join(blocks) + "}")
