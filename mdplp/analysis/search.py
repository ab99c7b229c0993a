"""The method of Eisner and Severance (1976): where to solve next, and where the policy changes.

Between the policies `p` and `q` the change is a root of `J(p, t) - J(q, t)`. If only the costs
depend on `t`, and linearly, that is where two lines intersect, and one solve there either confirms
it or finds a third policy. Otherwise Brent's method finds the root.

Where a deterministic `p` starts to randomise towards `q` the two values touch and do not cross, so
their difference hides the place. The change is then a root of the derivative of `J` from `p`
towards `q`. Where one policy is not allowed on the other's model, bisection is all that is left.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from mdplp.analysis.probe import Probe
from mdplp.errors import InfeasibleError, ModelError
from mdplp.results.solution import Solution

_LINEAR = 1e-12  # of the size of a cost: more than rounding, less than any curve that matters
_SECANT_STEPS = 8  # it converges faster than linearly, or not at all


@dataclass
class ParametricSearch:
    """The solves made so far. `linear` stays true until one of them shows otherwise."""

    run: Callable[[float], Solution]
    low: float
    high: float
    tolerance: float
    spacing: float  # the widest stretch that may go unsolved without a proof
    bar: Any
    linear: bool = True
    probes: dict[float, Probe] = field(default_factory=dict)

    def probe(self, at: float) -> Probe:
        """Solve at a value, once. The first two must be `low` and `high`."""
        at = float(at)
        if at not in self.probes:
            self.probes[at] = Probe(at, self._solve(at))
            self.linear = self.linear and self._on_the_line(self.probes[at])
            self.bar.update()
        return self.probes[at]

    def after(self, probe: Probe) -> Probe | None:
        """The nearest solve at a higher value."""
        at = min((at for at in self.probes if at > probe.at), default=None)
        return None if at is None else self.probes[at]

    def change(self, held: Probe, left: Probe, right: Probe) -> float | None:
        """Where `held`, still best at `left`, gives way to `right`; None after solving between."""
        behind, ahead = _excess(left, held, right), _excess(right, held, right)
        if behind is None or ahead is None:
            self.linear = False
            return self.halve(left, right)
        if (touch := self._touch(held, left, right)) is not None:
            return touch
        if self.after(left) is not right:
            return None
        root = _secant(left.at, behind, right.at, ahead)
        if left.keeps(right) or not left.at < root < right.at:
            return min(root, right.at) if behind < ahead else left.at
        if not self.linear and right.at - left.at <= self.tolerance:
            return root
        if self.linear:
            self.probe(root)
        else:
            self._refine(held, left, right)
        return self.halve(left, right) if self.after(left) is right else None

    def halve(self, left: Probe, right: Probe) -> float | None:
        """The middle, if the two are within the tolerance; None after solving there."""
        middle = (left.at + right.at) / 2
        if right.at - left.at <= self.tolerance or not left.at < middle < right.at:
            return middle
        self.probe(middle)
        return None

    def tie_within_gap(self, one: Probe, other: Probe, start: float, end: float) -> float | None:
        """Where two deterministic policies meet, if what lies between gains less than the gap."""
        if one.randomised or other.randomised:
            return None
        behind, ahead = (_excess(self.probe(at), one, other) for at in (start, end))
        if behind is None or ahead is None or not behind < 0 < ahead:
            return None
        peak = self.probe(_secant(start, behind, end, ahead))
        gain = peak.regret(one)
        return peak.at if gain is not None and gain <= peak.found._tolerance * peak.size else None

    def _refine(self, held: Probe, left: Probe, right: Probe) -> None:
        """Solve on the way to the root, until it is reached or a third policy shows."""
        from scipy.optimize import brentq

        def excess(at: float) -> float:
            probe = self.probe(at)
            settled = probe not in (left, right) and probe.keeps(held) == probe.keeps(right)
            return 0.0 if settled else _excess(probe, held, right) or 0.0

        brentq(excess, left.at, right.at, xtol=self.tolerance / 2, disp=False)

    def _touch(self, held: Probe, left: Probe, right: Probe) -> float | None:
        """Where a deterministic policy meets a stretch that randomises away from it, if it does."""
        pure, mixed = (right, held) if held.randomised else (held, right)
        if pure.randomised or len(mixed.draws) > 1 or not mixed.randomised:
            return None
        if not (mixed.hidden and pure.within(mixed)):
            return None
        last, slope = mixed, mixed.slope(pure, mixed)
        if slope >= 0:  # a small step does not pay, so the policy jumps
            return None
        probe = left if mixed is right else right
        for _ in range(_SECANT_STEPS):
            last_slope, slope = slope, probe.slope(pure, mixed)
            root = _secant(last.at, last_slope, probe.at, slope)
            if not self.low <= root <= self.high:
                return None
            if abs(root - probe.at) <= self.tolerance:
                break
            last, probe = probe, self.probe(root)
            if not probe.fits(pure):
                return None
        if abs(root - mixed.at) > self.spacing:
            self.probe((root + mixed.at) / 2)
            return None
        return root if probe.keeps(pure) else None

    def _solve(self, at: float) -> Solution | None:
        try:
            solution = self.run(at)
        except InfeasibleError:
            return None
        except Exception as error:
            error.add_note(f"breakpoints called run({at!r})")
            raise
        if not isinstance(solution, Solution):
            raise ModelError(
                f"run({at!r}) gave a {type(solution).__name__}. Return the result of one solve."
            )
        if solution.stopped == "interrupted":
            raise KeyboardInterrupt
        return solution

    def _on_the_line(self, probe: Probe) -> bool:
        """Whether the question differs from those at the ends by a linear cost alone."""
        first, last = self.probes[self.low], self.probes.get(self.high, probe)
        if not (probe.same_process(first) and probe.plain and probe.same_limits(first)):
            return False
        share = (probe.at - self.low) / (self.high - self.low)
        miss = probe.cost - (first.cost + share * (last.cost - first.cost))
        return bool((np.abs(miss) <= _LINEAR * (np.abs(first.cost) + np.abs(last.cost))).all())


def _excess(probe: Probe, one: Probe, other: Probe) -> float | None:
    """`J(one, t) - J(other, t)` on the probe's model, or None if either is not allowed there."""
    first, second = probe.regret(one), probe.regret(other)
    return None if first is None or second is None else first - second


def _secant(x0: float, y0: float, x1: float, y1: float) -> float:
    return math.nan if y0 == y1 else x0 - y0 * (x1 - x0) / (y1 - y0)
