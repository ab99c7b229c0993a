"""From the labels in a criterion or a result to positions and vectors over a model's states."""

from typing import Any

from mdplp.labels import Label
from mdplp.model.mdp import MDP, labels_of
from mdplp.numerics.arrays import Floats


def state_values(mdp: MDP, given: Any, name: str) -> Floats:
    """A number for each state, from a list or from `{state: value}`, with 0 for those left out."""
    return labels_of(mdp).state_values(given, name)


def entry(mdp: MDP, state: Label) -> int:
    """The position at which a run that starts in `state` begins."""
    return labels_of(mdp).entry(state)
