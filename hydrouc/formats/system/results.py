"""A dispatch's tables and its summary."""

import json
import math
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hydrouc import __version__
from hydrouc.formats.base.csv_text import csv_text
from hydrouc.formats.base.inputs import InputFile, input_records
from hydrouc.formats.system.security import (
    SECURITY_FILES,
    Security,
    finite,
    security_figures,
    security_tables,
)
from hydrouc.river.fields import FORMAT
from hydrouc.system.dispatch import Outcome
from hydrouc.system.model import System, Water
from hydrouc.system.totals import area_totals_mw, available_mw, costs_of, totals_mw

FILES = (
    "thermal.csv",
    "renewables.csv",
    "arcs.csv",
    "reservoirs.csv",
    "system.csv",
    "summary.json",
    "report.html",
)
RIVERS, UPLIFTED = "rivers", "uplifted"
_NETWORK_FILES = ("areas.csv", "links.csv", "clusters.csv", "stores.csv")
STORE_COLUMNS = ("output_mw", "input_mw", "overflow_mw", "level_end_mwh")


def file_names(system: System, simulated: bool = False) -> list[str]:
    """The report comes last."""
    parts = system.areas[1:], system.links, system.clusters, system.stores
    network = [name for name, members in zip(_NETWORK_FILES, parts, strict=True) if members]
    return [*FILES[:-2], *network, *SECURITY_FILES * simulated, *FILES[-2:]]


def earlier_files(folder: Path) -> list[str]:
    """What an earlier dispatch wrote there, by its summaries. A user's file of such a name is not listed."""
    found = []
    for part in ("", f"{UPLIFTED}/"):
        with suppress(OSError, ValueError, RecursionError, LookupError, TypeError):
            listed = json.loads((folder / part / "summary.json").read_bytes())["files"]
            found += [part + name for name in (*FILES, *_NETWORK_FILES, *SECURITY_FILES) if name in listed]
    return found


def flow_column(water: Water) -> str:
    """A name carries its unit, unless the file does not tell it."""
    return "flow_m3s" if water.flow_unit == "m3/s" else "flow"


def volume_column(water: Water) -> str:
    return "volume_end_hm3" if water.volume_unit == "hm3" else "volume_end"


def _table(
    system: System, owners: Mapping[str, Sequence[Any]], values: Mapping[str, NDArray[Any] | None]
) -> str:
    """`values` are [owner, period], or [period] if there are no owners. Rows go period by period."""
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
    system, water, dispatch, books = outcome.system, outcome.system.water, outcome.dispatch, outcome.account
    thermal = {"running": dispatch.running, "power_mw": dispatch.thermal_mw, "reserve_mw": books.reserve_mw}
    curtailed_mw = (available_mw(system) - dispatch.renewable_mw).clip(0)
    prices = {"price_per_mwh": outcome.price_per_mwh} if len(system.areas) == 1 else {}
    prices["reserve_price_per_mwh"] = outcome.reserve_price_per_mwh
    return [
        _table(system, {"unit": system.thermals}, thermal),
        _table(
            system,
            {"renewable": system.renewables},
            {"power_mw": dispatch.renewable_mw, "curtailed_mw": curtailed_mw},
        ),
        _table(
            system, {"arc": water.arcs}, {flow_column(water): dispatch.arc_flow, "power_mw": dispatch.arc_mw}
        ),
        _table(system, {"reservoir": water.reservoirs}, {volume_column(water): dispatch.volume}),
        _table(system, {}, {f"{kind}_mw": row for kind, row in totals_mw(outcome).items()} | prices),
    ]


def _network_tables(outcome: Outcome) -> Iterator[str]:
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
    first = [security.assumption] if security and security.assumption else []
    return list(dict.fromkeys((*first, *outcome.system.notes, *outcome.notes)))


def area_figures(outcome: Outcome) -> dict[str, dict[str, float | None]]:
    """By area, if there are several."""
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
        "format": FORMAT,
        "hydrouc_version": __version__,
        "inputs": input_records(inputs),
    }


def dispatch_files(
    outcome: Outcome, report_html: str | None, inputs: Sequence[InputFile], security: Security | None = None
) -> dict[str, str | bytes]:
    text = (
        json.dumps(summary(outcome, inputs, security), indent=2, ensure_ascii=False, allow_nan=False) + "\n"
    )
    outages = security_tables(outcome, security) if security else []
    contents = (*_tables(outcome), *_network_tables(outcome), *outages, text, report_html)
    files = zip(file_names(outcome.system, security is not None), contents, strict=True)
    return {name: content for name, content in files if content is not None}
