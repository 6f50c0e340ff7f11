"""The paper's table of equal-time correlations, and its figure of unequal-time ones."""

import math
from statistics import fmean

import qrepeater as qr

from .reproduction import OPTIMUM, OURS, PAPER_BASELINE, PAPER_TIME, Reproduction, chain_of
from .section import Panel, Point, Section, or_gap

RANDOM = "random"
_CHAIN = chain_of(5, 0.6)
_LAGS = 12
# By distance from 0, for the random policy, swap-asap and Q-learning.
_PRINTED: dict[tuple[str, str], list[list[float | None]]] = {
    ("swap", "swap"): [[None, 0.11, 0.05], [None, 0.19, 0.03], [None, 0.27, 0.27]],
    ("request", "request"): [
        [None, 0.17, 0.03, 0.01],
        [None, 0.22, 0.03, 0.04],
        [None, 0.59, 0.28, 0.28],
    ],
    ("swap", "link"): [[0.03, 0.02, 0.03], [0.81, 0.29, 0.03], [0.20, 0.04, 0.07]],
    ("request", "link"): [
        [0.02, 0.02, 0.02, 0.03],
        [0.39, 0.07, 0.04, 0.04],
        [0.09, 0.03, 0.03, 0.12],
    ],
}


def _policies(paper: Reproduction) -> dict[str, qr.Policy]:
    others = (PAPER_BASELINE, PAPER_TIME, OURS, OPTIMUM)
    paper.prepare([_CHAIN], others)
    return {RANDOM: qr.random_policy(_CHAIN)} | {who: paper.policy(_CHAIN, who) for who in others}


def _at_distance(found: qr.Correlations, kinds: tuple[str, str], distance: int) -> float:
    """The mean over the pairs this far apart. A segment stands at its left node."""

    def place(name: str) -> tuple[str, int]:
        kind, where = name.split()
        return kind, int(where.partition("-")[0])

    values = [
        value
        for _, first, second, value, _ in found.entries()
        if (place(first)[0], place(second)[0]) == kinds
        and abs(place(first)[1] - place(second)[1]) == distance
        and value is not None
    ]
    return fmean(values) if values else math.nan


def equal_time(paper: Reproduction, section: Section) -> None:
    found = {
        who: qr.equal_time_correlations(_CHAIN, policy) for who, policy in _policies(paper).items()
    }
    section.table = [
        ["between", "distance", "random: the paper", "random", "swap-asap: the paper", "swap-asap",
         "Q-learning: the paper", PAPER_TIME, OURS, OPTIMUM]
    ]  # fmt: skip
    for kinds, printed in _PRINTED.items():
        for distance, (random, swap_asap, learned) in enumerate(zip(*printed, strict=True)):
            if random is not None:
                own = [_at_distance(one, kinds, distance) for one in found.values()]
                side_by_side = [random, own[0], swap_asap, own[1], learned, *own[2:]]
                section.table.append([" and ".join(kinds), distance, *side_by_side])
    middle = found[RANDOM].between("request 2-3", "request 3-4") or 0

    def further(statement: str, kinds: tuple[str, str]) -> None:
        base, learned, best = (
            _at_distance(found[who], kinds, 3) for who in (PAPER_BASELINE, PAPER_TIME, OPTIMUM)
        )
        section.claim(
            statement,
            f"{_PRINTED[kinds][2][3]} against {_PRINTED[kinds][1][3]}",
            f"{learned:.2f} against {base:.2f}; the optimum has {best:.2f}",
            learned > base,
            best > base,
        )

    section.claim(
        "A random policy's requests on neighbouring segments correlate (the middle pair).",
        "0.17 ± 0.04",
        f"{middle:.3f}",
        abs(middle - 0.17) <= 0.04,
    )
    further(
        "Requests at the two ends correlate more under Q-learning than swap-asap.",
        ("request", "request"),
    )
    further("So do a request and the link at the other end.", ("request", "link"))
    section.note = (
        "5 nodes, p_link 0.6, p_swap 0.5, cutoff 2; exact over all non-terminal states. The paper "
        "does not say which pair stands for a distance, so we give the mean over the pairs. "
        "Swap-asap is dynamic-paper."
    )


def unequal_time(paper: Reproduction, section: Section) -> None:
    found = {
        who: qr.unequal_time_correlations(_CHAIN, policy, lags=_LAGS)
        for who, policy in _policies(paper).items()
    }

    for other in ("link 1-2", "request 1-2", "link 4-5", "request 4-5"):
        series = {
            who: [Point(c.lag, or_gap(c.between("request 1-2", other))) for c in by_lag]
            for who, by_lag in found.items()
        }
        labels = "Lag τ (actions)", "Absolute correlation"
        section.panels.append(Panel(f"request 1-2 with {other}", *labels, series))
    learned, base = (
        fmean(p.y for p in section.panels[0].series[who][6:])
        for who in (PAPER_TIME, PAPER_BASELINE)
    )
    section.claim(
        "Q-learning's correlations last much longer than swap-asap's "
        "(one link, mean of τ 6 to 12).",
        "sustained, against close to 0",
        f"{learned:.4f} against {base:.4f}, with a restart after each delivery",
        learned > base,
        learned > 0.05,
    )
    section.note = (
        "Exact, so there are no error bars. The first action is at t = 5, counted in actions from "
        "the empty chain. We take the chain of the equal-time table, its two outer links, and a "
        "restart after each delivery. The paper does not state these, and the comparison may "
        "depend on them."
    )
