"""hydrouc water-values"""

from pathlib import Path
from typing import Annotated

import typer

from hydrouc.cli import terminal
from hydrouc.cli.options import AsJson, OutFolder, Quiet, Tables, gap_option, time_limit_option
from hydrouc.clock import Clock, check_limits
from hydrouc.errors import InputError


def water_values(
    path: Annotated[
        Path,
        typer.Argument(
            metavar="STUDY",
            help="A study: TOML, or an Antares folder or zip. Or a river's file.",
            show_default=False,
        ),
    ],
    out: OutFolder,
    scenarios: Annotated[
        Path | None,
        typer.Argument(
            metavar="[SCENARIOS.csv]",
            help="For a river: its inflows and prices over many weeks.",
            show_default=False,
        ),
    ] = None,
    levels: Annotated[
        int, typer.Option(metavar="N", min=2, max=201, help="How many levels are valued, from empty to full.")
    ] = 21,
    end: Annotated[
        Path | None,
        typer.Option(
            "--end-values",
            metavar="VALUES.toml",
            help="What water is worth after the last week. Default: the first week follows the last.",
        ),
    ] = None,
    time_limit: Annotated[float | None, time_limit_option("keeps the latest values")] = None,
    gap: Annotated[
        float | None, gap_option("Repeat the weeks until values change this little. Default: 0.01.")
    ] = None,
    tables: Tables = None,
    as_json: AsJson = False,
    quiet: Quiet = False,
) -> None:
    """Value the water in reservoirs, by week and level.

    Writes report.html for people; water_values.toml, whose values a study or a week takes;
    water_values.csv and summary.json; and for an Antares study, its own matrices. Ctrl-C stops early and
    writes the latest values, once every week has some.

    \b
    Examples:
      hydrouc water-values examples/areas/study.toml --out examples/areas/values
      hydrouc water-values examples/saguenay/river.toml examples/saguenay/scenarios.csv --out values
    """
    command = Clock(time_limit)
    terminal.choose(as_json, quiet)
    check_limits(time_limit, gap)
    if end is not None and gap is not None:
        raise InputError(
            "--gap ends the weeks' repeats, and with --end-values there are none. Leave one out."
        )
    with terminal.progress() as say:
        from hydrouc.formats.base.inputs import recording
        from hydrouc.formats.study.water_value_results import summary
        from hydrouc.interrupts import gentle_interrupt
        from hydrouc.report.water_value_page import reservoir_rows
        from hydrouc.runs import water_values as steps
        from hydrouc.study.water_values.run import Settings

        say("Reading the files")
        with recording() as inputs:
            source = steps.read_source(path, scenarios)
            ends = None if end is None else steps.read_ends(end, source)
        steps.check_targets(inputs, out, names := steps.file_names(source, path), end)
        clock = Clock(command.remaining_seconds - steps.WRITING_SECONDS, say)
        with gentle_interrupt(clock):
            result = steps.value(
                source, Settings(levels, Settings.gap if gap is None else gap, ends), tables, clock
            )
            steps.write_result(result, path, out, inputs, end)
    terminal.document(summary(result, inputs))
    if result.notes:
        terminal.out(terminal.listed("Notes", result.notes, 20))
    terminal.out(terminal.columns(reservoir_rows(result)) + "\n")
    terminal.out(f"Wrote {', '.join(names)} in {out} ({command.elapsed_seconds:.1f} s).")
