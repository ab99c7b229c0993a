"""The evaluation equations of a large chain, by iteration with the cheapest method that works.

    amounts + moves @ h - h = gain * unit

`unit` is the time of a step, or the leak of a chain that has one: then `h + gain / leak` is the
total. Either way a constant in `h` is free, so the slowest part of the error never needs to decay.

Plain sweeps suit a chain that mixes fast. If they crawl, Gauss-Seidel sweeps suit one that mostly
moves one way. If those crawl, a thin chain is factorised, and any other gets multigrid, and last a
factorisation after all. A `Strategy` remembers for the next policy how far it was necessary to go.
"""

from dataclasses import dataclass, field
from enum import IntEnum
from functools import cached_property

import numpy as np
import scipy.sparse as sp

from mdplp.deadline import Deadline
from mdplp.numerics.arrays import Floats
from mdplp.numerics.factors import Factors, rough_factors
from mdplp.numerics.krylov import Map, least_residual
from mdplp.numerics.profile import THIN, Profile
from mdplp.numerics.sparse import entry_rows, without_loops
from mdplp.numerics.threads import Product

FAINT = 1e-11
"""A leak, as a share of the mean chance of a move, that hides only chains slower than that."""

_SWEEPS = 8  # between looks at the residual
_SINGLE = 1e-6  # of a residual: the least that single precision can leave
_STEPS = 40  # of the Krylov method between restarts; each keeps two vectors
_NO_FLOW = 1e-30  # of the greatest flow
_FLAT = 2000  # cubed width over states up to which factors are quick, as on a plane grid
_AFFORDABLE = 3e12  # states times squared width; minimum degree needs a small part of it


class Technique(IntEnum):
    SWEEPS = 0
    GAUSS_SEIDEL = 1
    MULTIGRID = 2
    FACTORS = 3

    def __str__(self) -> str:
        return ("sweeps", "Gauss-Seidel", "multigrid", "sparse LU")[self]


# A method gives way when a step leaves more than this share of the residual.
_SLOW = {
    Technique.SWEEPS: 0.85,
    Technique.GAUSS_SEIDEL: 0.8,
    Technique.MULTIGRID: 0.93,
    Technique.FACTORS: 1.0,
}
_BRISK = 0.3  # for Gauss-Seidel on a thin chain, whose factors cost a dozen steps
_HASTY = 0.85  # for multigrid, where more damping would help it
_STALLED = 0.995  # for multigrid, where factors would be dear


@dataclass
class Strategy:
    """The method in use for the policies of one model."""

    deadline: Deadline = field(default_factory=Deadline.enclosing)
    rare: bool = False  # whether tiny figures must keep their digits
    method: Technique = Technique.SWEEPS
    occupation: Floats | None = None  # the last one found, from which the next one starts

    def fresh(self) -> "Strategy":
        """The course for another chain in the same solve."""
        return Strategy(self.deadline, self.rare)


@dataclass(frozen=True, eq=False)
class _Inverse:
    """An approximate inverse, and the method and the damping that it was made for."""

    method: Technique
    damping: float
    factors: Factors
    unit: Floats

    @cached_property
    def _of_unit(self) -> Floats:
        image = self.factors.totals(self.unit)
        return image / image.mean()

    def centred(self, right: Floats) -> Floats:
        """The solution for `right` less the gain that gives it a mean of 0."""
        h = self.factors.totals(right)
        h -= h.mean() * self._of_unit
        return h


class Corrector:
    """The `moves` of one policy, with the chance of staying, and its `unit` by state."""

    def __init__(
        self, moves: sp.csr_array, unit: Floats, terminates: bool, strategy: Strategy
    ) -> None:
        self.moves, self.unit, self.terminates, self.strategy = moves, unit, terminates, strategy
        self.forward = Product(moves)
        self._inverse: _Inverse | None = None
        self._along = None if unit.min() == unit.max() else unit / (unit @ unit)
        if strategy.method == Technique.FACTORS and not self._flat:
            strategy.method = Technique.MULTIGRID  # this policy's chain is not like the last one's

    @cached_property
    def rates(self) -> sp.csr_array:
        return without_loops(self.moves.copy())

    @cached_property
    def backward(self) -> Product:
        return Product(self.moves.T)

    @cached_property
    def faint(self) -> float:
        """The least damping, which makes the approximate inverses exist for any chain."""
        return FAINT * (float(self.rates.data.sum()) / self.unit.size or 1.0)

    def _termination(self, damping: float = 0.0) -> Floats:
        if self.terminates:
            return self.unit + damping
        return np.full(self.unit.size, max(damping, self.faint))

    @cached_property
    def profile(self) -> Profile:
        return Profile.of(self.rates)

    @property
    def width(self) -> float:
        return self.profile.width

    def split(self, residual: Floats) -> tuple[float, Floats]:
        """The gain that explains most of a residual, and the rest."""
        if self._along is None:  # spares BLAS, whose idle threads would slow down our own
            mean = float(residual.mean())
            return mean / float(self.unit[0]), residual - mean
        gain = float(self._along @ residual)
        return gain, residual - gain * self.unit

    def correction(
        self, residual: Floats, share: float, damping: float = 0.0, hasty: bool = False
    ) -> tuple[Floats, float, float]:
        """A change of `h` that leaves about `share` of a residual, if the chain had this damping.

        The work is bounded, the more so if `hasty`, and more may be left. Returns too the share
        that is, and the factor by which a step reduced it.
        """
        self.strategy.deadline.check()
        residual = self.split(residual)[1]
        if self.strategy.method == Technique.SWEEPS:
            return self._sweeps(residual, share)

        def operator(h: Floats) -> Floats:
            self.strategy.deadline.check()
            return self.split((1 + damping) * h - self.forward(h))[1]

        inverse = self._approximate_inverse(damping).centred
        return least_residual(operator, inverse, residual, _STEPS, share, self._slow(hasty))

    def _sweeps(self, residual: Floats, share: float) -> tuple[Floats, float, float]:
        first, forward = float(np.ptp(residual)) or 1.0, self.forward.single
        term: Floats = (residual / first).astype(np.float32)
        change = term.copy()
        for count in range(1, 4 * _SWEEPS + 1):
            term = forward(term)
            if count % 2 == 0:
                term = self.split(term)[1].astype(np.float32, copy=False)
                left = float(np.ptp(term))
                factor = left ** (1 / count)
                if left <= max(share, _SINGLE) or (
                    count >= _SWEEPS and factor > _SLOW[Technique.SWEEPS]
                ):
                    break
            change += term
        return np.multiply(change, first, dtype=float), left, factor

    def occupation_correction(
        self, occupation: Floats, residual: Floats, share: float
    ) -> tuple[Floats, float]:
        """The same for a flow, whose residual is what enters each state less what leaves it."""
        self.strategy.deadline.check()
        if self.strategy.method == Technique.SWEEPS:
            first = float(np.abs(residual).max())
            term: Floats = (residual / first).astype(np.float32)
            change, size = np.zeros_like(term), np.square(term).sum()
            for _ in range(_SWEEPS):
                change += term
                term = self.backward.single(term)
            factor = float(np.square(term).sum() / size) ** (0.5 / _SWEEPS)
            return np.multiply(change, first, dtype=float), factor
        inverse = self._occupation_inverse(occupation)

        def balanced(right: Floats) -> Floats:
            x = inverse(right - right.sum() * self.unit * occupation)
            return x - (self.unit @ x) * occupation if self.terminates else x

        def operator(x: Floats) -> Floats:
            self.strategy.deadline.check()
            return x - self.backward(x)

        return least_residual(operator, balanced, residual, _STEPS, share, self._slow())[::2]

    def _occupation_inverse(self, occupation: Floats) -> Map:
        """A flow can fall steeply within an aggregate, so multigrid corrects it by a factor."""
        if self.strategy.method != Technique.MULTIGRID:
            return self._approximate_inverse().factors.visits
        from mdplp.numerics.multigrid import Multigrid

        shape = np.abs(occupation)
        for _ in range(_SWEEPS):
            shape += self.backward(shape)
        shape = np.maximum(shape / shape.max(), _NO_FLOW)
        rates = self.rates.copy()
        rates.data *= shape[entry_rows(rates)]
        cycle = Multigrid(rates, self._termination() * shape, self.strategy.deadline)
        return lambda right: shape * cycle.visits(right)

    def review(self, factor: float) -> None:
        """Change the method if a step with this factor was too slow."""
        strategy = self.strategy
        if strategy.method == Technique.GAUSS_SEIDEL and factor > _BRISK and self.width <= THIN:
            strategy.method = Technique.FACTORS
        if factor <= _SLOW[strategy.method] or strategy.method == Technique.FACTORS:
            return
        if strategy.method < Technique.MULTIGRID:
            strategy.method = Technique(strategy.method + 1)
        elif self._flat or (factor > _STALLED and self.affordable):
            strategy.method = Technique.FACTORS

    @property
    def affordable(self) -> bool:
        """Whether a factorisation would end in minutes at most."""
        return self.unit.size * self.width**2 <= _AFFORDABLE

    @property
    def _flat(self) -> bool:
        """Whether a factorisation would be quick, and ready in time."""
        states, width = self.unit.size, self.width
        in_time = self.strategy.deadline.allows(self.profile.seconds)
        return in_time and (width <= THIN or width**3 <= _FLAT * states)

    def expect_many(self) -> None:
        """Several solves on one chain repay its factors, if those are quick."""
        if self.strategy.method == Technique.MULTIGRID and self._flat:
            self.strategy.method = Technique.FACTORS

    def beyond_multigrid(self, factor: float) -> bool:
        """Whether a step with this factor shows that multigrid does not suit the chain."""
        return self.strategy.method == Technique.MULTIGRID and factor > _HASTY

    def _slow(self, hasty: bool = False) -> float:
        """The factor at which the Krylov method gives up early."""
        method = self.strategy.method
        if method == Technique.GAUSS_SEIDEL:
            return _SLOW[method]
        return _HASTY if hasty else 1.0

    def _approximate_inverse(self, damping: float = 0.0) -> _Inverse:
        method, known = self.strategy.method, self._inverse
        damped = max(damping, self.faint)
        if known and known.method == method and damped / 10 <= known.damping <= 10 * damped:
            return known
        from mdplp.numerics.multigrid import Multigrid, Smoother

        termination, deadline = self._termination(damping), self.strategy.deadline
        if method == Technique.FACTORS:
            factors = rough_factors(self.rates, termination, deadline)
        elif method == Technique.MULTIGRID:
            factors = Multigrid(self.rates, termination, deadline)
        else:
            factors = Smoother(self.rates, termination)
        self._inverse = _Inverse(method, damped, factors, self.unit)
        return self._inverse
