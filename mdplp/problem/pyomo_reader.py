"""Read a Pyomo model, with whatever was added to it, into a `StandardForm`.

Pyomo reduces each expression to a *polynomial*: a constant, linear terms and products of two.
Every row that does not tie the variables to a policy becomes a limit, and so does a bound that the
user put on `x` or `theta`. Any other variable that occurs is one of the user's, `z`.
"""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pyomo.core as pyo
import scipy.sparse as sp
from pyomo.repn import generate_standard_repn

from mdplp.core.rows import Products, Rows
from mdplp.core.standard_form import Layout, StandardForm
from mdplp.deadline import Deadline
from mdplp.errors import InfeasibleError, ModelError
from mdplp.problem.pyomo_model import Built, in_time
from mdplp.problem.question import own_cost

_UNDERSTOOD = (pyo.Var, pyo.Constraint, pyo.Objective, pyo.Expression, pyo.Block, pyo.Param)
_INERT = (pyo.Set, pyo.RangeSet, pyo.SetOf, pyo.Suffix, pyo.BuildAction, pyo.BuildCheck)
_SECONDS_BY_TERM = 4e-6  # for Pyomo to reduce a row to a polynomial, which cannot be stopped
_WHOLE = 1e-9  # an integer's bound this near to a whole number is that number, but for rounding


class _Inequality(NamedTuple):
    """`lower <= polynomial <= upper`, with None for an absent side."""

    name: str
    polynomial: Any
    lower: float | None = None
    upper: float | None = None


def read(built: Built, deadline: Deadline) -> tuple[StandardForm, str, str | None, list[Any]]:
    """The form that the Pyomo model states now.

    Also the sense, the name of the user's own objective if there is one, and the variables.
    """
    own = built.x + built.y + built.theta
    _check_structure(built, deadline)
    structural = set(map(id, built.balance + built.ratios))
    objective = active_objective(built.model)
    with _freed(own):
        longest_row = _SECONDS_BY_TERM * len(own)
        deadline.check(longest_row)
        goal = _polynomial(objective.name, objective.expr)
        rows = built.model.component_data_objects(pyo.Constraint, active=True)
        limits = [
            _row(row.index() if row.parent_component() is built.model.limits else row.name, row)
            for row in in_time(rows, deadline, longest_row)
            if id(row) not in structural
        ]
    limits += _bounds_as_rows(built.x, None, deadline) + _bounds_as_rows(built.theta, 1, deadline)
    polynomials = [*(row.polynomial for row in limits), goal]
    used = {id(v): v for each in in_time(polynomials, deadline) for v in _variables_of(each)}
    if any(id(v) in used or v.fixed or v.bounds != (0, None) for v in in_time(built.y, deadline)):
        raise ModelError("model.y only routes the start to a recurrent class. Put rows on model.x.")
    for variable in own:
        used.pop(id(variable), None)
    z = list(used.values())
    columns = {id(variable): i for i, variable in enumerate(own + z)}

    sign = 1.0 if objective.sense == pyo.minimize else -1.0
    cost = _rows([_Inequality("", goal)], columns)
    terms = cost.products
    form = StandardForm(
        built.question._process.kernel,
        sign * cost.linear.toarray()[0],
        _rows(limits, columns),
        sign * goal.constant,
        Products(terms.row, terms.left, terms.right, sign * terms.weight),
        _layout(built, z, deadline),
        built.aliasing,
        own_cost(built.question),
    )
    sense = "min" if sign > 0 else "max"
    kept = objective.expr is built.original_objective
    name = None if kept and sense == built.question.goal.sense else objective.name
    return form, sense, name, own + z


def read_structure(built: Built, z: list[Any], deadline: Deadline) -> tuple[Rows, Rows]:
    """The balance and the ratio constraints, as rows on `(x, y, theta, z)`."""
    own = built.x + built.y + built.theta
    columns = {id(variable): i for i, variable in enumerate(own + z)}
    with _freed(own):
        balance = [_row("", row) for row in in_time(built.balance, deadline)]
        ratios = [_row("", row) for row in in_time(built.ratios, deadline)]
    return _rows(balance, columns), _rows(ratios, columns)


def _layout(built: Built, z: list[Any], deadline: Deadline) -> Layout:
    y = len(built.x)  # where each kind of variable begins
    theta = y + len(built.y)
    end = theta + len(built.theta)
    if odd := [v.name for v in z if not (v.is_continuous() or v.is_integer())]:
        raise ModelError(f"variable {odd[0]} must be continuous or integer. Change its domain.")
    lower, upper = np.array([_bounds(v) for v in z], float).reshape(-1, 2).T
    return Layout(
        slice(y, theta),
        slice(theta, end),
        slice(end, end + len(z)),
        np.concatenate((np.zeros(end), lower)),
        np.concatenate((built.upper, np.full(theta - y, np.inf), np.ones(end - theta), upper)),
        np.array([False] * theta + [v.is_integer() for v in built.theta + z], bool),
        partial(read_structure, built, z, deadline),
    )


def _bounds(variable: Any) -> tuple[float, float]:
    """The least and the greatest value that one of the user's variables can take."""
    lower = -math.inf if variable.lb is None else variable.lb
    upper = math.inf if variable.ub is None else variable.ub
    if lower > upper:
        raise ModelError(
            f"variable {variable.name} has its lower bound above its upper. Swap them."
        )
    if not variable.is_integer():
        return lower, upper
    least, most = np.ceil(lower - _WHOLE), np.floor(upper + _WHOLE)
    if least > most:
        raise InfeasibleError(
            f"variable {variable.name} is an integer, and there is none from {lower:.7g} to "
            f"{upper:.7g}. Widen its bounds.",
            (variable.name,),
        )
    return least, most


def _check_structure(built: Built, deadline: Deadline) -> None:
    """Refuse changes that no solver could honour, since they would be lost without a word."""
    for component in built.model.component_objects(active=True):
        if component.ctype not in _UNDERSTOOD + _INERT:
            raise ModelError(
                f"{component.name} is a {component.ctype.__name__}, which mdplp cannot solve. "
                "State it with variables and linear or quadratic rows."
            )
    rows = zip(built.balance + built.ratios, built.original_rows, strict=True)
    for row, original in in_time(rows, deadline):
        if row.model() is not built.model or not row.active or row.expr is not original:
            raise ModelError(
                f"row {row.name} was changed or removed, but it is what ties the variables to a "
                "policy. Change the MDP or the parts instead."
            )
    binary = built.aliasing is not None and built.aliasing.deterministic
    for variables, integer in ((built.x, False), (built.theta, binary)):
        if changed := [v.name for v in in_time(variables, deadline) if v.is_integer() != integer]:
            raise ModelError(
                f"the domain of {changed[0]} was changed. Use Observability(deterministic=True), "
                "or tie it by a row to a variable of your own."
            )


def active_objective(model: Any) -> Any:
    """The active objective. One that was added takes the place of the built-in one."""
    active = list(model.component_data_objects(pyo.Objective, active=True))
    added = [objective for objective in active if objective is not model.component("objective")]
    if not active or len(added) > 1:
        names = ", ".join(objective.name for objective in added) or "none"
        raise ModelError(f"the Pyomo model needs one active objective, and has {names}.")
    if added and len(active) > 1:
        model.objective.deactivate()
    return (added or active)[0]


@contextmanager
def _freed(variables: list[Any]) -> Iterator[None]:
    """Keep fixed variables free while rows are read: their values become rows instead."""
    fixed = [variable for variable in variables if variable.fixed]
    for variable in fixed:
        variable.unfix()
    try:
        yield
    finally:
        for variable in fixed:
            variable.fix()


def _bounds_as_rows(
    variables: list[Any], most: float | None, deadline: Deadline
) -> list[_Inequality]:
    changed = [v for v in in_time(variables, deadline) if v.fixed or v.bounds != (0, most)]
    sides = [(v.value, v.value) if v.fixed else v.bounds for v in changed]
    with _freed(changed):
        return [
            _Inequality(v.name, _polynomial(v.name, v), lower, upper)
            for v, (lower, upper) in in_time(zip(changed, sides, strict=True), deadline)
        ]


def _row(name: str, row: Any) -> _Inequality:
    lower, body, upper = row.to_bounded_expression(evaluate_bounds=True)
    return _Inequality(name, _polynomial(name, body), lower, upper)


def _polynomial(name: str, expression: Any) -> Any:
    body = generate_standard_repn(expression, quadratic=True)
    if body.nonlinear_expr is not None:
        raise ModelError(
            f"{name} is neither linear nor quadratic. "
            "Restate it with more variables, each row having products of at most two."
        )
    if not np.isfinite([body.constant, *body.linear_coefs, *body.quadratic_coefs]).all():
        raise ModelError(f"{name} has a coefficient that is not a finite number. Check its data.")
    return body


def _variables_of(body: Any) -> list[Any]:
    return [*body.linear_vars, *(v for both in body.quadratic_vars for v in both)]


def _rows(rows: list[_Inequality], columns: dict[int, int]) -> Rows:
    bodies = [row.polynomial for row in rows]
    linear = sp.csr_array(
        (
            np.array([weight for body in bodies for weight in body.linear_coefs], float),
            np.array([columns[id(v)] for body in bodies for v in body.linear_vars], np.int32),
            np.cumsum([0, *(len(body.linear_vars) for body in bodies)], dtype=np.int32),
        ),
        shape=(len(rows), len(columns)),
    )
    linear.sort_indices()
    places = [
        (i, columns[id(left)], columns[id(right)])
        for i, body in enumerate(bodies)
        for left, right in body.quadratic_vars
    ]
    position, left, right = np.array(places, int).reshape(-1, 3).T.copy()
    weight = np.array([weight for body in bodies for weight in body.quadratic_coefs], float)
    constant = np.array([body.constant for body in bodies], float)
    return Rows(
        linear,
        np.array([-np.inf if row.lower is None else row.lower for row in rows]) - constant,
        np.array([np.inf if row.upper is None else row.upper for row in rows]) - constant,
        tuple(row.name for row in rows),
        Products(position, left, right, weight),
    )
