"""Writing a set of files so that a failure leaves the earlier set whole."""

import os
import shutil
from collections.abc import Iterable, Mapping
from contextlib import suppress
from pathlib import Path
from uuid import uuid4

from hydrouc.errors import HydroucError, InputError


def check_folder(folder: Path, names: Iterable[str]) -> None:
    """Raises InputError if these files could not be written there. Creates nothing."""
    try:
        for target in (folder / name for name in names):
            if target.is_dir():
                raise InputError(f"{target}: a folder stands where this file goes. Move it away.")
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


def _stage(path: Path, content: str | bytes) -> None:
    # An ordinary open, unlike tempfile's, gives the permissions that the user's umask asks for.
    with path.open("xb") as file:
        file.write(content.encode("utf-8") if isinstance(content, str) else content)
        file.flush()
        os.fsync(file.fileno())


def _keep_copy(path: Path, copy: Path) -> None:
    try:
        copy.hardlink_to(path)
    except OSError:  # not every file system has hard links
        shutil.copy2(path, copy)


def _sync_folder(folder: Path) -> None:
    with suppress(OSError):  # Windows cannot open a folder
        handle = os.open(folder, os.O_RDONLY)
        try:
            os.fsync(handle)
        finally:
            os.close(handle)


def write_files(folder: str | os.PathLike[str], files: Mapping[str, str | bytes]) -> None:
    """Stage every file beside its target, then rename them into place. Text is written as UTF-8.

    A name may hold subfolders. Other files are left alone. If a rename fails, as it does on Windows
    for a file that is open in a spreadsheet, those before it are undone.
    """
    folder = Path(folder)
    check_folder(folder, files)
    token = uuid4().hex[:8]
    contents = {folder / name: content for name, content in files.items()}
    new = {target: target.with_name(f".{target.name}.{token}.new") for target in contents}
    old = {target: target.with_name(f".{target.name}.{token}.old") for target in contents}
    made: list[Path] = []
    placed: list[Path] = []
    target, done = folder, False
    try:
        for target, content in contents.items():
            _make_folders(target.parent, made)
            _stage(new[target], content)
            if target.exists():
                _keep_copy(target, old[target])
        for target in contents:
            new[target].replace(target)
            placed.append(target)
        done = True
    except OSError as error:
        raise HydroucError(
            f"{target}: cannot be written: {error.strerror or error}. Earlier files are unchanged. "
            "Check that the disk has room and that no other program holds the file open."
        ) from error
    finally:
        for path in [] if done else placed:
            if old[path].exists():
                old[path].replace(path)
            else:
                path.unlink()
        for path in (*new.values(), *old.values()):
            with suppress(OSError):
                path.unlink()
        for path in [] if done else reversed(made):
            with suppress(OSError):
                path.rmdir()
    for parent in {path.parent for path in contents}:
        _sync_folder(parent)
