"""A record in the History format."""

import tomllib
from datetime import datetime, timedelta

import numpy as np
import pytest
from numpy import nan
from numpy.testing import assert_allclose

from hydrouc.errors import InputError
from hydrouc.formats.history_file import read_history
from hydrouc.river.model import River
from tests.formats.samples import RIVER, edit, with_columns

DAM = RIVER[: RIVER.rindex("[[plant]]")].replace('downstream = "Lower"\ntravel_hours = 1.5\n', "")
CURVE = "forebay.volume_hm3 = [10.0, 30.0, 50.0]\nforebay.level_m = [100.0, 106.0, 110.0]"
HEADER = "time,Upper.turbined_m3s,Upper.spill_m3s,Upper.forebay_m\n"
RECORD = f"""{HEADER}\
2026-01-05T00:00-05:00,50,0,103
2026-01-05T01:00-05:00,60,1,106
2026-01-05T02:00-05:00,70,2,108
"""
AT_END = 'time.stamp = "end"'


def read(tmp_path, record=RECORD, columns=None, river=DAM):
    (path := tmp_path / "history.csv").write_bytes(record.encode() if isinstance(record, str) else record)
    if columns is not None:
        (tmp_path / "map.toml").write_text(columns, "utf-8")
    return read_history(
        path, River(**tomllib.loads(river)), None if columns is None else tmp_path / "map.toml"
    )


def at_minutes(minutes):
    times = [datetime(2026, 1, 5) + timedelta(minutes=float(minute)) for minute in minutes]
    return HEADER + "".join(f"{time},{row},0,106\n" for row, time in enumerate(times))


def edges_minutes(history):
    return ((history.edges_seconds - history.second(datetime(2026, 1, 5))) / 60).tolist()


def test_the_least_record(tmp_path):
    history = read(tmp_path)
    (plant,) = history.plants
    assert edges_minutes(history) == [0, 60, 120, 180]
    assert history.time(history.edges_seconds[-1]).isoformat() == "2026-01-05T03:00:00-05:00"
    assert_allclose([plant.turbined_m3s, plant.spill_m3s], [[50, 60, 70], [0, 1, 2]])
    assert_allclose(plant.volume_hm3, [20, 30, 40, nan])
    assert (plant.power_mw, plant.unit_flow_m3s, plant.unit_out, history.notes) == (None, None, None, ())


def test_optional_columns_and_names_with_dots(tmp_path):
    own = {
        f"Upper.{key}": [n, n, n]
        for n, key in enumerate(("inflow_m3s", "power_mw", "tailrace_m", "tailwater_m"))
    }
    units = {
        "Upper.G2.flow_m3s": [4, 5, ""],
        "Upper.G1.power_mw": [7, 8, 9],
        "Upper.G1.available": [0, "TRUE", 7],
    }
    record = with_columns(RECORD, **own, **units, **{"Upper.outflow_m3s": [1, 1, 1]})
    record, river = (text.replace("Upper", "St. Jean").replace("G1", "1.a") for text in (record, DAM))
    history = read(tmp_path, record, river=river)
    (plant,) = history.plants
    assert [plant.inflow_m3s[0], plant.power_mw[0], plant.tailrace_m[0], plant.tailwater_m[0]] == [0, 1, 2, 3]
    assert_allclose(plant.unit_flow_m3s, [[nan] * 3, [4, 5, nan]])
    assert_allclose(plant.unit_power_mw, [[7, 8, 9], [nan] * 3])
    assert plant.unit_out.tolist() == [[True, False, False], [False] * 3]
    assert [(found.kind, found.column) for found in history.findings] == [
        ("impossible", "St. Jean.1.a.available")
    ]
    assert history.notes == ("These columns of the record were not used: 'St. Jean.outflow_m3s'.",)


def test_turbined_flow_from_the_units_or_none(tmp_path):
    record = with_columns(RECORD.replace("turbined_m3s", "G1.flow_m3s"), **{"Upper.G2.flow_m3s": [1, 2, 3]})
    assert read(tmp_path, record).plants[0].turbined_m3s.tolist() == [51, 62, 73]
    lake = '[[plant]]\nname = "Lake"\nvolume_hm3 = [1, 9]'
    (plant,) = read(
        tmp_path, "time,Lake.spill_m3s,Lake.volume_hm3\n2026-01-05,3,4\n2026-01-06,3,5", river=lake
    ).plants
    assert_allclose([*plant.turbined_m3s, *plant.volume_hm3], [0, 0, 4, 5, nan])


@pytest.mark.parametrize(
    ("columns", "edges", "volumes"),
    [
        (None, [0, 60, 120, 300, 360, 420], [30, 30, nan, 30, 30, nan]),
        (AT_END, [-60, 0, 60, 240, 300, 360], [nan, 30, 30, nan, 30, 30]),
    ],
)
def test_a_gap_is_one_step_and_levels_keep_their_instant(tmp_path, columns, edges, volumes):
    history = read(tmp_path, at_minutes([0, 60, 300, 360]), columns)
    assert edges_minutes(history) == edges
    assert_allclose(history.plants[0].turbined_m3s, [0, 1, nan, 2, 3])
    assert_allclose(history.plants[0].volume_hm3, volumes)


@pytest.mark.parametrize("columns", [None, AT_END])
@pytest.mark.parametrize(
    ("spacings", "gaps"),
    [
        ([2.1, 1.9, 2.05, 1.8, 2.2] * 4, 0),
        ([60] * 12 + [15] * 12 + [60] * 12, 0),
        ([60] * 12 + [15] * 12 + [30] + [15] * 12, 1),
        ([120, 60, 60, 60], 1),
        ([60, 60, 60, 300, 6000], 2),
        ([60] * 5 + [120, 120] + [60] * 5, 2),
        ([60] * 5 + [20, 40] + [60] * 5, 0),
        ([5, 40, 12, 70, 25] * 3 + [2000, 10], 1),
    ],
)
def test_uneven_steps_are_told_from_gaps(tmp_path, columns, spacings, gaps):
    turbined = read(tmp_path, at_minutes(np.cumsum([0, *spacings])), columns).plants[0].turbined_m3s
    assert np.isnan(turbined).sum() == gaps
    assert turbined[~np.isnan(turbined)].tolist() == list(range(len(spacings) + 1))


def test_stated_lengths_settle_the_steps(tmp_path):
    record = at_minutes([0, 20, 200, 320])
    assert edges_minutes(read(tmp_path, with_columns(record, hours=[0.333, 3, 1, 2]))) == [
        0,
        20,
        200,
        260,
        320,
        440,
    ]
    with pytest.raises(InputError, match=r"line 3, column 'hours': 4 is more than the 3 h"):
        read(tmp_path, with_columns(record, hours=[0.333, 4, 1, 2]))


def test_markers_are_no_readings(tmp_path):
    markers = {"Upper.power_mw": ["#N/A", "I/O Timeout", "--"], "Upper.inflow_m3s": [1, "", "en panne"]}
    history = read(tmp_path, with_columns(RECORD, **markers))
    assert_allclose([history.plants[0].power_mw, history.plants[0].inflow_m3s], [[nan] * 3, [1, nan, nan]])
    assert "in 1 of its rows ('en panne'), first on line 4" in history.notes[0]
    assert "in 3 of its rows" in history.notes[1]
    assert history.notes[2:] == ("Column 'Upper.power_mw' has no reading at all.",)


def test_rows_out_of_order_and_repeated(tmp_path):
    rows = RECORD.replace(",1,", ",,").splitlines(keepends=True)
    history = read(tmp_path, "".join(rows[at] for at in (0, 3, 2, 1, 2)))
    assert history.plants[0].turbined_m3s.tolist() == [50, 60, 70]
    assert history.notes == ("Rows that repeat another exactly were dropped: 1, first on line 5.",)


@pytest.mark.parametrize(
    ("old", "new", "volumes", "note"),
    [
        (CURVE, CURVE, [20, 50.5], "outside the forebay curve"),
        (
            CURVE,
            "forebay.polynomial = [100, 0.35, -0.0025]",
            [9.17237, 40.67424],
            "outside the forebay curve",
        ),
        (CURVE, "forebay.polynomial = [105]", [30, 30], "the forebay is flat"),
        ("[10.0, 50.0]", "[25.0, 25.0]", [25, 25], ""),
    ],
)
def test_levels_become_volumes(tmp_path, old, new, volumes, note):
    history = read(
        tmp_path, RECORD.replace("106", "110.1").replace("108", "-9999"), river=edit(DAM, old, new)
    )
    *usual, sentinel = history.plants[0].volume_hm3[:3]
    assert_allclose(usual, volumes, rtol=1e-5)
    assert sentinel < -1000 or [found.kind for found in history.findings] == ["impossible"]
    assert note in " ".join(history.notes)


@pytest.mark.parametrize(
    ("record", "cause"),
    [
        (RECORD.replace("T02", "T01"), "line 4.*repeats the time of line 3, but has 70 instead of 60"),
        (at_minutes([0, 60, 60]), "If the clocks go back here, set time_zone"),
        (at_minutes([0]), "one time alone"),
        (RECORD.replace("spill", "spil"), "'Upper.spil_m3s'.*Did you mean 'Upper.spill_m3s'"),
        (RECORD.replace("forebay_m", "forebay_ft"), "Did you mean 'Upper.forebay_m'"),
        (with_columns(RECORD, **{"Uper.power_mw": [1, 2, 3]}), "Did you mean 'Upper.power_mw'"),
        (with_columns(RECORD, **{"Upper G1 flow_m3s": [1, 2, 3]}), "Did you mean 'Upper.G1.flow_m3s'"),
        (
            with_columns(RECORD, **{"Upper.power_mw": ["1 MW", "2 MW", 3]}),
            "line 2.*nor is most of this column",
        ),
        (
            RECORD.replace("Upper.forebay_m", "pool"),
            "no column 'Upper.forebay_m' or 'Upper.volume_hm3'.*--columns",
        ),
        (RECORD.replace("time", "stamp"), "no column 'time'.*--columns"),
    ],
    ids=lambda value: value[-25:],
)
def test_a_fault_in_the_record(tmp_path, record, cause):
    with pytest.raises(InputError, match=rf"history\.csv.*{cause}"):
        read(tmp_path, record)


def test_a_falling_forebay_tells_no_volume(tmp_path):
    with pytest.raises(InputError, match="falls as the volume rises"):
        read(tmp_path, river=edit(DAM, CURVE, "forebay.polynomial = [100, 0.6, -0.01]"))
