"""The paper's check of the learner, on one link whose best policy is known."""

from dataclasses import dataclass

import numpy as np

from qrepeater._base import checks as check
from qrepeater.rl.kernels.learning.paper import learn_single_link
from qrepeater.rl.kernels.threads import in_background
from qrepeater.rl.model import codes
from qrepeater.rl.model.chain import Chain

MAX_CUTOFF = 100


@dataclass(frozen=True)
class SingleLink:
    """What `train_single_link` learned.

    Attributes:
        keeps_until: The youngest age at which the learned policy does not keep the link.
        activity: The long-run share of steps that end with a link, exact for the learned policy.
        best_activity: That of keeping the link until the cutoff m: (m + 1)p / (1 + mp).

    >>> train_single_link(p_link=0.5, cutoff=3).best_activity
    0.8
    """

    keeps_until: int
    activity: float
    best_activity: float


def train_single_link(*, p_link: float, cutoff: int, seed: int = 1) -> SingleLink:
    """Q-learn to keep one link active, in a task that never ends.

    Each step either waits or requests, and earns 1 if a link exists afterwards.

    Args:
        p_link: The chance that a request succeeds.
        cutoff: The oldest age at which a link is kept, at most 100.
        seed: For the training's samples.

    Returns:
        A `SingleLink`.

    >>> learned = train_single_link(p_link=0.5, cutoff=3)
    >>> learned.keeps_until, learned.activity
    (3, 0.8)
    """
    cutoff = check.whole("cutoff", cutoff, most=MAX_CUTOFF)
    chain = Chain(nodes=2, p_link=p_link, p_swap=1, cutoff=cutoff)
    q, rng = np.zeros((cutoff + 2, 2)), np.random.default_rng(check.whole("seed", seed))
    nodes, rules = codes.empty_nodes(chain), codes.kernel_rules(chain)
    in_background(lambda: learn_single_link(nodes, rules, q, 100_000 * q.size, rng))
    requests, p = q[:, 1] >= q[:, 0], chain.p_link[0]
    renews = bool(requests[1:].any())
    keeps_until = int(np.argmax(requests[1:])) if renews else cutoff
    # After a link's last step comes a run of tries; letting it expire adds one idle step.
    idle_steps = 1 / p - 1 if renews else 1 / p
    if not requests[0]:
        idle_steps = np.inf
    activity = (keeps_until + 1) / (keeps_until + 1 + idle_steps)
    return SingleLink(keeps_until, activity, (cutoff + 1) * p / (1 + cutoff * p))
