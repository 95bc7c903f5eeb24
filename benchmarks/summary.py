"""The tables of a side-by-side run: each method by group of weeks, then the default against its targets."""

from collections.abc import Callable, Iterable, Iterator
from statistics import fmean

from benchmarks.common import markdown, number, percent
from benchmarks.records import Record

# The reference objectives are rounded to one decimal.
_ROUNDING = 0.05


def _of(reduce: Callable[[list[float]], float], values: Iterable[float | None]) -> float | None:
    present = [value for value in values if value is not None]
    return reduce(present) if present else None


def _shares(values: list[float | None], worst: Callable[[list[float]], float], sign: str = "") -> list[str]:
    return [percent(_of(reduce, values), sign) for reduce in (fmean, worst)]


def _method_row(group: str, method: str, records: list[Record]) -> list[str]:
    seconds = [record.seconds for record in records]
    return [
        group,
        method,
        f"{sum(record.gain is not None for record in records)} of {len(records)}",
        *_shares([record.gain for record in records], min, "+"),
        *_shares([record.gap for record in records], max),
        number(fmean(seconds), 1),
        number(max(seconds), 1),
        number(max(record.peak_mb for record in records), 0),
    ]


def _checks(records: list[Record]) -> Iterator[tuple[str, str, str]]:
    """(what, measured, target)"""

    def by_week(method: str) -> dict[str, Record]:
        return {record.week: record for record in records if record.method == method}

    default = by_week("default")

    def pairs(method: str) -> list[tuple[Record, Record]]:
        return [(default[week], other) for week, other in by_week(method).items() if week in default]

    def leads(method: str) -> list[float | None]:
        return [
            ours.gain - theirs.gain for ours, theirs in pairs(method) if None not in (ours.gain, theirs.gain)
        ]

    accepted = sum(record.referee == "accepted" for record in default.values())
    asked = any(record.referee != "not asked" for record in default.values())
    yield (
        "Default schedules that the referee accepts",
        f"{accepted} of {len(default)}" if asked else "not asked",
        "all",
    )
    yield (
        "Schedules of any method that it rejects",
        str(sum(r.referee == "rejected" for r in records)) if asked else "not asked",
        "0",
    )
    mean, worst = _shares([record.gain for record in default.values()], min, "+")
    yield "Default over the best known, mean %", mean, "above 0"
    yield "Default over the best known, worst %", worst, "at least -0.02"

    # SCIP's bound is for a restricted model, so only hydrouc's own are held to this.
    margins = []
    for record in records:
        if record.bound is not None and record.method != "scip":
            found = [
                other.objective for other in records if other.week == record.week and other.gain is not None
            ]
            highest = max([record.best_known - _ROUNDING, *found])
            margins.append((record.bound - highest) / abs(highest))
    below = sum(margin < 0 for margin in margins)
    yield "Bounds below the best known or any method's schedule", f"{below} of {len(margins)}", "0"
    yield "Least margin of a bound, %", percent(_of(min, margins), "+"), "at least 0"

    for method, targets in (("default", ("at most 0.15", "at most 0.5")), ("tight", ("aim 0.05", "-"))):
        gaps = [record.gap for week, record in by_week(method).items() if week.startswith("saguenay/")]
        if gaps:
            count = f"{sum(gap is not None for gap in gaps)} of {len(gaps)} Saguenay weeks"
            for name, figure, target in zip(("mean", "worst"), _shares(gaps, max), targets, strict=True):
                yield f"Proven gap of {method} on {count}, {name} %", figure, target

    if timed := pairs("paper"):
        total = sum(ours.seconds for ours, _ in timed) / sum(theirs.seconds for _, theirs in timed)
        ratio, week = max((ours.seconds / theirs.seconds, ours.week) for ours, theirs in timed)
        yield "Time of default over paper, all weeks", number(total), "at most 2"
        yield "Time of default over paper, worst week", f"{ratio:.2f} ({week})", "at most 2"
        yield "Default over paper, least %", percent(_of(min, leads("paper")), "+"), "at least 0"
    seconds = [record.seconds for record in default.values()]
    yield (
        "Default, mean and worst s",
        f"{number(_of(fmean, seconds), 1)}, {number(_of(max, seconds), 1)}",
        "aim 5",
    )
    yield (
        "Default, peak MB",
        number(_of(max, (record.peak_mb for record in default.values())), 0),
        "aim under 600",
    )
    if ahead := leads("milp"):
        mean, worst = _shares(ahead, min, "+")
        yield "Default over the MILP, mean %", mean, "at least 0"
        yield "Default over the MILP, least %", worst, "-"
        yield "Weeks in which the MILP is ahead", f"{sum(lead < 0 for lead in ahead)} of {len(ahead)}", "-"


def summarise(records: list[Record], methods: list[str]) -> str:
    rows = [
        _method_row(group, method, chosen)
        for group in dict.fromkeys(record.group for record in records)
        for method in methods
        if (chosen := [record for record in records if (record.group, record.method) == (group, method)])
    ]
    header = [
        "weeks",
        "method",
        "solved",
        "over best known, mean %",
        "worst %",
        "proven gap, mean %",
        "worst %",
    ]
    tables = [
        markdown([*header, "mean s", "worst s", "peak MB"], rows),
        markdown(["check", "measured", "target"], _checks(records)),
    ]
    return "\n".join([*tables, *dict.fromkeys(record.machine for record in records)])
