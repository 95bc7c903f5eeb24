"""Read a case as plain dictionaries and write a changed copy. Standard library only, as in `common`."""

import csv
import json
import tomllib
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path
from typing import Any

Table = dict[str, Any]


@dataclass
class Case:
    river: Table
    week: Table
    times: list[datetime]
    series: dict[str, list[float]]


def read_case(path: Path) -> Case:
    week = tomllib.loads(path.read_text(encoding="utf-8"))
    river = tomllib.loads((path.parent / week["river"]).read_text(encoding="utf-8"))
    rows = list(csv.DictReader((path.parent / week["series"]).read_text(encoding="utf-8").splitlines()))
    series = {name: [float(row[name]) for row in rows] for name in rows[0] if name != "time"}
    return Case(river, week, [datetime.fromisoformat(row["time"]) for row in rows], series)


def write_case(case: Case, folder: Path) -> Path:
    """Returns the week file."""
    folder.mkdir(parents=True)
    write_toml(case.river, folder / "river.toml")
    write_toml(case.week | {"river": "river.toml", "series": "series.csv"}, folder / "week.toml")
    with (folder / "series.csv").open("w", newline="", encoding="utf-8") as file:
        rows = zip(map(datetime.isoformat, case.times), *case.series.values(), strict=True)
        csv.writer(file).writerows([["time", *case.series], *rows])
    return folder / "week.toml"


def write_toml(document: Table, path: Path) -> None:
    lines = [f"{key} = {_inline(value)}\n" for key, value in document.items()]
    path.write_text("# Invented for a benchmark: not a real river.\n" + "".join(lines), encoding="utf-8")


def _inline(value: object) -> str:
    if isinstance(value, dict):
        return "{" + ", ".join(f"{_inline(key)} = {_inline(item)}" for key, item in value.items()) + "}"
    if isinstance(value, list):
        return "[" + ", ".join(map(_inline, value)) + "]"
    return value.isoformat() if isinstance(value, datetime) else json.dumps(value, ensure_ascii=False)
