"""What a reader finds in a file, before the caller's options make a model of it."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from mdplp.labels import Label


@dataclass(frozen=True)
class Draft:
    """The keywords of `MDP.from_pairs`, and the arguments of `with_sensor` if there is one."""

    pairs: dict[str, Any]
    sensor: Any = None
    observations: Sequence[Label] | None = None
