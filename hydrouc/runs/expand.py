"""The steps of `expand`, from a study's files to the results."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path

from hydrouc.clock import Clock
from hydrouc.formats.antares.xpansion import read_xpansion
from hydrouc.formats.base.atomic import check_folder, write_files
from hydrouc.formats.base.file_kinds import is_antares
from hydrouc.formats.base.inputs import InputFile, recording
from hydrouc.formats.study.expansion_files import FILES, expansion_files
from hydrouc.formats.study.toml_candidates import read_toml_expansion
from hydrouc.interrupts import gentle_interrupt
from hydrouc.report.expansion_page import expansion_page
from hydrouc.study.expansion.model import Expansion
from hydrouc.study.expansion.run import ExpansionResult, expand

_WRITING_SECONDS = 0.9  # what a time limit keeps back: Python's start and exit, a last bound, and the files


def read_expansion(path: Path, gap: float | None = None) -> Expansion:
    """Read an expansion from our TOML or from Xpansion's files. A `gap` replaces both of its own."""
    expansion = read_xpansion(path) if is_antares(path) else read_toml_expansion(path)
    return expansion if gap is None else replace(expansion, gap=gap, absolute_gap=0.0)


def run_expansion(
    path: Path, out: Path, gap: float | None, command: Clock, say: Callable[[str], None]
) -> tuple[ExpansionResult, Sequence[InputFile]]:
    """Read a study, choose its investment and write the results. Also returns the files that were read."""
    say("Reading the study")
    with recording() as inputs:
        expansion = read_expansion(path, gap)
    check_folder(out, FILES, inputs=inputs)
    clock = Clock(command.remaining_seconds - _WRITING_SECONDS, say)
    with gentle_interrupt(clock):
        result = expand(expansion, clock)
        write_files(out, expansion_files(result, expansion_page(result, inputs), inputs), inputs=inputs)
    return result, inputs
