"""The whole linear programme by the simplex method (Manne, 1960; Derman and Klein, 1965).

HiGHS drops tiny coefficients and its tolerances add up over the states, so its answer is only a
guess. Policy iteration evaluates its policy, recomputes the bound from its prices, and repairs
both until the two meet.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np
import scipy.sparse as sp

from mdplp.core.groups import Groups
from mdplp.core.monitor import Monitor
from mdplp.core.result import Guess, SolverResult
from mdplp.core.rows import Rows
from mdplp.core.standard_form import Layout, StandardForm
from mdplp.markov.stationary import StationaryEvaluation
from mdplp.numerics.arrays import Bools, Floats
from mdplp.numerics.highs import Highs
from mdplp.numerics.profile import Profile
from mdplp.solvers import tuning

Checker = Callable[[StandardForm, Monitor, Guess | None], SolverResult]


def solve_whole_lp(
    form: StandardForm, monitor: Monitor, check: Checker, from_free_optimum: bool = False
) -> SolverResult:
    """Solve a linear form by HiGHS, and have `check` prove or repair the answer.

    On all but a small model, HiGHS starts from the basis of a policy that `check` finds: the
    optimum itself or, `from_free_optimum`, the one with no limits, which is dual feasible.
    """
    kernel, start, optimum = form.kernel, None, None
    if kernel.stages * kernel.states >= tuning.WARM_START_POINTS:
        free = StandardForm(kernel, form.cost[form.x], Rows.none(kernel.columns))
        start = check(free if from_free_optimum else form, monitor, None)
        optimum = None if from_free_optimum else start
    guess = _by_highs(form, start, monitor) if _has_time(start, monitor) else None
    if guess is None:
        found = optimum or check(form, monitor, None)
        return replace(found, method=f"{found.method} (HiGHS gave no solution)")
    checked = None
    with monitor.stoppable():
        checked = check(form, monitor, guess)
    if checked is None or (optimum and monitor.stopped):
        return optimum or monitor.give_up()
    origin = "" if start is None else " from a policy-iteration basis"
    return replace(checked, method=f"HiGHS simplex{origin}; {checked.method}")


def _has_time(start: SolverResult | None, monitor: Monitor) -> bool:
    """Whether HiGHS would factorise this policy's basis in time, as that cannot be stopped."""
    if monitor.expired():
        return False
    policy = None if start is None else start.draws[0][1]
    if not (isinstance(policy, StationaryEvaluation) and policy.kernel.is_large):
        return True
    return monitor.allows(tuning.HIGHS_FACTORISATION * Profile.of(policy.chain.rates).seconds)


def _by_highs(form: StandardForm, start: SolverResult | None, monitor: Monitor) -> Guess | None:
    form = form if form.layout else form.written_out()
    layout, limits = form.layout, form.limits
    assert layout is not None
    balance, upper = layout.balance, layout.upper.copy()
    upper[form.x] = np.where(upper[form.x] > 0, np.inf, 0)  # the rows imply the rest
    unit = float(np.abs(form.cost).max()) or 1.0  # HiGHS's dual tolerance is absolute
    highs = Highs(monitor, solver="simplex")
    highs.load(
        sp.vstack([balance.linear, limits.linear], format="csr"),
        (np.append(balance.lower, limits.lower), np.append(balance.upper, limits.upper)),
        (layout.lower, upper),
        form.cost / unit,
    )
    if start is not None:
        highs.set_basis(_basis(form, layout, start), complete=False)
    solution = None
    with monitor.stoppable():
        monitor.report("simplex")
        solution = highs.solve(waiting=partial(monitor.report, "simplex"))
    if solution is None or monitor.expired():
        return None
    v, reduced = solution.point, highs.reduced_costs()
    weights = _policy(form.kernel.points, v[form.x], v[layout.y], reduced[form.x])
    return Guess(weights, unit * solution.prices[len(balance) :])


def _basis(form: StandardForm, layout: Layout, start: SolverResult) -> Bools:
    """The policy's columns, the user's variables that are off their bounds, and slack limits."""
    columns, slack = np.zeros(form.cost.size, bool), np.ones(len(form.limits), bool)
    for _, policy in start.draws:
        columns[form.x] |= policy.weights > 0
    if start.z.size:
        columns[form.z] = (layout.lower[form.z] < start.z) & (start.z < layout.upper[form.z])
    if start.prices is not None and start.prices.size:
        slack = start.prices == 0
    return np.concatenate((columns, np.zeros(len(layout.balance), bool), slack))


def _policy(points: Groups, x: Floats, y: Floats, reduced: Floats) -> Floats:
    """The shares of `x`; where that is 0, of `y`; elsewhere the action of least reduced cost."""
    weights = points.weights(points.best(reduced))
    for visits in (y, x) if y.size else (x,):
        most = -points.least(-visits)[points.pair_state]
        noise = visits <= tuning.HIGHS_NOISE * np.abs(most)
        weights = points.shares(np.where(noise, 0.0, visits), weights)
    return weights
