"""Upper bounds on the flow of every policy that is worth finding.

A row `a @ x <= r` with `0 <= x <= cap` gives `x[j] <= (r + sum of |a| cap over a < 0) / a[j]`
wherever `a[j] > 0`. Passing this along the balance rows, the limits and "cost at most the cutoff"
finds the states that must be rare. Measured in units of its cap, a flow of 1e-12 is as easy for an
LP solver as any other.
"""

import numpy as np

from mdplp.numerics.arrays import Floats, Ints
from mdplp.solvers.memoryless.space import Space
from mdplp.solvers.memoryless.terms import Terms

_PASSES = 200
_PROGRESS = 0.7  # a cap is only an order of magnitude, so a smaller step is not worth a pass
_MARGIN = 1e-9  # far above the rounding of a row's sum
_SMALLEST = 1e-100  # keeps products of caps from underflowing


def flow_caps(space: Space, cutoff: float) -> Floats:
    """A bound on `x` for the policies that meet the limits and cost at most `cutoff`."""
    row, column, value, right = _inequalities(space, cutoff)
    cap, rising = space.layout.upper[space.form.x].copy(), value > 0
    for _ in range(_PASSES):
        space.deadline.check()
        pull = np.bincount(row[~rising], -value[~rising] * cap[column[~rising]], right.size)
        room = np.maximum(right + pull + _MARGIN * (np.abs(right) + pull), 0.0)
        found = cap.copy()
        np.minimum.at(found, column[rising], room[row[rising]] / value[rising])
        found = np.where(found > 0, np.maximum(found, _SMALLEST), 0.0)
        if not (found < _PROGRESS * cap).any():
            break
        cap = found
    return cap


def _inequalities(space: Space, cutoff: float) -> tuple[Ints, Ints, Floats, Floats]:
    """The entries and right sides of the linear rows on `x` alone, all as `a @ x <= r`."""
    terms = Terms.of(space.layout.balance, space.form.limits, space.objective_row(cutoff))
    right = np.concatenate((terms.upper, -terms.lower))
    usable = np.isfinite(right) & np.tile(terms.within(space.form.x), 2)
    row = np.concatenate((terms.row, terms.row + len(terms)))
    kept = usable[row]
    column, value = np.tile(terms.column, 2), np.concatenate((terms.value, -terms.value))
    return row[kept], column[kept], value[kept], np.where(usable, right, 0.0)
