import pytest

from hydrouc.formats.antares.reader import read_antares
from tests.formats.antares.tiny import write_zip


@pytest.fixture
def read(tmp_path):
    """Read the tiny study, with any changes to its files."""

    def written(*changes):
        merged = {name: text for change in changes for name, text in change.items()}
        return read_antares(write_zip(tmp_path / "tiny.zip", merged))

    return written
