"""What the two compiled network simulators share: making links, decay and random streams.

Both are discrete-event simulations in whole clock ticks. A *lane* is one of a segment's multiplexed
pairs of memories. Its failed attempts are never simulated: their number is geometric, so one draw
gives the time of the next herald. States stay Bell-diagonal, so a link is three correlations, and
a qubit's decay is added to their exponents once, when the qubit is used.

A simulator keeps all that it knows in arrays, so it can return between any two events and go on.
`rl.network.plain` has the same rules in plain Python.
"""

import math
from typing import NamedTuple

import numpy as np

from qrepeater.rl.kernels.jit import helper

from .event_queue import LONGEST_WAIT, schedule

NONE = -1
LEFT, RIGHT = 0, 1

# Why a simulator returns. FULL asks for longer arrays, and LATE for the clock to be set back.
PAUSED, FULL, LATE, STUCK = range(4)

# A segment's heralds of one slot share an entry in the event queue, which so stays short for any
# number of lanes. The entry names a *bunch*, a word with a bit for each lane that succeeds then.
LANES_PER_BUNCH, BUNCHED_SLOTS = 64, 32

# The 64 powers of two all differ modulo 67, so that remainder tells which bit one is.
_BIT_OF_REMAINDER = np.zeros(67, np.int64)
_BIT_OF_REMAINDER[[2**bit % 67 for bit in range(64)]] = range(64)

PROGRESS = np.dtype(
    [
        ("now", np.int64),
        ("scheduled", np.int64),  # entries in the event queue
        ("events", np.int64),
        ("delivered", np.int64),  # rows of the caller's table that are filled
        ("last_delivery", np.int64),
        ("waited", np.float64),  # since then, before the clock was last set back
        ("due", np.int64),  # how many places must act
        ("total_lanes", np.int64),
        ("restart", np.bool_),
        ("must_start", np.bool_),
        ("overflowed", np.bool_),  # whether a qubit was stored for longer than the clock can say
    ],
    align=True,
)

SEGMENT = np.dtype(
    [
        ("period", np.int64),
        ("noise_lead", np.int64),  # for how long before the herald the noise runs
        ("slot", np.int64),  # the start of some slot
        ("slot_number", np.int64),  # modulo BUNCHED_SLOTS
        ("first_bunch", np.int64),  # or 0 if each herald has its own entry
        ("failure_scale", np.float64),
        ("tag", np.int64),  # of a herald on lane 0
        ("tag_per_lane", np.int64),
        ("first_lane", np.int64),
        ("lanes", np.int64),
        ("fresh", np.float64, 3),
    ],
    align=True,
)

STATION = np.dtype(
    [
        ("position", np.int64),
        ("p_swap", np.float64),
        ("loss_rate", np.float64),
        ("swap_error", np.float64, 3),
        ("swap_time", np.int64),
        ("stores", np.bool_),
    ],
    align=True,
)


class Line(NamedTuple):
    """Times are in ticks, and rates for each tick."""

    run: np.ndarray  # one PROGRESS
    event_queue: np.ndarray
    segments: np.ndarray
    stations: np.ndarray  # [node]
    decay: np.ndarray  # [2 * segment + side] three linear rates, then three Gaussian ones
    held: np.ndarray  # [lane] bit `side` is set while that memory holds a qubit
    bunches: np.ndarray  # from 1
    streams: np.ndarray  # the state of each random stream


@helper
def uniform(streams: np.ndarray, stream: int) -> float:
    """The next number of a SplitMix64 stream: above 0 and at most 1."""
    word = streams[stream] + np.uint64(0x9E3779B97F4A7C15)
    streams[stream] = word
    word = (word ^ word >> np.uint64(30)) * np.uint64(0xBF58476D1CE4E5B9)
    word = (word ^ word >> np.uint64(27)) * np.uint64(0x94D049BB133111EB)
    return (np.int64((word ^ word >> np.uint64(31)) >> np.uint64(11)) + 1) * 2.0**-53


@helper
def attempt(line: Line, number: int, lane: int) -> None:
    """Schedule a free lane's next success."""
    run, segment = line.run[0], line.segments[number]
    failures = int(
        math.log(uniform(line.streams, segment.first_lane + lane)) * segment.failure_scale
    )
    if segment.slot < run.now:
        passed = (run.now - segment.slot - 1) // segment.period + 1
        segment.slot += passed * segment.period
        segment.slot_number = (segment.slot_number + passed) % BUNCHED_SLOTS
    bunch = 0
    if segment.first_bunch and failures + 1 < BUNCHED_SLOTS:
        word, bit = lane // LANES_PER_BUNCH, lane % LANES_PER_BUNCH
        turn = (segment.slot_number + failures + 1) % BUNCHED_SLOTS
        bunch, lane = segment.first_bunch + word * BUNCHED_SLOTS + turn, lane - bit
        others = line.bunches[bunch]
        line.bunches[bunch] = others | 1 << bit
        if others:
            return
    herald = segment.slot + (failures + 1) * segment.period
    schedule(line.event_queue, run, herald, segment.tag + lane * segment.tag_per_lane + bunch)


@helper
def take_from_bunch(line: Line, bunch: int) -> int:
    """Its lowest lane, counted from the lane in its tag."""
    lanes = line.bunches[bunch]
    line.bunches[bunch] = lanes & (lanes - 1)
    return _BIT_OF_REMAINDER[np.uint64(lanes & -lanes) % np.uint64(67)]


@helper
def start(line: Line) -> None:
    run = line.run[0]
    run.now = run.scheduled = run.last_delivery = run.due = 0
    run.must_start = False
    for bunch in range(len(line.bunches)):
        line.bunches[bunch] = 0
    for number in range(len(line.segments)):
        segment = line.segments[number]
        segment.slot = 0
        for lane in range(segment.lanes):
            line.held[segment.first_lane + lane] = 0
            attempt(line, number, lane)


@helper
def fill(line: Line, number: int, lane: int) -> None:
    """A herald fills the lane's memories."""
    held = line.stations[number].stores + 2 * line.stations[number + 1].stores
    line.held[line.segments[number].first_lane + lane] = held
    if not held:
        attempt(line, number, lane)


@helper
def free(line: Line, number: int, lane: int, side: int) -> None:
    place = line.segments[number].first_lane + lane
    held = line.held[place]
    line.held[place] = held & ~(1 << side)
    if held == 1 << side:
        attempt(line, number, lane)


@helper
def add_noise(line: Line, exponents: np.ndarray, memory: int, since: int) -> None:
    """Add the decay of a qubit that has been in a memory, 2 * segment + side, until now."""
    run = line.run[0]
    run.overflowed |= run.now - since >= LONGEST_WAIT
    stored = float(run.now - since)
    for axis in range(3):
        exponents[axis] += (
            line.decay[memory, axis] + line.decay[memory, 3 + axis] * stored
        ) * stored


@helper
def try_swap(line: Line, node: int, first_emitted: int, second_emitted: int) -> bool:
    run, station = line.run[0], line.stations[node]
    chance = station.p_swap
    if station.loss_rate:
        run.overflowed |= run.now - min(first_emitted, second_emitted) >= LONGEST_WAIT
        stored = float(run.now - first_emitted) + float(run.now - second_emitted)
        chance *= math.exp(-stored * station.loss_rate)
    return uniform(line.streams, run.total_lanes + node) <= chance


@helper
def delay(line: Line, node: int, other: int) -> int:
    return abs(line.stations[node].position - line.stations[other].position)


@helper
def hand_over(line: Line, rows: np.ndarray, factors: np.ndarray, exponents: np.ndarray) -> None:
    """Write a delivered pair's row: the ticks since the last one, and its three correlations."""
    run = line.run[0]
    rows[run.delivered, 0] = run.waited + (run.now - run.last_delivery)
    for axis in range(3):
        rows[run.delivered, 1 + axis] = factors[axis] * math.exp(-exponents[axis])
    run.delivered += 1
    run.last_delivery, run.waited, run.must_start = run.now, 0.0, run.restart
