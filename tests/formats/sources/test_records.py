"""Records of past operation in the forms that owners export."""

import numpy as np
import pytest

from hydrouc.formats.history_file import read_history
from hydrouc.formats.river.reader import read_river
from tests.formats.sources.cases import RIVER, refusal, table

OURS = "Weir.turbined_m3s,Weir.spill_m3s,Weir.volume_hm3"


def history_of(folder, text, keys="", river=RIVER):
    for name, content in (("river.toml", river), ("record.csv", text), ("map.toml", "format = 1\n" + keys)):
        (folder / name).write_text(content)
    return read_history(folder / "record.csv", read_river(folder / "river.toml"), folder / "map.toml")


def test_intervals(tmp_path):
    history = history_of(
        tmp_path,
        table(f"time,{OURS}", *(f"20.02.2026 {hour:02}:00-{hour + 1:02}:00,30,0,9" for hour in (8, 9, 10))),
    )
    assert np.diff(history.edges_seconds).tolist() == [3600] * 3
    assert history.time(history.edges_seconds[0]).isoformat() == "2026-02-20T08:00:00"


@pytest.mark.parametrize("labels", [range(1, 26), ["01", "02", "02X", *range(3, 25)]])
def test_a_day_of_25_hours(tmp_path, labels):
    rows = [f"2026-11-01,{label},{flow},0,9" for flow, label in enumerate(labels)] + ["2026-11-02,1,25,0,9"]
    keys = 'time = { column = "Date", clock = "HE", stamp = "end" }\ntable.time_zone = "America/Chicago"'
    history = history_of(tmp_path, table(f"Date,HE,{OURS}", *rows), keys)
    assert history.plants[0].turbined_m3s.tolist() == list(range(26))
    assert np.diff(history.edges_seconds).tolist() == [3600] * 26
    assert history.time(history.edges_seconds[0]).isoformat() == "2026-11-01T00:00:00-05:00"


def test_spill_is_the_outflow_that_is_not_turbined(tmp_path):
    text = table(
        "time,Gen [kcfs],Out [kcfs],Weir.volume_hm3", "2026-02-20 01:00,1,3,9", "2026-02-20 02:00,1,1,9"
    )
    keys = (
        '[plant.Weir]\nturbined_m3s = { column = "Gen [kcfs]", unit = "kcfs" }\noutflow_m3s = '
        '{ column = "Out [kcfs]", unit = "kcfs" }\n'
    )
    assert history_of(tmp_path, text, keys).plants[0].spill_m3s == pytest.approx([56.633693, 0])
    assert "Keep one" in refusal(history_of, tmp_path, text, keys + "spill_m3s = 0")


def test_an_outflow_beside_the_spill_plays_no_part(tmp_path):
    history = history_of(
        tmp_path,
        table(f"time,{OURS},Weir.outflow_m3s", *(f"2026-02-20 0{hour}:00,30,2,9,99" for hour in (1, 2))),
    )
    assert history.plants[0].spill_m3s.tolist() == [2, 2]
    assert "'Weir.outflow_m3s'" in history.notes[0]


def test_each_plant_has_rows_of_its_own(tmp_path):
    rows = [
        "WEIR  ;2026-02-20 01:00;10;1;2",
        "WEIR  ;2026-02-20 02:00;11;1;2",
        "WEIR  ;2026-02-20 03:00;12;1;2",
    ]
    rows += ["POND  ;2026-02-20 02:00;21;0;4", "POND  ;2026-02-20 03:00;22;0;4"]
    keys = "".join(
        f'[plant.{name}]\nwhere.dam = "{name.upper()}"\nturbined_m3s = "q"\nspill_m3s = ["s1", '
        '"s2"]\nvolume_hm3 = 9\n'
        for name in ("Weir", "Pond")
    )
    weir, pond = history_of(
        tmp_path, table("dam;time;q;s1;s2", *rows), keys, RIVER + RIVER.replace("Weir", "Pond")
    ).plants
    assert (weir.turbined_m3s.tolist(), weir.spill_m3s.tolist()) == ([10, 11, 12], [3, 3, 3])
    assert pond.turbined_m3s == pytest.approx([np.nan, 21, 22], nan_ok=True)


@pytest.mark.parametrize("second", ["01:00", "00:15"])
def test_energy_passes_for_power_only_by_the_hour(tmp_path, second):
    text = table(f"time,{OURS},E [MWh]", "2026-02-20 00:00,30,0,9,2", f"2026-02-20 {second},30,0,9,2")
    if second == "01:00":
        assert history_of(tmp_path, text, 'plant.Weir.power_mw = "E [MWh]"').plants[0].power_mw.tolist() == [
            2,
            2,
        ]
    else:
        assert "no unit is given" in refusal(history_of, tmp_path, text, 'plant.Weir.power_mw = "E [MWh]"')
