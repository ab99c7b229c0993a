"""Cheap local searches in the space of policies.

`switch` is policy iteration by observation. `polish` finds the last digits of a randomised policy
by sequential quadratic programming, which leaves exact zeros and meets binding limits exactly.
"""

import contextlib
from collections.abc import Iterator
from functools import lru_cache
from itertools import islice

import numpy as np
from scipy.optimize import Bounds, minimize

from mdplp.core.monitor import Monitor
from mdplp.numerics import tolerances
from mdplp.numerics.arrays import Bools, Floats
from mdplp.solvers.memoryless.slopes import Spot

_TRIES = 8  # single switches tried before a policy counts as a local optimum
_NOISE = 1e-9  # the resolvent's error, as a share of the size of the terms
_WORKING = 120  # probabilities polished at once: the cost of a step grows as their cube
_ROUNDS = 6
_STEEP = 100.0  # the objective's scale, at which SLSQP's first guess of the curvature is fair


class _OutOfTimeError(Exception):
    """Ends SLSQP from inside."""


def switch(spot: Spot, monitor: Monitor) -> Spot:
    """Change the actions of a deterministic policy while it nears the limits, or else improves."""
    sizes = spot.sizes

    def miss(spot: Spot) -> float:
        return float(np.maximum(np.abs(spot.misses) / sizes[1:] - _NOISE, 0.0).sum())

    while True:
        missed, enough = miss(spot), spot.value - _NOISE * spot.sizes[0]
        weights = np.concatenate(([not missed], np.sign(spot.misses) * bool(missed))) / sizes
        for theta in _switches(spot, spot.slope(weights)[: spot.theta.size]):
            if monitor.expired():
                return spot
            trial = Spot(spot.landscape, theta, spot.z)
            if miss(trial) < missed if missed else not miss(trial) and trial.value < enough:
                spot = trial
                break
        else:
            return spot


def _switches(spot: Spot, slope: Floats) -> Iterator[Floats]:
    """Policies to try: all switches that look good, then ever fewer, then single ones."""
    space, best = spot.space, spot.space.best(-slope)
    best = best[np.argsort(slope[best], kind="stable")][: np.count_nonzero(slope[best] < 0)]
    while best.size > 1:
        if space.admits(theta := space.switched(spot.theta, best)):
            yield theta
        best = best[: best.size // 2]
    promising = np.argsort(slope, kind="stable")[: np.count_nonzero(slope < 0)]
    singles = (space.switched(spot.theta, entry) for entry in promising[:, None])
    yield from islice(filter(space.admits, singles), _TRIES)


def polish(spot: Spot, monitor: Monitor) -> Spot:
    """A local optimum near this policy. Under `deterministic`, only `z` moves."""
    last = np.zeros(spot.theta.size + spot.z.size, bool)
    for _ in range(_ROUNDS):
        free = _working_set(spot)
        if monitor.expired() or not (free & ~last).any():
            break
        spot, last = _descend(spot, free, monitor), free
    return spot


def _working_set(spot: Spot) -> Bools:
    """The entries of `u` worth moving: those in a lottery, and those that promise a gain."""
    space = spot.space
    continuous = ~space.layout.integer[space.layout.z]
    if space.aliasing.deterministic:
        return np.concatenate((np.zeros(spot.theta.size, bool), continuous))
    weights = np.concatenate(([1.0], -spot.prices)) / spot.sizes[0]
    slope = spot.slope(weights)[: spot.theta.size]
    if (missed := np.abs(spot.misses) > _NOISE * spot.sizes[1:]).any():
        weights = np.concatenate(([0.0], np.sign(spot.misses) * missed)) / spot.sizes
        slope = np.minimum(slope, spot.slope(weights)[: slope.size])
    used, mixed = spot.theta > 0, space.mixed(spot.theta)
    ranked = np.argsort(np.where(mixed, -np.inf, slope), kind="stable")[:_WORKING]
    free = np.zeros(used.size, bool)
    free[ranked] = (mixed | (slope < -_NOISE))[ranked]
    free |= used & (np.bincount(space.owner, free) > 0)[space.owner]
    return np.concatenate((free, continuous))


def _descend(start: Spot, free: Bools, monitor: Monitor) -> Spot:
    """Run SLSQP on the `free` entries of `u`."""
    space, limits, layout = start.space, start.space.form.limits, start.space.layout
    entries, sizes = start.theta.size, start.sizes
    unit = np.concatenate((np.ones(entries), np.maximum(np.abs(start.z), 1.0)))[free]
    origin = np.concatenate((start.theta, start.z))
    lower = np.concatenate((np.zeros(entries), layout.lower[layout.z]))[free] / unit
    upper = np.concatenate((np.full(entries, np.inf), layout.upper[layout.z]))[free] / unit
    owner = np.concatenate((space.owner, np.full(start.z.size, -1)))[free]
    sums = (owner == np.unique(owner[owner >= 0])[:, None]).astype(float)

    @lru_cache(maxsize=1)
    def spot_at(key: bytes) -> Spot:
        u = origin.copy()
        u[free] = np.frombuffer(key) * unit
        if not np.isfinite(u).all():
            raise _OutOfTimeError
        theta = space.snapped(u[:entries], tolerances.ROUNDING)
        return Spot(start.landscape, theta, u[entries:], start.exact)

    def slopes(u: Floats) -> Floats:
        return spot_at(u.tobytes()).slopes[:, free] * unit / sizes[:, None]

    def side(kind: str, rows: Bools, limit: Floats, sign: float) -> dict[str, object]:
        return {
            "type": kind,
            "fun": lambda u: sign * ((spot_at(u.tobytes()).levels - limit) / sizes[1:])[rows],
            "jac": lambda u: sign * slopes(u)[1:][rows],
        }

    def objective(u: Floats) -> float:
        if monitor.expired():
            raise _OutOfTimeError
        return _STEEP * (spot_at(u.tobytes()).value - start.value) / sizes[0]

    moving = start.slopes[1:, free].any(axis=1)
    equal = limits.lower == limits.upper
    constraints = [
        {"type": "eq", "fun": lambda u: sums @ u - 1, "jac": lambda _: sums},
        side("eq", moving & equal, limits.upper, 1.0),
        side("ineq", moving & ~equal & np.isfinite(limits.lower), limits.lower, 1.0),
        side("ineq", moving & ~equal & np.isfinite(limits.upper), limits.upper, -1.0),
    ]
    path = [origin[free] / unit]
    with contextlib.suppress(_OutOfTimeError):
        found = minimize(
            objective,
            path[0],
            method="SLSQP",
            jac=lambda u: _STEEP * slopes(u)[0],
            bounds=Bounds(lower, upper),
            constraints=constraints,
            callback=lambda u: path.append(u.copy()),
            options={"ftol": tolerances.ROUNDING, "maxiter": 30 + 2 * lower.size},
        )
        return spot_at(found.x.tobytes())
    return spot_at(next(u for u in reversed(path) if np.isfinite(u).all()).tobytes())
