"""From a mixture of policies that differ in thousands of states to one of policies that hardly do.

All are nearly optimal at the same prices, and so is any *cross* of two, which follows the one in
half of the states where they differ and the other in the rest. A cross that can stand in for one of
its parents halves their difference. Under one limit this is bisection.
"""

from collections.abc import Iterator

import numpy as np

from mdplp.core.result import PolicyEvaluation
from mdplp.markov.stationary import StationaryEvaluation
from mdplp.numerics.arrays import Floats, Ints, summed
from mdplp.solvers.cmdp.lagrangian import Lagrangian, Trial
from mdplp.solvers.cmdp.purification import Judge
from mdplp.solvers.mdp.solver import MdpSolver

_ROUNDS = 30  # for each policy of the mixture: more than a billion states would need


def closer(
    limits: Lagrangian, pricer: MdpSolver, mixed: Trial, advantage: Floats, good: Judge
) -> Trial:
    """A `good` mixture whose policies are more alike. `advantage` ranks the columns."""
    for _ in range(_ROUNDS * len(mixed.draws)):
        if (found := next(filter(good, _crossed(limits, pricer, mixed, advantage)), None)) is None:
            break
        mixed = found
    return mixed


def _crossed(
    limits: Lagrangian, pricer: MdpSolver, mixed: Trial, advantage: Floats
) -> Iterator[Trial]:
    """Mixtures in which the policy farthest from the likeliest one, or that one, has given way."""
    near, *others = (run for _, run in sorted(mixed.draws, key=lambda draw: -draw[0]))
    kernel = limits.kernel
    visited = np.add.reduceat(mixed.occupation, kernel.points.offsets[:-1]) > 0

    def differences(far: PolicyEvaluation) -> Ints:
        """The points at which it differs, those where that costs least first."""
        columns = np.flatnonzero((far.weights != near.weights) & visited[kernel.points.pair_state])
        loss = ((far.weights - near.weights) * advantage)[columns]
        points, place = np.unique(kernel.points.pair_state[columns], return_inverse=True)
        return points[np.argsort(summed(place, loss), kind="stable")]

    apart = sorted(((differences(far), far) for far in others), key=lambda pair: -pair[0].size)
    for points, far in apart:
        runs = [near, *others]
        for half in np.array_split(points, 2) if points.size > 1 else ():
            if pricer.monitor.expired():
                return
            taken = np.isin(kernel.points.pair_state, half)
            runs.append(pricer.evaluate(np.where(taken, far.weights, near.weights)))
            for parent in (far, near) if len(others) == 1 else (far,):
                yield _best_mixture(limits, [run for run in runs if run is not parent])


def _best_mixture(limits: Lagrangian, runs: list[PolicyEvaluation]) -> Trial:
    columns = [limits.column(run) for run in runs]
    master = limits.master(columns[0][1][:-1])
    for run, (cost, column) in zip(runs, columns, strict=True):
        master.add(cost, column, at=float(run is runs[0]))
        if isinstance(run, StationaryEvaluation):
            run.release()
    return limits.mixture(master.solve(), runs)
