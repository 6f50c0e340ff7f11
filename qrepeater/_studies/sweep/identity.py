"""Which qrepeater this is. Results count as equal only if equal code worked them out."""

import hashlib
import importlib
from pathlib import Path

from qrepeater._base.version import __version__

_COMPUTING_LAYERS = ("_api", "_base", "_lab", "_studies", "physics", "rl")


def _code_digest() -> str:
    """The same for a wheel and a clone, whatever their line endings."""
    digest = hashlib.sha256()
    for layer in _COMPUTING_LAYERS:
        folder = Path(importlib.import_module(f"qrepeater.{layer}").__path__[0])
        names = sorted(path.relative_to(folder).as_posix() for path in folder.rglob("*.py"))
        for name in names:
            if not any(part.startswith(".") for part in name.split("/")):  # editors' copies
                source = (folder / name).read_bytes().replace(b"\r\n", b"\n")
                digest.update(f"{layer}/{name}".encode() + source)
    return digest.hexdigest()[:12]


# Read once: a worker that outlives an upgrade still runs the code that it imported.
IDENTITY = f"{__version__} (code {_code_digest()})"
