"""For which fresh fidelity and memory time does distillation beat the same lanes without it?

Prints secret bits per 1,000 periods on two segments with four lanes: without distillation and,
where that is better by two standard errors, with it. Takes about a minute on one core.
"""

import math
import warnings

import qrepeater as qr

MEMORY_TIMES = (30, 100, 1000, 10_000)

warnings.simplefilter("ignore", qr.ProtocolWarning)  # The table has 0 where no key was found.
largest_error = 0.0
print("| Fresh fidelity | " + " | ".join(f"t = {time:,}" for time in MEMORY_TIMES) + " |")
print("| --- " * (len(MEMORY_TIMES) + 1) + "|")
for fresh in (0.85, 0.9, 0.92, 0.94, 0.95, 0.96):
    cells = []
    for time in MEMORY_TIMES:
        noise = qr.t1_t2(t1=time, t2=time)
        net = qr.Network(nodes=3, p_link=0.3, p_swap=0.9, lanes=4, fresh=fresh, noise=noise)
        plain = net.best_protocol(distill=False, effort=0.05).result.key_rate
        best = net.best_protocol(effort=0.15)
        distilled = best.result.key_rate
        margin = 2 * math.hypot(plain.stderr, distilled.stderr)
        cells.append(f"{1000 * plain.mean:.1f}")
        if any(best.distill) and distilled.mean > plain.mean + margin:
            cells[-1] += f" → **{1000 * distilled.mean:.1f}**"
        largest_error = max(largest_error, plain.stderr, distilled.stderr)
    print(f"| {fresh} | {' | '.join(cells)} |", flush=True)
print(f"The largest standard error is {1000 * largest_error:.2g}.")
