"""Every item of the reproduction by name, in the paper's order."""

from collections.abc import Callable
from typing import NamedTuple

from . import ages, appendices, correlations, cutoffs, nesting, waiting_times
from .reproduction import Reproduction
from .section import Section


class Item(NamedTuple):
    title: str
    work: Callable[[Reproduction], Section]


ITEMS = {
    "physics": Item("The noise model and the age rule", appendices.physics),
    "time-cutoff": Item("Waiting time against the cutoff", waiting_times.against_cutoff),
    "time-link": Item("Waiting time against p_link", waiting_times.against_p_link),
    "improvement": Item("The gain in waiting time", waiting_times.improvement),
    "deterministic": Item("Deterministic swaps", waiting_times.deterministic_swaps),
    "unequal-4": Item("An unequal chain of 4 nodes", waiting_times.unequal_four),
    "unequal-5": Item("An unequal chain of 5 nodes", waiting_times.unequal_five),
    "age-cutoff": Item("Age against the cutoff", ages.against_cutoff),
    "age-link": Item("Age against p_link, and its gain", ages.against_p_link),
    "trade-off": Item("The trade-off between age and waiting time", ages.tradeoff),
    "age-unequal": Item("Age on an unequal chain", ages.unequal),
    "fidelity": Item("Fidelity against p_link", ages.fidelity),
    "fidelity-low": Item("Fidelity at low p_link", ages.fidelity_at_low_p_link),
    "cutoffs": Item("The ages at which links are discarded", cutoffs.discards),
    "fixed-cutoffs": Item("Swap-asap with a cutoff for each link", cutoffs.fixed_cutoffs),
    "equal-time": Item("Equal-time correlations", correlations.equal_time),
    "unequal-time": Item("Unequal-time correlations", correlations.unequal_time),
    "nesting": Item("Nested policies on 10 and 13 nodes", nesting.nested_chains),
    "single-link": Item("Q-learning on a single link", appendices.single_link),
    "policy-table": Item("The printed policies", appendices.printed_policies),
}
