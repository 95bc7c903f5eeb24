"""The table database: a folder of HDF5 files, each named by a hash of the physics that it holds.

An entry is never changed, only replaced whole by a rename, so builds need no lock and a killed one
leaves no half table. A checksum in the HDF5 user block is verified before the library sees a byte.
"""

import contextlib
import hashlib
import io
import json
import time
import uuid
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import h5py
import platformdirs
from numpy.typing import NDArray

from hydrouc.errors import InputError

FORMAT = 1
_USER_BLOCK_BYTES = 512
_ABANDONED_SECONDS = 24 * 3600
# A dataset's name ends in its unit.
_UNITS = {"mw": "MW", "m3s": "m3/s", "hm3": "hm3", "m": "m", "rates": "MW/(m3/s)/m"}

Arrays = dict[str, NDArray[Any]]


@dataclass(frozen=True)
class EntryInfo:
    """One stored table file as it is listed. Its plant and unit names are labels, and not in its key."""

    path: Path
    kind: str
    plant: str
    units: tuple[str, ...]
    size_bytes: int
    damaged: bool


def digest(*physics: object) -> str:
    """Return the hash of some physics, which names a stored table."""
    return hashlib.sha256(json.dumps([FORMAT, physics], sort_keys=True).encode()).hexdigest()[:32]


class TableStore:
    """A folder of computed tables, each an HDF5 file with a checksum, found by kind and key."""

    def __init__(self, folder: Path | None = None) -> None:
        if folder is None:
            local = Path("dp_tables")
            folder = local if local.is_dir() else platformdirs.user_cache_path("hydrouc") / "tables"
        self.folder = Path(folder)
        self._swept = False
        if self.folder.exists() and not self.folder.is_dir():
            raise InputError(f"{self.folder}: is a file, but the tables need a folder. Name another.")

    def path(self, kind: str, key: str) -> Path:
        return self.folder / f"{kind}-{key}.h5"

    def read(self, kind: str, key: str) -> Arrays | None:
        """Return a stored entry's arrays, or None if it is absent or damaged."""
        content = _verified(self.path(kind, key))
        if content is None:
            return None
        with h5py.File(content, "r") as file:
            return {name: dataset[()] for name, dataset in file.items()}

    def write(self, kind: str, key: str, arrays: Arrays, plant: str, units: list[str]) -> None:
        """Store an entry's arrays, by an atomic rename."""
        content = io.BytesIO()
        with h5py.File(content, "w", userblock_size=_USER_BLOCK_BYTES) as file:
            file.attrs.update(format=FORMAT, kind=kind, plant=plant, turbines=json.dumps(units))
            for name, values in arrays.items():
                dataset = file.create_dataset(name, data=values)
                dataset.attrs["units"] = _UNITS.get(name.rpartition("_")[2], "1")
        path, body = self.path(kind, key), content.getvalue()[_USER_BLOCK_BYTES:]
        draft = self.folder / f".{path.stem}.{uuid.uuid4().hex}.draft"
        try:
            self.folder.mkdir(parents=True, exist_ok=True)
            self._sweep()
            draft.write_bytes(_user_block(path, body) + body)
            try:
                draft.replace(path)
            except PermissionError:  # Windows, while another run reads its own copy of this entry
                if _verified(path) is None:
                    raise
        except OSError as error:
            raise InputError(
                f"{self.folder}: cannot write tables here ({error.strerror}). "
                "Name another folder with --tables."
            ) from error
        finally:
            with contextlib.suppress(OSError):
                draft.unlink()

    def entries(self) -> list[EntryInfo]:
        """List every table in the folder, damaged ones too."""
        found = []
        for path in sorted(self.folder.glob(f"*-{'[0-9a-f]' * 32}.h5")):
            content, kind = _verified(path), path.stem.rpartition("-")[0]
            plant, units = "", ()
            if content is not None:
                with h5py.File(content, "r") as file:
                    plant, units = str(file.attrs["plant"]), tuple(json.loads(file.attrs["turbines"]))
            found.append(EntryInfo(path, kind, plant, units, path.lstat().st_size, damaged=content is None))
        return found

    def _sweep(self) -> None:
        """Remove the drafts of builds that were killed long ago."""
        if not self._swept:
            self._swept = True
            for draft in self.folder.glob(f".*-*.{'[0-9a-f]' * 32}.draft"):
                with contextlib.suppress(OSError):
                    if time.time() - draft.stat().st_mtime > _ABANDONED_SECONDS:
                        draft.unlink()


def _user_block(path: Path, body: bytes) -> bytes:
    """Return a file's header: a checksum of its body and its name, so that a renamed file is caught too."""
    checksum = hashlib.sha256(path.name.encode())
    checksum.update(body)
    return f"hydrouc table, sha256 {checksum.hexdigest()}\n".encode().ljust(_USER_BLOCK_BYTES, b"\0")


def _verified(path: Path) -> io.BytesIO | None:
    """Return a table file's content if it can be read and its checksum holds, else None."""
    try:
        content = path.read_bytes()
    except OSError:
        return None
    sound = content[:_USER_BLOCK_BYTES] == _user_block(path, content[_USER_BLOCK_BYTES:])
    return io.BytesIO(content) if sound else None
