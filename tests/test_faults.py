"""The reference faults that concern input, on the files as they stand."""

import shutil

import pytest

from hydrouc.formats.history_file import read_history
from hydrouc.formats.river.reader import read_river
from hydrouc.formats.system.reader import read_system
from hydrouc.formats.week.reader import read_week
from hydrouc.runs.validate import validate
from tests.formats.sources.cases import suggested

pytestmark = pytest.mark.external
WEEK = 'river = "river.toml"\nplant.Falls = { initial_level_m = 145, final_level_m = 145 }\n'
STEADY = "plant.Falls.inflow_m3s = 30\n"


@pytest.fixture
def copy_of(shared, tmp_path):
    def copy(name):
        folder = tmp_path / name
        folder.mkdir()
        for file in (shared / "faults" / name).iterdir():
            shutil.copyfile(file, folder / file.name)
        return folder

    return copy


@pytest.mark.parametrize(
    ("file", "keys", "first", "periods"),
    [
        *((name, "", "2025-01-15T00:00", 24) for name in ("entsoe.csv", "date-time.csv", "finnish.csv")),
        *((name, "", "2025-01-15T00:00", 24) for name in ("daily-inflow.csv", "merged-cells.xlsx")),
        ("date-hour.csv", 'table.stamp = "end"', "2025-01-15T00:00", 24),
        ("nordpool.csv", 'price = "NO2 Price (EUR)"', "2025-01-15T00:00", 24),
        ("entsoe-spring.csv", f'{STEADY}price = "Day-ahead Price [EUR/MWh]"', "2026-03-29T00:00+01:00", 4),
        ("autumn-2a-2b.csv", 'table.time_zone = "Europe/Vienna"', "2025-10-26T00:00+02:00", 6),
        (
            "gauge.rdb",
            'plant.Falls.inflow_m3s = { column = "11_00060", unit = "cfs" }',
            "2026-05-14T00:00-04:00",
            4,
        ),
        (
            "hour-ending-spring.xlsx",
            f'{STEADY}price = "NORTH"\ntable = '
            f'{{ stamp = "end", time_zone = "America/Chicago", date_order = "month-first" }}',
            "2026-03-08T00:00-06:00",
            4,
        ),
    ],
)
def test_exports(copy_of, file, keys, first, periods):
    path = copy_of("exports") / "week.toml"
    path.write_text(f'{WEEK}[[source]]\nfile = "{file}"\n{keys}')
    week = read_week(path)
    assert (week.times[0].isoformat(timespec="minutes"), week.hours.tolist()) == (first, [1] * periods)
    assert week.inflow_m3s[0, 0] == pytest.approx(28.32 if file == "gauge.rdb" else 30, abs=0.005)


@pytest.mark.parametrize(("file", "steps"), [("record-hour-25.csv", 49), ("record-hour-02x.csv", 25)])
def test_records_of_a_long_day(copy_of, file, steps):
    folder = copy_of("exports")
    keys = 'time = { column = "Date", clock = "HE", stamp = "end" }\ntable.time_zone = "America/New_York"'
    (folder / "map.toml").write_text(keys)
    history = read_history(folder / file, read_river(folder / "river.toml"), folder / "map.toml")
    assert (history.steps, history.plants[0].turbined_m3s[:25].tolist()) == (steps, list(range(30, 55)))


def test_a_record_of_total_outflow(copy_of):
    folder = copy_of("exports")
    (folder / "map.toml").write_text("""
        time = { column = "Date Time", stamp = "end" }
        [plant.Falls]
        forebay_m = { column = "XYZ.Elev-Forebay.Inst.1Hour.0.RAW [ft]", unit = "ft", offset_m = 114 }
        turbined_m3s = { column = "XYZ.Flow-Gen.Ave.1Hour.1Hour.RAW [kcfs]", unit = "kcfs" }
        outflow_m3s = { column = "XYZ.Flow-Out.Ave.1Hour.1Hour.RAW [kcfs]", unit = "kcfs" }
    """)
    history = read_history(
        folder / "record-total-outflow.csv", read_river(folder / "river.toml"), folder / "map.toml"
    )
    assert history.plants[0].spill_m3s == pytest.approx([25 * 28.316847] * 24)


def test_rows_by_plant(copy_of):
    folder = copy_of("rows-by-plant")
    keys = (folder / "columns.toml").read_text()
    for name in ("Alta", "Baixa"):
        keys = keys.replace(f"[plant.{name}]", f'[plant.{name}]\nwhere.reservatorio = "{name.upper()}"')
    (folder / "columns.toml").write_text(keys)
    history = read_history(folder / "record.csv", read_river(folder / "river.toml"), folder / "columns.toml")
    assert [plant.turbined_m3s.tolist() for plant in history.plants] == [[100] * 4, [120] * 4]
    assert [plant.spill_m3s.tolist() for plant in history.plants] == [[5] * 4] * 2


def with_suggestion(path, more=""):
    (error, *_) = validate([path]).errors
    lines = [line for line in path.read_text().splitlines() if not line.startswith("series")]
    path.write_text("\n".join([*lines, suggested(error) + more]))
    return path


def test_weeks(copy_of):
    assert read_week(copy_of("interval-stamps") / "week.toml").hours.tolist() == [1] * 12
    assert not read_week(copy_of("ignored-column") / "week.toml").available(0)[0].any()
    assert read_week(with_suggestion(copy_of("hour-ending") / "week.toml")).times[0].hour == 0
    across = read_week(with_suggestion(copy_of("hours-across") / "week.toml", STEADY))
    assert across.times[0].isoformat() == "2026-10-25T00:00:00+02:00"
    assert across.price.tolist() == [41.5 + hour for hour in range(25)]


def test_systems(copy_of):
    zones = read_system(with_suggestion(copy_of("zones-as-periods") / "system.toml"))
    assert zones.thermals[0].cost_per_mwh.tolist() == [21.5, 24.5]
    energy = read_system(with_suggestion(copy_of("mwh-as-mw") / "system.toml"))
    assert energy.areas[0].demand_mw.sum() * energy.step_hours * 10 == 2000
    assert read_system(copy_of("unfilled-tail") / "system.toml").areas[0].demand_mw.tolist() == [
        600,
        612,
        624,
    ]
