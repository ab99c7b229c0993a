"""What every engine returns, and the one rule for when it counts as proved."""

import math
from dataclasses import dataclass, field

import numpy as np

from mdplp.core.standard_form import Rows
from mdplp.markov.evaluation import PolicyEvaluation
from mdplp.numerics import tolerances
from mdplp.numerics.arrays import Floats


@dataclass(frozen=True, eq=False)
class SolverResult:
    """A policy that meets the limits, its evaluated value, and a valid lower bound."""

    draws: tuple[
        tuple[float, PolicyEvaluation], ...
    ]  # (1, policy), or a mixture drawn at the start
    value: float
    bound: float
    floor: float  # see gap_floor
    method: str  # what ran, in a few words for the user
    prices: Floats | None = None  # d value / d limit, for each row of the limits
    z: Floats = field(default_factory=lambda: np.zeros(0))  # the user's own variables
    notes: tuple[str, ...] = ()  # sentences on what the user should know of this answer


def gap_floor(cost: Floats, size: float) -> float:
    """The least magnitude that a gap is relative to.

    `size` is the value of `abs(cost)` under the policy. Where that is 0, the least amount that
    any column costs sets the unit.
    """
    if size == 0:
        size = float(np.abs(cost[cost != 0]).min(initial=1.0))
    return tolerances.GAP_FLOOR * size


def relative_gap(value: float, bound: float, floor: float) -> float:
    """The distance between a value and its bound, relative to the value."""
    if value == bound:
        return 0.0
    scale = max(abs(value), floor)
    return abs(value - bound) / scale if 0 < scale < math.inf else math.inf


def violations(limits: Rows, v: Floats) -> Floats:
    """How far each row misses its limit at `v`, beyond the tolerance; 0 where it holds."""
    level, terms = limits.at(v), limits.products
    products = np.abs(terms.weight * v[terms.left] * v[terms.right])
    size = abs(limits.linear) @ np.abs(v) + np.bincount(terms.row, products, len(limits))
    miss = np.maximum(limits.lower - level, level - limits.upper)
    return np.where(miss <= tolerances.LIMIT * size, 0.0, miss)
