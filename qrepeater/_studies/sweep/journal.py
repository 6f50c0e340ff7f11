"""The finished points of a sweep, saved as they come so that a killed sweep can resume."""

import json
import os
from pathlib import Path

from qrepeater._studies.rows import Record


class Journal:
    """One line of JSON for each point. A line that a kill cut short is ignored."""

    def __init__(self, path: Path | None) -> None:
        self._path = path
        self.records: dict[str, Record] = {}
        if path is None:
            return
        path.parent.mkdir(parents=True, exist_ok=True)
        with path.open("a+b") as file:  # also finds out now whether it can be written
            file.seek(0)
            for line in file:
                try:
                    key, record = json.loads(line)
                    self.records[key] = dict(record)
                except (ValueError, TypeError):
                    continue
                finally:
                    if not line.endswith(b"\n"):
                        file.write(b"\n")

    def add(self, key: str, record: Record) -> None:
        self.records[key] = record
        if self._path is not None:
            with self._path.open("a", encoding="utf-8") as file:
                file.write(json.dumps([key, record]) + "\n")
                file.flush()
                os.fsync(file.fileno())
