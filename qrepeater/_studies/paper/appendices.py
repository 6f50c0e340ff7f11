"""The paper's single link, its printed policies, and its statements about the physics."""

import math
from pathlib import Path

import numpy as np

import qrepeater as qr
from qrepeater.physics.algebra import PAULI_PAIRS

from .reproduction import OPTIMUM, PAPER_BASELINE, Reproduction, chain_of
from .section import Panel, Point, Section

LEARNED_LINK = "Q-learning"
FORMULA = "(m + 1)p/(1 + mp)"
_FOLDER = Path(__file__).parent


def single_link(paper: Reproduction, section: Section) -> None:
    p_links = paper.grid([round(0.1 * k, 1) for k in range(1, 11)])
    for cutoff in (0, 1, 3, 5):
        found = {p: qr.train_single_link(p_link=p, cutoff=cutoff, seed=paper.seed) for p in p_links}
        series = {
            LEARNED_LINK: [Point(p, link.activity) for p, link in found.items()],
            FORMULA: [Point(p, link.best_activity) for p, link in found.items()],
        }
        section.panels.append(
            Panel(f"Cutoff m = {cutoff}", "p_link", "Share of steps with a link", series)
        )
    error = max(
        abs(a.y - b.y)
        for panel in section.panels
        for a, b in zip(*panel.series.values(), strict=True)
    )
    section.claim(
        "On one link, Q-learning finds the policy that keeps the link until the cutoff.",
        "agrees with the formula",
        f"largest difference in activity {error:.0e}",
        error < 1e-9,
    )
    section.note = (
        "The paper gives no reward or parameters here. We reward each step that ends with a link, "
        "in a task that never ends, and choose the four cutoffs."
    )


def printed_policies(paper: Reproduction, section: Section) -> None:
    chain = chain_of(4, 0.6)
    time, fidelity = (
        qr.load_policy(_FOLDER / "paper_policies.csv", chain=chain, column=name)
        for name in ("time", "fidelity")
    )
    column = qr.load_policy(_FOLDER / "paper_swap_asap.csv", chain=chain)
    base, optimum = paper.policy(chain, PAPER_BASELINE), paper.policy(chain, OPTIMUM)
    rows = qr.policy_table(chain, time, fidelity, base, optimum, reachable=False).rows
    printed = ["printed: time reward", "printed: fidelity reward"]
    head = ["links (nodes:age)", *printed, "dynamic-paper", OPTIMUM]

    def parts(action: qr.Action) -> tuple[tuple[int, ...], ...]:
        return action.swaps, action.requests

    listed = [row.state for row in rows if column.action(row.state) != qr.Action()]
    differing = [f"'{s}'" for s in listed if parts(column.action(s)) != parts(base.action(s))]
    quick, young, theirs, best = (
        qr.evaluate(chain, policy) for policy in (time, fidelity, base, optimum)
    )
    fixed = paper.result(chain, "fixed").waiting_time
    section.claim(
        "The printed policy for the waiting time beats dynamic swap-asap.",
        "faster",
        f"{quick.waiting_time:.5f} against {theirs.waiting_time:.5f}",
        quick.waiting_time < theirs.waiting_time,
    )
    section.claim(
        "The learned policies are near-optimal (that printed policy).",
        "near-optimal",
        f"{quick.waiting_time / best.waiting_time - 1:.0%} above the optimum of "
        f"{best.waiting_time:.5f}; fixed takes {fixed:.5f}",
        quick.waiting_time < 1.05 * best.waiting_time,
    )
    section.claim(
        "The printed policy for the fidelity delivers younger links than the other two.",
        "younger",
        f"mean age {young.mean_age:.4f}, against {quick.mean_age:.4f} and {theirs.mean_age:.4f}",
        young.mean_age < quick.mean_age,
        young.mean_age < theirs.mean_age,
    )
    section.claim(
        "The table's swap-asap column follows the rule of dynamic swap-asap.",
        f"in all {len(listed)} printed states",
        f"in {len(listed) - len(differing)}; it differs in {' and '.join(differing) or 'none'}",
        not differing,
        len(differing) < len(listed) / 10,
    )
    section.note = (
        "4 nodes, p_link 0.6, p_swap 0.5, cutoff 2. The first two columns are the paper's, with "
        "mirror states filled in; in state 1-2:2 3-4:2, which it omits, we let both request every "
        "link."
    )
    section.table = [head, *(row.cells() for row in rows)]


def physics(paper: Reproduction, section: Section) -> None:
    noise, report = qr.dephasing(t2=10), qr.verify(qr.pauli(px=0.01, py=0.02, pz=0.05))
    rounded_up = math.ceil(-5 * math.log(2 * 0.9 - 1))
    x, z = (PAULI_PAIRS.reshape(4, 4, 4, 4)[k, 0] for k in (1, 3))
    printed_states = [np.linalg.matrix_power(z @ x, power) @ [1, 0, 0, 1] for power in (0, 0, 1, 1)]
    spanned = int(np.linalg.matrix_rank(np.array(printed_states)))
    at_half = qr.is_entangled(qr.werner_state(0.5))
    fresh = paper.result(chain_of(4, 0.6), OPTIMUM).age_distribution[0]
    section.claim(
        "Under Pauli noise, a swap adds the ages.",
        "exact",
        f"worst error {max(check.worst_error for check in report.checks):.0e} on density matrices",
        report.ok,
    )
    section.claim(
        "With t2 = 5 × cutoff, the fidelity at the cutoff.",
        "0.8351",
        f"{noise.fidelity(2):.5f}",
        abs(noise.fidelity(2) - 0.8351) < 1e-4,
    )
    section.claim(
        "The age for a fidelity is found by rounding up (0.9 at t2 = 10).",
        f"age {rounded_up}",
        f"age {rounded_up} has fidelity {noise.fidelity(rounded_up):.4f}; a cutoff must round "
        f"down, to {noise.max_age(0.9)}",
        noise.fidelity(rounded_up) >= 0.9,
    )
    section.claim(
        "A link is entangled if its fidelity is at least 1/2.",
        "at 1/2 too",
        "at 1/2 too" if at_half else "only above 1/2",
        at_half,
        qr.is_entangled(qr.werner_state(0.51)),
    )
    section.claim(
        "The Bell states are (ZᶻXᶻ ⊗ 1)|Φ⁺⟩.",
        "4 states",
        f"as printed they span {spanned} dimensions; ZᶻXˣ is surely meant",
        spanned == 4,
    )
    section.claim(
        "The fidelity reward is 100/age.",
        "defined",
        f"a fresh link has age 0, which the optimum delivers in {fresh:.0%} of episodes; we "
        "count from 1 there, 100/(1 + age)",
        fresh == 0,
    )
    section.table = [["age", "fidelity at t2 = 10"], *([m, noise.fidelity(m)] for m in range(4))]
    section.note = "Dephasing as in the paper, and one general Pauli channel."
