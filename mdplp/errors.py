"""The errors and the warning that mdplp raises."""

import inspect
import warnings
from collections.abc import Mapping, Sequence


class MdplpError(Exception):
    """The base of every error that mdplp raises."""


class ModelError(MdplpError, ValueError):
    """A model, file, policy or question is not valid.

    `problems` holds one message for each fault found: its place, its cause and the likely fix.
    """

    def __init__(self, *problems: str) -> None:
        super().__init__(*problems)
        self.problems = problems

    def __str__(self) -> str:
        if len(self.problems) == 1:
            return self.problems[0]
        return "several problems:" + "".join(f"\n  - {problem}" for problem in self.problems)


class InfeasibleError(MdplpError):
    """It is proved that no policy meets the limits.

    `conflict` names limits that cannot hold together. `reachable` gives, for each of them, the
    nearest level that a policy reaches while the others in the conflict hold.
    """

    def __init__(
        self,
        message: str = "no policy meets the limits",
        conflict: tuple[str, ...] = (),
        reachable: Mapping[str, float] | None = None,
    ) -> None:
        super().__init__(message)
        self.conflict = conflict
        self.reachable = dict(reachable or {})


class SolveError(MdplpError):
    """The search ended with no valid policy, and with no proof that there is none."""


class ModelWarning(UserWarning):
    """Input was accepted after a change, output left something out, or a figure is in doubt."""


def warn(message: str) -> None:
    """Issue a `ModelWarning` that points at the user's own line."""
    frame, level = inspect.currentframe(), 1
    while frame is not None and frame.f_globals.get("__name__", "").startswith("mdplp."):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, ModelWarning, stacklevel=level)


def listing(labels: Sequence[object], most: int = 8) -> str:
    """The first few labels, for a message."""
    return ", ".join(map(repr, labels[:most])) + (", ..." if len(labels) > most else "")
