"""The steps of a system's dispatch. What only rivers need is imported only for them."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

from hydrouc.clock import Clock, check_limits
from hydrouc.errors import HydroucError, InputError
from hydrouc.formats.base.atomic import check_folder, write_files
from hydrouc.formats.base.inputs import InputFile, recording
from hydrouc.formats.system import results as system_results
from hydrouc.formats.system.reader import read_system
from hydrouc.formats.system.results import RIVERS, UPLIFTED, Security, file_names, summary
from hydrouc.frequency.criteria import SecurityCriteria, check_criteria, simulation_obstacle
from hydrouc.interrupts import gentle_interrupt
from hydrouc.river.solution import Solution
from hydrouc.runs.security import security_faults, simulate, simulation_seconds, unsimulated
from hydrouc.system.audit import account, audit, false_claims
from hydrouc.system.dispatch import Outcome
from hydrouc.system.model import System
from hydrouc.system.uplift import committed, has_uplift, solve_with_uplift

if TYPE_CHECKING:
    from hydrouc.frequency.run import Method, SecureOutcome
    from hydrouc.tables.store import TableStore

MpsWriter = Callable[[bytes], None]

_NO_TIME = "No outage is simulated, since the time limit is too short for that. hydrouc check does it."


def _file_names(system: System, simulated: bool = False) -> list[str]:
    """Return the names of all files that a dispatch writes, its rivers' included."""
    names = file_names(system, simulated)
    if has_uplift(system):
        names += [f"{UPLIFTED}/{name}" for name in _file_names(system.uplifted()) if name != "report.html"]
    if not system.rivers:
        return names
    from hydrouc.formats.results import folder as results
    from hydrouc.formats.week import writer as week_writer

    own = (*results.FILES, *week_writer.FILES)
    return [*names, *(f"{RIVERS}/{river.name}/{name}" for river in system.rivers for name in own)]


def _check_targets(system: System, inputs: Sequence[InputFile], folder: Path, mps: Path | None) -> None:
    """Raise InputError if a result could not or should not be written, so that no run is wasted."""
    names = _file_names(system, simulation_obstacle(system) is None)
    check_folder(folder, names, inputs=inputs)
    if mps is not None:
        check_folder(mps.parent, [mps.name], inputs=inputs)
        if any((folder / name).resolve().is_relative_to(mps.resolve()) for name in names):
            raise InputError(f"--mps {mps} is the place of the results. Choose another name.")


def _writing_seconds(system: System) -> float:
    """Estimate the seconds for Python's start and exit, the last audit, and writing."""
    water = system.water
    parts = sum(map(len, (system.thermals, system.renewables, water.arcs, water.reservoirs)))
    parts += sum(map(len, (system.links, system.clusters, system.stores))) + 4 * len(system.areas[1:])
    turbines = sum(len(plant.units) + 1 for river in system.rivers for plant in river.week.river.plants)
    each_pass = 0.4 * len(system.rivers) + system.periods * (4e-5 * parts + 1.5e-4 * turbines)
    return 0.8 + each_pass * (1 + has_uplift(system))


@dataclass(frozen=True)
class DispatchOptions:
    """The options of `hydrouc dispatch`."""

    time_limit_seconds: float | None
    gap: float | None
    criteria: SecurityCriteria
    method: "Method | None"
    tables: Path | None
    solver: str | None
    mps: Path | None

    def check(self) -> None:
        """Raise InputError if an option is out of range, or two exclude each other."""
        check_limits(self.time_limit_seconds, self.gap)
        if self.method is not None and self.criteria.nadir_hz is None:
            raise InputError(
                f"--security {self.method} chooses how a nadir is kept. Add --nadir, or leave it out."
            )
        if self.solver is not None and self.criteria:
            raise InputError(
                "--solver cannot be used with --nadir, --rocof or --primary-reserve, whose search works "
                "inside HiGHS. Leave --solver out."
            )


def run_dispatch(
    system_file: Path, out: Path, options: DispatchOptions, command: Clock, say: Callable[[str], None] | None
) -> tuple[Outcome, Security | None, list[InputFile]]:
    """Read a system, dispatch it, simulate its outages and write the results, within the `command`'s time."""
    options.check()
    with recording() as inputs:
        system = read_system(system_file)
    if options.criteria:
        check_criteria(system, options.criteria)
    _check_targets(system, inputs, out, options.mps)
    mps = None if options.mps is None else partial(_write_mps, options.mps, inputs)
    simulating = simulation_seconds(system, options.criteria, command.remaining_seconds)
    clock = Clock(command.remaining_seconds - _writing_seconds(system) - (simulating or 0.0), say)
    with gentle_interrupt(clock):
        secured = secure_system(system, clock, options=options, mps=mps) if options.criteria else None
        outcome = secured.outcome if secured else solve_system(system, clock, options=options, mps=mps)
        security = None if simulating is None else Security(simulate(system, outcome.dispatch), secured)
        if security is None and (
            note := _NO_TIME if simulation_obstacle(system) is None else unsimulated(system)
        ):
            outcome = replace(outcome, notes=(*outcome.notes, note))
        write_outcome(outcome, out, inputs, security)
    return outcome, security, inputs


def _table_store(system: System, tables: Path | None) -> "TableStore | None":
    """Open the database of plant tables, if the system has rivers."""
    if not system.rivers:
        return None
    from hydrouc.tables.store import TableStore

    return TableStore(tables)


def _write_mps(path: Path, inputs: Sequence[InputFile], content: bytes) -> None:
    write_files(path.parent, {path.name: content}, inputs=inputs)


def solve_system(system: System, clock: Clock, *, options: DispatchOptions, mps: MpsWriter | None) -> Outcome:
    """Dispatch a system without frequency security; in two passes if it has an uplift."""
    from hydrouc.system.run import solve, without_needless_overflow

    store = _table_store(system, options.tables)

    def one_pass(case: System, share: Clock) -> Outcome:
        found = solve(case, clock=share, gap=options.gap, store=store, solver=options.solver, mps=mps)
        return without_needless_overflow(found)

    return solve_with_uplift(system, clock, one_pass)


def secure_system(
    system: System, clock: Clock, *, options: DispatchOptions, mps: MpsWriter | None
) -> "SecureOutcome":
    """Dispatch a system under the security criteria. With an uplift they hold only in the second pass."""
    from hydrouc.frequency.run import secure
    from hydrouc.system.run import solve, without_needless_overflow

    store = _table_store(system, options.tables)
    criteria, gap, method = options.criteria, options.gap, options.method or "cuts"
    found: list[SecureOutcome] = []

    def one_pass(case: System, share: Clock) -> Outcome:
        if has_uplift(system) and not has_uplift(case):
            return without_needless_overflow(solve(case, clock=share, gap=gap, store=store))
        found.append(secure(case, criteria, clock=share, method=method, gap=gap, store=store, mps=mps))
        return without_needless_overflow(found[0].outcome)

    outcome = solve_with_uplift(system, clock, one_pass)
    return replace(found[0], outcome=outcome)


def _refuse_faults(faults: Sequence[object]) -> None:
    """Raise an internal error if the last audit found any fault."""
    if faults:
        raise HydroucError(
            f"A fault in hydrouc: the dispatch failed its audit, so nothing was written. {faults[0]}"
        )


def _river_files(solution: Solution, inputs: Sequence[InputFile]) -> dict[str, str | bytes]:
    """Audit a river's schedule, and return its result files by name."""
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
    """Audit an outcome, and return all its result files by name."""
    from hydrouc.report.dispatch_page import dispatch_page

    system, dispatch, first = outcome.system, outcome.dispatch, outcome.uplifted
    _refuse_faults(audit(system if first is None else committed(system, first.dispatch), dispatch))
    _refuse_faults(false_claims(account(system, dispatch), summary(outcome), system.step_hours))
    if security is not None and security.secured is not None:
        _refuse_faults(list(security_faults(security.outages, security.secured.criteria)))
    page = dispatch_page(outcome, inputs, security) if report else None
    files = system_results.dispatch_files(outcome, page, inputs, security)
    for river, solution in zip(system.rivers, outcome.rivers, strict=True):
        own = _river_files(solution, inputs)
        files |= {f"{RIVERS}/{river.name}/{name}": data for name, data in own.items()}
    if first is not None:
        files |= {f"{UPLIFTED}/{name}": data for name, data in _audited_files(first, inputs, False).items()}
    return files


def write_outcome(
    outcome: Outcome, folder: Path, inputs: Sequence[InputFile] = (), security: Security | None = None
) -> None:
    """Audit an outcome once more, then replace all its files or none, and delete stale ones."""
    files = _audited_files(outcome, inputs, True, security)
    stale = [name for name in system_results.earlier_files(folder) if name not in files]
    write_files(folder, files, stale, inputs=inputs)
