"""The policies that --policy names."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any

import qrepeater as qr

from .options import Setup, given, numbers

POLICY_HELP = (
    "fixed, dynamic, fixed-paper, dynamic-paper, optimal, q-learning, best-cutoffs, random, "
    "or a saved policy: FILE, or FILE:COLUMN for a table with several."
)


def chosen_policies(
    setup: Setup,
    texts: Sequence[str],
    max_states: int | None,
    link_cutoffs: str | None = None,
    *,
    twirled: bool = False,
) -> tuple["qr.Scenario", list[Any]]:
    """The scenario and its policies. The first file that names a chain supplies the defaults.

    With `twirled`, a policy is solved or learned for the noise's Pauli approximation.
    """
    from .._files.policy_csv import UnnamedChainError
    from .._scores import is_file, named_policy, policy_in_file
    from ..rl.policies import BASELINES, baseline

    own_chain = None
    for text in filter(is_file, texts):
        with suppress(UnnamedChainError):
            own_chain = own_chain or policy_in_file(text, None).chain
    scenario = setup.scenario(own_chain)
    model = (
        replace(scenario, noise=scenario.noise.twirled())
        if twirled and scenario.noise
        else scenario
    )
    if link_cutoffs is not None and not {*texts} & {*BASELINES}:
        raise ValueError(f"--link-cutoffs needs a baseline as the policy, got {', '.join(texts)}")

    def policy(text: str) -> Any:
        if is_file(text):
            return policy_in_file(text, scenario.chain)
        if link_cutoffs is not None and text in BASELINES:
            cutoffs: Any = numbers("link_cutoffs", link_cutoffs, "0,2,2,0")
            return baseline(scenario.chain, text, cutoffs)
        return named_policy(text, model, **given(max_states=max_states))

    return scenario, [policy(text) for text in texts]
