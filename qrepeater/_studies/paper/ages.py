"""The paper's figures of ages and fidelities."""

import math

import qrepeater as qr

from .reproduction import (
    BEST_FIDELITY,
    MEASURES,
    PAPER_BASELINE,
    PAPER_FIDELITY,
    PAPER_TIME,
    Axis,
    Reproduction,
    chain_of,
    paper_noise,
)
from .section import Point, Section, is_close, percent_span

_EVERYONE = (PAPER_BASELINE, PAPER_FIDELITY, BEST_FIDELITY)
_IMPROVERS = (PAPER_FIDELITY, BEST_FIDELITY)


def against_cutoff(paper: Reproduction, section: Section) -> None:
    axis = Axis("Cutoff", {m: chain_of(4, 0.5, cutoff=m) for m in paper.grid(range(1, 7))})
    section.panels.append(paper.curves("Age", axis, _EVERYONE, *MEASURES["age"]))
    statement = "With the fidelity reward the mean age is below swap-asap's, at each cutoff."
    section.claim_below(statement, [PAPER_FIDELITY], PAPER_BASELINE)
    ratio = "Mean age / cutoff", lambda result, chain: result.mean_age / chain.cutoff
    section.panels.append(paper.curves("Age over cutoff", axis, _EVERYONE, *ratio))
    section.note = "4 nodes, p_link = p_swap = 0.5. The range of cutoffs is our choice."


def against_p_link(paper: Reproduction, section: Section) -> None:
    axes = {p_swap: paper.over_p_link(4, p_swap=p_swap) for p_swap in (0.5, 0.75, 1)}
    everyone = (*_EVERYONE, PAPER_TIME)
    section.panels.append(paper.curves("p_swap 0.75", axes[0.75], everyone, *MEASURES["age"]))
    for p_swap, axis in axes.items():
        section.panels.append(
            paper.gains(f"Gain in age, p_swap {p_swap:g}", axis, _IMPROVERS, "age")
        )
    for_fidelity, for_time, dynamic, fixed = (
        paper.result(axes[0.75].chains[1.0], who).mean_age
        for who in (PAPER_FIDELITY, PAPER_TIME, PAPER_BASELINE, "fixed")
    )
    first, *_, last = section.panels[1].series[PAPER_FIDELITY]
    section.claim(
        "At p_link = 1 both learned policies deliver age 0, which swap-asap cannot (p_swap 0.75).",
        "0, 0 and above 0",
        f"{for_fidelity:.3f} and {for_time:.3f} for the two rewards, "
        f"{dynamic:.3f} for dynamic swap-asap, {fixed:.3f} for fixed",
        *(is_close(for_fidelity, 0), is_close(for_time, 0), dynamic > 0, fixed > 0),
    )
    section.claim(
        "With uncertain swaps the gain in age rises with p_link (p_swap 0.5).",
        "rises",
        f"{first.y:.0f}% at {first.x:g}, {last.y:.0f}% at {last.x:g}",
        last.y > first.y,
    )
    section.note = (
        "4 nodes, cutoff 2. The values of p_swap and the range of p_link are our choice. Gains are "
        "over the paper's baseline, and divide by its age, because ours can be 0."
    )


def tradeoff(paper: Reproduction, section: Section) -> None:
    statements = {
        4: ("On 4 nodes the fidelity reward gains in age and loses in waiting time.", -1),
        5: ("On 5 nodes it gains in both.", 1),
    }
    for nodes, (statement, sign) in statements.items():
        axis = paper.over_p_link(nodes)
        section.panels.append(paper.gains(f"{nodes} nodes: waiting time", axis, _IMPROVERS, "T"))
        section.panels.append(paper.gains(f"{nodes} nodes: age", axis, _IMPROVERS, "age"))
        time, age = (panel.series[PAPER_FIDELITY][:-1] for panel in section.panels[-2:])
        holds = [sign * t.y > 0 and a.y > 0 for t, a in zip(time, age, strict=True)]
        spans = f"age {percent_span(age)}, time {percent_span(time)}"
        ours = f"at {sum(holds)} of {len(holds)} points with p_link < 1: {spans}"
        section.claim(statement, "in its figure", ours, *holds)
    section.note = (
        "Gains over the paper's baseline. p_swap = 0.5, cutoff 2 and the range are our choice."
    )


def unequal(paper: Reproduction, section: Section) -> None:
    axis = paper.over_delta(-1, 0, 1)
    section.panels.append(paper.curves("Age", axis, _EVERYONE, *MEASURES["age"]))
    statement = "On the unequal chain too, the fidelity reward lowers the mean age."
    section.claim_below(statement, [PAPER_FIDELITY], PAPER_BASELINE)
    section.panels.append(paper.gains("Its price in waiting time", axis, _IMPROVERS, "T"))
    section.note = (
        "p_link = [0.6 − δp, 0.6, 0.6 + δp]. p_swap = 0.5, cutoff 2 and the range are our choice."
    )


def _at_mean_age(result: qr.Result, chain: qr.Chain) -> float:
    return math.nan if math.isnan(result.mean_age) else paper_noise(chain).fidelity(result.mean_age)


def fidelity(paper: Reproduction, section: Section) -> None:
    for measure in (
        ("f(mean age), as in the paper", _at_mean_age),
        ("Mean fidelity", lambda result, _: result.fidelity),
    ):
        for m in (1, 2, 4):
            axis = paper.over_p_link(4, cutoff=m)
            section.panels.append(paper.curves(f"Cutoff {m}", axis, _EVERYONE, *measure))
    chain = chain_of(4, 0.3)
    base = paper.result(chain, PAPER_BASELINE)
    bound, mean = _at_mean_age(base, chain), base.fidelity or 0
    section.claim(
        "The mean fidelity is f(mean age) (swap-asap, p_link 0.3, cutoff 2).",
        "equal",
        f"f(mean age) = {bound:.4f} is a close lower bound on the mean, {mean:.4f}",
        is_close(bound, mean),
        bound <= mean,
    )
    section.note = (
        "4 nodes, p_swap = 0.5, dephasing with t2 = 5 × cutoff. The cutoffs are our choice."
    )


def fidelity_at_low_p_link(paper: Reproduction, section: Section) -> None:
    transferred, everyone = f"{PAPER_FIDELITY}, trained at 0.3", (PAPER_BASELINE, BEST_FIDELITY)
    trained_on = {m: chain_of(4, 0.3, cutoff=m) for m in (1, 2, 4)}
    paper.prepare(trained_on.values(), [PAPER_FIDELITY])
    for m, source in trained_on.items():
        axis = paper.over_p_link(4, [0.001, 0.003, 0.01, 0.03, 0.1, 0.3], cutoff=m)
        policy = paper.policy(source, PAPER_FIDELITY)
        panel = paper.curves(f"Cutoff {m}", axis, everyone, "f(mean age)", _at_mean_age)
        panel.series[transferred] = [
            Point(p, _at_mean_age(paper.applied(c, policy), c)) for p, c in axis.chains.items()
        ]
        section.panels.append(panel)
    statement = "A policy trained at p_link 0.3 still beats swap-asap's fidelity at low p_link."
    section.claim_below(statement, [PAPER_BASELINE], transferred)
    section.note = (
        "4 nodes, p_swap = 0.5, dephasing with t2 = 5 × cutoff. Cutoffs and range are our choice."
    )
