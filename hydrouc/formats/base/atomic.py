"""Writing a set of files so that a failure leaves the earlier set whole, and no input is lost."""

import os
import shutil
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from hashlib import sha256
from pathlib import Path

from hydrouc.errors import HydroucError, InputError
from hydrouc.formats.base.inputs import InputFile, Location
from hydrouc.formats.base.journal import Entry, held, staged, sync_folders


def _input_at(target: Path, inputs: Sequence[InputFile]) -> InputFile | None:
    """Find the input, if any, that lies at this path."""
    location = Location.of(target)
    return next((each for each in inputs if each.includes(location)), None)


def check_folder(folder: Path, names: Iterable[str], *, inputs: Sequence[InputFile]) -> None:
    """Refuse files that could not be written in the folder, or would replace one of `inputs`.

    It creates nothing. Commands call it before they solve, so that no run is wasted.
    """
    try:
        for target in (folder / name for name in names):
            if target.is_dir():
                raise InputError(f"{target}: a folder stands where this file goes. Move it away.")
            if (lost := _input_at(target, inputs)) is not None:
                raise InputError(
                    f"{target}: writing it would replace {lost.file}, an input. "
                    "Choose another place for the output, or rename the input."
                )
            if finder := next((each for each in inputs if each.pattern_matches(Location.of(target))), None):
                raise InputError(
                    f"{target}: the next run would take it for an input, since it matches {finder.pattern}. "
                    "Choose another place for the output, or narrow that pattern."
                )
            nearest = next(path for path in target.absolute().parents if path.exists() or path.is_symlink())
            if not nearest.is_dir():
                raise InputError(f"{folder}: cannot write there: {nearest} is not a folder. Choose another.")
            if not os.access(nearest, os.W_OK | os.X_OK):
                raise InputError(f"{folder}: no permission to write in {nearest}. Choose another folder.")
    except OSError as error:
        raise InputError(f"{folder}: cannot write there: {error.strerror}. Choose another folder.") from None


def _make_folders(folder: Path, made: list[Path]) -> None:
    for path in reversed((folder, *folder.parents)):
        if not path.is_dir():
            path.mkdir(exist_ok=True)
            made.append(path)


def _stage(path: Path, content: bytes) -> None:
    """Write a new file and flush it to the disk."""
    path.unlink(missing_ok=True)  # a power cut can leave one that no journal lists
    # An ordinary open, unlike tempfile's, gives the permissions that the user's umask asks for.
    with path.open("xb") as file:
        file.write(content)
        file.flush()
        os.fsync(file.fileno())


def _keep_copy(path: Path, copy: Path) -> None:
    copy.unlink(missing_ok=True)
    try:
        copy.hardlink_to(path)
    except OSError:  # not every file system has hard links
        shutil.copy2(path, copy)


def write_files(
    folder: str | os.PathLike[str],
    files: Mapping[str, str | bytes],
    remove: Iterable[str] = (),
    *,
    inputs: Sequence[InputFile],
) -> None:
    """Write a set of files into a folder, all or none. Text is written as UTF-8.

    A name may hold subfolders. Other files are left alone, but for those in `remove`. If a rename fails,
    as it does on Windows for a file that is open in a spreadsheet, those before it are undone. After a
    kill, whoever next reads or writes in the folder undoes them, from the journal.

    None of `inputs` is lost: replacing one raises InputError, and one that is in `remove` stays.
    """
    folder = Path(folder)
    check_folder(folder, files, inputs=inputs)
    remove = [name for name in remove if _input_at(folder / name, inputs) is None]
    contents = {name: data.encode() if isinstance(data, str) else data for name, data in files.items()}
    digests: dict[str, str | None] = {name: sha256(data).hexdigest() for name, data in contents.items()}
    made: list[Path] = []
    target, done = folder, False
    try:
        _make_folders(folder, made)
        with held(folder) as journal:
            digests |= {name: None for name in remove if (folder / name).is_file()}
            entries = [Entry(name, (folder / name).exists(), digest) for name, digest in digests.items()]
            journal.begin(entries)
            for entry in entries:
                target = folder / entry.name
                _make_folders(target.parent, made)
                if entry.name in contents:
                    _stage(staged(target, "new"), contents[entry.name])
                if entry.existed:
                    _keep_copy(target, staged(target, "old"))
            journal.start_placing()
            sync_folders(folder, entries)
            for entry in entries:
                target = folder / entry.name
                if entry.name in contents:
                    staged(target, "new").replace(target)
                else:
                    target.unlink()
            sync_folders(folder, entries)
            journal.stop_placing()
            done = True
    except OSError as error:
        if not done:  # else only the clearing up failed, and the next command does it
            raise HydroucError(
                f"{target}: cannot be written: {error.strerror or error}. Earlier files are unchanged. "
                "Check that the disk has room and that no other program holds the file open."
            ) from error
    finally:
        for path in [] if done else reversed(made):
            with suppress(OSError):
                path.rmdir()
