"""The audit of a dispatch from its files."""

import math
from collections.abc import Iterator
from dataclasses import asdict, dataclass
from pathlib import Path

from hydrouc import __version__
from hydrouc.formats.inputs import InputFile, recording
from hydrouc.formats.system.dispatch_files import Reported, read_dispatch
from hydrouc.formats.system.reader import read_system
from hydrouc.river import audit as river_audit
from hydrouc.system.audit import Fault, Rule, account, audit, false_claims
from hydrouc.system.dispatch import Account
from hydrouc.system.model import System


@dataclass(frozen=True, eq=False)
class Verdict:
    faults: list[Fault]
    account: Account | None  # None if there are faults, since the figures may then be anything
    unserved_mwh: float | None
    inputs: list[InputFile]

    def document(self) -> dict[str, object]:
        return {
            "passed": not self.faults,
            "objective": self.account and self.account.cost,
            "costs": self.account and self.account.costs,
            "unserved_mwh": self.unserved_mwh,
            "starts": self.account and self.account.starts,
            "violations": list(map(_record, self.faults)),
            "hydrouc_version": __version__,
            "inputs": list(map(asdict, self.inputs)),
        }


def _record(fault: Fault) -> dict[str, object]:
    amount = fault.amount if math.isfinite(fault.amount) else None
    return asdict(fault) | {"rule": str(fault.rule), "amount": amount, "text": str(fault)}


def _misreported(system: System, reported: Reported) -> Iterator[Fault]:
    """What the rivers' files say of power and volume, which the system's audit derives for itself."""
    for river, plan, claims in zip(system.rivers, reported.dispatch.plans, reported.rivers, strict=True):
        known = set(map(str, river_audit.audit(river.week, plan)))
        for found in river_audit.audit(river.week, plan, claims):
            if str(found) not in known:
                period = None if found.time is None else river.week.times.index(found.time)
                when = None if period is None else system.when(period)
                yield Fault(Rule.RIVER, river.name, period, when, found.amount, found.amount_unit, str(found))


def check_dispatch(system_file: Path, folder: Path) -> Verdict:
    with recording() as inputs:
        system = read_system(system_file)
        reported = read_dispatch(system, folder)
    if faults := [*audit(system, reported.dispatch), *_misreported(system, reported)]:
        return Verdict(faults, None, None, inputs)
    books = account(system, reported.dispatch)
    if faults := false_claims(books, reported.figures, system.step_hours):
        return Verdict(faults, None, None, inputs)
    return Verdict([], books, float(books.deficit_mw.sum() * system.step_hours), inputs)
