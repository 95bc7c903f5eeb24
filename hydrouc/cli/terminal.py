"""Plain text for the terminal. Results go to standard output; progress and errors to standard error."""

import io
import json
import os
import sys
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import TextIO

# Names come from users' files, and a control character in one could rewrite the screen.
_CONTROLS = {code: f"\\x{code:02x}" for code in [*range(32), *range(127, 160)] if chr(code) not in "\n\t"}


@dataclass
class _OutputMode:
    as_json: bool = False
    quiet: bool = False


_mode = _OutputMode()


def choose(as_json: bool = False, quiet: bool = False) -> None:
    """Apply --json and --quiet to all that the command prints from here on."""
    _mode.as_json, _mode.quiet = as_json, quiet


def tolerate_any_text() -> None:
    """Escape the characters that the terminal's encoding lacks."""
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")


def out(text: str) -> None:
    """Print a remark on standard output, unless --json or --quiet is given."""
    if not _mode.quiet:
        answer(text)


def answer(text: str) -> None:
    """Print what the command was asked to find, such as violations, unless --json is given."""
    if not _mode.as_json:
        _print_escaped(sys.stdout, text)


def document(content: Mapping[str, object]) -> None:
    """Print a JSON document if --json is given. It is ASCII, which no terminal's encoding can spoil."""
    if _mode.as_json:
        _print_escaped(sys.stdout, json.dumps(content, indent=2, allow_nan=False).replace("\x7f", "\\u007f"))


def remark(text: str) -> None:
    """Print a line of progress on standard error, unless --quiet is given."""
    if not _mode.quiet:
        err(text)


def err(text: str) -> None:
    """Print on standard error."""
    _print_escaped(sys.stderr, text)


def columns(rows: Sequence[Sequence[str]], right: bool = False) -> str:
    """Format rows as aligned columns of text."""
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return "\n".join("  ".join(map(str.rjust if right else str.ljust, row, widths)).rstrip() for row in rows)


def listed(title: str, lines: Sequence[str], most: int | None = 5) -> str:
    """Format a title and its first `most` lines, indented, with a count of the rest."""
    shown = lines[:most]
    rest = [f"and {len(lines) - len(shown):,} more"] if len(shown) < len(lines) else []
    return "\n  ".join([f"{title}:", *shown, *rest])


@contextmanager
def progress() -> Iterator[Callable[[str], None]]:
    """Yield a callback that shows the current step: as a spinner on a terminal, as a line in a log."""
    if not _is_interactive_terminal():
        said: set[str] = set()

        def log(text: str) -> None:
            # A run comes back to its steps, which in a log would look like starting over.
            if text not in said:
                remark(text)
            said.add(text)

        yield log
        return

    from rich.console import Console
    from rich.text import Text

    with Console(stderr=True).status(Text("starting"), spinner="line") as status:
        yield lambda text: status.update(Text(text.translate(_CONTROLS)))


@contextmanager
def progress_bar(title: str) -> Iterator[Callable[[int, int], None]]:
    """Yield a callback that shows (done, total): as a bar on a terminal, as a line in a log."""
    if not _is_interactive_terminal():
        yield lambda done, total: remark(f"{title}: {done} of {total}")
        return

    from rich.console import Console
    from rich.progress import BarColumn, MofNCompleteColumn, Progress, TimeRemainingColumn

    parts = (title, BarColumn(), MofNCompleteColumn(), TimeRemainingColumn())
    with Progress(*parts, console=Console(stderr=True), transient=True) as bar:
        task = bar.add_task(title, total=None)
        yield lambda done, total: bar.update(task, completed=done, total=total)


def _is_interactive_terminal() -> bool:
    if _mode.quiet or sys.stderr is None:
        return False
    return sys.stderr.isatty() and os.environ.get("TERM") != "dumb"


def _print_escaped(stream: TextIO | None, text: str) -> None:
    if stream is None:
        return
    try:
        print(text.translate(_CONTROLS), file=stream, flush=True)
    except BrokenPipeError:
        # The reader has left, as `head` does. The work goes on, and Python's last flush must not fail.
        nowhere = os.open(os.devnull, os.O_WRONLY)
        os.dup2(nowhere, stream.fileno())
        os.close(nowhere)
