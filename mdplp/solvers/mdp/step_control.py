"""The step control of inexact policy iteration: how accurate each evaluation is, and its damping.

A policy on the way may have several recurrent classes, or nearly so, and then a huge `h` whose
errors would mislead the next step. So its chain is *damped* by a discount that lets `h` grow only
so fast, and that fades with the residual, as in pseudo-transient continuation (Kelley and Keyes).
"""

from dataclasses import dataclass

import numpy as np

from mdplp.markov.corrections import Corrector
from mdplp.numerics.arrays import Floats
from mdplp.solvers import tuning


@dataclass
class StepControl:
    """Follows the largest residual of the Bellman equation from step to step."""

    last: float = np.inf
    least: float = np.inf  # renewed whenever it has been halved
    waited: int = 0  # steps since then
    doublings: int = 0  # steps that doubled the residual
    damping: float | None = None  # None while plain sweeps suffice

    def note(self, residual: float) -> None:
        if residual < self.least / 2:
            self.least, self.waited = residual, 0
        else:
            self.waited += 1
        if residual > 2 * self.last:
            self.doublings += 1
        self.last = residual

    @property
    def stuck(self) -> bool:
        return self.waited >= tuning.PATIENCE

    @property
    def share(self) -> float:
        """The share of its residual that the next evaluation may leave.

        Residuals grow in exact policy iteration too, but again and again only by rough solves.
        """
        if not (self.waited and self.doublings):
            return tuning.INEXACT_SHARE
        caution = tuning.CAUTION ** min(self.doublings - 1, tuning.MOST_CAUTIONS)
        return tuning.INEXACT_SHARE * caution * min(1.0, self.least / self.last)

    def lower_damping(self, corrector: Corrector, h: Floats, residual: Floats) -> None:
        """From the least damping it falls to 0, once that causes most of the residual."""
        least, size, damping = corrector.least_damping, float(np.ptp(h)), self.damping
        if corrector.terminates and corrector.unit.min() >= tuning.AMPLE_DISCOUNT:
            self.damping = 0.0
        elif damping is None:
            spread = float(np.ptp(residual))
            self.damping = max((spread / size if spread < size else 1.0) / tuning.GROWTH, least)
        else:
            own = float(np.ptp(corrector.split(residual - damping * h)[1]))
            if damping > 2 * least:
                faded = max(own / (size or 1.0), damping) / tuning.GROWTH
                self.damping = max(min(damping, faded), least)
            elif own <= damping * size:
                self.damping = 0.0
