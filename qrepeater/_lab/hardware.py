"""From a laboratory's kilometres and milliseconds to a chain or a network, and back to rates."""

import dataclasses
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, Any

from qrepeater._base import checks as check
from qrepeater._base.places import implied_nodes
from qrepeater._base.platforms import PLATFORMS
from qrepeater._base.saved_forms import hardware_settings, noise_beside, noise_record
from qrepeater._base.settings import HARDWARE_ARGUMENTS, SETTINGS
from qrepeater.physics.density import warn_user
from qrepeater.physics.noise.link_noise import Noise
from qrepeater.physics.noise.plain import noise_to_plain
from qrepeater.rl.model.chain import Chain
from qrepeater.rl.model.objective import Objective
from qrepeater.rl.sampling.estimates import Estimate

from .bright import ON_NETWORK, Aim, tuned
from .given import refuse_ambiguous_commas
from .network import network_in_seconds, network_notes
from .overrides import Settings, overridden, tidied
from .parts import Parts, misleading, read_parts
from .rates import Rates, rates_of
from .steps import Notes, StepModel, has_cutoff, step_model, why_no_steps

if TYPE_CHECKING:
    from qrepeater._api.network.network import Network

_PRESET = SETTINGS["platform"].displaces
_FREE_COMMUNICATION = (
    "The model counts classical communication as free: beyond the step that heralds a link, "
    "swaps take no time and every node knows the whole chain's state at once."
)


class HeraldNoiseWarning(UserWarning):
    """The step model leaves out the noise during heralding, which would cost over 0.01 of fidelity.

    `Hardware(herald_noise=True)` counts that noise, and `herald_noise=False` ends the warning.

    >>> import warnings
    >>> with warnings.catch_warnings(action="ignore", category=HeraldNoiseWarning):
    ...     Hardware(nodes=2, length="30 km", t2="400 us", cutoff=0).noise.fidelity(0)
    1.0
    """


@dataclass(frozen=True, kw_only=True, repr=False)
class Hardware:
    """A chain in physical units. Print it to see how `chain` and `noise` follow from them.

    A quantity is text with a unit, or a Pint quantity; a bare number is refused. The settings of
    fibres, links and attempts take one value, or one for each segment; `detection`, `gate_error`,
    `readout_error` and those of memories one for each node; and `p_swap`, `swap_error`,
    `swap_time` and `t_loss` one for each repeater.

    `network` is the chain in real time. Only it can describe nodes that differ, the arguments from
    `lanes` on, and hardware with no cutoff or floor; `chain` and `noise` then raise a ValueError.

    Args:
        length: A segment's fibre length, or its two arms from the nodes to the station, such as
            "80 + 20 km". Give `nodes` too, unless a list implies it.
        platform: A preset that supplies `efficiency`, `clock` and `t2` where they are not given.
        loss: The fibre's, such as "0.2 dB/km", or a whole segment's, such as "15 dB", or each
            arm's, "21 dB + 6 dB". Or give `attenuation_length` (default 22 km). One length is
            split evenly between the arms, and one loss in proportion to them.
        light_speed: In the fibre (default "200000 km/s").
        efficiency: p_link at zero length (default 1). p_link = efficiency * exp(-L / L_att).
        link: "single-click" or "double-click". Each link's chance and state then follow from the
            optics, in place of `efficiency` and `fresh`.
        detection, visibility, dark_count, bright, number_resolving: As in `single_click`, but
            `detection` leaves out the fibre, and no platform supplies it. `bright` may be "best",
            which is as `tuned()`.
        link_error: Like a swap's error, once on each fresh link, as for phase drift.
        t1, t2: One memory qubit's relaxation time (default infinite) and total coherence time
            (default 2 * t1). One of them is needed. The noise is their Pauli twirl.
        channel, channel_duration: In place of t1 and t2, a memory's measured Noise, and the time
            over which it was measured.
        clock: The highest rate of attempts. A step lasts at least one period.
        step: "one-way" for L/c on the longest segment, "round-trip" for 2L/c, or a duration.
            A duration is every segment's period, and the network refuses one below a delay.
        fidelity_floor: The cutoff becomes the largest that keeps every delivered pair at this
            fidelity or above. Or give `cutoff`, in steps or as a time, counted from the herald.
        fresh, fresh_fidelity: A fresh link: a Bell state's name, such as "psi+", or "single-click",
            and its fidelity. Or `fresh` alone: the fidelity of a Werner state, or else Bell
            weights by name or a density matrix, valid to within `tolerance`.
        p_swap: The chance that a swap succeeds.
        swap_error: The chance that a swap adds an X, Y or Z error, or a Pauli Noise.
        gate_error, readout_error: As in `Network`. The step model needs all repeaters alike.
        herald_noise: Age each fresh link by the step that heralds it. If this is left unset and
            would lower the oldest pair's fidelity by more than 0.01, there is a warning. The
            network counts that noise unless this is False.
        modes, time_bins: Tries in one attempt, at the same instant and one period of the clock
            apart. They make its chance 1 - (1 - p)^(modes * time_bins).
        lanes, ends, t_loss, distill_error, swap_time, distill_time: As in `Network`.
        gaussian_t2: A further dephasing by exp(-(t / gaussian_t2)^2) after a storage time t.
            It adds to t2, a platform's too. A policy then needs a `cutoff`, and aims for time.

    Attributes:
        step_seconds: The duration of the step model's step: the longest segment's attempt.
        derivation: The working, as it is printed.
        why_no_steps: Why only `network` can describe this hardware, or None.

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
    link: str | None = None
    detection: float | Sequence[float] | None = None
    visibility: float | Sequence[float] | None = None
    dark_count: float | Sequence[float] | None = None
    bright: float | str | Sequence[float] | None = None
    number_resolving: bool | None = None
    link_error: float | Noise | str | Sequence[float | Noise | str | None] | None = None
    time_bins: int | Sequence[int] | None = None
    light_speed: str | Sequence[str] | None = None
    t1: str | Sequence[str] | None = None
    t2: str | Sequence[str] | None = None
    clock: str | Sequence[str] | None = None
    step: str | Sequence[str] = "one-way"
    p_swap: float | Sequence[float] = 0.5
    fidelity_floor: float | None = None
    cutoff: int | str | None = None
    fresh: Any = None
    fresh_fidelity: float | Sequence[float] | None = None
    tolerance: float | None = None
    swap_error: float | Noise | str | Sequence[float | Noise | str | None] | None = None
    gate_error: float | Sequence[float] | None = None
    readout_error: float | Sequence[float] | None = None
    channel: Noise | str | Sequence[Noise | str | None] | None = None
    channel_duration: str | None = None
    herald_noise: bool | None = None
    modes: int | Sequence[int] | None = None
    lanes: int | Sequence[int] | None = None
    ends: str | None = None
    t_loss: str | Sequence[str | None] | None = None
    distill_error: float | Noise | str | None = None
    gaussian_t2: str | Sequence[str] | None = None
    swap_time: str | Sequence[str] | None = None
    distill_time: str | None = None

    step_seconds: float = field(init=False, compare=False)
    derivation: str = field(init=False, compare=False)
    why_no_steps: str | None = field(init=False, compare=False)
    _parts: Parts = field(init=False, compare=False)
    _model: StepModel | None = field(init=False, compare=False)
    _aim: Aim = field(default=Aim(), init=False, compare=False)
    _best_bright: float | None = field(default=None, init=False)

    def __post_init__(self) -> None:
        self._set_up(Aim())

    def _set_up(self, aim: Aim) -> None:
        vars(self).update(tidied(self._arguments()))
        refuse_ambiguous_commas(self._arguments())
        if self.platform is not None:
            name = self.platform.lower() if isinstance(self.platform, str) else self.platform
            vars(self).update(platform=check.one_of("platform", name, PLATFORMS))
        parts = read_parts(self._with_preset())
        if parts.wants_best_bright:
            parts = tuned(parts, aim)
            vars(self).update(_best_bright=parts.description.bright[0])
        vars(self).update(_aim=aim)
        for warning in misleading(parts):
            warn_user(warning, UserWarning)
        reason = why_no_steps(parts.beyond_steps(), has_cutoff(parts))
        model = None if reason else step_model(parts)
        vars(self).update(step_seconds=parts.step, why_no_steps=reason, _parts=parts, _model=model)
        if model is None:
            vars(self).update(derivation=network_derivation(self))
            try:
                self.network  # noqa: B018 - refuses now what neither model can take
            except ValueError as error:
                also = "; and the step model needs a cutoff or fidelity_floor"
                raise ValueError(f"{error}{'' if has_cutoff(parts) else also}") from None
            return
        vars(self).update(derivation=f"{self._text(model.notes)}\n{_FREE_COMMUNICATION}")
        if model.warning:
            warn_user(model.warning, HeraldNoiseWarning)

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
        return network_in_seconds(self._parts)

    def rates(
        self, waiting_time: float | Estimate, secret_fraction: float | Estimate | None = None
    ) -> Rates[Any]:
        """A mean waiting time in steps as seconds, as pairs per second and as key bits per second.

        Args:
            waiting_time: A number, or an Estimate, which makes every figure an Estimate.
            secret_fraction: The secret bits in a pair; the key rate is this times the pair rate.
                If both arguments are Estimates their relative errors add, which is an upper limit
                whatever their correlation.

        >>> lab = Hardware(nodes=3, length="20 km", t2="10 ms", cutoff=5)
        >>> round(lab.rates(50, 0.25).key_rate, 6)
        50.0
        >>> print(lab.rates(Estimate(50, 1)).pair_rate)
        200.0 ± 4.0
        """
        return rates_of(waiting_time, secret_fraction, self.step_seconds)

    def replace(self, **changes: Any) -> "Hardware":
        """The same hardware with some arguments changed, or removed by None.

        A change acts as an override of a scenario does: it displaces the other ways of saying the
        same, as a `cutoff` does a `fidelity_floor`, and a new `platform` its three figures.

        >>> lab = Hardware(nodes=3, length="20 km", t2="10 ms", fidelity_floor=0.9)
        >>> lab.replace(t2="20 ms").chain.cutoff, lab.replace(cutoff=4).fidelity_floor
        (22, None)
        """
        for name in changes:
            check.one_of("an argument of Hardware", name, HARDWARE_ARGUMENTS)
        kept = {
            name: v for name, v in self._arguments().items() if changes.get(name, v) is not None
        }
        found = overridden(kept, tidied(changes))
        if self.nodes is None and "nodes" not in changes and implied_nodes(found):
            found.pop("nodes", None)
        return hardware_for(found, self._aim)

    def tuned(self, *, real_time: bool = False, seed: int = 1, **objective: Any) -> "Hardware":
        """The same hardware with the best `bright` found for its single clicks, one for them all.

        Up to 50,000 states, each value is judged by the optimal policy, which finds the best to
        about 4%. Otherwise a short search on the network judges it, to about 20% for key.
        `best_protocol` and `train` never retune it, and warn if it was tuned for something else.

        Args:
            real_time: Tune on the network in any case.
            seed: Of the network's searches.
            **objective: `key_rate`, `key`, `min_fidelity` or `fidelity_weight`, as in `solve`, or
                `fidelity_floor`, as in `Network.best_protocol`. With none it is the key rate, or
                the most pairs that keep the hardware's own floor.

        >>> lab = Hardware(nodes=2, length="100 km", t2="inf", link="single-click", bright=0.3,
        ...                cutoff=0)
        >>> round(lab.tuned(min_fidelity=0.9).bright, 2)
        0.1
        """
        for name in objective:
            check.one_of("an objective", name, dataclasses.asdict(Objective()))
        if not self._parts.description.bright:
            raise ValueError(f"link must be 'single-click' to tune bright, got {self.link!r}")
        real_time, seed = check.instance("real_time", real_time, bool), check.whole("seed", seed)
        found = tuned(self._parts, Aim(Objective.of(**objective), real_time, seed))
        return self.replace(bright=found.description.bright[0])

    def to_dict(self) -> dict[str, Any]:
        """What was given and what follows from it, ready for strict JSON.

        >>> lab = Hardware(nodes=3, length="20 km", t2="10 ms", cutoff=5)
        >>> Hardware(**lab.to_dict()["given"]) == lab
        True
        """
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

    def _arguments(self) -> Settings:
        names = (item.name for item in dataclasses.fields(self) if item.init)
        return {name: getattr(self, name) for name in names if getattr(self, name) is not None}

    def _with_preset(self) -> Settings:
        preset = {key: getattr(PLATFORMS[self.platform], key) for key in _PRESET if self.platform}
        if self.channel is not None:
            preset.pop("t2", None)
        if self.link is not None:
            preset.pop("efficiency", None)
        return preset | self._arguments()

    def _text(self, notes: Notes) -> str:
        preset = [("Platform", self._describe_platform(self.platform))] if self.platform else []
        return "\n".join(f"{label:<10}{note}" for label, note in preset + notes)

    def _steps(self) -> StepModel:
        if self._model is None:
            raise ValueError(self.why_no_steps)
        return self._model

    def _describe_platform(self, name: str) -> str:
        preset, settings = PLATFORMS[name], self._parts.given
        figures = []
        for key in _PRESET:
            other = "the measured channel" if key == "t2" else "the link's optics"
            usual, used = getattr(preset, key), settings.get(key, other)
            used = ", ".join(map(str, used)) if isinstance(used, tuple) else used
            figures.append(f"{key} {usual}" + ("" if used == usual else f" replaced by {used}"))
        return f"{preset.title}: {', '.join(figures)} ({preset.source})"


def hardware_for(arguments: Settings, aim: Aim) -> Hardware:
    """`Hardware(**arguments)`, in which `bright="best"` is tuned for this aim."""
    hardware = object.__new__(Hardware)
    vars(hardware).update({"length": None} | arguments)
    hardware._set_up(aim)
    return hardware


def for_real_time(hardware: Hardware, objective: Objective, seed: int, restart: bool) -> Hardware:
    """The same, with `bright="best"` tuned on the network."""
    found = hardware._parts.tuned_for
    if found is None or (found == (objective, ON_NETWORK) and not restart):
        return hardware
    return hardware_for(hardware._arguments(), Aim(objective, True, seed, restart))


def parts_of(hardware: Hardware) -> Parts:
    """Its settings in SI units, and each segment's and memory's figures."""
    return hardware._parts


def network_derivation(hardware: Hardware) -> str:
    """How its network follows from it, also where `derivation` is the step model's."""
    return hardware._text(network_notes(hardware._parts))


@hardware_settings.register
def _settings_to_save(hardware: Hardware) -> dict[str, Any]:
    """A preset's figures are written out, so that they hold even if the preset is revised.

    So is a tuned `bright`.
    """
    tuned_to = {"bright": hardware._best_bright} if hardware._best_bright else {}
    return _as_data({**hardware._parts.given, **tuned_to})


@noise_beside.register
def _noise_record(hardware: Hardware, chain: Chain, noise: Noise | None) -> dict[str, Any] | None:
    noise = _noise_to_save(hardware, chain, noise)
    record = None if noise is None else noise_record(noise)
    if record and hardware._model and noise == hardware.noise and hardware.link is None:
        record.pop("emitted", None)  # The hardware tells it, and so format 2 can hold the file.
    return record


def _noise_to_save(hardware: Hardware, chain: Chain, noise: Noise | None) -> Noise | None:
    """For a policy on `chain`, which must be the step model's or the network's."""
    model = hardware._model
    if model is not None and chain == model.chain:
        if noise not in (None, model.noise):
            raise ValueError(f"noise must be the hardware's own, or left out, got {noise!r:.200}")
        return model.noise

    def is_networks(cutoff: int) -> bool:
        try:
            return chain == hardware.network.chain(cutoff=cutoff)
        except ValueError:  # Only the step model can take this hardware.
            return False

    own = model.chain if model else hardware.network.chain(cutoff=chain.cutoff)
    if chain != own and not is_networks(own.cutoff):
        if is_networks(chain.cutoff):  # Then only the cutoff is at fault.
            own = chain.replace(cutoff=own.cutoff)
        raise ValueError(f"hardware must give {chain!r}, got one with {own!r}")
    return noise or (model.noise if model else None)


def _as_data(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _as_data(item) for key, item in value.items()}
    if isinstance(value, tuple):
        return list(map(_as_data, value))
    return noise_to_plain(value) if isinstance(value, Noise) else value
