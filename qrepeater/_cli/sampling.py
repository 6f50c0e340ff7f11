"""Scoring one strategy, for `evaluate` and `nest`: exactly, or sampled to their shared limits."""

from typing import Annotated, Any

import qrepeater as qr

from .options import sampling_option
from .output import Output

Episodes = Annotated[int | None, sampling_option("Sample at most this many episodes.")]
RelativeError = Annotated[
    float | None, sampling_option("Stop at this standard error over the mean wait.")
]
TimeBudget = Annotated[float | None, sampling_option("Stop sampling after this many seconds.")]
MaxSteps = Annotated[
    int | None, sampling_option("Give up on an episode with more steps than this.")
]


def show_result(
    output: Output, strategy: Any, name: str, limit: dict[str, int] | None, stops: dict[str, Any]
) -> Any:
    """Exactly within `limit`; sampled until `stops` if that is None, or a plan is not exact."""
    from qrepeater.rl.exact.nested.tree import InexactPlanError

    chain, noise, seed = output.scenario.chain, output.scenario.noise, output.scenario.seed
    result: Any = None
    if limit == {} and isinstance(strategy, qr.BinnedPolicy):  # Its ages may be too many.
        result = output.row(name, strategy).result
    elif limit is not None:
        try:
            result = qr.evaluate(chain, strategy, noise=noise, **limit)
        except InexactPlanError as error:
            output.say(f"Simulated, not exact: {error.reason}.")
    result = result or qr.simulate(chain, strategy, noise=noise, seed=seed, **stops)
    output.result(output.row(name, strategy, result), nested=True)
    if isinstance(result, qr.SimulationResult):
        stop = result.stopped_by.replace("episodes", "number of episodes").replace("_", " ")
        output.say(f"{result.episodes:,} episodes, stopped by the {stop}.")
    elif isinstance(strategy, qr.Plan):
        output.say("These figures are exact.")
    return result
