"""The trade-off between waiting time and fidelity."""

from dataclasses import dataclass
from typing import Any

from qrepeater._base import checks as check
from qrepeater.physics.noise.link_noise import Noise
from qrepeater.physics.noise.table import FidelityTable
from qrepeater.rl.exact.tradeoff import Point, Tradeoff
from qrepeater.rl.model import limits
from qrepeater.rl.model.chain import Chain
from qrepeater.rl.model.policies.policy import TablePolicy

from .objective import described, required_table
from .results import Result, exact_result

_ROUNDING = 1e-12
_POLICIES_PER_LIMIT = 20  # A policy takes about this many times less memory than solving for it.


def meets(fidelity: float, floor: float) -> bool:
    return fidelity >= floor - _ROUNDING


@dataclass(frozen=True, kw_only=True)
class Corner:
    """A policy that is optimal at `fidelity_weight`, and its exact `result`."""

    fidelity_weight: float
    policy: TablePolicy
    result: Result

    def to_dict(self) -> dict[str, Any]:
        """The weight and the result as plain values."""
        return {"fidelity_weight": self.fidelity_weight, **self.result.to_dict()}


@dataclass(frozen=True, kw_only=True)
class ParetoFront:
    """The corner policies, from the fastest to the one with the best fidelity.

    Tossing a coin between two neighbours before each episode gives the points between them, and
    no policy lies above those lines.

    Attributes:
        complete: False if `max_corners` ended the search. Each corner is still on the front, but
            the answers of `fastest` and `best_key_rate` may then have a better neighbour.
    """

    corners: tuple[Corner, ...]
    complete: bool

    def fastest(self, min_fidelity: float) -> Corner:
        """The fastest corner whose mean fidelity is at least `min_fidelity`."""
        floor = check.probability("min_fidelity", min_fidelity)
        for corner in self.corners:
            if meets(corner.result.fidelity or 0, floor):
                return corner
        raise out_of_reach(floor, self.corners[-1].result.fidelity or 0)

    def best_key_rate(self) -> Corner:
        """The corner with the most BB84 secret bits per step."""
        return max(self.corners, key=lambda corner: corner.result.key_rate or 0)

    def to_dict(self) -> dict[str, Any]:
        """The corners as plain values."""
        return {"corners": [corner.to_dict() for corner in self.corners], "complete": self.complete}


def pareto_front(
    chain: Chain,
    *,
    noise: Noise,
    max_corners: int | None = None,
    max_states: int = limits.MAX_STATES,
) -> ParetoFront:
    """Every policy that is optimal for some fidelity weight, found by bisecting the weight.

    The search splits the widest gaps first, and by default ends at 200 corners.

    >>> import qrepeater as qr
    >>> chain = qr.Chain(nodes=4, p_link=0.6, p_swap=0.5, cutoff=2)
    >>> front = qr.pareto_front(chain, noise=qr.dephasing(t2=10))
    >>> len(front.corners), round(front.fastest(0.95).result.waiting_time, 3)
    (6, 11.77)
    """
    limits.require_fit("solving", chain, max_states)
    table = required_table("the Pareto front", chain, noise)
    room = max(_POLICIES_PER_LIMIT * max_states // chain.state_count, 2)
    most = min(200, room) if max_corners is None else max_corners
    most = check.whole("max_corners on this chain", most, least=2, most=room)
    points, complete = Tradeoff(chain, table.infidelity, max_states).corners(most)
    return ParetoFront(corners=tuple(_corner(p, noise, table) for p in points), complete=complete)


def fastest_corner(
    chain: Chain, noise: Noise | None, min_fidelity: float, max_states: int
) -> TablePolicy:
    floor = check.probability("min_fidelity", min_fidelity)
    table = required_table("min_fidelity", chain, noise)
    point = None
    if meets(float(table.fidelity.max()), floor):
        tradeoff = Tradeoff(chain, table.infidelity, max_states)
        point = tradeoff.fastest_within(lambda point: meets(1 - point.loss, floor))
    if point is None:
        raise out_of_reach(floor, float(table.fidelity.max()))
    policy = _corner(point, noise, table).policy
    policy.objective["min_fidelity"] = floor
    return policy


def _corner(point: Point, noise: Noise | None, table: FidelityTable) -> Corner:
    policy, found = point.solution
    policy.objective = described(noise, point.weight)
    return Corner(fidelity_weight=point.weight, policy=policy, result=exact_result(found, table))


def out_of_reach(floor: float, best: float) -> ValueError:
    return ValueError(
        f"min_fidelity must be at most {best:.9g}, the best that this chain delivers, got {floor}"
    )
