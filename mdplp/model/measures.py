"""The ways to name a quantity that accrues as the process runs."""

from collections.abc import Mapping
from dataclasses import dataclass

import pandas as pd

from mdplp.errors import ModelError, listing
from mdplp.labels import Label
from mdplp.numerics.arrays import Floats


@dataclass(frozen=True, init=False)
class TimeIn:
    """The time spent in any of `states`: a share under `Average`, else an expected total.

    Args:
        states: one or more states, or a list or set of them.

    Example:
        >>> import mdplp
        >>> machine = mdplp.MDP.from_arrays([[[0.75, 0.25], [1, 0]]], cost=0, states=["up", "down"])
        >>> round(mdplp.solve(machine).level(mdplp.TimeIn("down")), 6)
        0.2
    """

    states: tuple[Label, ...]

    def __init__(self, *states: Label) -> None:
        if len(states) == 1 and isinstance(states[0], list | set | range):
            states = tuple(states[0])
        if not states:
            raise ModelError("TimeIn names no state. Give at least one.")
        object.__setattr__(self, "states", states)

    def __repr__(self) -> str:
        return f"TimeIn({listing(self.states)})"


Measure = str | TimeIn | Mapping[tuple[Label, Label], float] | Floats | pd.Series | pd.DataFrame
"""A measure's name, `TimeIn`, `{(state, action): weight}`, or an array or table of weights."""
