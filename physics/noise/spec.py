"""Noise models written as text, such as `dephasing:t2=10`."""

import inspect
from collections.abc import Callable

from qrepeater._base.checks import instance, one_of

from .link_noise import Noise
from .models import dephasing, depolarizing, gaussian_dephasing, pauli, relaxation, t1_t2

_MODELS: dict[str, Callable[..., Noise]] = {
    model.__name__: model
    for model in (dephasing, pauli, depolarizing, t1_t2, relaxation, gaussian_dephasing)
}
NOISE_NAMES = tuple(_MODELS)


def parse_noise(text: str) -> Noise:
    """The noise for `name:parameter=value,parameter=value`.

    >>> parse_noise("pauli:px=0.01,pz=0.02")
    pauli(px=0.01, py=0, pz=0.02)
    """
    name, _, settings = (part.strip() for part in instance("noise", text, str).partition(":"))
    model = _MODELS[one_of("noise", name, NOISE_NAMES)]
    known = inspect.signature(model).parameters
    usage = f"{name}:{','.join(f'{key}=NUMBER' for key in known)}"
    values: dict[str, float] = {}
    for setting in filter(str.strip, settings.split(",")):
        key, equals, value = (part.strip() for part in setting.partition("="))
        if not equals:
            raise ValueError(f"noise must be written {usage}, got {text!r}")
        if one_of(f"a parameter of {name}", key, known) in values:
            raise ValueError(f"{key} must be given once, got {text!r}")
        try:
            values[key] = float(value)
        except ValueError:
            raise ValueError(f"{key} must be a number, got {value!r}") from None
    missing = [key for key, p in known.items() if p.default is p.empty and key not in values]
    if missing or not values:
        needed = " and ".join(missing) or f"one of {', '.join(known)}"
        raise ValueError(f"{name} needs {needed}: write {usage}, got {text!r}")
    return model(**values)
