"""The order of work, and the limits: column generation with controllers for columns.

The master mixes the controllers found so far, each evaluated on the true model, and prices the
limits. At those prices the POMDP has no limits. Its bound gives the Lagrangian's, and its best
controller is the next column. Beliefs are added only while that POMDP's own gap is what holds the
proof up. With no limits there is one price, and the master picks the best controller.
"""

import math
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace

import numpy as np

from mdplp.core.monitor import Monitor
from mdplp.core.policy_graph import PolicyGraph
from mdplp.core.result import PolicyEvaluation, SolverResult
from mdplp.core.standard_form import Aliasing, StandardForm
from mdplp.deadline import Deadline
from mdplp.errors import InfeasibleError, SolveError
from mdplp.markov.product import ControllerEvaluation
from mdplp.markov.strategy import Strategy
from mdplp.numerics.arrays import Floats
from mdplp.solvers.belief import tuning
from mdplp.solvers.belief.backups import Valued
from mdplp.solvers.belief.durations import hides_durations
from mdplp.solvers.belief.graphs import graph_of, memoryless_graph, merged
from mdplp.solvers.belief.pomdp import Pomdp
from mdplp.solvers.belief.pricing import Pricing
from mdplp.solvers.belief.reduction import reduced
from mdplp.solvers.cmdp.lagrangian import Lagrangian, Trial
from mdplp.solvers.cmdp.master import PolicyPool

Solve = Callable[[StandardForm, Monitor], SolverResult]

_FULL = "The search ended with as many beliefs as it may store. Both sides are valid."
_STALLED = "The search ended with a gap that more beliefs no longer narrow. Both sides are valid."
_DURATIONS = (
    "The bound is that with the state known. Two states can look alike for ever while their stays "
    "take different times, and beliefs then give no bound on an average over time."
)


def search(form: StandardForm, monitor: Monitor, solve: Solve) -> SolverResult:
    """The best controllers found, and a bound on every policy."""
    work = _Search(form, monitor, solve)
    with monitor.stoppable():
        work.start()
        work.run()
    with monitor.stoppable():
        work.offer_best()
    return work.result()


class _Search:
    """The controllers found, the best bound and its prices."""

    def __init__(self, form: StandardForm, monitor: Monitor, solve: Solve) -> None:
        assert form.histories is not None
        self.form, self.histories = replace(form, histories=None), form.histories
        self.observables, self.monitor, self.solve = form.histories.observables, monitor, solve
        self.lagrangian, self.pricing = (
            Lagrangian(form),
            Pricing(Pomdp.of(form, self.observables), monitor),
        )
        self.pool, self.bound = PolicyPool(self.lagrangian), -math.inf
        self.mixed: Trial | None = None  # the master's
        self.prices: Floats = np.zeros(len(form.limits))
        self.notes = [_DURATIONS] if hides_durations(self.pricing.pomdp) else []
        self._bounded = not self.notes
        self._origin: dict[PolicyEvaluation, Valued] = {}
        self._offered: Valued | None = None
        self._scale = self._checked_at = self._check_seconds = 0.0
        self._tried_memoryless = self._out_of_time = False

    @property
    def proved(self) -> bool:
        return self.mixed is not None and self._proves(self.mixed)

    @property
    def value(self) -> float:
        return self.mixed.value if self.mixed and self.mixed.feasible else math.inf

    def start(self) -> None:
        """Take a bound and the first prices from the optimum with the state known."""
        known = self.solve(self.form, self.monitor)
        self.bound, self._scale = known.bound, max(abs(known.value), known.floor)
        self.prices = self.prices if known.prices is None else self.lagrangian.valid(known.prices)

    def run(self) -> None:
        monitor, pricing = self.monitor, self.pricing
        prices, weight, gap, idle = self.prices, 1.0, self._scale, 0
        while not (self.proved or monitor.expired()):
            finest = monitor.gap / 2 * self._scale if weight else gap / 2
            pricing.aim(self.lagrangian.priced_cost(prices, weight), gap, finest / 2)
            before = len(pricing.grid), pricing.gap, self.value, self.bound
            if pricing.gap > max(finest, tuning.OWN_SHARE * gap * bool(prices.size)):
                pricing.advance(self._until_last_round())
            closed, last = pricing.gap <= finest, self._is_last_round()
            due = monitor.elapsed - self._checked_at > tuning.BETWEEN_CHECKS * self._check_seconds
            if closed or last or due or prices.size:
                self._check(prices, weight)
                prices, weight, gap = self._next_prices()
            monitor.report("beliefs", self.value, self.bound)
            if not self.proved and (last or monitor.elapsed > self._memoryless_seconds):
                self._try_memoryless()
            unchanged = len(pricing.grid) == before[0] and pricing.gap > 0.99 * before[1]
            idle = idle + 1 if unchanged and (self.value, self.bound) == before[2:] else 0
            if self.proved or self._must_end(last, stalled=idle > (0 if closed else tuning.IDLE)):
                return

    def offer_best(self) -> None:
        """Evaluate the best controller of the pricing on the true model."""
        best = self.pricing.backups.best
        if best is not self._offered and not self.proved:
            self._offered, evaluation = best, self._evaluation(self._graph(best))
            self._origin[evaluation] = best
            self._add(evaluation)

    def result(self) -> SolverResult:
        monitor, mixed = self.monitor, self.mixed
        if mixed is not None and mixed.feasible:
            with monitor.stoppable(), monitor.postprocessing():
                for shrink in (self._reduced, self._merged):
                    mixed = self._plainer(mixed, shrink)
        if self._out_of_time and not self.proved:
            monitor.stopped = monitor.stopped or "time limit"
        if mixed is None or (monitor.stopped == "interrupted" and not mixed.feasible):
            monitor.give_up()
        if not mixed.feasible:
            raise SolveError(
                f"the search ended ({monitor.stopped or 'no progress'}) with no policy that meets "
                "the limits, and no proof that there is none."
            )
        method = f"point-based policy iteration, bounded on {len(self.pricing.grid):,} beliefs"
        bound, notes = min(self.bound, mixed.value), () if self.proved else tuple(self.notes)
        return SolverResult(
            mixed.draws, mixed.value, bound, mixed.floor, method, self.prices, notes=notes
        )

    def _proves(self, trial: Trial) -> bool:
        return trial.feasible and self.monitor.closed(trial.value, self.bound, trial.floor)

    def _graph(self, controller: Valued) -> PolicyGraph:
        return graph_of(self.pricing.backups, controller, self.observables)

    def _evaluation(self, graph: PolicyGraph) -> ControllerEvaluation:
        return ControllerEvaluation(
            self.form.kernel, self.observables, graph, Strategy(self.monitor)
        )

    def _add(self, evaluation: ControllerEvaluation) -> None:
        self.pool.add(evaluation)
        self.mixed = self.pool.best_mixture()[0]
        if self.mixed.feasible:
            self._scale = self.mixed.scale

    def _check(self, prices: Floats, weight: float) -> None:
        """Turn both sides of the pricing into a bound and a column. A `weight` of 0 may refute."""
        began = self.monitor.elapsed
        if self._bounded:
            least = self.pricing.bound(tuning.ROUGH * self.pricing.gap)
            bound = self.lagrangian.dual_value(least, prices, weight)
            if weight and bound >= self.bound:
                self.bound, self.prices = bound, prices
            if not weight and self.mixed and bound > np.abs(prices) @ self.mixed.tolerance:
                raise InfeasibleError
        self.offer_best()
        self._checked_at = self.monitor.elapsed
        self._check_seconds = self._checked_at - began

    def _next_prices(self) -> tuple[Floats, float, float]:
        """The master's prices, the weight of the cost beside them, and the gap to be closed."""
        mixed, master = self.pool.best_mixture()
        if mixed.feasible:
            prices = master.prices if master.feasible else self.prices
            return prices, 1.0, min(mixed.value - self.bound, mixed.scale)
        return master.prices, 0.0, float(np.abs(master.prices) @ mixed.excess)

    def _until_last_round(self) -> Deadline:
        """When refinement must stop, for the rest of its round to end in time."""
        rest = tuning.LONGER_ROUND * (self.pricing.seconds + self._check_seconds)
        rest += min(tuning.REDUCTION_SHARE * self.monitor.time_limit, tuning.REDUCTION_SECONDS)
        return Deadline(max(self.monitor.remaining - rest, 0.0))

    def _is_last_round(self) -> bool:
        return self._until_last_round().remaining <= self.pricing.seconds

    def _must_end(self, last: bool, stalled: bool) -> bool:
        if last:
            self._out_of_time = True
        elif self.pricing.grid.entries > tuning.MOST_ENTRIES:
            self.notes.append(_FULL)
        elif stalled and not (self._bounded and self.pricing.end_more_rarely()):
            self.notes = self.notes or [_STALLED]
        else:
            return False
        self._try_memoryless()
        return True

    @property
    def _memoryless_seconds(self) -> float:
        least, most = tuning.MEMORYLESS_SECONDS
        return min(max(tuning.MEMORYLESS_SHARE * self.monitor.time_limit, least), most)

    def _try_memoryless(self) -> None:
        """Offer the best memoryless policy that a short search finds, once."""
        if self._tried_memoryless:
            return
        self._tried_memoryless, kernel, histories = True, self.form.kernel, self.histories
        aliasing = Aliasing.of(kernel, self.observables.observation, histories.deterministic)
        form = self.form.written_out(aliasing, histories.read_structure)
        brief = Monitor(self.monitor.gap, min(self._memoryless_seconds, self.monitor.remaining))
        with suppress(InfeasibleError, SolveError):
            ((_, policy),) = self.solve(form, brief).draws
            self._add(self._evaluation(memoryless_graph(kernel, self.observables, policy.weights)))
        if brief.stopped == "interrupted":
            self.monitor.interrupt()

    def _plainer(
        self, mixed: Trial, shrink: Callable[[ControllerEvaluation, float], PolicyGraph]
    ) -> Trial:
        """The best mixture of smaller controllers, if that costs less than the gap."""
        proved, gap = self._proves(mixed), self.monitor.gap * mixed.scale
        allowance = tuning.ALLOWANCE * (gap - (mixed.value - self.bound) * proved)
        pool = PolicyPool(self.lagrangian)
        for _, policy in mixed.draws:
            assert isinstance(policy, ControllerEvaluation)
            graph = shrink(policy, allowance)
            pool.add(self._evaluation(graph) if len(graph) < len(policy.graph) else policy)
        plainer = pool.best_mixture()[0]
        as_good = self._proves(plainer) if proved else plainer.value <= mixed.value + gap
        return plainer if plainer.feasible and as_good else mixed

    def _reduced(self, policy: ControllerEvaluation, allowance: float) -> PolicyGraph:
        if policy not in self._origin or self.monitor.expired():
            return policy.graph
        backups = self.pricing.backups_for(self.lagrangian.priced_cost(self.prices), allowance)
        return self._graph(reduced(backups, self._origin[policy], allowance, self.monitor))

    def _merged(self, policy: ControllerEvaluation, _: float) -> PolicyGraph:
        return merged(policy.graph, self.pricing.grid.first_observations, self.monitor)
