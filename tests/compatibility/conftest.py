import shutil
from pathlib import Path

import pytest


@pytest.fixture
def frozen(tmp_path, monkeypatch):
    """A copy of the files of format 1, which is the working folder too."""
    folder = shutil.copytree(Path(__file__).with_name("format_1"), tmp_path / "format_1")
    monkeypatch.chdir(folder)
    return folder
