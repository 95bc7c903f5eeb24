"""Tables as engineering programs print them: with comments, and perhaps only blanks between cells."""

import re
from collections.abc import Iterator
from dataclasses import dataclass

from hydrouc.formats.base.table.cells import Line
from hydrouc.formats.base.table.units import measure

_NUMBER = re.compile(r"[-+\u2212]?(?:\d++(?:[.,]\d++)*+\.?|\.\d++)(?:[eE][-+]?\d+)?%?")
_FIGURES = re.compile(r"[\s\d.,;|eE+\-\u2212%\"']*+")
_COMMENT = re.compile(r"\s*#+(?: |$)")  # among the data, #1 may be a label and #N/A a value
_COLUMN = re.compile(r"\s*#+\s*col(?:umn)?\b[\s:.]*+\[?(\d{1,4})\]?[\s:=.)-]*+(.+)", re.IGNORECASE)
_WORD = re.compile(r'"[^"]*"|[(\[][^()\[\]]*[)\]]|\S+')


@dataclass(frozen=True)
class Commented:
    text: str  # with its lines where they were
    comments: frozenset[int] = frozenset()  # lines that were comments, and may hold the header or its units
    header: Line | None = None  # from comments like "# Column 1: Level [ft]"


def split_comments(text: str) -> Commented:
    """Blank the comments among the data. Those above it lose their #, unless a header follows them."""
    if "#" not in text:
        return Commented(text)
    lines = text.split("\n")
    first = next(
        (at for at, line in enumerate(lines) if line.strip() and not line.lstrip().startswith("#")), 0
    )
    top, rest = lines[:first], ["" if _COMMENT.match(line) else line for line in lines[first:]]
    if not _FIGURES.fullmatch(rest[0]):
        return Commented("\n".join(top + rest))
    bare = "\n".join([line.lstrip().lstrip("#") for line in top] + rest)
    named = {int(found[1]): found[2].strip() for line in top if (found := _COLUMN.match(line))}
    header = None
    if len(named) > 1 and min(named) <= 1 and max(named) - min(named) == len(named) - 1:
        line = next(at for at, text in enumerate(top, 1) if _COLUMN.match(text))
        header = line, [named[number] for number in sorted(named)]
    return Commented(bare, frozenset(range(1, first + 1)), header)


def blank_separated_width(text: str) -> int:
    """Count the cells of the last line that has numbers with blanks between them; 0 if there is none."""
    for line in reversed(text.split("\n")):
        words = line.split() if " " in line.strip() else []
        if words and _NUMBER.fullmatch(words[0]) and any(map(_NUMBER.fullmatch, words[1:])):
            return len(words)
    return 0


def _names(line: str, width: int) -> list[str]:
    """Cut a line of names, which may hold blanks themselves, into `width` cells if there is a way."""
    words = [word.strip('"') for word in _WORD.findall(line)]
    with_units: list[str] = []
    for word in words:
        if with_units and (
            word.startswith(("(", "[", "%")) or (measure(word) and len(word) > 1) or word == "m"
        ):
            with_units[-1] += f" {word}"
        else:
            with_units.append(word)
    figures = next((at for at, word in enumerate(words) if _NUMBER.fullmatch(word)), len(words))
    with_corner = [" ".join(words[:figures]), *words[figures:]]
    ways = (re.split(r"\s{2,}|\t", line), words, with_units, re.split(r"(?<=[)\]])\s+", line))
    if figures <= len(words) - 2 and all(map(_NUMBER.fullmatch, words[figures:])):
        return with_corner if figures else words
    return next((cells for cells in ways if len(cells) == width), [line])


def blank_separated_rows(text: str, width: int) -> Iterator[Line]:
    """Yield each row that holds anything. The rows of data have `width` cells."""
    for number, line in enumerate(text.split("\n"), 1):
        if line.strip().strip("-=_ \t"):  # not a rule under the header
            words = line.split()
            yield number, words if _NUMBER.fullmatch(words[0]) else _names(line.strip(), width)
