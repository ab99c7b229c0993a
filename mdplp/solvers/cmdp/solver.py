"""The best policy within limits, by pricing them.

1. Solve with the limits left out, or at the prices of a guess. That may be the answer already.
2. On a large model, try sequential LP.
3. Generate columns, until the best mixture of policies meets the bound.
4. Purify that mixture into one policy that randomises as little as possible.
"""

import numpy as np

from mdplp.core.monitor import Monitor
from mdplp.core.result import Guess, SolverResult, verdict
from mdplp.core.standard_form import StandardForm
from mdplp.errors import InfeasibleError, SolveError
from mdplp.solvers.cmdp.column_generation import ColumnGeneration
from mdplp.solvers.cmdp.lagrangian import Lagrangian, Trial
from mdplp.solvers.cmdp.purification import Purifier
from mdplp.solvers.cmdp.sequential_lp import SequentialLP
from mdplp.solvers.mdp.solver import mdp_solver


def solve_cmdp(
    form: StandardForm, monitor: Monitor, guess: Guess | None = None, *, sequential: bool = False
) -> SolverResult:
    """The best policy of a linear form, and its proof. Step 2 is taken only if `sequential`."""
    lagrangian, solver = Lagrangian(form), mdp_solver(form.kernel, monitor)
    generation = ColumnGeneration(lagrangian, solver, monitor)
    slp = SequentialLP(lagrangian, solver, monitor) if sequential else None

    given = _start(generation, guess)
    if given and generation.proves(given):
        best, method = given, "column generation"
    else:
        best, method = _search(generation, slp)
    if not best.feasible:
        if generation.refuted:
            raise InfeasibleError
        reason = f"the search ended ({monitor.stopped or 'rounding'})"
        raise SolveError(f"{reason} before it found a policy that meets the limits.")

    best = _purified(best, generation)
    method = verdict(generation.proves(given), method) if given else method
    bound, prices = min(generation.bound, best.value), generation.prices
    return SolverResult(best.draws, best.value, bound, best.floor, method, prices, best.z)


def _start(generation: ColumnGeneration, guess: Guess | None) -> Trial | None:
    """Find the first policy and the first bound. Returns how the guess fares, if there is one."""
    lagrangian, prices = generation.lagrangian, generation.prices
    if guess is not None and guess.prices is not None:
        prices = lagrangian.valid(guess.prices)
    first = generation.price(prices, None, None if guess is None else guess.weights)
    generation.pool.add(first.evaluation)
    if guess is None:
        return None
    policy = generation.solver.evaluate(guess.weights)
    generation.pool.add(policy)
    z = generation.pool.best_mixture()[0].z if lagrangian.own_cost.size else np.zeros(0)
    return lagrangian.trial(policy, z)


def _search(generation: ColumnGeneration, slp: SequentialLP | None) -> tuple[Trial, str]:
    """The best policy or mixture that is found in time, and the method that found it."""
    with generation.monitor.stoppable():
        first = generation.pool.best_mixture()[0]
        if generation.large and generation.proves(first):
            return first, "column generation"
        if slp and len(first.draws) == 1 and (best := slp.solve(first, generation.pool.add)):
            assert slp.prices is not None
            generation.price(slp.prices, generation.tolerance(best), best.draws[0][1].weights)
            if generation.proves(best):
                return best, "policy iteration with priced limits"
        generation.run(slp.prices if slp else None)
    return generation.pool.best_mixture()[0], "column generation"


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
