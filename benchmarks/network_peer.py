"""Swap-asap with delays in ReQuSim, each pair from an empty chain, as briefly as it can be put."""

import math

import numpy as np
from requsim.events import EntanglementSwappingEvent
from requsim.libs import matrix
from requsim.noise import NoiseChannel
from requsim.quantum_objects import SchedulingSource, Station
from requsim.world import World

PHI_PLUS = matrix.phiplus @ matrix.H(matrix.phiplus)


def pairs(
    count: int, *, segments: int, p_link: float, period: float, t2: float, seed: int = 1
) -> np.ndarray:
    """A row of waiting time and fidelity for each pair. A hop's delay is one period."""
    rng, world = np.random.default_rng(seed), World()

    def dephase(rho: np.ndarray, t: float) -> np.ndarray:
        flip = -math.expm1(-t / t2) / 2
        return (1 - flip) * rho + flip * matrix.Z @ rho @ matrix.Z

    memory = NoiseChannel(n_qubits=1, channel_function=dephase)
    heralded = PHI_PLUS
    for qubit in (0, 1):
        heralded = memory.apply_to(rho=heralded, qubit_indices=[qubit], t=period)
    stations = [Station(world, position=k, memory_noise=memory) for k in range(segments + 1)]
    sources = [
        SchedulingSource(
            world,
            position=k,
            target_stations=stations[k : k + 2],
            time_distribution=lambda source: period * rng.geometric(p_link),
            state_generation=lambda source: heralded,
        )
        for k in range(segments)
    ]
    queue, rows = world.event_queue, []
    for _ in range(count):
        start = known = queue.current_time
        for source in sources:
            source.schedule_event()
        while queue.next_event:
            queue.resolve_until(queue.next_event.time)
            for k, station in enumerate(stations):
                if len(station.qubits) == 2:
                    links = [qubit.higher_order_object for qubit in station.qubits]
                    queue.add_event(EntanglementSwappingEvent(queue.current_time, links, station))
                    queue.resolve_until(queue.current_time)
                    known = max(known, queue.current_time + period * max(k, segments - k))
        queue.resolve_until(known)
        pair = stations[0].qubits[0].higher_order_object
        pair.update_time()
        rows.append((known - start, np.trace(pair.state @ PHI_PLUS).real))
        for qubit in pair.qubits:
            qubit.destroy()
    return np.array(rows)
