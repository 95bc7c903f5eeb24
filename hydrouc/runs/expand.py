"""The steps of `expand`, from a study's files to the results."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from hydrouc.formats.antares.xpansion import read_xpansion
from hydrouc.formats.base.atomic import check_folder, write_files
from hydrouc.formats.base.file_kinds import is_antares
from hydrouc.formats.base.inputs import InputFile
from hydrouc.formats.study.expansion_files import FILES, expansion_files
from hydrouc.formats.study.toml_candidates import read_toml_expansion
from hydrouc.report.expansion_page import expansion_page
from hydrouc.study.expansion.model import Expansion
from hydrouc.study.expansion.run import ExpansionResult

WRITING_SECONDS = 0.9  # what a time limit keeps back: Python's start and exit, a last bound, and the files


def read_expansion(path: Path, gap: float | None = None) -> Expansion:
    """A `gap` replaces both of the study's own."""
    expansion = read_xpansion(path) if is_antares(path) else read_toml_expansion(path)
    return expansion if gap is None else replace(expansion, gap=gap, absolute_gap=0.0)


def check_targets(inputs: Sequence[InputFile], folder: Path) -> None:
    """Raises InputError if a file could not or should not be written, so that no run is wasted."""
    check_folder(folder, FILES, inputs=inputs)


def write_result(result: ExpansionResult, folder: Path, inputs: Sequence[InputFile] = ()) -> None:
    write_files(folder, expansion_files(result, expansion_page(result, inputs), inputs), inputs=inputs)
