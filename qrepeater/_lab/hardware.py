"""From a laboratory's kilometres and milliseconds to a chain or a network, and back to rates."""

import dataclasses
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, Any

from qrepeater._base import checks as check
from qrepeater.physics.noise.link_noise import Noise
from qrepeater.physics.noise.plain import noise_from_plain, noise_to_plain
from qrepeater.rl.model.chain import Chain

from .fresh import plain_fresh
from .network import Repeaterless, network_in_seconds, network_notes, repeaterless, stretched
from .parts import Parts, read_parts
from .places import PLACES, one_or_each, plain
from .platforms import PLATFORMS
from .steps import Notes, StepModel, given_cutoff, step_model, why_no_steps

if TYPE_CHECKING:
    from qrepeater._api.network.network import Network

_PRESET = ("efficiency", "clock", "t2")
_FREE_COMMUNICATION = (
    "The model counts classical communication as free: beyond the step that heralds a link, "
    "swaps take no time and every node knows the whole chain's state at once."
)


class HeraldNoiseWarning(UserWarning):
    """The noise during heralding is left out, and would matter."""


@dataclass(frozen=True, kw_only=True)
class Rates:
    """A waiting time in seconds, and the rates that follow from it."""

    seconds: float
    pairs_per_second: float
    key_bits_per_second: float | None

    def to_dict(self) -> dict[str, float | None]:
        """The three values by name."""
        return dataclasses.asdict(self)


@dataclass(frozen=True, kw_only=True, repr=False)
class Hardware:
    """A chain in physical units. Print it to see how `chain` and `noise` follow from them.

    A quantity is text with a unit, or a Pint quantity; a bare number is refused. `length`, `loss`,
    `attenuation_length`, `efficiency`, `fresh_fidelity`, `modes` and `lanes` take one value, or one
    for each segment; `t1`, `t2` and `gaussian_t2` one for each node; and `p_swap`, `swap_error` and
    `t_loss` one for each repeater.

    `network` is the chain in real time. Only it can describe nodes that differ, the arguments from
    `lanes` on, and hardware with no cutoff or floor; `chain` and `noise` then raise a ValueError.

    Args:
        length: A segment's fibre length. Give `nodes` too, unless a list implies it.
        platform: A preset that supplies `efficiency`, `clock` and `t2` where they are not given.
        loss: The fibre's, such as "0.2 dB/km", or a whole segment's, such as "15 dB". Or give
            `attenuation_length` (default 22 km).
        efficiency: p_link at zero length (default 1). p_link = efficiency * exp(-L / L_att).
        t1, t2: One memory qubit's relaxation time (default infinite) and total coherence time
            (default 2 * t1). One of them is needed. The noise is their Pauli twirl.
        channel, channel_duration: In place of t1 and t2, a memory's measured Noise, and the time
            over which it was measured.
        clock: The highest rate of attempts. A step lasts at least one period.
        step: "one-way" for L/c on the longest segment, "round-trip" for 2L/c, or a duration.
        fidelity_floor: The cutoff becomes the largest that keeps every delivered pair at this
            fidelity or above. Or give `cutoff`, in steps or as a time.
        fresh, fresh_fidelity: A fresh link: a Bell state's name, such as "psi+", or "single-click",
            and its fidelity. Or `fresh` alone, as Bell weights by name or as a density matrix,
            valid to within `tolerance`.
        swap_error: The chance that a swap adds an X, Y or Z error.
        herald_noise: Age each fresh link by the step that heralds it. If this is left unset and
            would lower the oldest pair's fidelity by more than 0.01, there is a warning. The
            network counts that noise unless this is False.
        modes: Tries in one attempt, which make its chance 1 - (1 - p)^modes.
        lanes, ends, t_loss, distill_error: As in `Network`.
        gaussian_t2: A further dephasing by exp(-(t / gaussian_t2)^2) after a storage time t.

    >>> lab = Hardware(nodes=3, length="20 km", t2="10 ms", fidelity_floor=0.9)
    >>> lab.step_seconds, round(lab.chain.p_link[0], 4), lab.chain.cutoff
    (0.0001, 0.4029, 11)
    """

    length: str | Sequence[str]
    nodes: int | None = None
    platform: str | None = None
    loss: str | Sequence[str] | None = None
    attenuation_length: str | Sequence[str] | None = None
    efficiency: float | Sequence[float] | None = None
    t1: str | Sequence[str] | None = None
    t2: str | Sequence[str] | None = None
    clock: str | None = None
    step: str = "one-way"
    p_swap: float | Sequence[float] = 0.5
    fidelity_floor: float | None = None
    cutoff: int | str | None = None
    fresh: Any = None
    fresh_fidelity: float | Sequence[float] | None = None
    tolerance: float | None = None
    swap_error: float | Sequence[float] | None = None
    channel: Noise | None = None
    channel_duration: str | None = None
    herald_noise: bool | None = None
    modes: int | Sequence[int] | None = None
    lanes: int | Sequence[int] | None = None
    ends: str | None = None
    t_loss: str | Sequence[str] | None = None
    distill_error: float | None = None
    gaussian_t2: str | Sequence[str] | None = None

    step_seconds: float = field(init=False, compare=False)
    derivation: str = field(init=False, compare=False)
    why_no_steps: str | None = field(init=False, compare=False)
    _parts: Parts = field(init=False, compare=False)
    _model: StepModel | None = field(init=False, compare=False)

    def __post_init__(self) -> None:
        self._tidy_arguments()
        settings = self._with_preset()
        parts = read_parts(settings)
        has_cutoff = bool(given_cutoff(settings, parts.step)) or self.fidelity_floor is not None
        reason = why_no_steps(parts.beyond_steps(), has_cutoff)
        model = None if reason else step_model(parts, settings)
        vars(self).update(step_seconds=parts.step, why_no_steps=reason, _parts=parts, _model=model)
        if model is None:
            vars(self).update(derivation=self._network_derivation())
            try:
                self.network  # noqa: B018 - refuses now what neither model can take
            except ValueError as error:
                also = "" if has_cutoff else "; and the step model needs a cutoff or fidelity_floor"
                raise ValueError(f"{error}{also}") from None
            return
        vars(self).update(derivation=f"{self._text(model.notes)}\n{_FREE_COMMUNICATION}")
        if model.warning:
            warnings.warn(model.warning, HeraldNoiseWarning, stacklevel=3)

    @property
    def chain(self) -> Chain:
        """The step model's chain. A ValueError says `why_no_steps`."""
        return self._steps().chain

    @property
    def noise(self) -> Noise:
        """The step model's noise, for each step."""
        return self._steps().noise

    @cached_property
    def network(self) -> "Network":
        """The chain in real time, in seconds, with each segment's own period and delay."""
        return network_in_seconds(self._parts, self._with_preset())

    def rates(self, waiting_time: float, secret_fraction: float | None = None) -> Rates:
        """A mean waiting time in steps as seconds and as pairs per second.

        With the secret bits per pair, also key bits per second: their product.
        """
        seconds = check.positive("waiting_time", waiting_time) * self.step_seconds
        key_rate = None
        if secret_fraction is not None:
            key_rate = check.probability("secret_fraction", secret_fraction) / seconds
        return Rates(seconds=seconds, pairs_per_second=1 / seconds, key_bits_per_second=key_rate)

    def to_dict(self) -> dict[str, Any]:
        """What was given and what follows from it, ready for strict JSON."""
        return {
            "given": _as_data(self._arguments()),
            "chain": self._model and self.chain.to_dict(),
            "noise": self._model and repr(self.noise),
            "step_seconds": self.step_seconds,
            "derivation": self.derivation.splitlines(),
        }

    def __str__(self) -> str:
        return self.derivation

    def __repr__(self) -> str:
        return f"Hardware({', '.join(f'{k}={v!r}' for k, v in self._arguments().items())})"

    def _arguments(self) -> dict[str, Any]:
        names = (item.name for item in dataclasses.fields(self) if item.init)
        return {name: getattr(self, name) for name in names if getattr(self, name) is not None}

    def _tidy_arguments(self) -> None:
        """Into values that hash, print and serialise."""
        for name, value in self._arguments().items():
            if name in PLACES:
                vars(self)[name] = one_or_each(name, value, self.nodes)
            else:
                vars(self)[name] = plain_fresh(value) if name == "fresh" else plain(value)
        if self.platform is not None:
            name = self.platform.lower() if isinstance(self.platform, str) else self.platform
            vars(self).update(platform=check.one_of("platform", name, PLATFORMS))
        if isinstance(self.channel, Mapping):  # as `to_dict` and saved policies hold it
            vars(self).update(channel=noise_from_plain(self.channel))
        if self.herald_noise is not None:
            check.instance("herald_noise", self.herald_noise, bool)

    def _with_preset(self) -> dict[str, Any]:
        preset = {key: getattr(PLATFORMS[self.platform], key) for key in _PRESET if self.platform}
        if self.channel is not None:
            preset.pop("t2", None)
        return {"step": None, "p_swap": None} | preset | self._arguments()

    def _settings(self) -> dict[str, Any]:
        """For a saved policy: arguments that give this chain even if a preset is revised."""
        return _as_data(self._with_preset())

    def _noise_to_save(self, chain: Chain, noise: Noise | None) -> Noise | None:
        """For a policy on `chain`, which must be the step model's or the network's."""
        if self._model is not None and chain == self.chain:
            if noise not in (None, self.noise):
                raise ValueError(
                    f"noise must be the hardware's own, or left out, got {noise!r:.200}"
                )
            return self.noise
        own = self.chain if self._model else self.network.chain(cutoff=chain.cutoff)
        if chain != own and not self._gives_on_network(chain, own.cutoff):
            if self._gives_on_network(chain, chain.cutoff):  # Then only the cutoff is at fault.
                own = chain.replace(cutoff=own.cutoff)
            raise ValueError(f"hardware must give {chain!r}, got one with {own!r}")
        return noise or (self._model.noise if self._model else None)

    def _gives_on_network(self, chain: Chain, cutoff: int) -> bool:
        try:
            return chain == self.network.chain(cutoff=cutoff)
        except ValueError:  # Only the step model can take this hardware.
            return False

    def _for_views(self) -> tuple[int, Noise | None]:
        """The cutoff and the noise for which to find a policy that is to run on the network."""
        settings = self._with_preset()
        if self._parts.is_gaussian or (self.cutoff is None and self.fidelity_floor is None):
            if given := given_cutoff(settings, self.step_seconds):
                return given[0], None
            floor = "" if self._parts.is_gaussian else " or a fidelity_floor"
            raise ValueError(f"a policy needs a cutoff{floor} here")
        model = self._model or step_model(self._parts, settings)
        return model.chain.cutoff, model.noise

    def _repeaterless(self) -> Repeaterless:
        return repeaterless(self._parts)

    def _stretched(self, kilometres: float, repeaters: int) -> tuple["Network", Repeaterless]:
        parts = stretched(self._parts, 1e3 * kilometres, repeaters)
        return network_in_seconds(parts, self._with_preset()), repeaterless(parts)

    def _kilometres(self) -> list[float]:
        return [segment.metres / 1e3 for segment in self._parts.segments]

    def _network_derivation(self) -> str:
        return self._text(network_notes(self._parts, self._with_preset()))

    def _text(self, notes: Notes) -> str:
        preset = [("Platform", self._describe_platform(self.platform))] if self.platform else []
        return "\n".join(f"{label:<10}{note}" for label, note in preset + notes)

    def _steps(self) -> StepModel:
        if self._model is None:
            raise ValueError(self.why_no_steps)
        return self._model

    def _describe_platform(self, name: str) -> str:
        preset, settings = PLATFORMS[name], self._with_preset()
        figures = []
        for key in _PRESET:
            usual, used = getattr(preset, key), settings.get(key, "the measured channel")
            used = ", ".join(map(str, used)) if isinstance(used, tuple) else used
            figures.append(f"{key} {usual}" + ("" if used == usual else f" replaced by {used}"))
        return f"{preset.title}: {', '.join(figures)} ({preset.source})"


def _as_data(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _as_data(item) for key, item in value.items()}
    if isinstance(value, tuple):
        return list(map(_as_data, value))
    return noise_to_plain(value) if isinstance(value, Noise) else value
