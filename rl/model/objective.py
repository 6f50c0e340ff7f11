"""What an optimiser aims for, in the step model and on the network alike."""

import math
from collections.abc import Mapping
from dataclasses import asdict, dataclass, fields
from typing import Any, Protocol, SupportsFloat

from qrepeater._base import checks as check

KEY_FIGURES = {"bb84": "key_rate", "six-state": "six_state_key_rate"}
"""Each protocol of key distribution, and the attribute of a result that holds its rate."""

_ROUNDING = 1e-12


class FidelityFloorError(ValueError):
    """No strategy meets `min_fidelity`, or none was found that does. The message says which.

    >>> import qrepeater as qr
    >>> link = qr.Chain(nodes=2, p_link=0.5, p_swap=1, cutoff=0)
    >>> try:
    ...     qr.solve(link, noise=qr.dephasing(t2=9).with_hardware(fresh=0.9), min_fidelity=0.95)
    ... except qr.FidelityFloorError as error:
    ...     print(error)
    min_fidelity must be at most 0.9, the best that this chain delivers, got 0.95
    """


class Outcome(Protocol):
    """A result of either model, exact or sampled. It also has the KEY_FIGURES."""

    @property
    def time_per_pair(self) -> SupportsFloat: ...

    @property
    def fidelity(self) -> SupportsFloat | None: ...


@dataclass(frozen=True, kw_only=True)
class Objective:
    """One of four aims, each a cost in units of time. Make it with `of`, which checks it.

    With T the mean time for a pair, F the mean fidelity and r the secret bits in a pair:

    - by default the cost is T + fidelity_weight * (1 - F);
    - with `min_fidelity` it is T, among the strategies whose F is at least that;
    - with `key_rate` it is T / r, the time for a secret bit by the protocol `key`;
    - with `fidelity_floor` it is the mean time for a pair whose own fidelity is at least that.
      Only a network's optimisers take this one.

    >>> Objective.of(fidelity_weight=50).cost_of(10, infidelity=0.1)
    15.0
    >>> print(Objective.of(key="six-state"))
    six-state key rate
    """

    fidelity_weight: float = 0.0
    min_fidelity: float | None = None
    key_rate: bool = False
    key: str = "bb84"
    fidelity_floor: float | None = None

    @classmethod
    def of(
        cls,
        fidelity_weight: float = 0,
        min_fidelity: float | None = None,
        key_rate: bool = False,
        key: str = "bb84",
        fidelity_floor: float | None = None,
    ) -> "Objective":
        """From a user's arguments. Naming a `key` other than BB84 asks for its key rate."""
        weight = check.positive("fidelity_weight", fidelity_weight, zero=True)
        floor = None if min_fidelity is None else check.probability("min_fidelity", min_fidelity)
        check.instance("key_rate", key_rate, bool)
        names_a_key = check.one_of("key", key, KEY_FIGURES) != cls.key
        aims: list[tuple[str, object]] = [("fidelity_weight", fidelity_weight)] if weight else []
        if floor is not None:
            aims.append(("min_fidelity", min_fidelity))
        if fidelity_floor is not None:
            aims.append(("fidelity_floor", fidelity_floor))
            fidelity_floor = check.probability("fidelity_floor", fidelity_floor)
        if key_rate or names_a_key:
            aims.append(("key_rate", True) if key_rate else ("key", key))
        if len(aims) > 1:
            (first, one), (second, other), *_ = aims
            raise ValueError(
                f"{first} cannot be combined with {second}: each is an objective of its own. "
                f"Give {first} or {second}, not both; got {one} and {other}"
            )
        return cls(
            fidelity_weight=weight,
            min_fidelity=floor,
            key_rate=key_rate or names_a_key,
            key=key,
            fidelity_floor=fidelity_floor,
        )

    @classmethod
    def from_record(cls, record: Mapping[str, Any]) -> "Objective":
        """What a policy was made for, from its `objective`."""
        given = {item.name: record[item.name] for item in fields(cls) if item.name in record}
        if given.get("min_fidelity") is not None:
            given.pop("fidelity_weight", None)  # It is the floor's Lagrange multiplier.
        return cls.of(**given)

    @classmethod
    def bounded_in(cls, record: Mapping[str, Any]) -> "Objective":
        """What a policy's bounds and learning curve measure: for a floor, its weighted cost."""
        return cls.from_record({**record, "min_fidelity": None})

    def record(self, multiplier: float = 0.0) -> dict[str, Any]:
        """As a policy keeps it. Under a floor, the weight is the `multiplier` that selected it."""
        usual = asdict(Objective())
        given = {name: value for name, value in self.arguments().items() if value != usual[name]}
        return {"fidelity_weight": float(multiplier), **given}

    def arguments(self) -> dict[str, Any]:
        """The keywords that give this objective to `of`, and to any optimiser that takes it."""
        given = asdict(self)
        if self.fidelity_floor is None:
            del given["fidelity_floor"]
        return given

    @property
    def argument(self) -> str | None:
        """The keyword to name in a message. None for the plain time, which needs no noise."""
        if self.key_rate:
            return "key_rate"
        if self.min_fidelity is not None:
            return "min_fidelity"
        if self.fidelity_floor is not None:
            return "fidelity_floor"
        return "fidelity_weight" if self.fidelity_weight else None

    @property
    def key_figure(self) -> str:
        """The attribute of a result that holds the rate of this `key`."""
        return KEY_FIGURES[self.key]

    @property
    def cost_name(self) -> str:
        """What `cost` measures in the step model."""
        which = "" if self.key == Objective.key else f" ({self.key})"
        return f"number of steps per secret bit{which}" if self.key_rate else str(self)

    def __str__(self) -> str:
        if self.key_rate:
            return "key rate" if self.key == Objective.key else f"{self.key} key rate"
        if self.min_fidelity is not None:
            return f"waiting time at a mean fidelity of at least {self.min_fidelity:.9g}"
        if self.fidelity_floor is not None:
            return f"waiting time for a pair with a fidelity of at least {self.fidelity_floor:.9g}"
        if self.fidelity_weight:
            return f"waiting time + {self.fidelity_weight:.9g} × (1 - fidelity)"
        return "waiting time"

    def admits(self, fidelity: float) -> bool:
        """Whether a mean fidelity meets the floor, to rounding. Without a floor, any does."""
        return self.min_fidelity is None or fidelity >= self.min_fidelity - _ROUNDING

    def cost(self, result: Outcome) -> float:
        """Lower is better. It is infinite below the floor, or without the key that is wanted."""
        time = float(result.time_per_pair)
        if self.argument is None:
            return time
        if result.fidelity is None:
            raise ValueError(f"{self.argument} needs a result with a fidelity, got one without")
        if self.fidelity_floor is not None:
            if (counted := getattr(result, "fidelity_floor", None)) != self.fidelity_floor:
                raise ValueError(
                    f"fidelity_floor={self.fidelity_floor} needs a network's run with that "
                    f"fidelity_floor, got one with {counted}"
                )
            return self.cost_of(time, below_floor=float(vars(result)["below_floor"]))
        key_rate = float(getattr(result, self.key_figure))
        return self.cost_of(time, infidelity=1 - float(result.fidelity), key_rate=key_rate)

    def cost_of(
        self, time: float, *, infidelity: float = 0, key_rate: float = 0, below_floor: float = 0
    ) -> float:
        """The same from plain means: the rate of this `key`, and the share below this floor."""
        if self.fidelity_floor is not None:
            return time / (1 - below_floor) if below_floor < 1 else math.inf
        if self.key_rate:
            return 1 / key_rate if key_rate > 0 else math.inf
        return time + self.fidelity_weight * infidelity if self.admits(1 - infidelity) else math.inf
