"""A study's files, in a folder or a zip. Names are only looked up in a list, so none can lead outside."""

import hashlib
import os
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path

from hydrouc.errors import InputError
from hydrouc.formats.base import size_limits
from hydrouc.formats.base.file_kinds import ANTARES_MARKER
from hydrouc.formats.base.inputs import InputFile, note_read, recording
from hydrouc.formats.base.problems import Problems
from hydrouc.formats.base.size_limits import MEGABYTE
from hydrouc.formats.base.text import decode, read_bytes

_FOLDERS = ("input", "settings", "user")
ZIP_ENTRIES = 500_000
ZIP_UNPACKED_BYTES = 10_000 * MEGABYTE  # of all that is read
# Columns of zeros pack a thousandfold, so a ratio alone says nothing about a small archive.
ZIP_RATIO, ZIP_RATIO_FROM_BYTES = 200, 500 * MEGABYTE
_HEAD_BYTES = MEGABYTE
_UNZIP = "Unpack the study, and give its folder."
_ZIP_FAULTS = (zipfile.BadZipFile, zlib.error, OSError, EOFError, ValueError, NotImplementedError)


class Files:
    """The files of an Antares study in a folder or a zip, with the problems and notes met in reading them.

    Names are relative to the study, with forward slashes, in any case.
    """

    def __init__(self, path: Path, archive: zipfile.ZipFile | None) -> None:
        self.path, self._archive = path, archive
        self.problems = Problems()
        self.notes = list[str]()
        self.absent: list[str] = []  # files that were read as empty
        self.read: list[InputFile] = []  # the files of a folder that were read
        self.unreadable: set[str] = set()  # files whose problem is told, and of which nothing could be read
        self._digests: dict[str, str] = {}
        self._unpacked_bytes = 0
        found = _in_folder(path) if archive is None else _in_archive(path, archive)
        self._names: dict[str, str] = {}
        for name, real in found:
            if self._names.setdefault(name.lower(), real) is not real:
                raise InputError(f"{path}: {name} is there twice, in some spelling. Remove one of the two.")

    def __contains__(self, name: str) -> bool:
        return name.lower() in self._names

    def under(self, folder: str) -> list[str]:
        """Return the names of all files within a folder."""
        return sorted(name for name in self._names if name.startswith(f"{folder.lower()}/"))

    def place(self, name: str) -> str:
        """Return a file's full path, for a message."""
        return f"{self.path}/{self._names.get(name.lower(), name)}"

    def refuse(self, name: str, where: str, cause: str) -> None:
        """Keep a problem for the end of the reading, unless it only follows from an unreadable file."""
        if name in self.unreadable:
            return
        self.problems.add(InputError(f"{', '.join(filter(None, (self.place(name), where)))}: {cause}"))

    def note(self, text: str) -> None:
        if text not in self.notes:
            self.notes.append(text)

    def size(self, name: str) -> int:
        """Return a file's declared size in bytes; 0 if it is absent."""
        if (real := self._names.get(name.lower())) is None:
            return 0
        if self._archive is not None:
            return self._archive.getinfo(real).file_size
        return self._file(real).stat().st_size

    def head(self, name: str) -> bytes:
        """Return the first megabyte of a file that is there."""
        real = self._names[name.lower()]
        if self._archive is not None:
            data = self._unpack(self._archive, real, _HEAD_BYTES)
        else:
            try:
                with self._file(real).open("rb") as file:
                    data = file.read(_HEAD_BYTES)
            except OSError as error:
                raise _unreadable(error) from None
        self._digests.setdefault(name.lower(), hashlib.sha256(data).hexdigest())
        return data

    def text(self, name: str, required: bool = False, table: bool = False) -> str:
        """Return a file's text; empty if it is absent, or unreadable, which is kept as a problem.

        Only a `table` of numbers may be very large, or pack very well.
        """
        if (real := self._names.get(name.lower())) is None:
            if required:
                self.refuse(name, "", "there is no such file. Restore it; an empty one means zeros.")
            return ""
        if not table:
            self._refuse_large_text(name, real)
        data = self._bytes(real)
        self._digests[name.lower()] = hashlib.sha256(data).hexdigest()
        if len(data) < 1000 and not data.translate(None, b" \t\r\n\0\x1a\xef\xbb\xbf\xff\xfe"):
            return ""  # nothing but blanks and a byte-order mark
        if (text := self.problems.attempt(decode, Path(self.place(name)), data)) is None:
            self.unreadable.add(name)
        return text or ""

    def manifest(self) -> bytes:
        """Return the digests of the files read so far, which are the same for a folder and for its zip."""
        return repr(sorted(self._digests.items())).encode()

    @property
    def fingerprint(self) -> str:
        return hashlib.sha256(self.manifest()).hexdigest()

    def _file(self, real: str) -> Path:
        """Return a file's path, and refuse a link that leads out of the study."""
        file = self.path / real
        if file.is_symlink() and not file.resolve().is_relative_to(self.path.resolve()):
            raise _linked(file)
        return file

    def _refuse_large_text(self, name: str, real: str) -> None:
        most_bytes = size_limits.TEXT_BYTES
        if self._archive is not None:
            packed_bytes = self._archive.getinfo(real).compress_size
            most_bytes = min(most_bytes, max(MEGABYTE, ZIP_RATIO * packed_bytes))
        if (size := self.size(name)) > most_bytes:
            raise InputError(
                f"{self.place(name)}: it holds {size / MEGABYTE:,.1f} MB, and the limit for this file is "
                f"{most_bytes / MEGABYTE:,.1f} MB. Check that it is the right file."
            )

    def _bytes(self, real: str) -> bytes:
        """Return a file's content, within the limits on size and on unpacking."""
        if self._archive is None:
            with recording() as read:  # the study is recorded once, as a whole
                data = read_bytes(self._file(real), size_limits.TABLE_BYTES)
            self.read += read
            return data
        entry, place = self._archive.getinfo(real), f"{self.path}/{real}"
        self._unpacked_bytes += entry.file_size
        allowed = min(max(ZIP_RATIO * self.path.stat().st_size, ZIP_RATIO_FROM_BYTES), ZIP_UNPACKED_BYTES)
        too_large = entry.file_size > size_limits.TABLE_BYTES  # in a folder too, so unpacking would not help
        if too_large or self._unpacked_bytes > allowed:
            raise InputError(
                f"{place}: it unpacks to {entry.file_size / MEGABYTE:,.1f} MB. The limits for this zip are "
                f"{size_limits.TABLE_BYTES / MEGABYTE:,g} MB a file and {allowed / MEGABYTE:,g} MB in all. "
                + ("Remove some of its columns." if too_large else _UNZIP)
            )
        return self._unpack(self._archive, real, entry.file_size + 1)

    def _unpack(self, archive: zipfile.ZipFile, real: str, most_bytes: int) -> bytes:
        entry, place = archive.getinfo(real), f"{self.path}/{real}"
        # Only these two are unpacked piece by piece, and so no further than the size that they state.
        if entry.flag_bits & 1 or entry.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
            raise InputError(f"{place}: it has a password, or is not packed by deflate. {_UNZIP}")
        try:
            with archive.open(entry) as packed:
                return packed.read(most_bytes)
        except _ZIP_FAULTS as error:
            raise InputError(f"{place}: the zip is damaged ({error}). Make or copy it again.") from None


def _linked(path: Path) -> InputError:
    """Return the error for a symbolic link in a study."""
    return InputError(f"{path}: this is a link to another place. Put a copy in the study instead.")


def _unreadable(error: OSError) -> InputError:
    """Return the error for a file or a folder that cannot be read."""
    return InputError(f"{error.filename}: cannot be read: {error.strerror}. Check its rights.")


def _in_folder(root: Path) -> Iterator[tuple[str, str]]:
    """Yield the name and the real name of each file in a study's folder."""

    def unreadable(error: OSError) -> None:
        raise _unreadable(error)

    for folder, inner, names in os.walk(root, onerror=unreadable):
        if (here := Path(folder)) == root:
            inner[:] = [name for name in inner if name.lower() in _FOLDERS]
        for name in inner:
            if (here / name).is_symlink():
                raise _linked(here / name)
        for name in names:
            if (here / name).is_file():
                yield ((here / name).relative_to(root).as_posix(),) * 2


def _in_archive(path: Path, archive: zipfile.ZipFile) -> Iterator[tuple[str, str]]:
    """Yield the name and the entry of each file of the one study in a zip; refuse unsafe names."""
    if len(entries := archive.namelist()) > ZIP_ENTRIES:
        raise InputError(f"{path}: the zip has more than {ZIP_ENTRIES:,} entries. {_UNZIP}")
    names = [(real.replace("\\", "/"), real) for real in entries]
    for name, _ in names:
        if name.startswith("/") or ".." in name.split("/") or name[1:3] == ":/":
            raise InputError(
                f"{path}: the entry {name!r} points outside the zip. Zip the study's folder again."
            )
    roots = [
        name[: -len(ANTARES_MARKER)] for name, _ in names if name.lower().rpartition("/")[2] == ANTARES_MARKER
    ]
    root = min(roots, key=len, default="")
    if not roots or not all(each.startswith(root) for each in roots):
        found = "several studies" if roots else f"no {ANTARES_MARKER}"
        raise InputError(f"{path}: the zip holds {found}. Zip the folder of one Antares study.")
    for name, real in names:
        if name.startswith(root) and not name.endswith("/"):
            yield name.removeprefix(root), real


@contextmanager
def open_study(path: Path) -> Iterator[Files]:
    """Open an Antares study's folder, `study.antares` or zip, and record all that is read as one input."""
    with ExitStack() as stack:
        archive = None
        try:
            if path.name.lower() == ANTARES_MARKER and path.is_file():
                path = path.parent
            if not path.is_dir():
                archive = stack.enter_context(zipfile.ZipFile(path))
        except FileNotFoundError:
            raise InputError(f"{path}: there is no such file or folder. Check the path.") from None
        except _ZIP_FAULTS as error:
            raise InputError(
                f"{path}: cannot be read as a zip ({error}). Give an Antares study's folder, or a zip of it."
            ) from None
        files = Files(path, archive)
        if ANTARES_MARKER not in files:
            raise InputError(
                f"{path}: there is no {ANTARES_MARKER} in this folder. Give the folder that holds it."
            )
        yield files
        note_read(path, files.manifest(), files.read)
