"""Each layer keeps to the others' plain names, and each public name explains itself."""

import ast
import inspect
from collections import defaultdict
from functools import cached_property

import pytest
from support import ROOT

import qrepeater as qr

PUBLIC = {name: getattr(qr, name) for name in sorted({*qr.__all__, "RepeaterEnv"})}
PUBLIC |= {f"testing.{name}": getattr(qr.testing, name) for name in qr.testing.__all__}
PUBLIC = {name: value for name, value in PUBLIC.items() if callable(value)}


def layers():
    """The source files of each layer. A file at the top of the package is a layer of its own."""
    found = {name: sorted((ROOT / name).rglob("*.py")) for name in ("physics", "rl")}
    for path in (ROOT / "qrepeater").iterdir():
        if path.name not in found:
            found[path.stem] = [path] if path.suffix == ".py" else sorted(path.rglob("*.py"))
    return {
        layer: {str(path.relative_to(ROOT)): path.read_text(encoding="utf-8") for path in paths}
        for layer, paths in found.items()
    }


def is_underscored(name):
    return name.startswith("_") and not name.endswith("__")


def defined_names(node):
    match node:
        case ast.FunctionDef(name=name) | ast.ClassDef(name=name):
            yield name
        case ast.Name(id=name, ctx=ast.Store()):
            yield name
        case ast.Attribute(value=ast.Name(id="self"), attr=name, ctx=ast.Store()):
            yield name
        case ast.Call(func=ast.Attribute(attr="__setattr__"), args=[_, ast.Constant(name), _]):
            yield name


def trespasses(sources):
    """Where a layer imports another's underscored name, or uses one that only others define."""
    nodes = [
        (layer, path, node)
        for layer, files in sources.items()
        for path, text in files.items()
        for node in ast.walk(ast.parse(text))
    ]
    owners = defaultdict(set)
    for layer, _, node in nodes:
        for name in defined_names(node):
            owners[name].add(layer)
    for layer, path, node in nodes:
        match node:
            case (
                ast.Attribute(attr=name)
                | ast.Call(func=ast.Name(id="getattr"), args=[_, ast.Constant(str(name)), *_])
            ):
                if is_underscored(name) and owners[name] and layer not in owners[name]:
                    yield f"{path}:{node.lineno} {name}"
            case ast.ImportFrom(module=str(module), level=0) if module.startswith("qrepeater."):
                if module.split(".")[1] != layer:
                    names = filter(is_underscored, (alias.name for alias in node.names))
                    yield from (f"{path}:{node.lineno} {name}" for name in names)


def test_no_layer_touches_the_underscored_names_of_another():
    found = list(trespasses(layers()))
    assert not found, "\n".join(found)


@pytest.mark.parametrize(
    "line", ["policy._decide()", "getattr(policy, '_decide')", "from qrepeater.rl import _decide"]
)
def test_a_trespass_is_found_only_across_layers(line):
    home = {"policy.py": "def _decide(): ..."}
    assert list(trespasses({"rl": home, "_api": {"user.py": line}})) == ["user.py:1 _decide"]
    assert not list(trespasses({"rl": home | {"user.py": line}}))


def own_docstring(value):
    """Not the signature that a dataclass or a named tuple gives itself in place of one."""
    text = value.__doc__ or ""
    return "" if text.startswith(f"{value.__name__}(") else text


def test_every_public_function_and_class_has_a_docstring_with_an_example():
    assert len(PUBLIC) > 90
    found = [name for name, value in PUBLIC.items() if ">>>" not in own_docstring(value)]
    assert not found, " ".join(found)


def test_every_public_method_and_property_has_a_docstring():
    """An override may leave it to the method that it overrides."""
    kinds = (property, cached_property, classmethod, staticmethod)
    found = {
        f"{owner.__name__}.{name}"
        for public in filter(inspect.isclass, PUBLIC.values())
        for owner in public.__mro__
        if owner.__module__.startswith("qrepeater.")
        for name, member in vars(owner).items()
        if not name.startswith("_") and (inspect.isfunction(member) or isinstance(member, kinds))
        if not any(vars(base)[name].__doc__ for base in owner.__mro__ if name in vars(base))
    }
    assert not found, " ".join(sorted(found))
