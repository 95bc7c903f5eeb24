"""What all tests share: a private table database, repeatable random examples and the reference cases."""

import os
import signal
from collections.abc import Iterator
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

from hydrouc.solvers.nonlinear import has_ipopt

settings.register_profile(
    "repeatable", derandomize=True, database=None, deadline=None, suppress_health_check=[HealthCheck.too_slow]
)
settings.load_profile("repeatable")


@pytest.fixture(scope="session", autouse=True)
def table_folder(tmp_path_factory: pytest.TempPathFactory) -> Iterator[Path]:
    """The default table database of the whole run, subprocesses included.

    Tests run in a temporary working folder that has a dp_tables/, and with a temporary cache folder
    for those that move elsewhere, so that none writes to the checkout or to the user's cache.
    """
    home = tmp_path_factory.mktemp("home")
    (home / "dp_tables").mkdir()
    with pytest.MonkeyPatch.context() as patch:
        patch.chdir(home)
        patch.setenv("XDG_CACHE_HOME", str(home / "cache"))
        patch.setenv("WIN_PD_OVERRIDE_LOCAL_APPDATA", str(home / "cache"))
        patch.setenv("PYTHONPATH", str(Path(__file__).parents[1]), prepend=os.pathsep)
        yield home / "dp_tables"


@pytest.fixture(scope="session", autouse=True)
def _ctrl_c_is_heard() -> Iterator[None]:
    """A shell's background job ignores Ctrl-C, and some tests press it."""
    previous = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    signal.signal(signal.SIGINT, previous)


@pytest.fixture(scope="session", autouse=True)
def _skip_what_needs_ipopt() -> Iterator[None]:
    """Where Ipopt is not installed, a test is skipped at the point where it asks for it."""

    def require_ipopt() -> None:
        pytest.skip("needs Ipopt, which is not installed")

    with pytest.MonkeyPatch.context() as patch:
        if not has_ipopt():
            patch.setattr("hydrouc.solvers.nonlinear.require_ipopt", require_ipopt)
            patch.setattr("hydrouc.schedule.run.require_ipopt", require_ipopt)
        yield


@pytest.fixture(scope="session")
def shared(request: pytest.FixtureRequest) -> Path:
    """The folder of reference cases, for tests marked `external`."""
    named = os.environ.get("HYDROUC_SHARED")
    if not named:
        pytest.skip("set HYDROUC_SHARED to the folder of reference cases")
    folder = (request.config.invocation_params.dir / named).resolve()
    if not folder.is_dir():
        pytest.skip(f"HYDROUC_SHARED names {folder}, which is not a folder")
    return folder
