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


def columns(rows: Sequence[Sequence[str]]) -> str:
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return "\n".join("  ".join(map(str.ljust, row, widths)).rstrip() for row in rows)


def listed(title: str, lines: Sequence[str], most: int | None = 5) -> str:
    shown = lines[:most]
    rest = [f"and {len(lines) - len(shown):,} more"] if len(shown) < len(lines) else []
    return "\n  ".join([f"{title}:", *shown, *rest])


def counted(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


@contextmanager
def progress() -> Iterator[Callable[[str], None]]:
    """A callback for the current step: a spinner on a terminal, a line for each step in a log."""
    if sys.stderr is None or not sys.stderr.isatty() or os.environ.get("TERM") == "dumb":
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
