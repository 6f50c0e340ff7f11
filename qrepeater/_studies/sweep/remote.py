"""Handing a point to another process, which may have another qrepeater or none."""

import contextlib
import importlib
import pickle
from collections.abc import Callable, Collection
from typing import Any

from qrepeater._studies.rows import Record

from .identity import IDENTITY
from .points import Point

Packed = tuple[bytes, bytes]
"""A point's policy, which many points share, and the rest of it."""

Task = Callable[[Packed | None], Record]


def pack(points: Collection[Point]) -> list[Packed]:
    """As bytes, so that nothing of qrepeater is needed to receive them."""
    from cloudpickle import dumps  # type: ignore[import-untyped]

    policies = {id(point.policy): point.policy for point in points}
    shared = {number: dumps(policy) for number, policy in policies.items()}
    return [(shared[id(p.policy)], dumps(vars(p) | {"policy": None})) for p in points]


def guarded_task() -> Task:
    """Work out a packed point, unless the worker's code differs. With None it only checks that.

    An inner function travels whole, not by name, so it may use nothing of qrepeater directly.
    """
    expected, package = IDENTITY, __package__

    def task(packed: Any) -> Record:
        try:
            found = f"{importlib.import_module('qrepeater').__version__} with other code"
            with contextlib.suppress(ModuleNotFoundError):
                found = importlib.import_module(f"{package}.identity").IDENTITY
            if found != expected:
                return {"refused": f"has qrepeater {found}, and this sweep runs {expected}"}
            if packed is None:
                return {}
            points = importlib.import_module(f"{package}.points")
        except Exception as error:
            return {"refused": f"cannot import qrepeater ({error})"}
        policy, rest = map(pickle.loads, packed)
        return points.work_out(points.Point(**rest | {"policy": policy}))

    return task


def accepted(record: Record, worker: str) -> Record:
    if "refused" in record:
        raise ValueError(
            f"{worker} {record['refused']}. Install the same qrepeater everywhere, restart the "
            "workers and this program, and run the sweep again"
        )
    return record
