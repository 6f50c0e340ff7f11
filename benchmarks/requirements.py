"""Sensitivities and requirements: against one repeater's closed form, and on a real route."""

import importlib.util
import statistics
from collections.abc import Iterator
from functools import cache, partial
from pathlib import Path

from network import CALCIUM
from timing import Row, timed

import qrepeater as qr

# The closed form is van Loock et al.'s, doi:10.1002/qute.201900141, with the best cutoff.
ONE_REPEATER = qr.Hardware(
    nodes=3,
    length="100 km",
    efficiency=0.25,
    t2="20 ms",
    step="round-trip",
    ends="measure",
    p_swap=1,
)
SLOPES = {"efficiency": 2.623, "t2": 1.115}
THRESHOLDS = {"efficiency": 0.7713, "t2": 0.2518}  # for 0.5 bits a second
LEAST_COST = 4.245
ROUTE = Path(__file__).parent.parent / "examples" / "delft_eindhoven.toml"


@cache
def _peer_seconds() -> float | None:
    """For a pair on the chain of `network.against_requsim`, which has no cutoffs to waste links."""
    if not importlib.util.find_spec("requsim"):
        return None
    import network_peer

    return timed(lambda: network_peer.pairs(2000, segments=4, **CALCIUM))[1] / 2000


def _work(pairs: int, seconds: float) -> str:
    each = _peer_seconds()
    peer = f"{pairs * each / 60:,.0f} min" if each else "not run: install qrepeater[bench]"
    return f"{seconds:.1f} s for {pairs:,} pairs; at ReQuSim's speed {peer}"


def closed_form() -> Iterator[Row]:
    slopes = qr.sensitivity(ONE_REPEATER)
    for name, exact in SLOPES.items():
        is_within = abs(slopes[name].mean - exact) <= 2 * slopes[name].stderr
        yield Row(
            f"Sensitivity to {name}", f"{exact} within 2 errors", str(slopes[name]), is_within
        )
    for name, exact in THRESHOLDS.items():
        found, seconds = timed(partial(qr.requirements, ONE_REPEATER, [name], key_rate=0.5))
        is_within = abs(found.threshold.mean / exact - 1) <= 0.02
        yield Row(f"Threshold of {name}", f"{exact} within 2%", str(found.threshold), is_within)
        yield Row("The same: work", "15 s", _work(found.pairs, seconds), seconds <= 15)
    cost = qr.requirements(ONE_REPEATER, key_rate=0.5).cost
    yield Row("Least cost", f"{LEAST_COST} within 2%", f"{cost:.3f}", cost <= 1.02 * LEAST_COST)


def delft_eindhoven() -> Iterator[Row]:
    settings = ["detection", "visibility", "dark_count", "t2", "gate_error"]
    target = {"pair_rate": 0.1, "min_fidelity": (3 * 0.8717 - 1) / 2}
    ask = partial(qr.requirements, qr.load_scenario(ROUTE).hardware, settings, **target)
    answers, times = zip(*(timed(partial(ask, seed=seed)) for seed in range(1, 6)), strict=True)
    pairs, seconds = statistics.median(each.pairs for each in answers), statistics.median(times)
    yield Row("Delft–Eindhoven, five settings", "2 min", _work(pairs, seconds), seconds <= 120)
    low, *_, high = sorted(each.cost for each in answers)
    yield Row("Its cost, 5 seeds", "within 3%", f"{low:.2f} to {high:.2f}", high <= 1.03 * low)
