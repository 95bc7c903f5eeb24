"""Which files a result was made from: each one's name, and the digest of the bytes that were read."""

import hashlib
import os
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, fields
from pathlib import Path

from hydrouc.river.week import Week


@dataclass(frozen=True)
class InputFile:
    file: str  # as the user gave it, or joined to the folder of the file that names it
    sha256: str


@dataclass(frozen=True, eq=False)
class _ReadWeek(Week):
    inputs: tuple[InputFile, ...] = ()


_open_record: ContextVar[list[InputFile] | None] = ContextVar("inputs", default=None)


@contextmanager
def recording(earlier: Iterable[InputFile] = ()) -> Iterator[list[InputFile]]:
    """A list that grows by each file that this thread reads."""
    record = list(earlier)
    token = _open_record.set(record)
    try:
        yield record
    finally:
        _open_record.reset(token)


def note_read(path: Path, data: bytes) -> None:
    if (record := _open_record.get()) is not None:
        name = os.fsencode(path.as_posix()).decode("utf-8", "backslashreplace")
        if (read := InputFile(name, hashlib.sha256(data).hexdigest())) not in record:
            record.append(read)


def note_inputs(inputs: Iterable[InputFile]) -> None:
    """Hands on what an inner `recording` has gathered."""
    if (record := _open_record.get()) is not None:
        record += [each for each in inputs if each not in record]


def with_inputs(week: Week, inputs: Iterable[InputFile]) -> Week:
    """The same week, which remembers its files: a script may solve it long after they have changed."""
    return _ReadWeek(
        **{field.name: getattr(week, field.name) for field in fields(Week)}, inputs=tuple(inputs)
    )


def inputs_of(week: Week) -> tuple[InputFile, ...]:
    return week.inputs if isinstance(week, _ReadWeek) else ()
