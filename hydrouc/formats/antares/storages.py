"""Short-term storage with its additional constraints, read before the draws, which its series may take."""

import re
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from hydrouc.arrays import Floats
from hydrouc.formats.antares.draws import ColumnChooser, Key
from hydrouc.formats.antares.files import Files
from hydrouc.formats.antares.parsing import HOURS, Ini, Section, id_of, matrix, refuse_where, within
from hydrouc.formats.antares.settings import GENERAL, GeneralData
from hydrouc.study.model import DAY_HOURS, WEEK_HOURS, BindingConstraint, Storage, constant, series
from hydrouc.system.model import Quantity, Term

_CONSTRAINTS_FOLDER = "input/st-storage/constraints"
_GROUP = r"\[\d{1,9}(?:,\d{1,9})*\]"
_GROUPS = re.compile(rf"{_GROUP}(?:,{_GROUP})*", re.ASCII)


@dataclass(frozen=True, eq=False)
class StorageConstraint:
    """A storage's additional constraint: over groups of hours, a sum against that of `limit_mw`."""

    key: Key
    variable: str
    operator: str
    groups: list[list[int]]  # hours of the week from 0, rising
    limit_mw: Floats  # [column, hour]

    def bindings(self, columns: ColumnChooser, storage: Storage, store: int) -> Iterator[BindingConstraint]:
        """Yield it as hourly constraints, which bind in a group's first hour and reach the rest by offsets.

        Groups of the same shape, such as the seven days, share one.
        """
        starts_by_shape = defaultdict[tuple[int, ...], list[int]](list)
        for hours in self.groups:
            starts_by_shape[tuple(hour - hours[0] for hour in hours)].append(hours[0])
        limit = columns.series(self.key, self.limit_mw)
        limit_mw = limit.values.repeat(limit.run_rows, axis=1)
        week_starts = columns.settings.first_day * DAY_HOURS + WEEK_HOURS * np.arange(columns.settings.weeks)
        for offsets, starts in starts_by_shape.items():
            rows = np.add.outer(week_starts, starts).ravel()
            sums = limit_mw[:, np.add.outer(rows, offsets)].sum(axis=2)
            ends = []
            for free, unless in ((-np.inf, "less"), (np.inf, "greater")):
                end = np.full(limit_mw.shape, free)
                end[:, rows] = sums
                ends.append(constant(free, HOURS) if self.operator == unless else series(end, limit.choice))
            terms = tuple(
                Term(quantity, store, weight, offset)
                for quantity, weight in self._weights(storage).items()
                for offset in offsets
            )
            name = f"{self.key[-1]} of {storage.name}, from hour {starts[0] + 1}"
            yield BindingConstraint(name, terms, "hour", *ends)

    def _weights(self, storage: Storage) -> dict[Quantity, float]:
        """Return the weights on input and output that make up the constrained variable."""
        if self.variable == "netting":
            return {"input": storage.input_efficiency, "output": -storage.output_factor}
        return {"input": 1.0} if self.variable == "injection" else {"output": 1.0}


def read_constraints(files: Files, settings: GeneralData, area: str, storage: str) -> list[StorageConstraint]:
    """Read the enabled additional constraints of one storage."""
    folder = f"{_CONSTRAINTS_FOLDER}/{area}/{storage}"
    name = f"{folder}/additional-constraints.ini"
    constraints = []
    for section in Ini(files, name).sections if name in files else ():
        if not section.flag("enabled", True):
            continue
        if settings.by_days:
            section.refuse(None, "additional constraints need whole weeks. Set simplex-range = week.")
        for key in ("variable", "operator"):
            if not section.text(key):
                section.refuse(key, "this key is missing. Add it.")
        variable = section.word("variable", ("injection", "withdrawal", "netting"), "netting")
        operator = section.word("operator", ("less", "equal", "greater"), "less")
        table = f"{folder}/rhs_{id_of(section.name)}.txt"
        limit_mw = matrix(files, table, HOURS, limits=True)
        unlimited = {"less": np.inf, "greater": -np.inf}.get(operator, np.nan)
        impossible = np.isinf(limit_mw) & (limit_mw != unlimited)
        refuse_where(files, table, impossible, "no sum can meet this infinite limit. Mend its sign.")
        limit_mw[impossible] = 0.0
        rule = ("sta", area, storage, id_of(section.name))
        constraints.append(StorageConstraint(rule, variable, operator, _groups(section), limit_mw))
        section.refuse_unread()
    return constraints


def _groups(section: Section) -> list[list[int]]:
    """Return a constraint's groups of hours of the week, counted from 0."""
    text = re.sub(r"\s*([][,])\s*", r"\1", section.text("hours"))
    if _GROUPS.fullmatch(text):
        groups = [sorted({int(hour) - 1 for hour in each.split(",")}) for each in text[1:-1].split("],[")]
        if all(hours[0] >= 0 and hours[-1] < WEEK_HOURS for hours in groups):
            return groups
    section.refuse("hours", f"give groups of hours from 1 to {WEEK_HOURS}, such as [1, 2], [25, 26].")
    return []


_FOLDER = "input/st-storage"


@dataclass(frozen=True, eq=False)
class StoredStorage:
    """A short-term storage as its files hold it, before each year's columns are chosen."""

    key: Key
    without_inflow: Storage
    inflow_mw: Floats  # [column, hour]
    constraints: list[StorageConstraint]

    @property
    def drawn(self) -> list[Key]:
        """The keys of its series that have several columns, and so take a draw."""
        tables = {self.key: self.inflow_mw} | {each.key: each.limit_mw for each in self.constraints}
        return [key for key, table in tables.items() if len(table) > 1]

    def storage(self, columns: ColumnChooser) -> Storage:
        """Return the study's storage, with each year's column of inflows chosen."""
        return replace(self.without_inflow, inflow_mw=columns.series(self.key, self.inflow_mw))

    def bindings(self, columns: ColumnChooser, store: int) -> Iterator[BindingConstraint]:
        """Yield its additional constraints. `store` is its index in `Study.stores`."""
        for constraint in self.constraints:
            yield from constraint.bindings(columns, self.without_inflow, store)


def list_storages(files: Files, settings: GeneralData, areas: list[str]) -> list[StoredStorage]:
    """Read the enabled short-term storages of all areas."""
    for name in files.under(_CONSTRAINTS_FOLDER):
        by_area = name.endswith(".ini") and name.removeprefix(_CONSTRAINTS_FOLDER).count("/") < 3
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
    """Read one short-term storage, without its inflow."""
    files, pattern = section.files, f"{_FOLDER}/series/{area}/{key}/{{}}.txt"

    def hourly(name: str, empty: float = 0.0) -> Floats:
        return matrix(files, pattern.format(name), HOURS, 1, empty=empty)

    def shares(name: str, empty: float) -> Floats:
        return within(files, pattern.format(name), hourly(name, empty), 0, 1)

    for way in ("injection", "withdrawal"):
        section.refuse_flag(f"penalize-variation-{way}", "penalties on a storage's variations")
    section.refuse_flag("allow-overflow", "a short-term storage's overflow")
    size_mwh = section.number("reservoircapacity", None, 0)
    initial = section.number("initiallevel", 0.5, 0, 1)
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
