"""Policy iteration on a large model, with each evaluation only as accurate as the next step needs.

Each step takes the best pairs for the current `h`, then removes most of the residual of their
evaluation equations. The certificate needs no exact evaluation: the gain of the policy lies between
the least and the greatest of its own advantages.
"""

from collections import deque
from dataclasses import dataclass, field
from functools import cached_property
from itertools import count

import numpy as np
import scipy.sparse as sp

from mdplp.core.components import recurrent_classes
from mdplp.core.kernel import Kernel
from mdplp.core.monitor import Monitor
from mdplp.core.result import gap_floor
from mdplp.markov.chain import EPSILON, Values
from mdplp.markov.corrections import Corrector, Strategy, Technique
from mdplp.markov.stationary import evaluate_stationary
from mdplp.numerics import tolerances
from mdplp.numerics.arrays import Floats, Ints
from mdplp.numerics.sparse import patched, row_sums
from mdplp.numerics.threads import Product
from mdplp.solvers.mdp.certificate import Optimum, rounding_share
from mdplp.solvers.mdp.step_control import StepControl

_ACCURACY = 1e-8  # of the value that is reported, at worst; the usual error is a hundredth of it
_SMALL = 1e-3  # of the gap's floor: smaller values are left to exact evaluation
_EVALUATION = 30  # steps that take as long as one exact evaluation
_TRIES = 4  # corrections for one step
_RECENT = 6  # solutions that are kept, and combined for the start of the next one
_NOISE = 8 * EPSILON  # of `h`: no residual falls below this


@dataclass(eq=False)
class _Step:
    """A policy, and an approximate solution of its equations."""

    choice: Ints
    iteration: Corrector
    h: Floats
    gain: float = 0.0
    pace: StepControl = field(default_factory=StepControl)


class InexactPolicyIteration:
    """Minimises one cost after another on a kernel, each from the last few solutions."""

    def __init__(self, kernel: Kernel, strategy: Strategy, monitor: Monitor, reports: bool) -> None:
        self.kernel, self.strategy, self.monitor, self._reports = kernel, strategy, monitor, reports
        self.unit = kernel.duration if kernel.termination is None else kernel.termination
        self.recent: deque[Floats] = deque(maxlen=_RECENT)
        self._least_unit = float(self.unit.min())
        self._uneven = self._least_unit < self.unit.max()

    @cached_property
    def ahead(self) -> Product:
        """`P @ h`, by pair."""
        return Product(self.kernel.transitions)

    def optimum(
        self, cost: Floats, choice: Ints | None, tolerance: float | None
    ) -> tuple[Ints, Optimum | None]:
        """A good policy, and its proof if plain doubles and one gain suffice for that."""
        step, totals = self._descend(cost, choice, tolerance)
        return step.choice, None if totals is None else self._proof(cost, step, totals, tolerance)

    def _descend(
        self, cost: Floats, choice: Ints | None, tolerance: float | None
    ) -> tuple[_Step, Floats | None]:
        """The last step, and `cost + P @ h` if it is accurate enough."""
        if choice is None:
            choice = self.kernel.best(cost / self.unit if self._uneven else cost)
        step = _Step(choice, self._iteration(choice), np.zeros(choice.size))
        residual = self._warm_start(step, cost[choice])
        least = gap_floor(cost, 0.0)  # or a value of 0 would call for endless accuracy
        began = self.monitor.elapsed
        changed, totals, pace = choice.size, None, step.pace
        with self.monitor.stoppable():
            for steps in count(1):
                if pace.stuck or self._time_to_evaluate((self.monitor.elapsed - began) / steps):
                    break
                step.gain, rest = step.iteration.split(residual)
                left, (accuracy, tie) = np.abs(rest).max(), self._aims(step, tolerance, least)
                noise = _NOISE * np.abs(step.h).max()
                target = max(accuracy, noise)
                if left <= target and not changed:
                    self.recent.append(step.h)
                    return step, totals
                pace.note(left, changed / choice.size)
                if left > target:
                    share = max(pace.share, 0.3 * target / left)
                    if not self._correct(step, rest, share):
                        break
                if changed and pace.looks:
                    self._look_ahead(step, cost)
                totals = self.ahead(step.h)
                totals += cost
                changed = self._improve(step, totals, max(tie, noise))
                residual = totals[step.choice] - step.h
                self._report(step, residual)
        return step, None

    def _time_to_evaluate(self, step_seconds: float) -> bool:
        """Whether to hand over to exact evaluation, without which there is no answer at all."""
        monitor = self.monitor
        late = monitor.remaining < monitor.elapsed
        return monitor.expired() or (late and not monitor.allows(_EVALUATION * step_seconds))

    def chain(self, weights: Floats) -> Corrector:
        """The equations of a policy that may draw lots, to be solved for several measures."""
        kernel = self.kernel
        unit = kernel.mean(weights, self.unit)
        iteration = Corrector(
            kernel.transitions_under(weights), unit, kernel.termination is not None, self.strategy
        )
        iteration.expect_many()
        return iteration

    def _iteration(self, choice: Ints, moves: sp.csr_array | None = None) -> Corrector:
        moves = self.kernel.transitions[choice] if moves is None else moves
        return Corrector(
            moves, self.unit[choice], self.kernel.termination is not None, self.strategy
        )

    def _warm_start(self, step: _Step, amounts: Floats) -> Floats:
        """Start from the best combination of recent solutions, and return its residual."""
        if not self.recent:
            return amounts
        iteration, known = step.iteration, np.array(self.recent)
        images = np.array([iteration.split(h - iteration.forward(h))[1] for h in known])
        step.h = np.linalg.lstsq(images @ images.T, images @ amounts, rcond=1e-13)[0] @ known
        return amounts + iteration.forward(step.h) - step.h

    def _aims(
        self, step: _Step, tolerance: float | None, least: float = 0.0
    ) -> tuple[float, float]:
        """The residual that may be left, and the advantage that counts as a tie."""
        if tolerance is not None:
            return (tolerance * self._least_unit / 3,) * 2
        scale = max(abs(step.gain + self._shift(step)) * self._least_unit, _SMALL * least)
        gap = self.monitor.gap / 10
        return min(_ACCURACY, gap) * scale, gap * scale

    def _shift(self, step: _Step) -> float:
        """What `h` adds to the value from the start."""
        return 0.0 if self.kernel.termination is None else float(self.kernel.start @ step.h)

    def _correct(self, step: _Step, residual: Floats, share: float) -> bool:
        """Reduce the residual; False if the policy turns out to have several classes."""
        iteration, pace, swept = step.iteration, step.pace, self.strategy.method == Technique.SWEEPS
        if pace.damping != 0 and not swept:
            pace.ease(iteration, step.h, residual)
            if (
                not (pace.damping or iteration.terminates)
                and recurrent_classes(iteration.rates).max()
            ):
                return False
        for _ in range(_TRIES):
            damping, hasty = pace.damping or 0.0, pace.may_retreat(iteration)
            own = residual - damping * step.h if damping else residual
            change, left, factor = iteration.correction(own, share, damping, hasty)
            if hasty and iteration.beyond_multigrid(factor):
                pace.retreat()
                continue
            iteration.review(factor)
            change -= change.mean()
            step.h = step.h + change
            if swept or left <= 3 * share:
                break
            share, residual = share / left, residual + iteration.forward(change) - change
        return True

    def _look_ahead(self, step: _Step, cost: Floats) -> None:
        """Value iteration. It is the quicker where news must pass from one state to the next."""
        gain = self._gain(step, cost[step.choice] + step.iteration.forward(step.h))
        cost, kept = cost - gain * self.unit, 1 + (step.pace.damping or 0.0)
        for _ in range(step.pace.looks):
            step.h = self.kernel.least(self.ahead(step.h) + cost) / kept
        step.h -= step.h.mean()

    def _gain(self, step: _Step, totals: Floats) -> float:
        """The gain that goes with the corrected `h`, from the policy's own totals."""
        return step.iteration.split(totals - (1 + (step.pace.damping or 0.0)) * step.h)[0]

    def _improve(self, step: _Step, totals: Floats, tie: float) -> int:
        """Take the best pairs, and say how many are new."""
        if self._uneven:
            totals = totals - self._gain(step, totals[step.choice]) * self.unit
        kernel = self.kernel
        worse = np.flatnonzero(totals[step.choice] - kernel.least(totals) > tie)
        if worse.size:
            choice = step.choice.copy()
            choice[worse] = kernel.best(totals, worse)
            moves = patched(step.iteration.moves, worse, kernel.transitions, choice[worse])
            step.choice, step.iteration = choice, self._iteration(choice, moves)
        return worse.size

    def _report(self, step: _Step, residual: Floats) -> None:
        if self._reports:
            shift, rates = self._shift(step), residual / step.iteration.unit
            self.monitor.report("policy iteration", shift + rates.max(), shift + rates.min())

    def _proof(
        self, cost: Floats, step: _Step, totals: Floats, tolerance: float | None
    ) -> Optimum | None:
        kernel, h, (accuracy, tie) = self.kernel, step.h, self._aims(step, tolerance)
        advantage = totals - h[kernel.pair_state]
        advantage -= step.gain * (self.unit if self._uneven else self._least_unit)
        # A pair whose terms are larger than these has an advantage that is surely positive.
        size = 3 * np.abs(h).max() + abs(step.gain) * self.unit.max()
        row_error = (
            tolerances.ROW_EXACT if tolerances.ROW_EXACT * size < accuracy else self._row_error
        )
        below = min(advantage.min() - (rounding_share(kernel) + row_error) * size, 0.0)
        if not (np.abs(advantage[step.choice]).max() <= 2 * accuracy and -below <= 8 * tie):
            return None
        run = evaluate_stationary(kernel, kernel.weights(step.choice), self.strategy)
        gain = np.full(h.size, step.gain)
        values = gain if kernel.termination is None else h + gain
        if tolerance is None:
            solved = (
                Values(gain, h) if kernel.termination is None else Values(np.zeros(h.size), values)
            )
            run.remember(cost[step.choice], solved)
        bounds = values + below / self._least_unit
        method = f"policy iteration, evaluated by {self.strategy.method}"
        return Optimum(step.choice, run, values, bounds, advantage, method)

    @cached_property
    def _row_error(self) -> float:
        """How far the chances of a pair are from summing to 1."""
        termination = 0.0 if self.kernel.termination is None else self.kernel.termination
        return float(np.abs(row_sums(self.kernel.transitions) + termination - 1).max())
