"""The optimum of a linear programme over the policies that see the state."""

import numpy as np

from mdplp.core.monitor import Monitor
from mdplp.core.result import SolverResult
from mdplp.core.standard_form import StandardForm
from mdplp.errors import InfeasibleError, SolveError
from mdplp.markov.evaluation import PolicyEvaluation
from mdplp.numerics.arrays import Floats
from mdplp.solvers.cmdp.bisection import closer
from mdplp.solvers.cmdp.column_generation import ColumnGeneration
from mdplp.solvers.cmdp.lagrangian import Lagrangian, Trial
from mdplp.solvers.cmdp.purification import stationary, surplus, to_vertex
from mdplp.solvers.cmdp.sequential_lp import FEW_ROWS, SequentialLP
from mdplp.solvers.mdp.solver import MdpSolver, floor_of


def optimise(
    form: StandardForm,
    monitor: Monitor,
    *,
    guess: Floats | None = None,
    prices: Floats | None = None,
) -> SolverResult:
    """The best policy and its proof.

    `guess` holds weights, and `prices` the duals of the limits, from a solver that may be wrong.
    The method then begins with "checked" or, if the guess was not optimal, with "repaired".
    """
    limits = Lagrangian(form)
    if len(limits) or limits.own_cost.size:
        return _Limited(limits, MdpSolver(form.process, monitor)).solve(guess, prices)
    return _unlimited(limits, MdpSolver(form.process, monitor, reports=True), guess)


def _unlimited(limits: Lagrangian, pricer: MdpSolver, guess: Floats | None) -> SolverResult:
    cost, start = limits.cost, pricer.kernel.start
    found = pricer(cost, guess)
    value, method = float(start @ found.values), found.method
    bound = float(start @ found.bounds)
    floor = floor_of(found.evaluation, start, cost, value)
    if guess is not None:
        same = np.array_equal(guess, found.evaluation.weights)
        given = value if same else float(start @ limits.process.follow(guess).values(cost))
        method = _verdict(pricer.monitor.closed(given, bound, floor), method)
    draws, offset = ((1.0, found.evaluation),), limits.offset
    return SolverResult(draws, value + offset, bound + offset, floor, method, np.zeros(0))


class _Limited:
    """The search under limits. Newton's method is tried first on a large model."""

    def __init__(self, limits: Lagrangian, pricer: MdpSolver) -> None:
        self.limits, self.pricer, self.monitor = limits, pricer, pricer.monitor
        self.search, self.method = ColumnGeneration(limits, pricer), "column generation"
        self.newton = (
            SequentialLP(limits, pricer) if pricer.large and 0 < len(limits) <= FEW_ROWS else None
        )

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
        method = _verdict(self.search.proved(given), self.method) if given else self.method
        bound = min(search.bound, best.value)
        return SolverResult(
            best.draws, best.value, bound, best.floor, method, search.prices, best.z
        )

    def _judged(self, priced: PolicyEvaluation, prices: Floats, guess: Floats) -> Trial:
        """The guess, with the best values of the user's variables."""
        run, z = self.pricer.follow(guess), self.limits.own_cost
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
            if len(best.draws) == 1 and self.newton and surplus(limits.process, best) > 0:
                found = self.newton.solve(best, lambda _: None)
                if found and good(found[0]):
                    best = found[0]
            if len(best.draws) == 1:
                best = to_vertex(limits, pricer, best, good)
        return best


def _verdict(right: bool, method: str) -> str:
    return f"{'checked' if right else 'repaired'} by {method}"
