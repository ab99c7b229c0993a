"""The best policy for a cost with no limits, with its proof, again and again from the last one."""

from dataclasses import replace

import numpy as np

from mdplp.core.components import end_components
from mdplp.core.kernel import Kernel
from mdplp.core.monitor import Monitor
from mdplp.core.result import Guess, PolicyEvaluation, SolverResult, gap_floor, verdict
from mdplp.core.standard_form import StandardForm
from mdplp.markov.staged import StagedEvaluation
from mdplp.markov.stationary import evaluate_stationary
from mdplp.numerics import tolerances
from mdplp.numerics.arrays import Floats, Ints
from mdplp.solvers.mdp.certificate import Accuracy, Optimum, rounding_share
from mdplp.solvers.mdp.many_digits import affordable, precise_optimum
from mdplp.solvers.mdp.multichain import Multichain
from mdplp.solvers.mdp.unichain import Unichain

_SHARP = 1e-9  # the gap that a small model is solved to, whatever is asked


class MdpSolver:
    """Minimises one cost after another on a process."""

    def __init__(self, kernel: Kernel, monitor: Monitor, *, reports: bool = False) -> None:
        """If it `reports`, each cost is the user's objective, and its progress is shown."""
        self.kernel, self.monitor, self.staged = kernel, monitor, kernel.horizon is not None
        self.unichain = Unichain(self.kernel, monitor, reports=reports)
        self.large, self.strategy = self.unichain.large, self.unichain.strategy
        self._choice: Ints | None = None
        self._multichain: Multichain | None = None
        if self.large and kernel.runs_for_ever:
            component, inside = end_components(self.kernel)
            if component.max() > 0:
                self._multichain = Multichain(self.kernel, component, inside, monitor)

    def evaluate(self, weights: Floats) -> PolicyEvaluation:
        """Like `Process.follow`, with what has been learnt about evaluating this model."""
        if self.staged:
            return StagedEvaluation(self.kernel, weights, self.monitor)
        return evaluate_stationary(self.kernel, weights, self.strategy)

    def __call__(
        self, cost: Floats, guess: Floats | None = None, *, tolerance: float | None = None
    ) -> Optimum:
        """The optimum for `cost` by column, from the weights `guess` or from the last optimum.

        With a `tolerance`, value and bound from the start may lie that far apart, and on a large
        model the values are no more accurate than that.
        """
        if self.staged:
            return self._backward_induction(cost, guess)
        choice = self._choice if guess is None else self.kernel.best(-guess)
        found = self._ever_finer(cost, choice, Accuracy(self.monitor.gap, tolerance))
        self._choice = found.choice
        return found

    def _ever_finer(self, cost: Floats, choice: Ints | None, accuracy: Accuracy) -> Optimum:
        """Policy iteration in doubles, in two parts, and in many digits, until it has a proof."""
        monitor = self.monitor
        found = self._policy_iteration(cost, choice, accuracy, exact=False)
        sharp = replace(accuracy, gap=min(accuracy.gap / 10, _SHARP))
        with monitor.stoppable():
            if monitor.stopped or (accuracy if self.large else sharp).met(found, cost):
                return found
            found = self._policy_iteration(cost, found.choice, accuracy, exact=True)
            if monitor.stopped or accuracy.tenth().met(found, cost) or not affordable(self.kernel):
                return found
            if precise := precise_optimum(self.kernel, cost, found.choice, monitor):
                choice, bounds = precise
                run = self.evaluate(self.kernel.weights(choice))
                method = "policy iteration in many digits"
                return Optimum(choice, run, run.values(cost), bounds, found.advantage, method)
        return found

    def _policy_iteration(
        self, cost: Floats, choice: Ints | None, accuracy: Accuracy, exact: bool
    ) -> Optimum:
        if self._multichain is None:
            if found := self.unichain.optimum(cost, choice, accuracy, exact):
                return found
            self._multichain = Multichain(self.kernel, *end_components(self.kernel), self.monitor)
        return self._multichain.optimum(cost, choice, accuracy, exact)

    def _backward_induction(self, cost: Floats, guess: Floats | None) -> Optimum:
        """Each term is rounded down, so that the recursion itself gives the bound."""
        kernel, pairs = self.kernel, self.kernel.pair_state.size
        share = rounding_share(kernel) + tolerances.ROW_EXACT
        advantage = (cost - share * np.abs(cost)).reshape(-1, pairs)
        choice, bounds = np.empty((len(advantage), kernel.states), int), np.zeros(kernel.states)
        for stage in reversed(range(len(advantage))):
            self.monitor.check()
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
        run = StagedEvaluation(self.kernel, weights, self.monitor)
        method = "backward induction"
        return Optimum(choice.ravel(), run, run.values(cost), bounds, advantage.ravel(), method)


def floor_of(run: PolicyEvaluation, start: Floats, cost: Floats, value: float) -> float:
    """The gap floor of a policy that attains `value`."""
    mixed = cost.min() < 0 < cost.max()
    return gap_floor(cost, float(start @ run.values(np.abs(cost))) if mixed else abs(value))


def solve_mdp(form: StandardForm, monitor: Monitor, guess: Guess | None = None) -> SolverResult:
    """The policy that is best from every state, and its proof."""
    kernel, cost = form.kernel, form.cost[form.x]
    solver = MdpSolver(kernel, monitor, reports=True)
    found = solver(cost, None if guess is None else guess.weights)
    value, bound = float(kernel.start @ found.values), float(kernel.start @ found.bounds)
    floor, method = floor_of(found.evaluation, kernel.start, cost, value), found.method
    if guess is not None:
        same = np.array_equal(guess.weights, found.evaluation.weights)
        given = value if same else float(kernel.start @ solver.evaluate(guess.weights).values(cost))
        method = verdict(monitor.closed(given, bound, floor), method)
    draws, offset = ((1.0, found.evaluation),), form.offset
    return SolverResult(draws, value + offset, bound + offset, floor, method, np.zeros(0))
