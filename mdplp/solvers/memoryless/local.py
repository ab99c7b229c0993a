"""Runs the local searches from given policies, and offers what they find to the incumbent."""

from functools import cached_property

import numpy as np

from mdplp.core.monitor import Monitor
from mdplp.numerics import tolerances
from mdplp.numerics.arrays import Floats
from mdplp.solvers.memoryless.descent import polish, switch
from mdplp.solvers.memoryless.incumbent import Incumbent
from mdplp.solvers.memoryless.ipopt import Nlp, has_ipopt
from mdplp.solvers.memoryless.rare import climb
from mdplp.solvers.memoryless.slopes import Landscape, Spot

_INTERIOR = 1e-4  # Ipopt leaves about this much on an action that should have none
_MISLED = 1e-6  # a larger error of the resolvent, as a share of the terms, calls for exactness
_NUDGES = 10.0 ** -np.arange(3, 13)
_ENTANGLED = 1e6  # entries of factors from which one step of Ipopt, never cut short, takes seconds
_ENTANGLED_STEP = 2.0  # seconds at that size; as in dense factors, they grow as entries ** 1.5
_SECONDS_BY_COLUMN = 2e-4  # to build and read the Pyomo model, and to set a solver up on its rows
_SECONDS_BY_MOVE = 4e-6
_DESCENTS = 64  # nodes between descents
_STARTS = 256  # nodes before the next start of Ipopt; the wait then doubles


class Local:
    """The searches for policies. `fallback` says what to do where a solver's flow does not."""

    def __init__(self, incumbent: Incumbent, monitor: Monitor) -> None:
        self.incumbent, self.monitor, self.space = incumbent, monitor, incumbent.space
        self.fallback = self.space.uniform
        self.rng = np.random.default_rng(0)
        self.ipopt_starts = 0
        self.missed_ipopt = False  # whether it was called for, and is not installed

    @cached_property
    def landscape(self) -> Landscape:
        return Landscape(self.space)

    @cached_property
    def _nlp(self) -> Nlp:
        return Nlp(self.space, self.monitor)

    def has_time_for_rows(self, seconds: float = 0.0) -> bool:
        """Whether time is left to set up the rows of the Pyomo model, and for so much work."""
        kernel = self.space.form.kernel
        moves = kernel.stages * kernel.transitions.nnz
        setting_up = _SECONDS_BY_COLUMN * kernel.columns + _SECONDS_BY_MOVE * moves
        return setting_up + seconds < self.monitor.remaining

    def explore(self) -> None:
        """Search once more from a random policy, and among those with rare actions."""
        space, incumbent = self.space, self.incumbent
        self.descend(space.random(self.rng))
        if self.landscape.dynamics.average and not space.aliasing.deterministic:
            theta, value = climb(incumbent, self.rng)
            worth_having = self.monitor.gap / 10 * incumbent.best.size if incumbent.best else 0.0
            if value < incumbent.value - worth_having:
                incumbent.offer(theta)
                self.refine(theta, incumbent.z)

    def descend(self, theta: Floats) -> None:
        """Round a policy, switch its actions while that pays, and then let it randomise."""
        if self.monitor.expired():
            return
        z, before = self.incumbent.z, self.incumbent.value
        spot = switch(Spot(self.landscape, self.space.admissible(theta), z), self.monitor)
        self.incumbent.offer(spot.theta)
        if spot.misses.any() or spot.value <= before + 0.02 * spot.sizes[0]:
            self.refine(spot.theta, z)

    def refine(self, theta: Floats, z: Floats) -> None:
        """Polish a policy, and again by exact evaluation if the resolvent has misled."""
        if not self.incumbent.first_time(theta, z):
            return
        for exact in (False, True):
            spot = polish(Spot(self.landscape, theta, z, exact), self.monitor)
            theta, z, promised = spot.theta, spot.z, spot.value + _MISLED * spot.sizes[0]
            if (np.abs(spot.misses) > _MISLED * spot.sizes[1:]).any() and not z.size:
                return
            tries = (
                self.incumbent.offer(policy, z) for policy in (self.space.snapped(theta), theta)
            )
            if promised > self.incumbent.value + 2 * _MISLED * spot.sizes[0] and not z.size:
                return
            if any(value <= promised for value in tries) and (exact or not _skewed(spot)):
                return

    def ipopt(self, theta: Floats, z: Floats | None = None) -> None:
        """Run Ipopt from a policy and polish what it finds; or descend, if Ipopt is too slow.

        Where Ipopt is not installed, the polish starts from the policy itself.
        """
        if self.space.aliasing.deterministic or self.monitor.expired():
            return
        dynamics = self.landscape.dynamics
        actions = dynamics.point.size / dynamics.points
        entries = actions**2 * dynamics.points * dynamics.profile.width
        needless = self.incumbent.best and entries > _ENTANGLED
        step = _ENTANGLED_STEP * (entries / _ENTANGLED) ** 1.5
        if needless or not self.has_time_for_rows(step):
            self.descend(theta)
            return
        spot = Spot(self.landscape, theta, self.incumbent.z if z is None else z)
        if not has_ipopt():
            self.missed_ipopt = True
            self.refine(theta, spot.z)
            return
        self.ipopt_starts += 1
        v = self._nlp.solve(spot.v, spot.sizes[0])
        theta, z = self.space.policy(v), v[self.space.layout.z]
        self.refine(self.space.snapped(theta, _INTERIOR), z)
        if self.incumbent.best is None:
            self.incumbent.offer(theta, z)

    def consider(self, theta: Floats, z: Floats, nodes: int) -> None:
        """Try the policy of a relaxed solution, with more effort at a few numbers of `nodes`."""
        space, incumbent = self.space, self.incumbent
        if space.aliasing.deterministic:
            theta = space.admissible(theta) if nodes % _DESCENTS < 3 else space.rounded(theta)
        spot = Spot(self.landscape, theta, z)
        near = not z.size and (np.abs(spot.misses) <= 0.01 * spot.sizes[1:]).all()
        if space.aliasing.deterministic and z.size:
            incumbent.offer(theta, z)
        elif near and spot.value < incumbent.value:
            self.refine(space.snapped(theta), z)
        if nodes % _DESCENTS < 3:
            self.descend(theta)
            if z.size or incumbent.best is None:
                self.refine(space.snapped(theta), z)
        if nodes >= _STARTS and nodes.bit_count() == 1:
            self.ipopt((theta + space.uniform) / 2, z)

    def attain(self, theta: Floats, occupation: Floats, z: Floats, enough: float) -> None:
        """Try to reach the value `enough` from a relaxed solution that has no error."""
        space, incumbent = self.space, self.incumbent
        if space.aliasing.deterministic:
            incumbent.offer(theta := space.rounded(theta), z)
            self.refine(theta, z)
            return
        roaming = np.where(
            space.stated[space.owner], theta, space.normalised(space.pooled(occupation))
        )
        for policy in (space.snapped(theta), theta, space.snapped(roaming)):
            if incumbent.value > enough:
                incumbent.offer(policy, z)
        if incumbent.value > enough:
            self.refine(space.snapped(theta), z)
        if incumbent.value > enough and self.landscape.dynamics.average:
            self._approach(roaming, occupation, z, enough)

    def _approach(self, theta: Floats, occupation: Floats, z: Floats, enough: float) -> None:
        """Join the recurrent classes by rare moves, as frequent as still reaches `enough`.

        Mixing flows keeps the share of each class, and some of the incumbent's keeps the limits.
        """
        space, incumbent = self.space, self.incumbent
        everywhere = space.follow(space.uniform).occupation
        safe = everywhere if incumbent.best is None else incumbent.best.evaluation.occupation
        found = []
        for nudge in _NUDGES:
            mixtures = (occupation + nudge * (everywhere + share * safe) for share in (0, 10))
            policies = [space.normalised(space.pooled(mixture)) for mixture in mixtures]
            for policy in ((1 - nudge) * theta + nudge * space.uniform, *policies):
                if not self.monitor.expired() and (judged := incumbent.judge(policy, z)):
                    found.append(judged)
            if found and min(judged.value for judged in found) <= enough:
                break
        if found:
            best = min(found, key=lambda judged: judged.value)
            slack = max(self.monitor.gap, _MISLED) * best.size
            if best.value <= enough:
                incumbent.offer(best.theta, z)
            elif best.value < incumbent.value - slack:
                incumbent.offer(
                    next(j for j in found if j.value <= best.value + slack / 4).theta, z
                )


def _skewed(spot: Spot) -> bool:
    """Whether the resolvent misjudges a limit, as it may the share of a very rare state."""
    if not spot.levels.size:
        return False
    exact = Spot(spot.landscape, spot.theta, spot.z, exact=True)
    return bool((np.abs(exact.levels - spot.levels) > tolerances.LIMIT * spot.sizes[1:]).any())
