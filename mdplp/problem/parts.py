"""The built-in parts of a question. They use the same protocol as any plug-in."""

import math
from dataclasses import dataclass, replace
from numbers import Integral, Real
from typing import TYPE_CHECKING, ClassVar, Literal

from mdplp.errors import ModelError
from mdplp.model.measures import Measure, TimeIn

if TYPE_CHECKING:
    from mdplp.problem.question import Question
    from mdplp.results.solution import Solution


@dataclass(frozen=True)
class Constraint:
    """Keep a measure between `lower` and `upper`, from the start and under the criterion.

    `name` is its key in `shadow_prices` and `levels`. It defaults to the measure's name.
    """

    measure: Measure
    lower: float | None = None
    upper: float | None = None
    name: str | None = None

    def __post_init__(self) -> None:
        place = f"the constraint on {self.name or _name(self.measure) or 'these weights'}"
        if self.lower is None and self.upper is None:
            raise ModelError(f"{place} has no limit. Give lower=, upper= or both.")
        for side, never in ((self.lower, math.inf), (self.upper, -math.inf)):
            if side is not None and (not isinstance(side, Real) or side != side or side == never):
                raise ModelError(f"{place} has the limit {side!r}. Give a finite number.")
        if self.lower is not None and self.upper is not None and self.lower > self.upper:
            raise ModelError(
                f"{place} has lower={self.lower} above upper={self.upper}. Are they swapped?"
            )

    def rewrite(self, question: "Question") -> "Question":
        """Add this limit, under a name that no other has."""
        question.mdp.weights(self.measure)
        taken = {limit.name for limit in question.limits}
        if self.name is not None and self.name in taken:
            raise ModelError(f"two constraints are named {self.name!r}. Rename one.")
        name = self.name or _name(self.measure) or "constraint"
        names = (f"{name} {i}" if i > 1 else name for i in range(1, len(taken) + 2))
        named = replace(self, name=next(name for name in names if name not in taken))
        return question.replace(limits=(*question.limits, named))


@dataclass(frozen=True)
class _Objective:
    """A `measure` to optimise, and the `sense`: "min" or "max"."""

    measure: Measure
    sense: ClassVar[Literal["min", "max"]]

    @property
    def name(self) -> str:
        """What a solution calls its objective."""
        return _name(self.measure) or "weighted sum"

    def rewrite(self, question: "Question") -> "Question":
        """Put this objective in place of the model's own."""
        question.mdp.weights(self.measure)
        if question.objective is not None:
            raise ModelError(
                f"there are two objectives, {question.objective.name} and {self.name}. "
                "Make one a Constraint, or trade them off with pareto."
            )
        return question.replace(objective=self)


class Minimize(_Objective):
    """Minimise a measure in place of the model's cost or reward."""

    sense = "min"


class Maximize(_Objective):
    """Maximise a measure in place of the model's cost or reward."""

    sense = "max"


@dataclass(frozen=True)
class Observability:
    """Let the policy see only the observation of each state.

    Attributes:
        deterministic: allow one action only for each observation.
        memory: the number of values of a memory that the policy reads and sets at each decision.
    """

    deterministic: bool = False
    memory: int = 1

    def __post_init__(self) -> None:
        if not isinstance(self.memory, Integral) or self.memory < 1:
            raise ModelError(f"memory is {self.memory!r}. Give a whole number from 1 up.")

    def rewrite(self, question: "Question") -> "Question":
        """Hide the state, and join the memory to the model."""
        if question.hidden:
            raise ModelError("Observability is given twice. Put all its options in one.")
        question._process.check_ratio_terms(int(self.memory))
        mdp = question.mdp if self.memory == 1 else question.mdp.with_memory(self.memory)
        return question.replace(mdp=mdp, hidden=True, deterministic=bool(self.deterministic))

    def restore(self, solution: "Solution", question: "Question") -> "Solution":
        """Report figures by the user's states, without the memory."""
        return solution if self.memory == 1 else solution._without_memory(question.mdp, self.memory)


def _name(measure: Measure) -> str | None:
    return str(measure) if isinstance(measure, str | TimeIn) else None
