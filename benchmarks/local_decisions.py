"""The search and the learner, against the search of commit 705f25e and a prototype's figures.

The networks run on, with period 1, delay 1, perfect links and dephasing. The figures are BB84 key
bits in 1,000 periods, or pairs where there is a floor, and are good to about 0.5%. Those for age
cutoffs and learned policies come from a prototype with a simulator of its own and 12 bins of age,
whose swap-asap agrees with ours.

Run alone, this takes "search" or "train", and then the seeds.
"""

import sys
import time
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import Any, NamedTuple

from timing import Row, timed

import qrepeater as qr

SEEDS = (1, 2, 3)
SHARE, LARGEST_ERROR, SEARCH_SECONDS = 0.99, 0.003, 15

Optimiser = Callable[..., qr.Protocol | qr.LocalPolicy]


class Case(NamedTuple):
    nodes: int
    p_link: Any
    p_swap: float
    t2: float
    released_search: float
    age_cutoffs: float | None
    learned: float
    ends: str = "hold"
    min_fidelity: float | None = None

    @property
    def network(self) -> qr.Network:
        given = {name: getattr(self, name) for name in ("nodes", "p_link", "p_swap", "ends")}
        return qr.Network(noise=qr.dephasing(t2=self.t2), **given)

    def __str__(self) -> str:
        text = f"{self.nodes} nodes, p_link {self.p_link}, p_swap {self.p_swap}, t2 {self.t2}"
        text += ", ends measure" if self.ends == "measure" else ""
        return text + (f", mean fidelity {self.min_fidelity}" if self.min_fidelity else "")


CASES = [
    Case(4, 0.05, 0.5, 200, 3.297, 3.429, 3.472),
    Case(5, 0.05, 0.5, 300, 1.814, 1.941, 2.010),
    Case(6, 0.05, 0.5, 410, 1.119, 1.221, 1.330),
    Case(6, 0.6, 0.9, 83, 47.51, 51.05, 50.98),
    Case(9, 0.3, 0.5, 160, 1.594, None, 1.973),
    Case(5, (0.5, 0.05, 0.5, 0.2), 0.9, 210, 20.17, 22.96, 23.13),
    Case(5, 0.05, 0.9, 80, 1.986, 2.266, 2.253),
    Case(5, 0.3, 0.5, 39, 10.79, 11.65, 11.72, ends="measure"),
    Case(4, 0.3, 0.5, 51, 15.50, None, 18.63, min_fidelity=0.89),
]


def figure(case: Case, strategy: Any) -> qr.Estimate:
    """From a fresh run with an error of at most LARGEST_ERROR. It is 0 if the floor is missed."""
    pairs = 130_000
    while True:
        found = case.network.run(strategy, pairs=pairs, seed=1000)
        if found.fidelity.mean < (case.min_fidelity or 0):
            return qr.Estimate(0, 0)
        rate = found.pair_rate if case.min_fidelity else found.key_rate
        if rate.stderr <= LARGEST_ERROR * rate.mean or not rate.mean:
            return rate.scaled(1000)
        pairs = int(1.2 * pairs * (rate.stderr / rate.mean / LARGEST_ERROR) ** 2)


def search(seeds: Sequence[int] = SEEDS) -> Iterator[Row]:
    CASES[0].network.run(pairs=100)  # compiles
    for case in CASES:
        goal = case.age_cutoffs or case.released_search
        yield _row("Search", qr.Network.best_protocol, case, goal, SEARCH_SECONDS, seeds)


def learner(seeds: Sequence[int] = SEEDS) -> Iterator[Row]:
    """A training's time includes its search."""
    CASES[0].network.train(effort=0.05)  # compiles
    for case in CASES:
        limit = 30 if case.nodes <= 6 else 90
        yield _row("Training", qr.Network.train, case, case.learned, limit, seeds)


def _row(
    name: str, optimise: Optimiser, case: Case, goal: float, limit: float, seeds: Sequence[int]
) -> Row:
    rates, seconds, cpu = [], [], []
    for seed in seeds:
        started = time.process_time()
        best, wall = timed(partial(optimise, case.network, case.min_fidelity, seed=seed))
        seconds.append(wall)
        cpu.append(time.process_time() - started)
        rates.append(figure(case, best))
    worst = min(rates, key=float)
    return Row(
        f"{name}: {case}",
        f"{SHARE:.0%} of {goal:g}, in {limit} s",
        f"{worst} at worst, {worst.mean / goal:.1%} of that and "
        f"{worst.mean / case.released_search:.2f} times the search of 705f25e, in "
        f"{max(seconds):.1f} s ({max(cpu):.1f} s of CPU); last {best.name}",
        worst.mean >= SHARE * goal and max(seconds) <= limit,
    )


def search_on_rare_links() -> Iterator[Row]:
    yield _on_rare_links("Search", qr.Network.best_protocol)


def learner_on_rare_links() -> Iterator[Row]:
    yield _on_rare_links("Training", qr.Network.train)


def _on_rare_links(name: str, optimise: Optimiser) -> Row:
    """The same network at a slower pace, so the memories' t2 grows as p_link falls."""
    optimise(CASES[0].network, effort=0.05)  # compiles
    networks = (CASES[0]._replace(p_link=p, t2=10 / p).network for p in (0.05, 1e-5))
    usual, rare = (timed(partial(optimise, network))[1] for network in networks)
    ratio = rare / usual
    return Row(
        f"{name} at p_link 1e-5, over 0.05", "at most 1.3 times", f"{ratio:.2f}", ratio <= 1.3
    )


if __name__ == "__main__":
    part = {"search": search, "train": learner}[sys.argv[1]]
    for row in part([int(seed) for seed in sys.argv[2:]] or SEEDS):
        print(*row, sep=" | ", flush=True)
