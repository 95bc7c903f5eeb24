from dataclasses import fields, replace

import numpy as np
import pytest

from hydrouc.formats.week.reader import read_week
from hydrouc.formats.week.writer import week_files
from tests.formats.samples import write_case
from tests.river.by_hand import plant, week
from tests.river.rich import rich_week


def assert_round_trip(folder, before):
    files = week_files(before)
    after = read_week(write_case(folder, files["river.toml"], files["week.toml"], files["series.csv"]))
    for field in fields(before):
        old, new = getattr(before, field.name), getattr(after, field.name)
        if field.name == "series" or isinstance(old, np.ndarray):
            np.testing.assert_equal(new, old)
        else:
            assert new == old
    assert [time.utcoffset() for time in after.times] == [time.utcoffset() for time in before.times]


@pytest.mark.parametrize("seed", range(12))
def test_every_key_reads_back(tmp_path, seed):
    assert_round_trip(tmp_path, rich_week(seed))


@pytest.mark.parametrize("periods", [1, 3])
def test_odd_names_odd_steps_and_values_that_equal_a_default(tmp_path, periods):
    dam = plant('St. Jean, "三峡"', tailrace={"polynomial": [0]})
    made = week([dam], [[0.1] * periods], step_hours=1 / 3)
    assert_round_trip(tmp_path, replace(made, times=tuple(time.replace(tzinfo=None) for time in made.times)))
