"""Policy iteration under limits: solve the linearised programme, evaluate its policy, repeat.

The error of a step is the product of the changes in the weights and in the flow. Where many states
share the flow this is Newton's method, and a few steps find policy and prices together. Where a few
states decide it may not converge from afar, and is given up.
"""

from collections.abc import Callable
from functools import cached_property

import numpy as np

from mdplp.core.groups import Groups
from mdplp.core.result import PolicyEvaluation
from mdplp.markov.corrections import Corrector
from mdplp.markov.iterative import balanced
from mdplp.markov.staged import StagedEvaluation
from mdplp.numerics.arrays import Floats
from mdplp.solvers.cmdp.lagrangian import Lagrangian, Trial
from mdplp.solvers.cmdp.linearisation import Linearisation, LinearStep
from mdplp.solvers.mdp.solver import MdpSolver

_STEPS = 20
_SHARE = 0.02  # of the residual of each measure's equations that a step leaves
_CORRECTIONS = 4  # at most, for that
_FLOW_SHARE = 1e-3  # the same for the flow
_SETBACKS = 2  # steps that add to the error; a slow one, or one part of the way, counts half
_SHORTFALLS = (0.0, 0.5, 0.9)  # shares of a broken limit's excess that a step may leave
_EXACT = 1e-2  # of a limit's tolerance: the distance at which it counts as met exactly


class SequentialLP:
    def __init__(self, limits: Lagrangian, pricer: MdpSolver) -> None:
        self.limits, self.pricer, self.monitor = limits, pricer, pricer.monitor
        self.relative = np.zeros((len(limits) + 1, pricer.kernel.states))
        self.prices: Floats | None = None  # of the last step
        kernel = limits.kernel
        self.points = (
            Groups(kernel.points.pair_state, kernel.points.offsets)
            if pricer.staged
            else pricer.kernel
        )

    @cached_property
    def measures(self) -> Floats:
        """The cost and each limit, by column."""
        return np.vstack([self.limits.cost, self.limits.rows.toarray()])

    def solve(
        self, current: Trial, offer: Callable[[PolicyEvaluation], object]
    ) -> tuple[Trial, Floats] | None:
        """From one stationary policy, a vertex that seems optimal and its prices; or None.

        Each policy that is evaluated in full on the way is passed to `offer`.
        """
        weights, self.prices = current.draws[0][1].weights, None
        least, setbacks, iteration = np.inf, 0.0, self._iteration(weights)
        for _ in range(_STEPS):
            if self.monitor.expired() or setbacks >= _SETBACKS:
                break
            allowed = self.monitor.gap * max(abs(current.value), current.floor)
            step, whole = self._step(weights, current, iteration, allowed)
            if step is None:
                break
            weights, self.prices = step.weights, step.prices
            iteration = self._iteration(weights)
            estimate = self._estimate(step, iteration)
            if estimate is None or (step.regret <= allowed and _as_foreseen(step, estimate)):
                current = self.limits.judge(((1.0, self.pricer.evaluate(weights)),), step.z)
                offer(current.draws[0][1])
                if step.regret <= allowed and _as_foreseen(step, current) and current.feasible:
                    return current, step.prices
            else:
                current = estimate
            error = float(np.abs(step.prices) @ np.abs(current.levels - step.levels)) + step.regret
            if whole:  # slow progress counts less than none
                setbacks += (error > least / 2) / 2 + (error > least) / 2
                least = min(least, error)
            else:
                setbacks += 0.5
        return None

    def _step(
        self,
        weights: Floats,
        current: Trial,
        iteration: Corrector | None,
        allowed: float,
    ) -> tuple[LinearStep | None, bool]:
        """A step to the limits, or else part of the way; and whether it goes the whole way."""
        effects = self._effects(current, weights, iteration)
        for share in _SHORTFALLS:
            limits = self.limits.eased(current.levels, share)
            linear = Linearisation(limits, self.points, weights, current, effects, self.monitor)
            step = linear.solve(allowed / 10 / float(current.occupation.sum()), self.prices)
            if step is not None or current.feasible:
                break
        return step, not share

    def _iteration(self, weights: Floats) -> Corrector | None:
        return None if self.pricer.staged else self.pricer.unichain.approach.chain(weights)

    def _estimate(self, step: LinearStep, iteration: Corrector | None) -> Trial | None:
        """The figures of a rough flow. Under a finite horizon the exact one is as cheap."""
        kernel = self.pricer.kernel
        if (
            iteration is None
            or (occupation := balanced(iteration, kernel.start, _FLOW_SHARE)) is None
        ):
            return None
        return self.limits.measure(occupation[kernel.pair_state] * step.weights, step.z)

    def _effects(self, current: Trial, weights: Floats, iteration: Corrector | None) -> Floats:
        """`measure + P h` by column, for the cost and each limit."""
        kernel, approach, effects = (
            self.pricer.kernel,
            self.pricer.unichain.approach,
            self.measures.copy(),
        )
        if iteration is None:
            run = current.draws[0][1]
            assert isinstance(run, StagedEvaluation)
            for effect in effects:
                later = kernel.transitions @ run.stage_values(effect)[1:].T
                effect[: later.size] += later.T.ravel()
            return effects
        for effect, h in zip(effects, self.relative, strict=True):
            gain = _approximate(iteration, kernel.mean(weights, effect), h)
            effect += approach.ahead(h)
            if kernel.termination is None:
                effect -= gain * approach.unit
            approach.recent.append(h.copy())
        return effects


def _as_foreseen(step: LinearStep, found: Trial) -> bool:
    """Whether each limit is met exactly, or else is slack and has no price."""
    exact = np.abs(found.levels - step.levels) <= _EXACT * found.tolerance
    return bool((exact | ((step.prices == 0) & (found.slack >= 0))).all())


def _approximate(iteration: Corrector, amounts: Floats, h: Floats) -> float:
    """Bring `h` nearer to the relative values in place, and return the gain."""
    gain, residual = iteration.split(amounts + iteration.forward(h) - h)
    target = _SHARE * float(np.linalg.norm(residual))
    for _ in range(_CORRECTIONS):
        if (left := float(np.linalg.norm(residual))) <= target:
            break
        change, _, factor = iteration.correction(residual, 0.5 * target / left)
        iteration.review(factor)
        h += change
        gain, residual = iteration.split(amounts + iteration.forward(h) - h)
    return gain
