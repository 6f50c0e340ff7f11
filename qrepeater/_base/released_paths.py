"""Module paths that were released and have moved since. They import, and old pickles load."""

import importlib
import sys
from collections.abc import Sequence
from importlib.machinery import ModuleSpec, PathFinder, SourceFileLoader
from types import ModuleType
from typing import Any

# Below qrepeater: each released path, and the modules that hold its names today.
HOMES = {
    "_lab.platforms": "_base.platforms",
    "physics._memory": "physics.noise.memory",  # a pickled Noise names it
    "physics.models": "physics.noise.models",
    "physics.multilink": "physics.verification.multilink",
    "physics.noise": "physics.noise.link_noise",
    "physics.noise.memory": "physics.noise.memory",  # a pickled Noise names its Memory
    "physics.report": "physics.verification.report physics.noise.counterexample",
    "physics.spec": "physics.noise.spec",
    "physics.states": "physics.noise.equivalent_age",
    "physics.table": "physics.noise.table physics.key_rates physics.noise.counterexample",
    "physics.verification.mismatch": "physics.noise.counterexample",
    "physics.verification.proofs.tracing": "physics.verification.proofs.user_code.tracing",
    "physics.verify": "physics.verification.verify",
    "rl.chain": "rl.model.chain",
    "rl.codes": "rl.model.codes",
    "rl.comparison": "rl.analysis.comparison",
    "rl.correlations": "rl.analysis.correlations",
    "rl.cutoffs": "rl.search.cutoffs",
    "rl.discards": "rl.analysis.discards",
    "rl.distribution": "rl.exact.distribution",
    "rl.environment": "rl.learning.environment",
    "rl.episodes": "rl.sampling.episodes",
    "rl.estimates": "rl.sampling.estimates",
    "rl.evaluation": "rl.exact.evaluation",
    "rl.graph": "rl.exact.graph",
    "rl.kernels.learning": "rl.kernels.learning.learner",
    "rl.kernels.learning_paper": "rl.kernels.learning.paper",
    "rl.kernels.learning_steps": "rl.kernels.learning.steps",
    "rl.kernels.network.agenda": "rl.kernels.network.event_queue",
    "rl.kernels.network.asking": "rl.kernels.policies rl.kernels.network.lookahead",
    "rl.learning": "rl.learning.q_learning rl.model.policies.training",
    "rl.limits": "rl.model.limits",
    "rl.menus": "rl.learning.allowed_actions",
    "rl.names": "rl.model.policies.names",
    "rl.nesting": "rl.search.nesting rl.model.tree",
    "rl.network.candidates": "rl.network.search.candidates",
    "rl.network.sampling": "rl.network.sampling",  # a pickled NetworkResult names its Tally
    "rl.network.search": "rl.network.search.halving rl.network.search.judge",
    "rl.newton": "rl.exact.newton",
    "rl.plan_search": "rl.search.plan_search _api.best_plan",
    "rl.plans": "rl.model.plans",
    "rl.policies": (
        "rl.model.policies.policy rl.model.policies.baselines rl.model.policies.function_policy"
    ),
    "rl.racing": "rl.search.racing",
    "rl.random_policy": "rl.model.policies.random_policy",
    "rl.rules": "rl.model.rules",
    "rl.search.plan_search": "_api.best_plan",
    "rl.shapes": "rl.exact.shape_tables",
    "rl.simulation": "rl.sampling.simulation",
    "rl.single_link": "rl.learning.single_link",
    "rl.solver": "rl.exact.solver",
    "rl.state": "rl.model.state",
    "rl.sweeps": "rl.exact.bellman_sweep",
    "rl.threads": "rl.kernels.threads",
    "rl.tradeoff": "rl.exact.tradeoff",
    "rl.uniform_states": "rl.analysis.uniform_states",
    "rl.visits": "rl.exact.visit_counts",
    "rl.worlds": "rl.sampling.plan_arrays",
}
RENAMED = {
    "Memory": "MemoryChannel",
    "Mismatch": "Counterexample",
    "Tally": "DeliveredPairs",
    "build_world": "lay_out",
    "checked_layout": "checked_tree",
    "compiled_world": "compiled_arrays",
    "full_menu": "paper_actions",
    "reduced_menu": "reduced_actions",
}
_PREFIX = "qrepeater."


def _forward(module: ModuleType) -> None:
    """Let the module fetch from its homes whatever name it lacks."""
    paths = HOMES[module.__name__.removeprefix(_PREFIX)].split()
    folder = vars(module).get("__path__")

    def names() -> dict[str, Any]:
        found: dict[str, Any] = {}
        for path in reversed(paths):
            found |= vars(importlib.import_module(_PREFIX + path))
        found |= {old: found[new] for old, new in RENAMED.items() if new in found}
        return {name: value for name, value in found.items() if not name.startswith("_")}

    def fetch(name: str) -> Any:
        if name == "__all__":
            return [n for n in names() | vars(module) if not n.startswith("_")]
        # The import system asks a package for a submodule before it imports one.
        is_submodule = folder and PathFinder.find_spec(name, folder)
        if name.startswith("_") or is_submodule or name not in names():
            raise AttributeError(f"module {module.__name__!r} has no attribute {name!r}")
        return names()[name]

    vars(module).update(__getattr__=fetch, __dir__=lambda: sorted(names() | vars(module)))


class _Moved:
    def create_module(self, spec: ModuleSpec) -> None:
        return None  # an ordinary module

    def exec_module(self, module: ModuleType) -> None:
        _forward(module)


class _StillThere(SourceFileLoader):
    """For a released path that a file or a folder has today too."""

    def exec_module(self, module: ModuleType) -> None:
        super().exec_module(module)
        _forward(module)


class _Finder:
    """Without the base classes of importlib.abc, whose import would slow every start."""

    def find_spec(
        self, fullname: str, path: Sequence[str] | None, target: ModuleType | None = None
    ) -> ModuleSpec | None:
        if not fullname.startswith(_PREFIX) or fullname.removeprefix(_PREFIX) not in HOMES:
            return None
        spec = PathFinder.find_spec(fullname, path)
        if spec is None or spec.origin is None:
            return ModuleSpec(fullname, _Moved())  # type: ignore[arg-type]
        spec.loader = _StillThere(fullname, spec.origin)
        return spec


def install() -> None:
    sys.meta_path.insert(0, _Finder())
