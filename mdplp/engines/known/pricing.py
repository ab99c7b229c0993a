"""The best policy for a cost with no limits, with its proof, again and again from the last one."""

from functools import cached_property

import numpy as np

from mdplp import tolerances
from mdplp.arrays import Floats, Ints
from mdplp.chain.behaviour import Behaviour
from mdplp.chain.equations import FEW_STATES
from mdplp.chain.iteration import Course
from mdplp.chain.kernel import Kernel
from mdplp.engines.known.approach import Approach
from mdplp.engines.known.certificate import Optimum, rounding_share
from mdplp.engines.known.descent import Descent, bounds_of, descend, follow
from mdplp.engines.known.multichain import Decomposition
from mdplp.engines.known.precise import affordable, precise_optimum
from mdplp.engines.proposal import gap_floor
from mdplp.engines.watch import Watch
from mdplp.problem.criteria import Discounted, FiniteHorizon
from mdplp.problem.process import Process

_SHARP = 1e-9  # the gap that a small model is solved to, whatever is asked


class Pricer:
    """Minimises one cost after another on a process."""

    def __init__(self, process: Process, watch: Watch, *, reports: bool = False) -> None:
        """If it `reports`, each cost is the user's objective, and its progress is shown."""
        self.process, self.watch, criterion = process, watch, process.criterion
        factor = criterion.factor if isinstance(criterion, Discounted) else None
        self.kernel, self.course = Kernel.of(process.mdp, factor), Course(watch)
        self.staged, self.large = (
            isinstance(criterion, FiniteHorizon),
            self.kernel.states > FEW_STATES,
        )
        self._reports = reports
        self._choice: Ints | None = None
        self._parts: Decomposition | None = None

    def follow(self, weights: Floats) -> Behaviour:
        """Like `Process.follow`, with what has been learnt about evaluating this model."""
        if self.staged:
            return self.process.follow(weights, self.watch)
        return follow(self.kernel, weights, self.course)

    def __call__(
        self, cost: Floats, guess: Floats | None = None, *, tolerance: float | None = None
    ) -> Optimum:
        """The optimum for `cost` by column, from the weights `guess` or from the last optimum.

        With a `tolerance`, value and bound from the start may lie that far apart, and on a large
        model the values are no more accurate than that.
        """
        if self.staged:
            return self._backward_induction(cost, guess)
        choice, found = self._choice if guess is None else self.kernel.best(-guess), None
        if self.large and not self._parts:
            choice, found = self.approach.optimum(cost, choice, tolerance)
        if choice is None:
            choice = self.kernel.best(cost / self.kernel.duration)
        found = found or self._ever_finer(cost, choice, tolerance)
        self._choice = found.choice
        return found

    @cached_property
    def approach(self) -> Approach:
        return Approach(self.kernel, self.course, self.watch, self._reports)

    def _ever_finer(self, cost: Floats, choice: Ints, tolerance: float | None) -> Optimum:
        """Policy iteration in doubles, in two parts, and in many digits, until it has a proof."""

        def enough(found: Optimum, gap: float) -> bool:
            apart = found.values - found.bounds
            if tolerance is not None:
                return float(self.kernel.start @ apart) <= tolerance or self.watch.expired()
            if (apart <= gap * np.abs(found.values)).all() or self.watch.expired():
                return True
            size = found.behaviour.values(np.abs(cost))
            floor = np.where(size > 0, tolerances.GAP_FLOOR * size, gap_floor(cost, 0.0))
            return bool((apart <= gap * np.maximum(np.abs(found.values), floor)).all())

        gap = self.watch.gap / 10
        found = self._policy_iteration(cost, choice, exact=False)
        if enough(found, gap if self.large else min(gap, _SHARP)):
            return found
        found = self._policy_iteration(cost, found.choice, exact=True)
        if enough(found, gap) or not affordable(self.kernel):
            return found
        if (precise := precise_optimum(self.kernel, cost, found.choice, self.watch)) is None:
            return found
        choice, bounds = precise
        run, method = self.follow(self.kernel.weights(choice)), "policy iteration in many digits"
        return Optimum(choice, run, run.values(cost), bounds, found.advantage, method)

    def _policy_iteration(self, cost: Floats, choice: Ints, exact: bool) -> Optimum:
        kernel, watch, method = self.kernel, self.watch, "policy iteration"

        def report(step: Descent) -> None:
            if self._reports and (watch.progress or self.large):
                value, bounds = kernel.start @ step.run.values(cost), bounds_of(step, cost)
                watch.report(method, float(value), float(kernel.start @ bounds))

        if not self._parts:
            step = descend(
                kernel, cost, choice, watch, exact=exact, course=self.course, report=report
            )
            if step is not None:
                values = step.values.gain if kernel.leak is None else step.values.high
                bounds, advantage = bounds_of(step, cost), step.advantage.amount
                return Optimum(step.choice, step.run, values, bounds, advantage, method)
            self._parts = Decomposition(kernel)
        choice, bounds, advantage = self._parts.optimum(cost, choice, watch, exact)
        run = self.follow(kernel.weights(choice))
        return Optimum(
            choice, run, run.values(cost), bounds, advantage, f"{method} by end component"
        )

    def _backward_induction(self, cost: Floats, guess: Floats | None) -> Optimum:
        """Each term is rounded down, so that the recursion itself gives the bound."""
        kernel, pairs = self.kernel, self.kernel.pair_state.size
        share = rounding_share(kernel) + tolerances.ROW_EXACT
        advantage = (cost - share * np.abs(cost)).reshape(-1, pairs)
        choice, bounds = np.empty((len(advantage), kernel.states), int), np.zeros(kernel.states)
        for stage in reversed(range(len(advantage))):
            totals = advantage[stage]
            totals += kernel.matrix @ (bounds - share * np.abs(bounds))
            best = kernel.best(totals)
            bounds = totals[best]
            totals -= bounds[kernel.pair_state]
            if guess is not None:
                given = kernel.best(-guess.reshape(-1, pairs)[stage])
                best = np.where(totals[given] <= share * np.abs(bounds), given, best)
            choice[stage] = best + stage * pairs
        weights = np.zeros(cost.size)
        weights[choice] = 1.0
        run = self.process.follow(weights, self.watch)
        method = "backward induction"
        return Optimum(choice.ravel(), run, run.values(cost), bounds, advantage.ravel(), method)


def floor_of(run: Behaviour, start: Floats, cost: Floats, value: float) -> float:
    """The gap floor of a policy that attains `value`."""
    mixed = cost.min() < 0 < cost.max()
    return gap_floor(cost, float(start @ run.values(np.abs(cost))) if mixed else abs(value))
