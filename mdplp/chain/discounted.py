"""The discounted total of a stationary policy: `v = cost + factor * P v`."""

from mdplp.arrays import Floats
from mdplp.chain.iteration import Course
from mdplp.chain.kernel import Kernel
from mdplp.chain.stationary import Run
from mdplp.model.mdp import MDP


class Total(Run):
    """A stationary policy on a kernel that leaks. Its flow is the expected number of decisions."""

    def values(self, cost: Floats) -> Floats:
        """The expected total from each state."""
        return self.solve(cost).high


class DiscountedRun(Total):
    """A stationary policy under discount."""

    def __init__(self, mdp: MDP, weights: Floats, factor: float, course: Course) -> None:
        super().__init__(Kernel.of(mdp, factor), weights, course)
