"""The last touches to the best policy, none of which may make it worse.

Solvers leave lotteries between equally good actions, and arbitrary actions at observations that
the policy never meets.
"""

import numpy as np

from mdplp.markov.evaluation import long_run
from mdplp.markov.stationary import AverageEvaluation
from mdplp.numerics.arrays import Floats
from mdplp.solvers.memoryless.incumbent import Incumbent
from mdplp.solvers.memoryless.local import Local
from mdplp.solvers.memoryless.slopes import Spot

_TRIES = 40  # lotteries tried one by one
_ROUNDS = 20  # of improvement at unvisited observations
_CLEAR = 1e-7  # the least advantage, as a share of the largest cost, that is not noise
_TINY = 1e-3  # no probability that only joins recurrent classes is this large


def tidy(local: Local) -> None:
    """Make the incumbent as plain, and as sensible off its path, as its value allows."""
    if local.incumbent.best is not None:
        if len(local.space.form.limits) and not local.monitor.expired():  # meet them exactly
            local.refine(local.incumbent.theta, local.incumbent.z)
        _drop_lotteries(local)
        _settle_unvisited(local)


def _drop_lotteries(local: Local) -> None:
    """The incumbent itself prefers the policy with fewer actions among equals."""
    space, incumbent = local.space, local.incumbent
    theta = incumbent.theta
    mixed = np.flatnonzero(space.mixed(theta))
    if mixed.size:
        incumbent.offer(space.rounded(theta))
    for entry in mixed[np.argsort(-theta[mixed], kind="stable")][:_TRIES, None]:
        if not local.monitor.expired() and space.mixed(incumbent.theta)[entry]:
            incumbent.offer(space.switched(incumbent.theta, entry))


def _settle_unvisited(local: Local) -> None:
    """Where there is no flow, take the action that is best on average, at the limits' prices."""
    space, incumbent = local.space, local.incumbent
    cost = space.form.cost[space.form.x]
    cost = cost if cost.any() else space.own_cost
    for _ in range(_ROUNDS):
        best = incumbent.best
        assert best is not None
        idle = (space.total(space.pooled(best.evaluation.occupation)) == 0) & ~space.stated
        if not (idle & (np.diff(space.aliasing.offsets) > 1)).any() or local.monitor.expired():
            return
        spot = Spot(local.landscape, best.theta, incumbent.z)
        charges = local.landscape.terms.gradient(spot.v, np.append(0.0, -spot.prices))
        advantage: Floats = space.pooled(spot.resolvent.advantage(cost + charges[: cost.size]))
        entries = space.best(-advantage)[idle]
        better = advantage[entries] < -_CLEAR * np.abs(cost).max()
        entries = entries[better | space.mixed(best.theta)[entries]]
        if not entries.size:
            return
        found = incumbent.judge(space.switched(best.theta, entries), incumbent.z)
        if found is None or not found.matches(best):
            return
        incumbent.best = found


def is_approached(incumbent: Incumbent) -> bool:
    """Whether the incumbent's recurrent classes hang on tiny probabilities."""
    space, best = incumbent.space, incumbent.best
    if best is None or not space.form.kernel.runs_for_ever:
        return False
    plain = space.snapped(best.theta, _TINY)
    if np.array_equal(plain > 0, best.theta > 0):
        return False
    run = AverageEvaluation(space.form.kernel, plain[space.aliasing.rule])
    return bool(run.classes.max() > long_run(best.evaluation).classes.max())
