"""Presolve: bound propagation and coefficient tightening (Savelsbergh 1994).

Neither changes the optimum. Both put the numbers on a scale at which an LP solver's absolute
tolerances do no harm: in units of its upper bound, an occupation of 1e-12 is as easy as any other.
"""

from dataclasses import replace

import numpy as np

from mdplp.core.rows import Rows
from mdplp.core.standard_form import Layout
from mdplp.deadline import Deadline
from mdplp.numerics.arrays import Floats, summed
from mdplp.numerics.sparse import entry_rows
from mdplp.solvers.memoryless import tuning

_UNDERFLOW = 1e-100  # the least bound above 0, so that products of bounds stay above 0


def propagate_bounds(rows: Rows, upper: Floats, deadline: Deadline) -> Floats:
    """Smaller upper bounds on `x >= 0`, from those rows that are linear in `x` alone.

    A row `a @ x <= r` gives `x[j] <= (r + sum of |a| upper over a < 0) / a[j]` where `a[j] > 0`.
    """
    right = np.concatenate((rows.upper, -rows.lower))
    usable = np.isfinite(right) & np.tile(rows.within(slice(0, upper.size)), 2)
    right[~usable] = 0.0
    entries = rows.linear.tocoo()
    row = np.concatenate((entries.row, entries.row + len(rows)))
    column = np.tile(entries.col, 2)
    a = np.concatenate((entries.data, -entries.data))
    plus, minus = usable[row] & (a > 0), usable[row] & (a < 0)
    for _ in range(tuning.PROPAGATION_PASSES):
        deadline.check()
        offset = summed(row[minus], -a[minus] * upper[column[minus]], right.size)
        room = np.maximum(right + offset + tuning.NOISE * (np.abs(right) + offset), 0.0)
        found = upper.copy()
        np.minimum.at(found, column[plus], room[row[plus]] / a[plus])
        found = np.where(found > 0, np.maximum(found, _UNDERFLOW), 0.0)
        if not (found < tuning.PROPAGATION_PROGRESS * upper).any():
            break
        upper = found
    return upper


def tighten_coefficients(rows: Rows, layout: Layout) -> Rows:
    """Rows that the same points meet, with each "big M" cut down to what its row needs.

    Tolerances are relative to a row's terms, so in `a @ x <= 1e9 z` they would let `z = 0` pass
    for 1. The *excess* of a one-sided linear row is the most by which any point within the bounds
    breaks it. An integer whose coefficient is above that makes the row hold as soon as it leaves
    its worst value, and so it does with any other such coefficient.
    """
    if not layout.integer.any():
        return rows
    linear = rows.linear.copy()
    count = len(rows)
    row, column = entry_rows(linear), linear.indices
    sign = np.where(np.isfinite(rows.upper), 1.0, -1.0)  # turns each row into `a @ v <= right`
    right = np.where(sign > 0, rows.upper, -rows.lower)
    a = sign[row] * linear.data
    worst = np.select([a > 0, a < 0], [layout.upper[column], layout.lower[column]], 0.0)
    bounded = summed(row, np.isinf(worst) * 1.0, count) == 0
    worst[~bounded[row]] = 0.0

    integer = layout.integer[column]
    left_over = right - summed(row, a * worst * integer, count)  # apart, since M cancels here
    excess = summed(row, a * worst * ~integer, count) - left_over
    suitable = bounded & (excess > 0) & (np.isfinite(rows.lower) != np.isfinite(rows.upper))
    suitable[rows.products.row] = False
    big = suitable[row] & integer & (np.abs(a) > tuning.BIG_M_ROOM * excess[row])

    a[big] = np.sign(a[big]) * tuning.BIG_M_ROOM * excess[row[big]]
    linear.data = sign[row] * a
    changed = np.isin(np.arange(count), row[big])
    side = sign * (left_over + summed(row, a * worst * integer, count))
    return replace(
        rows,
        linear=linear,
        lower=np.where(changed & (sign < 0), side, rows.lower),
        upper=np.where(changed & (sign > 0), side, rows.upper),
    )
