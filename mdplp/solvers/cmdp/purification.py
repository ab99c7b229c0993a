"""From an optimal mixture to the plainest policy that does as well.

A mixture's flow `x` is also the flow of the policy `x[s, a] / sum_b x[s, b]`, always under discount
or a finite horizon, and on average if that policy has one recurrent class. Moving `x` along its
face of the LP to a vertex then leaves no more extra actions than there are binding limits.
"""

from collections.abc import Callable, Iterator

import numpy as np

from mdplp.core.kernel import Kernel
from mdplp.markov.stationary import AverageEvaluation
from mdplp.numerics import tolerances
from mdplp.numerics.arrays import Floats, Ints
from mdplp.solvers.cmdp.lagrangian import Lagrangian, Trial
from mdplp.solvers.mdp.solver import MdpSolver

Judge = Callable[[Trial], bool]
_CANCELLED = 1e-11  # a flow that a step leaves with this share of what it had is gone


def stationary(
    limits: Lagrangian, pricer: MdpSolver, mixed: Trial, idle: Floats, good: Judge
) -> Trial:
    """A `good` stationary policy for a mixture, with the weights `idle` where it never comes.

    If none is found, the mixture itself.
    """
    kept = tuple(draw for draw in mixed.draws if draw[0] > tolerances.NEGLIGIBLE)
    if len(kept) < len(mixed.draws):
        total = sum(chance for chance, _ in kept)
        fewer = limits.judge(tuple((chance / total, run) for chance, run in kept), mixed.z)
        if good(fewer) and abs(fewer.value - mixed.value) <= 1e-10 * abs(mixed.value):
            mixed = fewer
    for weights in _stationary(limits.kernel, mixed, idle):
        if len(mixed.draws) == 1 and np.allclose(weights, mixed.draws[0][1].weights, 1e-12, 0):
            break
        if good(single := limits.judge(((1.0, pricer.evaluate(weights)),), mixed.z)):
            return single
    return mixed


def shares(kernel: Kernel, occupation: Floats, idle: Floats) -> Floats:
    """The weights in proportion to a flow, or those of `idle` at points with none."""
    total = np.add.reduceat(occupation, kernel.points.offsets[:-1])[kernel.points.pair_state]
    return np.divide(occupation, total, out=idle.copy(), where=total > 0)


def _stationary(kernel: Kernel, mixed: Trial, idle: Floats) -> Iterator[Floats]:
    """Stationary policies that may have the mixture's flow."""
    yield shares(kernel, mixed.occupation, idle)
    passing = np.zeros(idle.size)
    for chance, run in mixed.draws:
        if isinstance(run, AverageEvaluation):
            passing += chance * run.passing
    yield shares(kernel, mixed.occupation, shares(kernel, passing, idle))


def extra_actions(kernel: Kernel, occupation: Floats) -> Ints:
    """The columns in use beyond the first of each point."""
    used = np.flatnonzero(occupation)
    return used[1:][kernel.points.pair_state[used[1:]] == kernel.points.pair_state[used[:-1]]]


def surplus(kernel: Kernel, candidate: Trial) -> int:
    """How many more extra actions a policy has than binding limits."""
    return extra_actions(kernel, candidate.occupation).size - int(candidate.binding.sum())


def to_vertex(limits: Lagrangian, pricer: MdpSolver, best: Trial, good: Judge) -> Trial:
    """Drop one action after another, keeping the level of each binding limit."""
    kernel = limits.kernel
    for _ in range(surplus(kernel, best) + len(limits)):
        if surplus(kernel, best) <= 0 or pricer.monitor.expired():
            break
        weights, direction = best.draws[0][1].weights, _direction(limits, pricer, best)
        for sign in (1, -1):
            run = pricer.evaluate(
                shares(kernel, _farthest(limits, best, sign * direction), weights)
            )
            if good(moved := limits.judge(((1.0, run),), best.z)):
                best = moved
                break
        else:
            break
    return best


def _direction(limits: Lagrangian, pricer: MdpSolver, best: Trial) -> Floats:
    """A change of flow on the same actions that moves no binding limit and adds no cost."""
    kernel, binding, changes = limits.kernel, best.binding, []
    for column in extra_actions(kernel, best.occupation)[: binding.sum() + 1]:
        weights = best.draws[0][1].weights.copy()
        own = weights[
            slice(*kernel.points.offsets[kernel.points.pair_state[column] + np.arange(2)])
        ]
        weights[column] = 1.0 if weights[column] < 0.5 else (1 - weights[column]) / 3
        own /= own.sum()
        changes.append(pricer.evaluate(weights).occupation - best.occupation)
    effects = np.array([(limits.rows @ change)[binding] for change in changes])
    effects /= np.where(best.tolerance > 0, best.tolerance, 1.0)[binding]
    direction = np.linalg.svd(effects)[0][:, -1] @ changes
    return -direction if limits.cost @ direction > 0 else direction


def _farthest(limits: Lagrangian, best: Trial, direction: Floats) -> Floats:
    """The flow where the direction first empties a column or meets another limit."""
    falling, rates = (direction < 0) & (best.occupation > 0), limits.rows @ direction
    free = ~best.binding & (rates != 0)
    room = np.where(rates > 0, limits.upper, limits.lower) - best.levels
    steps = np.append(best.occupation[falling] / -direction[falling], room[free] / rates[free])
    step = steps.min(initial=np.inf)
    occupation = best.occupation + (step if np.isfinite(step) else 0.0) * direction
    return np.where(occupation > _CANCELLED * best.occupation, occupation, 0.0)
