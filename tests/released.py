"""What users' programs can see of the package. Run it to print a new data/released.json.

The new file keeps every older pin, and adds what the package has gained.
"""

import dataclasses
import inspect
import json
import pkgutil
from pathlib import Path

import typer
from typer.testing import CliRunner

import qrepeater as qr
from qrepeater._cli import app

PINNED = json.loads((Path(__file__).parent / "data" / "released.json").read_text())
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
    "prove dephasing",
    "prove dephasing --formula f1*f2",
    f"network {LAB} --pairs 300 --effort 0.02 --policy fixed --count-below 0.9",
    "network --nodes 3 --lanes 2 --pairs 300 --effort 0 --protocol distill=1",
    "sweep --vary p_link=0.5 --nodes 3 --workers 1 --network --policy swap-asap --episodes 300",
    "solve --nodes 3 --cutoff 6 --age-bins 3 --key-rate",
]
# What a call gives back, whether or not its type has a public name.
RESULTS = [
    "lab.rates(10, 0.5)",
    "lab.network.run(pairs=200)",
    "qr.PLATFORMS['nv']",
    "qr.best_link_cutoffs(chain)",
    "qr.distill(qr.werner_state(0.9), qr.werner_state(0.9))",
    "qr.equal_time_correlations(chain, qr.swap_asap(chain))",
    "qr.fidelity_from_ages(noise, [0, 1])",
    "qr.pareto_front(chain, noise=noise)",
    "qr.pareto_front(chain, noise=noise).corners[0]",
    "qr.policy_table(chain, qr.swap_asap(chain))",
    "qr.prove('dephasing', formula=lambda f1, f2: f1 * f2)",
    "qr.prove('dephasing', formula=lambda f1, f2: f1 * f2).counterexample",
    "qr.replay(chain, qr.swap_asap(chain), noise, episodes=10)",
    "qr.solve(chain, age_bins=2).assessment",
    "[*qr.swap_outcomes(qr.werner_state(0.9), qr.werner_state(0.9)).values()][0]",
    "qr.train(chain, updates=100_000).training",
    "qr.verify(noise, rule=max).checks[0]",
    "qr.verify(noise, rule=max).counterexample",
    "qr.verify(noise, distill=lambda f1, f2: (1, f1)).counterexample",
    "qr.waiting_time_distribution(chain, qr.swap_asap(chain))",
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


def attributes(expression):
    chain = qr.Chain(nodes=3, p_link=0.5, p_swap=0.5, cutoff=2)
    lab = qr.Hardware(nodes=3, platform="calcium", length="20 km", cutoff=2)
    found = eval(expression, {"qr": qr, "chain": chain, "lab": lab, "noise": qr.dephasing(t2=10)})
    return [name for name in dir(found) if not name.startswith("_")]


def modules():
    """Each module without an underscore, apart from the kernels, and the public names in it."""
    found = {}
    for module in pkgutil.walk_packages(qr.__path__, "qrepeater."):
        if "._" not in module.name and ".kernels" not in module.name:
            public = (name for name in qr.__all__ if callable(getattr(qr, name)))
            found[module.name] = [n for n in public if getattr(qr, n).__module__ == module.name]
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
    parts["results"] = {expression: attributes(expression) for expression in RESULTS}
    blocks = []
    for title, part in parts.items():
        for key, pinned in PINNED.get(title, {}).items():
            is_signature = title == "names"  # The tests hold a new signature to the old one.
            part[key] = part[key] if is_signature else sorted({*pinned, *part.get(key, ())})
        lines = (f"{json.dumps(key)}: {json.dumps(part[key])}" for key in sorted(part))
        blocks.append(f'"{title}": {{\n' + ",\n".join(lines) + "\n}")
    print("{" + ",\n".join(blocks) + "}")
