"""The least cost where one gain holds for all states, or where the process terminates."""

from functools import cached_property

import numpy as np

from mdplp.core.components import end_components
from mdplp.core.kernel import Kernel
from mdplp.core.monitor import Monitor
from mdplp.markov.chain import EPSILON
from mdplp.markov.corrections import Strategy
from mdplp.markov.stationary import evaluate_stationary
from mdplp.numerics.arrays import Floats, Ints
from mdplp.numerics.tuning import FEW_STATES
from mdplp.solvers.mdp.certificate import Accuracy, Optimum
from mdplp.solvers.mdp.inexact import InexactPolicyIteration
from mdplp.solvers.mdp.policy_iteration import EvaluatedPolicy, bounds_of, descend
from mdplp.solvers.mdp.routes import routes


class Unichain:
    """Minimises one cost after another on a kernel.

    `group` numbers sets of states that no pair leaves, if there are several. Each has its own gain.
    """

    def __init__(
        self, kernel: Kernel, monitor: Monitor, *, group: Ints | None = None, reports: bool = False
    ) -> None:
        self.kernel, self.monitor, self.group, self._reports = kernel, monitor, group, reports
        self.strategy = Strategy(monitor)
        self.large = kernel.states > FEW_STATES

    @cached_property
    def approach(self) -> InexactPolicyIteration:
        return InexactPolicyIteration(self.kernel, self.strategy, self.monitor, self._reports)

    def optimum(
        self, cost: Floats, choice: Ints | None, accuracy: Accuracy, exact: bool
    ) -> Optimum | None:
        """From `choice`, the best policy. None if the states cannot all reach the best class."""
        if self.large and not exact:
            if self.kernel.termination is None and (found := self._at_least_rate(cost)):
                return found
            if self.group is None:
                choice, found = self.approach.optimum(cost, choice, accuracy.tolerance)
                if found:
                    return found
        if choice is None:
            choice = self.kernel.best(cost / self.kernel.duration)

        def enough(step: EvaluatedPolicy) -> bool:
            """A small model goes on, which gives its transient states their best actions too."""
            if not (self.large or self.monitor.progress):
                return False
            found, start = self._optimum(step, cost), self.kernel.start
            if self._reports:
                value, bound = float(start @ found.values), float(start @ found.bounds)
                self.monitor.report(found.method, value, bound)
            return self.large and not exact and accuracy.tenth().met(found, cost)

        step = descend(
            self.kernel,
            cost,
            choice,
            self.monitor,
            group=self.group,
            exact=exact,
            strategy=self.strategy,
            enough=enough,
        )
        return None if step is None else self._optimum(step, cost)

    def _optimum(self, step: EvaluatedPolicy, cost: Floats) -> Optimum:
        values = step.values.gain if self.kernel.termination is None else step.values.high
        bounds, advantage = bounds_of(step, cost, self.group), step.advantage.amount
        return Optimum(step.choice, step.run, values, bounds, advantage, "policy iteration")

    def _at_least_rate(self, cost: Floats) -> Optimum | None:
        """The optimum, if the pairs of least cost per unit of time hold an end component.

        No policy does better than to go there and stay, so the graph alone decides.
        """
        kernel = self.kernel
        group = np.zeros(kernel.states, int) if self.group is None else self.group
        rate, least = cost / kernel.duration, np.full(group.max() + 1, np.inf)
        np.minimum.at(least, group, kernel.least(rate))
        values = least[group]
        excess = rate - values[kernel.pair_state]
        component, inside = end_components(kernel, excess == 0)
        there = component >= 0
        if np.unique(group[there]).size < least.size:
            return None
        choice = np.where(there, kernel.best(~inside * 1.0), routes(kernel, there))
        run = evaluate_stationary(kernel, kernel.weights(choice), self.strategy)
        bounds = values - EPSILON * np.abs(values)
        method = "a search of the graph for the cheapest end component"
        return Optimum(choice, run, values, bounds, excess * kernel.duration, method)
