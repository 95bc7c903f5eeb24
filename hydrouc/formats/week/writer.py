"""A week as the text of its three files, which read back as an equal week."""

import csv
import io
import math
from typing import Any

import tomli_w

from hydrouc.arrays import Floats
from hydrouc.formats.series_columns import column_name
from hydrouc.river.fields import FORMAT, Record
from hydrouc.river.week import Week

FILES = ("river.toml", "week.toml", "series.csv")


def week_files(week: Week) -> dict[str, str]:
    """Return a week as the texts of its three files, by name. Levels become volumes, and limits columns."""
    river = tomli_w.dumps({"format": FORMAT} | _keys_as_set(week.river))
    return dict(zip(FILES, (river, tomli_w.dumps(_week_file_keys(week)), _series_csv(week)), strict=True))


def _keys_as_set(record: Record) -> dict[str, Any]:
    # Not `exclude_defaults`: a unit needs its efficiency and a plant its tailrace, whatever their values.
    return record.model_dump(by_alias=True, exclude_unset=True, exclude_none=True)


def _week_file_keys(week: Week) -> dict[str, Any]:
    keys = {
        "format": FORMAT,
        "river": "river.toml",
        "series": "series.csv",
        "objective": week.objective,
        "step_hours": float(week.hours[0]) if week.periods == 1 else None,
        "plant": {
            plant.name: _keys_as_set(state)
            for plant, state in zip(week.river.plants, week.states, strict=True)
        },
        "outage": [_keys_as_set(outage) for outage in week.outages],
        "order": [_keys_as_set(order) for order in week.orders],
        "soft": _keys_as_set(week.soft),
    }
    return {key: value for key, value in keys.items() if value}


def _series_csv(week: Week) -> str:
    columns: dict[str, Floats | None] = {"hours": week.durations_hours, "price": week.price}
    columns |= {column_name(week.river, at, "inflow_m3s"): row for at, row in enumerate(week.inflow_m3s)}
    columns |= {column_name(week.river, *key): values for key, values in week.series.items()}
    given = {name: values.tolist() for name, values in columns.items() if values is not None}
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(["time", *given])
    for time, *values in zip(week.times, *given.values(), strict=True):
        writer.writerow([time.isoformat(), *(value if math.isfinite(value) else "" for value in values)])
    return text.getvalue()
