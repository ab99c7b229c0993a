"""How the amounts of single steps add up to one value."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from numbers import Integral, Real

from mdplp.errors import ModelError
from mdplp.model import sizes
from mdplp.model.labels import Label
from mdplp.numerics.arrays import Floats


@dataclass(frozen=True)
class Average:
    """The long-run average per unit of time."""


@dataclass(frozen=True)
class Discounted:
    """The expected total, not normalised, with decision `t` weighted by `factor ** t`."""

    factor: float

    def __post_init__(self) -> None:
        if not (isinstance(self.factor, Real) and 0 <= float(self.factor) < 1):
            raise ModelError(
                f"the discount factor is {self.factor!r}. It must be at least 0 and below 1; "
                "with no discount use Average() or FiniteHorizon(steps)."
            )
        object.__setattr__(self, "factor", float(self.factor))


@dataclass(frozen=True)
class FiniteHorizon:
    """The expected total over `steps` decisions, at most 100,000.

    `terminal` is added to the model's cost or reward, by the state after the last decision:
    `{state: value}`, with 0 for states left out, or one value for each state.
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


Criterion = Average | Discounted | FiniteHorizon
