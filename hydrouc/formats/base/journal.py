"""A note, kept in a folder while its files are replaced, from which a killed writer's work is undone.

Its first line lists the files. A second line stands only while they are renamed into place, and means
"undo this". The writer locks it, and the system frees a dead process's lock, so a journal that can be
locked has no writer any more.
"""

import hashlib
import io
import json
import os
import sys
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import astuple, dataclass
from pathlib import Path

from hydrouc.errors import HydroucError

NAME = ".hydrouc-journal"
_PLACING = b"placing\n"


@dataclass(frozen=True)
class Entry:
    """One file that a writer is about to place or remove."""

    name: str  # within the folder
    existed: bool
    sha256: str | None  # of the new content; None for a file that is to go


def staged(target: Path, age: str) -> Path:
    """Return the hidden path where a file's `new` content waits, or its `old` one is kept."""
    return target.with_name(f".{target.name}.hydrouc-{age}")


def sync_folders(folder: Path, entries: Sequence[Entry]) -> None:
    """Flush the folders of these files to the disk, so that their renames outlast a power cut."""
    for parent in {folder, *((folder / entry.name).parent for entry in entries)}:
        with suppress(OSError):  # Windows cannot open a folder
            handle = os.open(parent, os.O_RDONLY)
            try:
                os.fsync(handle)
            finally:
                os.close(handle)


class Journal:
    """The open, locked record of the files that are being replaced in one folder."""

    def __init__(self, folder: Path, file: io.FileIO) -> None:
        self._folder, self._file = folder, file

    def begin(self, entries: Sequence[Entry]) -> None:
        """Write down the files that are about to change."""
        self._append(json.dumps([astuple(entry) for entry in entries]).encode() + b"\n")

    def start_placing(self) -> None:
        """Mark that renaming has begun, so that a crash from here on is undone."""
        self._append(_PLACING)
        os.fsync(self._file.fileno())

    def stop_placing(self) -> None:
        """Remove the mark of `start_placing`. Shortening a file works on a full disk too."""
        self._file.truncate(self._file.seek(0, os.SEEK_END) - len(_PLACING))
        with suppress(OSError):
            os.fsync(self._file.fileno())

    def settle(self) -> None:
        """Undo any unfinished placing and clear up. This too may be killed, and done again."""
        self._file.seek(0)
        entries, placing = _parsed(self._file.readall())
        if placing:
            for entry in entries:
                _undo(self._folder / entry.name, entry)
            sync_folders(self._folder, entries)
            self.stop_placing()
        for entry in entries:
            for age in ("new", "old"):
                with suppress(OSError):
                    staged(self._folder / entry.name, age).unlink()
        self._file.truncate(0)

    def _append(self, data: bytes) -> None:
        while data:
            data = data[self._file.write(data) :]


def _parsed(content: bytes) -> tuple[list[Entry], bool]:
    """Return a journal's entries, and whether they were being placed. A cut first line lists none."""
    first, _, rest = content.partition(b"\n")
    try:
        entries = [Entry(*row) for row in json.loads(first)]
        paths = [Path(entry.name) for entry in entries]
    except (ValueError, TypeError, RecursionError):
        return [], False
    if any(path.anchor or not path.name or ".." in path.parts or "\0" in str(path) for path in paths):
        return [], False  # a folder from elsewhere has no say over files outside it
    return entries, rest == _PLACING


def _undo(target: Path, entry: Entry) -> None:
    """Put back what was at `target` before the entry was placed."""
    found = hashlib.sha256(target.read_bytes()).hexdigest() if target.is_file() else None
    if found != entry.sha256:
        return  # it was never placed, or someone has changed it since
    if not entry.existed:
        target.unlink(missing_ok=True)
    elif staged(target, "old").exists():
        staged(target, "old").replace(target)


def _lock(file: io.FileIO) -> None:
    """Lock a file, waiting for any living writer."""
    if sys.platform == "win32":
        import msvcrt

        file.seek(0)
        msvcrt.locking(file.fileno(), msvcrt.LK_LOCK, 1)
    else:
        import fcntl

        with suppress(OSError):  # some network file systems have no locks
            fcntl.flock(file, fcntl.LOCK_EX)


def _locked(path: Path) -> io.FileIO:
    """Open a journal file and lock it."""
    flags = os.O_RDWR | os.O_CREAT | os.O_APPEND | getattr(os, "O_NOFOLLOW", 0) | getattr(os, "O_BINARY", 0)
    while True:
        file = io.FileIO(os.open(path, flags, 0o666), "r+")
        try:
            _lock(file)
            # The writer that we waited for has removed its journal, and a lock on that keeps nobody out.
            with suppress(FileNotFoundError):
                if os.path.samestat(os.fstat(file.fileno()), path.stat()):
                    return file
        except BaseException:
            file.close()
            raise
        file.close()


@contextmanager
def held(folder: Path) -> Iterator[Journal]:
    """Yield the folder's journal, empty and locked. What is unfinished at the end is undone."""
    with _locked(folder / NAME) as file:
        journal = Journal(folder, file)
        journal.settle()
        try:
            yield journal
        finally:
            journal.settle()
            if sys.platform == "win32":
                file.close()  # an open file cannot be removed there
            with suppress(OSError):
                (folder / NAME).unlink()


def recover(path: Path) -> None:
    """Undo what a killed writer left in a file's folder, or in the one above, before the file is read."""
    for folder in path.absolute().parents[:2]:
        if not os.path.isfile(folder / NAME):  # noqa: PTH113 (this one never raises)
            continue
        try:
            with held(folder):
                pass
        except OSError as error:
            if _left_half_placed(folder, path.absolute()):
                raise HydroucError(
                    f"{folder}: a run was killed while it wrote here, and the earlier files cannot be put "
                    f"back: {error.strerror}. Close them in other programs, or copy the folder with its "
                    "hidden files to a place where you may write."
                ) from None


def _left_half_placed(folder: Path, path: Path) -> bool:
    try:
        entries, placing = _parsed((folder / NAME).read_bytes())
    except OSError:
        return False
    return placing and any(folder / entry.name == path for entry in entries)
