"""Published figures for four kinds of quantum memory, as available in 2020 and as projected."""

from typing import NamedTuple

SOURCE = "van Loock et al., doi:10.1002/qute.201900141"


class Platform(NamedTuple):
    """What a preset supplies: the link efficiency, the clock rate and the dephasing time."""

    title: str
    efficiency: float
    clock: str
    t2: str
    source: str = SOURCE


PLATFORMS = {
    "nv": Platform("NV centre, available", 0.05, "50 MHz", "10 ms"),
    "nv-projected": Platform("NV centre, projected", 0.5, "250 MHz", "10 s"),
    "siv": Platform("SiV centre, available", 0.05, "30 MHz", "1 ms"),
    "siv-projected": Platform("SiV centre, projected", 0.5, "500 MHz", "100 ms"),
    "calcium": Platform("calcium ion, available", 0.25, "0.47 MHz", "20 ms"),
    "calcium-projected": Platform("calcium ion, projected", 0.5, "10 MHz", "300 ms"),
    "rubidium": Platform("rubidium atom, available", 0.5, "5 MHz", "100 ms"),
    "rubidium-projected": Platform("rubidium atom, projected", 0.7, "10 MHz", "1 s"),
}
