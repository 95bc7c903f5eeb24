"""Write invented prices and gauge readings in the layouts of ENTSO-E's and the USGS's exports.

python exports/make_exports.py
"""

import math
from collections.abc import Iterator
from datetime import UTC, datetime, timedelta
from pathlib import Path
from zoneinfo import ZoneInfo

MARKET, GAUGE = ZoneInfo("Europe/Paris"), ZoneInfo("America/New_York")
QUARTER = timedelta(minutes=15)
PRICE_HEADER = '"MTU (CET/CEST)","Area","Sequence","Day-ahead Price (EUR/MWh)"'
GAUGE_HEADER = """# Invented readings, in the layout of a USGS export. No such gauge exists.
#    TS  parameter  Description
#    11  00060      Discharge, cubic feet per second
agency_cd\tsite_no\tdatetime\ttz_cd\t11_00060\t11_00060_cd
5s\t15s\t20d\t6s\t14n\t10s"""


def _quarters(first: datetime, days: int) -> Iterator[datetime]:
    return (first.replace(tzinfo=UTC) + QUARTER * quarter for quarter in range(96 * days))


def _market_time(instant: datetime) -> str:
    """Write a time as the platform does, with its zone only where the clocks change."""
    local = instant.astimezone(MARKET)
    offsets = {(instant + timedelta(hours=shift)).astimezone(MARKET).utcoffset() for shift in (-1.01, 1)}
    return f"{local:%d/%m/%Y %H:%M:%S}" + (f" ({local.tzname()})" if len(offsets) > 1 else "")


def prices(first: datetime, days: int) -> str:
    """Return quarter-hourly prices with a morning and an evening peak, from a midnight in UTC."""
    lines = [PRICE_HEADER]
    for instant in _quarters(first, days):
        local = instant.astimezone(MARKET)
        hour = local.hour + local.minute / 60
        peaks = 55 * math.exp(-(((hour - 8.5) / 2) ** 2)) + 75 * math.exp(-(((hour - 19) / 2) ** 2))
        price = 48 + peaks * (0.6 if local.weekday() > 4 else 1) + 6 * math.sin(instant.timestamp() / 9e4)
        interval = f"{_market_time(instant)} - {_market_time(instant + QUARTER)}"
        lines.append(f'"{interval}","BZN|XX","Without Sequence","{price:.2f}"')
    return "\n".join(lines) + "\n"


def gauge(first: datetime, days: int) -> str:
    """Return quarter-hourly flows of about 1,250 cfs, from a midnight in UTC."""
    lines = [GAUGE_HEADER]
    for instant in _quarters(first, days):
        local, flow = instant.astimezone(GAUGE), 1250 + 150 * math.sin(instant.timestamp() / 7e4)
        lines.append(f"XXXX\t00000001\t{local:%Y-%m-%d %H:%M}\t{local.tzname()}\t{flow:.0f}\tP")
    return "\n".join(lines) + "\n"


if __name__ == "__main__":
    for season, day in (("spring", datetime(2026, 3, 22)), ("autumn", datetime(2026, 10, 18))):
        Path(__file__).with_name(f"prices-{season}.csv").write_text(prices(day, 8), encoding="utf-8")
        Path(__file__).with_name(f"gauge-{season}.rdb").write_text(gauge(day, 8), encoding="utf-8")
