"""The model: one sparse row of transition probabilities for each allowed (state, action) pair.

Pairs are sorted by state and then by action, so those of state `s` are the rows
`offsets[s]:offsets[s + 1]`. Every vector "by pair" in mdplp has this order.
"""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from types import MappingProxyType
from typing import Any, Literal

import numpy as np
import pandas as pd
import scipy.sparse as sp

from mdplp.core.kernel import Kernel
from mdplp.errors import ModelError, listing
from mdplp.labels import Label, Labels, encode, suggestion
from mdplp.model import checks, inputs, labelled, lookup
from mdplp.model.expansion import Expansion, Origin, remember, sense
from mdplp.model.measures import Measure
from mdplp.model.rules import Exploration, Rule
from mdplp.numerics.arrays import Bools, Floats, Ints, frozen, offsets_of
from mdplp.tables.cells import Table
from mdplp.tables.layouts.transitions import table_pairs


@dataclass(frozen=True, eq=False, repr=False, init=False)
class MDP:
    """An immutable, labelled, sparse Markov or semi-Markov decision process.

    Build one with `from_arrays`, `from_pairs`, `from_frame`, `from_rules` or `mdplp.read`.

    Attributes:
        pair_state, pair_action: the position in `states` and in `actions` of each pair.
        transitions: the probabilities, a sparse matrix of pairs by next states.
        objective: "cost", which is minimised, or "reward", which is maximised.
        duration: the mean time to the next decision, by pair; None if every step takes 1.
        start: the probability of starting in each state.
        discount: the factor that the model's file gave, if any. No solve applies it unasked.
    """

    pair_state: Ints
    pair_action: Ints
    transitions: sp.csr_array
    objective: Literal["cost", "reward"]
    duration: Floats | None
    start: Floats
    discount: float | None
    _measures: dict[str, Floats]
    _states: Labels
    _actions: Labels
    _observations: Labels | None
    _seen: Ints | None  # the position of each state's observation
    _kernel: Kernel
    _origin: "Origin | None"  # set if the states were expanded from another model's

    def __init__(self, *_: object, **__: object) -> None:
        raise ModelError("Build an MDP with from_arrays, from_pairs, from_frame or from_rules.")

    @classmethod
    def from_pairs(
        cls,
        state: Any,
        action: Any,
        P: Any,
        *,
        cost: Any = None,
        reward: Any = None,
        measures: Mapping[str, Any] | None = None,
        duration: Any = None,
        observation: Iterable[Label] | Mapping[Label, Label] | None = None,
        start: Any = None,
        states: Iterable[Label] | None = None,
        actions: Iterable[Label] | None = None,
        discount: float | None = None,
    ) -> "MDP":
        """Build from integer vectors `state` and `action`, and `P` of pairs by next states.

        Args:
            cost, reward: one of them, the expected amount for a whole stay, by pair.
            measures: other amounts by pair, by name.
            duration: the mean time to the next decision, by pair; makes the model semi-Markov.
            observation: what is seen in each state, as a list or as `{state: observation}`.
            start: a state or `{state: probability}`; uniform if absent.
            states, actions: hashable labels; 0, 1, ... if absent.
            discount: kept as information.

        A Series or DataFrame is read by its labels: rows by `(state, action)`, columns by state.
        """
        given = {"state": state, "action": action, "P": P, "cost": cost, "reward": reward}
        given |= {"measures": measures, "duration": duration, "observation": observation}
        given |= {"start": start, "states": states, "actions": actions}
        if labelled.has_labels(given):
            return cls.from_pairs(**labelled.plain_pairs(given), discount=discount)

        P = inputs.matrix(P, "P")
        check, order = checks.sorted_pairs(state, action, P.shape, states, actions)
        if not isinstance(order, slice):
            P = P[order]
        amounts = {
            name: inputs.pair_vector(data, name, P.shape[0])[order]
            for name, data in inputs.named_measures(cost, reward, measures).items()
        }
        check.pairs()
        sums = check.rows(P, check.states)
        for name, values in amounts.items():
            check.finite(name, values)
        if duration is not None:
            duration = inputs.pair_vector(duration, "duration", P.shape[0])[order]
            check.durations(duration)
        observations = seen = None
        if observation is not None:
            observations, seen = encode("observation", lookup.by_state(observation, check.states))
            check.observations(observations, seen)
        check.conclude()
        checks.rescale(P, sums, check.place)

        mdp = object.__new__(cls)
        vars(mdp).update(
            pair_state=check.state,
            pair_action=check.action,
            transitions=P,
            objective=next(iter(amounts)),
            duration=duration,
            discount=discount,
            _measures=amounts,
            _states=check.states,
            _actions=check.actions,
            _observations=observations,
            _seen=seen,
            _origin=None,
        )
        uniform = np.full(P.shape[1], 1 / P.shape[1])
        vars(mdp)["start"] = uniform if start is None else mdp.law(start)
        durations = np.ones(P.shape[0]) if duration is None else duration
        vars(mdp)["_kernel"] = Kernel(check.state, mdp.offsets, P, durations, mdp.start)
        mdp._freeze()
        return mdp

    @classmethod
    def from_arrays(
        cls,
        P: Any,
        *,
        cost: Any = None,
        reward: Any = None,
        measures: Mapping[str, Any] | None = None,
        duration: Any = None,
        allowed: Any = None,
        observation: Iterable[Label] | Mapping[Label, Label] | None = None,
        start: Any = None,
        states: Iterable[Label] | None = None,
        actions: Iterable[Label] | None = None,
    ) -> "MDP":
        """Build from `P[a][s, t]`, dense or a list of sparse matrices.

        Amounts are arrays by `[s, a]`, by `[s]` or by transition, `[a][s, t]`. `allowed[s, a]`
        says which pairs exist; data elsewhere is ignored. For the rest see `from_pairs`.

        A Series or DataFrame is read by its labels, and `[a]` may be a dict by action.
        """
        given = {"P": P, "cost": cost, "reward": reward, "measures": measures}
        given |= {"duration": duration, "allowed": allowed, "observation": observation}
        given |= {"start": start, "states": states, "actions": actions}
        if labelled.has_labels(given):
            return cls.from_arrays(**labelled.plain_arrays(given))

        arrays = inputs.ActionArrays(P, allowed)
        return cls.from_pairs(
            arrays.state,
            arrays.action,
            arrays.transitions,
            **inputs.amounts_by_pair(arrays.by_pair, cost, reward, measures, duration),
            observation=observation,
            start=start,
            states=states,
            actions=Labels.given("action", actions, arrays.shape[1]).values,
        )

    @classmethod
    def from_rules(
        cls,
        start: Any,
        actions: Callable[[Label], Iterable[Label]] | Iterable[Label],
        transitions: Rule,
        *,
        cost: Rule | float | None = None,
        reward: Rule | float | None = None,
        measures: Mapping[str, Rule] | None = None,
        duration: Rule | float | None = None,
        observation: Callable[[Label], Label] | None = None,
        max_states: int = 2_000_000,
    ) -> "MDP":
        """Build from functions, over the states that can be reached from `start`.

        `actions` is a list, or a function of the state. `transitions(state, action)` gives
        `{next state: probability}`, or such pairs in a list, where repeats add up. Amounts are
        functions of `(state, action)`, and `observation` is a function of the state. More than
        `max_states` states are an error, since something then seems to grow without end.
        """
        found = Exploration(start, actions, transitions, max_states)
        return cls.from_pairs(
            found.state,
            found.action,
            found.transitions,
            **inputs.amounts_by_pair(found.by_pair, cost, reward, measures, duration),
            observation=map(observation, found.states) if callable(observation) else observation,
            start=start,
            states=found.states,
            actions=found.actions,
        )

    @classmethod
    def from_frame(cls, frame: pd.DataFrame, *, start: Any = None) -> "MDP":
        """Build from a table with a row for each transition, or for each state and action."""
        pairs = table_pairs(Table.of_frame(frame))
        return cls.from_pairs(**pairs | ({} if start is None else {"start": start}))

    @property
    def states(self) -> Sequence[Label]:
        """The labels of the states."""
        return self._states.values

    @property
    def actions(self) -> Sequence[Label]:
        """The labels of the actions."""
        return self._actions.values

    @property
    def observations(self) -> Sequence[Label] | None:
        """The distinct observations, or None if the model has none."""
        return None if self._observations is None else self._observations.values

    @cached_property
    def observation(self) -> Sequence[Label] | None:
        """What is seen in each state, or None if the model has no observations."""
        if self.observations is None or self._seen is None:
            return None
        return tuple(map(self.observations.__getitem__, self._seen.tolist()))

    @cached_property
    def pairs(self) -> Sequence[tuple[Label, Label]]:
        """The `(state, action)` labels of the pairs."""
        states = map(self.states.__getitem__, self.pair_state.tolist())
        actions = map(self.actions.__getitem__, self.pair_action.tolist())
        return tuple(zip(states, actions, strict=True))

    @property
    def measures(self) -> Mapping[str, Floats]:
        """The amount by pair of each measure, the cost or reward first."""
        return MappingProxyType(self._measures)

    @cached_property
    def offsets(self) -> Ints:
        """The first pair of each state, and last the number of pairs."""
        return frozen(offsets_of(np.bincount(self.pair_state)))

    def mask(self, states: Label | Iterable[Label]) -> Bools:
        """Mark a state, or a set or list of states, in a vector over all states.

        A state of the model before `with_sensor` or `with_memory` marks all its copies.
        """
        return lookup.mask(self, states)

    def law(self, start: Any) -> Floats:
        """The vector over all states of a state, `{state: probability}` or list of chances."""
        return lookup.law(self, start)

    def weights(self, measure: Measure) -> Floats:
        """The amount by pair of a measure."""
        return lookup.weights(self, measure)

    def replace(self, **changes: Any) -> "MDP":
        """A checked copy with the same pairs and other data.

        The keywords are `transitions` and those of `from_pairs`. A new `cost` or `reward`
        takes the place of the old one, and `measures` of all the others.
        """
        others = dict(self._measures)
        own = {self.objective: others.pop(self.objective)}
        data: dict[str, Any] = {
            "transitions": self.transitions,
            "measures": others,
            "duration": self.duration,
            "observation": self.observation,
            "start": self.start,
            "states": self.states,
            "actions": self.actions,
            "discount": self.discount,
        }
        if unknown := changes.keys() - {*data, "cost", "reward"}:
            raise ModelError(f"cannot replace {min(unknown)!r}. {suggestion(min(unknown), data)}")
        if changes.get("start") is not None and "states" not in changes:
            changes["start"] = self.law(changes["start"])
        data |= changes if changes.keys() & {"cost", "reward"} else own | changes
        mdp = MDP.from_pairs(self.pair_state, self.pair_action, data.pop("transitions"), **data)
        vars(mdp)["_origin"] = self._origin
        return mdp

    def with_sensor(self, sensor: Any, *, observations: Iterable[Label] | None = None) -> "MDP":
        """The model seen through a noisy sensor: its states are `(state, last observation)`.

        `sensor` gives the law of the observation on arrival in a state. It is
        `{state: {observation: probability}}`, a function of `(state, action)` that returns such
        a law, or an array `[t, o]` or `[a][t, o]` whose columns `observations` labels. A DataFrame
        is read by its labels. The first decision sees "start". Only states that can be reached
        are kept.
        """
        return self._expanded(sense(self, sensor, observations))

    def with_memory(self, size: int) -> "MDP":
        """The model joined with a memory, 0 at the start, that each action sets anew.

        Its states are `(state, memory)`, its actions `(action, next memory)` and its
        observations `(observation, memory)`.
        """
        return self._expanded(remember(self, size))

    def _expanded(self, expansion: Expansion) -> "MDP":
        pairs = expansion.origin.pair
        amounts = {name: values[pairs] for name, values in self._measures.items()}
        own: dict[str, Any] = {self.objective: amounts.pop(self.objective)}
        mdp = MDP.from_pairs(
            **expansion.arguments,
            **own,
            measures=amounts,
            duration=None if self.duration is None else self.duration[pairs],
            discount=self.discount,
        )
        vars(mdp)["_origin"] = expansion.origin
        return mdp

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        self._freeze()

    def _freeze(self) -> None:
        P = self.transitions
        for value in (*vars(self).values(), *self._measures.values(), P.data, P.indices, P.indptr):
            if isinstance(value, np.ndarray):
                frozen(value)

    def __repr__(self) -> str:
        sizes = {"states": len(self.states), "actions": len(self.actions)}
        sizes |= {"pairs": self.pair_state.size, "transitions": self.transitions.nnz}
        if self.observations is not None:
            sizes["observations"] = len(self.observations)
        kind = "MDP" if self.duration is None else "semi-Markov MDP"
        counts = ", ".join(f"{count:,} {name}" for name, count in sizes.items())
        return f"<{kind}: {counts}; measures {listing(list(self._measures))}>"
