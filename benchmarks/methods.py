"""Every method side by side on the weeks of CASES/reference.csv, each as a whole process.

  default  hydrouc schedule
  paper    hydrouc schedule --method paper
  tight    hydrouc schedule --gap 0.0005 --time-limit 120 (only when named in --methods)
  milp     benchmarks.milp_baseline, given 20 times the default's time for that week
  scip     benchmarks.scip_baseline, given the same, on the six-unit weeks

Rows go to the CSV file as they come. Run again to resume; delete a row to repeat it.
"""

import argparse
import csv
import sys
import tempfile
import tomllib
from concurrent.futures import ThreadPoolExecutor, as_completed
from fnmatch import fnmatch
from pathlib import Path

from benchmarks.common import (
    full_path,
    machine,
    number,
    parser_for,
    percent,
    read_summary,
    run_python,
    run_schedule,
    run_warm,
)
from benchmarks.records import Record, append_record, read_records
from benchmarks.summary import summarise

_OPTIONS = {"default": (), "paper": ("--method", "paper"), "tight": ("--gap", 0.0005, "--time-limit", 120)}
_BASELINES = ("milp", "scip")
_METHODS = [*_OPTIONS, *_BASELINES]
_SCIP_RIVER = "six-unit"
_RIVER_NAMES = {"saguenay": "Saguenay", "iguacu": "Iguaçu"}


def _river(week: str) -> str:
    return Path(week).parent.name


class _Bench:
    def __init__(self, options: argparse.Namespace, best_known: dict[str, float], scratch: Path) -> None:
        self.options, self.best_known, self.scratch = options, best_known, scratch
        self.done = {(record.week, record.method): record for record in read_records(options.csv)}

    def missing(self, methods: list[str]) -> list[tuple[str, str]]:
        return [
            (week, method)
            for week in self.best_known
            for method in methods
            if (week, method) not in self.done and (method != "scip" or _river(week) == _SCIP_RIVER)
        ]

    def run(self) -> None:
        chosen = set(self.options.methods)
        if chosen & set(_BASELINES):
            chosen.add("default")  # its time sets theirs
        own, warmed = self.missing([method for method in _OPTIONS if method in chosen]), set()
        for week, method in own:
            if _river(week) not in warmed:
                warmed.add(_river(week))
                run_schedule(
                    self.options.cases / week, self.scratch / "warm", self.scratch / "tables"
                ).checked()
            self.keep(self.measure(week, method))
        # The baselines come last, so that hydrouc is timed with the machine to itself.
        pool = ThreadPoolExecutor(self.options.jobs)
        try:
            jobs = self.missing([method for method in _BASELINES if method in chosen])
            for future in as_completed([pool.submit(self.measure, *job) for job in jobs]):
                self.keep(future.result())
        finally:
            pool.shutdown(cancel_futures=True)

    def measure(self, week: str, method: str) -> Record:
        file, out = (
            self.options.cases / week,
            (self.options.keep or self.scratch) / method / week.removesuffix(".toml"),
        )
        if method in _BASELINES:
            limit = self.options.time_factor * self.done[week, "default"].seconds
            run = run_python("-m", f"benchmarks.{method}_baseline", file, "--out", out, "--time-limit", limit)
        else:
            run = run_warm(file, out, self.scratch / "tables", *_OPTIONS[method])
        summary, verdict = {}, "not asked"
        if run.status != 0:
            print(run.stderr[-2000:], file=sys.stderr)
        else:
            summary = read_summary(out)
            if self.options.referee is not None:
                judged = run_python(self.options.referee, file, out)
                verdict = "accepted" if judged.status == 0 else "rejected"
                if judged.status != 0:
                    print(judged.stdout, judged.stderr, file=sys.stderr)
        group = _RIVER_NAMES.get(_river(week), _river(week))
        if _river(week) == "saguenay":
            group += " " + tomllib.loads(file.read_text(encoding="utf-8")).get("objective", "energy")
        figures = (run.status, self.best_known[week], run.seconds, run.peak_mb)
        return Record(
            week,
            method,
            group,
            verdict,
            machine(),
            *figures,
            *map(summary.get, ("objective", "bound", "gap")),
        )

    def keep(self, record: Record) -> None:
        self.done[record.week, record.method] = record
        append_record(self.options.csv, record)
        figures = f"{percent(record.gain, '+')} %, gap {percent(record.gap)} %, {number(record.seconds, 1)} s"
        print(f"{record.week} {record.method}: {figures}; referee: {record.referee}", file=sys.stderr)


def main() -> None:
    parser = parser_for(__doc__)
    parser.add_argument("cases", nargs="?", type=full_path, help="the folder that holds reference.csv")
    parser.add_argument("--csv", type=full_path, default="out/methods.csv", help="the rows (%(default)s)")
    parser.add_argument(
        "--weeks", nargs="+", default=[""], help="parts of names or patterns: week01 six-unit"
    )
    usual = [method for method in _METHODS if method != "tight"]
    parser.add_argument("--methods", nargs="+", choices=_METHODS, default=usual, help="(all but tight)")
    parser.add_argument("--referee", type=full_path, help="a script, run on each output as: SCRIPT WEEK OUT")
    parser.add_argument("--jobs", type=int, choices=(1, 2), default=1, help="baselines at a time (1)")
    parser.add_argument(
        "--time-factor", type=float, default=20, help="a baseline's time over the default's (20)"
    )
    parser.add_argument("--keep", type=full_path, help="keep the schedules in this folder")
    parser.add_argument("--summary", action="store_true", help="only print the summary of the CSV file")
    options = parser.parse_args()

    def selected(week: str) -> bool:
        return any(fnmatch(week, f"*{pattern}*") for pattern in options.weeks)

    if not options.summary:
        if options.cases is None or not (options.cases / "reference.csv").is_file():
            parser.error("name a folder of cases that holds reference.csv")
        if options.referee is not None and not options.referee.is_file():
            parser.error(f"there is no referee at {options.referee}")
        rows = csv.DictReader((options.cases / "reference.csv").read_text(encoding="utf-8").splitlines())
        best_known = {row["week"]: float(row["best_known"]) for row in rows if selected(row["week"])}
        with tempfile.TemporaryDirectory() as scratch:
            _Bench(options, best_known, Path(scratch)).run()
    records = [record for record in read_records(options.csv) if selected(record.week)]
    if not records:
        parser.error(f"{options.csv} has no row for these weeks")
    print(summarise(records, _METHODS))


if __name__ == "__main__":
    main()
