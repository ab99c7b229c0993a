"""The mixture of held beliefs that gives the tightest bound at another belief `b`.

The least cost is concave in the belief, so any mixture that equals `b` bounds it from below. With
`gain[j]` the value of belief `j` above the plane through the corners, the best is the LP

    maximise  sum_j w[j] gain[j]    subject to    sum_j w[j] held[j] / b <= 1,   w >= 0

whose slacks are the shares of `b` that go to the corners (Lovejoy, 1991; Poupart, Kim and Kim,
2011). Many of these are solved side by side by the revised simplex method, so that pricing is one
matrix product. Each pivot gives a valid mixture, and the first is the sawtooth rule.
"""

import numpy as np

from mdplp.numerics.arrays import Floats, Ints
from mdplp.numerics.tolerances import ROUNDING
from mdplp.solvers.belief import tuning

_PIVOT = 1e-9  # the least, beside the largest entry of its column
_FAR = 1e8  # a held belief with so many times an entry of `b` can have next to no weight
_TINY = 1e-30  # stands for 0 in a quotient, and has a finite eighth power


def interpolate(
    beliefs: Floats, held: Floats, gain: Floats, basis: Ints, enough: Floats
) -> tuple[Ints, Floats, Floats]:
    """From a feasible `basis` for each belief: a better one, its weights, and the corners' share.

    A basis has an entry for each state: a row of `held`, or `-1 - s` for corner `s`. A belief is
    done once a pivot would gain less than its `enough`.
    """
    count, width = beliefs.shape
    scale = 1 / np.maximum(beliefs, _TINY)
    basis, inverse = _inverted(held, scale, basis.copy())
    step = _steps(beliefs, held, scale)
    weights, active = inverse.sum(axis=2), np.arange(count)
    for _ in range(min(tuning.PIVOTS_BY_STATE * width, tuning.MOST_PIVOTS)):
        own = basis[active]
        duals = (np.where(own < 0, 0.0, gain[np.maximum(own, 0)])[:, None] @ inverse)[:, 0]
        promise = (duals * scale[active]) @ held.T
        np.subtract(gain, promise, out=promise)
        promise *= step
        row, entering, corner = np.arange(active.size), promise.argmax(axis=1), duals.argmin(axis=1)
        by_corner = -duals[row, corner] > promise[row, entering]
        going = np.maximum(-duals[row, corner], promise[row, entering]) > enough[active]
        if not going.all():
            active, inverse, step = active[going], inverse[going], step[going]
            entering, corner, by_corner = entering[going], corner[going], by_corner[going]
            if not active.size:
                break
        column = held[entering] * scale[active]
        column[by_corner] = np.eye(width)[corner[by_corner]]
        leaving = _pivot(inverse, (inverse @ column[..., None])[..., 0], weights[active])
        basis[active, leaving] = np.where(by_corner, -1 - corner, entering)
        weights[active] = inverse.sum(axis=2)
    return _exactly(beliefs, held, basis, weights)


def _inverted(held: Floats, scale: Floats, basis: Ints) -> tuple[Ints, Floats]:
    """The bases and their inverses. One that rounding has spoilt gives way to the corners."""
    count, width = basis.shape
    inverse = np.tile(np.eye(width), (count, 1, 1))
    warm = np.flatnonzero((basis >= 0).any(axis=1))
    own = basis[warm]
    columns = np.where(own[..., None] < 0, np.eye(width)[-1 - np.minimum(own, -1)], 0.0)
    columns += (own[..., None] >= 0) * held[np.maximum(own, 0)] * scale[warm, None]
    regular = np.linalg.slogdet(columns)[0] != 0
    inverse[warm[regular]] = np.linalg.inv(columns[regular].transpose(0, 2, 1))
    cold = ~(inverse.sum(axis=2) > -_PIVOT).all(axis=1)
    cold[warm[~regular]] = True
    inverse[cold], basis[cold] = np.eye(width), -1 - np.arange(width)
    return basis, inverse


def _steps(beliefs: Floats, held: Floats, scale: Floats) -> Floats:
    """About the most weight that each held belief can have: 1 over its greatest ratio to `b`.

    The mean eighth power of the ratios stands for the greatest, since it is a matrix product.
    """
    powers = (np.maximum(beliefs, _TINY) * scale**8) @ (held**8).T
    near = powers < _FAR**7
    step = 1 / np.sqrt(np.sqrt(np.sqrt(powers)))
    return np.multiply(step, near, out=step)


def _pivot(inverse: Floats, direction: Floats, weights: Floats) -> Ints:
    """The ratio test, and the change of each inverse in place. Returns the rows that leave."""
    row = np.arange(len(direction))
    blocking = direction > _PIVOT * np.abs(direction).max(axis=1, keepdims=True)
    room = np.maximum(weights, 0.0) + ROUNDING  # of two rows that tie, the larger pivot leaves
    ratios = np.divide(room, direction, out=np.full(room.shape, np.inf), where=blocking)
    leaving = ratios.argmin(axis=1)
    pivot_row = inverse[row, leaving] / direction[row, leaving, None]
    inverse -= direction[..., None] * pivot_row[:, None]
    inverse[row, leaving] = pivot_row
    return leaving


def _exactly(
    beliefs: Floats, held: Floats, basis: Ints, weights: Floats
) -> tuple[Ints, Floats, Floats]:
    """Shrink the weights until no entry of a belief is exceeded, whatever the pivots lost."""
    weights = np.where((basis >= 0) & (weights > ROUNDING) & np.isfinite(weights), weights, 0.0)
    mixed = (weights[:, None] @ held[np.maximum(basis, 0)])[:, 0]
    room = np.divide(beliefs, mixed, out=np.ones(mixed.shape), where=mixed > beliefs)
    share = room.min(axis=1, keepdims=True)
    rest = beliefs - share * mixed
    return basis, share * weights, np.where(rest > ROUNDING * beliefs, rest, 0.0)
