"""The objective and the limits as functions of the policy, with their derivatives.

Row 0 is the objective and the others are the limits. Their arguments are `u = (theta, z)`; the
flow follows from `theta`. At a local optimum the prices `p` of the binding limits make
`slope[0] - p @ slope[1:]` equal over the actions that each observation uses.
"""

from functools import cached_property

import numpy as np

from mdplp.numerics.arrays import Floats
from mdplp.solvers.memoryless.resolvent import Dynamics, Resolvent
from mdplp.solvers.memoryless.space import Space
from mdplp.solvers.memoryless.terms import Terms

# A limit binds if it is this near, as a share of the size of its terms. A policy within the gap can
# be further from a tiny limit, so the next figures apply where they explain the slopes far better.
_NEAR = (1e-7, 1e-5, 1e-3, 1e-2)
_DEPENDENT = 1e-9  # limits whose slopes differ by less share their price


class Landscape:
    """What is the same at every policy."""

    def __init__(self, space: Space) -> None:
        self.space, self.dynamics = space, Dynamics(space.form.kernel, space.deadline)
        self.terms = Terms.of(space.objective_row(np.inf), space.form.limits)


class Spot:
    """One policy. Its flow is the resolvent's, unless `exact`."""

    def __init__(self, landscape: Landscape, theta: Floats, z: Floats, exact: bool = False) -> None:
        self.landscape, self.theta, self.z, self.exact = landscape, theta, z, exact
        space = self.space = landscape.space
        self._weights = theta[space.aliasing.rule]
        run = space.follow(theta) if exact else self.resolvent
        self.v = space.variables(theta, run.occupation, z)
        levels = landscape.terms.at(self.v)
        self.value, self.levels = space.form.offset + float(levels[0]), levels[1:]

    @cached_property
    def resolvent(self) -> Resolvent:
        return Resolvent(self.landscape.dynamics, self._weights)

    @cached_property
    def sizes(self) -> Floats:
        """The size of each row's terms or limit; where those vanish, of its largest coefficient."""
        terms = self.landscape.terms
        sides = np.abs(np.nan_to_num((terms.lower, terms.upper), posinf=0.0, neginf=0.0))
        sizes = np.maximum(terms.sizes(self.v), sides.max(axis=0))
        return sizes if sizes.all() else np.where(sizes > 0, sizes, terms.largest())

    @cached_property
    def misses(self) -> Floats:
        """How far each level is above its upper limit, or (negative) below its lower."""
        limits = self.space.form.limits
        return self.levels - np.minimum(np.maximum(self.levels, limits.lower), limits.upper)

    def slope(self, weights: Floats) -> Floats:
        """The derivative in `u` of a weighted sum of the rows.

        An entry of `theta` has the derivative toward its action, from the policy's own mixture.
        """
        space, by_variable = self.space, self.landscape.terms.gradient(self.v, weights)
        on_flow = by_variable[space.form.x]
        slope = np.zeros(self.theta.size)
        if on_flow.any():
            slope += space.pooled(self.resolvent.gradient(on_flow))
        if space.form.aliasing:
            slope += by_variable[space.layout.theta]
        slope -= space.total(slope * self.theta)[space.owner]
        return np.concatenate((slope, by_variable[space.layout.z]))

    @cached_property
    def slopes(self) -> Floats:
        """The derivative in `u` of each row."""
        return np.array([self.slope(row) for row in np.eye(self.levels.size + 1)])

    @cached_property
    def prices(self) -> Floats:
        """The derivative of the local optimum in each limit."""
        space, limits, layout = self.space, self.space.form.limits, self.space.layout
        room = np.minimum(self.levels - limits.lower, limits.upper - self.levels) / self.sizes[1:]
        inside = (layout.lower < self.v) & (self.v < layout.upper) & ~layout.integer
        free = np.concatenate((space.mixed(self.theta), inside[layout.z]))
        prices = np.zeros(len(limits))
        if not (free.any() and (room <= _NEAR[-1]).any()):
            return prices
        scaled, least = self.slopes[:, free] / self.sizes[:, None], np.inf
        for binding in (np.flatnonzero(room <= near) for near in _NEAR):
            found = np.linalg.lstsq(scaled[binding + 1].T, scaled[0], rcond=_DEPENDENT)[0]
            if (unexplained := np.linalg.norm(scaled[0] - found @ scaled[binding + 1])) < least:
                prices[binding] = found * self.sizes[0] / self.sizes[binding + 1]
                least = float(unexplained) / 10 - _DEPENDENT
        return prices
