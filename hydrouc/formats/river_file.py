"""The river file."""

from os import PathLike
from pathlib import Path

from hydrouc.errors import InputError
from hydrouc.formats.toml_file import build, read_toml
from hydrouc.river.model import River


def read_river(path: str | PathLike[str]) -> River:
    """Raises InputError with the place, the cause and the remedy of what is wrong."""
    path = Path(path)
    document = read_toml(path)
    if "river" in document and "series" in document:
        raise InputError(f"{path}: this is a week file. Give a river file, with its [[plant]] tables.")
    return build(River, document, path)
