"""Plain text for the terminal. Results go to standard output; progress and errors to standard error."""

import io
import os
import sys
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import TextIO

# Names come from users' files, and a control character in one could rewrite the screen.
_CONTROLS = {code: f"\\x{code:02x}" for code in [*range(32), *range(127, 160)] if chr(code) not in "\n\t"}


def tolerate_any_text() -> None:
    """Escape the characters that the terminal's encoding lacks."""
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")


def out(text: str) -> None:
    _write(sys.stdout, text)


def err(text: str) -> None:
    _write(sys.stderr, text)


def columns(rows: Sequence[Sequence[str]], right: bool = False) -> str:
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return "\n".join("  ".join(map(str.rjust if right else str.ljust, row, widths)).rstrip() for row in rows)


def listed(title: str, lines: Sequence[str], most: int | None = 5) -> str:
    shown = lines[:most]
    rest = [f"and {len(lines) - len(shown):,} more"] if len(shown) < len(lines) else []
    return "\n  ".join([f"{title}:", *shown, *rest])


def counted(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


@contextmanager
def progress() -> Iterator[Callable[[str], None]]:
    """A callback for the current step: a spinner on a terminal, a line for each step in a log."""
    if not _interactive():
        last = ""

        def log(text: str) -> None:
            nonlocal last
            if text != last:
                err(text)
            last = text

        yield log
        return

    from rich.console import Console
    from rich.text import Text

    with Console(stderr=True).status(Text("starting"), spinner="line") as status:
        yield lambda text: status.update(Text(text.translate(_CONTROLS)))


@contextmanager
def progress_bar(title: str) -> Iterator[Callable[[int, int], None]]:
    """A callback for (done, total): a bar on a terminal, a line for each count in a log."""
    if not _interactive():
        yield lambda done, total: err(f"{title}: {done} of {total}")
        return

    from rich.console import Console
    from rich.progress import BarColumn, MofNCompleteColumn, Progress, TimeRemainingColumn

    parts = (title, BarColumn(), MofNCompleteColumn(), TimeRemainingColumn())
    with Progress(*parts, console=Console(stderr=True), transient=True) as bar:
        task = bar.add_task(title, total=None)
        yield lambda done, total: bar.update(task, completed=done, total=total)


def _interactive() -> bool:
    return sys.stderr is not None and sys.stderr.isatty() and os.environ.get("TERM") != "dumb"


def _write(stream: TextIO | None, text: str) -> None:
    if stream is None:
        return
    try:
        print(text.translate(_CONTROLS), file=stream, flush=True)
    except BrokenPipeError:
        # The reader has left, as `head` does. The work goes on, and Python's last flush must not fail.
        nowhere = os.open(os.devnull, os.O_WRONLY)
        os.dup2(nowhere, stream.fileno())
        os.close(nowhere)
