"""Check memory noise, find policies, and get waiting times and fidelities for repeater chains."""

import sys as _sys

import lazy_loader as _lazy_loader

from ._base import released_paths as _released_paths
from ._base import sibling_folders as _sibling_folders

_released_paths.install()
_sibling_folders.install()

# QuTiP, Numba and Matplotlib take seconds to import, so each name loads on first use.
_load, __dir__, __all__ = _lazy_loader.attach_stub(__name__, __file__)
__all__.remove("RepeaterEnv")  # `import *` must work without the gym extra


def __getattr__(name: str) -> object:
    if "hypothesis" not in _sys.modules or name not in __all__:
        return _load(name)
    from .physics.verification.budget import outside_deadline

    with outside_deadline():
        return _load(name)


if _sys.modules.get("gymnasium"):
    from ._api import gym_registration  # noqa: F401
