"""The solver over binned ages: against the exact optimum, and on chains far beyond it."""

import math
from collections.abc import Iterator

from timing import Row, apart, chain, peak_megabytes, timed

import qrepeater as qr

UNEQUAL = (0.3, 1, 0.6, 1)  # each segment's share of p_link
FAR = (
    (4, 1e-5, 10**6),
    (4, 0.5, 10**6),
    (5, 1e-3, 1000),
    (5, 1e-5, 100),
    (6, 0.02, 300),
    (6, (0.5, 1e-5, 0.1, 0.5, 1e-4), 10**5),
    (7, 1e-5, 10**4),
    (7, 0.5, 10**6),
)


def _above_optimum(line: qr.Chain) -> float:
    binned = qr.evaluate(line, qr.solve(line, age_bins=30)).waiting_time
    return binned / qr.solve(line, tolerance=1e-5).lower_bound - 1


def near_the_optimum(
    sizes: tuple[tuple[int, int], ...] = ((4, 100), (5, 40)),
) -> Iterator[Row]:
    for nodes, cutoff in sizes:
        cases = [(0.1, True), (1, False), (10, True)]
        cases += [(0.1, False), (1, True), (10, False)] if cutoff <= 100 else []
        excess = []
        for product, is_unequal in cases:
            shares = UNEQUAL[: nodes - 1] if is_unequal else [1] * (nodes - 1)
            excess.append(
                _above_optimum(chain(nodes, [product / cutoff * s for s in shares], cutoff))
            )
        yield Row(
            f"30 bins, {nodes} nodes, cutoff {cutoff}, p_link × cutoff 0.1 to 10",
            "within 0.5% of the optimum",
            f"at most {max(excess):.2%} above, on {len(cases)} chains",
            max(excess) <= 0.005,
        )


def near_the_optimum_at_300() -> Iterator[Row]:
    """Apart, because the exact optimum takes long here."""
    return near_the_optimum(((4, 300),))


def solve_here(line: qr.Chain) -> tuple[float, ...]:
    """Seconds, peak megabytes, and the objective's ratios to the bound and to the best baseline."""
    qr.solve(chain(3, 0.1, 10), age_bins=3)  # loads the kernels
    policy, seconds = timed(lambda: qr.solve(line, age_bins="auto"))
    about = policy.assessment
    if about.baseline_gain is None:
        return seconds, peak_megabytes(), math.nan, math.nan
    gain = 0.0 if about.is_baseline else about.baseline_gain
    return seconds, peak_megabytes(), about.above_bound, gain


def far_chains(cases: tuple[tuple, ...] = FAR) -> Iterator[Row]:
    for nodes, p_link, cutoff in cases:
        seconds, peak, above, gain = apart(solve_here, chain(nodes, p_link, cutoff), repeats=1)
        yield Row(
            f"Binned policy, {nodes} nodes, p_link {p_link}, cutoff {cutoff:,}",
            "20 s, 1 GB, no worse than a baseline",
            f"{seconds:.1f} s, {peak:.0f} MB, gains {gain:.1%}, {max(above, 0):.1%} above bound",
            seconds <= 20 and peak <= 1000 and gain >= 0,
        )


def flat_time(nodes: int = 5, repeats: int = 3) -> Iterator[Row]:
    """With a noise and a weight, so that the fidelities by age count too."""

    def seconds(p_link: float, cutoff: int) -> float:
        line, aim = chain(nodes, p_link, cutoff), {"fidelity_weight": 10 / p_link}
        noise = qr.dephasing(t2=5 * cutoff)
        return timed(lambda: qr.solve(line, noise=noise, age_bins="auto", **aim), repeats)[1]

    qr.solve(chain(3, 0.1, 1000), age_bins=3)
    first = seconds(1e-3, 1000)
    for what, later in (
        ("both 1,000 times as large", seconds(1e-6, 10**6)),
        ("the cutoff 1,000 times as large", seconds(1e-3, 10**6)),
        ("1/p_link 100 times as large", seconds(1e-5, 1000)),
    ):
        yield Row(
            f"Binned policy, {nodes} nodes, cutoff and 1/p_link from 1,000: {what}",
            "no slower (within 1.5×)",
            f"{later / first:.2f}× the time",
            later <= 1.5 * first,
        )
