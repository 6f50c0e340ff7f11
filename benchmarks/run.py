"""Measure every speed goal, with its peer in the same run, and print a table.

Give names, such as `storm swaps`, to run only those parts.
"""

import importlib
import sys

# Each part is a function that yields Rows. Its file loads only then, since peers are optional.
PARTS = {
    "storm": "optimum.against_storm",
    "sizes": "optimum.sizes",
    "hard": "optimum.hard_chains",
    "bins": "binned.near_the_optimum",
    "bins-300": "binned.near_the_optimum_at_300",
    "bins-far": "binned.far_chains",
    "bins-time": "binned.flat_time",
    "learning": "learner.reference_chains",
    "learning-rare": "learner.rare_links",
    "learning-long": "learner.long_memories",
    "plans": "nested_plans.exact_plans",
    "plan-cutoffs": "nested_plans.proven_cutoffs",
    "requsim": "network.against_requsim",
    "network-rare": "network.rare_links",
    "network-large": "network.large_networks",
    "network-settings": "network.gates_and_ages",
    "network-memory": "network.memory",
    "search": "local_decisions.search",
    "search-rare": "local_decisions.search_on_rare_links",
    "train": "local_decisions.learner",
    "train-rare": "local_decisions.learner_on_rare_links",
    "requirements": "requirements.closed_form",
    "requirements-route": "requirements.delft_eindhoven",
    "proofs": "proofs.proofs",
    "swaps": "swap_checks.swaps",
    "commands": "commands.commands",
    "network-command": "commands.network_examples",
}

if __name__ == "__main__":
    if unknown := set(sys.argv[1:]) - set(PARTS):
        sys.exit(f"the parts are {', '.join(PARTS)}; got {', '.join(unknown)}")
    print("| Work | Goal | Measured | Met |\n| --- | --- | --- | --- |")
    for part in sys.argv[1:] or PARTS:
        file, function = PARTS[part].split(".")
        for row in getattr(importlib.import_module(file), function)():
            verdict = "yes" if row.is_met else "**no**"
            print(f"| {row.work} | {row.goal} | {row.measured} | {verdict} |", flush=True)
