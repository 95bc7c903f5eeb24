"""A plant, and weeks on it that read whatever files a test writes. All figures are invented."""

import re
from datetime import UTC, datetime, timedelta
from zoneinfo import ZoneInfo

import pytest

from hydrouc.errors import InputError
from hydrouc.formats.week.reader import read_week

RIVER = """
[[plant]]
name = "Weir"
volume_hm3 = [0, 20]
forebay.polynomial = [130]
tailrace.polynomial = [100]
[[plant.unit]]
name = "A"
flow_m3s = [10, 50]
efficiency.polynomial = [0.9, 0, 0, 0, 0, 0]
"""
WEEK = 'river = "river.toml"\nplant.Weir = { initial_volume_hm3 = 10, final_volume_hm3 = 10 }\n'
STEADY = "plant.Weir.inflow_m3s = 20\n"


def write_week(folder, keys, **files):
    """A file's name has an underscore for its dot, and two for a slash."""
    for name, text in files.items():
        path = folder / name.replace("__", "/").replace("_", ".")
        path.parent.mkdir(exist_ok=True)
        path.write_text(text, encoding="utf-8")
    (folder / "river.toml").write_text(RIVER)
    (folder / "week.toml").write_text(WEEK + keys, encoding="utf-8")
    return folder / "week.toml"


def week_of(folder, keys, **files):
    return read_week(write_week(folder, keys, **files))


def priced(folder, text, source="", keys=""):
    """A week with a steady inflow, whose one file has the prices."""
    return week_of(folder, f'{keys}\n[[source]]\nfile = "p.csv"\n{STEADY}{source}', p_csv=text)


def refusal(read, *arguments, **keywords):
    with pytest.raises(InputError) as raised:
        read(*arguments, **keywords)
    return str(raised.value)


def suggested(message):
    return re.search(r"^\[\[source\]\]\n(\S+ = .*\n?)+", message, re.MULTILINE)[0] + "\n"


def stamps(week):
    return [time.isoformat(timespec="minutes") for time in week.times]


def local_times(first, count, minutes, zone):
    """Evenly spaced instants, from a local time, on a zone's clock."""
    start = datetime.fromisoformat(first).replace(tzinfo=ZoneInfo(zone)).astimezone(UTC)
    return [(start + timedelta(minutes=minutes * step)).astimezone(ZoneInfo(zone)) for step in range(count)]


def table(header, *rows):
    return "\n".join([header, *rows]) + "\n"
