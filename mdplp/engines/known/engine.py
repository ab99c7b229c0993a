"""The optimum of a linear programme over the policies that see the state."""

import numpy as np

from mdplp.arrays import Floats
from mdplp.chain.behaviour import Behaviour
from mdplp.engines.known.crossing import closer
from mdplp.engines.known.generation import Generation
from mdplp.engines.known.limits import Candidate, Limits
from mdplp.engines.known.newton import FEW_ROWS, Newton
from mdplp.engines.known.pricing import Pricer, floor_of
from mdplp.engines.known.recovery import stationary, surplus, to_vertex
from mdplp.engines.proposal import Proposal
from mdplp.engines.watch import Watch
from mdplp.errors import InfeasibleError, SolveError
from mdplp.problem.programme import Programme


def optimise(
    programme: Programme, watch: Watch, *, guess: Floats | None = None, prices: Floats | None = None
) -> Proposal:
    """The best policy and its proof.

    `guess` holds weights, and `prices` the duals of the limits, from a solver that may be wrong.
    The method then begins with "checked" or, if the guess was not optimal, with "repaired".
    """
    limits = Limits(programme)
    if len(limits) or limits.own_cost.size:
        return _Limited(limits, Pricer(programme.process, watch)).solve(guess, prices)
    return _unlimited(limits, Pricer(programme.process, watch, reports=True), guess)


def _unlimited(limits: Limits, pricer: Pricer, guess: Floats | None) -> Proposal:
    cost, start = limits.cost, pricer.kernel.start
    found = pricer(cost, guess)
    value, method = float(start @ found.values), found.method
    bound = float(start @ found.bounds)
    floor = floor_of(found.behaviour, start, cost, value)
    if guess is not None:
        same = np.array_equal(guess, found.behaviour.weights)
        given = value if same else float(start @ limits.process.follow(guess).values(cost))
        method = _verdict(pricer.watch.closed(given, bound, floor), method)
    draws, offset = ((1.0, found.behaviour),), limits.offset
    return Proposal(draws, value + offset, bound + offset, floor, method, np.zeros(0))


class _Limited:
    """The search under limits. Newton's method is tried first on a large model."""

    def __init__(self, limits: Limits, pricer: Pricer) -> None:
        self.limits, self.pricer, self.watch = limits, pricer, pricer.watch
        self.search, self.method = Generation(limits, pricer), "column generation"
        self.newton = (
            Newton(limits, pricer) if pricer.large and 0 < len(limits) <= FEW_ROWS else None
        )

    def solve(self, guess: Floats | None, prices: Floats | None) -> Proposal:
        search, limits = self.search, self.limits
        prices = np.zeros(len(limits)) if prices is None else limits.valid(prices)
        priced = search.price(prices, None, guess).behaviour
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
            reason = f"the search ended ({self.watch.stopped or 'rounding'})"
            raise SolveError(f"{reason} before it found a policy that meets the limits.")
        best = self._plainest(best)
        method = _verdict(self.search.proved(given), self.method) if given else self.method
        bound = min(search.bound, best.value)
        return Proposal(best.draws, best.value, bound, best.floor, method, search.prices, best.z)

    def _judged(self, priced: Behaviour, prices: Floats, guess: Floats) -> Candidate:
        """The guess, with the best values of the user's variables."""
        run, z = self.pricer.follow(guess), self.limits.own_cost
        if z.size:
            self.search.add(priced, prices)
            self.search.add(run)
            z = self.search.mixture()[0].z
        return self.limits.judge(((1.0, run),), z)

    def _search(self) -> Candidate:
        search = self.search
        with self.watch.stoppable():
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

    def _plainest(self, mixed: Candidate) -> Candidate:
        def good(candidate: Candidate) -> bool:
            if self.search.proved(mixed):
                return self.search.proved(candidate)
            return candidate.feasible and self.watch.closed(
                candidate.value, mixed.value, mixed.floor
            )

        limits, pricer, optimum = self.limits, self.pricer, self.search.optimum
        assert optimum is not None
        idle, best = optimum.behaviour.weights, mixed
        with self.watch.stoppable(), self.watch.tidying():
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
