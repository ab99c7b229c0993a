"""Quick flows and derivatives of a policy, to steer the local searches.

Under every criterion the flow solves `G.T @ x = source`, where `G[j, t]` is what column `j` takes
from point `t` less what it brings there. With `W[s, j]` the policy's weights,

    (W G).T @ visits = source,    (W G) @ h = W @ c,    advantage = c - G @ h,

and the slope of `c @ x` in the weight of column `j` at point `s` is `visits[s] * advantage[j]`.
The long-run average is replaced by a discount of `_RATE` per unit of time, which needs no care for
recurrent classes. So these figures are close but not exact, and no answer rests on them.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import spsolve_triangular

from mdplp.core.kernel import Kernel
from mdplp.deadline import Deadline
from mdplp.markov.chain import Chain
from mdplp.markov.strategy import Strategy
from mdplp.numerics.arrays import Bools, Floats, Ints, summed
from mdplp.numerics.factors import Factors, rough_factors
from mdplp.numerics.graphs import reached
from mdplp.numerics.profile import Profile
from mdplp.numerics.tuning import THIN

_RATE = 1e-10  # far below the rate at which chains mix, and far above rounding
_DENSE = 150  # points up to which dense factors are always the quicker
_SLOW = 0.2  # seconds for a factorisation, beyond which iteration is the quicker


class Dynamics:
    """The matrix `G` of a process, split as `leave` on each column's own point less `moves`."""

    def __init__(self, kernel: Kernel, deadline: Deadline) -> None:
        self.point, self.offsets = kernel.points.pair_state, kernel.points.offsets
        self.points = self.offsets.size - 1
        self.average, self.staged = kernel.runs_for_ever, kernel.horizon is not None
        self.deadline, self._course = deadline, Strategy(deadline)
        self.start = np.pad(kernel.start, (0, self.points - kernel.states))
        self.duration: Floats = kernel.duration if self.average else np.ones(kernel.columns)
        ending = 0.0 if kernel.termination is None else np.tile(kernel.termination, kernel.stages)
        if not self.staged:
            arcs = kernel.transitions.tocoo()
            away = (arcs.col != self.point[arcs.row]) & (arcs.data > 0)
            entries = (arcs.data[away], (arcs.row[away], arcs.col[away]))
            self.moves = sp.csr_array(entries, shape=arcs.shape)
            self.leave = self.moves.sum(axis=1) + ending
            self._steps = kernel.transitions.copy()
            self._steps.eliminate_zeros()  # of a discount factor of 0
        else:
            self.moves = sp.csr_array(sp.kron(sp.eye_array(kernel.stages, k=1), kernel.transitions))
            self.moves.eliminate_zeros()
            self._steps = self.moves
            self.leave = np.ones(kernel.columns)
        self.rate = _RATE / self.duration.mean() if self.average else 0.0
        self.mover: Ints = np.repeat(np.arange(kernel.columns), np.diff(self.moves.indptr))
        self._termination = ending + self.rate * self.duration
        if self.staged:
            self._termination[-kernel.pair_state.size :] = 1.0

    @cached_property
    def profile(self) -> Profile:
        """What factors cost if every action is used, and a move ties its points both ways."""
        if self.points <= _DENSE:
            return Profile(width=self.points, seconds=0.0)
        graph = self.graph(self.point >= 0)
        return Profile.of(sp.csr_array(graph + graph.T))

    def factors(self, weights: Floats) -> Factors:
        """What solves the equations in `W G`, for the policy with these weights."""
        deadline, size = self.deadline, self.points
        deadline.check()
        tail, head = self.point[self.mover], self.moves.indices
        chances = weights[self.mover] * self.moves.data
        termination = self.by_point(weights * self._termination)
        if size <= _DENSE:
            dense = summed(tail * size + head, chances, size * size).reshape(size, size)
            return rough_factors(dense, termination, deadline)
        used = chances > 0
        rates = sp.csr_array((chances[used], (tail[used], head[used])), shape=(size, size))
        if self.staged:
            return _Stagewise(sp.eye_array(size, format="csr") - rates)
        if self.profile.width > THIN and self.profile.seconds > _SLOW:
            return _Iterative(Chain(rates, np.ones(size), termination, self._course))
        return rough_factors(rates, termination, deadline)

    @cached_property
    def part(self) -> Ints:
        """The connected part of the model to which each point belongs."""
        return connected_components(self.graph(self.reached()[self.point]), directed=False)[1]

    def graph(self, columns: Bools) -> sp.csr_array:
        """The moves between points by these columns."""
        used = columns[self.mover]
        arcs = self.point[self.mover[used]], self.moves.indices[used]
        return sp.csr_array((np.ones(arcs[0].size), arcs), shape=(self.points, self.points))

    def reached(self, columns: Bools | None = None) -> Bools:
        """The points to which these columns, or all, lead from the start."""
        if self.start.all():
            return self.start > 0
        return reached(self.graph(self.point >= 0 if columns is None else columns), self.start > 0)

    def arrivals(self) -> tuple[Ints, Ints, Floats]:
        """The column, point and chance of each way to arrive. The start is one more column."""
        steps = self._steps
        source = np.repeat(np.arange(self.point.size), np.diff(steps.indptr))
        begin = np.zeros(0, int) if self.average else np.flatnonzero(self.start)
        return (
            np.append(source, np.full(begin.size, self.point.size)),
            np.append(steps.indices, begin),
            np.append(steps.data, self.start[begin]),
        )

    def by_point(self, by_column: Floats) -> Floats:
        """The sum over the columns of each point."""
        return np.add.reduceat(by_column, self.offsets[:-1])


@dataclass(frozen=True, eq=False)
class _Stagewise:
    """Under a finite horizon every move leads to a later point, so `W G` is its own factor."""

    matrix: sp.csr_array

    def totals(self, amounts: Floats) -> Floats:
        return spsolve_triangular(self.matrix, amounts, lower=False, unit_diagonal=True)

    def visits(self, start: Floats) -> Floats:
        return spsolve_triangular(self.matrix.T, start, lower=True, unit_diagonal=True)


@dataclass(frozen=True, eq=False)
class _Iterative:
    """The evaluator's iteration, in place of factors that would fill in."""

    chain: Chain

    def totals(self, amounts: Floats) -> Floats:
        return self.chain.solver.solve(amounts)[1]

    def visits(self, start: Floats) -> Floats:
        return self.chain.occupation(start)


class Resolvent:
    """The solutions of the equations in `W G` for one policy."""

    def __init__(self, dynamics: Dynamics, weights: Floats) -> None:
        self.dynamics, self.weights = dynamics, weights
        self._leave = dynamics.leave + dynamics.rate * dynamics.duration
        self._factors = dynamics.factors(weights)

    @cached_property
    def visits(self) -> Floats:
        """The flow through each point."""
        dynamics = self.dynamics
        visits = np.maximum(self._factors.visits(dynamics.start), 0.0)
        if dynamics.average:  # each part has its share of the start, whatever the rounding
            time = visits * dynamics.by_point(self.weights * dynamics.duration)
            spent, share = (np.bincount(dynamics.part, mass) for mass in (time, dynamics.start))
            visits *= (share / np.where(spent > 0, spent, 1.0))[dynamics.part]
        return visits

    @cached_property
    def occupation(self) -> Floats:
        return self.visits[self.dynamics.point] * self.weights

    def advantage(self, cost: Floats) -> Floats:
        """What taking each column's action once adds to the total of `cost`."""
        dynamics = self.dynamics
        if dynamics.average:  # without its mean, `h` is of the size of the bias
            part = dynamics.part[dynamics.point]
            paid, time = (np.bincount(part, self.occupation * c) for c in (cost, dynamics.duration))
            cost = cost - (paid / np.where(time > 0, time, 1.0))[part] * dynamics.duration
        h = self._factors.totals(dynamics.by_point(self.weights * cost))
        return cost - self._leave * h[dynamics.point] + dynamics.moves @ h

    def gradient(self, cost: Floats) -> Floats:
        """The derivative of `cost @ flow` in each weight, for changes that keep a policy."""
        return self.visits[self.dynamics.point] * self.advantage(cost)
