"""Importing an optional dependency, with the command that installs it."""

import importlib
from types import ModuleType


def import_extra(module: str, *, extra: str, purpose: str) -> ModuleType:
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise ImportError(
            f"{purpose} needs {module} ({error}). Install it with: "
            f'pip install ".[{extra}]" in your clone of qrepeater, or pip install {module}'
        ) from None
