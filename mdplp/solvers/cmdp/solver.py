"""The best policy within limits, by pricing them.

1. Solve with the limits left out, or at the prices of a guess. That may be the answer already.
2. On a large model, try sequential LP.
3. With many limits, try the simplex method on the whole LP.
4. Generate columns, until the best mixture of policies meets the bound.
5. Purify that mixture into one policy that randomises as little as possible.
"""

import numpy as np

from mdplp.core.monitor import Monitor
from mdplp.core.result import Guess, PolicyEvaluation, SolverResult, verdict
from mdplp.core.standard_form import StandardForm
from mdplp.errors import InfeasibleError, SolveError
from mdplp.markov.stationary import AverageEvaluation
from mdplp.numerics.arrays import Floats
from mdplp.solvers import tuning
from mdplp.solvers.cmdp.column_generation import ColumnGeneration
from mdplp.solvers.cmdp.lagrangian import Lagrangian, Trial
from mdplp.solvers.cmdp.purification import Purifier
from mdplp.solvers.cmdp.sequential_lp import SequentialLP
from mdplp.solvers.cmdp.simplex import by_simplex
from mdplp.solvers.mdp.routes import towards_each_class
from mdplp.solvers.mdp.solver import mdp_solver

_GENERATED = "column generation"


def solve_cmdp(
    form: StandardForm,
    monitor: Monitor,
    guess: Guess | None = None,
    *,
    sequential: bool = False,
    simplex: bool = False,
) -> SolverResult:
    """The best policy of a linear form, and its proof.

    Step 2 is taken only if `sequential`, and step 3 only if `simplex`.
    """
    lagrangian, solver = Lagrangian(form), mdp_solver(form.kernel, monitor)
    generation = ColumnGeneration(lagrangian, solver, monitor)
    slp = SequentialLP(lagrangian, solver, monitor) if sequential else None

    origin, given = "", _start(generation, guess)
    found = _proved(given, generation)
    with monitor.stoppable():
        found = found or _without_generation(generation, slp)
        if simplex and not found and (vertex := by_simplex(form, monitor)):
            origin, slp, given = "HiGHS simplex; ", None, _start(generation, vertex)
            found = _proved(given, generation)
    best, method = found or (_by_generation(generation, slp), _GENERATED)
    if not best.feasible:
        if generation.refuted:
            raise InfeasibleError
        reason = f"the search ended ({monitor.stopped or 'rounding'})"
        raise SolveError(f"{reason} before it found a policy that meets the limits.")

    best = _purified(best, generation)
    method = origin + verdict(generation.proves(given), method) if given else method
    bound, prices = min(generation.bound, best.value), generation.prices
    return SolverResult(best.draws, best.value, bound, best.floor, method, prices, best.z)


def _proved(given: Trial | None, generation: ColumnGeneration) -> tuple[Trial, str] | None:
    return (given, _GENERATED) if given and generation.proves(given) else None


def _start(generation: ColumnGeneration, guess: Guess | None) -> Trial | None:
    """Find the first policy and the first bound. Returns how the guess fares, if there is one."""
    lagrangian, prices = generation.lagrangian, generation.prices
    if guess is not None and guess.prices is not None:
        prices = lagrangian.valid(guess.prices)
    first = generation.price(prices, None, None if guess is None else guess.weights)
    if guess is None:
        return None
    generation.pool.add(first.evaluation)
    policy = generation.solver.evaluate(guess.weights)
    generation.pool.add(policy)
    z = generation.pool.best_mixture()[0].z if lagrangian.own_cost.size else np.zeros(0)
    given = lagrangian.trial(policy, z)
    if generation.proves(given) or guess.occupation is None:
        return given
    return _by_class(generation, policy, guess.occupation) or given


def _by_class(
    generation: ColumnGeneration, policy: PolicyEvaluation, occupation: Floats
) -> Trial | None:
    """The best mixture, if the occupation lies in a few recurrent classes of its policy.

    That policy would share its time among them in other proportions.
    """
    if not isinstance(policy, AverageEvaluation):
        return None
    classes = np.unique(policy.classes[policy.kernel.total(occupation) > tuning.HIGHS_NOISE])
    classes = classes[classes >= 0]
    if policy.classes.max() == 0 or classes.size > len(generation.lagrangian) + 1:
        return None
    for weights in towards_each_class(policy, classes):
        generation.pool.add(generation.solver.evaluate(weights))
    return generation.pool.best_mixture()[0]


def _without_generation(
    generation: ColumnGeneration, slp: SequentialLP | None
) -> tuple[Trial, str] | None:
    """A proved policy and the method that found it: the first policy, or that of sequential LP."""
    pool, optimum = generation.pool, generation.optimum
    assert optimum is not None
    first = slp.estimate(optimum.evaluation.weights) if slp and not pool.policies else None
    if first is None or first.feasible:
        pool.add(optimum.evaluation)
        first = pool.best_mixture()[0]
        if generation.large and generation.proves(first):
            return first, _GENERATED
    if slp and len(first.draws) == 1 and (best := slp.solve(first, pool.add)):
        assert slp.prices is not None
        found = generation.price(slp.prices, generation.tolerance(best), best.draws[0][1].weights)
        if generation.proves(best):
            return best, "policy iteration with priced limits"
        pool.add(found.evaluation)  # it keeps to other states, which the steps never saw
    return None


def _by_generation(generation: ColumnGeneration, slp: SequentialLP | None) -> Trial:
    """The best mixture that is found in time."""
    pool, optimum = generation.pool, generation.optimum
    assert optimum is not None
    with generation.monitor.stoppable():
        if slp and slp.best:
            pool.add(slp.best.draws[0][1])
        if not generation.monitor.expired():
            generation.run(slp.hint if slp else None)
    if not pool.policies:
        pool.add(optimum.evaluation)
    return pool.best_mixture()[0]


def _purified(mixed: Trial, generation: ColumnGeneration) -> Trial:
    """The plainest policy that does as well, as far as a moment allows."""
    monitor, optimum, proved = generation.monitor, generation.optimum, generation.proves(mixed)
    assert optimum is not None

    def as_good(trial: Trial) -> bool:
        if proved:
            return generation.proves(trial)
        return trial.feasible and monitor.closed(trial.value, mixed.value, mixed.floor)

    purifier, best = Purifier(generation.lagrangian, generation.solver, monitor, as_good), mixed
    with monitor.stoppable(), monitor.postprocessing():
        if generation.large:
            best = purifier.bisected(best, optimum.advantage)
        best = purifier.stationary(best, optimum.evaluation.weights)
        if len(best.draws) == 1:
            best = purifier.vertex(best)
    return best
