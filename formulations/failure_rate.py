"""Derman's condition of increasing failure rate.

Along an order of the states, it holds for an action `a` if for every `k` the tail
`sum of P[s, a, t] over t from k on` never falls as `s` gets worse. With costs that rise along the
order, it is the usual ground for a control limit to be optimal.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np

from mdplp import MDP, ModelError

_ROUNDING = 1e-12  # a tail that falls by less than this share of itself has not fallen


@dataclass(frozen=True)
class FailureRateCheck:
    """True if the failure rate increases. Made by `increasing_failure_rate`.

    Attributes:
        violations: where it does not, in sentences.

    Example:
        >>> from formulations import increasing_failure_rate
        >>> from mdplp import MDP
        >>> unit = MDP.from_arrays([[[0.5, 0.5], [0.75, 0.25]]], cost=[[0], [1]])
        >>> check = increasing_failure_rate(unit)
        >>> bool(check), len(check.violations)
        (False, 1)
    """

    violations: tuple[str, ...]

    def __bool__(self) -> bool:
        return not self.violations


def increasing_failure_rate(
    mdp: MDP, order: Sequence[Any] | None = None, action: Any = None
) -> FailureRateCheck:
    """Check whether a worse state is always at least as likely to lead to worse ones.

    Args:
        mdp: the model.
        order: every state, from the best to the worst; by default as the model lists them.
        action: the one action to check; by default each, over the states that allow it.

    Example:
        >>> import mdplp
        >>> from formulations import increasing_failure_rate
        >>> pump = mdplp.read(mdplp.example("pump"))
        >>> bool(increasing_failure_rate(pump, ["new", "worn", "leaking", "failed"], "run"))
        True
    """
    order = list(mdp.states if order is None else order)
    place = {state: i for i, state in enumerate(order)}
    if len(order) != len(mdp.states) or place.keys() != set(mdp.states):
        odd = list(place.keys() ^ set(mdp.states))[:6] or "a repeated state"
        raise ModelError(f"the order must list every state once. Check {odd}.")
    if action is not None and action not in mdp.actions:
        raise ModelError(f"unknown action {action!r}. Choose from {list(mdp.actions)[:8]}.")
    rank = np.array([place[state] for state in mdp.states])
    violations = []
    for a, label in enumerate(mdp.actions):
        pairs = np.flatnonzero((mdp.pair_action == a) & (action is None or label == action))
        for both in pairwise(pairs[np.argsort(rank[mdp.pair_state[pairs]])]):
            levels, better, worse = _tails(mdp, rank, both)
            if (falls := worse < better * (1 - _ROUNDING)).any():
                k = np.where(falls, better - worse, 0).argmax()
                first, second = (mdp.states[mdp.pair_state[pair]] for pair in both)
                violations.append(
                    f"action {label!r}: the probability of {order[levels[k]]!r} or worse falls "
                    f"from {better[k]:.6g} in state {first!r} to {worse[k]:.6g} in state {second!r}"
                )
    return FailureRateCheck(tuple(violations))


def _tails(mdp: MDP, rank: np.ndarray, pairs: tuple[int, int]) -> tuple[np.ndarray, ...]:
    """The ranks that either pair can move to, and each pair's probability of that rank or worse."""
    P = mdp.transitions
    rows = [slice(P.indptr[pair], P.indptr[pair + 1]) for pair in pairs]
    levels = np.union1d(*(rank[P.indices[row]] for row in rows))
    by_rank = (
        np.bincount(np.searchsorted(levels, rank[P.indices[row]]), P.data[row], levels.size)
        for row in rows
    )
    return levels, *(np.cumsum(row[::-1])[::-1] for row in by_rank)
