"""The optimum of a linear programme over the policies that see the state."""

import numpy as np

from mdplp.core.monitor import Monitor
from mdplp.core.result import Guess, PolicyEvaluation, SolverResult, verdict
from mdplp.core.standard_form import StandardForm
from mdplp.errors import InfeasibleError, SolveError
from mdplp.numerics.arrays import Floats
from mdplp.solvers.cmdp.bisection import closer
from mdplp.solvers.cmdp.column_generation import ColumnGeneration
from mdplp.solvers.cmdp.lagrangian import Lagrangian, Trial
from mdplp.solvers.cmdp.purification import stationary, surplus, to_vertex
from mdplp.solvers.cmdp.sequential_lp import SequentialLP
from mdplp.solvers.mdp.solver import MdpSolver


def solve_cmdp(
    form: StandardForm, monitor: Monitor, guess: Guess | None = None, *, sequential: bool = False
) -> SolverResult:
    """The best policy within the limits, and its proof."""
    search = _Limited(Lagrangian(form), MdpSolver(form.kernel, monitor), sequential)
    return search.solve(*((None, None) if guess is None else (guess.weights, guess.prices)))


class _Limited:
    """The search under limits. Newton's method is tried first on a large model."""

    def __init__(self, limits: Lagrangian, pricer: MdpSolver, sequential: bool) -> None:
        self.limits, self.pricer, self.monitor = limits, pricer, pricer.monitor
        self.search, self.method = ColumnGeneration(limits, pricer), "column generation"
        self.newton = SequentialLP(limits, pricer) if sequential else None

    def solve(self, guess: Floats | None, prices: Floats | None) -> SolverResult:
        search, limits = self.search, self.limits
        prices = np.zeros(len(limits)) if prices is None else limits.valid(prices)
        priced = search.price(prices, None, guess).evaluation
        given = None if guess is None else self._judged(priced, prices, guess)
        if given and search.proved(given):
            best = given
        else:
            search.add(priced, prices)
            if given:
                search.add(given.draws[0][1])
            best = self._search()
        if not best.feasible:
            if search.refuted:
                raise InfeasibleError
            reason = f"the search ended ({self.monitor.stopped or 'rounding'})"
            raise SolveError(f"{reason} before it found a policy that meets the limits.")
        best = self._plainest(best)
        method = verdict(self.search.proved(given), self.method) if given else self.method
        bound = min(search.bound, best.value)
        return SolverResult(
            best.draws, best.value, bound, best.floor, method, search.prices, best.z
        )

    def _judged(self, priced: PolicyEvaluation, prices: Floats, guess: Floats) -> Trial:
        """The guess, with the best values of the user's variables."""
        run, z = self.pricer.evaluate(guess), self.limits.own_cost
        if z.size:
            self.search.add(priced, prices)
            self.search.add(run)
            z = self.search.mixture()[0].z
        return self.limits.judge(((1.0, run),), z)

    def _search(self) -> Trial:
        search = self.search
        with self.monitor.stoppable():
            first = search.mixture()[0]
            if self.search.proved(first) and self.pricer.large:
                return first
            newton = self.newton if len(first.draws) == 1 else None
            if found := newton and newton.solve(first, search.add):
                best, prices = found
                search.price(prices, search.tolerance(best), best.draws[0][1].weights)
                if self.search.proved(best):
                    self.method = "policy iteration with priced limits"
                    return best
            search.search(newton.prices if newton else None)
        return search.mixture()[0]

    def _plainest(self, mixed: Trial) -> Trial:
        def good(candidate: Trial) -> bool:
            if self.search.proved(mixed):
                return self.search.proved(candidate)
            return candidate.feasible and self.monitor.closed(
                candidate.value, mixed.value, mixed.floor
            )

        limits, pricer, optimum = self.limits, self.pricer, self.search.optimum
        assert optimum is not None
        idle, best = optimum.evaluation.weights, mixed
        with self.monitor.stoppable(), self.monitor.tidying():
            if pricer.large:
                best = closer(limits, pricer, mixed, optimum.advantage, good)
            best = stationary(limits, pricer, best, idle, good)
            if len(best.draws) == 1 and self.newton and surplus(limits.kernel, best) > 0:
                found = self.newton.solve(best, lambda _: None)
                if found and good(found[0]):
                    best = found[0]
            if len(best.draws) == 1:
                best = to_vertex(limits, pricer, best, good)
        return best
