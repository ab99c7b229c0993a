"""The order of work: the bound with the state known, local searches, and then the proof.

Only Ipopt and the proof need the rows of the Pyomo model, so a large model has its policy and its
bound before those are built.
"""

import itertools
import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from mdplp.core.monitor import Monitor
from mdplp.core.result import SolverResult
from mdplp.core.standard_form import StandardForm
from mdplp.errors import InfeasibleError, SolveError
from mdplp.numerics.arrays import Floats
from mdplp.solvers.memoryless.incumbent import Incumbent
from mdplp.solvers.memoryless.local import Local
from mdplp.solvers.memoryless.slopes import Spot
from mdplp.solvers.memoryless.space import Space
from mdplp.solvers.memoryless.supports import never_gains
from mdplp.solvers.memoryless.tidy import is_approached, tidy
from mdplp.solvers.memoryless.tree import Tree

_STARTS = 3  # of the descent from random policies, and one more for every 50 states
_MOST_STARTS = 20
_UNTIMED_STARTS = 50  # after the proof has stalled, where no time limit would end the search
_APPROACHED = (
    "The policy needs its tiny probabilities: without them its recurrent classes change. The "
    "optimum may be approached as they tend to 0, and attained by no policy."
)
_UNATTAINED = (
    "The search ended with a gap that splitting no longer narrows. The bound is valid, but it is "
    "not known to be attained, or even approached, by any policy."
)


Relaxed = Callable[[StandardForm, Monitor], SolverResult]  # solves a form with the state known


def search(form: StandardForm, monitor: Monitor, relaxed: Relaxed) -> SolverResult:
    """The best policy found, and a bound on all policies."""
    work = _Search(Space.of(form, monitor), monitor, relaxed)
    with monitor.stoppable():
        work.run()
        with monitor.tidying():
            tidy(work.local)
    if work.incumbent.best is None and monitor.stopped == "interrupted":
        monitor.give_up()
    return work.result()


class _Search:
    def __init__(self, space: Space, monitor: Monitor, relaxed: Relaxed) -> None:
        self.relaxed = relaxed
        self.space, self.monitor, self.incumbent = space, monitor, Incumbent(space)
        self.trees: list[Tree] = []
        self.known_bound = -math.inf
        self.local = Local(self.incumbent, monitor)
        self.stalled = False  # whether the proof ended with a gap

    @property
    def bound(self) -> float:
        return max([self.known_bound, *(tree.bound for tree in self.trees)])

    def done(self) -> bool:
        self.monitor.report("local search", self.incumbent.value, self.bound)
        return self._proved() or self.bound == math.inf or self.monitor.expired()

    def _proved(self) -> bool:
        found = self.incumbent
        return found.best is not None and self.monitor.closed(found.value, self.bound, found.floor)

    def run(self) -> None:
        self._find()
        self._prove_zero()
        self._prove()
        if self.stalled or not self.trees or self.trees[-1].outgrown:
            self._explore()

    def _find(self) -> None:
        space, local = self.space, self.local
        plain = space.admissible(space.uniform) if space.aliasing.deterministic else space.uniform
        if space.form.is_settled_by_evaluation:
            self.known_bound = self.incumbent.offer(plain)
            return
        uniform = self.incumbent.judge(plain, self.incumbent.z)
        try:
            self._start_from_known()
        finally:  # the uniform policy is the last choice of all that the bound proves
            if uniform is not None and not self._proved():
                self.incumbent.keep(uniform)
        if not self.done():
            local.ipopt(space.uniform)
        for _ in range(min(_STARTS + space.aliasing.observation.size // 50, _MOST_STARTS)):
            if not self.done():
                local.descend(space.random(local.rng))

    def _start_from_known(self) -> None:
        space = self.space
        self.known_bound, start = _known(space, self.monitor, self.relaxed)
        self.local.fallback = start
        self.incumbent.offer(space.admissible(start))
        if not (space.aliasing.deterministic or self.done()):
            self.incumbent.offer(space.snapped(start))
        if not self.done():
            self.local.descend(start)

    def _prove(self) -> None:
        layout = self.space.layout
        careful = layout.y.stop > layout.y.start
        while not self.done() and self._has_time_for_tree():
            self.trees.append(tree := Tree(self.local, careful))
            tree.grow()
            self.stalled = tree.unattained
            if not tree.outgrown:
                if careful or not tree.unattained:
                    break
                careful = True

    def _has_time_for_tree(self) -> bool:
        """HiGHS cannot be stopped while it factorises a basis."""
        return self.local.has_time_for_rows(self.local.landscape.dynamics.profile.seconds)

    def _prove_zero(self) -> None:
        """Close the last of the gap at a value of 0, which may stand for an infinite time."""
        form = self.space.form
        on_flow = not (form.offset or _least_of_rest(self.space))
        if on_flow and self.bound < 0 == self.incumbent.value:
            with self.monitor.tidying():
                if never_gains(self.space, self.local.landscape.dynamics):
                    self.known_bound = 0.0

    def _explore(self) -> None:
        """The bound will rise no further, so spend the time that is left on the policy."""
        timed = self.monitor.time_limit < math.inf
        for _ in itertools.count() if timed else range(_UNTIMED_STARTS):
            if self.done():
                return
            self.local.explore()

    def result(self) -> SolverResult:
        incumbent, best, monitor = self.incumbent, self.incumbent.best, self.monitor
        if best is None:
            if self.bound == math.inf:
                raise InfeasibleError
            reason = (
                f"the search ended ({monitor.stopped})" if monitor.stopped else "the search ended"
            )
            raise SolveError(
                f"{reason} with no policy that meets the limits, and no proof that there is none."
            )
        prices = self._prices(best.theta)
        bound, floor = min(self.bound, best.value), incumbent.floor
        notes = [_APPROACHED] if is_approached(incumbent) else []
        if (self.stalled or not monitor.stopped) and not monitor.closed(best.value, bound, floor):
            notes.append(_UNATTAINED)
        draws = ((1.0, best.evaluation),)
        return SolverResult(
            draws, best.value, bound, floor, self._method(), prices, incumbent.z, tuple(notes)
        )

    def _prices(self, theta: Floats) -> Floats | None:
        """The slopes of the value in the limits; None if no time is left to find them."""
        count = len(self.space.form.limits)
        if not count or self.space.aliasing.deterministic:
            return np.zeros(count)
        with self.monitor.stoppable():
            return Spot(self.local.landscape, theta, self.incumbent.z, exact=True).prices
        return None

    def _method(self) -> str:
        starts, nodes = self.local.ipopt_starts, sum(tree.nodes + 1 for tree in self.trees)
        found = f"Ipopt ({starts} start{'s' * (starts > 1)})" if starts else "policy search"
        if self.local.missed_ipopt:
            found += " without Ipopt (cyipopt cannot be imported)"
        if not self.trees:
            return f"{found}, bounded by the optimum with the state known"
        return f"{found}, branch and bound on HiGHS ({nodes:,} node{'s' * (nodes > 1)})"


def _known(space: Space, monitor: Monitor, solve: Relaxed) -> tuple[float, Floats]:
    """The bound from the optimum with the state known, and that optimum pooled by observation."""
    form, x = space.form, space.form.x
    cost = form.cost[x] if form.cost[x].any() else space.own_cost
    rows = space.limits_on(x)
    relaxed = StandardForm(form.kernel, cost, rows, form.offset)
    try:
        known = solve(relaxed, monitor)
    except SolveError:
        known = solve(replace(relaxed, limits=rows.take(np.arange(0))), monitor)
    occupation, weights = (
        np.sum([chance * space.pooled(getattr(run, name)) for chance, run in known.draws], axis=0)
        for name in ("occupation", "weights")
    )
    bound = known.bound if form.cost[x].any() else form.offset
    return bound + _least_of_rest(space), space.normalised(occupation, space.normalised(weights))


def _least_of_rest(space: Space) -> float:
    """A lower bound on the terms of the objective that are not linear in the flow."""
    form, layout = space.form, space.layout
    if len(form.cost_products):
        return -math.inf
    rest = form.x.stop + np.flatnonzero(form.cost[form.x.stop :])
    cost = form.cost[rest]
    return float(cost @ np.where(cost > 0, layout.lower[rest], layout.upper[rest]))
