"""The trade-off between waiting time and fidelity."""

from dataclasses import dataclass
from typing import Any

from qrepeater._base import checks as check
from qrepeater.physics.noise.link_noise import Noise
from qrepeater.physics.noise.table import FidelityTable
from qrepeater.rl.exact.age_objective import AgeObjective
from qrepeater.rl.exact.tradeoff import Point, Tradeoff
from qrepeater.rl.model import limits
from qrepeater.rl.model.chain import Chain
from qrepeater.rl.model.objective import Objective
from qrepeater.rl.model.policies.policy import TablePolicy

from .objective import described, require_reach, required_table
from .results import Result, exact_result

_POLICIES_PER_LIMIT = 20  # A policy takes about this many times less memory than solving for it.


@dataclass(frozen=True, kw_only=True)
class Corner:
    """A corner of the Pareto front.

    Attributes:
        fidelity_weight: A weight w at which it minimises waiting time + w * (1 - fidelity).
        policy: That optimal policy, with its bounds.
        result: Its exact performance.

    >>> import qrepeater as qr
    >>> chain = qr.Chain(nodes=3, p_link=0.5, p_swap=1, cutoff=1)
    >>> best = qr.pareto_front(chain, noise=qr.dephasing(t2=10)).corners[-1]
    >>> round(best.result.waiting_time, 9), round(best.result.mean_age, 9)
    (4.0, 0.0)
    """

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
        corners: Each is a `Corner`.
        complete: False if `max_corners` ended the search. Each corner is still on the front, but
            the answers of `fastest` and `best_key_rate` may then have a better neighbour.

    >>> import qrepeater as qr
    >>> chain = qr.Chain(nodes=3, p_link=0.5, p_swap=1, cutoff=1)
    >>> front = qr.pareto_front(chain, noise=qr.dephasing(t2=10))
    >>> [round(corner.result.waiting_time, 9) for corner in front.corners]
    [3.0, 4.0]
    """

    corners: tuple[Corner, ...]
    complete: bool

    def fastest(self, min_fidelity: float) -> Corner:
        """The fastest corner whose mean fidelity is at least `min_fidelity`."""
        objective = Objective.of(min_fidelity=check.probability("min_fidelity", min_fidelity))
        require_reach(objective, self.corners[-1].result.fidelity or 0)
        return self._best(objective)

    def best_key_rate(self, key: str = "bb84") -> Corner:
        """The corner with the most secret bits per step, by the `key` "bb84" or "six-state".

        A policy that is no corner can have more; `solve` finds it.
        """
        return self._best(Objective.of(key_rate=True, key=key))

    def _best(self, objective: Objective) -> Corner:
        return min(self.corners, key=lambda corner: objective.cost(corner.result))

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

    Each corner minimises E[waiting time] + weight * E[1 - fidelity], exactly.

    Args:
        chain, noise: As in `solve`.
        max_corners: Where the search ends, by default at 200. It splits the widest gaps first.
        max_states: The size limit.

    Returns:
        The corners, from the fastest to the one with the best fidelity.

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


def fastest_corner(chain: Chain, aim: AgeObjective, max_states: int) -> tuple[TablePolicy, float]:
    """The fastest corner that meets a floor, and the Lagrange multiplier that selects it."""
    tradeoff = Tradeoff(chain, aim.losses, max_states)
    point = tradeoff.fastest_within(lambda point: aim.objective.admits(1 - point.loss))
    require_reach(aim.objective, 1 - point.loss)
    return point.solution.policy, point.weight


def _corner(point: Point, noise: Noise | None, table: FidelityTable) -> Corner:
    policy, found = point.solution
    policy.objective = described(Objective(fidelity_weight=point.weight), noise)
    return Corner(fidelity_weight=point.weight, policy=policy, result=exact_result(found, table))
