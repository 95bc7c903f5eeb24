"""Which files a result was made from: their names, their digests, and where they lie on the disk."""

import glob
import hashlib
import json
import os
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, fields, replace
from fnmatch import fnmatch
from pathlib import Path

from hydrouc import __version__
from hydrouc.river.fields import FORMAT
from hydrouc.river.week import Week


def _version(path: str) -> tuple[int, int, int] | None:
    """Return a file's device, inode and time of change, if the file system tells them."""
    try:
        status = Path(path).stat()
    except OSError:
        return None
    # Some network file systems give every file the inode 0.
    return (status.st_dev, status.st_ino, status.st_mtime_ns) if status.st_ino else None


@dataclass(frozen=True)
class Location:
    """Where a file lay when it was read. A script may change its working folder before it writes."""

    path: str  # absolute, with every symbolic link followed
    version: tuple[int, int, int] | None  # device, inode and time of change, which a rename keeps

    @classmethod
    def of(cls, path: Path) -> "Location":
        real = os.path.normcase(os.path.realpath(path))
        return cls(real, _version(real))

    def is_same_file(self, other: "Location") -> bool:
        """Tell whether both are one file, also through a hard link or in another letter case."""
        return self.path == other.path or (self.version is not None and self.version == other.version)


@dataclass(frozen=True)
class InputFile:
    """A file that a run has read: its name, digest and place on the disk."""

    file: str  # as the user gave it, or joined to the folder of the file that names it
    sha256: str
    locations: tuple[Location, ...] = ()  # several for an Antares folder, which is one input
    earlier_result: bool = False  # it was read as part of an old plan or a warm start
    pattern: str | None = None  # absolute; the one by which a source found it

    def includes(self, target: Location) -> bool:
        """Tell whether the file that now lies at `target` is this input, under any name."""
        if not os.path.exists(target.path):  # noqa: PTH110 (this one never raises)
            return False
        # The input may have been saved again since it was read, so its present version counts too.
        return any(
            target.is_same_file(each) or target.is_same_file(Location(each.path, _version(each.path)))
            for each in self.locations
        )

    def pattern_matches(self, target: Location) -> bool:
        """Tell whether the pattern that found this input would also find a file at `target`."""
        if self.pattern is None:
            return False
        is_as_deep = "**" in self.pattern or self.pattern.count(os.sep) == target.path.count(os.sep)
        return is_as_deep and fnmatch(target.path, self.pattern.replace(f"**{os.sep}", "*"))


@dataclass(frozen=True, eq=False)
class _ReadWeek(Week):
    """A week that remembers the files that it was read from."""

    inputs: tuple[InputFile, ...] = ()


_open_record: ContextVar[list[InputFile] | None] = ContextVar("inputs", default=None)


@contextmanager
def recording(earlier: Iterable[InputFile] = ()) -> Iterator[list[InputFile]]:
    """Yield a list that grows by each file that this thread reads."""
    record = list(earlier)
    token = _open_record.set(record)
    try:
        yield record
    finally:
        _open_record.reset(token)


@contextmanager
def reading_earlier_result() -> Iterator[None]:
    """Mark the files read here as an earlier result, unless the run has already read them as inputs."""
    known = _open_record.get() or []
    with recording() as read:
        yield
    note_inputs(replace(each, earlier_result=True) for each in read if each not in known)


@contextmanager
def reading_matches(folder: Path, pattern: str) -> Iterator[None]:
    """Mark the files read here as found by a pattern, so that no output is put where it would match."""
    absolute = os.path.realpath(Path(glob.escape(os.path.realpath(folder)), pattern))
    with recording() as read:
        yield
    note_inputs(replace(each, pattern=absolute) for each in read)


def note_read(path: Path, data: bytes, parts: Sequence[InputFile] = ()) -> None:
    """Record one input. If `path` is a folder, `parts` are the files that were read in it."""
    if _open_record.get() is not None:
        name = os.fsencode(path.as_posix()).decode("utf-8", "backslashreplace")
        locations = (Location.of(path), *(location for part in parts for location in part.locations))
        note_inputs([InputFile(name, hashlib.sha256(data).hexdigest(), locations)])


def note_inputs(inputs: Iterable[InputFile]) -> None:
    """Add inputs to the open `recording`, if there is one."""
    if (record := _open_record.get()) is not None:
        record += [each for each in inputs if each not in record]


def input_records(inputs: Iterable[InputFile]) -> list[dict[str, str]]:
    """List each input's name and digest, for a summary's `inputs` key."""
    return [{"file": each.file, "sha256": each.sha256} for each in inputs]


def with_inputs(week: Week, inputs: Iterable[InputFile]) -> Week:
    """Return the week with its input files attached: a script may solve it long after they have changed."""
    return _ReadWeek(
        **{field.name: getattr(week, field.name) for field in fields(Week)}, inputs=tuple(inputs)
    )


def inputs_of(week: Week) -> tuple[InputFile, ...]:
    """Return the files that a week was read from, if any."""
    return week.inputs if isinstance(week, _ReadWeek) else ()


def provenance(inputs: Sequence[InputFile]) -> dict[str, object]:
    """Return the keys that end every summary.json: its format, hydrouc's version and the files read."""
    return {"format": FORMAT, "hydrouc_version": __version__, "inputs": input_records(inputs)}


def summary_text(summary: Mapping[str, object]) -> str:
    """Return a summary as the text of summary.json."""
    return json.dumps(summary, indent=2, ensure_ascii=False, allow_nan=False) + "\n"
