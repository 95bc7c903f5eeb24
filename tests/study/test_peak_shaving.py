"""Peak shaving over four hours, in which 12 MWh of hydro meet loads of 10, 10, 10 and 1 MW."""

from types import SimpleNamespace

import numpy as np
import pytest

from hydrouc.study.run import shaved_output_mw

LOAD_MW = np.array([10.0, 10, 10, 1])
OUTPUT_MW = np.array([0.0, 2, 10, 0])


@pytest.mark.parametrize(
    ("limits", "tight", "wanted_mw"),
    [
        ({}, [1, 1, 1, 1], [11 / 3, 11 / 3, 11 / 3, 1]),
        ({}, [0, 1, 1, 0], [0, 6, 6, 0]),
        ({"max_output_mw": [2, 10, 10, 10]}, [1, 1, 1, 1], [2, 4.5, 4.5, 1]),
        ({"min_output_mw": [0, 0, 7, 0]}, [1, 1, 1, 1], [2, 2, 7, 1]),
        ({"min_level_mwh": [0, 48, 0, 0]}, [1, 1, 1, 1], [2, 2, 7, 1]),
        ({"max_level_mwh": [99, 99, 50, 99]}, [1, 1, 1, 1], [4, 4, 4, 0]),
    ],
)
def test_the_served_load_is_as_level_as_the_limits_allow(limits, tight, wanted_mw):
    usual = {"min_output_mw": 0, "max_output_mw": 10, "min_level_mwh": -np.inf, "max_level_mwh": np.inf}
    store = SimpleNamespace(**{key: np.resize(value, 4) for key, value in (usual | limits).items()})
    level_mwh, deficit_mw = np.full(4, 50.0), LOAD_MW - OUTPUT_MW
    shaved_mw = shaved_output_mw(store, OUTPUT_MW, level_mwh, LOAD_MW, deficit_mw, np.array(tight, bool))
    assert shaved_mw == pytest.approx(wanted_mw)
