"""A dispatch's results folder: its tables and summary, written, and read back whoever wrote them.

The frequency simulator is imported only where its results are at hand, since it loads numba.
"""

import json
import math
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import asdict, dataclass, fields
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from hydrouc.arrays import Floats, Ints
from hydrouc.errors import InputError
from hydrouc.formats.base.csv_text import Columns, csv_text, finite
from hydrouc.formats.base.inputs import InputFile, provenance, summary_text
from hydrouc.formats.base.table import Table, match_names, read_table
from hydrouc.formats.base.text import read_text
from hydrouc.formats.results.reader import read_figures, read_schedule, require_folder
from hydrouc.frequency.criteria import SecurityCriteria
from hydrouc.river.audit import Claims
from hydrouc.river.fields import suggest
from hydrouc.system.dispatch import Dispatch, Outcome
from hydrouc.system.model import System, Water
from hydrouc.system.totals import area_totals_mw, available_mw, costs_of, totals_mw
from hydrouc.words import counted

if TYPE_CHECKING:
    from hydrouc.frequency.run import SecureOutcome
    from hydrouc.frequency.simulator import ContingencyAnalysis

SECURITY_FILES = ("nadirs.csv", "primary_reserve.csv", "outages.csv")


@dataclass(frozen=True, eq=False)
class Security:
    """A dispatch's simulated outages, with the search that secured it if there was one."""

    outages: "ContingencyAnalysis"  # of the dispatch that is written
    secured: "SecureOutcome | None" = None  # None if no rule was asked for

    @property
    def assumption(self) -> str | None:
        """The note on what the bound assumes; None if it is proven."""
        if self.secured is None or self.secured.test is None or self.secured.bound_is_proven:
            return None
        return (
            "The bound is not proven: it assumes that the bearable loss is concave. That passed a test on "
            f"{counted(self.secured.test.states, 'sampled state')}."
        )


def _cells(values: Floats) -> list[float | None]:
    """Return numbers as CSV cells, with None for those that are not finite."""
    return list(map(finite, values.tolist()))


def _when(outcome: Outcome, periods: Ints) -> Columns:
    """Return a table's period column, with its time column if the system has times."""
    columns: Columns = {"period": periods.tolist()}
    if outcome.system.times is not None:
        texts = [time.isoformat() for time in outcome.system.times]
        columns["time"] = [texts[period] for period in columns["period"]]
    return columns


def _outage_columns(outcome: Outcome, outages: "ContingencyAnalysis", rows: Ints, periods: Ints) -> Columns:
    """Return the table of these outages in these periods: each one's loss and frequencies."""
    happens = outages.happens[rows, periods].tolist()
    names = [outages.names[row] if real else None for row, real in zip(rows.tolist(), happens, strict=True)]
    keys = ("loss_mw", "nadir_hz", "nadir_s", "settled_hz", "rocof_hz_per_s")
    figures = {key: _cells(getattr(outages, key)[rows, periods]) for key in keys}
    return _when(outcome, periods) | {"outage": names} | figures


def _nadir_columns(outcome: Outcome, security: Security) -> Columns:
    """Return nadirs.csv: each period's worst outage, with the inertia and the reserve that remain."""
    from hydrouc.frequency.machines import machines_of

    system, outages, run = outcome.system, security.outages, security.outages.operation
    left = run.running & (np.arange(len(outages.machines))[:, None] != outages.worst)
    stored_mws = np.array([each.inertia_s * each.rating_mva for each in machines_of(system)[1]])
    load_mw = (system.demand_mw - outcome.account.deficit_mw).clip(0)
    columns = _outage_columns(outcome, outages, outages.worst, np.arange(system.periods))
    columns["inertia_mws"] = _cells(stored_mws @ left + system.grid.load_inertia_s * load_mw)
    columns["primary_reserve_mw"] = _cells((run.reserve_mw * left).sum(axis=0))
    if security.secured is not None:
        columns["plain_nadir_hz"] = _cells(security.secured.plain_outages.nadir_hz.min(axis=0))
    return columns


def security_tables(outcome: Outcome, security: Security) -> list[str]:
    """Return the CSV text of each of `SECURITY_FILES`."""
    outages, count = security.outages, outcome.system.periods
    reserves: Columns = _when(outcome, np.repeat(np.arange(count), len(outages.machines))) | {
        "unit": outages.machines * count,
        "primary_reserve_mw": _cells(outages.operation.reserve_mw.T.ravel()),
    }
    periods, rows = np.nonzero(outages.happens.T)
    every = _outage_columns(outcome, outages, rows, periods)
    return [csv_text(_nadir_columns(outcome, security)), csv_text(reserves), csv_text(every)]


def lowest_outage(outages: "ContingencyAnalysis") -> tuple[int, int]:
    """Return the outage and the period of the lowest frequency nadir."""
    period = int(outages.nadir_hz.min(axis=0).argmin())
    return int(outages.worst[period]), period


def outage_figures(outages: "ContingencyAnalysis") -> dict[str, Any]:
    """Return the summary's keys on the worst outage: the lowest nadir and the highest RoCoF."""
    row, period = lowest_outage(outages)
    worst = {"name": outages.names[row], "period": period, "loss_mw": float(outages.loss_mw[row, period])}
    return {
        "lowest_nadir_hz": outages.lowest_hz,
        "worst_outage": worst if outages.happens[row, period] else None,
        "highest_rocof_hz_per_s": finite(outages.rocof_hz_per_s.max()),
    }


def security_figures(security: Security) -> dict[str, Any]:
    """Return the summary's keys on frequency: the worst outage, and what securing it cost."""
    figures, secured = outage_figures(security.outages), security.secured
    if secured is None:
        return figures
    return figures | {
        "rules": asdict(secured.criteria),
        "security_method": secured.method,
        "security_cost_percent": secured.cost_percent,
        "plain_objective": finite(secured.plain.account.cost),
        "plain_lowest_nadir_hz": secured.plain_outages.lowest_hz,
        "bound_is_proven": secured.bound_is_proven,
        "proven_bound": finite(secured.proven_bound),
        "sampled_test": secured.test and asdict(secured.test),
        "iterations": [
            {"seconds": round(each.seconds, 3), "cost": finite(each.cost), "bound": finite(each.bound)}
            for each in secured.iterations
        ],
    }


def read_security(path: Path) -> tuple[SecurityCriteria, float | None]:
    """Read from a summary the security criteria that it says were kept, and its lowest nadir."""
    claimed_hz = read_figures(path, ("lowest_nadir_hz",)).get("lowest_nadir_hz")
    given = json.loads(read_text(path)).get("rules") if path.exists() else None
    if given is None:
        return SecurityCriteria(), claimed_hz
    if not isinstance(given, dict):
        raise InputError(f'{path}: key rules: expected an object such as {{"nadir_hz": 49}}, or null.')
    known, values = [each.name for each in fields(SecurityCriteria)], dict[str, Any]()
    for key, value in given.items():
        if key not in known:
            raise InputError(f"{path}: key rules: there is no rule {key!r}. {suggest(key, known, 'rules')}")
        switch = key == "primary_reserve"
        if value is not None:
            if type(value) not in ((bool,) if switch else (int, float)):
                expected = "true or false" if switch else "a number without quotes, or null"
                raise InputError(
                    f"{path}: key rules.{key}: found {json.dumps(value)[:60]}. Write {expected}."
                )
            values[key] = value if switch else float(str(value))
    return SecurityCriteria(**values), claimed_hz


_PART_FILES = ("thermal.csv", "renewables.csv", "arcs.csv", "reservoirs.csv", "system.csv")
FILES = (*_PART_FILES, "summary.json", "report.html")
RIVERS, UPLIFTED = "rivers", "uplifted"
_NETWORK_FILES = ("areas.csv", "links.csv", "clusters.csv", "stores.csv")
STORE_COLUMNS = ("output_mw", "input_mw", "overflow_mw", "level_end_mwh")


def file_names(system: System, simulated: bool = False) -> list[str]:
    """Return the names of the files that a dispatch of this system writes, the report last."""
    parts = system.areas[1:], system.links, system.clusters, system.stores
    network = [name for name, members in zip(_NETWORK_FILES, parts, strict=True) if members]
    return [*_PART_FILES, *network, *SECURITY_FILES * simulated, *FILES[-2:]]


def earlier_files(folder: Path) -> list[str]:
    """Return the files that an earlier dispatch lists in its summaries, and so are not the user's."""
    found = []
    for part in ("", f"{UPLIFTED}/"):
        with suppress(OSError, ValueError, RecursionError, LookupError, TypeError):
            listed = json.loads((folder / part / "summary.json").read_bytes())["files"]
            found += [part + name for name in (*FILES, *_NETWORK_FILES, *SECURITY_FILES) if name in listed]
    return found


def flow_column(water: Water) -> str:
    """Return the header of the arcs' flows, with its unit if the system file tells it."""
    return "flow_m3s" if water.flow_unit == "m3/s" else "flow"


def volume_column(water: Water) -> str:
    """Return the header of the reservoirs' volumes, with its unit if the system file tells it."""
    return "volume_end_hm3" if water.volume_unit == "hm3" else "volume_end"


def _table(
    system: System, owners: Mapping[str, Sequence[Any]], values: Mapping[str, NDArray[Any] | None]
) -> str:
    """Return a CSV table with a row for each period and owner, from `values` of [owner, period]."""
    count = math.prod(map(len, owners.values()))
    columns: dict[str, list[Any]] = {"period": np.repeat(np.arange(system.periods), count).tolist()}
    if system.times is not None:
        columns["time"] = [text for time in system.times for text in [time.isoformat()] * count]
    columns |= {kind: [part.name for part in parts] * system.periods for kind, parts in owners.items()}
    for name, grid in values.items():
        # Adding 0 turns -0.0 into 0.0, and true into 1.
        columns[name] = [None] * (count * system.periods) if grid is None else (grid.T.ravel() + 0).tolist()
    return csv_text(columns)


def _tables(outcome: Outcome) -> list[str]:
    """Return the CSV text of the five tables that every dispatch has."""
    system, water, dispatch, books = outcome.system, outcome.system.water, outcome.dispatch, outcome.account
    thermal = {"running": dispatch.running, "power_mw": dispatch.thermal_mw, "reserve_mw": books.reserve_mw}
    curtailed_mw = (available_mw(system) - dispatch.renewable_mw).clip(0)
    prices = {"price_per_mwh": outcome.price_per_mwh} if len(system.areas) == 1 else {}
    prices["reserve_price_per_mwh"] = outcome.reserve_price_per_mwh
    renewable = {"power_mw": dispatch.renewable_mw, "curtailed_mw": curtailed_mw}
    arcs = {flow_column(water): dispatch.arc_flow, "power_mw": dispatch.arc_mw}
    return [
        _table(system, {"unit": system.thermals}, thermal),
        _table(system, {"renewable": system.renewables}, renewable),
        _table(system, {"arc": water.arcs}, arcs),
        _table(system, {"reservoir": water.reservoirs}, {volume_column(water): dispatch.volume}),
        _table(system, {}, {f"{kind}_mw": row for kind, row in totals_mw(outcome).items()} | prices),
    ]


def _network_tables(outcome: Outcome) -> Iterator[str]:
    """Yield the CSV text for the areas, links, clusters and stores, where the system has them."""
    system, dispatch = outcome.system, outcome.dispatch
    if system.areas[1:]:
        powers = {f"{kind}_mw": rows for kind, rows in area_totals_mw(outcome).items()}
        yield _table(system, {"area": system.areas}, {**powers, "price_per_mwh": outcome.price_per_mwh})
    if system.links:
        yield _table(system, {"link": system.links}, {"flow_mw": dispatch.link_mw})
    if system.clusters:
        counts = {"running_units": dispatch.cluster_running, "starts": outcome.account.cluster_starts}
        whole = {name: rows.round().astype(np.int64) for name, rows in counts.items()}
        yield _table(system, {"cluster": system.clusters}, {**whole, "power_mw": dispatch.cluster_mw})
    if system.stores:
        grids = dispatch.output_mw, dispatch.input_mw, dispatch.overflow_mw, dispatch.level_mwh
        yield _table(system, {"store": system.stores}, dict(zip(STORE_COLUMNS, grids, strict=True)))


def notes_of(outcome: Outcome, security: Security | None = None) -> list[str]:
    """Return the notes of the system, the run and the security search, each once."""
    first = [security.assumption] if security and security.assumption else []
    return list(dict.fromkeys((*first, *outcome.system.notes_and_warnings, *outcome.notes)))


def area_figures(outcome: Outcome) -> dict[str, dict[str, float | None]]:
    """Return each area's energies and mean price for the summary; nothing if there is one area."""
    system, prices = outcome.system, outcome.price_per_mwh
    if not system.areas[1:]:
        return {}
    totals = area_totals_mw(outcome)
    kinds = {"demand": "demand", "import": "import", "unserved": "deficit", "surplus": "surplus"}
    return {
        area.name: {
            f"{name}_mwh": finite(totals[kind][at].sum() * system.step_hours) for name, kind in kinds.items()
        }
        | {"mean_price_per_mwh": None if prices is None else finite(prices[at].mean())}
        for at, area in enumerate(system.areas)
    }


def summary(
    outcome: Outcome, inputs: Sequence[InputFile] = (), security: Security | None = None
) -> dict[str, Any]:
    """Return the content of a dispatch's summary.json."""
    system, books = outcome.system, outcome.account
    powers = {kind: row for kind, row in totals_mw(outcome).items() if "reserve" not in kind}
    return {
        "objective": finite(books.cost),
        "bound": finite(outcome.bound),
        "gap": finite(outcome.gap),
        "unserved_mwh": outcome.unserved_mwh,
        **(security_figures(security) if security else {}),
        "costs": {kind: finite(cost) for kind, cost in costs_of(system, books).items()},
        "energy_mwh": {kind: finite(row.sum() * system.step_hours) for kind, row in powers.items()},
        **({"areas": areas} if (areas := area_figures(outcome)) else {}),
        "starts": int(books.starts),
        "periods": system.periods,
        "step_hours": system.step_hours,
        "rivers": [f"{RIVERS}/{river.name}" for river in system.rivers],
        "files": file_names(system, security is not None)[:-1],
        "status": outcome.status,
        "step_seconds": {step: round(float(seconds), 3) for step, seconds in outcome.step_seconds.items()},
        "notes": notes_of(outcome, security),
        **provenance(inputs),
    }


def dispatch_files(
    outcome: Outcome, report_html: str | None, inputs: Sequence[InputFile], security: Security | None = None
) -> dict[str, str | bytes]:
    """Return the content of every file of a dispatch's results, by its name."""
    text = summary_text(summary(outcome, inputs, security))
    outages = security_tables(outcome, security) if security else []
    contents = (*_tables(outcome), *_network_tables(outcome), *outages, text, report_html)
    files = zip(file_names(outcome.system, security is not None), contents, strict=True)
    return {name: content for name, content in files if content is not None}


_FIGURES = ("objective", "bound", "gap", "unserved_mwh")


@dataclass(frozen=True, eq=False)
class ReportedDispatch:
    """A dispatch as read from a results folder, with the figures that the folder claims."""

    dispatch: Dispatch
    figures: dict[str, float | None]  # of summary.json
    rivers: tuple[Claims, ...]  # their powers and volumes


def _periods(table: Table, system: System) -> Ints:
    """Return each row's period, and refuse one that the system lacks or whose time differs."""
    numbers = table.numbers("period")
    for row in np.flatnonzero(~np.isin(numbers, np.arange(system.periods))).tolist():
        cause = f"the system has no period {numbers[row]:g}. Its periods go from 0 to {system.periods - 1}."
        raise table.fault(row, cause, "period")
    periods = numbers.astype(np.int64)
    if "time" in table and system.times is not None:
        for row, time in enumerate(table.times("time", span=system.times).datetimes()):
            if time not in (own := system.times[periods[row]], own.replace(tzinfo=None)):
                cause = f"period {periods[row]} starts at {own.isoformat()}, not at {time.isoformat()}."
                raise table.fault(row, f"{cause} Check that the dispatch belongs to this system.", "time")
    return periods


def _positions(table: Table, kind: str, names: list[str]) -> list[int]:
    """Return the index among `names` of the part that each row names."""
    written, places = table.texts(kind), {name: place for place, name in enumerate(names)}
    proper = match_names(written, names)
    for row, name in enumerate(written):
        if name not in proper:
            raise table.fault(
                row, f"the system has no {kind} {name!r}. {suggest(name, names[:1000], f'{kind}s')}"
            )
    return [places[proper[name]] for name in written]


def _grid(path: Path, system: System, kind: str, parts: Sequence[Any], *columns: str) -> Floats:
    """Read a results table as [column, part, period], from exactly one row for each part and period."""
    names = [part.name for part in parts]
    grid = np.zeros((len(columns), len(names), system.periods))
    if not names:
        return grid
    table = read_table(path, ["period", kind, *columns], ["time"])
    periods, positions = _periods(table, system), _positions(table, kind, names)
    lines = np.zeros(grid.shape[1:], dtype=int)
    for row, (position, period) in enumerate(zip(positions, periods.tolist(), strict=True)):
        if earlier := lines[position, period]:
            raise table.fault(
                row, f"{names[position]!r} in period {period} repeats line {earlier}. Keep one row."
            )
        lines[position, period] = table.lines[row]
    if len(missing := np.argwhere(lines == 0)):
        others = f" ({len(missing):,} rows are missing in all)" if len(missing) > 1 else ""
        raise InputError(
            f"{path}: there is no row for {names[missing[0, 0]]!r} in period {missing[0, 1]}{others}. "
            f"Give a row for every {kind} and period."
        )
    if "running" in columns:
        for row in np.flatnonzero(~np.isin(table.numbers("running"), (0, 1))).tolist():
            raise table.fault(row, "write 1 if the unit runs, and 0 if it is off.", "running")
    grid[:, positions, periods] = [table.numbers(column) for column in columns]
    return grid


def read_dispatch(system: System, folder: Path) -> ReportedDispatch:
    """Read a dispatch of this system back from a results folder."""
    require_folder(folder, "the dispatch's CSV files")
    water = system.water
    running, thermal_mw = _grid(
        folder / "thermal.csv", system, "unit", system.thermals, "running", "power_mw"
    )
    (renewable_mw,) = _grid(folder / "renewables.csv", system, "renewable", system.renewables, "power_mw")
    flow, arc_mw = _grid(folder / "arcs.csv", system, "arc", water.arcs, flow_column(water), "power_mw")
    (volume,) = _grid(folder / "reservoirs.csv", system, "reservoir", water.reservoirs, volume_column(water))
    (link_mw,) = _grid(folder / "links.csv", system, "link", system.links, "flow_mw")
    clusters = _grid(folder / "clusters.csv", system, "cluster", system.clusters, "power_mw", "running_units")
    stores = _grid(folder / "stores.csv", system, "store", system.stores, *STORE_COLUMNS)
    rivers = [read_schedule(river.week, folder / RIVERS / river.name) for river in system.rivers]
    plans = tuple(plan for plan, _ in rivers)
    hydro = flow, arc_mw, volume
    dispatch = Dispatch(running > 0, thermal_mw, renewable_mw, *hydro, plans, link_mw, *clusters, *stores)
    # A river's own totals are at the prices of its own week file, which is not the system's.
    claimed = tuple(Claims(claims.power_mw, claims.volume_end_hm3) for _, claims in rivers)
    return ReportedDispatch(dispatch, read_figures(folder / "summary.json", _FIGURES), claimed)
