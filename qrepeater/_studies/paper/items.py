"""Every item of the reproduction by name, in the paper's order: its title and its work."""

from collections.abc import Callable

from . import ages, appendices, correlations, cutoffs, nesting, waiting_times
from .reproduction import Reproduction
from .section import Section

ITEMS: dict[str, tuple[str, Callable[[Reproduction, Section], None]]] = {
    "physics": ("The noise model and the age rule", appendices.physics),
    "time-cutoff": ("Waiting time against the cutoff", waiting_times.against_cutoff),
    "time-link": ("Waiting time against p_link", waiting_times.against_p_link),
    "improvement": ("The gain in waiting time", waiting_times.improvement),
    "deterministic": ("Deterministic swaps", waiting_times.deterministic_swaps),
    "unequal-4": ("An unequal chain of 4 nodes", waiting_times.unequal_four),
    "unequal-5": ("An unequal chain of 5 nodes", waiting_times.unequal_five),
    "age-cutoff": ("Age against the cutoff", ages.against_cutoff),
    "age-link": ("Age against p_link, and its gain", ages.against_p_link),
    "trade-off": ("The trade-off between age and waiting time", ages.tradeoff),
    "age-unequal": ("Age on an unequal chain", ages.unequal),
    "fidelity": ("Fidelity against p_link", ages.fidelity),
    "fidelity-low": ("Fidelity at low p_link", ages.fidelity_at_low_p_link),
    "cutoffs": ("The ages at which links are discarded", cutoffs.discards),
    "fixed-cutoffs": ("Swap-asap with a cutoff for each link", cutoffs.fixed_cutoffs),
    "equal-time": ("Equal-time correlations", correlations.equal_time),
    "unequal-time": ("Unequal-time correlations", correlations.unequal_time),
    "nesting": ("Nested policies on 10 and 13 nodes", nesting.nested_chains),
    "single-link": ("Q-learning on a single link", appendices.single_link),
    "policy-table": ("The printed policies", appendices.printed_policies),
}
