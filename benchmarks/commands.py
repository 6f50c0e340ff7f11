"""Whole runs of the command."""

import os
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path

from timing import Row, timed

EXAMPLES = Path(__file__).parent.parent / "examples"


def commands() -> Iterator[Row]:
    with tempfile.TemporaryDirectory() as cache:
        environment = os.environ | {"NUMBA_CACHE_DIR": cache}
        for work, line, goal, repeats in [
            ("`qrepeater run`, compiling", "run", 30, 1),
            ("`qrepeater run`", "run", 5, 3),
            ("`qrepeater --help`", "--help", 0.5, 3),
            ("Refusing `solve --nodes 14`", "solve --nodes 14", 1, 3),
        ]:
            command = [sys.executable, "-m", "qrepeater", *line.split()]
            done, seconds = timed(
                lambda c=command: subprocess.run(c, env=environment, capture_output=True), repeats
            )
            assert done.returncode == 2 * work.startswith("Refusing"), done.stderr
            yield Row(work, f"{goal} s", f"{seconds:.2g} s", seconds <= goal)


def network_examples() -> Iterator[Row]:
    """`qrepeater network` on each example, once compiled."""

    def seconds(path: Path, *flags: str) -> float:
        command = [sys.executable, "-m", "qrepeater", "network", str(path), *flags]
        return timed(lambda: subprocess.run(command, capture_output=True, check=True))[1]

    seconds(EXAMPLES / "rubidium_long_memory.toml", "--effort", "0.01", "--pairs", "2000")
    for path in sorted(EXAMPLES.rglob("*.toml")):
        with tempfile.TemporaryDirectory() as folder:
            taken = seconds(path, "--out", folder)
        yield Row(f"`network --out` on {path.name}", "60 s", f"{taken:.0f} s", taken <= 60)
