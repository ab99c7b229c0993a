"""Optimality criteria: how the amounts of single steps add up to one value.

The chapters named below are those of Puterman, Markov Decision Processes (1994).

A criterion states its equations by changing the model's kernel, and that is all that solvers,
evaluation and simulation see of it. So a new criterion is one more subclass of `Criterion`.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from numbers import Integral, Real
from typing import Any

import numpy as np
import pandas as pd

from mdplp.core import sizes
from mdplp.core.kernel import Kernel
from mdplp.errors import ModelError
from mdplp.labels import Label
from mdplp.model.lookup import state_values
from mdplp.model.mdp import MDP
from mdplp.numerics.arrays import Floats

_LARGEST_RATE = 0.2  # interest rates lie below this, and discount factors in use far above


class Criterion(ABC):
    """The hooks of a criterion. Only `Process` calls them, so they are not public."""

    @abstractmethod
    def _equations(self, kernel: Kernel) -> Kernel:
        """The model's kernel, with the termination or the horizon that makes this criterion."""

    @abstractmethod
    def _stored(self, mdp: MDP) -> dict[str, Any]:
        """Its `name` and its figures, as a stored result has them."""

    def _terminal(self, mdp: MDP) -> Floats | None:
        """By state, what is added to the cost or reward after the last stage."""
        return None

    def _caution(self) -> str | None:
        """A note for the user, if this may not be the criterion that was meant."""
        return None


@dataclass(frozen=True)
class Average(Criterion):
    """The long-run average per unit of time, or gain.

    On a unichain model the optimal gain `g` and the bias `h` solve the Bellman equation
    (Puterman, chapters 8 and 11; chapter 9 has the multichain case):

        h[s] = min over a of  c[s, a] - g duration[s, a] + sum P[s, a, t] h[t]

    Example:
        >>> import mdplp
        >>> pump = mdplp.read(mdplp.example("pump"))
        >>> round(mdplp.solve(pump, criterion=mdplp.Average()).value, 4)
        4.7619
    """

    def _equations(self, kernel: Kernel) -> Kernel:
        return kernel

    def _stored(self, mdp: MDP) -> dict[str, Any]:
        return {"name": "average"}


@dataclass(frozen=True)
class Discounted(Criterion):
    """The expected total, not normalised, with decision `t` weighted by `factor ** t`.

    The optimal values solve the Bellman equation (Puterman, chapter 6):

        v[s] = min over a of  c[s, a] + factor sum P[s, a, t] v[t]

    Attributes:
        factor: the discount factor, at least 0 and below 1.

    Example:
        >>> import mdplp
        >>> pump = mdplp.read(mdplp.example("pump"))
        >>> best = mdplp.solve(pump, criterion=mdplp.Discounted(0.95))
        >>> print(round(best.values["new"], 2))
        82.28
    """

    factor: float

    def __post_init__(self) -> None:
        if not (isinstance(self.factor, Real) and 0 <= float(self.factor) < 1):
            raise ModelError(
                f"the discount factor is {self.factor!r}. It must be at least 0 and below 1; "
                "with no discount use Average() or FiniteHorizon(steps)."
            )
        object.__setattr__(self, "factor", float(self.factor))

    def _equations(self, kernel: Kernel) -> Kernel:
        if (kernel.duration != 1).any():
            raise ModelError(
                "a semi-Markov model cannot be discounted: the discount over a stay depends on "
                "the whole distribution of its duration, and the model has only the mean. Use "
                "Average() or FiniteHorizon(steps), or mdp.replace(duration=None) to discount by "
                "decision."
            )
        return kernel.discounted(self.factor)

    def _stored(self, mdp: MDP) -> dict[str, Any]:
        return {"name": "discounted", "factor": self.factor}

    def _caution(self) -> str | None:
        rate, factor = self.factor, 1 / (1 + self.factor)
        if not 0 < rate <= _LARGEST_RATE:
            return None
        digits = min(max(4, 2 - math.floor(math.log10(rate))), 16)  # to tell the factor from 1
        return (
            f"The discount factor is {rate:g}, so little counts after the first step. "
            f"If you mean a rate, {100 * rate:g}% a step is a factor of {factor:.{digits}f}."
        )


@dataclass(frozen=True)
class FiniteHorizon(Criterion):
    """The expected total over a fixed number of decisions. The policy depends on the stage.

    The optimal values follow by backward induction from `v[steps] = terminal` (Puterman,
    chapter 4):

        v[n, s] = min over a of  c[s, a] + sum P[s, a, t] v[n + 1, t]

    Attributes:
        steps: the number of decisions, at most 100,000.
        terminal: added to the model's cost or reward, by the state after the last decision:
            `{state: value}`, with 0 for states left out, or one value for each state.

    Example:
        >>> import mdplp
        >>> pump = mdplp.read(mdplp.example("pump"))
        >>> best = mdplp.solve(pump, criterion=mdplp.FiniteHorizon(12, terminal={"failed": 180}))
        >>> best.policy[0]["leaking"], best.policy[11]["leaking"]
        ({'overhaul': 1.0}, {'run': 1.0})
    """

    steps: int
    terminal: Mapping[Label, float] | Sequence[float] | Floats | None = None

    def __post_init__(self) -> None:
        if not isinstance(self.steps, Integral) or self.steps < 1:
            raise ModelError(f"steps is {self.steps!r}. Give a whole number of decisions, from 1.")
        sizes.STAGES.check(
            int(self.steps),
            "the horizon",
            "Take longer steps, or use a long-run criterion: Average(), Discounted(factor) or, "
            "in place of Survival, FirstPassage.",
        )

    def _equations(self, kernel: Kernel) -> Kernel:
        return replace(kernel, horizon=int(self.steps))

    def _stored(self, mdp: MDP) -> dict[str, Any]:
        stored: dict[str, Any] = {"name": "finite horizon", "steps": int(self.steps)}
        given: Any = self.terminal
        if given is None:
            return stored
        named = hasattr(given, "items") and not isinstance(
            getattr(given, "index", 0), pd.RangeIndex
        )
        ends = given.items() if named else zip(mdp.states, given, strict=False)
        return stored | {"terminal": {state: float(value) for state, value in ends}}

    def _terminal(self, mdp: MDP) -> Floats | None:
        if self.terminal is None:
            return None
        values = state_values(mdp, self.terminal, "terminal")
        if values.shape != (len(mdp.states),) or not np.isfinite(values).all():
            raise ModelError(
                f"terminal must be {len(mdp.states)} finite numbers, one for each state, "
                "or {state: value}."
            )
        return values
