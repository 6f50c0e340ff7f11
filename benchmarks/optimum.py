"""The exact solver: against Storm, and by the size of the chain."""

from collections.abc import Iterator

from timing import Row, apart, chain, peak_megabytes, timed

import qrepeater as qr


def solve_here(line: qr.Chain) -> tuple[float, float, float]:
    """Seconds, peak megabytes, and those that the solve added."""
    qr.solve(chain(3))
    before = peak_megabytes()
    return timed(lambda: qr.solve(line))[1], peak_megabytes(), peak_megabytes() - before


def against_storm() -> Iterator[Row]:
    import storm

    qr.solve(chain(3))
    policy, ours = timed(lambda: qr.solve(chain(8)), 5)
    value, theirs = storm.solve(chain(8))
    error = abs(value / policy.upper_bound - 1)
    assert error < 1e-3, "Storm solved another problem"
    found = (
        f"{theirs / ours:.0f}× ({ours:.2f} s against {theirs:.0f} s; values differ by {error:.0e})"
    )
    yield Row("Optimum, 8 nodes", "200× Storm", found, theirs >= 200 * ours)


def sizes() -> Iterator[Row]:
    found = {nodes: apart(solve_here, chain(nodes)) for nodes in (8, 9, 10, 11)}
    seconds, peak, _ = found[10]
    yield Row(
        "Optimum, 10 nodes",
        "5 s, 500 MB",
        f"{seconds:.1f} s, {peak:.0f} MB",
        seconds <= 5 and peak <= 500,
    )
    seconds, peak, _ = found[11]
    yield Row("Optimum, 11 nodes", "3 GB", f"{seconds:.0f} s, {peak / 1000:.2f} GB", peak <= 3000)
    counts = [chain(nodes).state_count for nodes in found]
    span = f"{counts[0]:.1e} to {counts[-1]:.1e} states"
    for what, column, unit in (("Time", 0, "µs"), ("Memory", 2, "bytes")):
        each = [
            1e6 * row[column] / count for row, count in zip(found.values(), counts, strict=True)
        ]
        shown = ", ".join(f"{value:.2f}" if value < 10 else f"{value:.0f}" for value in each)
        yield Row(
            f"{what} per state, {span}",
            "flat (within 2×)",
            f"{shown} {unit}",
            max(each) <= 2 * each[0],
        )


def hard_chains() -> Iterator[Row]:
    for line in (chain(4, 0.01, 100), chain(5, 0.1, 30)):
        seconds = apart(solve_here, line)[0]
        work = f"Optimum, {line.nodes} nodes, p_link {line.p_link[0]}, cutoff {line.cutoff}"
        yield Row(work, "5 s", f"{seconds:.1f} s", seconds <= 5)
    usual, low, certain = (apart(solve_here, chain(9, p))[0] for p in (0.5, 1e-5, 1))
    found = f"{low / usual:.1f}× and {certain / usual:.1f}× the time"
    yield Row(
        "Optimum, 9 nodes, p_link 1e-5 and 1",
        "no slower than at 0.5",
        found,
        max(low, certain) <= 1.1 * usual,
    )
