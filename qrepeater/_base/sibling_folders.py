"""Finding physics/ and rl/ in a clone whose symbolic links are plain files, as on Windows."""

import os
import sys
from collections.abc import Sequence
from importlib.machinery import ModuleSpec, PathFinder
from types import ModuleType

_PACKAGE = os.path.dirname(os.path.dirname(os.path.abspath(__file__)))


class _Finder:
    def find_spec(
        self, fullname: str, path: Sequence[str] | None, target: ModuleType | None = None
    ) -> ModuleSpec | None:
        if fullname not in ("qrepeater.physics", "qrepeater.rl"):
            return None
        return PathFinder.find_spec(fullname, [os.path.dirname(_PACKAGE)])


def install() -> None:
    if os.path.isfile(os.path.join(_PACKAGE, "physics")):
        sys.meta_path.insert(0, _Finder())
