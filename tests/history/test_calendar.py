from datetime import UTC, datetime
from zoneinfo import ZoneInfo

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from hydrouc.errors import InputError
from hydrouc.history.recorded_week import cut_into_weeks
from tests.builders import plant
from tests.history.records import history, run


def steady(steps, **keys):
    return history([plant()], run([50] * steps), **keys)


def hours(cuts):
    return [(len(cut.edges_seconds) - 1, cut.whole) for cut in cuts]


def test_days_that_do_not_fill_a_week_are_marked():
    assert hours(cut_into_weeks(steady(2 * 168 + 30))) == [(168, True), (168, True), (30, False)]


def test_a_record_shorter_than_a_week_is_one_short_week():
    assert hours(cut_into_weeks(steady(30))) == [(30, True)]


@pytest.mark.parametrize(("step_seconds", "periods"), [(120, 168), (420, 168), (10800, 56), (86400, 7)])
def test_periods_are_hours_unless_the_steps_are_longer(step_seconds, periods):
    record = steady(7 * 86400 // step_seconds, step_seconds=step_seconds)
    assert hours(cut_into_weeks(record)) == [(periods, True)]


@pytest.mark.parametrize(("monday", "length"), [((2026, 3, 2), 167), ((2026, 10, 26), 169)])
def test_weeks_keep_to_the_clock_when_it_changes(monday, length):
    zone = ZoneInfo("America/Toronto")
    edges = int(datetime(*monday, tzinfo=zone).timestamp()) + 3600 * np.arange(length + 169)
    offsets = np.array([datetime.fromtimestamp(at, zone).utcoffset().total_seconds() for at in edges], int)
    record = steady(length + 168, edges_seconds=edges, offsets_seconds=offsets)
    cuts = cut_into_weeks(record)
    assert hours(cuts) == [(length, True), (168, True)]
    assert record.time(cuts[1].edges_seconds[0]).hour == 0


def test_separate_weeks_may_begin_on_different_days():
    flows = np.r_[[50] * 168, np.nan, [50] * 168]
    edges = 3600 * np.r_[np.arange(169), 168 + 24 * 31 + np.arange(169)]
    record = history([plant()], run(flows, spill=flows * 0), edges_seconds=edges, offsets_seconds=None)
    assert [cut.edges_seconds[[0, -1]].tolist() for cut in cut_into_weeks(record)] == [
        edges[[0, 168]].tolist(),
        edges[[169, -1]].tolist(),
    ]


def test_the_first_week_begins_where_asked():
    record = steady(400)
    assert hours(cut_into_weeks(record, datetime(2026, 1, 7))) == [(168, True), (168, True), (16, False)]
    with pytest.raises(InputError, match="after the record ends"):
        cut_into_weeks(record, datetime(2027, 1, 1, tzinfo=UTC))


@given(st.lists(st.tuples(st.integers(1, 9000), st.floats(0, 500)), min_size=1, max_size=30), st.data())
def test_means_conserve_water_at_any_steps(steps, data):
    lengths, flows = np.array(steps).T
    edges = np.r_[0, lengths.cumsum()].astype(np.int64)
    cuts = np.unique([0, edges[-1], *data.draw(st.lists(st.integers(0, int(edges[-1])), max_size=6))])
    record = history([plant()], run(flows), edges_seconds=edges, offsets_seconds=None)
    assert record.means(flows, cuts) @ np.diff(cuts) == pytest.approx(flows @ lengths)
