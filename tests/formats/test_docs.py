"""The pages on file formats say what the data model says."""

import json
import re
from pathlib import Path

import pytest

from hydrouc.formats import column_map, week_records
from hydrouc.formats.base.table import TableSettings
from hydrouc.formats.base.table.settings import TimedTableSettings
from hydrouc.formats.curve_keys import CurveKeys
from hydrouc.formats.series_columns import QUANTITIES
from hydrouc.formats.sources import keys as source_keys
from hydrouc.formats.study import toml_records as study_records
from hydrouc.formats.study.toml_records import CandidateKeys, InvestmentLimitKeys
from hydrouc.formats.system import toml_network, toml_records, toml_water
from hydrouc.formats.system.reader import read_system
from hydrouc.formats.week.reader import read_week
from hydrouc.river import curves, model, week_keys
from hydrouc.river.audit import Rule
from hydrouc.river.fields import Record
from hydrouc.river.rules import rule_keys
from tests.formats.samples import write_case

DOCS = Path(__file__).parents[2] / "docs"
FORMATS, RULES = ((DOCS / name).read_text("utf-8") for name in ("reference/river.md", "reference/rules.md"))
TABLES = (DOCS / "reference/spreadsheets.md").read_text("utf-8")
SYSTEM = (DOCS / "reference/system.md").read_text("utf-8")
PAGES = "".join(page.read_text("utf-8") for page in sorted(DOCS.rglob("*.md")))


def section(page, heading):
    """Return the lines from a heading to the next."""
    return page.split(f"{heading}\n")[1].split("\n#")[0].splitlines()


SECTIONS = {
    "River keys": model.River,
    "Plant keys": model.Plant,
    "Forebay keys": curves.Forebay,
    "Tailrace keys": curves.Tailrace,
    "Backwater keys": curves.Backwater,
    "Spillway keys": curves.Spillway,
    "Penstock keys": model.Penstock,
    "Unit keys": model.Unit,
    "Efficiency keys": curves.Efficiency,
    "Generator keys": curves.Generator,
    "Flows by head": curves.FlowsByHead,
    "Pump keys": model.Pump,
    "Week keys": week_records.WeekFile,
    "Plant state keys": week_records.StateKeys,
    "End value keys": week_records.EndValueKeys,
    "Release keys": week_keys.Releases,
    "Outage keys": week_keys.Outage,
    "Initial-state keys": week_records.InitialFile,
    "Order keys": week_keys.Order,
    "Limit keys": week_records.LimitKeys,
    "Soft keys": week_keys.Soft,
    "Table keys": TimedTableSettings,
    "Map keys": column_map.ColumnMap,
    "Time keys": source_keys.TimeKeys,
    "Plant column keys": column_map.PlantColumns,
    "Unit column keys": column_map.UnitColumns,
    "Column keys": source_keys.ColumnKeys,
    "Source keys": week_records.WeekSourceKeys,
    "System keys": toml_records.SystemFile,
    "Thermal keys": toml_records.ThermalKeys,
    "Cost curve keys": toml_records.CostCurve,
    "Cooling keys": toml_records.Cooling,
    "Renewable keys": toml_records.RenewableKeys,
    "Reservoir keys": toml_water.ReservoirKeys,
    "Arc keys": toml_water.ArcKeys,
    "Power curve keys": toml_water.PowerCurve,
    "Coupled river keys": toml_records.RiverKeys,
    "Area keys": toml_network.AreaKeys,
    "Link keys": toml_network.LinkKeys,
    "Cluster keys": toml_network.ClusterKeys,
    "Energy reservoir keys": toml_network.EnergyReservoirKeys,
    "Level value keys": toml_network.LevelValue,
    "Storage keys": toml_network.StorageKeys,
    "Constraint keys": toml_network.ConstraintKeys,
    "Term keys": toml_network.TermKeys,
    "Candidate keys": CandidateKeys,
    "Investment limit keys": InvestmentLimitKeys,
    "Study keys": study_records.StudyKeys,
    "Forced outage keys": study_records.ForcedOutageKeys,
    "Reservoir rule keys": study_records.ReservoirRuleKeys,
    "Frequency keys": toml_records.GridKeys,
    "Dynamics keys": toml_records.DynamicsKeys,
    "Turbine dynamics keys": toml_records.TurbineDynamicsKeys,
    "Water column keys": toml_records.WaterColumnKeys,
}
# A row for each operating rule: its keys come first, and its violations last.
RULE_ROWS = [row.split("|")[1:-1] for row in section(RULES, "## The rules") if row.startswith("| `")]
RULE_KEYS = {key for row in RULE_ROWS for key in re.findall(r"`(\w+)`", row[0])}
# The first table of each pair leaves out the rows that it shares with the second.
SHARED_ROWS = {
    SECTIONS["Storage keys"]: SECTIONS["Energy reservoir keys"],
    SECTIONS["Turbine dynamics keys"]: SECTIONS["Dynamics keys"],
    SECTIONS["Map keys"]: SECTIONS["Source keys"],
}


def key_rows(record):
    """Return the rows of the record's table, without those that stand in another table."""
    shared = set(all_key_rows(SHARED_ROWS[record])) if record in SHARED_ROWS else set()
    rules = RULE_KEYS if record in (SECTIONS["Plant keys"], SECTIONS["Unit keys"]) else set()
    rules = rules | {key.name for key in rule_keys("state")}
    return [row for row in all_key_rows(record) if row not in shared and row.split("`")[1] not in rules]


def all_key_rows(record):
    for name, field in record.model_fields.items():
        default = field.get_default(call_default_factory=True)
        if field.is_required():
            shown = "required"
        elif default is None or isinstance(default, Record) or default in ((), {}, (0, 0)):
            shown = "none"
        else:
            shown = f"`{json.dumps(default)}`"
        yield f"| `{field.alias or name}` | {shown} | {field.description} |"


@pytest.mark.parametrize(("heading", "record"), SECTIONS.items())
def test_key_tables_match_the_model(heading, record):
    assert [line for line in section(PAGES, f"### {heading}") if line.startswith("| `")] == key_rows(record)


def test_the_table_of_rules_names_only_keys_that_exist():
    owners = ("Plant keys", "Unit keys", "Plant state keys", "Limit keys")
    keys = {*QUANTITIES, *(key for owner in owners for key in SECTIONS[owner].model_fields)}
    assert RULE_KEYS - keys == set()
    named = set(re.findall(r"`(\w+)`", "".join(cell for row in RULE_ROWS for cell in row)))
    assert {key.name for owner in ("plant", "state") for key in rule_keys(owner)} <= named
    assert {row[-2].strip(" `") for row in RULE_ROWS} == {"", *SECTIONS["Soft keys"].model_fields}


@pytest.mark.parametrize(
    "module", [column_map, curves, model, week_keys, week_records, toml_records, toml_water]
)
def test_every_key_of_every_record_is_in_a_table(module):
    records = [kind for kind in vars(module).values() if isinstance(kind, type) and issubclass(kind, Record)]
    for record in set(records) - {week_records.PlantSeriesKeys}:  # those are the series' columns
        assert any(record.model_fields.keys() <= shown.model_fields.keys() for shown in SECTIONS.values())


def test_the_keys_of_a_curve_file_match_the_model():
    own = [row for row in key_rows(CurveKeys) if row not in key_rows(TableSettings)]
    assert "\n".join(own) in TABLES


def test_a_source_has_a_key_for_every_series_column():
    assert set(week_records.PlantSeriesKeys.model_fields) == {*QUANTITIES, "inflow_m3s", "unit"}


def test_every_series_column_is_listed():
    listed = "".join(section(FORMATS, "## Series file"))
    assert [name for name in QUANTITIES if f".{name}`" not in listed] == []


def test_every_audit_rule_is_listed():
    others = [row.split("|")[1] for row in section(RULES, "## Audit") if row.startswith("| ")]
    cells = [*(row[-1] for row in RULE_ROWS), *others]
    listed = {words.strip() for cell in cells for words in cell.split(";")}
    assert set(Rule) - listed == set()


def test_the_example_files_can_be_read(tmp_path):
    river, week, series = re.findall(r"```(?:toml|csv)\n(.*?)```", FORMATS, re.DOTALL)
    assert read_week(write_case(tmp_path, river, week, series)).available(0).tolist() == [[True, False, True]]
    (rules,) = re.findall(r"```toml\n(.*?)```", RULES, re.DOTALL)
    assert read_week(write_case(tmp_path, river, week + rules, series)).must_run(0).any()


def test_the_example_system_can_be_read(tmp_path):
    write_case(tmp_path)
    *parts, river = re.findall(r"```toml\n(.*?)```", SYSTEM, re.DOTALL)
    (series,) = re.findall(r"```csv\n(.*?)```", SYSTEM, re.DOTALL)
    (tmp_path / "system.csv").write_text(series)
    (tmp_path / "system.toml").write_text("".join([*parts, river]))
    system = read_system(tmp_path / "system.toml")
    assert [len(each) for each in (system.thermals, system.water.arcs, system.rivers)] == [3, 3, 1]
