"""Larger models whose states carry something more: the last noisy observation, or a memory.

With a sensor `O[a][t, o]`, the pair `((s, o), a)` moves to `(t, o')` with probability
`P[s, a, t] O[a][t, o']`. With a memory, the pair `((s, m), (a, m'))` moves to `(t, m')` with
probability `P[s, a, t]`. In both, what the policy sees is a function of the new state.
"""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from numbers import Integral
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import scipy.sparse as sp
from scipy.sparse.csgraph import dijkstra

from mdplp.core import sizes
from mdplp.errors import ModelError
from mdplp.labels import Label, Labels
from mdplp.model import checks, inputs, labelled
from mdplp.model.alignment import as_dict, is_labelled
from mdplp.numerics.arrays import Ints, ranges

if TYPE_CHECKING:
    from mdplp.model.mdp import MDP


@dataclass(frozen=True)
class Origin:
    """Where an expanded model's states and pairs come from."""

    mdp: "MDP"
    state: Ints  # the old state of each new state
    pair: Ints  # the old pair of each new pair
    entry: Ints  # the new state in which each old state starts, or -1
    memory: int = 1


@dataclass(frozen=True)
class Expansion:
    """An expanded model: the arguments of `MDP.from_pairs`, but for its amounts."""

    arguments: dict[str, Any]
    origin: Origin


def remember(mdp: "MDP", size: int) -> Expansion:
    """Join a memory of `size` values to the states, the actions and the observations."""
    if not isinstance(size, Integral) or size < 1:
        raise ModelError(f"memory is {size!r}. Give a whole number from 1 up.")
    size = int(size)
    sizes.MEMORY.check(size, "the policy", "Use less memory.")
    if size > 1:
        cause = f"the model with a memory of {size:,} values"
        sizes.TRANSITIONS.check(mdp.transitions.nnz * size**2, cause, "Use less memory.")
    old = np.repeat(np.arange(len(mdp.states)), size)
    state, pair = (np.repeat(part, size) for part in _copies(mdp, old))
    written = np.arange(pair.size) % size
    rows = mdp.transitions[pair]
    targets = rows.indices.astype(np.intp) * size + np.repeat(written, np.diff(rows.indptr))

    def joined(labels: Iterable[Label]) -> list[Label]:
        return [(label, m) for label in labels for m in range(size)]

    arguments = {
        "state": state,
        "action": mdp.pair_action[pair] * size + written,
        "P": sp.csr_array((rows.data, targets, rows.indptr), shape=(pair.size, old.size)),
        "states": joined(mdp.states),
        "actions": joined(mdp.actions),
        "observation": None if mdp.observation is None else joined(mdp.observation),
        "start": np.kron(mdp.start, np.eye(size)[0]),
    }
    return Expansion(arguments, Origin(mdp, old, pair, np.arange(0, old.size, size), size))


def sense(mdp: "MDP", sensor: Any, observations: Iterable[Label] | None) -> Expansion:
    """Join the last observation to the states that can be reached from the start."""
    moves = mdp.transitions.tocoo()
    count = len(mdp.states)
    arrivals, arrival = np.unique(
        mdp.pair_action[moves.row] * count + moves.col, return_inverse=True
    )
    laws, labels = _laws(mdp, sensor, observations, *np.divmod(arrivals, count))
    starts = np.flatnonzero(mdp.start)
    first, labels = _first_observations(mdp, starts, labels)

    each = np.diff(laws.indptr)[arrival]
    _check_sensed(int(each.sum()))
    readings = laws[arrival]
    pair, target = np.repeat(moves.row, each), np.repeat(moves.col, each).astype(np.intp)
    graph = sp.csr_array((moves.data, (mdp.pair_state[moves.row], moves.col)), shape=(count,) * 2)
    graph.indices, graph.indptr = graph.indices.astype(np.int32), graph.indptr.astype(np.int32)
    live = np.isfinite(dijkstra(graph, indices=starts, min_only=True))[mdp.pair_state[pair]]
    codes = np.concatenate(
        (starts * len(labels) + first, (target * len(labels) + readings.indices)[live])
    )
    codes, new = np.unique(codes, return_inverse=True)
    old, seen = np.divmod(codes, len(labels))
    chances = (np.repeat(moves.data, each) * readings.data)[live]
    rows = sp.csr_array((chances, (pair[live], new[starts.size :])), (moves.shape[0], codes.size))

    by_state = np.diff(rows.indptr[mdp.offsets])
    _check_sensed(int(by_state[old].sum()))
    state, copied = _copies(mdp, old)
    entry = np.full(count, -1)
    entry[starts] = new[: starts.size]
    observation = [labels[o] for o in seen.tolist()]
    arguments = {
        "state": state,
        "action": mdp.pair_action[copied],
        "P": rows[copied],
        "states": [(mdp.states[s], o) for s, o in zip(old.tolist(), observation, strict=True)],
        "actions": mdp.actions,
        "observation": observation,
        "start": np.bincount(entry[starts], mdp.start[starts], codes.size),
    }
    return Expansion(arguments, Origin(mdp, old, copied, entry))


def _check_sensed(transitions: int) -> None:
    remedy = "Merge observations, or leave out the least likely readings."
    sizes.TRANSITIONS.check(transitions, "the model with this sensor", remedy)


def _copies(mdp: "MDP", old: Ints) -> tuple[Ints, Ints]:
    """The new state and the old pair of each new pair, if new state `i` copies `old[i]`."""
    counts = np.diff(mdp.offsets)[old]
    return np.repeat(np.arange(old.size), counts), ranges(mdp.offsets[old], counts)


def _laws(
    mdp: "MDP", sensor: Any, observations: Iterable[Label] | None, action: Ints, state: Ints
) -> tuple[sp.csr_array, list[Label]]:
    """A checked row of observation probabilities for each arrival, and the columns' labels."""
    if isinstance(sensor, pd.Series):
        sensor = as_dict(sensor, "the sensor", mdp._states)
    if is_labelled(sensor) and (inputs.depth(sensor) == 3 or not isinstance(sensor, Mapping)):
        sensor, observations = labelled.plain_sensor(
            sensor, observations, mdp._states, mdp._actions
        )
    if callable(sensor) or isinstance(sensor, Mapping):
        known: dict[Label, int] = {}
        chances, columns, offsets = [], [], [0]
        for a, s in zip(action.tolist(), state.tolist(), strict=True):
            label = mdp.states[s]
            law = sensor(label, mdp.actions[a]) if callable(sensor) else sensor.get(label)
            law = as_dict(law, "the sensor")
            if not isinstance(law, Mapping):
                raise ModelError(
                    f"the sensor gives {law!r} for state {label!r}. "
                    "Give {observation: probability}."
                )
            chances += list(law.values())
            columns += [known.setdefault(seen, len(known)) for seen in law]
            offsets.append(len(columns))
        data = (inputs.numbers(chances, "the sensor"), columns, offsets)
        laws = inputs.matrix(sp.csr_array(data, shape=(state.size, len(known))), "the sensor")
        labels = Labels("observation", list(known))
    else:
        blocks = inputs.matrices(sensor, "sensor")
        shape = (len(mdp.states), blocks[0].shape[1])
        if len(blocks) not in (1, len(mdp.actions)) or any(b.shape != shape for b in blocks):
            raise ModelError(
                f"the sensor has {len(blocks)} matrices of shape {blocks[0].shape}. Give one, or "
                f"one for each action, with a row for each of the {shape[0]} states."
            )
        laws = sp.vstack(blocks, format="csr")[action % len(blocks) * shape[0] + state]
        labels = Labels.given("observation", observations, shape[1])
    check = checks.Checks(mdp._states, mdp._actions, state, action)
    sums = check.rows(laws, labels)
    if check.problems:
        raise ModelError(*(f"the sensor, on arrival in {problem}" for problem in check.problems))
    checks.rescale(laws, sums, check.place)
    return laws, list(labels.values)


def _first_observations(mdp: "MDP", starts: Ints, labels: list[Label]) -> tuple[Ints, list[Label]]:
    """Add the observation of the first decision: one for each set of actions on offer."""
    offers = [tuple(mdp.pair_action[mdp.offsets[s] : mdp.offsets[s + 1]]) for s in starts]
    kinds = {offer: i for i, offer in enumerate(dict.fromkeys(offers))}
    names = (f"start {i}" if i > 1 else "start" for i in range(1, len(labels) + len(kinds) + 1))
    fresh = [name for name in names if name not in labels][: len(kinds)]
    return np.array([len(labels) + kinds[offer] for offer in offers]), labels + fresh
