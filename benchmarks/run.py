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
    "learning": "learner.reference_chains",
    "swaps": "swap_checks.swaps",
    "commands": "commands.commands",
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
