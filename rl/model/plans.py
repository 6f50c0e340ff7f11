"""A nested plan: a policy for the boundary nodes above a policy or a plan for each segment."""

import os
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

from .chain import Chain
from .policies.policy import Policy, policy_on, same_shape
from .policies.saving import Record, conditions, is_csv, save_record
from .tree import Tree

Layout = Tree  # its released name


@dataclass(frozen=True, repr=False)
class Plan:
    """What `nest` makes and `simulate` runs. Print it for an outline.

    Each segment runs its own policy or plan while `upper` requests it. Its end-to-end link, with
    the age that it has, is then one link of the upper level.

    Attributes:
        chain: The whole chain.
        upper: The policy of the boundary nodes, on a chain with one link for each segment.
        segments: Each segment's policy or plan.
        noise, hardware: What it was saved with, as for a Policy.

    >>> import qrepeater as qr
    >>> chain = Chain(nodes=6, p_link=0.5, p_swap=0.5, cutoff=4)
    >>> plan = qr.nest(chain, segments=[2, 3], lower="dynamic", cutoffs=3)
    >>> plan.name, plan.layout, plan.levels[1]
    ('fixed over dynamic', [2, 3], {'policies': ['dynamic'], 'cutoffs': [3], 'links': [2, 3]})
    """

    chain: Chain
    upper: Policy
    segments: tuple["Policy | Plan", ...]
    noise: Any = field(default=None, compare=False, kw_only=True)
    hardware: dict[str, Any] | None = field(default=None, compare=False, kw_only=True)

    @property
    def name(self) -> str:
        """What tables and figures call it: the upper policy over those of the segments."""
        return f"{self.upper.name} over {', '.join(dict.fromkeys(map(_top_name, self.segments)))}"

    @property
    def layout(self) -> list[Tree]:
        """The `segments` argument that cuts a chain this way."""
        return [s.layout if isinstance(s, Plan) else s.chain.segments for s in self.segments]

    @property
    def levels(self) -> list[dict[str, Any]]:
        """From the top down: each level's policies, its cutoffs, and its chains' sizes in links."""
        rows, parts = [], list[Policy | Plan]([self])
        while parts:
            policies = [part.upper if isinstance(part, Plan) else part for part in parts]
            rows.append(
                {
                    "policies": sorted({policy.name for policy in policies}),
                    "cutoffs": sorted({policy.chain.cutoff for policy in policies}),
                    "links": [policy.chain.segments for policy in policies],
                }
            )
            parts = [lower for part in parts if isinstance(part, Plan) for lower in part.segments]
        return rows

    def to_dict(self) -> dict[str, Any]:
        """The layout and the levels, for JSON."""
        return {"segments": self.layout, "levels": self.levels}

    def save(
        self, path: str | os.PathLike[str], *, noise: Any = None, hardware: Any = None
    ) -> None:
        """Write the plan for `load_policy`, with all its policies.

        Args:
            path: Any name that does not end in .csv; by custom it ends in .qrp.
            noise: A `Noise` to save with it.
            hardware: A `Hardware` to save with it, which brings its noise.
        """
        if is_csv(path):
            raise ValueError(f"a nested plan has no CSV form; use another ending than {path}")
        save_record(path, self._record() | conditions(self, noise, hardware))

    def _record(self) -> Record:
        """The plan as plain data, for saving."""
        parts = [part._record() for part in self.segments]
        levels = {"upper": self.upper._record(), "segments": parts}
        return {"chain": self.chain.to_dict(), "kind": "plan", **levels}

    def __str__(self) -> str:
        lines = [f"Segments {self.layout}"]
        for number, level in enumerate(self.levels, 1):
            sizes = " or ".join(map(str, sorted(set(level["links"]))))
            cutoffs = " or ".join(map(str, level["cutoffs"]))
            lines.append(
                f"Level {number}: {len(level['links'])} × {sizes} links, "
                f"{' or '.join(level['policies'])}, cutoff {cutoffs}"
            )
        return "\n".join(lines)

    def __repr__(self) -> str:
        return f"<plan {self.layout}, {self.name}, for {self.chain!r}>"


def _top_name(part: Policy | Plan) -> str:
    return f"({part.name})" if isinstance(part, Plan) else part.name


def stretch(chain: Chain, first: int, links: int, cutoff: int) -> Chain:
    """The chain of `links` segments from the `first`, counted from 0."""
    return chain.replace(nodes=links + 1, p_link=chain.p_link[first : first + links], cutoff=cutoff)


def strategy_on(chain: Chain, strategy: object) -> Policy | Plan:
    """A policy or a plan, running on a chain that differs from its own only in probabilities."""
    if not isinstance(strategy, Plan):
        return policy_on(chain, strategy)
    if same_shape(chain, strategy.chain) == strategy.chain:
        return strategy
    top = strategy.upper.chain.replace(p_swap=chain.p_swap, age_rule=chain.age_rule)
    segments = tuple(_moved_segments(chain, strategy))
    return Plan(chain, strategy.upper._on(top), segments, noise=strategy.noise)


def _moved_segments(chain: Chain, plan: Plan) -> Iterator[Policy | Plan]:
    first = 0
    for part in plan.segments:
        yield strategy_on(stretch(chain, first, part.chain.segments, part.chain.cutoff), part)
        first += part.chain.segments
