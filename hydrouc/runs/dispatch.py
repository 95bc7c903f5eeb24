"""The steps of a system's dispatch. What only rivers need is imported only for them."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

from hydrouc.clock import Clock
from hydrouc.errors import HydroucError, InputError
from hydrouc.formats.base.atomic import check_folder, write_files
from hydrouc.formats.base.inputs import InputFile
from hydrouc.formats.system.results import (
    RIVERS,
    UPLIFTED,
    Security,
    dispatch_files,
    earlier_files,
    file_names,
    summary,
)
from hydrouc.frequency.rules import SecurityCriteria, obstacle
from hydrouc.river.solution import Solution
from hydrouc.runs.security import insecurities, simulate, unsimulated
from hydrouc.system.audit import account, audit, false_claims
from hydrouc.system.dispatch import Outcome
from hydrouc.system.model import System
from hydrouc.system.overflow import without_needless_overflow
from hydrouc.system.uplift import committed, has_uplift, solve_with_uplift

if TYPE_CHECKING:
    from hydrouc.frequency.result import Method, SecureOutcome
    from hydrouc.tables.store import TableStore

MpsWriter = Callable[[bytes], None]

_NO_TIME = "No outage is simulated, since the time limit is too short for that. hydrouc check does it."


def _file_names(system: System, simulated: bool = False) -> list[str]:
    names = file_names(system, simulated)
    if has_uplift(system):
        names += [f"{UPLIFTED}/{name}" for name in _file_names(system.uplifted()) if name != "report.html"]
    if not system.rivers:
        return names
    from hydrouc.formats.results import folder as results
    from hydrouc.formats.week import writer as week_writer

    own = (*results.FILES, *week_writer.FILES)
    return [*names, *(f"{RIVERS}/{river.name}/{name}" for river in system.rivers for name in own)]


def check_targets(system: System, inputs: Sequence[InputFile], folder: Path, mps: Path | None) -> None:
    """Raises InputError if a file could not or should not be written, so that no run is wasted."""
    names = _file_names(system, obstacle(system) is None)
    check_folder(folder, names, inputs=inputs)
    if mps is not None:
        check_folder(mps.parent, [mps.name], inputs=inputs)
        if any((folder / name).resolve().is_relative_to(mps.resolve()) for name in names):
            raise InputError(f"--mps {mps} is the place of the results. Choose another name.")


def writing_seconds(system: System) -> float:
    """What a time limit keeps back: Python's start and exit, the last audit, and writing."""
    water = system.water
    parts = sum(map(len, (system.thermals, system.renewables, water.arcs, water.reservoirs)))
    parts += sum(map(len, (system.links, system.clusters, system.stores))) + 4 * len(system.areas[1:])
    turbines = sum(len(plant.units) + 1 for river in system.rivers for plant in river.week.river.plants)
    each_pass = 0.4 * len(system.rivers) + system.periods * (4e-5 * parts + 1.5e-4 * turbines)
    return 0.8 + each_pass * (1 + has_uplift(system))


def _store(system: System, tables: Path | None) -> "TableStore | None":
    if not system.rivers:
        return None
    from hydrouc.tables.store import TableStore

    return TableStore(tables)


def mps_writer(path: Path | None, inputs: Sequence[InputFile]) -> MpsWriter | None:
    if path is None:
        return None
    return lambda content: write_files(path.parent, {path.name: content}, inputs=inputs)


def solve_system(
    system: System,
    clock: Clock,
    *,
    gap: float | None,
    tables: Path | None,
    solver: str | None,
    mps: MpsWriter | None,
) -> Outcome:
    from hydrouc.system.run import solve

    store = _store(system, tables)

    def one_pass(case: System, share: Clock) -> Outcome:
        return without_needless_overflow(
            solve(case, clock=share, gap=gap, store=store, solver=solver, mps=mps)
        )

    return solve_with_uplift(system, clock, one_pass)


def secure_system(
    system: System,
    rules: SecurityCriteria,
    clock: Clock,
    *,
    method: "Method",
    gap: float | None,
    tables: Path | None,
    mps: MpsWriter | None,
) -> "SecureOutcome":
    """With an uplift the rules hold in the second pass, since only that one is ever run."""
    from hydrouc.frequency.run import secure
    from hydrouc.system.run import solve

    store, found = _store(system, tables), list["SecureOutcome"]()

    def one_pass(case: System, share: Clock) -> Outcome:
        if has_uplift(system) and not has_uplift(case):
            return without_needless_overflow(solve(case, clock=share, gap=gap, store=store))
        found.append(secure(case, rules, clock=share, method=method, gap=gap, store=store, mps=mps))
        return without_needless_overflow(found[0].outcome)

    outcome = solve_with_uplift(system, clock, one_pass)
    return replace(found[0], outcome=outcome)


def with_outages(
    outcome: Outcome, secured: "SecureOutcome | None", wanted: bool
) -> tuple[Outcome, Security | None]:
    """Simulates them anew, or notes why not."""
    system = outcome.system
    if wanted:
        return outcome, Security(simulate(system, outcome.dispatch), secured)
    note = _NO_TIME if obstacle(system) is None else unsimulated(system)
    return replace(outcome, notes=(*outcome.notes, note)) if note else outcome, None


def _refuse_faults(faults: Sequence[object]) -> None:
    if faults:
        raise HydroucError(
            f"A fault in hydrouc: the dispatch failed its audit, so nothing was written. {faults[0]}"
        )


def _river_files(solution: Solution, inputs: Sequence[InputFile]) -> dict[str, str | bytes]:
    from hydrouc.formats.results.folder import result_files
    from hydrouc.formats.week.writer import week_files
    from hydrouc.report.week_page import week_page
    from hydrouc.river import audit as river_audit

    claims = river_audit.claims_of(solution.schedule, solution.bound)
    _refuse_faults(river_audit.audit(solution.week, solution.schedule.plan, claims))
    return {**result_files(solution, week_page(solution, inputs), inputs), **week_files(solution.week)}


def _audited_files(
    outcome: Outcome, inputs: Sequence[InputFile], report: bool, security: Security | None = None
) -> dict[str, str | bytes]:
    from hydrouc.report.dispatch_page import dispatch_page

    system, dispatch, first = outcome.system, outcome.dispatch, outcome.uplifted
    _refuse_faults(audit(system if first is None else committed(system, first.dispatch), dispatch))
    _refuse_faults(false_claims(account(system, dispatch), summary(outcome), system.step_hours))
    if security is not None and security.secured is not None:
        _refuse_faults(list(insecurities(security.outages, security.secured.rules)))
    page = dispatch_page(outcome, inputs, security) if report else None
    files = dispatch_files(outcome, page, inputs, security)
    for river, solution in zip(system.rivers, outcome.rivers, strict=True):
        files |= {
            f"{RIVERS}/{river.name}/{name}": data for name, data in _river_files(solution, inputs).items()
        }
    if first is not None:
        files |= {f"{UPLIFTED}/{name}": data for name, data in _audited_files(first, inputs, False).items()}
    return files


def write_outcome(
    outcome: Outcome, folder: Path, inputs: Sequence[InputFile] = (), security: Security | None = None
) -> None:
    """Audit it once more, then replace all the files or none. An earlier run's other tables go with them."""
    files = _audited_files(outcome, inputs, True, security)
    stale = [name for name in earlier_files(folder) if name not in files]
    write_files(folder, files, stale, inputs=inputs)
