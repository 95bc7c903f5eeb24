"""The audit of a dispatch from its files."""

import math
from collections.abc import Iterator
from dataclasses import asdict, dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING

from hydrouc import __version__
from hydrouc.errors import InputError
from hydrouc.formats.base.inputs import InputFile, input_records, recording
from hydrouc.formats.system import results
from hydrouc.formats.system.reader import read_system
from hydrouc.formats.system.results import UPLIFTED, ReportedDispatch, read_dispatch
from hydrouc.frequency.criteria import SecurityCriteria, check_criteria, simulation_obstacle
from hydrouc.river import audit as river_audit
from hydrouc.runs.security import SecurityFault, has_dynamics, security_faults, simulate
from hydrouc.system.audit import Fault, SystemRule, account, audit, false_claims
from hydrouc.system.dispatch import Account
from hydrouc.system.model import System
from hydrouc.system.totals import costs_of
from hydrouc.system.uplift import committed, has_uplift

if TYPE_CHECKING:
    from hydrouc.frequency.simulator import ContingencyAnalysis

_UNFIT_TO_SIMULATE = (
    SystemRule.NOT_FINITE,
    SystemRule.POWER_HIGH,
    SystemRule.POWER_WHILE_OFF,
    SystemRule.RIVER,
)


@dataclass(frozen=True, eq=False)
class DispatchVerdict:
    """What `hydrouc check` found in a dispatch: its faults, or else its costs."""

    system: System
    faults: list[Fault | SecurityFault]
    account: Account | None  # None if there are faults, since the figures may then be anything
    unserved_mwh: float | None
    inputs: list[InputFile]
    criteria: SecurityCriteria
    outages: "ContingencyAnalysis | None"
    unsimulated: str | None  # why there are no outages, if some were to be expected

    def document(self) -> dict[str, object]:
        """Return the verdict as the JSON document of --json."""
        return {
            "passed": not self.faults,
            "objective": self.account and self.account.cost,
            "costs": self.account and self.account.costs,
            "unserved_mwh": self.unserved_mwh,
            "starts": self.account and self.account.starts,
            **(
                {"rules": asdict(self.criteria), **results.outage_figures(self.outages)}
                if self.outages
                else {}
            ),
            **({"not_simulated": self.unsimulated} if self.unsimulated else {}),
            "violations": list(map(_record, self.faults)),
            "hydrouc_version": __version__,
            "inputs": input_records(self.inputs),
        }


def _record(fault: Fault | SecurityFault) -> dict[str, object]:
    """Return a fault as a JSON object."""
    amount = fault.amount if math.isfinite(fault.amount) else None
    return asdict(fault) | {"rule": str(fault.rule), "amount": amount, "text": str(fault)}


def _misreported(system: System, reported: ReportedDispatch) -> Iterator[Fault]:
    """Yield a fault wherever a river's files misstate its power or its volume."""
    for river, plan, claims in zip(system.rivers, reported.dispatch.plans, reported.rivers, strict=True):
        known = set(map(str, river_audit.audit(river.week, plan)))
        for found in river_audit.audit(river.week, plan, claims):
            if str(found) not in known:
                period = None if found.time is None else river.week.times.index(found.time)
                when = None if period is None else system.when(period)
                amount = found.amount, found.amount_unit
                yield Fault(SystemRule.RIVER, river.name, period, when, *amount, str(found))


def _faults(system: System, reported: ReportedDispatch) -> list[Fault]:
    """Return the dispatch's faults; if it has none, the false claims of its summary."""
    faults = [*audit(system, reported.dispatch), *_misreported(system, reported)]
    return faults or false_claims(account(system, reported.dispatch), reported.figures, system.step_hours)


def _criteria(
    system: System, summary: Path, asked: SecurityCriteria
) -> tuple[SecurityCriteria, float | None]:
    """Return the summary's criteria, overridden by those `asked`, and the lowest nadir that it claims."""
    kept, claimed_hz = results.read_security(summary)
    if asked:
        check_criteria(system, asked)
    criteria = SecurityCriteria(
        asked.nadir_hz or kept.nadir_hz,
        asked.rocof_hz_per_s or kept.rocof_hz_per_s,
        asked.primary_reserve or kept.primary_reserve,
    )
    try:
        if criteria:
            check_criteria(system, criteria)
    except InputError as error:
        raise InputError(f"{summary}: key rules: these cannot be checked. {error}") from None
    return criteria, claimed_hz


def check_dispatch(system_file: Path, folder: Path, asked: SecurityCriteria) -> DispatchVerdict:
    """Audit the dispatch in a folder against its system, and simulate its outages."""
    with recording() as inputs:
        system = read_system(system_file)
        reported = read_dispatch(system, folder)
        first = read_dispatch(system.uplifted(), folder / UPLIFTED) if has_uplift(system) else None
    criteria, claimed_hz = _criteria(system, folder / "summary.json", asked)
    faults = list[Fault | SecurityFault]()
    if first is not None:
        faults += [replace(fault, uplifted=True) for fault in _faults(system.uplifted(), first)]
        system = committed(system, first.dispatch)
    faults += _faults(system, reported)
    outages, cause = None, simulation_obstacle(system)
    if cause is None and any(fault.rule in _UNFIT_TO_SIMULATE for fault in faults):
        cause = "some of its powers or flows are not possible. Correct those first."
    if cause is None:
        outages = simulate(system, reported.dispatch)
        faults += security_faults(outages, criteria, claimed_hz)
    elif not has_dynamics(system) and claimed_hz is None:
        cause = None
    if faults:
        return DispatchVerdict(system, faults, None, None, inputs, criteria, outages, cause)
    books = account(system, reported.dispatch)
    books = replace(books, costs=costs_of(system, books))
    unserved_mwh = float(books.deficit_mw.sum() * system.step_hours)
    return DispatchVerdict(system, [], books, unserved_mwh, inputs, criteria, outages, cause)
