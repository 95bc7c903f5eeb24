"""Short-term storage. It is read before any column is drawn, since its series may take draws."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

from hydrouc.arrays import Floats
from hydrouc.formats.antares.columns import Columns, Key
from hydrouc.formats.antares.files import Files
from hydrouc.formats.antares.ini import Ini, Section
from hydrouc.formats.antares.matrices import HOURS, matrix, refuse_where, within
from hydrouc.formats.antares.settings import GENERAL, Settings
from hydrouc.formats.antares.storage_constraints import FOLDER as CONSTRAINTS
from hydrouc.formats.antares.storage_constraints import StorageConstraint, read_constraints
from hydrouc.study.model import Binding, Storage
from hydrouc.study.series import series

_FOLDER = "input/st-storage"


@dataclass(frozen=True, eq=False)
class StoredStorage:
    key: Key
    without_inflow: Storage
    inflow_mw: Floats  # [column, hour]
    constraints: list[StorageConstraint]

    @property
    def drawn(self) -> list[Key]:
        """Its series that have several columns."""
        tables = {self.key: self.inflow_mw} | {each.key: each.limit_mw for each in self.constraints}
        return [key for key, table in tables.items() if len(table) > 1]

    def storage(self, columns: Columns) -> Storage:
        return replace(self.without_inflow, inflow_mw=columns.series(self.key, self.inflow_mw))

    def bindings(self, columns: Columns, store: int) -> Iterator[Binding]:
        """Its additional constraints. `store` is its index in `Study.stores`."""
        for constraint in self.constraints:
            yield from constraint.bindings(columns, self.without_inflow, store)


def list_storages(files: Files, settings: Settings, areas: list[str]) -> list[StoredStorage]:
    """The enabled ones."""
    for name in files.under(CONSTRAINTS):
        by_area = name.endswith(".ini") and name.removeprefix(CONSTRAINTS).count("/") < 3
        for section in Ini(files, name).sections if by_area else ():
            if section.flag("enabled", True):
                cause = "hydrouc reads additional constraints only in a storage's own folder. Move it there."
                section.refuse(None, cause)
    stored = []
    for index, area in enumerate(areas):
        name = f"{_FOLDER}/clusters/{area}/list.ini"
        for key, section in Ini(files, name).by_id().items() if name in files else ():
            if section.flag("enabled", True):
                storage = _storage(section, index, area, key)
                inflow_mw = matrix(files, f"{_FOLDER}/series/{area}/{key}/inflows.txt", HOURS, empty=0.0)
                constraints = read_constraints(files, settings, area, key)
                stored.append(StoredStorage(("sts", area, key), storage, inflow_mw, constraints))
    if stored and settings.storage_shaves_peaks:
        cause = "hydrouc does not model peak shaving by short-term storage. Set it to false."
        files.refuse(GENERAL, "accurate-shave-peaks-include-short-term-storage", cause)
    if any(each.drawn for each in stored):
        files.note(
            "Short-term storage has series of several columns. The order of their draws is not checked "
            "against Antares, so a year may take other columns, unless the scenario builder names them."
        )
    return stored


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
        input_cost_per_mwh=series(hourly("cost-injection")),
        output_cost_per_mwh=series(hourly("cost-withdrawal")),
        level_cost_per_mwh_hour=series(hourly("cost-level")),
    )
    section.refuse_unread(("group",))
    return storage
