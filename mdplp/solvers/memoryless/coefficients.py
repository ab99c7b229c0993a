"""Coefficient tightening: a "big M" is cut down to what its row needs.

In `a @ x <= M z` with `z` binary, any `M` from the greatest `a @ x` up allows the same points. But
every tolerance is relative to the terms of the row, so `M = 1e9` would let `z = 0` pass for 1.

In general, let the *excess* of a row `a @ v <= r` be the most by which any point of the box breaks
it. An integer whose coefficient is above the excess makes the row hold as soon as it leaves its
worst value, and so it does with any other such coefficient.
"""

from dataclasses import replace

import numpy as np

from mdplp.core.rows import Rows
from mdplp.core.standard_form import Layout
from mdplp.numerics.arrays import summed
from mdplp.numerics.sparse import entry_rows

_ROOM = 2.0  # times the excess: a row that is switched off stays slack, and so has no price


def tightened(rows: Rows, layout: Layout) -> Rows:
    """Rows that the same points meet. Only linear rows with one side are changed."""
    if not layout.integer.any():
        return rows
    linear, count = rows.linear.copy(), len(rows)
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
    big = suitable[row] & integer & (np.abs(a) > _ROOM * excess[row])

    a[big] = np.sign(a[big]) * _ROOM * excess[row[big]]
    linear.data = sign[row] * a
    changed = np.isin(np.arange(count), row[big])
    side = sign * (left_over + summed(row, a * worst * integer, count))
    return replace(
        rows,
        linear=linear,
        lower=np.where(changed & (sign < 0), side, rows.lower),
        upper=np.where(changed & (sign > 0), side, rows.upper),
    )
