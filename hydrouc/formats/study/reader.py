"""A study from our TOML, or from an Antares folder or zip. They are told apart by content."""

from os import PathLike
from pathlib import Path

from hydrouc.formats.base.file_kinds import is_antares
from hydrouc.study.model import Study


def read_study(path: str | PathLike[str]) -> Study:
    """Read a study from our TOML, or from an Antares folder or zip. Raises InputError."""
    if is_antares(path := Path(path)):
        from hydrouc.formats.antares.reader import read_antares

        return read_antares(path)
    from hydrouc.formats.study.toml_study import read_toml_study

    return read_toml_study(path).study
