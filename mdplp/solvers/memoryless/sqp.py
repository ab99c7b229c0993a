"""Sequential quadratic programming on the action probabilities, by SciPy's SLSQP (Kraft 1988).

It finds the last digits of a randomised policy. Unlike an interior-point method it leaves exact
zeros, and meets binding limits exactly. Its matrices are dense, so it moves only a working set.
"""

from contextlib import suppress
from functools import lru_cache

import numpy as np
from scipy.optimize import Bounds, minimize

from mdplp.numerics import tolerances
from mdplp.numerics.arrays import Bools, Floats
from mdplp.solvers.memoryless import tuning
from mdplp.solvers.memoryless.trial_policy import TrialPolicy


def polish(current: TrialPolicy) -> TrialPolicy:
    """A local optimum near this policy. If policies must be deterministic, only `z` moves."""
    layout = current.space.layout
    moved = np.zeros(current.theta.size + current.z.size, bool)
    for _ in range(tuning.SQP_ROUNDS):
        free = np.concatenate((_working_set(current), ~layout.integer[layout.z]))
        if current.space.deadline.expired() or not (free & ~moved).any():
            break
        found = _slsqp(current, free)
        if current.feasible and found.value > current.value:  # a failed line search ends anywhere
            break
        current = found
        moved = free
    return current


def _working_set(current: TrialPolicy) -> Bools:
    """The entries of `theta` worth moving: those that are randomised, or promise a gain."""
    space, entries = current.space, current.theta.size
    free = np.zeros(entries, bool)
    if space.deterministic:
        return free
    lagrangian = np.append(1.0, -current.prices) / current.units[0]
    gradient = current.gradient(lagrangian)[:entries]
    missed = np.abs(current.misses) > tuning.NOISE * current.units[1:]
    if missed.any():
        infeasibility = np.append(0.0, np.sign(current.misses) * missed) / current.units
        gradient = np.minimum(gradient, current.gradient(infeasibility)[:entries])
    gradient[space.randomised(current.theta)] = -np.inf
    steepest = np.argsort(gradient, kind="stable")[: tuning.SQP_ENTRIES]
    free[steepest] = gradient[steepest] < -tuning.NOISE
    giving_way = (current.theta > 0) & (space.siblings(free) > 0)
    return free | giving_way


def _slsqp(start: TrialPolicy, free: Bools) -> TrialPolicy:
    """Run SLSQP on the `free` entries of `u = (theta, z)`, each in its own `scale`."""
    space, limits, layout = start.space, start.space.form.limits, start.space.layout
    entries, units, deadline = start.theta.size, start.units, space.deadline
    origin = np.concatenate((start.theta, start.z))
    scale = np.maximum(np.abs(origin), 1.0)[free]
    lower = np.concatenate((np.zeros(entries), layout.lower[layout.z]))[free] / scale
    upper = np.concatenate((np.full(entries, np.inf), layout.upper[layout.z]))[free] / scale
    observation = np.concatenate((space.observation, np.full(start.z.size, -1)))[free]
    sums = (observation == np.unique(observation[observation >= 0])[:, None]).astype(float)

    @lru_cache(maxsize=1)
    def evaluated(key: bytes) -> TrialPolicy:
        u = origin.copy()
        u[free] = np.frombuffer(key) * scale
        if np.array_equal(u, origin) or not np.isfinite(u).all():
            return start
        return TrialPolicy.at(space, space.snapped(u[:entries], tolerances.ROUNDING), u[entries:])

    def objective(u: Floats) -> float:
        if deadline.expired():
            deadline.give_up()
        return (evaluated(u.tobytes()).value - start.value) / units[0]

    def gradients(u: Floats) -> Floats:
        return evaluated(u.tobytes()).gradients[:, free] * scale / units[:, None]

    def constraint(kind: str, rows: Bools, side: Floats, sign: float) -> dict[str, object]:
        return {
            "type": kind,
            "fun": lambda u: sign * ((evaluated(u.tobytes()).levels - side) / units[1:])[rows],
            "jac": lambda u: sign * gradients(u)[1:][rows],
        }

    moving = start.gradients[1:, free].any(axis=1)
    equal = limits.lower == limits.upper
    sides = [
        ("eq", moving & equal, limits.upper, 1.0),
        ("ineq", moving & ~equal & np.isfinite(limits.lower), limits.lower, 1.0),
        ("ineq", moving & ~equal & np.isfinite(limits.upper), limits.upper, -1.0),
    ]
    constraints = [constraint(*side) for side in sides if side[1].any()]
    simplices = {"type": "eq", "fun": lambda u: sums @ u - 1, "jac": lambda _: sums}
    path = [origin[free] / scale]
    iterations = 30 + 2 * lower.size

    def record(u: Floats) -> None:
        path.append(u.copy())
        if evaluated.cache_info().misses > tuning.SQP_EVALUATIONS * iterations:
            raise StopIteration  # SciPy's way to end a minimisation

    with deadline.stoppable(), suppress(StopIteration):
        found = minimize(
            objective,
            path[0],
            method="SLSQP",
            jac=lambda u: gradients(u)[0],
            bounds=Bounds(lower, upper),
            constraints=[simplices, *constraints],
            callback=record,
            options={"ftol": tolerances.ROUNDING, "maxiter": iterations},
        )
        path.append(found.x)
    last = next(u for u in reversed(path) if np.isfinite(u).all())
    return evaluated(last.tobytes())
