"""For which p_link and delay does a global policy still beat local decisions?

Prints the key rate of the best step-model policy on delayed views, over that of the searched
protocol and over that of the learned local policy. The network has four nodes, p_swap 0.5 and
memories that dephase in 100 periods. Takes about two minutes on one core.
"""

import math
import warnings

import qrepeater as qr

NOISE = qr.dephasing(t2=100)
DELAYS = (0, 1)
EFFORT = 0.2
PAIRS = 200_000


def global_policies(net: qr.Network) -> list[qr.Policy]:
    """The fastest policy and two baselines at each cutoff, and the policy with the most key."""
    chains = [net.chain(cutoff=cutoff) for cutoff in (8, 12, 18, 27, 40)]
    found: list[qr.Policy] = [qr.solve(chain) for chain in chains]
    found += [qr.swap_asap(chain, dynamic=d) for chain in chains for d in (False, True)]
    return [*found, qr.solve(chains[-1], noise=NOISE, key_rate=True)]


def best(net: qr.Network, among: list[qr.Policy], count: int, pairs: int) -> list[qr.Policy]:
    return sorted(among, key=lambda p: net.run(p, pairs=pairs, seed=2).key_rate.mean)[-count:]


def ratio(above: qr.Estimate, below: qr.Estimate) -> str:
    value = above.mean / below.mean
    spread = math.hypot(above.stderr / above.mean, below.stderr / below.mean)
    return f"{value:.3f} ± {value * spread:.3f}"


warnings.simplefilter("ignore", qr.TrainingWarning)  # The table says where nothing was gained.
print("| p_link | Delay | Over the searched protocol | Over the learned local policy |")
print("| --- " * 4 + "|")
for p_link in (0.05, 0.1, 0.3, 0.6):
    ideal = qr.Network(nodes=4, p_link=p_link, period=1, delay=0, p_swap=0.5, noise=NOISE)
    candidates = global_policies(ideal)
    for delay in DELAYS:
        net = ideal.replace(delay=delay)
        (policy,) = best(net, best(net, candidates, 4, pairs=3000), 1, pairs=20_000)
        protocol, learned = net.best_protocol(effort=EFFORT), net.train(effort=EFFORT)
        # Each has a seed that played no part in choosing it, and that no rival shares.
        on_views = net.run(policy, pairs=PAIRS, seed=3).key_rate
        over_protocol = ratio(on_views, net.run(protocol, pairs=PAIRS, seed=4).key_rate)
        over_learned = "none beat the protocol"
        if isinstance(learned, qr.LocalPolicy):
            over_learned = ratio(on_views, net.run(learned, pairs=PAIRS, seed=5).key_rate)
        print(f"| {p_link} | {delay} | {over_protocol} | {over_learned} |", flush=True)
