"""The project's files agree with one another. `.ci/run` installs and runs the wheel itself."""

import ast
import re
import subprocess
import sys
import tomllib
from pathlib import Path

import pytest
from packaging.requirements import Requirement

from hydrouc import __version__

CHECKOUT = Path(__file__).parents[1]
PROJECT = tomllib.loads((CHECKOUT / "pyproject.toml").read_text(encoding="utf-8"))["project"]


def names(requirements):
    return {re.match(r"[\w.-]+", line)[0].lower().replace("_", "-") for line in requirements}


def imported_packages(source):
    for node in ast.walk(ast.parse(source.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name.partition(".")[0] for alias in node.names)
        elif isinstance(node, ast.ImportFrom) and not node.level:
            yield node.module.partition(".")[0]


def test_every_imported_package_is_a_dependency():
    imported = {name for source in CHECKOUT.glob("hydrouc/**/*.py") for name in imported_packages(source)}
    declared = {name.removesuffix("-wheels").replace("-", "_") for name in names(PROJECT["dependencies"])}
    assert imported - sys.stdlib_module_names - {"hydrouc"} <= declared


def test_constraints_pin_every_dependency_and_hold_no_address():
    lines = (CHECKOUT / "constraints.txt").read_text(encoding="utf-8").splitlines()
    pins = [line for line in lines if not line.startswith("#")]
    assert all(re.fullmatch(r"[\w.-]+==[\w.]+(; [\w !=\"]+)?", pin) for pin in pins)
    for requirements in (PROJECT["dependencies"], *PROJECT["optional-dependencies"].values()):
        assert names(requirements) <= names(pins)


@pytest.mark.parametrize("python", ["3.11", "3.12", "3.13", "3.14"])
@pytest.mark.parametrize(
    ("system", "machine", "has_wheels"),
    [
        ("linux", "x86_64", True),
        ("linux", "aarch64", True),
        ("linux", "ppc64le", False),
        ("darwin", "arm64", True),
        ("darwin", "x86_64", False),
        ("win32", "AMD64", True),
        ("win32", "ARM64", False),
    ],
)
def test_ipopt_is_required_just_where_it_has_a_wheel(python, system, machine, has_wheels):
    (ipopt,) = (each for each in map(Requirement, PROJECT["dependencies"]) if each.name == "cyipopt-wheels")
    platform = {"python_version": python, "sys_platform": system, "platform_machine": machine}
    assert ipopt.marker.evaluate(platform) == (has_wheels and python != "3.14")


def test_the_root_script_runs_the_command():
    run = subprocess.run([sys.executable, CHECKOUT / "cli.py", "--version"], capture_output=True, text=True)
    assert (run.returncode, run.stdout) == (0, f"hydrouc {__version__}\n")


@pytest.mark.parametrize("name", ["README.md", "saguenay/river.toml", "saguenay/week.toml"])
def test_the_example_is_labelled(name):
    assert "reconstruction" in (CHECKOUT / "plants" / name).read_text(encoding="utf-8")
