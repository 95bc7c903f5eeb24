"""What kind of input a file is, told by its content.

No function here raises: what cannot be read is left for a reader to explain. A pipe is of no kind, since it
can be read only once.
"""

from pathlib import Path
from typing import Any

from hydrouc.errors import InputError
from hydrouc.formats.base.text import ZIP_SIGNATURE, read_text
from hydrouc.formats.base.toml_file import parse_toml, read_toml

ANTARES_MARKER = "study.antares"
NETCDF4_SIGNATURE = b"\x89HDF\r\n\x1a\n"
CLASSIC_NETCDF_SIGNATURES = (b"CDF\x01", b"CDF\x02", b"CDF\x05")
_SYSTEM_KEYS = {"demand_mw", "thermal", "renewable", "reservoir", "arc", "area", "cluster"}


def _begins_with(path: Path, *signatures: bytes) -> bool:
    with path.open("rb") as file:
        return file.read(max(map(len, signatures))).startswith(signatures)


def _toml_document(path: Path) -> dict[str, Any]:
    """Return the file's TOML document, or an empty one if it cannot be read."""
    try:
        return read_toml(path) if path.is_file() else {}
    except (InputError, OSError, ValueError):
        return {}


def is_json(text: str) -> bool:
    """Return whether a text is JSON and not TOML, which never begins with a brace."""
    return text.lstrip().startswith("{")


def is_antares(path: Path) -> bool:
    """Return whether a path is an Antares study's folder or marker file, or any zip but a workbook."""
    try:
        if path.is_dir():
            return any(each.name.lower() == ANTARES_MARKER for each in path.iterdir())
        if path.name.lower() == ANTARES_MARKER or path.suffix.lower() == ".zip":
            return True
        return path.is_file() and path.suffix.lower() != ".xlsx" and _begins_with(path, ZIP_SIGNATURE)
    except (OSError, ValueError):
        return False


def is_study(path: Path) -> bool:
    """Return whether a path is a study: Antares', or TOML with a [study] table."""
    return is_antares(path) or "study" in _toml_document(path)


def is_river_or_week(path: Path) -> bool:
    """Return whether a file is TOML with [[plant]] tables, as a river and a week are."""
    return "plant" in _toml_document(path)


def is_system(path: Path) -> bool:
    """Return whether a file is a system: netCDF, JSON, or TOML with a system's keys."""
    try:
        if not path.is_file():
            return False
        if _begins_with(path, NETCDF4_SIGNATURE, *CLASSIC_NETCDF_SIGNATURES):
            return True
        if is_json(text := read_text(path)):
            return True
        document = parse_toml(text, path)
    except (InputError, OSError, ValueError):
        return False
    if document.keys() & {"plant", "study"}:
        return False
    return bool(document.keys() & _SYSTEM_KEYS) or isinstance(document.get("river"), list)
