"""Notes for a right answer to a question that the user may not have meant."""

import numpy as np

from mdplp.core.components import state_graph
from mdplp.core.result import SolverResult
from mdplp.model.labels import listing
from mdplp.model.mdp import MDP
from mdplp.numerics.arrays import Bools
from mdplp.numerics.graphs import reached
from mdplp.problem.criteria import Average, Criterion, Discounted
from mdplp.problem.question import Question

_LARGEST_RATE = 0.2  # interest rates lie below this, and discount factors in use far above


def notes_on(asked: Question, solved: Question, result: SolverResult) -> tuple[str, ...]:
    """The notes on what was `asked`. The proposal answers it as plug-ins rewrote it, `solved`."""
    notes = [rate_note(asked.criterion)]
    if solved.mdp is asked.mdp and isinstance(solved.criterion, Average):
        notes.append(_empty_limits_note(asked, result))
    return tuple(note for note in notes if note)


def rate_note(criterion: Criterion) -> str | None:
    """A note if the discount factor looks like a rate of interest."""
    if not (isinstance(criterion, Discounted) and 0 < criterion.factor <= _LARGEST_RATE):
        return None
    rate = criterion.factor
    factor = 1 / (1 + rate)
    digits = max(4, 2 - int(np.floor(np.log10(rate))))  # enough to tell the factor from 1
    return (
        f"The discount factor is {rate:g}, so little counts after the first step. "
        f"If you mean a rate, {100 * rate:g}% a step is a factor of {factor:.{min(digits, 16)}f}."
    )


def _empty_limits_note(question: Question, result: SolverResult) -> str | None:
    """A note if the policy incurs a limited measure only in states that it leaves for good."""
    if not question.limits:
        return None
    mdp = question.mdp
    recurrent = np.any([run.flow > 0 for _, run in result.draws], axis=0)
    counted = {limit.name: mdp.weights(limit.measure) != 0 for limit in question.limits}
    idle = [name for name, pairs in counted.items() if not pairs[recurrent].any()]
    if not idle:
        return None
    taken = np.any([_pairs_taken(mdp, run.weights > 0) for _, run in result.draws], axis=0)
    empty = [name for name in idle if counted[name][taken].any()]
    if not empty:
        return None
    return (
        f"A long-run limit is empty where the process ends: this policy incurs {listing(empty)} "
        "only on its way to states that it never leaves, so the average is 0 whatever the total. "
        "To limit the total, use FiniteHorizon (--horizon) or Discounted (--discount). "
        "To limit the rate, let the model start anew where it ends."
    )


def _pairs_taken(mdp: MDP, chosen: Bools) -> Bools:
    """The chosen pairs at the states to which they lead from the start."""
    visited = reached(state_graph(mdp, chosen), mdp.start > 0)
    return chosen & visited[mdp.pair_state]
