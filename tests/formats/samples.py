"""A small river and week as text, for tests that change one thing in a file."""

from datetime import datetime, timedelta
from pathlib import Path

import pytest

from hydrouc.errors import InputError
from hydrouc.formats.week.reader import read_week

RIVER = """\
format = 1
name = "Rivière"

[[plant]]
name = "Upper"
downstream = "Lower"
travel_hours = 1.5
volume_hm3 = [10.0, 50.0]
min_units = 1
loss_coefficient = 1e-5
start_penalty_mwh = 2.0
start_cost = 80.0
forebay.volume_hm3 = [10.0, 30.0, 50.0]
forebay.level_m = [100.0, 106.0, 110.0]
tailrace.polynomial = [50.0, 0.001]

[[plant.unit]]
name = "G1"
flow_m3s = [10.0, 100.0]
power_mw = [1.0, 60.0]
forbidden_m3s = [[20.0, 30.0]]
forbidden_mw = [[2.0, 3.0]]
start_cost = 30
efficiency.flow_m3s = [10.0, 100.0]
efficiency.head_m = [40.0, 60.0]
efficiency.values = [[0.7, 0.8], [0.75, 0.9]]

[[plant.unit]]
name = "G2"
flow_m3s = [5.0, 80.0]
efficiency.flow_m3s = [5.0, 80.0]
efficiency.values = [0.6, 0.85]

[[plant]]
name = "Lower"
volume_hm3 = [1.0, 20.0]
min_outflow_m3s = 4.0
forebay.polynomial = [40.0]
tailrace.outflow_m3s = [0.0, 500.0]
tailrace.level_m = [10.0, 12.0]

[[plant.unit]]
name = "K"
flow_m3s = [15.0, 150.0]
efficiency.polynomial = [0.9, 0, 0, 0, 0, 0]
"""

WEEK = """\
format = 1
river = "river.toml"
series = "series.csv"
objective = "revenue"

[plant.Upper]
initial_volume_hm3 = 30.0
final_volume_hm3 = 29.5
running = ["G1"]
previous_outflow_m3s = 45.0

[plant.Lower]
initial_volume_hm3 = 5.0
final_volume_hm3 = 5.25

[[outage]]
plant = "Upper"
unit = "G2"
start = 2026-01-05T01:00:00-05:00
end = 2026-01-05T02:30:00-05:00
"""

SERIES = """\
time,price,Upper.inflow_m3s,Lower.inflow_m3s
2026-01-05T00:00:00-05:00,40.5,60.0,1.5
2026-01-05T01:00:00-05:00,-3.0,61.0,-2.5
2026-01-05T02:00:00-05:00,42.0,62.0,3.5
2026-01-05T03:00:00-05:00,43.0,63.0,4.5
"""


def edit(text: str, old: str, new: str) -> str:
    assert old in text
    return text.replace(old, new, 1)


def write_case(
    folder: Path, river: str | bytes = RIVER, week: str | bytes = WEEK, series: str | bytes = SERIES
) -> Path:
    for name, content in (("river.toml", river), ("week.toml", week), ("series.csv", series)):
        (folder / name).write_bytes(content.encode() if isinstance(content, str) else content)
    return folder / "week.toml"


def with_columns(series: str = SERIES, **columns: list[object]) -> str:
    """More columns, with one cell for each row."""
    rows = zip(series.splitlines(), *([name, *cells] for name, cells in columns.items()), strict=True)
    return "".join(",".join(map(str, row)) + "\n" for row in rows)


def span(kind: str, keys: str, start: float | None = None, end: float | None = None) -> str:
    """A table for the week file; its times are hours after the series begins, and ; separates its keys."""
    first = datetime.fromisoformat("2026-01-05T00:00:00-05:00")
    ends = {"start": start, "end": end}
    times = [
        f"{key} = {(first + timedelta(hours=at)).isoformat()}" for key, at in ends.items() if at is not None
    ]
    return "\n".join(["", f"[[{kind}]]", *keys.split("; "), *times, ""])


def assert_refused(path: Path, words: str) -> None:
    with pytest.raises(InputError) as refusal:
        read_week(path)
    for word in words.split("|"):
        assert word in str(refusal.value)
