"""What is asked of a model, and the protocol by which parts and plug-ins change it.

A formulation is any object with one or both of two hooks:

    rewrite(question) -> Question          ask an equivalent question in place of this one,
    restore(solution, question) -> Solution    and, if need be, map its answer back
    build(block, question) -> None         add variables and rows to the Pyomo model
"""

from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from mdplp.core.rows import Rows
from mdplp.core.standard_form import Aliasing
from mdplp.errors import ModelError
from mdplp.model.mdp import MDP
from mdplp.model.measures import Measure
from mdplp.numerics.arrays import Floats
from mdplp.problem.criteria import Average, Criterion
from mdplp.problem.parts import Constraint, Maximize, Minimize, Observability
from mdplp.problem.process import Process


@dataclass(frozen=True, eq=False)
class Question:
    """What a solve is asked, as a formulation sees it.

    Measures are looked up in `mdp` when the question is solved, so names and `TimeIn` follow a
    rewritten model.

    Attributes:
        mdp, criterion: the model, and how its amounts add up.
        objective: None for the model's own cost or reward.
        limits: the constraints, each with its name.
        hidden: whether the policy sees observations only.
        deterministic: whether the policy must have one action wherever it decides.
    """

    mdp: MDP
    criterion: Criterion = field(default_factory=Average)
    objective: Minimize | Maximize | None = None
    limits: tuple[Constraint, ...] = ()
    hidden: bool = False
    deterministic: bool = False

    @property
    def goal(self) -> Minimize | Maximize:
        """What is optimised: `objective`, or else the model's own cost or reward."""
        own = Minimize if self.mdp.objective == "cost" else Maximize
        return self.objective or own(self.mdp.objective)

    def replace(self, **changes: Any) -> "Question":
        """A copy with some attributes changed."""
        return replace(self, **changes)

    def amounts(self, measure: Measure) -> Floats:
        """A measure by pair; under a finite horizon, by pair for each stage in turn."""
        return self._process.amounts(measure)

    @cached_property
    def _process(self) -> Process:
        return Process(self.mdp, self.criterion)


def rewrites(question: Question, parts: Iterable[Any]) -> list[tuple[Any, Question, Question]]:
    """Apply the parts. Return each with the question before it and after it.

    The built-in parts go first, so that a plug-in sees all that the user asks for, in whatever
    order it was written.
    """
    steps = []
    for part in sorted(parts, key=lambda part: not built_in(part)):
        if isinstance(part, Criterion):
            raise ModelError(f"{part!r} is a criterion. Pass it as criterion={part!r}.")
        if isinstance(part, type):
            raise ModelError(f"{part.__name__} is a class. Call it: {part.__name__}(...).")
        if not (hasattr(part, "rewrite") or hasattr(part, "build")):
            raise ModelError(
                f"{part!r} is not a part. Give Constraint, Minimize, Maximize, Observability, or "
                "an object with a rewrite or build method, each as an argument of its own."
            )
        after = part.rewrite(question) if hasattr(part, "rewrite") else question
        if not isinstance(after, Question):
            raise ModelError(
                f"{type(part).__name__}.rewrite returned {after!r}. "
                "Return a Question, such as question.replace(mdp=...)."
            )
        steps.append((part, question, after))
        question = after
    return steps


def built_in(part: Any) -> bool:
    return isinstance(part, Constraint | Minimize | Maximize | Observability)


def limit_rows(question: Question) -> Rows:
    """The limits, as rows over the flow."""
    limits = question.limits
    if not limits:
        return Rows.none(question._process.columns)
    return Rows(
        question._process.rows([limit.measure for limit in limits]),
        np.array([-np.inf if limit.lower is None else limit.lower for limit in limits], float),
        np.array([np.inf if limit.upper is None else limit.upper for limit in limits], float),
        tuple(limit.name or f"constraint {i + 1}" for i, limit in enumerate(limits)),
    )


def own_cost(question: Question) -> Floats:
    """The model's cost by column, or its reward with the sign turned."""
    amounts = question.amounts(question.mdp.objective)
    return amounts if question.mdp.objective == "cost" else -amounts


def aliasing_of(question: Question) -> Aliasing | None:
    """Which points act alike, if the policy needs variables of its own."""
    if not (question.hidden or question.deterministic):
        return None
    mdp, process = question.mdp, question._process
    process.check_ratio_terms()
    seen = mdp._seen if question.hidden else np.arange(len(mdp.states))
    if seen is None:
        raise ModelError(
            "the model has no observations, so no part of the state can be hidden. "
            "Give observation= or an observation column, or use mdp.with_sensor."
        )
    return Aliasing.of(process.kernel, seen, question.deterministic)
