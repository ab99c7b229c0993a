"""A model under a criterion, in the one shape that every engine works on.

A *point* is a place where a decision is made: a state, or under a finite horizon a stage and a
state. A *column* is an action at a point. A policy is a vector of `weights` by column that sums
to 1 at each point. Its *flow* `x` by column is the occupation measure, scaled so that the value
of any measure `c` from the start is `c @ x`:

    Average         decisions per unit of time, so that duration @ x = 1
    Discounted      expected discounted number of decisions
    FiniteHorizon   probability of the decision, stage after stage
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy.sparse as sp

from mdplp.deadline import Deadline
from mdplp.errors import ModelError
from mdplp.markov.corrections import Strategy
from mdplp.markov.evaluation import PolicyEvaluation
from mdplp.markov.staged import StagedEvaluation
from mdplp.markov.stationary import AverageEvaluation, DiscountedRun
from mdplp.model import sizes
from mdplp.model.lookup import state_values
from mdplp.model.mdp import MDP
from mdplp.model.measures import Measure
from mdplp.numerics.arrays import Floats, Ints, offsets_of
from mdplp.problem.criteria import Average, Criterion, Discounted, FiniteHorizon


@dataclass(frozen=True, eq=False)
class Process:
    """An MDP and a criterion that suits it."""

    mdp: MDP
    criterion: Criterion

    def __post_init__(self) -> None:
        if not isinstance(self.mdp, MDP):
            raise ModelError(
                f"expected an MDP, not {type(self.mdp).__name__}. "
                "Build one with MDP.from_arrays, from_frame, from_rules or mdplp.read."
            )
        if not isinstance(self.criterion, Criterion):
            raise ModelError(
                f"criterion is {self.criterion!r}. "
                "Give Average(), Discounted(factor) or FiniteHorizon(steps)."
            )
        duration = self.mdp.duration
        if (
            isinstance(self.criterion, Discounted)
            and duration is not None
            and (duration != 1).any()
        ):
            raise ModelError(
                "a semi-Markov model cannot be discounted: the discount over a stay depends on "
                "the whole law of its duration, and the model has only the mean. Use Average() or "
                "FiniteHorizon(steps), or mdp.replace(duration=None) to discount by decision."
            )
        if self.stages > 1:
            cause = f"a horizon of {self.stages:,} steps on {self.mdp.pair_state.size:,} pairs"
            sizes.STAGED_PAIRS.check(self.columns, cause, "Take fewer steps, or merge states.")

    @property
    def stages(self) -> int:
        return int(self.criterion.steps) if isinstance(self.criterion, FiniteHorizon) else 1

    @property
    def columns(self) -> int:
        return self.stages * self.mdp.pair_state.size

    def check_terms_of_lp(self) -> None:
        """Refuse a horizon that makes the whole linear programme too large."""
        if self.stages > 1:
            cause = f"the linear programme over {self.stages:,} stages"
            terms = self.stages * self.mdp.transitions.nnz
            sizes.TRANSITIONS.check(terms, cause, "Take fewer stages.")

    def check_ratio_terms(self, memory: int = 1) -> None:
        """Refuse a memory or a horizon that makes the programme with ratio constraints too large.

        It has a term for each transition, and in each state for every two actions.
        """
        if memory == 1 and self.stages == 1:
            return
        actions = np.diff(self.mdp.offsets)
        terms = self.mdp.transitions.nnz * memory**2 + int(actions @ actions) * memory**3
        cause = f"the search for a policy with memory {memory:,}" if memory > 1 else "the search"
        cause += f" over {self.stages:,} stages" if self.stages > 1 else ""
        remedy = "Use less memory, or fewer stages." if memory > 1 else "Take fewer stages."
        sizes.TERMS.check(self.stages * terms, cause, remedy)

    @cached_property
    def offsets(self) -> Ints:
        """The first column of each point, and last the number of columns."""
        if self.stages == 1:
            return self.mdp.offsets
        return offsets_of(np.tile(np.diff(self.mdp.offsets), self.stages))

    @cached_property
    def point(self) -> Ints:
        """The point of each column."""
        if self.stages == 1:
            return self.mdp.pair_state
        return np.repeat(np.arange(self.offsets.size - 1), np.diff(self.offsets))

    @cached_property
    def terminal(self) -> Floats | None:
        """The terminal value of each state, if the criterion has any."""
        if not isinstance(self.criterion, FiniteHorizon) or self.criterion.terminal is None:
            return None
        values = state_values(self.mdp, self.criterion.terminal, "terminal")
        if values.shape != (len(self.mdp.states),) or not np.isfinite(values).all():
            raise ModelError(
                f"terminal must be {len(self.mdp.states)} finite numbers, one for each state, "
                "or {state: value}."
            )
        return values

    def amounts(self, measure: Measure) -> Floats:
        """A measure by column. The model's cost or reward takes in the terminal values."""
        weights = self.mdp.weights(measure)
        if not isinstance(self.criterion, FiniteHorizon):
            return weights
        amounts = np.tile(weights, self.stages)
        amounts[-weights.size :] = self._last_amounts(measure)
        return amounts

    def rows(self, measures: Sequence[Measure]) -> sp.csr_array:
        """The `amounts` of each measure, as the rows of a sparse matrix."""
        if not measures:
            return sp.csr_array((0, self.columns))
        rows = [self.mdp.weights(measure) for measure in measures]
        if not isinstance(self.criterion, FiniteHorizon):
            return sp.csr_array(np.array(rows))
        cause = f"a horizon of {self.stages:,} steps under these constraints"
        weights = self.stages * int(sum(map(np.count_nonzero, rows)))
        sizes.WEIGHTS.check(weights, cause, "Take fewer steps, or fewer constraints.")
        values, columns, ends = [], [], [0]
        for measure, row in zip(measures, rows, strict=True):
            last = self._last_amounts(measure)
            used, used_last = np.flatnonzero(row), np.flatnonzero(last)
            begins = np.arange(0, self.columns, row.size, dtype=np.int32)
            values += [np.tile(row[used], self.stages - 1), last[used_last]]
            columns += [np.add.outer(begins[:-1], used, dtype=np.int32), begins[-1] + used_last]
            ends.append(ends[-1] + values[-2].size + values[-1].size)
        indices = np.concatenate([part.ravel() for part in columns], dtype=np.int32)
        entries = (np.concatenate(values), indices, np.array(ends, np.int32))
        return sp.csr_array(entries, shape=(len(measures), self.columns))

    def _last_amounts(self, measure: Measure) -> Floats:
        """A measure by pair at the last stage."""
        weights = self.mdp.weights(measure)
        if self.terminal is not None and isinstance(measure, str) and measure == self.mdp.objective:
            return weights + self.mdp.transitions @ self.terminal
        return weights

    def follow(self, weights: Floats, deadline: Deadline | None = None) -> PolicyEvaluation:
        """What the policy with these weights by column does."""
        course = Strategy(deadline or Deadline.enclosing())
        if isinstance(self.criterion, Average):
            return AverageEvaluation(self.mdp, weights, course)
        if isinstance(self.criterion, Discounted):
            return DiscountedRun(self.mdp, weights, self.criterion.factor, course)
        return StagedEvaluation(self.mdp, weights, course.deadline)
