"""The step control of inexact policy iteration: how accurate each evaluation is, and its damping.

A policy on the way may have several recurrent classes, or nearly so, and then a huge `h` whose
errors would mislead the next step. So its chain is *damped* by a discount that lets `h` grow only
so fast, and that fades with the residual, as in pseudo-transient continuation (Kelley and Keyes).

A residual that stays a large share of the range of `h` is a cliff between two pockets, which calls
for rerouting (`traps.py`). Damping would make distant pockets worth a stay again, so from then on
there is next to none, and the evaluations are more accurate instead.
"""

from dataclasses import dataclass, field

import numpy as np

from mdplp.markov.corrections import Corrector
from mdplp.markov.strategy import Technique
from mdplp.numerics.arrays import Bools, Floats
from mdplp.solvers import tuning


@dataclass
class StepControl:
    """Follows the largest residual of the Bellman equation from step to step."""

    last: float = np.inf
    least: float = np.inf  # renewed whenever it has been halved
    waited: int = 0  # steps since then
    doublings: int = 0  # steps that doubled the residual
    damping: float | None = None  # None while plain sweeps suffice
    retreats: int = 0  # times that it was raised again
    cliffs: list[float] = field(default_factory=list)  # the last residuals, as long as they are
    reroutings: int = 0
    pocket: Bools | None = None  # where the last of those led
    routed_size: float = np.inf  # and the range of `h` that it left
    new_pocket: bool = False  # whether `h` has since sunk far lower elsewhere

    def note(self, residual: float, h: Floats) -> None:
        size = float(np.ptp(h))
        elsewhere = self.pocket is not None and not self.pocket[h.argmin()]
        self.new_pocket = elsewhere and size > tuning.NEW_POCKET * self.routed_size
        steep = self.damping is not None and residual > tuning.CLIFF * size
        self.cliffs = [*self.cliffs, residual] if steep else []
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
    def trapped(self) -> bool:
        """Whether a cliff has lasted, or a pocket has formed that the last routes did not know."""
        if not self.cliffs or self.reroutings == tuning.MOST_REROUTINGS:
            return False
        if self.new_pocket:
            return True
        steps = tuning.CLIFF_STEPS * tuning.LONGER_WAIT**self.reroutings
        return len(self.cliffs) >= steps and self.last > max(self.cliffs[-steps:]) / 2

    def rerouted(self, damping: float, pocket: Bools, h: Floats) -> "StepControl":
        count, size = self.reroutings + 1, float(np.ptp(h))
        return StepControl(damping=damping, reroutings=count, pocket=pocket, routed_size=size)

    def share(self, technique: Technique) -> float:
        """The share of its residual that the next evaluation may leave.

        Residuals grow in exact policy iteration too, but again and again only by rough solves.
        """
        share = tuning.INEXACT_SHARE
        if self.waited and self.doublings:
            caution = tuning.CAUTION ** min(self.doublings - 1, tuning.MOST_CAUTIONS)
            share *= caution * min(1.0, self.least / self.last)
        if not self.reroutings:
            return share
        dear = technique == Technique.MULTIGRID
        return min(share, tuning.ROUTED_SHARE if dear else tuning.NEARLY_EXACT_SHARE)

    def may_retreat(self, corrector: Corrector) -> bool:
        if not self.damping or self.retreats == tuning.MOST_RETREATS:
            return False
        return self.damping > tuning.REAL_DAMPING * corrector.least_damping

    def retreat(self) -> None:
        """Raise the damping again, as the equations have become too hard."""
        self.damping, self.retreats = (self.damping or 0.0) * tuning.RETREAT, self.retreats + 1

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
