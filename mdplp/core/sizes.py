"""The largest sizes that mdplp takes on.

One small argument, such as a horizon or a memory, can multiply a model past any machine. So the
size is worked out first, and refused before memory is taken. A model as the user built it has no
limit of its own.
"""

from dataclasses import dataclass

from mdplp.errors import ModelError


@dataclass(frozen=True)
class SizeLimit:
    """At most `most` of some `unit`."""

    most: int
    unit: str

    def check(self, size: int, cause: str, remedy: str) -> None:
        """Refuse a `size` past the limit. `cause` and `remedy` begin and end the message."""
        if size > self.most:
            raise ModelError(
                f"{cause} needs {size:,} {self.unit}, and the limit is {self.most:,}. {remedy}"
            )


# Stages and steps are taken one by one in Python, at some 20 microseconds each.
STAGES = SizeLimit(100_000, "stages")
STEPS = SizeLimit(10_000_000, "steps")

# Each of these takes some 50 to 100 bytes while it is worked on, so a few gigabytes in all.
STAGED_PAIRS = SizeLimit(100_000_000, "pairs over all stages")
TRANSITIONS = SizeLimit(50_000_000, "transitions")
WEIGHTS = SizeLimit(50_000_000, "weights")
ROWS = SizeLimit(50_000_000, "rows")
BELIEF_ENTRIES = SizeLimit(10_000_000, "entries of beliefs")  # for those that know the state

MOST_BYTES = 2**32  # of a compressed file once unpacked: a table with a row for each transition

# These are Python objects, which take a few hundred bytes and some microseconds each.
TERMS = SizeLimit(10_000_000, "terms")

MEMORY = SizeLimit(1000, "memory values")  # the model grows with the square
RESPONSES = 10_000  # to an inspection, for one observation; there are actions ** results
DECISIONS = SizeLimit(10_000_000_000, "simulated decisions")  # a quarter of an hour
