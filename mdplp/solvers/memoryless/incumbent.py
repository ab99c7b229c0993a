"""The best policy so far. Only an exact evaluation that meets every limit can change it."""

import math
from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from mdplp.core.result import PolicyEvaluation, gap_floor
from mdplp.numerics import tolerances
from mdplp.numerics.arrays import Floats
from mdplp.solvers.memoryless.simplex import least
from mdplp.solvers.memoryless.space import Space
from mdplp.solvers.memoryless.terms import Terms


@dataclass(frozen=True, eq=False)
class Candidate:
    """An evaluated policy that meets the limits."""

    theta: Floats
    evaluation: PolicyEvaluation
    v: Floats
    value: float
    size: float  # of the terms that add up to the value

    def matches(self, other: "Candidate") -> bool:
        """Whether it is as good as `other`, but for rounding."""
        return self.value <= other.value + tolerances.ROUNDING * other.size

    def beats(self, other: "Candidate") -> bool:
        """Whether it is better than `other`, or as good with fewer actions."""
        simpler = np.count_nonzero(self.theta) < np.count_nonzero(other.theta)
        return not other.matches(self) or bool(simpler and self.matches(other))


class Incumbent:
    """Judges the policies that the searches offer, and keeps the best."""

    def __init__(self, space: Space) -> None:
        self.space = space
        self.best: Candidate | None = None
        self._judged: dict[int, float] = {}
        self._starts: set[int] = set()

    @property
    def value(self) -> float:
        return math.inf if self.best is None else self.best.value

    @property
    def theta(self) -> Floats:
        return self.space.uniform if self.best is None else self.best.theta

    @property
    def floor(self) -> float:
        return gap_floor(self.space.form.cost, self.best.size if self.best else 0.0)

    @property
    def z(self) -> Floats:
        """The best values known of the user's variables."""
        layout = self.space.layout
        if self.best is not None:
            return self.best.v[layout.z]
        return np.clip(0.0, layout.lower[layout.z], layout.upper[layout.z])

    def offer(self, theta: Floats, z: Floats | None = None) -> float:
        """Keep a policy if it is the best. Returns its value, or infinity if it breaks a limit."""
        z = self.z if z is None else z
        key = hash((theta.tobytes(), z.tobytes()))
        if key not in self._judged:
            found = self.judge(theta, z)
            if found is not None:
                self.keep(found)
            self._judged[key] = math.inf if found is None else found.value
        return self._judged[key]

    def keep(self, found: Candidate) -> None:
        """Keep a policy that has been judged, if it is the best."""
        if self.best is None or found.beats(self.best):
            self.best = found

    def first_time(self, theta: Floats, z: Floats) -> bool:
        """Whether a search has yet to start from here."""
        key, known = hash((theta.tobytes(), z.tobytes())), len(self._starts)
        self._starts.add(key)
        return len(self._starts) > known

    def judge(self, theta: Floats, z: Floats) -> Candidate | None:
        """Evaluate a policy exactly, with the best `z` found from this one."""
        space, form = self.space, self.space.form
        evaluation = space.follow(theta)
        v = space.variables(theta, evaluation.occupation, z)
        if z.size:
            v = _completed(space, v)
        if len(form.limits) and form.limits.violations(v).any():
            return None
        terms = form.cost_products
        size = np.abs(form.cost * v).sum()
        size += np.abs(terms.weight * v[terms.left] * v[terms.right]).sum()
        return Candidate(theta, evaluation, v, form.objective(v), float(size))


def _completed(space: Space, v: Floats) -> Floats:
    """`v` with the best `z`. Those that multiply one another keep their values, so it is linear."""
    layout, terms = space.layout, Terms.of(space.objective_row(math.inf), space.form.limits)
    z, products = layout.z, terms.products
    v[z] = np.clip(np.where(layout.integer, np.round(v), v), layout.lower, layout.upper)[z]
    free = np.arange(v.size) >= z.start
    both = free[products.left] & free[products.right]
    free[products.left[both]] = free[products.right[both]] = False
    if not free.any():
        return v
    rest = np.where(free, 0.0, v)
    slopes = sp.csr_array((terms.entries(rest), terms.places), (len(terms), v.size))[:, free]
    scale, level = abs(slopes).max(axis=1).toarray().ravel(), terms.at(rest)
    rows = np.flatnonzero(scale[1:]) + 1
    found = least(
        sp.diags_array(1 / scale[rows], format="csr") @ slopes[rows],
        ((terms.lower - level)[rows] / scale[rows], (terms.upper - level)[rows] / scale[rows]),
        (layout.lower[free], layout.upper[free]),
        slopes[[0]].toarray()[0] / (scale[0] or 1.0),
        layout.integer[free],
        space.deadline,
    )
    if found is not None:
        v[free] = found
    return v
