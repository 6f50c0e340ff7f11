"""How near Q-learning comes to the optimum."""

import json
import time
from collections.abc import Iterator
from pathlib import Path

from timing import Row, chain

import qrepeater as qr

REFERENCE = Path(__file__).parent.parent / "tests" / "data" / "reference.json"


def reference_chains() -> Iterator[Row]:
    reference, gaps, times = json.loads(REFERENCE.read_text()), [], []
    qr.train(chain(3), updates=1)
    for row in reference["chains"] + reference["weighted"]:
        least = row.get("optimal_waiting_time", row.get("least_cost"))
        if least is None or len(row["p_link"]) > 4:
            continue
        line = chain(len(row["p_link"]) + 1, row["p_link"], row["cutoff"], row["p_swap"])
        noise, weight = qr.dephasing(t2=row.get("dephasing_t2", 10)), row.get("fidelity_weight", 0)
        for seed in range(1, 6):
            start = time.perf_counter()
            policy = qr.train(line, noise=noise, fidelity_weight=weight, seed=seed)
            times.append(time.perf_counter() - start)
            result = qr.evaluate(line, policy, noise=noise)
            gaps.append((result.waiting_time + weight * (1 - (result.fidelity or 0))) / least - 1)
    work = f"Default Q-learning, {len(gaps) // 5} reference chains × 5 seeds"
    found = f"at worst {max(gaps):.2%} above, and {max(times):.1f} s"
    yield Row(
        work, "within 1% of the optimum, in 10 s", found, max(gaps) <= 0.01 and max(times) <= 10
    )
