"""The paper's figure of nested policies."""

from collections.abc import Iterator

import qrepeater as qr
from qrepeater._base import progress
from qrepeater.rl.model.policies.baselines import baseline

from .reproduction import OPTIMUM, OURS, PAPER_BASELINE, Reproduction, chain_of
from .section import Panel, Point, Section

PLAIN_FIXED = "swap-asap (fixed)"
BOTH_LOCAL = "swap-asap over swap-asap"
LOWER_LEARNED = "swap-asap over Q-learning"
BOTH_LEARNED = "Q-learning over Q-learning"
_NESTED = (BOTH_LOCAL, LOWER_LEARNED, BOTH_LEARNED)
_P_LINKS = {2: [0.7, 0.8, 0.9, 1.0], 8: [0.5, 0.6, 0.7, 0.8, 0.9, 1.0]}
_QUICK_P_LINKS = {2: [0.9, 1.0]}


def _points(paper: Reproduction, chain: qr.Chain) -> Iterator[tuple[str, Point]]:
    def learned(small: qr.Chain) -> qr.Policy:
        return paper.policy(small, OURS)

    p_link, segments = chain.p_link[0], [chain.segments // 3] * 3
    strategies: dict[str, qr.Policy | qr.Plan] = {
        PAPER_BASELINE: baseline(chain, "dynamic-paper"),
        PLAIN_FIXED: baseline(chain, "fixed"),
        BOTH_LOCAL: qr.nest(chain, segments=segments, lower="fixed-paper", upper="fixed-paper"),
        LOWER_LEARNED: qr.nest(chain, segments=segments, lower=learned, upper="fixed-paper"),
        BOTH_LEARNED: qr.nest(chain, segments=segments, lower=learned, upper=learned),
    }
    error = 0.1 if paper.quick else 0.025
    for who, strategy in strategies.items():
        time = qr.simulate(chain, strategy, relative_error=error, seed=paper.seed).waiting_time
        yield who, Point(p_link, time.mean, time.stderr)
    if (chain.nodes, chain.cutoff) == (10, 2) and (p_link < 1 or not paper.quick):
        yield OPTIMUM, Point(p_link, qr.evaluate(chain, qr.solve(chain)).waiting_time)


def nested_chains(paper: Reproduction, section: Section) -> None:
    grids = _QUICK_P_LINKS if paper.quick else _P_LINKS
    for cutoff, p_links in grids.items():
        for nodes in (10, 13):
            series: dict[str, list[Point]] = {}
            for p_link in p_links:
                progress.report(f"{paper.task}: {nodes} nodes, cutoff {cutoff}, p_link {p_link}")
                with progress.listening(None):
                    for who, point in _points(paper, chain_of(nodes, p_link, cutoff=cutoff)):
                        series.setdefault(who, []).append(point)
            title = f"{nodes} nodes (3 × {nodes // 3} links), cutoff {cutoff}"
            section.panels.append(Panel(title, "p_link", "Mean waiting time (steps)", series))

    ten, thirteen = section.panels[0].series, section.panels[1].series[PAPER_BASELINE][0]
    optimum, best = ten[OPTIMUM][0], min(ten[who][0].y for who in _NESTED)
    section.claim_below(
        "Every nesting is faster than plain dynamic swap-asap.", _NESTED, PAPER_BASELINE
    )
    section.claim_below(
        "Q-learning in the segments is faster than swap-asap there.",
        (LOWER_LEARNED,),
        BOTH_LOCAL,
        "; a learned segment is faster, but can deliver older links, which the top loses",
    )
    section.claim_below(
        "Q-learning on both levels is a little faster still.", (BOTH_LEARNED,), LOWER_LEARNED
    )
    section.note = (
        "The paper gives no parameters here; we take p_swap = 0.5 and cutoffs 2 and 8, the same on "
        "both levels, and the comparisons depend on that choice. Nested swap-asap is fixed-paper, "
        "and Q-learning has our settings. Error bars are one standard error, mostly smaller than "
        "the markers. The paper could not estimate plain swap-asap on 13 nodes: at p_link "
        f"{thirteen.x:g} and cutoff 2 it takes {thirteen.y:,.0f} ± {thirteen.stderr:,.0f} steps. "
        f"On 10 nodes there, the best nesting takes {best / optimum.y:.1f} times the optimum of "
        f"{optimum.y:,.1f}."
    )
