"""One thread for BLAS while mdplp works.

The threads of BLAS spin while they wait for each other. On a busy machine one of them is often not
running, and each product of two vectors then takes a time slice of the scheduler. On an idle one
they gain little, as sparse work waits for memory.

A library's count of threads may hold for the process or for one thread, and threadpoolctl lets only
the thread that changed a shared count change it back. So each thread restores just what it lowered,
when its outermost block ends. If that lifts the limit under another thread, that one lowers it
again at its next inner block. No lock is needed, as a count above 1 is always the caller's own.
"""

import threading
from collections.abc import Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager, nullcontext
from functools import cache

from threadpoolctl import ThreadpoolController

from mdplp.numerics import tuning

_THIS_THREAD = threading.local()  # has `undo` only within a block


def one_blas_thread(size: float) -> AbstractContextManager[None]:
    """A block of work on so many unknowns. If they are few, BLAS starts no threads anyway."""
    return _limited() if size > tuning.UNTHREADED else nullcontext()


@contextmanager
def _limited() -> Iterator[None]:
    with ExitStack() as own:
        if not hasattr(_THIS_THREAD, "undo"):
            own.callback(vars(_THIS_THREAD).clear)
            _THIS_THREAD.undo = own
        for library in _libraries():
            if library.lib_controllers[0].num_threads != 1:
                _lower(library, _THIS_THREAD.undo)
        yield


def _lower(library: ThreadpoolController, undo: ExitStack) -> None:
    """The way back is recorded first, so that Ctrl-C cannot come between."""
    present = library.limit(limits=None, user_api="blas")
    if (present.get_original_num_threads()["blas"] or 1) == 1:
        return
    attempt, (controller,) = undo.enter_context(ExitStack()), library.lib_controllers
    attempt.enter_context(present)
    controller.set_num_threads(1)
    if controller.num_threads != 1:  # another of the caller's threads has set it, and keeps it
        attempt.close()


@cache
def _libraries() -> list[ThreadpoolController]:
    """One for each BLAS. NumPy and SciPy have loaded theirs by now."""
    found = ThreadpoolController().select(user_api="blas")
    return [found.select(filepath=each.filepath) for each in found.lib_controllers]
