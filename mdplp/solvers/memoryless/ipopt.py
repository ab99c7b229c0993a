"""The interior-point method of Ipopt (Wächter and Biegler 2006), on the ratio constraints.

It finds a local optimum of the whole programme, as Pyomo states it, with exact derivatives.
Every row is `linear @ v + sum of weight * v[left] * v[right]`, so the Jacobian is linear in `v`
and the Hessian of the Lagrangian is linear in the multipliers. Rows that others imply are left
out, since Ipopt needs independent equations.
"""

import importlib
import logging
from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np
from scipy.sparse.csgraph import connected_components

from mdplp.core.rows import Rows
from mdplp.numerics.arrays import Floats, Ints
from mdplp.solvers.memoryless import tuning
from mdplp.solvers.memoryless.policies import PolicySpace

_OPTIONS = {
    "print_level": 0,
    "sb": "yes",  # no banner
    "option_file_name": "",  # an ipopt.opt in the user's folder is not meant for us
    "tol": 1e-7,  # the polish gives the last digits
    "max_iter": 100,
    "mu_strategy": "adaptive",
    "bound_relax_factor": 0.0,
}


def has_ipopt() -> bool:
    """Whether cyipopt can be imported. Some platforms have no wheel of it."""
    try:
        importlib.import_module("cyipopt")
    except ImportError:
        return False
    return True


class Nlp:
    """The programme as the callbacks of cyipopt."""

    def __init__(self, space: PolicySpace) -> None:
        self.space, layout = space, space.layout
        rows = Rows.stacked(
            _independent_balance(space), _independent_ratios(space), space.form.limits
        )
        row, column = rows.places
        live = (layout.lower != 0) | (layout.upper != 0)
        counts = live[column] & (rows.jacobian(np.ones(live.size)) != 0)
        self.rows = rows.take(np.unique(row[counts]))
        self.scale = self.rows.largest()
        self.unit = 1.0  # of the objective
        self._time_to_leave = 0.0
        self._jacobian, self._jacobian_slot = _merged(*self.rows.places, live.size)
        own, terms = space.objective.products, self.rows.products
        left, right = np.append(own.left, terms.left), np.append(own.right, terms.right)
        self._square = np.where(left == right, 2.0, 1.0)
        self._hessian, self._hessian_slot = _merged(
            np.maximum(left, right), np.minimum(left, right), live.size
        )

    def objective(self, v: Floats) -> float:
        return float(self.space.objective.at(v)[0]) / self.unit

    def gradient(self, v: Floats) -> Floats:
        return self.space.objective.gradient(v, np.array([1 / self.unit]))

    def constraints(self, v: Floats) -> Floats:
        return self.rows.at(v) / self.scale

    def jacobianstructure(self) -> tuple[Ints, Ints]:
        return self._jacobian

    def jacobian(self, v: Floats) -> Floats:
        entries = np.bincount(self._jacobian_slot, self.rows.jacobian(v))
        return entries / self.scale[self._jacobian[0]]

    def hessianstructure(self) -> tuple[Ints, Ints]:
        return self._hessian

    def hessian(self, v: Floats, multipliers: Floats, factor: float) -> Floats:
        own, terms = self.space.objective.products, self.rows.products
        weights = (
            own.weight * factor / self.unit,
            terms.weight * (multipliers / self.scale)[terms.row],
        )
        return np.bincount(self._hessian_slot, np.concatenate(weights) * self._square).astype(float)

    def intermediate(self, *_: float) -> bool:
        return self.space.deadline.remaining > self._time_to_leave

    def solve(self, start: Floats, unit: float) -> Floats:
        """Where Ipopt ends from `start`. The user's integers stay as they are there."""
        import cyipopt

        form, layout = self.space.form, self.space.layout
        self.unit = unit
        if (remaining := self.space.deadline.remaining) < np.inf:
            self._time_to_leave = (1 - tuning.IPOPT_SHARE) * remaining
        # Bounds that the rows imply are dropped, since they would only repel the iterates.
        lower, upper = layout.lower.copy(), layout.upper.copy()
        occupation = slice(0, max(form.x.stop, layout.y.stop))
        used = upper[occupation] > 0
        upper[occupation][used] = np.inf
        if form.aliasing:
            upper[layout.theta] = np.inf
            if layout.y.start == layout.y.stop:  # theta >= 0 implies x >= 0, even where x is tiny
                lower[occupation][used] = -np.inf
        lower[layout.integer] = upper[layout.integer] = start[layout.integer]
        sides = self.rows.lower / self.scale, self.rows.upper / self.scale
        with _warnings_only():
            problem = cyipopt.Problem(start.size, len(self.rows), self, lower, upper, *sides)
            for name, value in _OPTIONS.items():
                problem.add_option(name, value)
            found = problem.solve(start)[0]
        return found if np.isfinite(found).all() else start


@contextmanager
def _warnings_only() -> Iterator[None]:
    """Drop the line that cyipopt logs at every callback."""

    def is_warning(record: logging.LogRecord) -> bool:
        return record.levelno >= logging.WARNING

    logger = logging.getLogger("cyipopt")
    logger.addFilter(is_warning)
    try:
        yield
    finally:
        logger.removeFilter(is_warning)


def _merged(row: Ints, column: Ints, size: int) -> tuple[tuple[Ints, Ints], Ints]:
    """The distinct places among these entries, and the position of each entry among them."""
    places, slot = np.unique(row.astype(np.int64) * size + column, return_inverse=True)
    return np.divmod(places, size), slot


def _independent_balance(space: PolicySpace) -> Rows:
    """In the long run, the balance of the other states of a part implies that of its first."""
    balance, x = space.layout.balance, space.form.x
    if not space.form.kernel.runs_for_ever:
        return balance
    circular = np.flatnonzero((balance.upper == 0) & balance.within(x))
    links = abs(balance.linear[circular][:, np.flatnonzero(space.layout.upper[x] > 0)])
    part = connected_components(links @ links.T, directed=False)[1]
    implied = circular[np.unique(part, return_index=True)[1]]
    return balance.take(np.setdiff1d(np.arange(len(balance)), implied))


def _independent_ratios(space: PolicySpace) -> Rows:
    """The ratios of the other actions of a state imply that of its first."""
    ratios = space.layout.ratios
    terms = ratios.products
    entry = np.maximum(terms.left, terms.right) - space.layout.theta.start
    implied = terms.row[np.isin(entry, space.aliasing.offsets[:-1])]
    single = np.diff(ratios.linear.indptr) == 0
    return ratios.take(np.setdiff1d(np.flatnonzero(~single), implied))
