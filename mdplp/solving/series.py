"""What Ctrl-C does to a series of solves.

A solve on its own answers Ctrl-C with its best policy so far. In a series, such as a sweep, that
answer would pass for final, and the next solve would begin. There the solve raises
`KeyboardInterrupt` instead, however deep in the user's function it was called.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

_IN_SERIES = ContextVar("in_series", default=False)  # true only while `series` is on the stack


@contextmanager
def series() -> Iterator[None]:
    """Make the solves within a block, or within a decorated function, stop together."""
    token = _IN_SERIES.set(True)
    try:
        yield
    finally:
        _IN_SERIES.reset(token)


def pass_on_interrupt(stopped: str | None) -> None:
    """Raise again the Ctrl-C that an engine caught, if its solve is one of a series."""
    if stopped == "interrupted" and _IN_SERIES.get():
        raise KeyboardInterrupt from None
