"""The list of commands, and the one place where a failure becomes a message and an exit status."""

import atexit
import gc
import sys
import traceback
from collections.abc import Sequence
from typing import Annotated, Any

import typer
from typer.core import TyperCommand, TyperOption

from hydrouc import __version__
from hydrouc.cli import check, dispatch, inputs, records, schedule, studies, tables, terminal
from hydrouc.errors import HydroucError, InputError, NoScheduleError

_SETTINGS = {"help_option_names": ["-h", "--help"], "max_content_width": 100}
_TABLES_HELP = """Build or inspect the table database.

\b
Examples:
  hydrouc tables build river.toml
  hydrouc tables show
"""

# Without a markup mode, help and usage errors are plain text: faster, and safe for any name.
app = typer.Typer(
    add_completion=False, no_args_is_help=True, rich_markup_mode=None, context_settings=_SETTINGS
)
tables_app = typer.Typer(no_args_is_help=True, rich_markup_mode=None, help=_TABLES_HELP)


class _Command(TyperCommand):
    """A command that refuses two values for an option that takes one. The parser would keep the last."""

    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        options = {
            flag: option
            for option in self.params
            if isinstance(option, TyperOption)
            for flag in (*option.opts, *option.secondary_opts)
        }
        given: dict[str | None, str] = {}
        words = iter(args)
        for word in words:
            if word == "--":
                break
            flag, equals, value = word.partition("=")
            if (option := options.get(flag)) is None:
                continue
            if option.is_flag:
                setting = option.opts[0] if flag in option.opts else flag
            else:
                setting = f"{option.opts[0]} {value if equals else next(words, '')}"
            if not option.multiple and given.setdefault(option.name, setting) != setting:
                raise InputError(f"Both {given[option.name]} and {setting} are given. Keep one.")
        return super().parse_args(ctx, args)


# In the order of the help.
for _function in (
    *(inputs.init, inputs.validate, schedule.schedule, dispatch.dispatch),
    *(studies.study, studies.expand, studies.water_values, check.check, records.compare, records.calibrate),
):
    app.command(cls=_Command)(_function)
app.add_typer(tables_app, name="tables")
tables_app.command(cls=_Command)(tables.build)
tables_app.command(cls=_Command)(tables.show)


def _show_version(asked: bool) -> None:
    if asked:
        terminal.out(f"hydrouc {__version__}")
        raise typer.Exit


@app.callback()
def _root(
    version: Annotated[
        bool,
        typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version and exit."),
    ] = False,
    # Declared for the help only: `main` takes it out, so that it works anywhere on the line.
    debug: Annotated[
        bool, typer.Option("--debug", help="Show the traceback of a failure. Accepted after a command too.")
    ] = False,
) -> None:
    """Short-term hydro scheduling, turbine by turbine.

    \b
    Try it:
      hydrouc init examples
      hydrouc schedule examples/saguenay/week.toml --out out

    Exit status: 0 done; 1 no feasible schedule, or violations; 2 bad input or usage; 3 anything else.
    """


def main(arguments: Sequence[str] | None = None) -> int:
    """Run one command and return its exit status."""
    if arguments is None:
        arguments = sys.argv[1:]
        # The process is ours. Collecting the solvers' many objects on the way out would take half a second.
        atexit.register(gc.freeze)
    words = list(arguments)
    end = words.index("--") if "--" in words else len(words)
    debug = "--debug" in words[:end]
    terminal.tolerate_any_text()
    try:
        typer.main.get_command(app).main(
            [word for word in words[:end] if word != "--debug"] + words[end:], prog_name="hydrouc"
        )
    except SystemExit as stop:
        # Typer gives some failures statuses of its own, and its 1 would read as "infeasible".
        cause = stop.__context__ and (stop.__context__.__cause__ or stop.__context__)
        if isinstance(cause, KeyboardInterrupt | EOFError):
            return _report_failure(cause, debug)
        return 0 if isinstance(cause, BrokenPipeError) else int(stop.code or 0)
    except (Exception, KeyboardInterrupt) as error:
        return _report_failure(error, debug)
    finally:
        terminal.choose()
    return 0


def _report_failure(error: BaseException, debug: bool) -> int:
    """Print an error, and return the exit status that it stands for."""
    if debug:
        terminal.err("".join(traceback.format_exception(error)).rstrip())
    if isinstance(error, KeyboardInterrupt):
        terminal.err("Aborted.")
    elif isinstance(error, HydroucError | OSError):
        terminal.err(f"Error: {error}")
    elif isinstance(error, MemoryError):
        terminal.err("Error: out of memory.")
    else:
        advice = "" if debug else "\nThis is a fault in hydrouc. Run again with --debug to see where."
        terminal.err(f"Error: unexpected {type(error).__name__}: {error}{advice}")
    if isinstance(error, NoScheduleError):
        return 1
    return 2 if isinstance(error, InputError) else 3
