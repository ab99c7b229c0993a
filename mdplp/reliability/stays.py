"""Semi-Markov models, from the events that can end a stay in a state.

If event j ends the stay with chance p[j] after a time T[j], earning at the rate r[j](t) until
then and the bonus b[j] at the end, one decision has

    duration = sum of p[j] E[T[j]]
    amount   = sum of p[j] (E[integral of r[j] from 0 to T[j]] + b[j])
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field
from numbers import Real
from typing import Any, Literal

import numpy as np
import scipy.sparse as sp

from mdplp.errors import ModelError
from mdplp.labels import Label, Labels, encode, suggestion
from mdplp.model.checks import probabilities
from mdplp.model.mdp import MDP
from mdplp.reliability.laws import Law, as_law
from mdplp.reliability.race import Race, Rate

_BEFORE_ZERO = 1e-9  # a time may be negative with this chance, so a narrow normal law will do


@dataclass(frozen=True)
class Event:
    """One way for a stay to end.

    Attributes:
        to: the next state.
        time: from the decision to the event: a continuous `scipy.stats` law, or a number.
        chance: that the stay ends this way. For `semi_markov` only; a race finds its own.
        rate: the cost or reward a unit of time during a stay that ends this way: a number, or
            a function of the time spent so far.
        bonus: the cost or reward at the event.
        measures: other amounts at the event, by name, such as `{"failures": 1}`.
    """

    to: Label
    time: Any
    _: KW_ONLY
    chance: float = 1.0
    rate: Rate = 0.0
    bonus: float = 0.0
    measures: Mapping[str, float] = field(default_factory=dict)


Stays = Mapping[Label, Mapping[Label, Event | Sequence[Event]]]
_Outcome = tuple[Any, float, float]  # the events' chances; the mean time; the mean earned by rates


def semi_markov(
    stays: Stays,
    *,
    objective: Literal["cost", "reward"],
    observation: Mapping[Label, Label] | None = None,
    start: Any = None,
) -> MDP:
    """Build from `{state: {action: events}}`, where the events' chances sum to 1.

    A `time` that is a number is the mean holding time of its transition; under a rate that is a
    function, it is the exact time. `objective` says whether rates and bonuses are a "cost" or a
    "reward". For `observation` and `start` see `MDP.from_pairs`.
    """
    return _build(stays, _drawn, objective, observation=observation, start=start)


def competing_risks(
    stays: Stays,
    *,
    objective: Literal["cost", "reward"],
    observation: Mapping[Label, Label] | None = None,
    start: Any = None,
) -> MDP:
    """Build from `{state: {action: events}}`, where the events race and the first ends the stay.

    Their times are independent, and start afresh at each decision. A `time` that is a number is
    fixed; a tie for first place is refused. For the rest see `semi_markov`.
    """
    return _build(stays, _raced, objective, observation=observation, start=start)


def _drawn(events: Sequence[Event], place: str) -> _Outcome:
    chances = probabilities(np.array([event.chance for event in events], float), place)
    means = []
    for event in events:
        alone = Race([_time(event, place)], place)
        means.append((alone.earned(0, 1.0), alone.earned(0, event.rate)))
    duration, earned = chances @ np.array(means)
    return chances, duration, earned


def _raced(events: Sequence[Event], place: str) -> _Outcome:
    if any(event.chance != 1 for event in events):
        raise ModelError(
            f"{place}: an event has chance=, but in a race the times set the chances. "
            "Leave it out, or use semi_markov."
        )
    race = Race([_time(event, place) for event in events], place)
    duration = sum(race.earned(i, 1.0) for i in range(len(events)))
    earned = sum(race.earned(i, event.rate) for i, event in enumerate(events))
    return np.array(race.chances()), duration, earned


def _time(event: Event, place: str) -> Law | float:
    place = f"{place}: the time of the event to {event.to!r}"
    time = as_law(event.time, place)
    if isinstance(time, Law) and (early := float(time.cdf(0.0))) > _BEFORE_ZERO:
        raise ModelError(
            f"{place} is negative with chance {early:.2g}. "
            "Use a law on positive times, such as gamma, lognorm or truncnorm."
        )
    if not isinstance(time, Law) and time < 0:
        raise ModelError(f"{place} is {time:g}. It cannot be negative.")
    return time


def _build(
    stays: Stays,
    outcome: Callable[[Sequence[Event], str], _Outcome],
    objective: str,
    **options: Any,
) -> MDP:
    if objective not in ("cost", "reward"):
        raise ModelError(f"objective is {objective!r}. Give 'cost' or 'reward'.")
    if not (isinstance(stays, Mapping) and all(isinstance(v, Mapping) for v in stays.values())):
        raise ModelError("stays must be {state: {action: [Event, ...]}}.")
    states = Labels("state", tuple(stays))
    pairs = [(state, action) for state in stays for action in stays[state]]
    P = sp.dok_array((len(pairs), len(states)))
    duration, amount = np.zeros((2, len(pairs)))
    measures: dict[str, Any] = {}
    for i, (state, action) in enumerate(pairs):
        place = f"state {state!r}, action {action!r}"
        events = _events(stays[state][action], states, place)
        chances, duration[i], amount[i] = outcome(events, place)
        for event, chance in zip(events, chances, strict=True):
            P[i, states.position(event.to)] += chance
            amount[i] += chance * event.bonus
            for name, lump in event.measures.items():
                measures.setdefault(name, np.zeros(len(pairs)))[i] += chance * lump
    options[objective] = amount
    actions, positions = encode("action", [action for _, action in pairs])
    return MDP.from_pairs(
        [states.position(state) for state, _ in pairs],
        positions,
        P,
        duration=duration,
        measures=measures,
        states=states.values,
        actions=actions.values,
        **options,
    )


def _events(given: Any, states: Labels, place: str) -> Sequence[Event]:
    events = given if isinstance(given, list | tuple) else [given]
    if not (events and all(isinstance(event, Event) for event in events)):
        raise ModelError(f"{place}: the events are {given!r}. Give an Event, or a list of them.")
    for event in events:
        if states.find(event.to) is None:
            raise ModelError(
                f"{place}: an event leads to {event.to!r}, which has no entry of its own. "
                f"{suggestion(event.to, states.values)}"
            )
        if not isinstance(event.measures, Mapping):
            raise ModelError(f"{place}: measures is {event.measures!r}. Give {{name: amount}}.")
        rate = {} if callable(event.rate) else {"rate": event.rate}
        amounts = {"chance": event.chance, "bonus": event.bonus, **rate}
        for name, value in (*amounts.items(), *event.measures.items()):
            if not (isinstance(value, Real) and np.isfinite(float(value))):
                raise ModelError(
                    f"{place}: {name} of the event to {event.to!r} is {value!r}. "
                    "Give a finite number."
                )
    return events
