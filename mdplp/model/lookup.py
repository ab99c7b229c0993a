"""From what a user names (states, a start, a measure) to vectors over a model.

A label that an expanded model does not know is looked up in the model it came from.
"""

from collections.abc import Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from mdplp.errors import ModelError, listing
from mdplp.labels import Label, Labels, as_labels, suggestion
from mdplp.model import checks, inputs
from mdplp.model.alignment import Axis, as_dict, is_default
from mdplp.model.labelled import LabelledPairs
from mdplp.model.measures import Measure, TimeIn
from mdplp.numerics.arrays import Bools, Floats, Ints

if TYPE_CHECKING:
    from mdplp.model.mdp import MDP


def mask(mdp: "MDP", states: Label | Iterable[Label]) -> Bools:
    marked = np.zeros(len(mdp.states), bool)
    if (position := mdp._states.find(states)) is not None:
        marked[position] = True
    elif isinstance(states, list | set | frozenset | range | np.ndarray | pd.Index):
        for state in states:
            if (position := mdp._states.find(state)) is None:
                marked |= mdp.mask(state)
            else:
                marked[position] = True
    elif mdp._origin is not None:
        marked = mdp._origin.mdp.mask(states)[mdp._origin.state]
    elif isinstance(states, tuple) and all(mdp._states.find(s) is not None for s in states):
        marked = mdp.mask(list(states))
    else:
        mdp._states.position(states)
    return marked


def law(mdp: "MDP", start: Any) -> Floats:
    if isinstance(start, list | np.ndarray):
        law = inputs.numbers(start, "start")
        if law.shape != (len(mdp.states),):
            raise ModelError(
                f"start has shape {law.shape}, but there are {len(mdp.states)} states. "
                "Give a state, or {state: probability}."
            )
    else:
        start = as_dict(start, "start", _first_model(mdp)._states)
        chances = start if isinstance(start, Mapping) else None
        labels = [start] if chances is None else list(chances)
        law = np.zeros(len(mdp.states))
        values = 1.0 if chances is None else inputs.numbers(list(chances.values()), "start")
        np.add.at(law, np.array([entry(mdp, label) for label in labels], int), values)
    return checks.probabilities(law, "start")


def weights(mdp: "MDP", measure: Measure) -> Floats:
    if isinstance(measure, str):
        if measure not in mdp._measures:
            raise ModelError(f"unknown measure {measure!r}. {suggestion(measure, mdp._measures)}")
        return mdp._measures[measure]
    if isinstance(measure, TimeIn):
        inside = mdp.mask(list(measure.states))[mdp.pair_state]
        return inside * (1.0 if mdp.duration is None else mdp.duration)
    if isinstance(measure, Mapping | pd.Series | pd.DataFrame) and not len(measure):
        raise ModelError(
            "the measure {} names no pair. Do the labels that select them match the model's, "
            f"such as {mdp.states[0], mdp.actions[mdp.pair_action[0]]}?"
        )
    if isinstance(measure, Mapping):
        values: Floats = np.zeros(mdp.pair_state.size)
        amounts = inputs.numbers(list(measure.values()), "the measure")
        for pair, amount in zip(measure, amounts, strict=True):
            values[pairs_named(mdp, pair)] += amount
    elif isinstance(measure, pd.Series | pd.DataFrame):
        if mdp._origin is not None and not _names_own_pairs(mdp, measure):
            return mdp._origin.mdp.weights(measure)[mdp._origin.pair]
        pairs = LabelledPairs(
            Axis(mdp._states), Axis(mdp._actions), mdp.pair_state, mdp.pair_action
        )
        values = pairs.amounts(measure, "the measure", fill=0.0)
    elif isinstance(measure, np.ndarray):
        if mdp._origin is not None and measure.size != mdp.pair_state.size:
            return mdp._origin.mdp.weights(measure)[mdp._origin.pair]
        values = inputs.pair_vector(measure, "the measure", mdp.pair_state.size)
    else:
        raise ModelError(
            f"{measure!r} is not a measure. "
            "Give a name, TimeIn(*states) or {(state, action): weight}."
        )
    check = checks.Checks(mdp._states, mdp._actions, mdp.pair_state, mdp.pair_action)
    check.finite("the weight", values)
    check.conclude()
    return values


def state_values(mdp: "MDP", given: Any, name: str) -> Floats:
    """A number for each state, from a list or from `{state: value}`, with 0 for those left out."""
    given, origin = as_dict(given, name, _first_model(mdp)._states), mdp._origin
    if not isinstance(given, Mapping):
        listed = inputs.numbers(given, name)
        if origin is not None and listed.shape == (len(origin.mdp.states),):
            return listed[origin.state]
        return listed
    if origin is not None and not any(_names_own_states(mdp, state) for state in given):
        return state_values(origin.mdp, given, name)[origin.state]
    values = np.zeros(len(mdp.states))
    for state, value in given.items():
        position = mdp._states.find(state)
        values[mdp.mask(state) if position is None else position] = inputs.numbers(value, name)
    return values


def entry(mdp: "MDP", state: Label) -> int:
    """The position at which a run that starts in `state` begins."""
    if mdp._origin is None or mdp._states.find(state) is not None:
        return mdp._states.position(state)
    position = int(mdp._origin.entry[entry(mdp._origin.mdp, state)])
    if position < 0:
        raise ModelError(
            f"state {state!r} is not a start of this model. "
            "Include it in start= before the sensor is added."
        )
    return position


def pairs_named(mdp: "MDP", pair: Any) -> Ints:
    """The positions of a `(state, action)` pair, or of its copies in an expanded model."""
    if not (isinstance(pair, tuple) and len(pair) == 2):
        raise ModelError(f"{pair!r} is not a pair. Give {{(state, action): weight}}.")
    state, action = pair
    if mdp._origin is not None and mdp._states.find(state) is None:
        return np.flatnonzero(np.isin(mdp._origin.pair, pairs_named(mdp._origin.mdp, pair)))
    s = mdp._states.position(state)
    own = mdp.pair_action[mdp.offsets[s] : mdp.offsets[s + 1]]
    found = np.flatnonzero(own == mdp._actions.find(action))
    if not found.size:
        allowed = [mdp.actions[a] for a in own]
        raise ModelError(f"state {state!r} has no action {action!r}. {suggestion(action, allowed)}")
    return mdp.offsets[s] + found


def by_state(observation: Any, states: Labels) -> Sequence[Label]:
    """The observation of each state, from a list or from `{state: observation}`."""
    if isinstance(observation, Mapping):
        for state in observation:
            states.position(state)
        if missing := [state for state in states.values if state not in observation]:
            raise ModelError(f"observation= has none for state {listing(missing)}. Add it.")
        observation = [observation[state] for state in states.values]
    labels = as_labels(observation, "observation")
    if len(labels) != len(states):
        raise ModelError(
            f"observation= has {len(labels)} labels, but there are {len(states)} states. "
            "Give one for each state."
        )
    return labels


def _first_model(mdp: "MDP") -> "MDP":
    """The model before any sensor or memory."""
    return mdp if mdp._origin is None else _first_model(mdp._origin.mdp)


def _names_own_states(mdp: "MDP", key: Label) -> bool:
    """Whether `key`, a state or a set, names a state of this model and not only of its origin."""
    states = key if isinstance(key, frozenset) else [key]
    return any(mdp._states.find(state) is not None for state in states)


def _names_own_pairs(mdp: "MDP", measure: pd.Series | pd.DataFrame) -> bool:
    """Whether a labelled measure is over an expanded model itself, and not over its origin."""
    if is_default(measure.index):
        return len(measure) == mdp.pair_state.size
    first = measure.index[0]
    if isinstance(measure, pd.DataFrame):
        return mdp._states.find(first) is not None
    if not (isinstance(first, tuple) and len(first) == 2):
        return False
    if mdp._states.find(first[0]) is not None:
        return True
    # (state, memory) and (state, action) can look the same; it is then taken for a pair
    return mdp._states.find(first) is not None and _first_model(mdp)._actions.find(first[1]) is None
