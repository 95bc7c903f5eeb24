"""hydrouc expand"""

from pathlib import Path
from typing import Annotated

import typer

from hydrouc.cli import terminal
from hydrouc.cli.options import AsJson, OutFolder, Quiet, gap_option, time_limit_option
from hydrouc.clock import Clock, check_limits


def expand(
    study: Annotated[
        Path,
        typer.Argument(
            metavar="STUDY",
            help="A study with candidates: TOML, or an Antares-Xpansion folder or zip.",
            show_default=False,
        ),
    ],
    out: OutFolder,
    time_limit: Annotated[float | None, time_limit_option("keeps the best investment so far")] = None,
    gap: Annotated[
        float | None,
        gap_option("Work on until the gap is this small. Default: Xpansion's settings, or else 0.000001."),
    ] = None,
    as_json: AsJson = False,
    quiet: Quiet = False,
) -> None:
    """Choose the investment in links that costs least over a study.

    Writes report.html for people, and candidates.csv, link_use.csv, iterations.csv and summary.json. Ctrl-C
    stops early and writes the best investment so far; a second Ctrl-C aborts.

    \b
    Examples:
      hydrouc expand examples/areas/study.toml --out out
      hydrouc expand xpansion-study.zip --out out --gap 0.0001 --time-limit 3600
    """
    command = Clock(time_limit)
    terminal.choose(as_json, quiet)
    check_limits(time_limit, gap)
    with terminal.progress() as say:
        from hydrouc.formats.base.inputs import recording
        from hydrouc.formats.study.expansion_files import FILES, summary
        from hydrouc.interrupts import gentle_interrupt
        from hydrouc.report.expansion_page import candidate_rows, headline, status_text
        from hydrouc.runs import expand as steps
        from hydrouc.study.expansion import run

        say("Reading the study")
        with recording() as inputs:
            expansion = steps.read_expansion(study, gap)
        steps.check_targets(inputs, out)
        clock = Clock(command.remaining_seconds - steps.WRITING_SECONDS, say)
        with gentle_interrupt(clock):
            result = run.expand(expansion, clock)
            steps.write_result(result, out, inputs)
    terminal.document(summary(result, inputs))
    if result.notes:
        terminal.out(terminal.listed("Notes", result.notes, 20))
    terminal.out(terminal.columns(candidate_rows(result)) + "\n")
    rows = [
        *headline(result).items(),
        ("Status", f"{status_text(result)} ({command.elapsed_seconds:.1f} s)"),
        ("Files", f"{', '.join(FILES[:-1])} in {out}"),
        ("Report", str(out / FILES[-1])),
    ]
    terminal.out(terminal.columns(rows))
