"""The policies that --policy names."""

import os
from collections.abc import Sequence
from functools import cached_property
from typing import Any

import qrepeater as qr
from qrepeater.rl.model.policies.names import BASELINES, NAMES

from .options import numbers

POLICY_HELP = f"{', '.join(NAMES)}, or a saved policy: FILE, or FILE:COLUMN if it holds several."


class PolicyFlag:
    """One value of --policy: a name, or a file, which is read once.

    Only `on_network` may the file hold a protocol or a local policy.
    """

    def __init__(self, text: str, on_network: bool = False) -> None:
        self.text, self._on_network = text, on_network
        looks_like_path = any(mark in text for mark in "./\\")
        self.is_file = text not in NAMES and (looks_like_path or os.path.exists(text))

    @cached_property
    def saved(self) -> Any:
        """The file's policy on its own chain. None for a name, or a table that names no chain."""
        if not self.is_file:
            return None
        from qrepeater._files.policy_csv import UnnamedChainError

        try:
            saved = self._load(None)
        except UnnamedChainError:
            return None
        return saved if self._on_network else for_step_model(saved, self.text)

    def on(
        self,
        scenario: "qr.Scenario",
        max_states: int | None = None,
        link_cutoffs: str | None = None,
    ) -> Any:
        """The policy or the plan, for this scenario."""
        from qrepeater._files.policies import moved_policy
        from qrepeater._studies.comparison import named_policy
        from qrepeater.rl.model.policies.baselines import baseline

        if link_cutoffs is not None:
            if self.text not in BASELINES:
                raise ValueError(f"--link-cutoffs needs a baseline as the policy, got {self.text}")
            cutoffs: Any = numbers("link_cutoffs", link_cutoffs, "0,2,2,0")
            return baseline(scenario.chain, self.text, cutoffs if cutoffs[1:] else cutoffs[0])
        if not self.is_file:
            return named_policy(self.text, scenario, max_states)
        if self.saved is None:
            return self._load(scenario.chain)
        return moved_policy(self.saved, scenario.chain)

    def _load(self, chain: "qr.Chain | None") -> Any:
        path, colon, column = self.text.rpartition(":")
        if colon and os.path.isfile(path) and not os.path.exists(self.text):
            return qr.load_policy(path, chain=chain, column=column)
        return qr.load_policy(self.text, chain=chain)


def for_step_model(saved: Any, path: object) -> Any:
    """What the file held, unless that runs only in real time."""
    if isinstance(saved, qr.Protocol | qr.LocalPolicy):
        kind = "protocol" if isinstance(saved, qr.Protocol) else "local policy"
        raise ValueError(
            f"{path} holds a {kind}, which runs only in real time; "
            "give it to `qrepeater network` or `qrepeater sweep --network`"
        )
    return saved


def first_saved(flags: Sequence[PolicyFlag]) -> Any:
    """The policy of the first file that names its chain. It supplies the defaults."""
    return next((flag.saved for flag in flags if flag.saved), None)


def other_noise(policy: Any, scenario: "qr.Scenario") -> list[str]:
    """A note if the policy was made under another noise than the figures are for."""
    made_under = getattr(policy, "objective", {}).get("noise")
    own, used = made_under or (policy.noise and repr(policy.noise)), scenario.noise
    if own is None or used is None or own in (repr(used), repr(used.twirled())):
        return []
    return [
        f"The policy {policy.name} was made under {own!s:.200}; these figures are "
        f"for {used!r:.200} (--noise)."
    ]
