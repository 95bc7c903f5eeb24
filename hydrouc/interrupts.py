"""Ctrl-C during a run: the first asks it to stop with its best schedule, the second aborts it."""

import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager

from hydrouc.clock import Clock


@contextmanager
def gentle_interrupt(clock: Clock) -> Iterator[None]:
    """Make the first Ctrl-C interrupt the clock, and the second raise KeyboardInterrupt."""
    previous = signal.getsignal(signal.SIGINT)
    # Only the main thread gets signals. A background job ignores them, and a handler that was
    # installed outside Python (None) could not be put back.
    if threading.current_thread() is not threading.main_thread() or previous in (signal.SIG_IGN, None):
        yield
        return
    presses = 0

    def on_press(_number: int, _frame: object) -> None:
        nonlocal presses
        presses += 1
        clock.interrupt()
        if presses > 1:
            raise KeyboardInterrupt

    signal.signal(signal.SIGINT, on_press)
    try:
        yield
    except Exception as error:
        # Compiled code turns an exception from a signal handler into one of its own.
        if presses > 1:
            raise KeyboardInterrupt from error
        raise
    finally:
        signal.signal(signal.SIGINT, previous)
    if presses > 1:  # or swallows it, in a callback
        raise KeyboardInterrupt
