"""The evaluation equations of one chain, solved to the accuracy of their own terms.

    amount + drift(h) = gain * time + leak * h

A chain with no leak runs for ever: `gain` is its average per unit of time, and `h` the relative
value. In a chain that leaks `gain` is 0, and `h` is the total until the run ends.

Where states are left once in 1e14 steps, `h` is so large that a double loses the differences
between neighbours. So it is refined in two parts, `high + low`.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import scipy.sparse as sp

from mdplp.core.components import recurrent_classes
from mdplp.markov.corrections import Strategy
from mdplp.markov.direct import ChainSolver, RecurrentFactors, TerminatingFactors
from mdplp.markov.iterative import IterativeSolver
from mdplp.markov.rare_events import RareEventSolver
from mdplp.numerics.arrays import Bools, Floats, Ints
from mdplp.numerics.factors import factorise
from mdplp.numerics.graphs import reached
from mdplp.numerics.sparse import Matrix, drift
from mdplp.numerics.tuning import FEW_STATES

EPSILON = float(np.finfo(float).eps)
ACCURACY = 1e-11  # of a gain: far below any gap, and mostly reached with no refinement
_REFINEMENTS = 8
_VISITED = 1e-300  # the least flow of a state that has any


@dataclass(frozen=True, eq=False)
class Values:
    """A solution of the equations: the gain and `h = high + low` of each state."""

    gain: Floats
    high: Floats
    low: Floats | None = None

    def __neg__(self) -> "Values":
        return Values(-self.gain, -self.high, None if self.low is None else -self.low)

    def plus(self, gain: Floats, h: Floats) -> "Values":
        """The sum, with the rounding of `high` kept in `low` (Knuth's two-sum)."""
        h = h if self.low is None else h + self.low
        high = self.high + h
        taken = high - self.high
        return Values(self.gain + gain, high, (self.high - (high - taken)) + (h - taken))


class Chain:
    """The rates between states, the mean time of a step in each, and its leak if any."""

    def __init__(
        self,
        rates: Matrix,
        time: Floats,
        termination: Floats | None = None,
        strategy: Strategy | None = None,
    ) -> None:
        self.rates, self.time, self.termination, self.strategy = (
            rates,
            time,
            termination,
            strategy or Strategy(),
        )

    @cached_property
    def classes(self) -> Ints:
        """The recurrent class of each state, or -1."""
        return recurrent_classes(self.rates)

    @cached_property
    def solver(self) -> ChainSolver:
        rates = self.rates
        if isinstance(rates, np.ndarray) or self.time.size <= FEW_STATES:
            return self._direct()
        if self.termination is None and (self.classes.max() > 0 or (self.classes < 0).mean() > 0.5):
            return _Blocks(rates, self.time, self.classes, self.strategy)
        if self.strategy.rare:
            return RareEventSolver(
                rates, self.time, self.termination, self.strategy.deadline, self._direct
            )
        return IterativeSolver(rates, self.time, self.termination, self.strategy, self._direct)

    def _direct(self) -> ChainSolver:
        if self.termination is not None:
            return TerminatingFactors(
                factorise(self.rates, self.termination, self.strategy.deadline)
            )
        return RecurrentFactors(
            self.rates, self.time, self.classes, self.strategy.deadline, self.strategy.occupation
        )

    def occupation(self, start: Floats) -> Floats:
        """Steps from each state: per unit of time in the long run, or in all if there is a leak."""
        occupation = self.solver.occupation(start)
        if isinstance(self.solver, RecurrentFactors | TerminatingFactors):
            return occupation
        return np.maximum(occupation, _VISITED) * self.visited(start)

    def visited(self, start: Floats) -> Bools:
        """The states that have any flow."""
        if self.termination is not None:
            return reached(self.rates, start > 0)
        recurrent = self.classes >= 0
        return recurrent & reached(self.rates, start > 0) if self.classes.max() else recurrent

    def gain(self, amounts: Floats) -> Floats:
        """The long-run amount per unit of time, from each state."""
        return self.solver.gain(
            amounts if self.termination is not None else amounts * (self.classes >= 0)
        )

    @np.errstate(over="ignore", invalid="ignore")  # `RecurrentFactors` has warned of it
    def solve(self, amounts: Floats, exact: bool = False) -> Values:
        """Solve for amounts by state; if `exact`, as far as two parts allow."""
        first = values = Values(*self.solver.solve(amounts))
        for _ in range(_REFINEMENTS):
            residual, size = self._residual(amounts, values)
            allowed = 4 * EPSILON * size + EPSILON**2 * np.abs(values.high).max()
            if not exact:
                allowed += ACCURACY * np.abs(self._level(values))
            if (np.abs(residual) <= allowed).all():
                break
            values = values.plus(*self.solver.solve(residual))
        else:
            if not np.abs(residual).max() < np.abs(self._residual(amounts, first)[0]).max():
                values = first
        return self._cleared(amounts, values) if self.time.size > FEW_STATES else values

    def _cleared(self, amounts: Floats, values: Values) -> Values:
        """Make 0 what is noise: a value that no amount adds to, or one of the wrong sign."""
        value = values.gain if self.termination is None else values.high
        paying = amounts * (self.classes >= 0) if self.termination is None else amounts
        paid = np.where(value > 0, paying.max() > 0, paying.min() < 0)
        if self.termination is None:
            return replace(values, gain=values.gain * paid)
        paid &= reached(self.rates.T, amounts != 0)
        return Values(
            values.gain, values.high * paid, None if values.low is None else values.low * paid
        )

    def _level(self, values: Values) -> Floats:
        return (
            values.gain * self.time if self.termination is None else values.high * self.termination
        )

    def _residual(self, amounts: Floats, values: Values) -> tuple[Floats, Floats]:
        moved, size = drift(self.rates, np.arange(amounts.size), values.high, values.low)
        level = self._level(values)
        return amounts - level + moved, size + np.abs(amounts) + np.abs(level)


class _Blocks:
    """A large chain in parts: each large class, all small classes, and the transient states."""

    def __init__(
        self, rates: sp.csr_array, time: Floats, classes: Ints, strategy: Strategy
    ) -> None:
        self.time, self.classes, self.strategy = time, classes, strategy
        sizes, recurrent = np.bincount(classes + 1)[1:], classes >= 0
        self.closed: list[tuple[Ints, ChainSolver]] = []
        for number in np.flatnonzero(sizes > FEW_STATES):
            own = np.flatnonzero(classes == number)
            self.closed.append(
                (own, Chain(rates[own][:, own], time[own], None, strategy.fresh()).solver)
            )
        own = np.flatnonzero(recurrent & (sizes[classes] <= FEW_STATES))
        if own.size:
            numbers = np.unique(classes[own], return_inverse=True)[1]
            self.closed.append(
                (own, RecurrentFactors(rates[own][:, own], time[own], numbers, strategy.deadline))
            )
        self.open = np.flatnonzero(~recurrent)
        self.rows = rates[self.open]

    @cached_property
    def transient(self) -> Chain:
        termination = self.rows @ (self.classes >= 0).astype(float)
        return Chain(
            self.rows[:, self.open], self.time[self.open], termination, self.strategy.fresh()
        )

    def passing(self, start: Floats) -> Floats:
        steps = np.zeros(start.size)
        if start[self.open].any():
            steps[self.open] = self.transient.occupation(start[self.open])
        return steps

    def occupation(self, start: Floats) -> Floats:
        if self.classes.max() > 0:
            start = start + self.passing(start)[self.open] @ self.rows
        else:
            start = np.ones(start.size)
        steps, total = np.zeros(start.size), start[self.classes >= 0].sum()
        for own, solver in self.closed:
            if chance := start[own].sum():
                steps[own] = chance / total * solver.occupation(start[own] / chance)
        return steps

    def gain(self, amounts: Floats) -> Floats:
        gain = np.zeros(amounts.size)
        for own, solver in self.closed:
            gain[own] = solver.gain(amounts[own])
        return self._spread(gain)

    def solve(self, amounts: Floats) -> tuple[Floats, Floats]:
        gain: Floats = np.zeros(amounts.size)
        h = np.zeros(amounts.size)
        for own, solver in self.closed:
            gain[own], h[own] = solver.solve(amounts[own])
        gain = self._spread(gain)
        if self.open.size:
            excess = (amounts - gain * self.time)[self.open] + self.rows @ h
            h[self.open] = self.transient.solver.solve(excess)[1]
        return gain, h

    def _spread(self, gain: Floats) -> Floats:
        """Fill in the gains of the transient states."""
        settled = gain[self.classes >= 0]
        if self.open.size:
            alike = settled.min() == settled.max()
            gain[self.open] = settled[0] if alike else self.transient.solve(self.rows @ gain).high
        return gain
