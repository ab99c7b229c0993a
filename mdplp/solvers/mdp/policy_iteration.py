"""Policy iteration to a certificate: evaluate, then take the pairs of negative advantage.

Under the average criterion the policy is kept to one recurrent class, in each closed group of
states if there are groups. Its gain is then one number, and every pair can be compared by `h`.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from mdplp.core.kernel import Kernel
from mdplp.core.monitor import Monitor
from mdplp.markov.chain import ACCURACY, EPSILON, Values
from mdplp.markov.corrections import Strategy
from mdplp.markov.stationary import AverageEvaluation, TotalEvaluation, evaluate_stationary
from mdplp.numerics.arrays import Floats, Ints
from mdplp.numerics.tuning import FEW_STATES
from mdplp.solvers.mdp.certificate import Advantage, advantage, lower_bounds
from mdplp.solvers.mdp.routes import to_best_class

# Refinement spreads a share of the largest `h` over all states. Among thousands of tied pairs some
# would always seem to gain by it.
_NOISE = 1e4 * EPSILON**2


@dataclass(frozen=True, eq=False)
class EvaluatedPolicy:
    """Where policy iteration ended."""

    choice: Ints  # the pair taken in each state
    run: AverageEvaluation | TotalEvaluation
    values: Values
    advantage: Advantage


def descend(
    kernel: Kernel,
    cost: Floats,
    choice: Ints,
    monitor: Monitor,
    *,
    group: Ints | None = None,
    exact: bool = False,
    strategy: Strategy | None = None,
    tie: float = 0.0,
    enough: Callable[[EvaluatedPolicy], bool] = lambda _: False,
) -> EvaluatedPolicy | None:
    """Improve `choice` until nothing gains more than `tie`, or until a step is `enough`.

    None if the states cannot all reach the best class.
    """
    seen, groups, strategy = (
        set(),
        1 if group is None else group.max() + 1,
        strategy or Strategy(monitor),
    )
    step = None
    with monitor.stoppable():
        while True:
            run = evaluate_stationary(kernel, kernel.weights(choice), strategy)
            if kernel.termination is None and run.chain.classes.max() >= groups:
                if (joined := to_best_class(run, cost, choice, group)) is None:
                    return None
                choice, run = joined, evaluate_stationary(kernel, kernel.weights(joined), strategy)
            values = run.solve(cost, exact)
            step = EvaluatedPolicy(choice, run, values, advantage(kernel, cost, values))
            key = hash(choice.tobytes())
            choice = improved(kernel, step, 0.0 if exact else 2 * ACCURACY, tie)
            # Rounding can make policies of equal value take turns.
            if enough(step) or choice is step.choice or key in seen or monitor.expired():
                break
            seen.add(key)
    return step or monitor.give_up()


def improved(kernel: Kernel, step: EvaluatedPolicy, tolerance: float, tie: float) -> Ints:
    """The best pair of each state where it surely helps; `step.choice` itself if none does."""
    found, values = step.advantage, step.values
    if kernel.termination is None:
        level = values.gain[kernel.pair_state] * kernel.duration
    else:
        level = values.high[kernel.pair_state] * kernel.termination
    if kernel.states > FEW_STATES and not step.run.rare:
        tie = max(tie, _NOISE * float(np.abs(values.high).max()))
    sure = found.amount + found.rounding + found.noise + tolerance * np.abs(level)
    best = kernel.best(sure)
    better = (sure[best] < -tie) & (best != step.choice)
    return np.where(better, best, step.choice) if better.any() else step.choice


def bounds_of(step: EvaluatedPolicy, cost: Floats, group: Ints | None = None) -> Floats:
    return lower_bounds(step.run.kernel, cost, step.values, step.advantage, group)
