"""The wall clock of one run: its deadline, a request to stop, and the time each step took."""

import math
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from hydrouc.errors import InputError


def check_limits(time_limit_seconds: float | None, gap: float | None) -> None:
    """Raise InputError unless the time limit is above 0 and the gap is 0 or more."""
    if time_limit_seconds is not None and not time_limit_seconds > 0:
        raise InputError(f"The time limit must be a number of seconds above 0, not {time_limit_seconds:g}.")
    if gap is not None and not 0 <= gap < math.inf:
        raise InputError(f"The gap must be a fraction of 0 or more (0.001 is 0.1 %), not {gap:g}.")


class OutOfTimeError(Exception):
    """Raised by `Clock.check` to leave a step that has nothing to show until it ends."""


class Clock:
    """Tracks a run's time limit, its interruption and the time of each step, and reports progress."""

    def __init__(
        self,
        limit_seconds: float | None = None,
        progress: Callable[[str], None] | None = None,
        parent: "Clock | None" = None,
    ) -> None:
        """Start the clock. Interrupting a `parent` interrupts this clock too."""
        self._started = time.monotonic()
        self._limit_seconds = math.inf if limit_seconds is None else limit_seconds
        self._progress = progress
        self._parent, self._interrupted = parent, False
        self.step_seconds: dict[str, float] = {}

    @property
    def interrupted(self) -> bool:
        return self._interrupted or (self._parent is not None and self._parent.interrupted)

    @property
    def elapsed_seconds(self) -> float:
        return time.monotonic() - self._started

    @property
    def remaining_seconds(self) -> float:
        return 0.0 if self.interrupted else max(0.0, self._limit_seconds - self.elapsed_seconds)

    @property
    def expired(self) -> bool:
        return self.remaining_seconds <= 0.0

    def check(self) -> None:
        """Raise OutOfTimeError if the time is up or the run is interrupted."""
        if self.expired:
            raise OutOfTimeError

    def interrupt(self) -> None:
        """Ask the run to stop. Safe in a signal handler."""
        self._interrupted = True

    def say(self, text: str) -> None:
        """Pass a line to the progress callback."""
        if self._progress is not None:
            self._progress(text)

    @contextmanager
    def step(self, name: str) -> Iterator[None]:
        """Announce a step, and add the time that it takes to `step_seconds`."""
        self.say(name)
        began = time.monotonic()
        try:
            yield
        finally:
            self.step_seconds[name] = self.step_seconds.get(name, 0.0) + time.monotonic() - began
