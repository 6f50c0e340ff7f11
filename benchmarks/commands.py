"""Whole runs of the command."""

import os
import subprocess
import sys
import tempfile
from collections.abc import Iterator

from timing import Row, timed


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
