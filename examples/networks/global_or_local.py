"""For which p_link and delay does a global policy still beat the best local protocol?

Prints the key rate of the best policy on delayed views over that of the best local protocol, on
four nodes with p_swap 0.5 and memories that dephase in 100 periods. Takes a few minutes.
"""

import math

import qrepeater as qr

NOISE = qr.dephasing(t2=100)
DELAYS = (0, 0.1, 0.5, 1)


def policies(net: qr.Network) -> list[qr.Policy]:
    """The fastest policy and two baselines at each cutoff, and policies that weigh fidelity."""
    chains = [net.chain(cutoff=cutoff) for cutoff in (3, 5, 8, 12, 18, 27, 40)]
    found: list[qr.Policy] = [qr.solve(chain) for chain in chains]
    found += [qr.swap_asap(chain, dynamic=d) for chain in chains for d in (False, True)]
    wait = qr.evaluate(chains[-1], found[len(chains) - 1]).waiting_time
    return found + [qr.solve(chains[-1], noise=NOISE, fidelity_weight=w * wait) for w in (2, 4, 6)]


def best(net: qr.Network, among: list[qr.Policy], count: int, pairs: int) -> list[qr.Policy]:
    return sorted(among, key=lambda p: net.run(p, pairs=pairs, seed=2).key_rate.mean)[-count:]


print("| p_link | " + " | ".join(f"delay {delay:g}" for delay in DELAYS) + " |")
print("| --- " * (len(DELAYS) + 1) + "|")
for p_link in (0.05, 0.1, 0.3, 0.6, 0.9):
    ideal = qr.Network(nodes=4, p_link=p_link, period=1, delay=0, p_swap=0.5, noise=NOISE)
    candidates, cells = policies(ideal), []
    for delay in DELAYS:
        net = ideal.replace(delay=delay)
        (policy,) = best(net, best(net, candidates, 5, pairs=3000), 1, pairs=25_000)
        on_views = net.run(policy, pairs=100_000).key_rate  # a fresh run, as for the protocol
        local = net.best_protocol(effort=0.5).result.key_rate
        ratio = on_views.mean / local.mean
        spread = math.hypot(on_views.stderr / on_views.mean, local.stderr / local.mean)
        cells.append(f"{ratio:.3f} ± {ratio * spread:.3f}")
    print(f"| {p_link} | {' | '.join(cells)} |", flush=True)
