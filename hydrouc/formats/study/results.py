"""The tables and the summary that `study` writes. Years and hours count from 1 in them."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np

from hydrouc.formats.base.csv_text import Columns, csv_text
from hydrouc.formats.base.inputs import InputFile, provenance, summary_text
from hydrouc.formats.study.saved import Origin
from hydrouc.study.model import DAY_HOURS
from hydrouc.study.statistics import GROUPS, Statistics

_PART = {"areas": "area", "links": "link", "stores": "store"}
FILES = (
    *(f"{group}{kind}.csv" for group in GROUPS for kind in ("", "_by_year")),
    *(f"{group}_hourly.csv" for group in _PART),
    "summary.json",
    "report.html",
)
_CONTRACT = ("first_pass_cost", "system_cost", "unsupplied_mwh")
_HEADLINE = (*_CONTRACT, "spilled_mwh", "loss_of_load_hours")
_HOURLY_DECIMALS = 4  # finer than the audit's tolerance, and short enough for millions of cells


@dataclass(frozen=True, eq=False)
class StudyOutcome:
    """What a run of a study came to: its statistics, and which years it ran or resumed."""

    statistics: Statistics
    origin: Origin
    asked: tuple[int, ...]  # the years that were to run
    resumed: int  # how many of them an earlier run had finished
    stop: Literal["time limit", "interrupted"] | None  # why some are missing
    notes: tuple[str, ...]

    @property
    def gap(self) -> float:
        """The relative gap between the first pass's mean cost and its bound."""
        cost, bound = map(self.statistics.mean, ("first_pass_cost", "first_pass_bound"))
        return (cost - bound) / max(abs(cost), 1.0)


def summary(outcome: StudyOutcome, inputs: Sequence[InputFile] = ()) -> dict[str, Any]:
    """Return the content of a study's summary.json."""
    found = outcome.statistics
    system, weighted = found.table("annual", "system"), found.weighted_means("system")
    return {
        **{key: found.mean(key) for key in _HEADLINE},
        "status": "partial" if outcome.stop else "complete",
        "stopped_by": outcome.stop,
        "years": len(found.years),
        "years_in_study": len(found.study.years),
        "years_missing": [year + 1 for year in sorted(set(outcome.asked) - set(found.years))],
        "years_resumed": outcome.resumed,
        "weeks": found.study.weeks,
        "mode": outcome.origin.commitment,
        "bound": found.mean("first_pass_bound"),
        "gap": outcome.gap,
        "weighted": {key: float(weighted[key][0]) for key in _HEADLINE} if weighted else None,
        "spread": {
            key: {name: float(value) for name, value in system[key].measures(0).items()}
            | {"standard_error": found.standard_error(key)}
            for key in _HEADLINE
        },
        "notes": list(outcome.notes),
        "fingerprint": outcome.origin.fingerprint,
        **provenance(inputs),
    }


def study_files(
    outcome: StudyOutcome, report_html: str, inputs: Sequence[InputFile] = ()
) -> dict[str, str | bytes]:
    """Return the content of all of `FILES`, even empty ones, so that none is left from another study."""
    found, files = outcome.statistics, dict[str, str | bytes]()
    for group in GROUPS:
        files[f"{group}.csv"] = csv_text(_spread_columns(found, group))
        files[f"{group}_by_year.csv"] = _by_year(found, group)
    files |= {f"{group}_hourly.csv": _hourly(found, group) for group in _PART}
    return files | {"summary.json": summary_text(summary(outcome, inputs)), "report.html": report_html}


def _named(group: str, names: list[str]) -> Columns:
    """Return the column of the parts' names; the whole system has none."""
    return {_PART[group]: names} if group in _PART else {}


def _spread_columns(found: Statistics, group: str) -> Columns:
    """Return the table of each annual figure's mean, deviation and range over the years."""
    table, weighted, names = found.table("annual", group), found.weighted_means(group), found.names[group]
    rows = [(part, figure) for part in range(len(names)) for figure in table]
    measures = [table[figure].measures(part) for part, figure in rows]
    columns = _named(group, [names[part] for part, _ in rows])
    columns |= {"figure": [figure for _, figure in rows], "years": [len(found.years)] * len(rows)}
    for key in ("mean", "std", "least", "greatest"):
        columns[key] = [float(each[key]) + 0.0 for each in measures]
    if weighted:
        columns["weighted_mean"] = [float(weighted[figure][part]) + 0.0 for part, figure in rows]
    return columns


def _by_year(found: Statistics, group: str) -> bytes:
    """Return the CSV table of each part's annual figures in each year."""
    table, names = found.by_year(group), found.names[group]
    header = csv_text({key: [] for key in ("year", *_named(group, []), "weight", *table)})
    chunks = [header.encode()]
    for row, (year, weight) in enumerate(zip(found.years, found.weights.tolist(), strict=True)):
        columns = {"year": [year + 1] * len(names), **_named(group, names), "weight": [weight] * len(names)}
        columns |= {figure: (values[row] + 0.0).tolist() for figure, values in table.items()}
        chunks.append(csv_text(columns).removeprefix(header).encode())
    return b"".join(chunks)


def _hourly(found: Statistics, group: str) -> bytes:
    """Return the CSV table of hourly spreads. It can have millions of numbers, so it is formatted in bulk."""
    hourly, shares, study = found.table("hourly", group), found.table("share", group), found.study
    keys = [f"{figure}.{key}" for figure in hourly for key in ("mean", "std", "least", "greatest")]
    keys += [f"{figure}_share" for figure in shares]
    chunks = [csv_text({key: [] for key in (_PART[group], "hour", *keys)}).encode()]
    hours = np.arange(study.first_day * DAY_HOURS, study.played_hours.stop) + 1
    for part, name in enumerate(found.names[group]):
        columns = [values for each in hourly.values() for values in each.measures(part).values()]
        columns += [each.mean[part] for each in shares.values()]
        numbers = np.column_stack([hours, *columns]).round(_HOURLY_DECIMALS) + 0.0
        cell = csv_text({name: []}).removesuffix("\n").replace("%", "%%")
        line = cell + ",%.13g" * numbers.shape[1] + "\n"
        chunks.append((line * len(hours) % tuple(numbers.ravel().tolist())).encode())
    return b"".join(chunks)
