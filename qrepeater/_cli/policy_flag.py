"""The policies that --policy names."""

import os
from collections.abc import Sequence
from typing import Any

import qrepeater as qr
from qrepeater.rl.model.policy_names import BASELINES, NAMES

from .options import numbers

POLICY_HELP = f"{', '.join(NAMES)}, or a saved policy: FILE, or FILE:COLUMN if it holds several."


def is_file(text: str) -> bool:
    return text not in NAMES and (os.path.exists(text) or bool({*"./\\"} & {*text}))


def policy_in_file(text: str, chain: "qr.Chain | None") -> Any:
    """Without `chain`: on the file's own chain, or None if it names none."""
    from qrepeater._files.policy_csv import UnnamedChainError

    path, colon, column = text.rpartition(":")
    has_column = colon and os.path.isfile(path) and not os.path.exists(text)
    try:
        return qr.load_policy(
            path if has_column else text, chain=chain, column=column if has_column else None
        )
    except UnnamedChainError:
        return None


def saved_chain(texts: Sequence[str]) -> "qr.Chain | None":
    """That of the first file that names one. It supplies the defaults."""
    saved = (policy_in_file(text, None) for text in texts if is_file(text))
    return next((policy.chain for policy in saved if policy), None)


def other_noise(policy: Any, scenario: "qr.Scenario") -> list[str]:
    """A note if the policy was made under another noise than the figures are for."""
    own = getattr(policy, "objective", {}).get("noise")
    if (
        own is None
        or scenario.noise is None
        or own in map(repr, (scenario.noise, scenario.noise.twirled()))
    ):
        return []
    return [
        f"The policy was made under {own!s:.200}; these figures are "
        f"for {scenario.noise!r:.200} (--noise)."
    ]


def chosen_policy(
    text: str, scenario: "qr.Scenario", max_states: int | None, link_cutoffs: str | None = None
) -> Any:
    from qrepeater._studies.scores import named_policy
    from qrepeater.rl.model.policies import baseline

    if link_cutoffs is not None:
        if text not in BASELINES:
            raise ValueError(f"--link-cutoffs needs a baseline as the policy, got {text}")
        cutoffs: Any = numbers("link_cutoffs", link_cutoffs, "0,2,2,0")
        return baseline(scenario.chain, text, cutoffs)
    if is_file(text):
        return policy_in_file(text, scenario.chain)
    return named_policy(text, scenario, max_states)
