"""The policies that a programme allows, as vectors `theta` of action probabilities by observation.

With the state known, each point is an observation of its own.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import scipy.sparse as sp

from mdplp.core.result import PolicyEvaluation
from mdplp.core.rows import Rows
from mdplp.core.standard_form import Aliasing, Layout, StandardForm
from mdplp.deadline import Deadline
from mdplp.markov.evaluation import evaluate_policy
from mdplp.markov.strategy import Strategy
from mdplp.numerics import tolerances
from mdplp.numerics.arrays import Bools, Floats, Ints, summed
from mdplp.solvers.memoryless.coefficients import tightened
from mdplp.solvers.memoryless.simplex import least
from mdplp.solvers.memoryless.terms import Terms


@dataclass(frozen=True, eq=False)
class Space:
    """A product of simplices, and the way from its members to the programme's variables."""

    form: StandardForm
    layout: Layout
    aliasing: Aliasing
    deadline: Deadline

    @classmethod
    def of(cls, form: StandardForm, deadline: Deadline) -> "Space":
        assert form.layout is not None
        offsets = form.kernel.points.offsets
        own = Aliasing(np.arange(offsets.size - 1), offsets, np.arange(offsets[-1]), False)
        layout, aliasing = form.layout, form.aliasing or own
        limits = tightened(form.limits, layout)
        return cls(replace(form, limits=limits), layout, aliasing, deadline)

    @cached_property
    def first(self) -> Ints:
        """The first entry of each observation."""
        return self.aliasing.offsets[:-1]

    @cached_property
    def owner(self) -> Ints:
        """The observation of each entry."""
        return np.repeat(np.arange(self.first.size), np.diff(self.aliasing.offsets))

    @cached_property
    def uniform(self) -> Floats:
        return self.normalised(np.ones(self.owner.size))

    @cached_property
    def limits(self) -> Terms:
        return Terms.of(self.form.limits)

    @cached_property
    def theta_rows(self) -> Rows:
        """The linear limits that mention `theta` alone, as rows on `theta`."""
        return self.limits_on(self.layout.theta)

    @cached_property
    def stated(self) -> Bools:
        """The observations whose probabilities appear in a limit or in the objective."""
        if self.form.aliasing is None:
            return np.zeros(self.first.size, bool)
        used, terms = self.form.cost != 0, self.form.cost_products
        used[self.limits.places[1]] = used[terms.left] = used[terms.right] = True
        return np.logical_or.reduceat(used[self.layout.theta], self.first)

    @cached_property
    def own_cost(self) -> Floats:
        """The model's cost by column, which guides choices that the objective leaves open."""
        assert self.form.guide is not None
        return self.form.guide

    def limits_on(self, variables: slice) -> Rows:
        """The limits that are linear in these variables alone, as rows on them."""
        count, kept = (
            variables.stop - variables.start,
            np.flatnonzero(self.limits.within(variables)),
        )
        if not (count and kept.size):
            return Rows(sp.csr_array((0, count)), np.zeros(0), np.zeros(0))
        rows = self.form.limits.take(kept)
        return replace(rows, linear=rows.linear[:, variables])

    def objective_row(self, cutoff: float) -> Rows:
        """The row "the objective is at most `cutoff`"."""
        form = self.form
        used = np.flatnonzero(form.cost)
        linear = sp.csr_array((form.cost[used], used, [0, used.size]), (1, form.cost.size))
        sides = np.array([-np.inf]), np.array([cutoff - form.offset])
        return Rows(linear, *sides, products=form.cost_products)

    def follow(self, theta: Floats) -> PolicyEvaluation:
        """The exact evaluation of a policy."""
        self.deadline.check()
        return evaluate_policy(self.form.kernel, theta[self.aliasing.rule], Strategy(self.deadline))

    def total(self, entries: Floats) -> Floats:
        """The sum at each observation."""
        return np.add.reduceat(entries, self.first)

    def pooled(self, by_column: Floats) -> Floats:
        """The sum over the columns that share each entry."""
        return summed(self.aliasing.rule, by_column, self.owner.size)

    def normalised(self, amounts: Floats, otherwise: Floats | None = None) -> Floats:
        """The policy in proportion to `amounts`, and `otherwise` where those are all 0."""
        amounts = np.maximum(amounts, 0.0)
        total = self.total(amounts)[self.owner]
        if total.all():
            return amounts / total
        filled = (self.uniform if otherwise is None else otherwise).copy()
        return np.divide(amounts, total, out=filled, where=total > 0)

    def best(self, score: Floats) -> Ints:
        """The first entry of highest score at each observation."""
        top = score >= np.maximum.reduceat(score, self.first)[self.owner]
        return np.minimum.reduceat(np.where(top, np.arange(score.size), score.size), self.first)

    def rounded(self, score: Floats) -> Floats:
        """The deterministic policy that takes the action of highest score."""
        theta = np.zeros(score.size)
        theta[self.best(score)] = 1.0
        return theta

    def admits(self, theta: Floats) -> bool:
        """Whether the policy meets the rows on `theta` alone."""
        return not (len(self.theta_rows) and self.theta_rows.violations(theta).any())

    def admissible(self, theta: Floats) -> Floats:
        """The deterministic policy nearest to `theta` that the rows on `theta` admit, if any."""
        if self.admits(rounded := self.rounded(theta)):
            return rounded
        rows, ones = self.theta_rows, np.ones(self.first.size)
        sums = sp.csr_array((np.ones(theta.size), np.arange(theta.size), self.aliasing.offsets))
        found = least(
            sp.vstack((rows.linear, sums), format="csr"),
            (np.append(rows.lower, ones), np.append(rows.upper, ones)),
            (np.zeros(theta.size), np.ones(theta.size)),
            -theta,
            np.ones(theta.size, bool),
            self.deadline,
        )
        return rounded if found is None else self.rounded(found)

    def snapped(self, theta: Floats, below: float = tolerances.NEGLIGIBLE) -> Floats:
        """The policy without its tiny probabilities."""
        return self.normalised(np.where(theta < below, 0.0, theta))

    def mixed(self, theta: Floats) -> Bools:
        """The entries among which the policy draws lots."""
        return (theta > 0) & (np.bincount(self.owner, theta > 0) > 1)[self.owner]

    def switched(self, theta: Floats, entries: Ints) -> Floats:
        """The policy that takes these actions at their observations."""
        changed = np.zeros(self.first.size, bool)
        changed[self.owner[entries]] = True
        theta = np.where(changed[self.owner], 0.0, theta)
        theta[entries] = 1.0
        return theta

    def random(self, rng: np.random.Generator) -> Floats:
        """A policy drawn uniformly."""
        return self.normalised(rng.exponential(size=self.owner.size))

    def variables(self, theta: Floats, occupation: Floats, z: Floats) -> Floats:
        """The vector `v` of a policy. No limit mentions `y`, which is left at 0."""
        v = np.zeros(self.layout.lower.size)
        v[self.form.x] = occupation
        v[self.layout.z] = z
        if self.form.aliasing:
            v[self.layout.theta] = theta
        return v

    def policy(self, v: Floats) -> Floats:
        """The policy of a solver's `v`."""
        if self.form.aliasing:
            return self.normalised(v[self.layout.theta])
        y = v[self.layout.y]
        return self.normalised(v[self.form.x], self.normalised(y) if y.size else None)
