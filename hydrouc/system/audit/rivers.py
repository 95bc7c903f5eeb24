"""The unit-level rivers, as their own audit sees them."""

from collections.abc import Iterator

from hydrouc.river import audit as river_audit
from hydrouc.river.audit.ledger import by_period, ledgers_of
from hydrouc.river.schedule import Plan
from hydrouc.system.audit.fault import Fault, Rule
from hydrouc.system.model import CoupledRiver, System


def river_mw(river: CoupledRiver, plan: Plan) -> list[float]:
    units = (entry for ledger in ledgers_of(river.week, plan) for entry in ledger.units)
    return by_period((entry.power_mw for entry in units), len(river.week.times))


def river_cost(river: CoupledRiver, plan: Plan) -> float:
    totals = river_audit.totals(river.week, plan)
    return totals.charges + totals.penalties - totals.end_value


def river_faults(system: System, river: CoupledRiver, plan: Plan) -> Iterator[Fault]:
    periods = {time: period for period, time in enumerate(river.week.times)}
    for found in river_audit.audit(river.week, plan):
        rule = Rule.NOT_FINITE if found.rule is river_audit.Rule.NOT_FINITE else Rule.RIVER
        period = None if found.time is None else periods[found.time]
        when = None if period is None else system.when(period)
        yield Fault(rule, river.name, period, when, found.amount, found.amount_unit, str(found))
