"""A system from any of its three kinds of file, which are told apart by content."""

from os import PathLike
from pathlib import Path

from hydrouc.errors import InputError
from hydrouc.formats.base import size_limits
from hydrouc.formats.base.file_kinds import CLASSIC_NETCDF_SIGNATURES, NETCDF4_SIGNATURE, is_antares, is_json
from hydrouc.formats.base.problems import ProblemsError
from hydrouc.formats.base.text import decode, read_bytes, read_text
from hydrouc.formats.base.toml_file import parse_toml
from hydrouc.system.checks import problems
from hydrouc.system.model import System


def _read(path: Path) -> System:
    """Read a system with the reader for its kind. Each is imported late: h5py takes a tenth of a second."""
    if is_antares(path):
        raise InputError(
            f"{path}: this is taken for an Antares study, not a system. Run hydrouc study on it."
        )
    content = read_bytes(path, size_limits.TABLE_BYTES)
    if content.startswith(NETCDF4_SIGNATURE):
        from hydrouc.formats.system.smspp import read_smspp

        return read_smspp(path, content)
    if content.startswith(CLASSIC_NETCDF_SIGNATURES):
        raise InputError(
            f"{path}: this is classic netCDF, which has no groups and so cannot hold an SMS++ UCBlock. "
            "Give a netCDF4 file."
        )
    # `read_text` words the refusal of a text that is too long.
    text = decode(path, content) if len(content) <= size_limits.TEXT_BYTES else read_text(path)
    if is_json(text):
        from hydrouc.formats.system.pglib import read_pglib

        return read_pglib(path)
    from hydrouc.formats.system.toml_system import read_toml_system

    return read_toml_system(path, parse_toml(text, path))


def read_system(path: str | PathLike[str]) -> System:
    """Read and check a system in TOML, pglib-uc JSON or SMS++ netCDF4. Raises InputError."""
    system = _read(Path(path))
    if found := problems(system):
        raise ProblemsError([f"{path}: {problem}" for problem in found])
    return system
