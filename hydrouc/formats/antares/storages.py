"""Short-term storage."""

from collections.abc import Iterator

from hydrouc.arrays import Floats
from hydrouc.formats.antares.files import Files
from hydrouc.formats.antares.ini import Ini, Section
from hydrouc.formats.antares.matrices import HOURS, matrix, refuse_where, within
from hydrouc.study.model import Storage
from hydrouc.study.series import series

_FOLDER = "input/st-storage"


def read_storages(files: Files, areas: list[str]) -> Iterator[Storage]:
    for name in files.under(f"{_FOLDER}/constraints"):
        for section in Ini(files, name).sections if name.endswith(".ini") else ():
            if section.flag("enabled", True):
                cause = "hydrouc does not model additional constraints on short-term storage. Remove them."
                section.refuse(None, cause)
    for index, area in enumerate(areas):
        name = f"{_FOLDER}/clusters/{area}/list.ini"
        for key, section in Ini(files, name).by_id().items() if name in files else ():
            if section.flag("enabled", True):
                yield _storage(section, index, area, key)


def _storage(section: Section, index: int, area: str, key: str) -> Storage:
    files, pattern = section.files, f"{_FOLDER}/series/{area}/{key}/{{}}.txt"

    def hourly(name: str, empty: float = 0.0) -> Floats:
        return matrix(files, pattern.format(name), HOURS, 1, empty=empty)

    def shares(name: str, empty: float) -> Floats:
        return within(files, pattern.format(name), hourly(name, empty), 0, 1)

    for way in ("injection", "withdrawal"):
        section.refuse_flag(f"penalize-variation-{way}", "penalties on a storage's variations")
    section.refuse_flag("allow-overflow", "a short-term storage's overflow")
    size_mwh, initial = (
        section.number("reservoircapacity", None, 0),
        section.number("initiallevel", 0.5, 0, 1),
    )
    low, high = shares("lower-rule-curve", 0), shares("upper-rule-curve", 1)
    refuse_where(
        files, pattern.format("lower-rule-curve"), low > high, "it is above the upper curve. Lower it."
    )
    input_mw, output_mw = (
        series(section.number(f"{way}nominalcapacity", None, 0) * shares(f"PMAX-{way}", 1))
        for way in ("injection", "withdrawal")
    )
    storage = Storage(
        name=f"{area}.{key}",
        area=index,
        max_input_mw=input_mw,
        max_output_mw=output_mw,
        min_level_mwh=series(size_mwh * low),
        max_level_mwh=series(size_mwh * high),
        initial_mwh=None if section.flag("initialleveloptim", False) else initial * size_mwh,
        input_efficiency=section.number("efficiency", 1, 0),
        output_factor=section.number("efficiencywithdrawal", 1, 0),
        inflow_mw=series(hourly("inflows")),
        input_cost_per_mwh=series(hourly("cost-injection")),
        output_cost_per_mwh=series(hourly("cost-withdrawal")),
        level_cost_per_mwh_hour=series(hourly("cost-level")),
    )
    section.note_unread(("group",))
    return storage
