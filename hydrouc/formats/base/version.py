"""The `format` key, which is checked before any other because it decides what the others mean."""

from collections.abc import Mapping
from pathlib import Path

from hydrouc.errors import InputError
from hydrouc.river.fields import FORMAT


def check_format(path: Path, document: Mapping[str, object]) -> None:
    version = document.get("format", 1)
    if type(version) is not int or version < 1:
        raise InputError(f"{path}: key format: {version!r} is not a format version. Write a plain {FORMAT}.")
    if version > FORMAT:
        raise InputError(
            f"{path}: key format: the file has format {version}, and this hydrouc reads up to format "
            f"{FORMAT}. Upgrade hydrouc."
        )
