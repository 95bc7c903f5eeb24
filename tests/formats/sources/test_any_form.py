"""One series, written in random forms, reads back as the same numbers."""

import random
from datetime import UTC, datetime, time, timedelta
from itertools import pairwise
from zoneinfo import ZoneInfo

import numpy as np
import pytest

from tests.formats.sources.cases import week_of

ZONES = {  # and the days of 2026 on which their clocks change
    "Europe/Oslo": ("03-29", "10-25"),
    "America/Denver": ("03-08", "11-01"),
    "Australia/Sydney": ("04-05", "10-04"),
    "Asia/Kolkata": ("06-15",),
    "UTC": ("12-31",),
}
DATES = {
    "%Y-%m-%d": "year-first",
    "%d.%m.%Y": "day-first",
    "%m/%d/%Y": "month-first",
    "%d-%b-%y": "day-first",
}
CLOCKS = ("%H:%M", "%H:%M:%S", "%I:%M %p", "%Hh%M", "%H.%M")
# For each unit, what 1 m3/s is in it, in a row of so many seconds.
UNITS = {
    "m3/s": lambda _: 1,
    "cfs": lambda _: 0.3048**-3,
    "l/s": lambda _: 1000,
    "m3": lambda seconds: seconds,
    "hm3": lambda seconds: seconds / 1e6,
}
STAMPS = ("start", "end", "offset", "interval", "short interval", "two columns", "clock apart", "numbered")


def stamp_cells(kind, start, end, date, clock):
    both = f"{date} {clock}"
    if kind == "numbered":
        midnight = datetime.combine(start.date(), time(), start.tzinfo).timestamp()
        number = (start.timestamp() - midnight) / (end.timestamp() - start.timestamp())
        return [f"{start:{date}}", str(round(number) + 1)]
    return {
        "start": [f"{start:{both}}"],
        "end": [f"{end:{both}}"],
        "offset": [start.isoformat()],
        "interval": [f"{start:{both}} - {end:{both}}"],
        "short interval": [f"{start:{date} %H:%M}-{end:%H:%M}"],
        "two columns": [f"{start:{both}}", f"{end:{both}}"],
        "clock apart": [f"{start:{date}}", f"{start:{clock}}"],
    }[kind]


@pytest.mark.parametrize("seed", range(160))
def test_a_series_in_any_form(tmp_path, seed):
    draw = random.Random(seed)
    zone, week_zone = draw.choice(list(ZONES)), draw.choice(list(ZONES))
    kind, unit, date = STAMPS[seed % len(STAMPS)], draw.choice(list(UNITS)), draw.choice(list(DATES))
    clock, row_minutes, period_minutes = (
        draw.choice(CLOCKS),
        draw.choice((5, 15, 30, 60)),
        draw.choice((15, 20, 60, 180)),
    )
    separator, decimal = draw.choice([(",", "."), (";", ","), (";", "."), ("\t", ","), ("|", ".")])
    day = datetime.fromisoformat(f"2026-{draw.choice(ZONES[zone])}") - timedelta(days=1)
    first = day.replace(tzinfo=ZoneInfo(zone)).astimezone(UTC)
    edges = [(first + timedelta(minutes=at)).astimezone(ZoneInfo(zone)) for at in range(0, 4321, row_minutes)]
    flows = [draw.uniform(-5, 90) for _ in edges[1:]]

    rows = [
        [
            *stamp_cells(kind, *ends, date, clock),
            repr(flow * UNITS[unit](60 * row_minutes)).replace(".", decimal),
        ]
        for ends, flow in zip(pairwise(edges), flows, strict=True)
    ]
    header = [*("When", "Also")[: len(rows[0]) - 1], f"Flow [{unit}]"]
    lines = [separator.join(row) for row in (header, *rows[:: draw.choice((1, 1, -1))])]
    times = {"two columns": ', end = "Also"', "clock apart": ', clock = "Also"', "end": ', stamp = "end"'}
    times["numbered"] = ', clock = "Also", stamp = "end"'
    skipped = 5 * draw.randrange(100)
    start = first + timedelta(minutes=skipped)
    keys = f"""
        start = {start.isoformat()}
        end = {(start + timedelta(hours=54)).isoformat()}
        step_hours = {period_minutes / 60}
        table.time_zone = "{week_zone}"
        [[source]]
        file = "q.csv"
        time = {{ column = "When"{times.get(kind, "")} }}
        table = {{ time_zone = "{zone}", date_order = "{DATES[date]}" }}
        plant.Weir.inflow_m3s = {{ column = "Flow [{unit}]", unit = "{unit}" }}
    """
    week = week_of(tmp_path, keys, q_csv=draw.choice(("", "Gauge report\n\n")) + "\n".join(lines))

    by_minute = np.repeat(flows, row_minutes)[skipped : skipped + 54 * 60]
    assert week.inflow_m3s[0] == pytest.approx(by_minute.reshape(-1, period_minutes).mean(axis=1), abs=1e-9)
    assert week.inflow_m3s[0] @ week.hours == pytest.approx(by_minute.sum() / 60, rel=1e-12)
    meant = (start + timedelta(minutes=period_minutes * period) for period in range(week.periods))
    assert [each.isoformat() for each in week.times] == [
        each.astimezone(ZoneInfo(week_zone)).isoformat() for each in meant
    ]
