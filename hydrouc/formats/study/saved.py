"""Finished years, each in a file that numpy reads. Each study and its settings have a folder of their own."""

import hashlib
import io
import json
import zipfile
import zlib
from dataclasses import asdict, dataclass
from pathlib import Path

import numpy as np

from hydrouc import __version__
from hydrouc.formats.base.atomic import write_files
from hydrouc.formats.base.journal import recover
from hydrouc.study.statistics import YearFigures

FOLDER = "years"
FORMAT = 1  # it changes with the keys of a `YearFigures`, and with their meaning
_HEADER = "header.json"
_FAULTS = (zipfile.BadZipFile, zlib.error, OSError, EOFError, ValueError, KeyError, TypeError, RuntimeError)


@dataclass(frozen=True)
class Origin:
    """All that a saved year depends on beside its number: the study, the settings and the version."""

    study: str  # its fingerprint
    commitment: str
    gap: float | None  # None unless units are whole
    hydrouc_version: str = __version__
    format: int = FORMAT

    @property
    def fingerprint(self) -> str:
        return hashlib.sha256(json.dumps(asdict(self)).encode()).hexdigest()


class DamagedError(Exception):
    """A saved year cannot be used. The message says why."""


def packed(tally: YearFigures, origin: Origin) -> bytes:
    """Return a year's figures as the bytes of an .npz file, which are the same for the same year."""
    header = asdict(origin) | {"year": tally.year + 1, "arrays": list(tally.arrays)}
    content = io.BytesIO()
    # Opened by name, a member has a fixed date. Harder packing would gain little, and take much longer.
    with zipfile.ZipFile(content, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
        with archive.open(_HEADER, "w") as member:
            member.write(json.dumps(header).encode())
        for key, values in tally.arrays.items():
            with archive.open(f"{key}.npy", "w", force_zip64=True) as member:
                np.save(member, values, allow_pickle=False)
    return content.getvalue()


class SavedYears:
    """The folder of a study's finished years, from which a later run resumes."""

    def __init__(self, out: Path, origin: Origin) -> None:
        self.origin, self.folder = origin, out / FOLDER / origin.fingerprint[:16]

    def path(self, year: int) -> Path:
        return self.folder / f"{year + 1:04d}.npz"

    def has(self, year: int) -> bool:
        """Return whether a year is saved, after mending any write of it that was cut short."""
        recover(self.path(year))
        return self.path(year).exists()

    def save(self, year: int, content: bytes) -> None:
        write_files(self.folder, {self.path(year).name: content}, inputs=())

    def load(self, year: int) -> YearFigures:
        """Read a saved year to its end, where the zip's checksums are compared. Raises DamagedError."""
        try:
            with zipfile.ZipFile(self.path(year)) as archive:
                header = json.loads(archive.read(_HEADER))
                if any(header[key] != value for key, value in asdict(self.origin).items()):
                    raise DamagedError("is of another study, other settings or another version")
                if header["year"] != year + 1:
                    raise DamagedError("holds another year")
                members = ((key, io.BytesIO(archive.read(f"{key}.npy"))) for key in header["arrays"])
                return YearFigures(
                    year, {key: np.load(member, allow_pickle=False) for key, member in members}
                )
        except _FAULTS:
            raise DamagedError("is damaged") from None

    def others(self) -> list[Path]:
        """Return the folders beside this one that hold years of another study or other settings."""
        return sorted({path.parent for path in self.folder.parent.glob("*/*.npz")} - {self.folder})
