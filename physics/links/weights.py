"""A heralded link as a chain keeps it: three correlations, which are its Bell weights.

The correlations are ⟨XX⟩, ⟨YY⟩ and −⟨ZZ⟩, all 1 in Ψ⁺. A Pauli error multiplies each by a factor,
and a swap multiplies those of its two links.
"""

import math
from collections.abc import Sequence

from .heralded import Optics, link_of

Triple = tuple[float, ...]

_NO_ERROR = (1.0, 1.0, 1.0)
_ROUNDING = 1e-14


def correlations(optics: Optics, error: Triple = _NO_ERROR) -> Triple:
    """Of a fresh link, after an error with these three factors."""
    link = link_of(optics)
    opposite = 1 - 2 * (link.populations[0] + link.populations[3])
    return 2 * link.coherence * error[0], 2 * link.coherence * error[1], opposite * error[2]


def bell_weights(link: Triple) -> dict[str, float]:
    x, y, z = link
    signed = {"psi+": x + y + z, "psi-": z - x - y, "phi+": x - y - z, "phi-": y - x - z}
    return {name: (1 + total) / 4 for name, total in signed.items()}


def fidelity(link: Triple) -> float:
    return bell_weights(link)["psi+"]


def shared(links: Sequence[Triple]) -> Triple | None:
    """One link that, on every segment, delivers the same pairs as these entangled ones.

    It has the geometric mean of each correlation. None if no entangled state has those, as for
    single clicks that differ and have no phase error at all.
    """
    if len(set(links)) == 1:
        return links[0]
    mean = tuple(
        math.prod(c ** (1 / len(links)) for c in each) for each in zip(*links, strict=True)
    )
    is_state = min(bell_weights(mean).values()) >= -_ROUNDING
    return mean if is_state and fidelity(mean) > 0.5 else None


def fidelity_costs(optics: Optics, error: Triple) -> dict[str, float]:
    """The fidelity that the link would gain without each imperfection, for those that it has.

    `bright` cannot vanish, so its cost is the infidelity of a link that is otherwise perfect.
    """
    without = {
        "visibility": correlations(optics._replace(visibility=1.0), error),
        "dark_count": correlations(optics._replace(dark_count=0.0), error),
        "link_error": correlations(optics),
    }
    own = fidelity(correlations(optics, error))
    costs = {name: fidelity(link) - own for name, link in without.items()}
    ideal = optics._replace(visibility=1.0, dark_count=0.0)
    costs = {"bright": 1 - link_of(ideal).fidelity, **costs}
    return {name: cost for name, cost in costs.items() if abs(cost) > _ROUNDING}
