"""How boldly each step of rough policy iteration goes, from how the last steps went.

A policy on the way may have several classes, or nearly so, and then a huge `h` whose errors would
mislead the next step. So the chain is *damped* by a leak that lets `h` grow only so fast, and that
fades with the residual.
"""

from dataclasses import dataclass

import numpy as np

from mdplp.markov.corrections import Corrector
from mdplp.numerics.arrays import Floats

_SHARE = 0.1  # of the residual that a step leaves while many states change their action
_FINEST = 1e-3  # of that share, when none does
_AMPLE = 5e-5  # a chain that leaks this much needs no damping
_GROWTH = 200  # the most that `h` grows, or the damping fades, in one step
_RETREAT = 50  # the factor by which the damping is raised where multigrid stalls
_FEW = 1e-3  # once fewer states than this change their action, that costs more than it saves
_SLIGHT = 1e4  # times the faint damping: less is then not worth fading step by step
_LOOKS = 40  # the most sweeps of value iteration between two steps
_PATIENCE = 200  # steps with no new least residual, after which exact evaluation takes over


@dataclass
class StepControl:
    """The course of the largest residual, and the damping."""

    least: float = np.inf
    waited: int = 0  # steps since `least` was halved
    last: float = np.inf
    crawled: int = 0  # steps in a row that changed it by less than a factor of 3
    swellings: int = 0  # steps that doubled it
    changing: float = 1.0  # the share of states that lately changed their action
    damping: float | None = None  # None while plain sweeps suffice
    retreats: int = 4  # times that it may still be raised

    def note(self, left: float, changed: float) -> None:
        """Take in a step's residual, and the share of states that changed their action."""
        self.changing = max(changed, self.changing / 100)
        halved = left < self.least / 2
        self.least, self.waited = (left, 0) if halved else (self.least, self.waited + 1)
        self.crawled = (self.crawled + 1) * (self.last / 3 < left < 3 * self.last)
        self.swellings += left > 2 * self.last
        self.last = left
        if self.damping and changed < _FEW:
            self.retreats = 0

    @property
    def stuck(self) -> bool:
        return self.waited >= _PATIENCE

    @property
    def looks(self) -> int:
        """The sweeps of value iteration that are called for."""
        return min(3 * self.crawled, _LOOKS) if self.crawled > 3 else 0

    @property
    def share(self) -> float:
        """How much of the residual the next step may leave.

        Residuals swell in exact policy iteration too, but again and again only by rough solves.
        """
        share = _SHARE * min(max(10 * self.changing**0.5, _FINEST), 1.0)
        if self.waited and self.swellings:
            share *= min(1.0, self.least / self.last) * 0.3 ** min(self.swellings - 1, 8)
        return share

    def ease(self, iteration: Corrector, h: Floats, residual: Floats) -> None:
        """Lower the damping. From a faint one it falls to 0, once that is most of what is left."""
        if iteration.terminates and iteration.unit.min() >= _AMPLE:
            self.damping = 0.0
            return
        faint, size, damping = iteration.faint, float(np.ptp(h)), self.damping
        if damping is None:
            spread = float(np.ptp(residual))
            self.damping = max((spread / size if spread < size else 1.0) / _GROWTH, faint)
            return
        own = float(np.ptp(iteration.split(residual - damping * h)[1]))
        if self.changing < _FEW and damping < _SLIGHT * faint:
            self.damping = 0.0
        elif damping > 2 * faint:
            self.damping = max(min(damping, max(own / (size or 1.0), damping) / _GROWTH), faint)
        elif own <= damping * size:
            self.damping = 0.0

    def may_retreat(self, iteration: Corrector) -> bool:
        return bool(self.retreats and self.damping and self.damping > 2 * iteration.faint)

    def retreat(self) -> None:
        """Raise the damping again."""
        self.damping, self.retreats = (self.damping or 0.0) * _RETREAT, self.retreats - 1
