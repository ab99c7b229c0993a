"""A model under a criterion, in the one shape that every engine works on.

A *point* is a place where a decision is made: a state, or under a finite horizon a stage and a
state. A *column* is an action at a point. A policy is a vector of `weights` by column that sums
to 1 at each point. Its *flow* `x` by column is the occupation measure, scaled so that the value
of any measure `c` from the start is `c @ x`:

    Average         decisions per unit of time, so that duration @ x = 1
    Discounted      expected discounted number of decisions
    FiniteHorizon   probability of the decision, stage after stage
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from mdplp.arrays import Floats, Ints, offsets_of
from mdplp.chain.average import LongRun
from mdplp.chain.behaviour import Behaviour
from mdplp.chain.discounted import DiscountedRun
from mdplp.chain.iteration import Course
from mdplp.chain.staged import StagedRun
from mdplp.deadline import Deadline
from mdplp.errors import ModelError
from mdplp.model.lookup import state_values
from mdplp.model.mdp import MDP
from mdplp.model.measures import Measure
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

    @property
    def stages(self) -> int:
        return self.criterion.steps if isinstance(self.criterion, FiniteHorizon) else 1

    @property
    def columns(self) -> int:
        return self.stages * self.mdp.pair_state.size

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
        if self.terminal is not None and isinstance(measure, str) and measure == self.mdp.objective:
            amounts[-weights.size :] += self.mdp.transitions @ self.terminal
        return amounts

    def follow(self, weights: Floats, deadline: Deadline | None = None) -> Behaviour:
        """What the policy with these weights by column does."""
        course = Course(deadline or Deadline())
        if isinstance(self.criterion, Average):
            return LongRun(self.mdp, weights, course)
        if isinstance(self.criterion, Discounted):
            return DiscountedRun(self.mdp, weights, self.criterion.factor, course)
        return StagedRun(self.mdp, weights, course.deadline)
