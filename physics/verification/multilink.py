"""Many links swapped into one on density matrices, in any order and with waiting in between."""

from collections.abc import Callable, Iterable, Iterator
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from qrepeater._base.checks import instance, listed, whole
from qrepeater.physics.algebra import TWO_QUBITS, Array, quiet_underflow
from qrepeater.physics.circuits import checked_gates
from qrepeater.physics.noise.age_rule.links import Links
from qrepeater.physics.noise.age_rule.trials import ClaimTally, Comparison, Origin
from qrepeater.physics.noise.link_noise import Noise

from .claims import rule_claim, ruled_age, states_at

if TYPE_CHECKING:
    from qutip import Qobj

MOST_LINKS = 12
_SCHEDULES_PER_LENGTH = 10


class _Schedule(NamedTuple):
    ages: tuple[int, ...]
    order: tuple[int, ...]
    waits: tuple[int, ...]

    def swaps(self) -> Iterator[tuple[int, int]]:
        """For each swap, the wait before it and the position of its left link among those left."""
        for done, (node, wait) in enumerate(zip(self.order, self.waits, strict=True)):
            yield wait, node - 2 - sum(earlier < node for earlier in self.order[:done])


@quiet_underflow
def swap_chain(
    noise: Noise,
    ages: Iterable[int],
    *,
    order: Iterable[int] | None = None,
    waits: Iterable[int] | None = None,
    gate_error: float = 0,
    readout_error: float = 0,
) -> "Qobj":
    """The end-to-end state from a row of links, aged and swapped as density matrices.

    It uses no age rule, so it holds under any noise.

    Args:
        noise: The memories, the fresh link and the swap's error.
        ages: Each elementary link's age in steps, from left to right.
        order: The nodes in the order of their swaps, by default from the left. Nodes count from 1,
            so n links are swapped at nodes 2 to n.
        waits: Before the i-th swap, every link that then exists ages by `waits[i]` steps.
        gate_error, readout_error: Those of every swap's circuit, as in `swap`.

    Returns:
        The density matrix of the two end nodes, as a Qobj.

    Examples:
        >>> import qrepeater as qr
        >>> noise = qr.dephasing(t2=10)
        >>> qr.swap_chain(noise, [1, 0, 2], order=[3, 2], waits=[0, 1]) == noise.state(5)
        True
    """
    from qutip import Qobj

    instance("noise", noise, Noise)
    ages = tuple(whole("each age", age, most=10**9) for age in listed("ages", ages))
    if not ages:
        raise ValueError("ages must list at least one link, got none")
    nodes = list(range(2, len(ages) + 1))
    order = nodes if order is None else [whole("each node", n) for n in listed("order", order)]
    if sorted(order) != nodes:
        raise ValueError(f"order must list each of the nodes {nodes} once, got {order}")
    if waits is None:
        waits = [0] * len(nodes)
    waits = listed("waits", waits, length=len(nodes), per="swap")
    steps = tuple(whole("each wait", wait, most=10**9) for wait in waits)
    links = Links(noise, checked_gates(gate_error, readout_error))
    return Qobj(_run(links, _Schedule(ages, tuple(order), steps)), dims=TWO_QUBITS)


def check_chains(
    noise: Noise, rule: Callable[[int, int], float] | None, most_links: int, tolerance: float
) -> tuple[str, ClaimTally]:
    """The age rule on seeded schedules of 3 to `most_links` links: the check's name and tally."""
    links, random = Links(noise), np.random.default_rng(0)
    tally = ClaimTally(rule_claim(rule), tolerance)
    # Under Gaussian dephasing a wait acts by each qubit's own age, which no age rule can follow.
    chance_of_no_wait = 1 if noise._is_gaussian else 0.7
    for count in range(3, most_links + 1):
        # Mostly short ages and few waits, so that a long chain does not simply decohere.
        schedules = [
            _Schedule(
                tuple((random.geometric(0.6, count) - 1).tolist()),
                tuple(random.permutation(np.arange(2, count + 1)).tolist()),
                tuple((random.geometric(chance_of_no_wait, count - 1) - 1).tolist()),
            )
            for _ in range(_SCHEDULES_PER_LENGTH)
        ]
        swapped = np.array([_run(links, schedule) for schedule in schedules])
        final_ages = np.array([_final_age(schedule, rule) for schedule in schedules], float)
        predicted = states_at(links, final_ages, count)
        ages = np.array([schedule.ages for schedule in schedules])
        origin = Origin(ages, (1,) * count, noise, [(s.order, s.waits) for s in schedules])
        tally.record(Comparison.of_states(links, origin, final_ages + count, swapped, predicted))
    name = f"chains of up to {most_links} links" + (", without waits" if noise._is_gaussian else "")
    return name, tally


def _run(links: Links, schedule: _Schedule) -> Array:
    states = links.at(np.array(schedule.ages))
    stored = np.repeat(schedule.ages, 2)  # for each qubit that is left, from left to right
    for wait, left in schedule.swaps():
        states = links.waited(states, wait, stored.reshape(-1, 2))
        stored = np.delete(stored + wait, [2 * left + 1, 2 * left + 2])
        joined = links.swap(states[left : left + 1], states[left + 1 : left + 2])
        states = np.concatenate([states[:left], joined, states[left + 2 :]])
    return states[0]


def _final_age(schedule: _Schedule, rule: Callable[[int, int], float] | None) -> float:
    ages = list(schedule.ages)
    for wait, left in schedule.swaps():
        ages = [age + wait for age in ages]
        ages[left : left + 2] = [ruled_age(rule, ages[left], ages[left + 1])]
    return ages[0]
