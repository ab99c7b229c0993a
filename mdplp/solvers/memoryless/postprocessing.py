"""Postprocessing: among equally good policies, choose the one that a user can best read.

Solvers randomise between equally good actions, and leave arbitrary actions at observations that
the policy never meets. No step here may make the value worse.
"""

import numpy as np

from mdplp.markov.evaluation import long_run
from mdplp.markov.gradient import advantages
from mdplp.numerics import tolerances
from mdplp.solvers.memoryless import tuning
from mdplp.solvers.memoryless.heuristics import Heuristics
from mdplp.solvers.memoryless.incumbent import Incumbent
from mdplp.solvers.memoryless.trial_policy import TrialPolicy


def postprocess(heuristics: Heuristics) -> None:
    """Meet binding limits exactly, randomise no more than needed, and act well off the path."""
    incumbent, space = heuristics.incumbent, heuristics.space
    if incumbent.best is None:
        return
    if len(space.form.limits) and not space.deadline.expired():
        heuristics.refine(incumbent.theta, incumbent.z)
    _purify(incumbent)
    _improve_unvisited(incumbent)


def _purify(incumbent: Incumbent) -> None:
    """Offer policies that randomise less. Among equals the incumbent prefers those."""
    space, theta = incumbent.space, incumbent.theta
    randomised = np.flatnonzero(space.randomised(theta))
    if randomised.size:
        incumbent.offer(space.rounded(theta))
    likeliest_first = randomised[np.argsort(-theta[randomised], kind="stable")]
    for entry in likeliest_first[: tuning.POSTPROCESSING_STEPS, None]:
        if not space.deadline.expired() and space.randomised(incumbent.theta)[entry]:
            incumbent.offer(space.switched(incumbent.theta, entry))


def _improve_unvisited(incumbent: Incumbent) -> None:
    """At an observation never met, take the action that is best on average, at the prices."""
    space, form, cost = incumbent.space, incumbent.space.form, incumbent.space.guiding_cost
    has_choice = (np.diff(space.aliasing.offsets) > 1) & ~space.stated
    for _ in range(tuning.POSTPROCESSING_STEPS):
        best = incumbent.best
        assert best is not None
        visits = space.observations.total(space.pooled(best.evaluation.occupation))
        unvisited = has_choice & (visits == 0)
        if not unvisited.any() or space.deadline.expired():
            return
        charges = form.limits.gradient(best.v, -best.prices)[form.x]
        advantage = space.pooled(advantages(form.kernel, best.evaluation, cost + charges))
        entries = space.observations.best(advantage)[unvisited]
        better = advantage[entries] < -tolerances.NEGLIGIBLE * np.abs(cost).max()
        entries = entries[better | space.randomised(best.theta)[entries]]
        if not entries.size:
            return
        found = incumbent.evaluate(space.switched(best.theta, entries), best.z)
        if found is None or not found.matches(best):
            return
        incumbent.best = found


def needs_rare_actions(best: TrialPolicy) -> bool:
    """Whether a policy's recurrent classes hang on tiny probabilities."""
    space = best.space
    plain = space.snapped(best.theta, max(tuning.PERTURBATIONS))
    if not space.form.kernel.runs_for_ever or np.array_equal(plain > 0, best.theta > 0):
        return False
    without = TrialPolicy.at(space, plain, best.z).evaluation
    return bool(long_run(without).classes.max() > long_run(best.evaluation).classes.max())
