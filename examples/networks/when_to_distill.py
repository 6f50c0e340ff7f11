"""For which fresh fidelity and memory time does distillation beat the same lanes without it?

Prints secret bits per 1,000 periods, without distillation and with the best protocol that may use
it, on two segments with four lanes. Takes a minute or two.
"""

import qrepeater as qr

MEMORY_TIMES = (30, 100, 300, 1000, 10_000)

print("| fresh | " + " | ".join(f"t = {time:,}" for time in MEMORY_TIMES) + " |")
print("| --- " * (len(MEMORY_TIMES) + 1) + "|")
for fresh in (0.85, 0.9, 0.92, 0.94, 0.95, 0.96):
    cells = []
    for time in MEMORY_TIMES:
        noise = qr.t1_t2(t1=time, t2=time)
        net = qr.Network(nodes=3, p_link=0.3, p_swap=0.9, lanes=4, fresh=fresh, noise=noise)
        plain = net.best_protocol(distill=False, effort=0.1).result.key_rate.mean
        best = net.best_protocol(effort=0.3)
        distilled = best.result.key_rate.mean
        if any(best.distill) and distilled > plain:
            cells.append(f"{1000 * plain:.3g} → **{1000 * distilled:.3g}**")
        else:
            cells.append(f"{1000 * plain:.3g}")
    print(f"| {fresh} | {' | '.join(cells)} |", flush=True)
