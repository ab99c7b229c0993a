"""What the evaluations of a stationary policy share, with or without discount."""

from collections import deque
from functools import cached_property

import numpy as np

from mdplp.arrays import Floats
from mdplp.chain.equations import FEW_STATES, Chain, Values
from mdplp.chain.iteration import Course
from mdplp.chain.kernel import Kernel
from mdplp.chain.rare import RARE

_REMEMBERED = 4  # measures whose solution is kept


class Run:
    """A stationary policy on a kernel."""

    def __init__(self, kernel: Kernel, weights: Floats, course: Course | None = None) -> None:
        self.kernel, self.weights, self._course = kernel, weights, course or Course()
        self._solved: deque[tuple[Floats, Values]] = deque(maxlen=_REMEMBERED)

    @cached_property
    def chain(self) -> Chain:
        kernel, weights = self.kernel, self.weights
        leak = None if kernel.leak is None else kernel.mean(weights, kernel.leak)
        return Chain(
            kernel.rates(weights), kernel.mean(weights, kernel.duration), leak, self._course
        )

    @cached_property
    def flow(self) -> Floats:
        """The occupation measure by pair, from the model's start."""
        return self.chain.flow(self.kernel.start)[self.kernel.pair_state] * self.weights

    def solve(self, cost: Floats, exact: bool = False) -> Values:
        """The solution of the evaluation equations for a measure by pair."""
        amounts = self.kernel.mean(self.weights, cost)
        values = None if exact else self._recall(amounts)
        if values is None:
            values = self.chain.solve(amounts, exact)
            found = values.gain if self.chain.leak is None else values.high
            if self._sharpened(amounts, float(self.kernel.start @ np.abs(found))):
                values = self.chain.solve(amounts, exact)
            self.remember(amounts, values)
        return values

    def level(self, measure: Floats) -> float:
        """`measure @ flow`. From then on the flow is accurate enough for this measure."""
        if self.kernel.states > FEW_STATES and not self.rare:
            sizes = np.abs(measure)
            self._sharpened(self.kernel.mean(self.weights, sizes), float(sizes @ self.flow))
        return float(measure @ self.flow)

    @property
    def rare(self) -> bool:
        """Whether the chain is solved so that tiny figures keep their digits."""
        return self._course.rare

    def _sharpened(self, amounts: Floats, value: float) -> bool:
        """Change to such a solver, if a value is too small beside the amounts by state."""
        kernel = self.kernel
        if kernel.states <= FEW_STATES or self.rare:
            return False
        steps = 1 / (kernel.duration.min() if kernel.leak is None else kernel.leak.max())
        if not value < RARE * steps * np.abs(amounts).max():
            return False
        if not amounts[self.chain.visited(kernel.start)].any():
            return False
        self._course = Course(self._course.deadline, rare=True)
        self.release()
        vars(self).pop("flow", None)
        return True

    def remember(self, amounts: Floats, values: Values) -> None:
        """Keep a solution for amounts by state."""
        self._solved.appendleft((amounts, values))

    def release(self) -> None:
        """Free the chain's matrices. What has been computed is kept."""
        vars(self).pop("chain", None)

    def _recall(self, amounts: Floats) -> Values | None:
        for known, values in self._solved:
            if np.array_equal(known, amounts):
                return values
            if np.array_equal(known, -amounts):
                return -values
        return None
