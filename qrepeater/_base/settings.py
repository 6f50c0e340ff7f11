"""Every setting of a chain, once.

The flags, the scenario file's keys, the rules for overrides, the axes of a sweep and the checks of
each value all come from `SETTINGS`. docs/architecture.md says how to add a setting.
"""

import math
from dataclasses import dataclass, field
from enum import Enum, auto
from typing import Any, Literal

MAX_NODES = 10_000
MAX_CUTOFF = 10_000_000

Place = Literal["chain", "segment", "node", "repeater"]


class Kind(Enum):
    """The forms that one value of a setting may take."""

    COUNT = auto()  # a whole number
    CHANCE = auto()  # a number from 0 to 1
    NUMBER = auto()
    QUANTITY = auto()  # a number with its unit, which only hardware has
    TIME = auto()  # a quantity with hardware, and otherwise a number of the chain's units of time
    SWITCH = auto()
    CHOICE = auto()  # one of the setting's words
    TEXT = auto()
    STATE = auto()  # a fidelity, a state's name, Bell weights or a density matrix
    ERROR = auto()  # the chance of a depolarizing error, or a Pauli noise
    NOISE = auto()  # a Noise, or the text of a model


class Improves(Enum):
    """What becomes of a value x when its setting is improved by a factor k."""

    CHANCE = auto()  # x^(1/k)
    ERROR = auto()  # 1 - (1 - x)^(1/k)
    LIFETIME = auto()  # k x
    GAUSSIAN_LIFETIME = auto()  # sqrt(k) x
    DURATION = auto()  # x / k
    RATE = auto()  # k x


@dataclass(frozen=True)
class Setting:
    """One setting.

    Attributes:
        help: What it means, in one or two sentences.
        place: What a list of values has an entry for. A setting of the "chain" takes no list.
        default: As a user would write it.
        unit: The SI unit into which a quantity is read.
        words: Those that it takes, for a CHOICE, or else beside its numbers.
        least, most: The range of a COUNT. A CHANCE may have a `most` too.
        zero, infinite: Whether any other number may be 0, or infinite.
        sections: Where it may stand in a scenario file; "" is the top of the file.
        flags: Its group of flags. Without one, only Python's constructors take it.
        arguments: The constructors that take it, of "Hardware" and "Network".
        displaces: The settings that give way when this one overrides them.
        only_network: Set if the step model takes only the default, or 0. It names what the step
            model cannot describe, and {} in it is the largest value.
        only_alike: Set if the step model needs the same value at every place. It names the same.
        saved_format: The oldest format of saved policies that knows it.
        improves: How, if it is an imperfection that a laboratory can work on.
    """

    name: str
    kind: Kind
    help: str = field(repr=False)
    place: Place = "chain"
    default: Any = None
    unit: str = ""
    words: tuple[str, ...] = ()
    least: int = 0
    most: Any = None
    zero: bool = False
    infinite: bool = False
    sections: tuple[str, ...] = ()
    flags: str = ""
    arguments: tuple[str, ...] = ()
    displaces: tuple[str, ...] = ()
    only_network: str = ""
    only_alike: str = ""
    saved_format: int = 2
    improves: Improves | None = None

    @property
    def needs_hardware(self) -> bool:
        """Whether giving it makes a scenario one in physical units."""
        return self.sections == ("hardware",)

    @property
    def summary(self) -> str:
        """The help, with the lists that it takes and its default."""
        sentences = [self.help]
        if self.place != "chain":
            sentences.append(f"One, or one per {self.place}.")
        if self.default is not None and self.kind is not Kind.SWITCH:
            sentences.append(f"Default {self.default}.")
        return " ".join(sentences)


_BOTH = ("Hardware", "Network")
_UNLIKE_MEMORIES = "memories that differ by node"
# Where each family of settings stands in a file, among the flags and in Python.
_CHAIN: dict[str, Any] = {"sections": ("chain",), "flags": "chain"}
_NOISE: dict[str, Any] = {"sections": ("noise",), "flags": "noise"}
_IMPERFECTION: dict[str, Any] = {"sections": ("noise", "hardware"), "flags": "noise"}
_HARDWARE: dict[str, Any] = {
    "sections": ("hardware",),
    "flags": "hardware",
    "arguments": ("Hardware",),
}
_LINK: dict[str, Any] = _HARDWARE | {"saved_format": 3}
_NETWORK: dict[str, Any] = {
    "sections": ("hardware", "network"),
    "flags": "network",
    "arguments": _BOTH,
}
_TIMING: dict[str, Any] = {"sections": ("network",), "flags": "network", "arguments": ("Network",)}

# fmt: off
_TABLE = (
    Setting("nodes", Kind.COUNT, "Nodes, both ends included, unless a list implies them.",
            default=4, least=2, most=MAX_NODES, arguments=_BOTH, **_CHAIN),

    # Making links
    Setting("p_link", Kind.CHANCE, "Chance of making a link, as 0.6 or 0.9,0.3.",
            "segment", default=0.6, arguments=("Network",), **_CHAIN),
    Setting("length", Kind.QUANTITY, "A segment's fibre, as '20 km', or its arms, '5 km + 15 km'.",
            "segment", unit="m", zero=True, **_HARDWARE),
    Setting("platform", Kind.TEXT, "nv, siv, calcium or rubidium, also with -projected.",
            displaces=("efficiency", "clock", "t2"), **_HARDWARE),
    Setting("loss", Kind.QUANTITY, "Fibre loss, as '0.2 dB/km', or a segment's, as '15 dB'.",
            "segment", unit="dB/m", zero=True, displaces=("attenuation_length",), **_HARDWARE),
    Setting("attenuation_length", Kind.QUANTITY, "In place of the loss.",
            "segment", default="22 km", unit="m", displaces=("loss",), **_HARDWARE),
    Setting("efficiency", Kind.CHANCE, "p_link at zero length.",
            "segment", default=1, zero=True, improves=Improves.CHANCE, **_HARDWARE),
    Setting("link", Kind.CHOICE,
            "single-click or double-click: derive p_link and the fresh state from the optics.",
            words=("single-click", "double-click"), **_LINK),
    Setting("detection", Kind.CHANCE, "With link: chance to detect a photon, fibre aside.",
            "node", default=1, improves=Improves.CHANCE, **_LINK),
    Setting("visibility", Kind.CHANCE, "With link: the squared overlap of the two photons.",
            "segment", default=1, zero=True, improves=Improves.CHANCE, **_LINK),
    Setting("dark_count", Kind.CHANCE, "With link: its chance for each detector and window.",
            "segment", default=0, zero=True, improves=Improves.ERROR, **_LINK),
    Setting("bright", Kind.CHANCE, "For a single click: chance that a node emits, or best.",
            "segment", words=("best",), **_LINK),
    Setting("number_resolving", Kind.SWITCH, "With link: detectors tell one count from two.",
            default=False, **_LINK),
    Setting("link_error", Kind.ERROR, "With link: chance of an X, Y or Z error, or a model.",
            "segment", default=0, zero=True, improves=Improves.ERROR, **_LINK),
    Setting("time_bins", Kind.COUNT, "Tries in one attempt, one period of the clock apart.",
            "segment", default=1, least=1, most=10**9, **_LINK),
    Setting("light_speed", Kind.QUANTITY, "The speed of light in the fibre.",
            "segment", default="200000 km/s", unit="m/s", **_LINK),
    Setting("modes", Kind.COUNT, "Tries at the same instant, in different colours or places.",
            "segment", default=1, least=1, most=10**9,
            sections=("hardware", "network"), flags="chain", arguments=("Hardware",)),
    Setting("lanes", Kind.COUNT, "Pairs of multiplexed memories on a segment.",
            "segment", default=1, least=1, most=1000,
            only_network="{} lanes on a segment", **_NETWORK),
    Setting("ends", Kind.CHOICE, "hold, or measure: the end nodes measure each qubit at once.",
            default="hold", words=("hold", "measure"),
            only_network="ends that measure", **_NETWORK),
    Setting("clock", Kind.QUANTITY, "Highest rate of attempts, as '5 MHz'.",
            "segment", unit="Hz", improves=Improves.RATE, **_HARDWARE),
    Setting("step", Kind.QUANTITY, "An attempt: one-way, round-trip or a duration.",
            "segment", default="one-way", unit="s", words=("one-way", "round-trip"), **_HARDWARE),
    Setting("fresh", Kind.STATE,
            "A fresh link: phi+, psi+, ..., single-click, a fidelity, or psi+=0.9,psi-=0.1.",
            "segment", arguments=_BOTH, **_IMPERFECTION),
    Setting("fresh_fidelity", Kind.CHANCE, "The fidelity of a fresh link that is given by name.",
            "segment", zero=True, arguments=_BOTH, improves=Improves.CHANCE, **_IMPERFECTION),
    Setting("tolerance", Kind.NUMBER,
            "By how much a measured channel or state may miss being one, if not by 1e-6.",
            zero=True, arguments=("Hardware",), **_IMPERFECTION),

    # Swaps and distillation
    Setting("p_swap", Kind.CHANCE, "Chance that a swap succeeds.",
            "repeater", default=0.5, arguments=_BOTH,
            only_alike="a p_swap that differs by repeater", improves=Improves.CHANCE, **_CHAIN),
    Setting("swap_error", Kind.ERROR, "Chance that a swap adds an X, Y or Z error, or a model.",
            "repeater", zero=True, arguments=_BOTH,
            only_alike="a swap_error that differs by repeater",
            improves=Improves.ERROR, **_IMPERFECTION),
    Setting("gate_error", Kind.CHANCE, "Chance that a two-qubit gate leaves its qubits mixed.",
            "node", zero=True, arguments=_BOTH, saved_format=3,
            only_alike="a gate_error that differs by repeater",
            improves=Improves.ERROR, **_IMPERFECTION),
    Setting("readout_error", Kind.CHANCE, "Chance that a measurement reports the wrong bit.",
            "node", zero=True, most=0.5, arguments=_BOTH, saved_format=3,
            only_alike="a readout_error that differs by repeater",
            improves=Improves.ERROR, **_IMPERFECTION),
    Setting("swap_time", Kind.TIME, "How long a swap takes, as '1.6 ms'.",
            "repeater", unit="s", zero=True, saved_format=3,
            only_network="swaps that take time (swap_time)",
            improves=Improves.DURATION, **_NETWORK),
    Setting("distill_time", Kind.TIME, "How long the gates of a round of distillation take.",
            unit="s", zero=True, saved_format=3,
            only_network="distillation (distill_time)", improves=Improves.DURATION, **_NETWORK),
    Setting("t_loss", Kind.TIME, "Time in which a stored qubit is lost, as '5 ms'.",
            "repeater", default=math.inf, unit="s", infinite=True,
            only_network="loss of stored qubits (t_loss)", improves=Improves.LIFETIME, **_NETWORK),
    Setting("distill_error", Kind.ERROR,
            "Chance that a distillation adds an X, Y or Z error, or a model.",
            default=0, zero=True, only_network="distillation (distill_error)",
            improves=Improves.ERROR, **_NETWORK),

    # Memories
    Setting("noise", Kind.NOISE,
            "A model such as dephasing:t2=10, or a file; without it, t2 is 5 x cutoff.",
            "node", arguments=("Network",), displaces=("form",),
            only_alike=_UNLIKE_MEMORIES, **_NOISE),
    Setting("twirl", Kind.SWITCH, "Use the noise's Pauli approximation.", default=False, **_NOISE),
    Setting("form", Kind.TEXT, "How a channel in a file is laid out, such as ptm, choi or chi.",
            **_NOISE),
    Setting("t1", Kind.QUANTITY, "Relaxation time, as '1.5 ms'.",
            "node", default=math.inf, unit="s", infinite=True,
            only_alike=_UNLIKE_MEMORIES, improves=Improves.LIFETIME, **_HARDWARE),
    Setting("t2", Kind.QUANTITY, "Coherence time, as '300 us'; without it, 2 x t1.",
            "node", unit="s", infinite=True, only_alike=_UNLIKE_MEMORIES,
            improves=Improves.LIFETIME, **_HARDWARE),
    Setting("gaussian_t2", Kind.QUANTITY, "Time of a further, Gaussian dephasing, as '2 ms'.",
            "node", default=math.inf, unit="s", infinite=True,
            sections=("hardware",), flags="network", arguments=("Hardware",),
            only_network="Gaussian dephasing, under which ages do not add",
            improves=Improves.GAUSSIAN_LIFETIME),
    Setting("channel", Kind.NOISE, "A memory's measured noise, which a scenario gives as noise.",
            "node", arguments=("Hardware",), displaces=("t1", "t2"), only_alike=_UNLIKE_MEMORIES),
    Setting("channel_duration", Kind.QUANTITY,
            "In place of t1 and t2: the time over which the noise was measured.",
            unit="s", **_HARDWARE),

    # Time
    Setting("herald_noise", Kind.SWITCH, "Count the memories' noise while a link is heralded.",
            sections=("hardware", "network"), flags="hardware", arguments=_BOTH),
    Setting("period", Kind.TIME, "Without hardware: an attempt in steps; the longest is 1.",
            "segment", default=1, unit="s", only_network="periods that differ", **_TIMING),
    Setting("delay", Kind.TIME,
            "Without hardware: a signal's steps across a segment, if fewer than the period.",
            "segment", unit="s", zero=True, only_network="a delay", **_TIMING),
    Setting("time_unit", Kind.TEXT, "The name of the unit of time.",
            default="time unit", arguments=("Network",)),
    Setting("cutoff", Kind.COUNT, "The oldest age of a link, in steps; with hardware also '3 ms'.",
            default=2, unit="s", most=MAX_CUTOFF, arguments=("Hardware",),
            displaces=("fidelity_floor",), **_CHAIN),
    Setting("fidelity_floor", Kind.CHANCE, "Lowest fidelity of any pair; sets the cutoff.",
            zero=True, displaces=("cutoff",), **_HARDWARE),
    Setting("age_rule", Kind.CHOICE, "A swapped link's age: sum, or max, which gives no fidelity.",
            default="sum", words=("sum", "max"), **_CHAIN),

    # The objective, and how it is pursued
    Setting("fidelity_weight", Kind.NUMBER, "Minimise waiting time + this x (1 - fidelity).",
            default=0, zero=True, sections=("objective",), flags="weight",
            displaces=("min_fidelity", "key_rate", "key")),
    Setting("min_fidelity", Kind.CHANCE, "Take the fastest policy with this mean fidelity.",
            zero=True, sections=("objective",), flags="floor",
            displaces=("fidelity_weight", "key_rate", "key")),
    Setting("key_rate", Kind.SWITCH, "Maximise the secret key rate.",
            default=False, sections=("objective",), flags="key_rate",
            displaces=("fidelity_weight", "min_fidelity")),
    Setting("key", Kind.CHOICE, "The key of the key rate: bb84, or six-state, which implies it.",
            default="bb84", words=("bb84", "six-state"), sections=("objective",), flags="key_rate",
            displaces=("fidelity_weight", "min_fidelity")),
    Setting("age_bins", Kind.COUNT, "Tell only this many bins of ages apart, or auto.",
            least=1, words=("auto",), sections=("",), flags="age_bins"),
    Setting("seed", Kind.COUNT, "Seed of everything random.",
            default=1, sections=("",), flags="seed"),
)
# fmt: on

SETTINGS = {setting.name: setting for setting in _TABLE}

OVERRIDES = tuple(setting.name for setting in _TABLE if setting.flags)
"""The settings of a scenario, each of which a keyword, a flag or a sweep's axis can override."""
HARDWARE_ARGUMENTS = tuple(setting.name for setting in _TABLE if "Hardware" in setting.arguments)
NETWORK_ARGUMENTS = tuple(setting.name for setting in _TABLE if "Network" in setting.arguments)

GATE_ERRORS = ("gate_error", "readout_error")


def in_section(section: str) -> tuple[str, ...]:
    """The names of the settings that may stand in this section of a scenario file.

    >>> in_section("")
    ('age_bins', 'seed')
    """
    return tuple(setting.name for setting in _TABLE if section in setting.sections)
