"""Every published system is read, or refused with its fault named."""

import pytest

from hydrouc.errors import InputError
from hydrouc.formats.system.reader import read_system

pytestmark = pytest.mark.external

REFUSED = {"Duge": "arc 15 has flow bounds of mixed sign", "Skjerka": "StartArc of arc 6 .* out of range"}


def test_smspp_files(shared):
    refused, warned = [], []
    for path in sorted((shared / "data" / "smspp").glob("*/*.nc*")):
        if (name := path.stem.split("_")[0]) in REFUSED:
            with pytest.raises(InputError, match=REFUSED[name]):
                read_system(path)
            refused.append(name)
        elif warnings := read_system(path).warnings:
            assert "negative LinearTerm" in warnings[0]
            warned.append(name)
    assert (refused, warned) == (["Duge", "Skjerka"], ["Aurland", "case1", "case2", "case3"])


def test_pglib_files(shared):
    paths = (shared / "data" / "pglib-uc").glob("*/*.json")
    assert {len(read_system(path).thermals) for path in paths} == {73, 610, 934}
