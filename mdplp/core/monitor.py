"""The stopping rules of one solve, and its progress line."""

import logging
import math
from typing import Any

from mdplp.core.result import relative_gap
from mdplp.deadline import Deadline
from mdplp.progress import progress_bar

_log = logging.getLogger("mdplp")
_QUIET = 2.0  # seconds before progress is shown unasked
_EVERY = 0.5  # seconds between reports


class Monitor(Deadline):
    """The deadline, the gap that counts as a proof, and a report that is cheap to call."""

    def __init__(
        self, gap: float = 1e-6, time_limit: float = math.inf, progress: bool | None = False
    ) -> None:
        super().__init__(time_limit)
        self.gap, self.progress = gap, progress
        self.sign = 1.0  # -1 where the user maximises, so that reports have the user's sign
        self._reported = -math.inf
        self._bar: Any = None

    def closed(self, value: float, bound: float, floor: float) -> bool:
        """Whether `bound` proves a minimised `value` optimal."""
        return bound >= value or relative_gap(value, bound, floor) <= self.gap

    def report(self, step: str, value: float = math.inf, bound: float = -math.inf) -> None:
        """Show the best minimised value and bound so far."""
        now = self.elapsed
        if now < self._reported + _EVERY or (now < _QUIET and not self.progress):
            return
        self._reported = now
        line = (
            f"{step}: incumbent {self.sign * value:.8g}, bound {self.sign * bound:.8g}, "
            f"gap {relative_gap(value, bound, 0.0):.1e}, {now:.0f} s"
        )
        _log.info(line)
        if self._bar is None:
            self._bar = progress_bar(self.progress, bar_format="{desc}", desc=line, leave=False)
        self._bar.set_description_str(line)

    def close(self) -> None:
        """End the solve, and clear the progress line."""
        super().close()
        if self._bar is not None:
            self._bar.close()
            self._bar = None
