"""Optimisation-based bound tightening (Gleixner, Berthold, Müller and Weltge 2017).

Each side of a box moves in to the least or greatest value that its ratio takes in the relaxation,
among the points that beat the cutoff. With the ratio's denominator held at 1 in place of `ONE`,
that is a linear programme (Charnes and Cooper 1962).
"""

import math

import numpy as np

from mdplp.numerics.arrays import Floats, Ints, summed
from mdplp.solvers.memoryless import tuning
from mdplp.solvers.memoryless.cone import Cone
from mdplp.solvers.memoryless.lp_builder import ONE
from mdplp.solvers.memoryless.relaxation import Node, Relaxation
from mdplp.solvers.memoryless.rlt import Reformulation


def first_sides(rlt: Reformulation) -> Ints:
    """The sides worth tightening at first, when little is known and `theta` would not move."""
    upper = rlt.splittable.copy()
    upper[rlt.theta_ratio] = False
    lower = upper.copy()
    if rlt.has_beliefs:
        lower[rlt.mass_ratio] = True
    return np.flatnonzero(np.concatenate((lower, upper)))


def sensitive_sides(relaxation: Relaxation, node: Node, rise: float) -> Ints:
    """The sides that would raise the bound by about `rise` or more, if they crossed the box."""
    p_side, q_side = relaxation.p_side[node.binding], relaxation.q_side[node.binding]
    _, R, L, U = node.v[relaxation.columns[node.binding].T]
    by_p = node.binding_prices * np.abs(R - node.sides[q_side] * U)
    by_q = node.binding_prices * np.abs(L - node.sides[p_side] * U)
    slope = summed(p_side, by_p, node.sides.size) + summed(q_side, by_q, node.sides.size)
    width = np.clip(node.upper - node.lower, 0.0, 1.0) * relaxation.rlt.splittable
    return np.flatnonzero(slope * np.tile(width, 2) > rise)


def tighten(relaxation: Relaxation, node: Node, sides: Ints) -> None:
    """Move these sides in. One that an earlier solution comes near is filtered out."""
    ratios, count = relaxation.ratios, node.lower.size
    needed = relaxation.needed_rows(node)
    cone, _ = relaxation.load(node, needed, with_cutoff=relaxation.cutoff < math.inf)
    near = np.minimum(tuning.FILTERED * (node.upper - node.lower), 1.0)
    filtered = np.zeros(2 * count, bool)
    by_denominator = sides[np.argsort(ratios.bottom[sides % count], kind="stable")]
    for side in by_denominator.tolist():
        if filtered[side] or relaxation.deadline.expired():
            continue
        if (v := _tighten_side(relaxation, node, cone, side)) is not None:
            at, defined = ratios.at(v), v[ratios.bottom] > 0
            filtered[:count] |= defined & (at <= node.lower + near)
            filtered[count:] |= defined & (at >= node.upper - near)


def _tighten_side(relaxation: Relaxation, node: Node, cone: Cone, side: int) -> Floats | None:
    """Minimise `sign * ratio`, and move the side as far as a safe bound confirms."""
    ratio = side % node.lower.size
    sign = 1.0 if side == ratio else -1.0
    top, bottom = relaxation.ratios.top[ratio], relaxation.ratios.bottom[ratio]
    cost = np.zeros(cone.lower.size)
    cost[top] = sign
    if (solution := relaxation.solver.minimise(cost, bottom, primal=True)) is None:
        return None
    least = sign * solution.point[top]
    least -= tuning.MARGIN * max(1.0, abs(least))
    if least <= sign * node.sides[side]:
        return solution.point

    cost[bottom] = -least  # the claim is that `cost @ v >= 0`
    error = max(-cone.bound(cost, solution.prices), 0.0)
    if bottom == ONE:
        least -= error
    elif error > tuning.NOISE:
        return solution.point
    elif error:  # the denominator may be 0, so the error cannot be divided by it
        node.slack = node.slack.copy()
        node.slack[relaxation.group[ratio]] += error
    node.sides[side] = sign * max(least, sign * node.sides[side])
    return solution.point
