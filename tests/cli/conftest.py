import shutil
from dataclasses import dataclass

import pytest

from hydrouc.cli import main
from tests.builders import QUICK_METHOD
from tests.cli.cases import write_week


@dataclass(frozen=True)
class Run:
    status: int
    out: str
    err: str


@pytest.fixture
def hydrouc(capfd):
    """Run a command in this process, catching what the solvers' own code prints too."""

    def run(*arguments):
        capfd.readouterr()
        return Run(main([str(argument) for argument in arguments]), *capfd.readouterr())

    return run


@pytest.fixture(scope="package")
def week(tmp_path_factory):
    return write_week(tmp_path_factory.mktemp("tiny"))


@pytest.fixture(scope="package")
def first_results(week):
    folder = week.parent / "out"
    assert main(["schedule", str(week), "--out", str(folder), "--method", QUICK_METHOD]) == 0
    return folder


@pytest.fixture
def results(first_results, tmp_path):
    """An output folder of `week` that a test may change."""
    return shutil.copytree(first_results, tmp_path / "results")
