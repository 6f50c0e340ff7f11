"""`Network`: a chain in real time, with its noise."""

import warnings
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

from qrepeater._base import checks as check
from qrepeater._base.places import count_nodes, is_list
from qrepeater.physics.density import warn_user
from qrepeater.physics.noise.link_noise import Noise
from qrepeater.rl.model.chain import Chain
from qrepeater.rl.model.objective import Objective
from qrepeater.rl.model.policies.training import TrainingWarning
from qrepeater.rl.network.clock import Clock
from qrepeater.rl.network.equipment import MAX_NODES, Equipment
from qrepeater.rl.network.local.policy import LocalPolicy, is_mixed
from qrepeater.rl.network.protocol import Protocol
from qrepeater.rl.network.runs import Strategy, prepared, require_time_unit
from qrepeater.rl.network.sampling import measure
from qrepeater.rl.sampling.deliveries import may_be_random

from .best_protocol import default_protocol, measured_winner, network_objective
from .description import Description, describe, mean_p_swap, one_or_tuple, with_modes
from .parts import arguments_of, equipment_from, plain_value, refuse_stated_twice
from .results import NetworkResult, network_result
from .train import Trained, trained


@dataclass(frozen=True, init=False, repr=False)
class Network:
    """A chain whose segments have their own clocks, and whose nodes act on what has reached them.

    All times share one unit, of your choice.

    Args:
        p_link: The chance that an attempt makes a link. Like the next five, it is one value or one
            for each segment.
        period: The duration of an attempt.
        delay: A signal's time across the segment: at most the period, and by default equal to it.
        lanes: The number of pairs of multiplexed memories.
        fresh, fresh_fidelity: A new link: the fidelity of a Werner state, Bell weights by name or
            a density matrix. Or a name, such as "psi+" or "single-click", and its fidelity.
        nodes: Needed only if no argument is a list.
        noise: The memories' Pauli or Gaussian noise for each unit of time: one, or one for each
            node, as a Noise or as text such as "dephasing:t2=10". None is a perfect memory. A
            fresh link that has aged while heralded, as in `Hardware.noise`, is not aged twice.
        p_swap: The chance that a swap succeeds. Like the next two, it is one value or one for each
            repeater.
        swap_error: The chance that a swap adds an X, Y or Z error, or a Pauli noise.
        t_loss: Each qubit is retrieved for its swap with the chance exp(-stored time / t_loss).
        distill_error: Like a swap's error, once on each link that a distillation keeps.
        gate_error, readout_error: The chance that a two-qubit gate leaves its qubits fully mixed,
            and that a measurement reports the wrong bit: one value, or one for each node. They act
            in swaps and distillation, and the end nodes' readout also in the key.
        swap_time: How long a swap takes: one value, or one for each repeater.
        distill_time: How long the gates of a round of distillation take.
        ends: "hold", or "measure" if the end nodes measure each qubit as they emit it.
        herald_noise: Whether a qubit's noise runs from its emission, or only from its herald.
        time_unit: The name of the unit of time, such as "ms", for results to print.

    >>> net = Network(p_link=[1, 1], period=2, delay=1, p_swap=1)
    >>> print(net.run(restart=True).time_per_pair)
    3 ± 0
    """

    nodes: int
    p_link: tuple[float, ...]
    period: tuple[float, ...]
    delay: tuple[float, ...]
    lanes: tuple[int, ...]
    p_swap: tuple[float, ...]
    ends: str
    herald_noise: bool
    time_unit: str = field(compare=False)
    _given: dict[str, Any] = field(compare=False)
    _equipment: Equipment
    _target: str
    _bright_for: Objective | None = field(default=None, compare=False)

    def __init__(
        self,
        *,
        p_link: float | Sequence[float],
        nodes: int | None = None,
        period: float | Sequence[float] = 1,
        delay: float | Sequence[float] | None = None,
        lanes: int | Sequence[int] = 1,
        fresh: Any = None,
        fresh_fidelity: float | Sequence[float] | None = None,
        noise: Noise | str | Sequence[Noise | str | None] | None = None,
        p_swap: float | Sequence[float] = 0.5,
        swap_error: float | Noise | str | Sequence[float | Noise | str | None] | None = None,
        t_loss: float | Sequence[float | None] | None = None,
        distill_error: float | Noise | str | None = None,
        gate_error: float | Sequence[float] | None = None,
        readout_error: float | Sequence[float] | None = None,
        swap_time: float | Sequence[float] | None = None,
        distill_time: float | None = None,
        ends: str = "hold",
        herald_noise: bool = True,
        time_unit: str = "time unit",
    ) -> None:
        arguments = locals()
        given = {name: one_or_tuple(name, arguments[name]) for name in _ARGUMENTS}
        given["nodes"] = count_nodes(given, most=MAX_NODES)
        if given["nodes"] is None or p_link is None:
            raise ValueError(
                "give nodes and p_link, or a p_link for each segment, such as p_link=[0.1, 0.2]"
            )
        description = describe(given, given["nodes"], _ARGUMENTS)
        refuse_stated_twice(description)
        self._set_up(description, given)

    def _set_up(self, description: Description, given: dict[str, Any]) -> None:
        equipment, target = equipment_from(description)
        Clock(equipment)  # refuses links too rare to be timed
        vars(self).update(
            nodes=description.nodes,
            p_link=description.p_link,
            period=description.period,
            delay=description.delay or description.period,
            lanes=description.lanes,
            p_swap=description.p_swap[: description.nodes - 2],
            ends=description.ends,
            herald_noise=equipment.herald_noise,
            time_unit=description.time_unit,
            _given=given,
            _equipment=equipment,
            _target=target,
        )

    @property
    def segments(self) -> int:
        """nodes - 1."""
        return self.nodes - 1

    @property
    def step(self) -> float:
        """The longest period, which is one step of a policy's chain."""
        return self._equipment.step

    def chain(self, *, cutoff: int) -> Chain:
        """The step model of this network, to solve or train a policy on. `cutoff` is in steps.

        A segment with a shorter period gets p_link = 1 - (1 - p)^(step / period). A chain has one
        p_swap, so it gets the repeaters' geometric mean.

        >>> Network(p_link=[0.5, 0.5], period=[2, 1]).chain(cutoff=3)
        Chain(nodes=3, p_link=[0.5, 0.75], p_swap=0.5, cutoff=3)
        """
        p_link = map(with_modes, self.p_link, (self.step / period for period in self.period))
        return Chain(p_link=p_link, p_swap=mean_p_swap(self.p_swap), cutoff=cutoff)

    def why_no_policies(self) -> str | None:
        """Why a policy of the step model cannot run here, or None if it can."""
        return self._equipment.why_no_policies()

    def swap_asap(self) -> Protocol:
        """`Protocol()`, or with a long cutoff and a warning if several lanes can deadlock."""
        return default_protocol(self._equipment)

    def run(
        self,
        protocol: Strategy | None = None,
        *,
        pairs: int | None = None,
        relative_error: float | None = None,
        time_budget: float | None = None,
        restart: bool = False,
        fidelity_floor: float | None = None,
        seed: int = 1,
    ) -> NetworkResult:
        """Simulate on all cores, until the first limit is reached: by default 10,000 pairs or 60 s.

        A seed gives the same result on any number of cores, unless the time budget ends the run.

        Args:
            protocol: A Protocol, by default `swap_asap()`, or a LocalPolicy. Or a Policy for
                `chain(cutoff=...)`, which every node then runs on its own delayed view. A
                function on a chain too large to list runs in plain Python, which is far slower.
            pairs: How many to measure. Running on, each history first skips 4 pairs and 4 to 6 more
                for each lane, and up to a tenth of a long run is dropped too.
            relative_error: The standard error of the time per pair, over its mean.
            time_budget: In seconds.
            restart: Start every pair from an empty network, instead of running on.
            fidelity_floor: Count the pairs below this fidelity.
            seed: Of the random streams.

        Returns:
            A `NetworkResult`, with times and rates in the network's `time_unit`.

        Raises:
            TooLargeError: The budget ended before each history had counted a pair, or 500 million
                events passed with no delivery.
            StuckPolicyError: It has stopped making progress.

        >>> found = Network(p_link=[0.5], period=2).run(relative_error=0.01)
        >>> round(float(found.time_per_pair)), found.stopped_by
        (4, 'relative_error')
        """
        strategy = default_protocol(self._equipment) if protocol is None else protocol
        require_time_unit(strategy, self.time_unit)
        run = prepared(self._equipment, strategy, check.instance("restart", restart, bool))
        if fidelity_floor is not None:
            fidelity_floor = check.probability("fidelity_floor", fidelity_floor)
        is_certain = self._equipment.never_fails and _leaves_nothing_to_chance(strategy)
        found = measure(
            run,
            pairs=pairs,
            relative_error=relative_error,
            time_budget=time_budget,
            floor=fidelity_floor or 0.0,
            is_certain=is_certain,
            seed=seed,
        )
        return network_result(
            found,
            time_unit=self.time_unit,
            target=self._target,
            readout=self._equipment.key_readout,
            floor=fidelity_floor,
            restart=restart,
        )

    def best_protocol(
        self,
        min_fidelity: float | None = None,
        *,
        fidelity_weight: float | None = None,
        key_rate: bool | None = None,
        key: str = "bb84",
        fidelity_floor: float | None = None,
        distill: bool = True,
        restart: bool = False,
        effort: float = 1,
        seed: int = 1,
    ) -> Protocol:
        """Search trees, cutoffs, age cutoffs and distillation. The `result` is a fresh run.

        It takes the objectives of `solve`, and aims for the key rate unless it is given another.
        The winner is the best that was found, not a proven optimum. If none of the protocols that
        were tried gives key, it is one that comes near, with a `ProtocolWarning` that says so.

        Args:
            min_fidelity: Find the fastest protocol with at least this mean fidelity.
            fidelity_weight: Minimise the time per pair + fidelity_weight * (1 - fidelity). The
                weight is in the network's unit of time, and 0 finds the fastest protocol.
            key_rate: True for the most key. False, with no other objective, is for the most pairs.
            key: Which key counts: "bb84" or "six-state".
            fidelity_floor: Find the most pairs whose own fidelity is at least this. Their rate is
                the result's `pair_rate_above_floor`.
            distill: Whether distillation is allowed.
            effort: Scales the number of simulated events. 1 takes up to about ten seconds.

        Raises:
            FidelityFloorError: No protocol was found that reaches `min_fidelity`.

        >>> net = Network(p_link=[0.5, 0.5], p_swap=1)
        >>> net.best_protocol(key_rate=False, effort=0.01).result.fidelity.mean
        1.0
        """
        objective = network_objective(min_fidelity, fidelity_weight, key_rate, key, fidelity_floor)
        return protocol_for(
            self, objective, effort=effort, seed=seed, restart=restart, distills=distill
        )

    def train(
        self,
        min_fidelity: float | None = None,
        *,
        fidelity_weight: float | None = None,
        key_rate: bool | None = None,
        key: str = "bb84",
        fidelity_floor: float | None = None,
        restart: bool = False,
        effort: float = 1,
        seed: int = 1,
    ) -> LocalPolicy | Protocol:
        """Learn a table for each repeater, by actor-critic, on one lane and up to 12 nodes.

        It runs `best_protocol` with the same arguments, and learns on from the best flat protocol.
        A seed gives the same policy on any number of cores.

        Args:
            min_fidelity, fidelity_weight, key_rate, key, fidelity_floor: The objective, as for
                `best_protocol`. By default it is the BB84 key rate.
            effort: Scales the search, and the number of sampled decisions.

        Returns:
            A `LocalPolicy`, whose `result` is a fresh run. If that does not measurably beat the
            best protocol, a `TrainingWarning` says so, and the result is that `Protocol`.

        Raises:
            FidelityFloorError: No protocol was found that reaches the floor.
            TooLargeError: The network delivers too seldom to learn on.

        >>> net = Network(nodes=4, p_link=0.3, noise="dephasing:t2=51")
        >>> net.train(min_fidelity=0.89, effort=0.05).result.pair_rate.mean > 0.016
        True
        """
        objective = network_objective(min_fidelity, fidelity_weight, key_rate, key, fidelity_floor)
        found = trained_for(self, objective, effort=effort, seed=seed, restart=restart)
        if found.why_not:
            warnings.warn(f"{found.why_not}, so the protocol is returned", TrainingWarning, 2)
        return found.best

    def to_dict(self) -> dict[str, Any]:
        """The arguments as plain values, with noises and matrices as text.

        >>> Network(p_link=[0.5, 0.25]).to_dict()["p_link"]
        [0.5, 0.25]
        """
        return {name: plain_value(value) for name, value in self._given.items()}

    def replace(self, **changes: Any) -> "Network":
        """The same network with some arguments changed.

        >>> Network(nodes=3, p_link=0.5).replace(nodes=5, lanes=2)
        Network(nodes=5, p_link=0.5, lanes=2)
        """
        return Network(**{**self._given, **changes})

    def __repr__(self) -> str:
        defaults = Network.__init__.__kwdefaults__ or {}
        shown = (
            f"{name}={list(value) if is_list(value) else value!r}"
            for name, value in self._given.items()
            if name not in defaults or plain_value(value) != defaults[name]
        )
        return f"Network({', '.join(shown)})"


_ARGUMENTS = tuple(dict.fromkeys(["nodes", "p_link", *(Network.__init__.__kwdefaults__ or ())]))


def network_of(description: Description, bright_for: Objective | None = None) -> Network:
    """The network of checked settings, whose links may have been tuned for an objective."""
    network, arguments = object.__new__(Network), arguments_of(description)
    network._set_up(description, {name: arguments[name] for name in _ARGUMENTS})
    vars(network).update(_bright_for=bright_for)
    return network


def protocol_for(network: Network, objective: Objective, **how: Any) -> Protocol:
    """`best_protocol` for a checked objective. `how` are the options of `measured_winner`."""
    _warn_of_bright(network, objective)
    return measured_winner(network.run, network._equipment, objective, network.time_unit, **how)


def trained_for(network: Network, objective: Objective, **how: Any) -> Trained:
    """`train` for a checked objective, with no warning. `how` are the options of `trained`."""
    _warn_of_bright(network, objective)
    return trained(network.run, network._equipment, objective, network.time_unit, **how)


def _warn_of_bright(network: Network, objective: Objective) -> None:
    """Retuning here would give a strategy whose result is not that of the network it came from."""
    if network._bright_for not in (None, objective):
        warn_user(
            f"bright='best' was tuned for the {network._bright_for}, and stays so in this search "
            f"for the {objective}; give that objective to Hardware.tuned, with real_time=True",
            UserWarning,
        )


def equipment_of(network: Network) -> Equipment:
    """The network in the plain numbers that `rl` simulates."""
    return network._equipment


def target_of(network: Network) -> str:
    """The name of the Bell state that the network delivers."""
    return network._target


def _leaves_nothing_to_chance(strategy: Strategy) -> bool:
    if isinstance(strategy, LocalPolicy):
        return not is_mixed(strategy)
    if isinstance(strategy, Protocol):
        return not any(strategy.distill)
    return not may_be_random(strategy)
