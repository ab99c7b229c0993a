"""Sequential linear programming (Griffith and Stewart, 1961): policy iteration under limits.

Linearise the cost and the limits at the present policy, solve that LP, evaluate its policy, and
repeat. The error of a step is the product of the changes in the policy and in its occupation. Where
the occupation is spread over many states this is Newton's method, and a few steps find policy and
prices together. Where a few states decide it may not converge from afar, and is given up.
"""

from collections.abc import Callable
from functools import cached_property

import numpy as np

from mdplp.core.monitor import Monitor
from mdplp.core.result import Guess, PolicyEvaluation
from mdplp.markov.corrections import Corrector
from mdplp.markov.iterative import balanced
from mdplp.markov.staged import StagedEvaluation
from mdplp.numerics.arrays import Floats
from mdplp.solvers import tuning
from mdplp.solvers.cmdp.lagrangian import Lagrangian, Trial
from mdplp.solvers.cmdp.linearisation import Linearisation, LinearStep
from mdplp.solvers.mdp.solver import MdpSolver
from mdplp.solvers.mdp.stationary import StationarySolver


class SequentialLP:
    """`prices` are those of its last step."""

    def __init__(self, lagrangian: Lagrangian, solver: MdpSolver, monitor: Monitor) -> None:
        self.lagrangian, self.solver, self.monitor = lagrangian, solver, monitor
        self.kernel = lagrangian.kernel
        self.prices: Floats | None = None
        self.best: Trial | None = None  # of those that seem to meet the limits
        self._last: Trial | None = None
        # Under a horizon an exact evaluation is as cheap as a rough one.
        self._inexact = solver.unichain.inexact if isinstance(solver, StationarySolver) else None
        self._relative_values = np.zeros((len(lagrangian) + 1, self.kernel.states))

    def solve(self, current: Trial, offer: Callable[[PolicyEvaluation], object]) -> Trial | None:
        """From one stationary policy, a vertex that seems optimal; or None.

        Each policy that is evaluated in full on the way is passed to `offer`.
        """
        weights, self.prices = current.draws[0][1].weights, None
        corrector = self._corrector(weights)
        least_error, setbacks, reluctance = np.inf, 0, tuning.RELUCTANCE
        for _ in range(tuning.SEQUENTIAL_STEPS):
            if self.monitor.expired() or setbacks >= tuning.SETBACKS:
                break
            allowed = self.monitor.gap * current.scale
            step, whole_way = self._step(current, corrector, reluctance * allowed)
            if step is None:
                break
            weights, self.prices = step.weights, step.prices
            corrector = self._corrector(weights)
            rough = step.regret > allowed or not setbacks  # else estimates may be what misleads
            estimate = self._estimate(weights, step.z, corrector) if corrector and rough else None
            if estimate and not _has_converged(step, estimate, allowed):
                current = estimate
            else:
                current = self.lagrangian.trial(self.solver.evaluate(weights), step.z)
                offer(current.draws[0][1])
                if current.feasible and _has_converged(step, current, allowed):
                    self._last = None
                    return current
            self._last = current
            if current.feasible and (self.best is None or current.value < self.best.value):
                self.best = current
            unforeseen = np.abs(current.levels - step.levels)
            error = float(np.abs(step.prices) @ unforeseen) + step.regret
            setbacks = max(setbacks + (_setback(error, least_error) if whole_way else 1), 0)
            if least_error / 2 < error <= allowed:  # two vertices may be taking turns
                reluctance *= 10
            least_error = min(least_error, error) if whole_way else least_error
        return None

    def estimate(self, weights: Floats) -> Trial | None:
        """How a policy fares, roughly, if that is quicker to find than how it does."""
        corrector = None if self.lagrangian.own_cost.size else self._corrector(weights)
        return self._estimate(weights, np.zeros(0), corrector) if corrector else None

    @property
    def hint(self) -> Guess | None:
        """Its last step, once it has been given up."""
        last = self._last
        return Guess(last.draws[0][1].weights, self.prices) if last else None

    def _step(
        self, current: Trial, corrector: Corrector | None, least_gain: float
    ) -> tuple[LinearStep | None, bool]:
        """A step to the limits, or else part of the way; and whether it goes the whole way."""
        if corrector is None:
            q_values = self._staged_q_values(current)
        else:
            q_values = self._stationary_q_values(current.draws[0][1].weights, corrector)
        switching_cost = least_gain / float(current.occupation.sum())
        linearisation = Linearisation(
            self.lagrangian, current, q_values, switching_cost, self.monitor
        )
        for share in tuning.SHORTFALLS:
            eased = self.lagrangian.eased(current.levels, share)
            step = linearisation.solve(eased, self.prices)
            if step is not None or current.feasible:
                break
        return step, share == 0

    def _corrector(self, weights: Floats) -> Corrector | None:
        return None if self._inexact is None else self._inexact.corrector(weights)

    def _estimate(self, weights: Floats, z: Floats, corrector: Corrector) -> Trial | None:
        """The figures of a rough occupation measure."""
        by_state = balanced(corrector, self.kernel.start, tuning.ROUGH_OCCUPATION)
        if by_state is None:
            return None
        draws = ((1.0, self.solver.evaluate(weights)),)
        return self.lagrangian.estimate(by_state[self.kernel.pair_state] * weights, z, draws)

    @cached_property
    def _measures(self) -> Floats:
        """The cost and each limit, by column."""
        return np.vstack([self.lagrangian.cost, self.lagrangian.rows.toarray()])

    def _staged_q_values(self, current: Trial) -> Floats:
        """The Q-values `measure + P v` by column, for the cost and each limit."""
        q_values, policy = self._measures.copy(), current.draws[0][1]
        assert isinstance(policy, StagedEvaluation)
        for q in q_values:
            later = self.kernel.transitions @ policy.stage_values(q)[1:].T
            q[: later.size] += later.T.ravel()
        return q_values

    def _stationary_q_values(self, weights: Floats, corrector: Corrector) -> Floats:
        """The same, from relative values that are improved a little at each step."""
        kernel, inexact, q_values = self.kernel, self._inexact, self._measures.copy()
        assert inexact is not None
        for q, h in zip(q_values, self._relative_values, strict=True):
            gain = _improve(corrector, kernel.mean(weights, q), h)
            q += inexact.ahead(h)
            if kernel.runs_for_ever:
                q -= gain * kernel.duration
            inexact.recent.append(h.copy())
        return q_values


def _has_converged(step: LinearStep, found: Trial, allowed: float) -> bool:
    """Whether little was left to gain, and each limit is met exactly or is slack with no price."""
    exact = np.abs(found.levels - step.levels) <= tuning.EXACTLY_MET * found.tolerance
    slack = (step.prices == 0) & (found.slack >= 0)
    return step.regret <= allowed and bool((exact | slack).all())


def _setback(error: float, least_error: float) -> int:
    """A step back counts as two, and a slow step as one. A good step makes up for one."""
    if error > least_error:
        return 2
    return 1 if error > least_error / 2 else -1


def _improve(corrector: Corrector, amounts: Floats, h: Floats) -> float:
    """Bring `h` nearer to the relative values in place, and return the gain."""
    gain, residual = corrector.residual(amounts, h)
    target = tuning.ROUGH_VALUES * float(np.linalg.norm(residual))
    for _ in range(tuning.CORRECTIONS):
        if (left := float(np.linalg.norm(residual))) <= target:
            break
        h += corrector.correction(residual, 0.5 * target / left)
        gain, residual = corrector.residual(amounts, h)
    return gain
