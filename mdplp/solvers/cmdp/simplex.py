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
from mdplp.core.kernel import Kernel
from mdplp.core.monitor import Monitor
from mdplp.core.result import Guess, SolverResult
from mdplp.core.rows import Rows
from mdplp.core.standard_form import Layout, StandardForm
from mdplp.numerics.arrays import Bools, Floats
from mdplp.numerics.highs import Highs
from mdplp.numerics.profile import Profile
from mdplp.solvers import tuning

Checker = Callable[[StandardForm, Monitor, Guess | None], SolverResult]


def solve_whole_lp(form: StandardForm, monitor: Monitor, check: Checker) -> SolverResult:
    """Solve a linear form by HiGHS, and have `check` prove or repair the answer.

    On all but a small model, HiGHS starts from the basis of the optimum that `check` finds.
    """
    if not _repays_a_basis(form):
        return _checked(form, monitor, check, None, None)
    optimum = check(form, monitor, None)
    return _checked(form, monitor, check, _as_guess(optimum), optimum)


def solve_many_limits(
    form: StandardForm, monitor: Monitor, check: Checker, start: Guess | None = None
) -> SolverResult:
    """The same from the basis of `start`, or of the optimum with no limits: it is dual feasible."""
    if start is None and _repays_a_basis(form):
        free = StandardForm(form.kernel, form.cost[form.x], Rows.none(form.kernel.columns))
        start = _as_guess(check(free, monitor, None))
    return _checked(form, monitor, check, start, None)


def _repays_a_basis(form: StandardForm) -> bool:
    return form.kernel.stages * form.kernel.states >= tuning.WARM_START_POINTS


def _as_guess(result: SolverResult) -> Guess:
    weights = np.sum([p * policy.weights for p, policy in result.draws], axis=0)
    return Guess(weights, result.prices, result.z)


def _checked(
    form: StandardForm,
    monitor: Monitor,
    check: Checker,
    start: Guess | None,
    optimum: SolverResult | None,
) -> SolverResult:
    guess = _by_highs(form, start, monitor) if _has_time(form.kernel, start, monitor) else None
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


def _has_time(kernel: Kernel, start: Guess | None, monitor: Monitor) -> bool:
    """Whether HiGHS would factorise this policy's basis in time, as that cannot be stopped."""
    if monitor.expired():
        return False
    if start is None or kernel.horizon is not None or not kernel.is_large:
        return True
    seconds = Profile.of(sp.csr_array(kernel.rates_under(start.weights))).seconds
    return monitor.allows(tuning.HIGHS_FACTORISATION * seconds)


def _by_highs(form: StandardForm, start: Guess | None, monitor: Monitor) -> Guess | None:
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
        if start is not None and highs.broke_down:  # a basis of a slow chain is nearly singular
            highs.forget_basis()
            solution = highs.solve(waiting=partial(monitor.report, "simplex"))
    if solution is None or monitor.expired():
        return None
    v, reduced = solution.point, highs.reduced_costs()
    weights = _policy(form.kernel.points, v[form.x], v[layout.y], reduced[form.x])
    return Guess(weights, unit * solution.prices[len(balance) :], occupation=v[form.x])


def _basis(form: StandardForm, layout: Layout, start: Guess) -> Bools:
    """The policy's columns, the user's variables that are off their bounds, and slack limits."""
    columns, slack = np.zeros(form.cost.size, bool), np.ones(len(form.limits), bool)
    columns[form.x] = start.weights > 0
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
