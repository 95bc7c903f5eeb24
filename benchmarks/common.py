"""Measure whole processes and print tables. Needs Linux or macOS.

Only the standard library is imported: a child's peak memory is never reported below its parent's.
"""

import argparse
import json
import os
import platform
import resource
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from importlib import metadata
from pathlib import Path
from typing import Any

CHECKOUT = Path(__file__).resolve().parents[1]
EXAMPLE_WEEK = CHECKOUT / "plants" / "saguenay" / "week.toml"
_LIBRARIES = ("numpy", "numba", "highspy", "cyipopt-wheels", "pyomo", "pyscipopt")


@dataclass(frozen=True)
class Run:
    status: int
    seconds: float
    peak_mb: float
    stdout: str
    stderr: str

    def checked(self) -> "Run":
        if self.status != 0:
            raise SystemExit(f"A measured command ended with status {self.status}:\n{self.stderr}")
        return self


def parser_for(description: str | None) -> argparse.ArgumentParser:
    return argparse.ArgumentParser(description=description, formatter_class=argparse.RawTextHelpFormatter)


def full_path(text: str) -> Path:
    """For arguments: children run in the checkout, not in the caller's folder."""
    return Path(text).resolve()


def peak_mb(usage: resource.struct_rusage | None = None) -> float:
    """Peak resident memory; by default this process's, so far."""
    usage = usage or resource.getrusage(resource.RUSAGE_SELF)
    return usage.ru_maxrss * (1 if sys.platform == "darwin" else 1024) / 1e6


def run_python(*arguments: object) -> Run:
    """Wall time and peak memory of a new interpreter, from its start to its exit."""
    with tempfile.TemporaryFile("w+") as out, tempfile.TemporaryFile("w+") as errors:
        began = time.perf_counter()
        child = subprocess.Popen(
            [sys.executable, *map(str, arguments)], stdout=out, stderr=errors, cwd=CHECKOUT
        )
        _, status, usage = os.wait4(child.pid, 0)
        seconds = time.perf_counter() - began
        child.returncode = os.waitstatus_to_exitcode(status)
        out.seek(0)
        errors.seek(0)
        return Run(child.returncode, seconds, peak_mb(usage), out.read(), errors.read())


def run_schedule(week: Path, out: Path, tables: Path, *options: object) -> Run:
    return run_python("-m", "hydrouc", "schedule", week, "--out", out, "--tables", tables, *options)


def run_warm(week: Path, out: Path, tables: Path, *options: object) -> Run:
    """A run that had to build tables is made again, so that the one that counts finds them all."""
    run = run_schedule(week, out, tables, *options)
    if run.status == 0 and any(": built " in note for note in read_summary(out)["notes"]):
        return run_schedule(week, out, tables, *options)
    return run


def read_summary(out: Path) -> dict[str, Any]:
    return dict(json.loads((out / "summary.json").read_text(encoding="utf-8")))


def number(value: float | None, digits: int = 2) -> str:
    return "-" if value is None else f"{value:.{digits}f}"


def percent(share: float | None, sign: str = "") -> str:
    return "-" if share is None else f"{100 * share:{sign}.3f}"


def markdown(header: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    lines = [header, ["---"] * len(header), *rows]
    return "".join(f"| {' | '.join(map(str, line))} |\n" for line in lines)


def machine() -> str:
    processor, details = platform.processor() or platform.machine(), Path("/proc/cpuinfo")
    if details.exists():
        named = [line for line in details.read_text().splitlines() if line.startswith("model name")]
        processor = named[0].partition(":")[2].strip() if named else processor
    memory_gb = os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES") / 1e9
    versions = [
        f"{name} {found.version}"
        for name in _LIBRARIES
        for found in list(metadata.distributions(name=name))[:1]
    ]
    return (
        f"{processor}, {os.cpu_count()} cores, {memory_gb:.0f} GB, {platform.system()}; "
        f"Python {platform.python_version()}, {', '.join(versions)}."
    )
