"""The paper's table of cutoffs, and its example of fixed ones."""

from typing import Any

from qrepeater._api.evaluate import evaluate
from qrepeater._api.link_cutoffs import best_link_cutoffs
from qrepeater.rl.analysis.discards import discard_ages
from qrepeater.rl.exact.graph import StuckPolicyError
from qrepeater.rl.model.policies.baselines import baseline
from qrepeater.rl.model.policies.names import BASELINES

from .reproduction import OPTIMUM, OURS, PAPER_TIME, Reproduction, chain_of
from .section import Claim, Section, verdict

_PRINTED = {
    (0.6, 0.6, 0.6): (1.3, 2.0, 1.4),
    (0.3, 0.6, 0.9): (2.0, 1.0, 0.15),
    (0.6, 0.6, 0.6, 0.6): (0.3, 0.9, 1.0, 0.2),
    (0.9, 0.3, 0.3, 0.9): (0.6, 2.0, 2.0, 0.4),
}
_EVERYONE = (PAPER_TIME, OURS, OPTIMUM)


def _elementary_ages(
    reproduction: Reproduction, p_link: tuple[float, ...], who: str
) -> list[float | None]:
    chain = chain_of(len(p_link) + 1, list(p_link))
    try:
        ages = discard_ages(chain, reproduction.policy(chain, who))
    except StuckPolicyError:
        ages = {}
    return [ages.get((i, i + 1)) for i in range(1, chain.nodes)]


def _listed(ages: Any) -> str:
    return ", ".join("never" if age is None else f"{age:.2f}" for age in ages)


def discards(reproduction: Reproduction) -> Section:
    reproduction.prepare([chain_of(len(p) + 1, list(p)) for p in _PRINTED], _EVERYONE)
    found = {
        (p, who): _elementary_ages(reproduction, p, who) for p in _PRINTED for who in _EVERYONE
    }
    table: list[list[Any]] = [["chain", "link", "p_link", "the paper", *_EVERYONE]]
    for p_link, printed in _PRINTED.items():
        table += [
            [str(list(p_link)), k + 1, p, printed[k], *(found[p_link, who][k] for who in _EVERYONE)]
            for k, p in enumerate(p_link)
        ]

    def claim(statement: str, comparisons: dict[tuple[float, ...], tuple[int, int]]) -> Claim:
        ages = [
            (found[p, OPTIMUM], longer, shorter) for p, (longer, shorter) in comparisons.items()
        ]
        return Claim(
            statement,
            "; ".join(_listed(_PRINTED[p]) for p in comparisons),
            "for the optimum, " + "; ".join(_listed(own) for own, _, _ in ages),
            verdict(*((own[a] or 0) > (own[b] or 0) + 1e-6 for own, a, b in ages)),
        )

    equal, sloped, five, dumbbell = _PRINTED
    claims = [
        claim("Inner links are kept longer than outer ones.", {equal: (1, 0), five: (1, 0)}),
        claim("Links with a low p_link are kept longer.", {sloped: (0, 2), dumbbell: (1, 0)}),
    ]
    note = "The exact mean age at which each link is discarded. p_swap = 0.5, cutoff 2."
    return Section(note, table=table, claims=claims)


def fixed_cutoffs(reproduction: Reproduction) -> Section:
    chain, outer_zero = chain_of(5, [0.9, 0.3, 0.3, 0.9]), (0, 2, 2, 0)
    found = {
        (name, cutoffs): evaluate(chain, baseline(chain, name, cutoffs))
        for name in BASELINES
        for cutoffs in ((2, 2, 2, 2), outer_zero)
    }
    best, optimum = best_link_cutoffs(chain), reproduction.result(chain, OPTIMUM)
    table: list[list[Any]] = [["policy", "link cutoffs", "waiting time", "mean age"]]
    table += [["the paper", "[2, 2, 2, 2]", 51.9, 3.17], ["the paper", "[0, 2, 2, 0]", 43.8, 2.2]]
    table += [[name, str(list(c)), r.waiting_time, r.mean_age] for (name, c), r in found.items()]
    table.append([OPTIMUM, "", optimum.waiting_time, optimum.mean_age])
    before, after = found["dynamic-paper", (2, 2, 2, 2)], found["dynamic-paper", outer_zero]
    saved = 1 - after.waiting_time / before.waiting_time
    claims = [
        Claim(
            "On [0.9, 0.3, 0.3, 0.9], outer cutoffs of 0 lower both waiting time and age.",
            "both fall",
            f"both fall, by {saved:.0%} and {1 - after.mean_age / before.mean_age:.0%}; the best "
            f"cutoffs for fixed are {list(best.link_cutoffs)}",
            verdict(saved > 0, after.mean_age < before.mean_age),
        ),
        Claim(
            "Its waiting times there, a decrease of about 25%.",
            f"51.9 ± 1.2 and 43.8 ± 0.6, which differ by {1 - 43.8 / 51.9:.0%}",
            f"{before.waiting_time:.1f} and {after.waiting_time:.1f}",
            verdict(abs(before.waiting_time - 51.9) < 2.4, abs(after.waiting_time - 43.8) < 1.2),
        ),
        Claim(
            "Its mean ages there.",
            "3.17 and 2.2; the first exceeds the cutoff even when counted from 1",
            f"{before.mean_age:.2f} and {after.mean_age:.2f}, counted from 0",
            verdict(abs(before.mean_age + 1 - 3.17) < 0.05, abs(after.mean_age + 1 - 2.2) < 0.05),
        ),
    ]
    note = "Cutoff 2. We take p_swap = 0.5, and compare the claims with dynamic-paper."
    return Section(note, table=table, claims=claims)
