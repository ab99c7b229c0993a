"""Monotone, or control-limit, policies: the action never falls back along an order of states.

With binary `theta`, and `o` just before `o'` in the order, that is one row for each action `k`:

    sum of theta[o, a] over a from k up   <=   sum of theta[o', a] over a from k up
"""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

from mdplp import ModelError, Question


@dataclass(frozen=True)
class Monotone:
    """Allow only deterministic policies whose action never falls along `order`.

    Attributes:
        order: a list of states, or under `Observability` of observations, such as from the best
            condition to the worst. Those left out are free. A list of such lists gives several
            orders. By default it is all of them, as the model lists them.
        actions: the actions from the lightest to the heaviest; by default as the model lists them.

    Example:
        >>> import mdplp
        >>> from formulations import Monotone
        >>> pump = mdplp.read(mdplp.example("pump"))
        >>> best = mdplp.solve(pump, Monotone(["new", "worn", "leaking"], ["run", "overhaul"]))
        >>> best.policy["new"], best.policy["worn"]
        ({'run': 1.0}, {'overhaul': 1.0})
    """

    order: Sequence[Any] | None = None
    actions: Sequence[Any] | None = None

    def rewrite(self, question: Question) -> Question:
        """Ask for a deterministic policy, which gives the Pyomo model its binary `theta`.

        Args:
            question: what is asked so far.
        """
        return question.replace(deterministic=True)

    def build(self, block: Any, question: Question) -> None:
        """Add the rows that keep the actions in order.

        Args:
            block: this part's own block of the Pyomo model.
            question: the one that the model states.
        """
        import pyomo.core as pyo

        allowed = _allowed(question)
        ranked = [] if self.actions is None else list(self.actions)
        rank = {action: i for i, action in enumerate(ranked or question.mdp.actions)}
        chains = self._chains(allowed, rank, "observation" if question.hidden else "state")
        theta = block.model().theta
        block.rises = pyo.ConstraintList()
        steps = dict.fromkeys(step for chain in chains for step in pairwise(chain))
        for stage in _stages(theta, allowed):
            for low, high in steps:
                for k in sorted(allowed[low], key=rank.__getitem__):
                    below = [theta[*stage, high, a] for a in allowed[high] if rank[a] < rank[k]]
                    above = [theta[*stage, low, a] for a in allowed[low] if rank[a] >= rank[k]]
                    if below:
                        block.rises.add(sum(above + below) <= 1)

    def _chains(self, allowed: dict[Any, list[Any]], rank: dict[Any, int], kind: str) -> list[Any]:
        order = list(allowed if self.order is None else self.order)
        chains = order if all(isinstance(chain, list) for chain in order) else [order]
        for chain in chains:
            if len(set(chain)) < len(chain):
                raise ModelError(f"Monotone's order lists a {kind} twice. List each once.")
            for label in chain:
                if label not in allowed:
                    raise ModelError(
                        f"Monotone's order has {label!r}, which is no {kind} of the model. "
                        f"The first are {list(allowed)[:6]}."
                    )
                if missing := [action for action in allowed[label] if action not in rank]:
                    raise ModelError(
                        f"{kind} {label!r} has the action {missing[0]!r}, which Monotone's actions "
                        f"do not rank. Add it, or leave the {kind} out of the order."
                    )
        return chains


def _stages(theta: Any, allowed: dict[Any, list[Any]]) -> list[tuple[int, ...]]:
    """What comes first in each index of `theta`: a stage, or nothing without a horizon."""
    choices = [(label, action) for label, actions in allowed.items() for action in actions]
    count = len(theta) // len(choices)
    if count == 1 and not all((0, *choice) in theta for choice in choices):
        return [()]
    return [(stage,) for stage in range(count)]


def _allowed(question: Question) -> dict[Any, list[Any]]:
    """The actions of each state, or of each observation if the state is hidden."""
    mdp = question.mdp
    seen = mdp.observation if question.hidden and mdp.observation else mdp.states
    return {
        label: [mdp.actions[a] for a in mdp.pair_action[begin:end]]
        for label, (begin, end) in zip(seen, pairwise(mdp.offsets), strict=True)
    }
