"""Additional constraints of short-term storage: limits on sums over listed hours of each week."""

import re
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from hydrouc.arrays import Floats
from hydrouc.formats.antares.columns import Columns, Key
from hydrouc.formats.antares.files import Files
from hydrouc.formats.antares.ini import Ini, Section, id_of
from hydrouc.formats.antares.matrices import HOURS, matrix, refuse_where
from hydrouc.formats.antares.settings import Settings
from hydrouc.study.model import Binding, Storage
from hydrouc.study.series import DAY_HOURS, WEEK_HOURS, constant, series
from hydrouc.system.model import Quantity, Term

FOLDER = "input/st-storage/constraints"
_GROUP = r"\[\d{1,9}(?:,\d{1,9})*\]"
_GROUPS = re.compile(rf"{_GROUP}(?:,{_GROUP})*", re.ASCII)


@dataclass(frozen=True, eq=False)
class StorageConstraint:
    """In each group of hours, the variable's sum is compared with the sum of `limit_mw`."""

    key: Key
    variable: str
    operator: str
    groups: list[list[int]]  # hours of the week from 0, rising
    limit_mw: Floats  # [column, hour]

    def bindings(self, columns: Columns, storage: Storage, store: int) -> Iterator[Binding]:
        """Hourly constraints that bind in a group's first hour, and reach its other hours by offsets.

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
            yield Binding(name, terms, "hour", *ends)

    def _weights(self, storage: Storage) -> dict[Quantity, float]:
        if self.variable == "netting":
            return {"input": storage.input_efficiency, "output": -storage.output_factor}
        return {"input": 1.0} if self.variable == "injection" else {"output": 1.0}


def read_constraints(files: Files, settings: Settings, area: str, storage: str) -> list[StorageConstraint]:
    """The enabled constraints of one storage."""
    folder = f"{FOLDER}/{area}/{storage}"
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
    text = re.sub(r"\s*([][,])\s*", r"\1", section.text("hours"))
    if _GROUPS.fullmatch(text):
        groups = [sorted({int(hour) - 1 for hour in each.split(",")}) for each in text[1:-1].split("],[")]
        if all(hours[0] >= 0 and hours[-1] < WEEK_HOURS for hours in groups):
            return groups
    section.refuse("hours", f"give groups of hours from 1 to {WEEK_HOURS}, such as [1, 2], [25, 26].")
    return []
