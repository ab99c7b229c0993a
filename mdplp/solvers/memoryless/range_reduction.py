"""Range reduction by reduced costs (Ryoo and Sahinidis 1996), for all ratios of a node at once.

In a node's tableau the cost is `value + d @ t`, with slacks `t >= 0` and multipliers `d >= 0`. So
the points that beat the cutoff lie in a simplex. Its corners are `t = 0`, and on each axis
`t[j] = (cutoff - value) / d[j]`. A ratio whose denominator is positive at all corners takes its
least and its greatest value at one of them.

The simplex shrinks with the gap, and the box with it in every ratio, not only in the one that was
split. Without that, it takes a cluster of boxes to cover the neighbourhood of a randomised optimum
(Du and Kearfott 1994). The tableau only suggests the sides: each is confirmed by a safe bound.
"""

import math

import numpy as np

from mdplp.numerics.arrays import Floats, Ints
from mdplp.solvers.memoryless import tuning
from mdplp.solvers.memoryless.dual_simplex import COST, ShortRows
from mdplp.solvers.memoryless.lp_builder import ONE
from mdplp.solvers.memoryless.relaxation import Node, Relaxation

_LEAST_MULTIPLIER = 1e-14  # keeps the corners finite


def reduce_ranges(relaxation: Relaxation, node: Node) -> bool:
    """Move the sides of a solved node in, if any would move far. Returns whether it was so."""
    simplex, basis, cutoff = relaxation.simplex, node.dense_basis, relaxation.cutoff
    if simplex is None or basis is None or cutoff == math.inf:
        return False
    if (tableau := simplex.tableau(basis)) is None:
        return False
    d = np.maximum(tableau[COST, 1:], _LEAST_MULTIPLIER)
    corners = tableau[:, :1] + tableau * np.append(0.0, (cutoff - tableau[COST, 0]) / d)
    ratio, sign, least = _suggested(relaxation, node, corners)
    if not ratio.size:
        return False

    # Each claim is that `sign * top - least * bottom >= 0`. Enough of the cutoff's row makes its
    # slopes positive, and they are then the multipliers that prove it.
    claims, each = np.zeros((ratio.size, simplex.size)), np.arange(ratio.size)
    top, bottom = relaxation.ratios.top[ratio], relaxation.ratios.bottom[ratio]
    claims[each, top] = sign
    claims[each, bottom] = -least
    slopes = sign[:, None] * tableau[top, 1:] - least[:, None] * tableau[bottom, 1:]
    of_cutoff = (-slopes / d).max(axis=1, keepdims=True, initial=0.0)
    multipliers = np.hstack((slopes + of_cutoff * d, of_cutoff))
    rows = basis.joined(ShortRows.bounds(np.array([simplex.size - 1]), -1.0, cutoff))
    bounds, _ = simplex.safe_bound(rows, claims, multipliers)
    _move_sides(relaxation, node, ratio, sign, least, error=np.maximum(-bounds, 0.0))
    return True


def _suggested(relaxation: Relaxation, node: Node, corners: Floats) -> tuple[Ints, Floats, Floats]:
    """The sides worth moving: their ratios, their signs, and the least `sign * ratio` of each."""
    top, bottom = corners[relaxation.ratios.top], corners[relaxation.ratios.bottom]
    at = top / np.maximum(bottom, tuning.NOISE)
    least = np.array((at.min(axis=1), -at.max(axis=1))) - tuning.NARROWEST
    moved = least - (node.lower, -node.upper)
    defined = bottom.min(axis=1) > tuning.NOISE
    far = moved > tuning.WORTH_MOVING * (node.upper - node.lower)
    wanted = far & defined & relaxation.rlt.splittable
    if wanted.any():  # `_move_sides` needs a floor under the denominators
        mass = relaxation.rlt.mass_ratio
        wanted[0, mass] |= moved[0, mass] > node.lower[mass]
    is_upper, ratio = np.nonzero(wanted)
    return ratio, 1.0 - 2 * is_upper, least[wanted]


def _move_sides(
    relaxation: Relaxation, node: Node, ratio: Ints, sign: Floats, least: Floats, error: Floats
) -> None:
    """Move each side to its claim, less the claim's error over the least denominator."""
    ratios, mass = relaxation.ratios, relaxation.rlt.mass_ratio
    side, bottom = ratio + node.lower.size * (sign < 0), ratios.bottom[ratio]
    floor = np.zeros(relaxation.rlt.cost.size)
    floor[ONE] = 1.0
    for turn in (bottom == ONE, bottom != ONE):  # the masses first, which divide the others
        floor[ratios.top[mass]] = node.lower[mass]
        known = np.flatnonzero(turn & (floor[bottom] > 0))
        proved = least[known] - error[known] / floor[bottom[known]]
        old = sign[known] * node.sides[side[known]]
        node.sides[side[known]] = sign[known] * np.fmax(proved, old)
