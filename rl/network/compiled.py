"""Laying out a network as the arrays that the compiled simulators read, and keeping them going."""

import copy
from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Self

import numpy as np

from qrepeater.rl.kernels.network import line as kernel
from qrepeater.rl.kernels.network.event_queue import EVENT, LONGEST_WAIT, NEVER
from qrepeater.rl.model.limits import TooLargeError

from .clock import Clock
from .equipment import Equipment
from .plain import failure_scale, first_states, stuck_error

_FASTEST_RATE = 1e200  # Infinity would give no number for a qubit that was stored for no time.


class CompiledRun(ABC):
    """One history of a network, which can be continued. `seeded` makes one that is ready to run."""

    slowdown = 1  # the cost of an event, relative to a compiled one
    slow_gates: str | None = None  # as in `ProtocolTree`

    def __init__(self, equipment: Equipment, clock: Clock, restart: bool, streams: int) -> None:
        self.equipment, self.clock, self.restart = equipment, clock, restart
        self._stream_count = streams
        run = np.zeros(1, kernel.PROGRESS)
        run["total_lanes"], run["restart"], run["must_start"] = equipment.total_lanes, restart, True
        per_tick = np.array([[clock.tick], [clock.tick**2]])
        decay = np.array([segment.decay for segment in equipment.segments]) * per_tick
        segments, bunches = _segments(equipment, clock)
        self._line = kernel.Line(
            run=run,
            event_queue=np.zeros(2, EVENT),
            segments=segments,
            stations=_stations(equipment, clock),
            decay=np.minimum(decay, _FASTEST_RATE).reshape(-1, 6),
            held=np.zeros(equipment.total_lanes, np.uint8),
            bunches=np.zeros(bunches, np.int64),
            streams=np.zeros(0, np.uint64),
        )

    def seeded(self, seed: Sequence[int]) -> Self:
        """A new history with its own random numbers."""
        run, line = copy.copy(self), self._line
        own = {name: getattr(line, name).copy() for name in ("run", "segments", "held", "bunches")}
        run._line = line._replace(streams=first_states(seed, self._stream_count), **own)
        run._separate()
        run._grow()
        return run

    @property
    def events(self) -> int:
        return int(self._line.run["events"][0])

    def advance(self, rows: np.ndarray, events: int) -> int:
        """Go on for at most that many events. Returns how many deliveries it wrote to `rows`."""
        run, last_event = self._line.run[0], self.events + events
        run["delivered"] = 0
        while (ending := self._run(rows, last_event)) != kernel.PAUSED:
            if ending == kernel.STUCK:
                raise stuck_error()
            if ending == kernel.FULL:
                self._grow()
            else:
                self._set_back(int(run["now"]))
        if run["overflowed"]:
            raise TooLargeError(
                f"a qubit was stored for over {LONGEST_WAIT * self.clock.tick:.2g} units of time, "
                "which overflows the clock; give the protocol a cutoff, or raise p_link"
            )
        return int(run["delivered"])

    @abstractmethod
    def _run(self, rows: np.ndarray, last_event: int) -> int:
        """Call the kernel."""

    @abstractmethod
    def _separate(self) -> None:
        """Take copies of the arrays that a history changes."""

    @abstractmethod
    def _grow(self) -> None:
        """Lengthen the arrays of events and qubits."""

    @abstractmethod
    def _stored_times(self) -> list[np.ndarray]:
        """The simulator's own readings of the clock."""

    def _set_back(self, ticks: int) -> None:
        """Call this instant 0. Times too long ago stop at a value that the kernel recognises."""
        run, segments = self._line.run, self._line.segments
        run["waited"] += ticks - run["last_delivery"]
        run["now"] = run["last_delivery"] = 0
        passed = (ticks - segments["slot"]) // segments["period"]
        segments["slot"] += passed * segments["period"] - ticks
        segments["slot_number"] = (segments["slot_number"] + passed) % kernel.BUNCHED_SLOTS
        for times in (self._line.event_queue["time"], *self._stored_times()):
            times[...] = np.where(times == NEVER, NEVER, np.maximum(times - ticks, -LONGEST_WAIT))


def lengthened(array: np.ndarray, length: int) -> np.ndarray:
    longer = np.zeros(length, array.dtype)
    longer[: len(array)] = array
    return longer


def _segments(equipment: Equipment, clock: Clock) -> tuple[np.ndarray, int]:
    """Their records, and the length of the array of bunches."""
    segments = np.zeros(len(equipment.segments), kernel.SEGMENT)
    p_link, _, _, lanes, fresh, _ = zip(*equipment.segments, strict=True)
    segments["period"], segments["lanes"], segments["fresh"] = clock.periods, lanes, fresh
    segments["noise_lead"] = clock.periods if equipment.herald_noise else 0
    segments["failure_scale"] = [failure_scale(p) for p in p_link]
    segments["first_lane"] = np.cumsum(lanes) - lanes
    # Bunches can change the order of an instant's heralds, which matters if heralds deliver.
    if equipment.most_lanes == 1 or len(segments) == 1:
        return segments, 0
    bunches = -(-segments["lanes"] // kernel.LANES_PER_BUNCH) * kernel.BUNCHED_SLOTS
    segments["first_bunch"] = 1 + np.cumsum(bunches) - bunches
    return segments, 1 + int(bunches.sum())


def _stations(equipment: Equipment, clock: Clock) -> np.ndarray:
    stations = np.zeros(len(equipment.nodes), kernel.STATION)
    stations["p_swap"] = [node.p_swap for node in equipment.nodes]
    stations["swap_error"] = [node.swap_error for node in equipment.nodes]
    loss_rates = [node.loss_rate for node in equipment.nodes]
    stations["loss_rate"] = np.minimum(np.multiply(loss_rates, clock.tick), _FASTEST_RATE)
    stations["swap_time"] = clock.swap_times
    stations["position"] = clock.positions
    stations["stores"] = [equipment.stores(node) for node in range(len(stations))]
    return stations
