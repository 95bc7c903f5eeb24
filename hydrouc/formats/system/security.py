"""What a dispatch's results say of its outages: three tables, and keys of the summary.

The simulator is imported only by those who hand in its results, since it loads numba.
"""

import json
import math
from dataclasses import asdict, dataclass, fields
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from hydrouc.errors import InputError
from hydrouc.formats.base.csv_text import Columns, csv_text
from hydrouc.formats.base.text import read_text
from hydrouc.formats.results.reader import read_figures
from hydrouc.frequency.rules import SecurityCriteria
from hydrouc.river.fields import suggest
from hydrouc.system.dispatch import Outcome
from hydrouc.words import counted

if TYPE_CHECKING:
    from hydrouc.arrays import Floats, Ints
    from hydrouc.frequency.outages import ContingencyAnalysis
    from hydrouc.frequency.result import SecureOutcome

SECURITY_FILES = ("nadirs.csv", "primary_reserve.csv", "outages.csv")


@dataclass(frozen=True, eq=False)
class Security:
    outages: "ContingencyAnalysis"  # of the dispatch that is written
    secured: "SecureOutcome | None" = None  # None if no rule was asked for

    @property
    def assumption(self) -> str | None:
        """In words; None if the bound is proven."""
        if self.secured is None or self.secured.test is None or self.secured.bound_is_proven:
            return None
        return (
            "The bound is not proven: it assumes that the bearable loss is concave. That passed a test on "
            f"{counted(self.secured.test.states, 'sampled state')}."
        )


def finite(value: float | None) -> float | None:
    return float(value) + 0.0 if value is not None and math.isfinite(value) else None


def _cells(values: "Floats") -> list[float | None]:
    return list(map(finite, values.tolist()))


def _when(outcome: Outcome, periods: "Ints") -> Columns:
    columns: Columns = {"period": periods.tolist()}
    if outcome.system.times is not None:
        texts = [time.isoformat() for time in outcome.system.times]
        columns["time"] = [texts[period] for period in columns["period"]]
    return columns


def _outage_columns(
    outcome: Outcome, outages: "ContingencyAnalysis", rows: "Ints", periods: "Ints"
) -> Columns:
    happens = outages.happens[rows, periods].tolist()
    names = [outages.names[row] if real else None for row, real in zip(rows.tolist(), happens, strict=True)]
    keys = ("loss_mw", "nadir_hz", "nadir_s", "settled_hz", "rocof_hz_per_s")
    figures = {key: _cells(getattr(outages, key)[rows, periods]) for key in keys}
    return _when(outcome, periods) | {"outage": names} | figures


def _nadir_columns(outcome: Outcome, security: Security) -> Columns:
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
    """As `SECURITY_FILES`."""
    outages, count = security.outages, outcome.system.periods
    reserves: Columns = _when(outcome, np.repeat(np.arange(count), len(outages.machines))) | {
        "unit": outages.machines * count,
        "primary_reserve_mw": _cells(outages.operation.reserve_mw.T.ravel()),
    }
    periods, rows = np.nonzero(outages.happens.T)
    every = _outage_columns(outcome, outages, rows, periods)
    return [csv_text(_nadir_columns(outcome, security)), csv_text(reserves), csv_text(every)]


def lowest_outage(outages: "ContingencyAnalysis") -> tuple[int, int]:
    """The outage and the period of the lowest nadir."""
    period = int(outages.nadir_hz.min(axis=0).argmin())
    return int(outages.worst[period]), period


def outage_figures(outages: "ContingencyAnalysis") -> dict[str, Any]:
    row, period = lowest_outage(outages)
    worst = {"name": outages.names[row], "period": period, "loss_mw": float(outages.loss_mw[row, period])}
    return {
        "lowest_nadir_hz": outages.lowest_hz,
        "worst_outage": worst if outages.happens[row, period] else None,
        "highest_rocof_hz_per_s": finite(outages.rocof_hz_per_s.max()),
    }


def security_figures(security: Security) -> dict[str, Any]:
    figures, secured = outage_figures(security.outages), security.secured
    if secured is None:
        return figures
    return figures | {
        "rules": asdict(secured.rules),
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
    """The rules that a summary says were kept, and the lowest nadir that it claims."""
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
