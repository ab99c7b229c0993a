"""Howard's policy iteration as the textbooks give it, one evaluated policy at a time.

Under the average criterion a state first looks for a pair that leads to a lower gain. If no state
has one, each takes the pair of least advantage among those that keep its gain. Ties keep the
current action.
"""

from collections.abc import Iterator

import numpy as np

from mdplp.core.kernel import Kernel
from mdplp.core.monitor import Monitor
from mdplp.core.result import PolicyEvaluation
from mdplp.markov.chain import ACCURACY, Values
from mdplp.markov.stationary import AverageEvaluation, TotalEvaluation, evaluate_stationary
from mdplp.numerics.arrays import Floats, Ints
from mdplp.numerics.sparse import drift
from mdplp.solvers.mdp.certificate import advantage, rounding_share
from mdplp.solvers.mdp.solver import MdpSolver

_SAME_VALUE = 1e-9  # relative; far above the rounding of an evaluation


def howard(
    kernel: Kernel, cost: Floats, weights: Floats | None, monitor: Monitor
) -> Iterator[PolicyEvaluation]:
    """The policies from `weights`, or from the cheapest actions, to one that is optimal."""
    pricer = MdpSolver(kernel, monitor)
    if weights is None:
        weights = kernel.weights(kernel.best(cost / kernel.duration))
    run = evaluate_stationary(kernel, weights, pricer.strategy)
    seen = set()
    while True:
        yield run
        seen.add(hash(run.weights.tobytes()))
        if monitor.expired():
            return
        following = evaluate_stationary(
            kernel, kernel.weights(_improvement(run, cost)), pricer.strategy
        )
        if hash(following.weights.tobytes()) in seen:
            break
        run = following
    # Chances near 1e-14 can hide an improvement from the comparisons above.
    found = pricer(cost, run.weights)
    if (run.values(cost) - found.values > _SAME_VALUE * np.abs(found.values)).any():
        yield found.evaluation


def _improvement(run: AverageEvaluation | TotalEvaluation, cost: Floats) -> Ints:
    kernel, values = run.kernel, run.solve(cost)
    barred = np.zeros(cost.size)
    if isinstance(run, AverageEvaluation) and run.classes.max() > 0:
        moved = drift(kernel.matrix, kernel.pair_state, values.gain, None)[0]
        tolerance = kernel.states * rounding_share(kernel) * (kernel.matrix @ np.abs(values.gain))
        if (moved < -tolerance).any():
            return _keeping_ties(run, moved, tolerance)
        barred[moved > tolerance] = np.inf
        values = Values(values.gain, run.bias(cost))
    found = advantage(kernel, cost, values)
    tolerance = found.rounding * (ACCURACY / rounding_share(kernel)) + found.noise
    return _keeping_ties(run, found.amount + barred, tolerance)


def _keeping_ties(
    run: AverageEvaluation | TotalEvaluation, amounts: Floats, tolerance: Floats
) -> Ints:
    kernel = run.kernel
    best, current = kernel.best(amounts), kernel.best(-run.weights)
    tied = amounts[current] - amounts[best] <= tolerance[current] + tolerance[best]
    return np.where(tied, current, best)
