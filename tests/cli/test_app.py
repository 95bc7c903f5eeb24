import os
import subprocess
import sys

import pytest
import typer

from hydrouc import HydroucError, InputError, NoScheduleError, __version__
from hydrouc.cli.app import app

COMMAND = [sys.executable, "-m", "hydrouc"]


@pytest.fixture
def fail_with(monkeypatch):
    def arrange(error):
        def fail(folder):
            raise error

        monkeypatch.setattr("hydrouc.examples.copy_examples", fail)

    return arrange


def test_version(hydrouc):
    run = hydrouc("--version")
    assert (run.status, run.out) == (0, f"hydrouc {__version__}\n")


@pytest.mark.parametrize(
    "command", ["", "init", "schedule", "dispatch", "check", "tables build", "tables show"]
)
def test_help_has_an_example(hydrouc, command):
    run = hydrouc(*command.split(), "--help")
    assert run.status == 0
    assert f"    hydrouc {command}" in run.out


def test_help_imports_no_numerical_library():
    code = "import sys; from hydrouc.cli import main; main(['schedule', '--help']); print(*sys.modules)"
    loaded = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout
    assert not {"numpy", "pandas", "numba", "jinja2", "h5py"} & set(loaded.split())


@pytest.mark.parametrize("line", ["", "nonsense", "tables", "schedule", "schedule w.toml", "init a --[/b]"])
def test_bad_usage_exits_2(hydrouc, line):
    run = hydrouc(*line.split())
    assert (run.status, run.out) == (2, "")
    assert "Usage:" in run.err


@pytest.mark.parametrize(
    ("error", "status", "message"),
    [
        (NoScheduleError("too dry"), 1, "Error: too dry"),
        (InputError("no unit [/bold]"), 2, "Error: no unit [/bold]"),
        (InputError("no unit \x1b[2J"), 2, r"Error: no unit \x1b[2J"),
        (HydroucError("disk full"), 3, "Error: disk full"),
        (PermissionError("locked"), 3, "Error: locked"),
        (MemoryError(), 3, "out of memory"),
        (ZeroDivisionError("oops"), 3, "--debug"),
        (EOFError("short file"), 3, "short file"),
        (KeyboardInterrupt(), 3, "Aborted."),
    ],
)
def test_a_failure_is_a_message_and_a_status(hydrouc, fail_with, error, status, message):
    fail_with(error)
    run = hydrouc("init", "x")
    assert (run.status, run.out) == (status, "")
    assert message in run.err
    assert "Traceback" not in run.err


@pytest.mark.parametrize("line", ["--debug init x", "init --debug x", "init x --debug"])
def test_debug_adds_the_traceback_and_keeps_the_status(hydrouc, fail_with, line):
    fail_with(InputError("wrong"))
    run = hydrouc(*line.split())
    assert run.status == 2
    assert "Traceback" in run.err


def test_an_ascii_terminal_gets_escapes(tmp_path):
    environment = os.environ | {"PYTHONIOENCODING": "ascii"}
    run = subprocess.run([*COMMAND, "init", tmp_path / "Iguaçu"], capture_output=True, env=environment)
    assert (run.returncode, run.stderr) == (0, b"")
    assert rb"Igua\xe7u" in run.stdout


@pytest.mark.skipif(sys.platform == "win32", reason="Windows reports a closed pipe as another error")
@pytest.mark.parametrize(("line", "status"), [("--help", 0), ("--version", 0), ("check none.toml out", 2)])
def test_a_closed_pipe_leaves_the_status_alone(line, status):
    reader, writer = os.pipe()
    os.close(reader)
    run = subprocess.run([*COMMAND, *line.split()], stdout=writer, stderr=writer)
    os.close(writer)
    assert run.returncode == status


def single_valued_options(command, path=()):
    for name, inner in getattr(command, "commands", {}).items():
        yield from single_valued_options(inner, (*path, name))
    for option in command.params:
        if option.param_type_name == "option" and not option.is_flag and not option.multiple:
            yield path, option.opts[0]


def test_no_command_drops_the_first_of_two_values(hydrouc):
    options = list(single_valued_options(typer.main.get_command(app)))
    assert (("tables", "build"), "--tables") in options
    for path, flag in options:
        run = hydrouc(*path, flag, "1", f"{flag}=2")
        assert (run.status, run.err) == (2, f"Error: Both {flag} 1 and {flag} 2 are given. Keep one.\n")


def test_an_option_may_be_repeated_with_the_same_value(hydrouc, week, tmp_path):
    twice = ("--out", tmp_path / "out", "--method", "paper") * 2
    assert hydrouc("schedule", week, *twice, "-q", "--quiet").status == 0
