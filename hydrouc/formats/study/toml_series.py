"""A study's tables, and each key's value in every hour of every year."""

import math
import re
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from hydrouc.arrays import Floats
from hydrouc.errors import InputError
from hydrouc.formats.base import size_limits
from hydrouc.formats.base.explain import Fault, refusal
from hydrouc.formats.base.problems import Problems, refuse_alike
from hydrouc.formats.base.table import Table, fold, read_table
from hydrouc.formats.base.toml_file import named_file
from hydrouc.formats.oversize import too_large, too_many
from hydrouc.formats.sources.column import value_fault
from hydrouc.formats.sources.conversion import conversion, unstated_unit
from hydrouc.formats.sources.source import Wanted
from hydrouc.formats.study.toml_records import StudyFile
from hydrouc.formats.system.toml_series import Use, unit_of, varying_keys, wanted_column
from hydrouc.formats.system.toml_values import Given, Horizon
from hydrouc.river.fields import Record, suggest
from hydrouc.study.model import DAY_HOURS, WEEK_HOURS, Series, series
from hydrouc.words import counted

_NUMBERED = re.compile(r"(.*?)\s*#\s*(\d{1,9})\s*([(\[].*[)\]])?", re.DOTALL)


def first_columns(names: Iterable[str]) -> list[str]:
    """Return each series' plain and first numbered header, to ask the table reader for."""
    return [column for name in names for column in (name, f"{name}#1")]


def scenario_columns(table: Table, name: str) -> list[str]:
    """Return a series' columns in order: `wind`, or `wind#1`, `wind#2` and so on, or none."""
    found = (_NUMBERED.fullmatch(column) for column in table.columns)
    numbers = sorted(int(each[2]) for each in found if each and fold(each[1]) == fold(name))
    if not numbers or name in table:
        if numbers:
            raise InputError(
                f"{table.source}: there are both {name!r} and {f'{name}#{numbers[0]}'!r}. Keep the one "
                "column, or the numbered ones."
            )
        return [name] if name in table else []
    for expected, number in enumerate(numbers, 1):
        if number != expected:
            raise InputError(
                f"{table.source}: the scenarios of {name!r} have #{number} where #{expected} is due. Number "
                "them from 1, each once."
            )
    return [f"{name}#{number}" for number in numbers]


_STEPS = {
    "hourly_series": ("hour", 1),
    "daily_series": ("day", DAY_HOURS),
    "weekly_series": ("week", WEEK_HOURS),
}
_NUMBER = re.compile(r"\d+(\.\d+)?")
_MOST_VALUES = 100_000_000  # of one key, over all its scenarios


def _names(given: Given) -> list[str]:
    """Return the series' names among the factors of a key's value."""
    return [each for each in _factors(given) if not _NUMBER.fullmatch(each)]


def _factors(given: Given) -> list[str]:
    """Split a key's value such as "0.5 * wind" into its factors."""
    return [each.strip() for each in given.split("*")] if isinstance(given, str) else []


@dataclass(frozen=True, eq=False)
class Scenarios:
    """A study's tables, which give each key's value in every hour of every Monte-Carlo year."""

    hours: int
    years: int
    columns: dict[str, tuple[Floats, int]] = field(default_factory=dict)  # [scenario, row], and a row's hours
    notes: list[str] = field(default_factory=list)

    def cycle(self, uses: Iterable[Use]) -> int:
        """Return the number of years after which these keys' values repeat."""
        counts = (len(self.columns[name][0]) for _, given, _ in uses for name in _names(given))
        return min(math.lcm(*counts), self.years)

    def horizon(self, year: int) -> Horizon:
        """Return one year's view of the tables, as a system file's horizon."""
        return _Year(self.hours, 1.0, scenarios=self, year=year)

    def across(self, keys: Record, rows: Callable[[Horizon], Floats]) -> Series:
        """Return the series of the `rows` of each year, which depend on these keys alone."""
        return self.by_year(self.cycle(varying_keys(keys)), lambda year: rows(self.horizon(year)))

    def of(self, given: Given) -> Series:
        """Return a key's value as a series over all years."""
        counts = (len(self.columns[name][0]) for name in _names(given))
        return self.by_year(min(math.lcm(*counts), self.years), lambda year: self.horizon(year).of(given))

    def by_year(self, cycle: int, rows: Callable[[int], Floats]) -> Series:
        """Return the series of a cycle of years, each packed as it is made so as to save memory."""
        packed = [series(rows(year)) for year in range(cycle)]
        run = min(each.run_rows for each in packed)
        if cycle * (count := packed[0].values.size * packed[0].run_rows // run) > _MOST_VALUES:
            raise InputError(f"{too_many(cycle * count, _MOST_VALUES, 'values of one key')} Use fewer years.")
        values = np.array([each.values[0].repeat(each.run_rows // run) for each in packed])
        return Series(values, run, np.arange(self.years) % cycle if cycle > 1 else None)


@dataclass(frozen=True, eq=False, kw_only=True)
class _Year(Horizon):
    """One Monte-Carlo year of the scenarios, as a system file's horizon."""

    scenarios: Scenarios
    year: int

    def of(self, given: Given | None, otherwise: float = np.inf) -> Floats:
        if isinstance(given, tuple):
            return np.array(given, float).repeat(self.periods // len(given))
        if not isinstance(given, str):
            return super().of(given, otherwise)
        product = np.ones(self.periods)
        for factor in _factors(given):
            if _NUMBER.fullmatch(factor):
                product *= float(factor)
            else:
                values, row_hours = self.scenarios.columns[factor]
                product *= np.resize(values[self.year % len(values)].repeat(row_hours), self.periods)
        return product

    def when(self, period: int) -> str:
        return f"hour {period + 1} (week {period // WEEK_HOURS + 1}) of year {self.year + 1}"


def _check_rows(table: Table, step: str, row_hours: int, found: Scenarios) -> None:
    """Refuse a table whose rows are not numbered from 1, or are too few for the study."""
    numbers, needed = table.numbers(step), found.hours // row_hours
    for row in np.flatnonzero(numbers != np.arange(1, len(table) + 1))[:1].tolist():
        raise table.fault(
            row, f"{numbers[row]:g} stands where {row + 1} is due. Number the rows from 1.", step
        )
    repeats = row_hours < WEEK_HOURS and len(table) > 1 and len(table) * row_hours in (DAY_HOURS, WEEK_HOURS)
    if len(table) < needed and not repeats:
        raise InputError(
            f"{table.source}: it has {counted(len(table), step)}, and the study has {needed:,}. Add rows, or "
            "lower weeks. Only a table of exactly one day or one week is repeated."
        )
    if len(table) > needed:
        found.notes.append(f"{table.source}: the rows after {step} {needed:,} are not used.")


def _values(table: Table, column: str, wanted: Wanted, unit: str | None, row_hours: int) -> Floats:
    """Read a column that is wanted in `unit`, which is None if it is only a factor."""
    if named := unstated_unit(column.partition("#")[0], unit, np.array([row_hours])):
        found = conversion(named, unit)
        assert found is not None
        factor = np.format_float_positional(found.apply(np.ones(1), np.array([row_hours]))[0], 12, trim="-")
        raise InputError(
            f"{table.source}: {column!r} seems to be in {named}, but {wanted.key[-1]} is in {unit}. Name it "
            f'with the factor between the two units, "{factor} * {wanted.name}"; or with 1, if the header '
            "is wrong."
        )
    values = table.numbers(column)
    suspect = np.flatnonzero((np.abs(values) > wanted.greatest) | (values < 0) | (wanted.kind == "flag"))
    causes = ((row, value_fault(wanted, values[row])) for row in suspect.tolist())
    refuse_alike(
        (table.fault(row, cause, column) for row, cause in causes if cause),
        f"{table.source}, column {column!r}",
    )
    return values


def _read_table(path: Path, file: StudyFile, key: str, uses: list[Use], found: Scenarios) -> list[str]:
    """Read one of the study's tables, add its series to `found`, and return its unused columns."""
    step, row_hours = _STEPS[key]
    target = named_file(path, f"study.{key}", getattr(file.study, key), "the study file")
    names = dict.fromkeys(name for _, given, _ in uses for name in _names(given))
    # The unit of a factor is not that of the product.
    units = dict.fromkeys(names) | {
        given.strip(): unit_of(str(at[-1])) for at, given, _ in uses if isinstance(given, str)
    }

    def read(columns: dict[str, list[str]], required: bool) -> Table:
        named = {column: units[name] for name, several in columns.items() for column in several}
        wanted = ([step, *named], []) if required else ([step], list(named))
        return read_table(target, *wanted, settings=file.table, settings_home="the study file", units=named)

    header = read({name: first_columns([name]) for name in names}, False)
    held = {name: columns for name in names if (columns := scenario_columns(header, name))}
    table, problems = read(held, True), Problems()
    problems.attempt(_check_rows, table, step, row_hours, found)
    for name, columns in held.items():
        if name in found.columns:
            problems.add(InputError(f"{target}: another of the study's tables has {name!r} too. Rename one."))
        at, _, mark = min((use for use in uses if name in _names(use[1])), key=lambda use: use[2].signed)
        wanted = wanted_column(name, at, mark)
        values = [
            problems.attempt(_values, table, column, wanted, units[name], row_hours) for column in columns
        ]
        found.columns[name] = np.array([each for each in values if each is not None]), row_hours
        if len(columns) > found.years:
            found.notes.append(
                f"{name!r} has {len(columns)} scenarios; those after #{found.years} are not used."
            )
    problems.refuse_any()
    found.notes.extend(table.warnings)
    if table.unused:
        found.notes.append(f"{table.source} has columns that no key names: {', '.join(table.unused[:20])}.")
    return [column.partition("#")[0] for column in table.unused]


def _use_faults(uses: list[Use], found: Scenarios, others: list[str]) -> Iterator[Fault]:
    """Yield a fault for each key with a list of a wrong length, an unknown series or too large a product."""
    weeks, days = found.hours // WEEK_HOURS, found.hours // DAY_HOURS
    for at, given, _ in uses:
        if isinstance(given, tuple) and len(given) not in (weeks, days, found.hours):
            lengths = f"{weeks:,}, {days:,} or {found.hours:,}"
            yield at, f"it has {len(given):,} values. Give {lengths}: one for each week, day or hour."
        elif not all(_factors(given)):
            yield at, f"in {given!r}, a * lacks its factor. Add a series or a number, or remove the *."
        elif missing := [name for name in _names(given) if name not in found.columns]:
            remedy = suggest(missing[0], dict.fromkeys(others), "columns that no key names")
            yield at, f"no table under [study] has a column {missing[0]!r} or '{missing[0]}#1'. {remedy}"
        elif len(factors := _factors(given)) > len(names := _names(given)) or len(factors) > 1:
            sizes = [float(np.abs(found.columns[name][0]).max()) for name in names]
            size = math.prod([*sizes, *(float(each) for each in factors if each not in names)])
            if not size <= size_limits.MONEY:
                yield at, too_large(size, size_limits.MONEY)


def read_scenarios(path: Path, document: dict[str, Any], file: StudyFile) -> Scenarios:
    """Read the tables that a study file names, and check each key that uses them."""
    found, problems = Scenarios(file.study.weeks * WEEK_HOURS, file.study.years), Problems()
    uses, tables = list(varying_keys(file)), [key for key in _STEPS if getattr(file.study, key) is not None]
    named = [use for use in uses if all(_factors(use[1]))]
    unused = [problems.attempt(_read_table, path, file, key, named, found) for key in tables]
    others = [name for names in unused for name in names or ()]
    problems.refuse_any()
    faults = list(_use_faults(uses, found, others))
    if "table" in document and not tables:
        faults.append((("table",), "there is no table to read. Name one under [study], or remove [table]."))
    if faults:
        raise refusal(path, document, faults)
    return found
