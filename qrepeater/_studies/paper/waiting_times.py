"""The paper's figures of waiting times."""

import operator

from .reproduction import (
    BEST_BASELINE,
    MEASURES,
    OPTIMUM,
    OURS,
    PAPER_BASELINE,
    PAPER_TIME,
    Axis,
    Reproduction,
    chain_of,
)
from .section import Panel, Section, is_close

_LEARNED = (PAPER_TIME, OURS, OPTIMUM)


def _times(paper: Reproduction, title: str, axis: Axis) -> Panel:
    return paper.curves(title, axis, (PAPER_BASELINE, BEST_BASELINE, *_LEARNED), *MEASURES["T"])


def _gains(paper: Reproduction, title: str, axis: Axis) -> list[Panel]:
    """The paper's form over its baseline, then ours over the same, then ours over the best."""
    return [
        paper.gains(f"{title}, over the paper's baseline", axis, _LEARNED, "T", paper_form=True),
        paper.gains(f"{title}, over the paper's baseline", axis, _LEARNED, "T"),
        paper.gains(f"{title}, over the fastest baseline", axis, _LEARNED, "T", BEST_BASELINE),
    ]


def against_cutoff(paper: Reproduction, section: Section) -> None:
    cutoffs = [0, 1, 3] if paper.quick else range(7)
    for nodes in (4, 5):
        axis = Axis("Cutoff", {m: chain_of(nodes, 0.5, cutoff=m) for m in cutoffs})
        section.panels.append(_times(paper, f"{nodes} nodes", axis))
    best, theirs, fixed = paper.times(axis.chains[0], OPTIMUM, PAPER_BASELINE, "fixed")
    last_best, last_theirs = paper.times(axis.chains[cutoffs[-1]], OPTIMUM, PAPER_BASELINE)
    gaps = theirs - best, last_theirs - last_best
    section.claim(
        "At cutoff 0 the best waiting time is 1/(p_link^(n−1) p_swap^(n−2)) (5 nodes).",
        f"{1 / 0.5**7:g}",
        f"{best:.6f}",
        is_close(best, 1 / 0.5**7),
    )
    section.claim(
        "Swap-asap is not optimal even at cutoff 0 (5 nodes).",
        "slower than the optimum",
        f"{theirs:.1f} for the paper's version, against {best:.1f}. A version that requests "
        f"after its swaps (fixed) takes {fixed:.1f}",
        theirs > best * 1.001,
        fixed > best * 1.001,
    )
    section.claim(
        "The gap to swap-asap is larger at shorter cutoffs (5 nodes).",
        "shrinks with the cutoff",
        f"to the optimum: {gaps[0]:.1f} steps at cutoff 0, {gaps[1]:.1f} at {cutoffs[-1]}",
        gaps[0] > gaps[1],
    )
    section.note = "p_link = p_swap = 0.5. The range of cutoffs is our choice."


def against_p_link(paper: Reproduction, section: Section) -> None:
    cutoffs = (0, 2) if paper.quick else (0, 2, 4)
    axes = {(n, m): paper.over_p_link(n, cutoff=m) for n in (4, 5) for m in cutoffs}
    section.panels = [_times(paper, f"{n} nodes, cutoff {m}", axes[n, m]) for n, m in axes]
    lossy = [c for axis in axes.values() for p, c in axis.chains.items() if p < 1 and c.cutoff]
    wins = {
        who: sum(operator.lt(*paper.times(c, who, PAPER_BASELINE)) for c in lossy)
        for who in (PAPER_TIME, OURS)
    }
    certain = {n: paper.times(chain_of(n, 1.0), OPTIMUM, PAPER_BASELINE, "fixed") for n in (4, 5)}
    baselines = ("dynamic", "fixed", "dynamic-paper", "fixed-paper")
    pairs = {n: paper.times(chain_of(n, 0.6), *baselines) for n in (4, 5)}
    section.claim(
        "Q-learning always waits less than dynamic swap-asap.",
        "at every point",
        f"of {len(lossy)} points with p_link < 1 and a cutoff above 0: at {wins[PAPER_TIME]} "
        f"with the paper's settings, at {wins[OURS]} with ours",
        *(count == len(lossy) for count in wins.values()),
    )
    section.claim(
        "At p_link = 1, Q-learning and swap-asap both take 1/p_swap^(n−2).",
        "4 on 4 nodes, 8 on 5",
        "; ".join(
            f"{n} nodes: optimum {a:.4g}, dynamic {b:.4g}, fixed {c:.4g}"
            for n, (a, b, c) in certain.items()
        ),
        *(is_close(time, 2 ** (n - 2)) for n, times in certain.items() for time in times),
    )
    section.claim(
        "Dynamic swap-asap is faster than fixed (p_link 0.6, cutoff 2).",
        "faster",
        "; ".join(
            f"{n} nodes: {a:.3f} against {b:.3f}, and {c:.3f} against {d:.3f} for the -paper pair"
            for n, (a, b, c, d) in pairs.items()
        ),
        *(times[k] < times[k + 1] for times in pairs.values() for k in (0, 2)),
    )
    section.note = "p_swap = 0.5. The cutoffs and the range of p_link are our choice."


def improvement(paper: Reproduction, section: Section) -> None:
    for nodes in (4, 5):
        section.panels += _gains(paper, f"{nodes} nodes", paper.over_p_link(nodes))
    lossy = Axis("p_link", {p: c for p, c in paper.over_p_link(5).chains.items() if p < 1})
    dynamic = paper.gains("", lossy, _LEARNED, "T", paper_form=True)
    fixed = paper.gains("", lossy, _LEARNED, "T", "fixed-paper", paper_form=True)
    first, *_, last = dynamic.series[OPTIMUM]
    learned, base = paper.times(lossy.chains[0.3], OPTIMUM, PAPER_BASELINE)
    section.claim_range(
        "The gain over dynamic swap-asap (5 nodes, cutoff 2, p_link < 1).", 10, 50, dynamic
    )
    section.claim_range("The gain over fixed swap-asap (the same chains).", 35, 50, fixed)
    section.claim(
        "The gain falls as p_link rises (5 nodes).",
        "falls",
        f"for the optimum, {first.y:.0f}% at {first.x:g} and {last.y:.0f}% at {last.x:g}",
        first.y > last.y,
    )
    section.claim(
        "The improvement factor is (T_RL − T_SA)/T_RL.",
        "positive for a gain",
        f"as printed it is {(learned - base) / learned:.2f} for a gain (5 nodes, p_link 0.3), "
        "so we reverse its sign",
        learned - base > 0,
    )
    section.note = "p_swap = 0.5, cutoff 2. The range of p_link is our choice."


def deterministic_swaps(paper: Reproduction, section: Section) -> None:
    axes = {m: paper.over_p_link(5, p_swap=1, cutoff=m) for m in (2, 0)}
    section.panels = [_times(paper, f"Cutoff {m}", axis) for m, axis in axes.items()]
    formula_error = max(abs(time * p**4 - 1) for p, time, _ in section.panels[1].series[OPTIMUM])
    fixed, dynamic = paper.times(axes[2].chains[0.3], "fixed-paper", PAPER_BASELINE)
    section.claim(
        "With certain swaps and cutoff 0 the best waiting time is 1/p_link^(n−1).",
        "exact",
        f"largest relative difference {formula_error:.0e}",
        formula_error < 1e-9,
    )
    section.claim(
        "With certain swaps, fixed and dynamic swap-asap take equally long (p_link 0.3).",
        "equal",
        f"{fixed:.5f} and {dynamic:.5f}",
        is_close(fixed, dynamic),
    )
    section.note = "5 nodes, p_swap = 1. The range of p_link is our choice."


def _unequal(paper: Reproduction, section: Section, axis: Axis, low: float, high: float) -> None:
    title = f"{axis.chains[0].nodes} nodes"
    section.panels = [_times(paper, title, axis), *_gains(paper, title, axis)]
    section.claim_range(f"The gain on the unequal chain of {title}.", low, high, section.panels[1])
    section.note += (
        " The cutoff, 2, is that of the paper's table of cutoffs; the range of δp is our choice."
    )


def unequal_four(paper: Reproduction, section: Section) -> None:
    section.note = "p_link = [0.6 − δp, 0.6, 0.6 + δp]. We take p_swap = 0.5."
    _unequal(paper, section, paper.over_delta(-1, 0, 1), 2, 8)


def unequal_five(paper: Reproduction, section: Section) -> None:
    section.note = "p_link = [0.6 + δp, 0.6 − δp, 0.6 − δp, 0.6 + δp], p_swap = 0.5."
    _unequal(paper, section, paper.over_delta(1, -1, -1, 1), 26, 38)
