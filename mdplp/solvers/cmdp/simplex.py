"""The whole linear programme on HiGHS.

HiGHS drops tiny coefficients and its tolerances add up over the states, so its answer is only a
proposal: the policy and the prices go to the known-state engine, which evaluates the one,
recomputes the bound from the other, and repairs both until the two meet.
"""

from concurrent.futures import ThreadPoolExecutor, wait
from dataclasses import replace
from typing import Any

import numpy as np
import scipy.sparse as sp

from mdplp.core.balance import balance_of
from mdplp.core.monitor import Monitor
from mdplp.core.result import SolverResult
from mdplp.core.standard_form import Layout, Rows, StandardForm
from mdplp.markov.chain import FEW_STATES
from mdplp.markov.stationary import StationaryEvaluation
from mdplp.numerics.arrays import Floats
from mdplp.numerics.profile import Profile
from mdplp.problem.process import Process
from mdplp.solvers.cmdp.solver import optimise

_FEW_LIMITS = 10  # pricing by policy iteration beats the whole LP up to about this many,
_FEW_IF_SMALL = 2  # or this many where the model is small
_SLOWER = 3  # times as long as SuperLU, HiGHS takes to factorise
_WARM_FROM = 300  # points; below this a cold simplex is as quick as finding its basis first
_TOLERANCE = 1e-9  # tighter than HiGHS's 1e-7, so that repairs are rare


def many_limits(form: StandardForm) -> bool:
    """Whether the limits are so many that the whole LP is quicker than pricing them."""
    small = form.process.offsets.size - 1 <= FEW_STATES
    return len(form.limits) > (_FEW_IF_SMALL if small else _FEW_LIMITS)


def solve_lp(form: StandardForm, monitor: Monitor) -> SolverResult:
    """Solve a linear programme with the state known, and prove or repair the answer."""
    process, whole = form.process, _with_balance(form)
    layout = whole.layout
    assert layout is not None
    unit = float(np.abs(form.cost).max()) or 1.0  # HiGHS's dual tolerance is absolute
    highs = _loaded(whole, layout, unit)
    easier = _without_limits(form) if many_limits(form) else form
    warm = optimise(easier, monitor) if process.offsets.size > _WARM_FROM else None
    in_time = not monitor.expired() and _in_time(warm, monitor)
    if warm is not None and in_time:
        highs.setBasis(_basis(whole, layout, warm))
    proved = warm if easier is form else None
    if not (in_time and _run(highs, monitor)):
        found = proved or optimise(form, monitor)
        return replace(found, method=f"{found.method} (HiGHS gave no solution)")
    solution = highs.getSolution()
    v, reduced = np.array(solution.col_value), np.array(solution.col_dual)
    guess = _policy(process, v[form.x], v[layout.y], reduced[form.x])
    prices = unit * np.array(solution.row_dual)[len(layout.balance) :]
    checked = None
    with monitor.stoppable():
        checked = optimise(form, monitor, guess=guess, prices=prices)
    if checked is None or (proved and monitor.stopped):
        return proved or monitor.give_up()
    start = "" if warm is None else " from a policy-iteration basis"
    return replace(checked, method=f"HiGHS simplex{start}; {checked.method}")


def _with_balance(form: StandardForm) -> StandardForm:
    """The programme with the rows that make a flow, if it was not read from Pyomo."""
    if form.layout is not None:
        return form
    balance, x, limits = balance_of(form.process), form.x, form.limits
    size = balance.matrix.shape[1]
    upper = np.append(balance.upper, np.full(size - x.stop, np.inf))
    rows, none = Rows(balance.matrix, balance.target, balance.target), slice(size, size)
    no_rows = rows.take(np.zeros(0, int))
    layout = Layout(
        slice(x.stop, size),
        none,
        none,
        np.zeros(size),
        upper,
        np.zeros(size, bool),
        lambda: (rows, no_rows),
    )
    linear = limits.linear.copy()
    linear.resize(len(limits), size)
    cost = np.pad(form.cost, (0, size - x.stop))
    return replace(form, cost=cost, limits=replace(limits, linear=linear), layout=layout)


def _without_limits(form: StandardForm) -> StandardForm:
    cost = form.cost[form.x]
    no_rows = Rows(sp.csr_array((0, cost.size)), np.zeros(0), np.zeros(0))
    return StandardForm(form.process, cost, no_rows)


def _in_time(warm: SolverResult | None, monitor: Monitor) -> bool:
    """Whether HiGHS would factorise this policy's basis in time, as that cannot be stopped."""
    run = warm and warm.draws[0][1]
    if not isinstance(run, StationaryEvaluation) or isinstance(run.chain.rates, np.ndarray):
        return True
    return monitor.allows(_SLOWER * Profile.of(run.chain.rates).seconds)


def _loaded(form: StandardForm, layout: Layout, unit: float) -> Any:
    import highspy

    matrix = sp.vstack([layout.balance.linear, form.limits.linear], format="csr")
    upper = layout.upper.copy()
    upper[form.x] = np.where(upper[form.x] > 0, np.inf, 0)  # the rows imply the rest
    lp: Any = highspy.HighsLp()
    lp.num_row_, lp.num_col_ = matrix.shape
    lp.col_cost_, lp.col_lower_, lp.col_upper_ = form.cost / unit, layout.lower, upper
    lp.row_lower_ = np.concatenate((layout.balance.lower, form.limits.lower))
    lp.row_upper_ = np.concatenate((layout.balance.upper, form.limits.upper))
    lp.a_matrix_.format_ = highspy.MatrixFormat.kRowwise
    lp.a_matrix_.start_, lp.a_matrix_.index_ = matrix.indptr, matrix.indices
    lp.a_matrix_.value_ = matrix.data
    highs = highspy.Highs()
    highs.setOptionValue("output_flag", False)
    highs.setOptionValue("solver", "simplex")
    highs.setOptionValue("small_matrix_value", 1e-12)
    highs.setOptionValue("primal_feasibility_tolerance", _TOLERANCE)
    highs.setOptionValue("dual_feasibility_tolerance", _TOLERANCE)
    highs.passModel(lp)
    return highs


def _basis(form: StandardForm, layout: Layout, warm: SolverResult) -> Any:
    """The policy's columns and the slack limits. HiGHS completes an "alien" basis itself."""
    import highspy

    status, limits = highspy.HighsBasisStatus, form.limits
    basic = np.zeros(form.cost.size, bool)
    for _, run in warm.draws:
        basic[form.x] |= run.weights > 0
    if warm.z.size:
        basic[layout.z] = (layout.lower[layout.z] < warm.z) & (warm.z < layout.upper[layout.z])
    prices = warm.prices if warm.prices is not None and warm.prices.size else np.zeros(len(limits))
    basis = highspy.HighsBasis()
    basis.col_status = [status.kBasic if b else status.kNonbasic for b in basic.tolist()]
    basis.row_status = [status.kLower] * len(layout.balance) + [
        status.kBasic if price == 0 else status.kLower if price > 0 else status.kUpper
        for price in prices
    ]
    basis.alien = True
    return basis


def _run(highs: Any, monitor: Monitor) -> bool:
    """Whether HiGHS finishes with what it takes for an optimum.

    It runs in a thread, since it would swallow a KeyboardInterrupt raised in its callback.
    """
    import highspy

    if monitor.expired():
        return False
    highs.setOptionValue("time_limit", monitor.remaining)
    highs.cbSimplexInterrupt.subscribe(lambda event: event.interrupt(monitor.stopped is not None))
    with ThreadPoolExecutor(1) as pool, monitor.stoppable():
        running = pool.submit(highs.run)
        monitor.report("simplex")
        while wait([running], timeout=0.1).not_done:
            monitor.report("simplex")
    return not monitor.expired() and highs.getModelStatus() == highspy.HighsModelStatus.kOptimal


def _policy(process: Process, x: Floats, y: Floats, reduced: Floats) -> Floats:
    """The shares of `x`; where that is 0, of `y`; elsewhere the action of least reduced cost."""
    first, point = process.offsets[:-1], process.point
    weights = np.zeros(x.size)
    weights[np.lexsort((reduced, point))[first]] = 1.0
    for flow in (y, x) if y.size else (x,):
        flow = np.where(flow > _TOLERANCE * np.maximum.reduceat(flow, first)[point], flow, 0).clip(
            0
        )
        visits = np.add.reduceat(flow, first)[point]
        np.divide(flow, visits, out=weights, where=visits > 0)
    return weights
