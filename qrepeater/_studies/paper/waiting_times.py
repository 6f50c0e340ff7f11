"""The paper's figures of waiting times."""

from collections.abc import Mapping
from typing import Any

from qrepeater.rl.model.chain import Chain

from .reproduction import (
    BEST_BASELINE,
    OPTIMUM,
    OURS,
    PAPER_BASELINE,
    PAPER_TIME,
    Reproduction,
    chain_of,
)
from .section import (
    DELTAS,
    P_LINKS,
    Claim,
    Panel,
    Section,
    curves,
    gains,
    is_close,
    range_claim,
    verdict,
)

_LEARNED = (PAPER_TIME, OURS, OPTIMUM)
_EVERYONE = (PAPER_BASELINE, BEST_BASELINE, *_LEARNED)
_DELTA = "Inhomogeneity δp"


def _times(
    reproduction: Reproduction, title: str, x_label: str, chains: Mapping[Any, Chain]
) -> Panel:
    series = curves(reproduction, chains, _EVERYONE, lambda result, _: result.waiting_time)
    return Panel(title, x_label, "Mean waiting time (steps)", series)


def _gain_panels(
    reproduction: Reproduction, title: str, x_label: str, chains: Mapping[Any, Chain]
) -> list[Panel]:
    """The paper's form over its baseline, then ours over the same, then ours over the best."""
    forms = [
        ("over the paper's baseline", "(T_baseline − T)/T (%)", PAPER_BASELINE, True),
        ("over the paper's baseline", "(T_baseline − T)/T_baseline (%)", PAPER_BASELINE, False),
        ("over the fastest baseline", "(T_baseline − T)/T_baseline (%)", BEST_BASELINE, False),
    ]
    return [
        Panel(
            f"{title}, {name}",
            x_label,
            label,
            gains(reproduction, chains, _LEARNED, "waiting_time", over, paper_form=form),
        )
        for name, label, over, form in forms
    ]


def _time(reproduction: Reproduction, chain: Chain, who: str) -> float:
    return reproduction.result(chain, who).waiting_time


def against_cutoff(reproduction: Reproduction) -> Section:
    cutoffs = [0, 1, 3] if reproduction.quick else range(7)
    by_nodes = {n: {m: chain_of(n, 0.5, cutoff=m) for m in cutoffs} for n in (4, 5)}
    panels = [
        _times(reproduction, f"{n} nodes", "Cutoff", chains) for n, chains in by_nodes.items()
    ]
    shortest, longest = by_nodes[5][0], by_nodes[5][cutoffs[-1]]
    gaps = [
        _time(reproduction, c, PAPER_BASELINE) - _time(reproduction, c, OPTIMUM)
        for c in (shortest, longest)
    ]
    best, theirs, fixed = (
        _time(reproduction, shortest, who) for who in (OPTIMUM, PAPER_BASELINE, "fixed")
    )
    claims = [
        Claim(
            "At cutoff 0 the best waiting time is 1/(p_link^(n−1) p_swap^(n−2)) (5 nodes).",
            f"{1 / 0.5**7:g}",
            f"{best:.6f}",
            verdict(is_close(best, 1 / 0.5**7)),
        ),
        Claim(
            "Swap-asap is not optimal even at cutoff 0 (5 nodes).",
            "slower than the optimum",
            f"{theirs:.1f} for the paper's version, against {best:.1f}. A version that requests "
            f"after its swaps (fixed) takes {fixed:.1f}",
            verdict(theirs > best * 1.001, fixed > best * 1.001),
        ),
        Claim(
            "The gap to swap-asap is larger at shorter cutoffs (5 nodes).",
            "shrinks with the cutoff",
            f"to the optimum: {gaps[0]:.1f} steps at cutoff 0, {gaps[1]:.1f} at {cutoffs[-1]}",
            verdict(gaps[0] > gaps[1]),
        ),
    ]
    return Section(
        "p_link = p_swap = 0.5. The range of cutoffs is our choice.", panels, claims=claims
    )


def against_p_link(reproduction: Reproduction) -> Section:
    cutoffs = (0, 2) if reproduction.quick else (0, 2, 4)
    grids = {
        (n, m): {p: chain_of(n, p, cutoff=m) for p in reproduction.grid(P_LINKS)}
        for n in (4, 5)
        for m in cutoffs
    }
    panels = [
        _times(reproduction, f"{n} nodes, cutoff {m}", "p_link", g) for (n, m), g in grids.items()
    ]
    lossy = [
        chain for grid in grids.values() for p, chain in grid.items() if p < 1 and chain.cutoff
    ]
    wins = {
        who: sum(
            _time(reproduction, c, who) < _time(reproduction, c, PAPER_BASELINE) for c in lossy
        )
        for who in (PAPER_TIME, OURS)
    }
    certain = {
        n: [
            _time(reproduction, grids[n, 2][1.0], who) for who in (OPTIMUM, PAPER_BASELINE, "fixed")
        ]
        for n in (4, 5)
    }
    pairs = {
        n: [
            _time(reproduction, chain_of(n, 0.6), who)
            for who in ("dynamic", "fixed", "dynamic-paper", "fixed-paper")
        ]
        for n in (4, 5)
    }
    claims = [
        Claim(
            "Q-learning always waits less than dynamic swap-asap.",
            "at every point",
            f"of {len(lossy)} points with p_link < 1 and a cutoff above 0: at {wins[PAPER_TIME]} "
            f"with the paper's settings, at {wins[OURS]} with ours",
            verdict(*(count == len(lossy) for count in wins.values())),
        ),
        Claim(
            "At p_link = 1, Q-learning and swap-asap both take 1/p_swap^(n−2).",
            "4 on 4 nodes, 8 on 5",
            "; ".join(
                f"{n} nodes: optimum {a:.4g}, dynamic {b:.4g}, fixed {c:.4g}"
                for n, (a, b, c) in certain.items()
            ),
            verdict(
                *(is_close(time, 2 ** (n - 2)) for n, times in certain.items() for time in times)
            ),
        ),
        Claim(
            "Dynamic swap-asap is faster than fixed (p_link 0.6, cutoff 2).",
            "faster",
            "; ".join(
                f"{n} nodes: {a:.3f} against {b:.3f}, and {c:.3f} "
                f"against {d:.3f} for the -paper pair"
                for n, (a, b, c, d) in pairs.items()
            ),
            verdict(*(times[k] < times[k + 1] for times in pairs.values() for k in (0, 2))),
        ),
    ]
    note = "p_swap = 0.5. The cutoffs and the range of p_link are our choice."
    return Section(note, panels, columns=len(cutoffs), claims=claims)


def improvement(reproduction: Reproduction) -> Section:
    grids = {n: {p: chain_of(n, p) for p in reproduction.grid(P_LINKS)} for n in (4, 5)}
    panels = [
        p
        for n, grid in grids.items()
        for p in _gain_panels(reproduction, f"{n} nodes", "p_link", grid)
    ]
    lossy = {p: chain for p, chain in grids[5].items() if p < 1}
    over_dynamic, over_fixed = (
        gains(reproduction, lossy, _LEARNED, "waiting_time", over, paper_form=True)
        for over in (PAPER_BASELINE, "fixed-paper")
    )
    first, *_, last = over_dynamic[OPTIMUM]
    learned, base = (_time(reproduction, grids[5][0.3], who) for who in (OPTIMUM, PAPER_BASELINE))
    claims = [
        range_claim(
            "The gain over dynamic swap-asap (5 nodes, cutoff 2, p_link < 1).", 10, 50, over_dynamic
        ),
        range_claim("The gain over fixed swap-asap (the same chains).", 35, 50, over_fixed),
        Claim(
            "The gain falls as p_link rises (5 nodes).",
            "falls",
            f"for the optimum, {first.y:.0f}% at {first.x:g} and {last.y:.0f}% at {last.x:g}",
            verdict(first.y > last.y),
        ),
        Claim(
            "The improvement factor is (T_RL − T_SA)/T_RL.",
            "positive for a gain",
            f"as printed it is {(learned - base) / learned:.2f} for a gain (5 nodes, p_link 0.3), "
            "so we reverse its sign",
            verdict(learned - base > 0),
        ),
    ]
    return Section(
        "p_swap = 0.5, cutoff 2. The range of p_link is our choice.",
        panels,
        columns=3,
        claims=claims,
    )


def deterministic_swaps(reproduction: Reproduction) -> Section:
    grids = {
        m: {p: chain_of(5, p, p_swap=1, cutoff=m) for p in reproduction.grid(P_LINKS)}
        for m in (2, 0)
    }
    panels = [_times(reproduction, f"Cutoff {m}", "p_link", grid) for m, grid in grids.items()]
    formula_error = max(
        abs(_time(reproduction, c, OPTIMUM) * p**4 - 1) for p, c in grids[0].items()
    )
    fixed, dynamic = (
        _time(reproduction, grids[2][0.3], who) for who in ("fixed-paper", PAPER_BASELINE)
    )
    claims = [
        Claim(
            "With certain swaps and cutoff 0 the best waiting time is 1/p_link^(n−1).",
            "exact",
            f"largest relative difference {formula_error:.0e}",
            verdict(formula_error < 1e-9),
        ),
        Claim(
            "With certain swaps, fixed and dynamic swap-asap take equally long (p_link 0.3).",
            "equal",
            f"{fixed:.5f} and {dynamic:.5f}",
            verdict(is_close(fixed, dynamic)),
        ),
    ]
    return Section("5 nodes, p_swap = 1. The range of p_link is our choice.", panels, claims=claims)


def sloped_chains(reproduction: Reproduction) -> dict[float, Chain]:
    return {
        d: chain_of(4, [round(0.6 - d, 2), 0.6, round(0.6 + d, 2)])
        for d in reproduction.grid(DELTAS)
    }


def _unequal(
    reproduction: Reproduction, chains: dict[float, Chain], low: float, high: float, note: str
) -> Section:
    title = f"{chains[0].nodes} nodes"
    panels = [
        _times(reproduction, title, _DELTA, chains),
        *_gain_panels(reproduction, title, _DELTA, chains),
    ]
    claim = range_claim(f"The gain on the unequal chain of {title}.", low, high, panels[1].series)
    return Section(
        f"{note} The cutoff, 2, is that of the paper's table of "
        "cutoffs; the range of δp is our choice.",
        panels,
        claims=[claim],
    )


def unequal_four(reproduction: Reproduction) -> Section:
    note = "p_link = [0.6 − δp, 0.6, 0.6 + δp]. We take p_swap = 0.5."
    return _unequal(reproduction, sloped_chains(reproduction), 2, 8, note)


def unequal_five(reproduction: Reproduction) -> Section:
    links = {
        d: [round(0.6 + sign * d, 2) for sign in (1, -1, -1, 1)] for d in reproduction.grid(DELTAS)
    }
    note = "p_link = [0.6 + δp, 0.6 − δp, 0.6 − δp, 0.6 + δp], p_swap = 0.5."
    return _unequal(reproduction, {d: chain_of(5, p) for d, p in links.items()}, 26, 38, note)
