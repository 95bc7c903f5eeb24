"""A study from our TOML, or from an Antares folder or zip. They are told apart by content."""

from os import PathLike
from pathlib import Path

from hydrouc.errors import InputError
from hydrouc.formats.antares.files import MARKER
from hydrouc.formats.base.text import ZIP_SIGNATURE
from hydrouc.formats.base.toml_file import read_toml
from hydrouc.study.model import Study


def is_antares(path: Path) -> bool:
    """A study's folder, or any zip. Its reader explains a zip that holds no study."""
    try:
        if path.is_dir():
            return any(each.name.lower() == MARKER for each in path.iterdir())
        if path.name.lower() == MARKER or path.suffix.lower() == ".zip":
            return True
        if not path.is_file() or path.suffix.lower() == ".xlsx":  # a pipe can be read only once
            return False
        with path.open("rb") as file:
            return file.read(len(ZIP_SIGNATURE)) == ZIP_SIGNATURE
    except (OSError, ValueError):
        return False


def is_study(path: Path) -> bool:
    """As opposed to a system, a river or a week. What cannot be read is left for their readers to explain."""
    try:
        return is_antares(path) or (path.is_file() and "study" in read_toml(path))
    except (InputError, OSError, ValueError):
        return False


def read_study(path: str | PathLike[str]) -> Study:
    """Raises InputError. Within `inputs.recording`, each file that it reads is recorded."""
    if is_antares(path := Path(path)):
        from hydrouc.formats.antares.reader import read_antares

        return read_antares(path)
    from hydrouc.formats.study.toml_study import read_toml_study

    return read_toml_study(path).study
