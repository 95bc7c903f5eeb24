"""The steps of a system's dispatch. What only rivers need is imported only for them."""

from collections.abc import Sequence
from pathlib import Path

from hydrouc.clock import Clock
from hydrouc.errors import HydroucError, InputError
from hydrouc.formats.atomic import check_folder, write_files
from hydrouc.formats.inputs import InputFile
from hydrouc.formats.system.results import FILES, RIVERS, dispatch_files, summary
from hydrouc.river.solution import Solution
from hydrouc.system.audit import account, audit, false_claims
from hydrouc.system.dispatch import Outcome
from hydrouc.system.model import System


def _file_names(system: System) -> list[str]:
    if not system.rivers:
        return list(FILES)
    from hydrouc.formats import results, week_writer

    own = (*results.FILES, *week_writer.FILES)
    return [*FILES, *(f"{RIVERS}/{river.name}/{name}" for river in system.rivers for name in own)]


def check_targets(system: System, inputs: Sequence[InputFile], folder: Path, mps: Path | None) -> None:
    """Raises InputError if a file could not or should not be written, so that no run is wasted."""
    check_folder(folder, names := _file_names(system))
    read = {Path(each.file).resolve(): each.file for each in inputs}
    written = {(folder / name).resolve() for name in names}
    if lost := sorted(written & read.keys()):
        raise InputError(f"--out {folder} would replace {read[lost[0]]}, an input. Choose another folder.")
    if mps is not None:
        check_folder(mps.parent, [mps.name])
        if (target := mps.resolve()) in read or any(path.is_relative_to(target) for path in written):
            raise InputError(f"--mps {mps} is the place of an input or of the results. Choose another name.")


def writing_seconds(system: System) -> float:
    """What a time limit keeps back: Python's start and exit, the last audit, and writing."""
    water = system.water
    parts = sum(map(len, (system.thermals, system.renewables, water.arcs, water.reservoirs)))
    turbines = sum(len(plant.units) + 1 for river in system.rivers for plant in river.week.river.plants)
    return 0.8 + 0.4 * len(system.rivers) + system.periods * (4e-5 * parts + 1.5e-4 * turbines)


def solve_system(
    system: System,
    clock: Clock,
    *,
    gap: float | None,
    tables: Path | None,
    solver: str | None,
    mps: Path | None,
) -> Outcome:
    from hydrouc.system.run import solve

    store = None
    if system.rivers:
        from hydrouc.tables.store import TableStore

        store = TableStore(tables)
    save = None if mps is None else lambda content: write_files(mps.parent, {mps.name: content})
    return solve(system, clock=clock, gap=gap, store=store, solver=solver, mps=save)


def _refuse_faults(faults: Sequence[object]) -> None:
    if faults:
        raise HydroucError(
            f"A fault in hydrouc: the dispatch failed its audit, so nothing was written. {faults[0]}"
        )


def _river_files(solution: Solution, inputs: Sequence[InputFile]) -> dict[str, str | bytes]:
    from hydrouc.formats.results import result_files
    from hydrouc.formats.week_writer import week_files
    from hydrouc.report.week_page import week_page
    from hydrouc.river import audit as river_audit

    claims = river_audit.claims_of(solution.schedule, solution.bound)
    _refuse_faults(river_audit.audit(solution.week, solution.schedule.plan, claims))
    return {**result_files(solution, week_page(solution, inputs), inputs), **week_files(solution.week)}


def write_outcome(outcome: Outcome, folder: Path, inputs: Sequence[InputFile] = ()) -> None:
    """Audit it once more, then replace all the files or none."""
    from hydrouc.report.dispatch_page import dispatch_page

    system, dispatch = outcome.system, outcome.dispatch
    _refuse_faults(audit(system, dispatch))
    _refuse_faults(false_claims(account(system, dispatch), summary(outcome), system.step_hours))
    files = dispatch_files(outcome, dispatch_page(outcome, inputs), inputs)
    for river, solution in zip(system.rivers, outcome.rivers, strict=True):
        files |= {
            f"{RIVERS}/{river.name}/{name}": data for name, data in _river_files(solution, inputs).items()
        }
    write_files(folder, files)
