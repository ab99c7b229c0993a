"""What the evaluation of one policy offers, whatever the criterion."""

from typing import Protocol

from mdplp.numerics.arrays import Floats


class PolicyEvaluation(Protocol):
    """A fixed policy on a model. Each figure is computed when first asked for."""

    @property
    def weights(self) -> Floats:
        """The probability of each column's action at its point."""

    @property
    def flow(self) -> Floats:
        """The occupation measure from the model's start: `cost @ flow` is the value of `cost`."""

    def level(self, measure: Floats) -> float:
        """`measure @ flow`. From then on the flow is accurate enough for this measure."""

    def values(self, cost: Floats) -> Floats:
        """The value from each state of a measure given by column."""
