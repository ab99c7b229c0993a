"""Faults of input are gathered, so that one error can list them all."""

from collections.abc import Callable

import numpy as np

from mdplp.numerics.arrays import Bools

_SHOWN = 10  # faults of one kind that an error spells out


def first_faults(faulty: Bools, message: Callable[[int], str]) -> list[str]:
    """`message(i)` for the first few `i` that are faulty, and a count of the rest."""
    if not faulty.any():
        return []
    found = np.flatnonzero(faulty).tolist()
    more = [f"and {len(found) - _SHOWN} more like the last"] if len(found) > _SHOWN else []
    return [*map(message, found[:_SHOWN]), *more]
