"""A dispatch's tables and its summary."""

import json
import math
from collections.abc import Mapping, Sequence
from dataclasses import asdict
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hydrouc import __version__
from hydrouc.formats.csv_text import csv_text
from hydrouc.formats.inputs import InputFile
from hydrouc.river.fields import FORMAT
from hydrouc.system.dispatch import Outcome
from hydrouc.system.model import System, Water
from hydrouc.system.totals import available_mw, totals_mw

FILES = (
    "thermal.csv",
    "renewables.csv",
    "arcs.csv",
    "reservoirs.csv",
    "system.csv",
    "summary.json",
    "report.html",
)
RIVERS = "rivers"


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
        columns[name] = [None] * system.periods if grid is None else (grid.T.ravel() + 0).tolist()
    return csv_text(columns)


def _tables(outcome: Outcome) -> list[str]:
    system, water, dispatch, books = outcome.system, outcome.system.water, outcome.dispatch, outcome.account
    thermal = {"running": dispatch.running, "power_mw": dispatch.thermal_mw, "reserve_mw": books.reserve_mw}
    curtailed_mw = (available_mw(system) - dispatch.renewable_mw).clip(0)
    prices = {"price_per_mwh": outcome.price_per_mwh, "reserve_price_per_mwh": outcome.reserve_price_per_mwh}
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


def _finite(value: float | None) -> float | None:
    return float(value) + 0.0 if value is not None and math.isfinite(value) else None


def notes_of(outcome: Outcome) -> list[str]:
    return list(dict.fromkeys((*outcome.system.notes, *outcome.notes)))


def summary(outcome: Outcome, inputs: Sequence[InputFile] = ()) -> dict[str, Any]:
    system, books = outcome.system, outcome.account
    powers = {kind: row for kind, row in totals_mw(outcome).items() if "reserve" not in kind}
    return {
        "objective": _finite(books.cost),
        "bound": _finite(outcome.bound),
        "gap": _finite(outcome.gap),
        "unserved_mwh": outcome.unserved_mwh,
        "costs": {kind: _finite(cost) for kind, cost in books.costs.items()},
        "energy_mwh": {kind: _finite(row.sum() * system.step_hours) for kind, row in powers.items()},
        "starts": int(books.starts),
        "periods": system.periods,
        "step_hours": system.step_hours,
        "rivers": [f"{RIVERS}/{river.name}" for river in system.rivers],
        "status": outcome.status,
        "step_seconds": {step: round(float(seconds), 3) for step, seconds in outcome.step_seconds.items()},
        "notes": notes_of(outcome),
        "format": FORMAT,
        "hydrouc_version": __version__,
        "inputs": [asdict(each) for each in inputs],
    }


def dispatch_files(outcome: Outcome, report_html: str, inputs: Sequence[InputFile]) -> dict[str, str | bytes]:
    text = json.dumps(summary(outcome, inputs), indent=2, ensure_ascii=False, allow_nan=False) + "\n"
    return dict(zip(FILES, (*_tables(outcome), text, report_html), strict=True))
