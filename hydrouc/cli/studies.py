"""The commands on a study: `study`, `expand` and `water-values`."""

from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from hydrouc.cli import terminal
from hydrouc.cli.options import (
    AsJson,
    OutFolder,
    Quiet,
    Tables,
    gap_option,
    listed_numbers,
    time_limit_option,
)
from hydrouc.clock import Clock, check_limits
from hydrouc.errors import InputError

if TYPE_CHECKING:
    from hydrouc.formats.study.results import StudyOutcome

_MOST_AREAS = 20


class CommitmentMode(StrEnum):
    """The choices of --mode: how a study's units are committed."""

    FAST = "fast"
    ACCURATE = "accurate"
    MILP = "milp"


def study(
    study_file: Annotated[
        Path, typer.Argument(metavar="STUDY", help="A study: TOML, or an Antares folder or zip.")
    ],
    out: OutFolder,
    years: Annotated[
        str | None, typer.Option(metavar="LIST", help="Only these years, such as 1-4,9.")
    ] = None,
    mode: Annotated[
        CommitmentMode | None, typer.Option(help="How units are committed. Default: as the study says.")
    ] = None,
    workers: Annotated[
        int | None, typer.Option(metavar="N", min=1, help="Processes on this machine. Default: its cores.")
    ] = None,
    scheduler: Annotated[
        str | None, typer.Option(metavar="ADDRESS", help="Run on the workers of this Dask scheduler instead.")
    ] = None,
    time_limit: Annotated[float | None, time_limit_option("keeps the finished years")] = None,
    gap: Annotated[float | None, gap_option("In milp mode, each week's proven gap. Default: 0.0001.")] = None,
    as_json: AsJson = False,
    quiet: Quiet = False,
) -> None:
    """Run a system of several areas, week by week, over Monte-Carlo years.

    Writes report.html, summary.json, and tables by area, link and store. Each finished year is saved:
    Ctrl-C writes the results so far, and after that or a crash the same command goes on from them.

    \b
    Examples:
      hydrouc study examples/areas/study.toml --out out
      hydrouc study antares-study.zip --out out --years 1-10 --mode accurate
      hydrouc study antares-study/ --out out --scheduler tcp://HOST:8786
    """
    clock = Clock(time_limit, terminal.remark)
    terminal.choose(as_json, quiet)
    check_limits(time_limit, gap)
    if workers is not None and scheduler is not None:
        raise InputError("--workers starts processes here, and --scheduler uses a cluster's. Leave one out.")
    chosen = listed_numbers("--years", years)
    from hydrouc.formats.study.results import summary
    from hydrouc.runs.study import StudyOptions, read_and_run_study

    options = StudyOptions(chosen, None if mode is None else mode.value, gap, workers, scheduler)
    with terminal.progress_bar("Years") as count:
        outcome, inputs = read_and_run_study(study_file, out, options, clock, count)
    terminal.document(summary(outcome, inputs))
    _show_study(outcome, out, clock.elapsed_seconds)


def _show_study(outcome: "StudyOutcome", out: Path, seconds: float) -> None:
    from hydrouc.report import study_page as tables

    if outcome.notes:
        terminal.out(terminal.listed("Notes", outcome.notes, 20) + "\n")
    areas = tables.part_table(outcome.statistics, "areas")
    terminal.out(terminal.columns(areas[: 1 + _MOST_AREAS], right=True))
    more = len(areas) - 1 - _MOST_AREAS
    terminal.out(f"and {more:,} more in areas.csv\n" if more > 0 else "")
    rows = [*tables.headline(outcome).items(), ("Run", f"{tables.extent(outcome)} ({seconds:.1f} s)")]
    terminal.out(terminal.columns([*rows, ("Report", str(out / "report.html"))]))
    if warning := tables.partial_warning(outcome):
        terminal.err(warning)  # even under --quiet, since the exit status is 0


def expand(
    study: Annotated[
        Path,
        typer.Argument(
            metavar="STUDY", help="A study with candidates: TOML, or an Antares-Xpansion folder or zip."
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
        from hydrouc.formats.study.expansion_files import FILES, summary
        from hydrouc.report.expansion_page import candidate_rows, headline, status_text
        from hydrouc.runs.expand import run_expansion

        result, inputs = run_expansion(study, out, gap, command, say)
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


def water_values(
    path: Annotated[
        Path,
        typer.Argument(
            metavar="STUDY", help="A study: TOML, or an Antares folder or zip. Or a river's file."
        ),
    ],
    out: OutFolder,
    scenarios: Annotated[
        Path | None,
        typer.Argument(
            metavar="[SCENARIOS.csv]", help="For a river: its inflows and prices over many weeks."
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
        from hydrouc.formats.study.water_value_results import summary
        from hydrouc.report.water_value_page import reservoir_rows
        from hydrouc.runs.water_values import ValuationOptions, run_valuation

        options = ValuationOptions(scenarios, end, levels, gap, tables)
        result, names, inputs = run_valuation(path, out, options, command, say)
    terminal.document(summary(result, inputs))
    if result.notes:
        terminal.out(terminal.listed("Notes", result.notes, 20))
    terminal.out(terminal.columns(reservoir_rows(result)) + "\n")
    terminal.out(f"Wrote {', '.join(names)} in {out} ({command.elapsed_seconds:.1f} s).")
