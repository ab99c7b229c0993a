"""A check for authors of formulations."""

import math
from typing import Any

import numpy as np

from mdplp.api import solve
from mdplp.core.result import relative_gap
from mdplp.deadline import series
from mdplp.errors import ModelError
from mdplp.model.mdp import MDP
from mdplp.model.policy_inputs import plan_of
from mdplp.problem.criteria import Average, Criterion
from mdplp.results.solution import Solution

_AGREE = 1e-5  # two answers, each within the default gap of the optimum, and some rounding


@series()
def check_formulation(
    formulation: Any, mdp: MDP, *parts: Any, criterion: Criterion = Average()
) -> Solution:
    """Try a formulation on a small model, and return its solution if it keeps the protocol.

    The answer must be a policy of the user's model, with values by its states that agree with
    the value, and a bound that was carried over. It must not depend on the method, on the
    formulation's place among the built-in parts, or on earlier solves.

    Args:
        formulation: the plug-in to try.
        mdp, parts, criterion: the question to try it on, as in `solve`.

    Raises:
        ModelError: with a problem for each rule that is broken.

    Example:
        >>> import mdplp
        >>> pump = mdplp.read(mdplp.example("pump"))
        >>> class Reliable:
        ...     def rewrite(self, question):
        ...         return mdplp.Constraint("downtime", upper=0.02).rewrite(question)
        >>> mdplp.check_formulation(Reliable(), pump).status
        'optimal'
    """
    name = type(formulation).__name__
    if hasattr(formulation, "restore") and not hasattr(formulation, "rewrite"):
        raise ModelError(f"{name} has restore but no rewrite. Add rewrite, or remove restore.")
    first = solve(mdp, formulation, *parts, criterion=criterion)
    problems = _answer_problems(first, mdp)
    for change, other in (
        (
            "it is solved again. Keep no state in it",
            solve(mdp, *parts, formulation, criterion=criterion),
        ),
        ('method="lp" is used', solve(mdp, formulation, *parts, criterion=criterion, method="lp")),
    ):
        proved = first.status == other.status == "optimal"
        if proved and relative_gap(first.value, other.value, first._score.floor) > _AGREE:
            problems.append(
                f"the value goes from {first.value:.8g} to {other.value:.8g} when {change}."
            )
    if problems:
        raise ModelError(*(f"{name}: {problem}" for problem in problems))
    return first


def _answer_problems(solution: Solution, mdp: MDP) -> list[str]:
    if tuple(solution.mdp.states) != tuple(mdp.states):
        return ["the solution is not in the user's states. Map it back in restore."]
    problems = []
    try:
        plan_of(mdp, solution.policy)
    except ModelError as error:
        problems.append(f"its policy is not one of the user's model ({error})")
    values, slack = solution.values.to_numpy(), _AGREE * abs(solution.value) + solution._score.floor
    if values.min() > solution.value + slack or values.max() < solution.value - slack:
        problems.append("the value lies outside the values by state. Restate both in one unit.")
    if np.isnan(solution.bound) or (solution.status != "optimal" and not solution.stopped):
        beaten = math.isinf(solution.bound)
        problems.append(
            f"the bound is {'beaten by' if beaten else 'far from'} the value {solution.value:.8g}, "
            "though the search ran to its end. Carry it over to the user's question in restore."
        )
    return problems
