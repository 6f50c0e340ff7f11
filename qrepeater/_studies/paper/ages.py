"""The paper's figures of ages and fidelities."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

from qrepeater._api.results import Result
from qrepeater.rl.model.chain import Chain

from .reproduction import (
    BEST_FIDELITY,
    PAPER_BASELINE,
    PAPER_FIDELITY,
    PAPER_TIME,
    Reproduction,
    chain_of,
    paper_noise,
)
from .section import (
    P_LINKS,
    Claim,
    Panel,
    Point,
    Section,
    curves,
    gains,
    is_close,
    percent_span,
    verdict,
)
from .waiting_times import sloped_chains

_EVERYONE = (PAPER_BASELINE, PAPER_FIDELITY, BEST_FIDELITY)
_IMPROVERS = (PAPER_FIDELITY, BEST_FIDELITY)
_AGE_GAIN = "(age_baseline − age)/age_baseline (%)"
_TIME_GAIN = "(T_baseline − T)/T_baseline (%)"
_OPTIMUM_NOTE = (
    " The optimum is the corner of the Pareto front with the best fidelity among those that are no "
    "slower than the paper's baseline. Another policy can have a better fidelity, but only by "
    "waiting longer than that corner."
)


def _ages(
    reproduction: Reproduction,
    title: str,
    x_label: str,
    chains: Mapping[Any, Chain],
    everyone: Sequence[str] = _EVERYONE,
) -> Panel:
    series = curves(reproduction, chains, everyone, lambda result, _: result.mean_age)
    return Panel(title, x_label, "Mean age (steps)", series)


def _below(statement: str, lower: Sequence[Point], higher: Sequence[Point]) -> Claim:
    holds = [a.y < b.y for a, b in zip(lower, higher, strict=True)]
    return Claim(
        statement, "at every point", f"at {sum(holds)} of {len(holds)} points", verdict(*holds)
    )


def against_cutoff(reproduction: Reproduction) -> Section:
    chains = {m: chain_of(4, 0.5, cutoff=m) for m in reproduction.grid(range(1, 7))}
    ages = _ages(reproduction, "Age", "Cutoff", chains)
    ratios = curves(
        reproduction, chains, _EVERYONE, lambda result, chain: result.mean_age / chain.cutoff
    )
    claim = _below(
        "With the fidelity reward the mean age is below swap-asap's, at each cutoff.",
        ages.series[PAPER_FIDELITY],
        ages.series[PAPER_BASELINE],
    )
    panels = [ages, Panel("Age over cutoff", "Cutoff", "Mean age / cutoff", ratios)]
    note = "4 nodes, p_link = p_swap = 0.5. The range of cutoffs is our choice."
    return Section(note + _OPTIMUM_NOTE, panels, claims=[claim])


def against_p_link(reproduction: Reproduction) -> Section:
    grids = {
        a: {p: chain_of(4, p, p_swap=a) for p in reproduction.grid(P_LINKS)} for a in (0.5, 0.75, 1)
    }
    panels = [_ages(reproduction, "p_swap 0.75", "p_link", grids[0.75], (*_EVERYONE, PAPER_TIME))]
    panels += [
        Panel(
            f"Gain in age, p_swap {a:g}",
            "p_link",
            _AGE_GAIN,
            gains(reproduction, grid, _IMPROVERS, "mean_age", PAPER_BASELINE),
        )
        for a, grid in grids.items()
    ]
    certain = {
        who: reproduction.result(grids[0.75][1.0], who).mean_age
        for who in (PAPER_BASELINE, PAPER_FIDELITY, PAPER_TIME, "fixed")
    }
    first, *_, last = panels[1].series[PAPER_FIDELITY]
    claims = [
        Claim(
            "At p_link = 1 both learned policies deliver age 0, "
            "which swap-asap cannot (p_swap 0.75).",
            "0, 0 and above 0",
            f"{certain[PAPER_FIDELITY]:.3f} and {certain[PAPER_TIME]:.3f} for the two rewards, "
            f"{certain[PAPER_BASELINE]:.3f} for dynamic "
            f"swap-asap, {certain['fixed']:.3f} for fixed",
            verdict(
                is_close(certain[PAPER_FIDELITY], 0),
                is_close(certain[PAPER_TIME], 0),
                certain[PAPER_BASELINE] > 0,
                certain["fixed"] > 0,
            ),
        ),
        Claim(
            "With uncertain swaps the gain in age rises with p_link (p_swap 0.5).",
            "rises",
            f"{first.y:.0f}% at {first.x:g}, {last.y:.0f}% at {last.x:g}",
            verdict(last.y > first.y),
        ),
    ]
    note = (
        "4 nodes, cutoff 2. The values of p_swap and the range of p_link are our choice. Gains are "
        "over the paper's baseline, and divide by its age, because ours can be 0."
    )
    return Section(note + _OPTIMUM_NOTE, panels, claims=claims)


def tradeoff(reproduction: Reproduction) -> Section:
    panels, claims = [], []
    statements = {
        4: ("On 4 nodes the fidelity reward gains in age and loses in waiting time.", -1),
        5: ("On 5 nodes it gains in both.", 1),
    }
    for nodes, (statement, sign) in statements.items():
        chains = {p: chain_of(nodes, p) for p in reproduction.grid(P_LINKS)}
        time, age = (
            gains(reproduction, chains, _IMPROVERS, figure, PAPER_BASELINE)
            for figure in ("waiting_time", "mean_age")
        )
        panels += [
            Panel(f"{nodes} nodes: waiting time", "p_link", _TIME_GAIN, time),
            Panel(f"{nodes} nodes: age", "p_link", _AGE_GAIN, age),
        ]
        both = zip(time[PAPER_FIDELITY][:-1], age[PAPER_FIDELITY][:-1], strict=True)
        holds = [sign * t.y > 0 and a.y > 0 for t, a in both]
        ours = (
            f"at {sum(holds)} of {len(holds)} points with p_link < 1: age "
            f"{percent_span(age[PAPER_FIDELITY][:-1])}, time "
            f"{percent_span(time[PAPER_FIDELITY][:-1])}"
        )
        claims.append(Claim(statement, "in its figure", ours, verdict(*holds)))
    note = "Gains over the paper's baseline. p_swap = 0.5, cutoff 2 and the range are our choice."
    return Section(note + _OPTIMUM_NOTE, panels, claims=claims)


def unequal(reproduction: Reproduction) -> Section:
    chains, x_label = sloped_chains(reproduction), "Inhomogeneity δp"
    ages = _ages(reproduction, "Age", x_label, chains)
    times = gains(reproduction, chains, _IMPROVERS, "waiting_time", PAPER_BASELINE)
    claim = _below(
        "On the unequal chain too, the fidelity reward lowers the mean age.",
        ages.series[PAPER_FIDELITY],
        ages.series[PAPER_BASELINE],
    )
    note = (
        "p_link = [0.6 − δp, 0.6, 0.6 + δp]. p_swap = 0.5, cutoff 2 and the range are our choice."
    )
    panels = [ages, Panel("Its price in waiting time", x_label, _TIME_GAIN, times)]
    return Section(note + _OPTIMUM_NOTE, panels, claims=[claim])


def _at_mean_age(result: Result, chain: Chain) -> float:
    return math.nan if math.isnan(result.mean_age) else paper_noise(chain).fidelity(result.mean_age)


def fidelity(reproduction: Reproduction) -> Section:
    grids = {
        m: {p: chain_of(4, p, cutoff=m) for p in reproduction.grid(P_LINKS)} for m in (1, 2, 4)
    }
    measures: dict[str, Any] = {
        "f(mean age), as in the paper": _at_mean_age,
        "Mean fidelity": lambda result, _: result.fidelity,
    }
    panels = [
        Panel(f"Cutoff {m}", "p_link", label, curves(reproduction, grid, _EVERYONE, measure))
        for label, measure in measures.items()
        for m, grid in grids.items()
    ]
    chain = grids[2][0.3]
    base = reproduction.result(chain, PAPER_BASELINE)
    bound, mean = _at_mean_age(base, chain), base.fidelity or 0
    claim = Claim(
        "The mean fidelity is f(mean age) (swap-asap, p_link 0.3, cutoff 2).",
        "equal",
        f"f(mean age) = {bound:.4f} is a close lower bound on the mean, {mean:.4f}",
        verdict(is_close(bound, mean), bound <= mean),
    )
    note = "4 nodes, p_swap = 0.5, dephasing with t2 = 5 × cutoff. The cutoffs are our choice."
    return Section(note + _OPTIMUM_NOTE, panels, columns=3, claims=[claim])


def fidelity_at_low_p_link(reproduction: Reproduction) -> Section:
    panels, transferred = [], f"{PAPER_FIDELITY}, trained at 0.3"
    trained_on = {m: chain_of(4, 0.3, cutoff=m) for m in (1, 2, 4)}
    reproduction.prepare(trained_on.values(), [PAPER_FIDELITY])
    for m, source in trained_on.items():
        chains = {
            p: source.replace(p_link=p)
            for p in reproduction.grid([0.001, 0.003, 0.01, 0.03, 0.1, 0.3])
        }
        policy = reproduction.policy(source, PAPER_FIDELITY)
        series = curves(reproduction, chains, (PAPER_BASELINE, BEST_FIDELITY), _at_mean_age)
        series[transferred] = [
            Point(p, _at_mean_age(reproduction.applied(c, policy), c)) for p, c in chains.items()
        ]
        panels.append(Panel(f"Cutoff {m}", "p_link", "f(mean age)", series))
    claim = _below(
        "A policy trained at p_link 0.3 still beats swap-asap's fidelity at low p_link.",
        *(
            [point for panel in panels for point in panel.series[who]]
            for who in (PAPER_BASELINE, transferred)
        ),
    )
    note = (
        "4 nodes, p_swap = 0.5, dephasing with t2 = 5 × cutoff. Cutoffs and range are our choice."
    )
    return Section(note + _OPTIMUM_NOTE, panels, columns=3, claims=[claim])
