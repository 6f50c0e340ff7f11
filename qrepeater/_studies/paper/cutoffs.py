"""The paper's table of cutoffs, and its example of fixed ones."""

from typing import Any

import qrepeater as qr
from qrepeater.rl.model.policies.baselines import baseline
from qrepeater.rl.model.policies.names import BASELINES

from .reproduction import OPTIMUM, OURS, PAPER_TIME, Reproduction, chain_of
from .section import Section

_PRINTED = {
    (0.6, 0.6, 0.6): (1.3, 2.0, 1.4),
    (0.3, 0.6, 0.9): (2.0, 1.0, 0.15),
    (0.6, 0.6, 0.6, 0.6): (0.3, 0.9, 1.0, 0.2),
    (0.9, 0.3, 0.3, 0.9): (0.6, 2.0, 2.0, 0.4),
}
_EVERYONE = (PAPER_TIME, OURS, OPTIMUM)


def _elementary_ages(paper: Reproduction, p_link: Any, who: str) -> list[float | None]:
    chain = chain_of(len(p_link) + 1, list(p_link))
    try:
        ages = qr.discard_ages(chain, paper.policy(chain, who))
    except qr.StuckPolicyError:
        ages = {}
    return [ages.get((i, i + 1)) for i in range(1, chain.nodes)]


def _listed(ages: Any) -> str:
    return ", ".join("never" if age is None else f"{age:.2f}" for age in ages)


def discards(paper: Reproduction, section: Section) -> None:
    paper.prepare([chain_of(len(p) + 1, list(p)) for p in _PRINTED], _EVERYONE)
    found = {(p, who): _elementary_ages(paper, p, who) for p in _PRINTED for who in _EVERYONE}
    section.table = [["chain", "link", "p_link", "the paper", *_EVERYONE]]
    for p_link, printed in _PRINTED.items():
        section.table += [
            [str(list(p_link)), k + 1, p, printed[k], *(found[p_link, who][k] for who in _EVERYONE)]
            for k, p in enumerate(p_link)
        ]

    def claim(statement: str, comparisons: dict[tuple[float, ...], tuple[int, int]]) -> None:
        ages = [
            (found[p, OPTIMUM], longer, shorter) for p, (longer, shorter) in comparisons.items()
        ]
        section.claim(
            statement,
            "; ".join(_listed(_PRINTED[p]) for p in comparisons),
            "for the optimum, " + "; ".join(_listed(own) for own, _, _ in ages),
            *((own[a] or 0) > (own[b] or 0) + 1e-6 for own, a, b in ages),
        )

    equal, sloped, five, dumbbell = _PRINTED
    claim("Inner links are kept longer than outer ones.", {equal: (1, 0), five: (1, 0)})
    claim("Links with a low p_link are kept longer.", {sloped: (0, 2), dumbbell: (1, 0)})
    section.note = "The exact mean age at which each link is discarded. p_swap = 0.5, cutoff 2."


def fixed_cutoffs(paper: Reproduction, section: Section) -> None:
    chain, outer_zero = chain_of(5, [0.9, 0.3, 0.3, 0.9]), (0, 2, 2, 0)
    found = {
        (name, cutoffs): qr.evaluate(chain, baseline(chain, name, cutoffs))
        for name in BASELINES
        for cutoffs in ((2, 2, 2, 2), outer_zero)
    }
    best, optimum = qr.best_link_cutoffs(chain), paper.result(chain, OPTIMUM)
    section.table = [["policy", "link cutoffs", "waiting time", "mean age"]]
    section.table += [
        ["the paper", "[2, 2, 2, 2]", 51.9, 3.17],
        ["the paper", "[0, 2, 2, 0]", 43.8, 2.2],
    ]
    section.table += [
        [name, str(list(c)), r.waiting_time, r.mean_age] for (name, c), r in found.items()
    ]
    section.table.append([OPTIMUM, "", optimum.waiting_time, optimum.mean_age])
    before, after = found["dynamic-paper", (2, 2, 2, 2)], found["dynamic-paper", outer_zero]
    saved = 1 - after.waiting_time / before.waiting_time
    section.claim(
        "On [0.9, 0.3, 0.3, 0.9], outer cutoffs of 0 lower both waiting time and age.",
        "both fall",
        f"both fall, by {saved:.0%} and {1 - after.mean_age / before.mean_age:.0%}; the best "
        f"cutoffs for fixed are {list(best.link_cutoffs)}",
        saved > 0,
        after.mean_age < before.mean_age,
    )
    section.claim(
        "Its waiting times there, a decrease of about 25%.",
        f"51.9 ± 1.2 and 43.8 ± 0.6, which differ by {1 - 43.8 / 51.9:.0%}",
        f"{before.waiting_time:.1f} and {after.waiting_time:.1f}",
        abs(before.waiting_time - 51.9) < 2.4,
        abs(after.waiting_time - 43.8) < 1.2,
    )
    section.claim(
        "Its mean ages there.",
        "3.17 and 2.2; the first exceeds the cutoff even when counted from 1",
        f"{before.mean_age:.2f} and {after.mean_age:.2f}, counted from 0",
        abs(before.mean_age + 1 - 3.17) < 0.05,
        abs(after.mean_age + 1 - 2.2) < 0.05,
    )
    section.note = "Cutoff 2. We take p_swap = 0.5, and compare the claims with dynamic-paper."
