"""docs/formats.md says what the data model says."""

import json
import re
from pathlib import Path

import pytest

from hydrouc.formats.week_file import read_week
from hydrouc.formats.week_records import WeekFile
from hydrouc.river.audit import Rule
from hydrouc.river.model import Efficiency, Forebay, Plant, River, Tailrace, Unit
from hydrouc.river.week import Outage, PlantState
from tests.formats.samples import write_case

PAGE = (Path(__file__).parents[2] / "docs" / "formats.md").read_text("utf-8")
SECTIONS = {
    "River keys": River,
    "Plant keys": Plant,
    "Forebay keys": Forebay,
    "Tailrace keys": Tailrace,
    "Unit keys": Unit,
    "Efficiency keys": Efficiency,
    "Week keys": WeekFile,
    "Plant state keys": PlantState,
    "Outage keys": Outage,
}
UNITS = {
    **{"hm3": "hm3", "m3s": "m3/s", "m": "m", "mw": "MW", "mwh": "MWh", "hours": "h"},
    **{"coefficient": "m per (m3/s)^2", "cost": "currency"},
}


def key_rows(record):
    for name, field in record.model_fields.items():
        if field.is_required() or field.default_factory:
            default = "required"
        else:
            default = "none" if field.default is None else f"`{json.dumps(field.default)}`"
        key = field.alias or name
        yield f"| `{key}` | {UNITS.get(key.rpartition('_')[2], '-')} | {default} | {field.description} |"


@pytest.mark.parametrize(("heading", "record"), SECTIONS.items())
def test_key_tables_match_the_model(heading, record):
    section = PAGE.split(f"### {heading}\n")[1].split("\n#")[0]
    assert [line for line in section.splitlines() if line.startswith("| `")] == list(key_rows(record))


@pytest.mark.parametrize("rule", Rule)
def test_every_audit_rule_is_listed(rule):
    assert f"| {rule} |" in PAGE


def test_the_example_files_can_be_read(tmp_path):
    river, week, series = re.findall(r"```(?:toml|csv)\n(.*?)```", PAGE, re.DOTALL)
    assert read_week(write_case(tmp_path, river, week, series)).available(0).tolist() == [[True, False, True]]
