"""All weeks of all years at one investment: what they cost, and how that changes with each candidate.

A week starts from fixed levels, and capacities are only limits on its variables. So its cost is convex in
the investment, and its reduced costs give a plane that lies nowhere above it.
"""

from dataclasses import dataclass, replace

import numpy as np

from hydrouc.arrays import Floats
from hydrouc.clock import Clock
from hydrouc.errors import NoScheduleError
from hydrouc.solvers.compiled import BasisCache, Point, SolverError
from hydrouc.study.expansion.model import Expansion
from hydrouc.study.model import WEEK_HOURS
from hydrouc.study.run import in_week, run_year
from hydrouc.study.solver import Pass, WeekSolver
from hydrouc.study.weeks import Year
from hydrouc.system.audit import audit
from hydrouc.system.audit.fault import TOLERANCE_MW
from hydrouc.system.formulation import build
from hydrouc.system.formulation.terms import stacked
from hydrouc.system.model import System
from hydrouc.system.programme import DispatchModel

MOST_GROUPS = 208  # beyond it, the same week of several years shares a cut
HAIR_MW = 1e-5  # capacity that a week may lack and still count as run; a hundredth of what the audit allows


@dataclass(frozen=True, eq=False)
class LinkUse:
    """Each is [link, week], a mean over the years."""

    forward_mwh: Floats
    backward_mwh: Floats
    forward_room_mwh: Floats  # what the capacity could have carried; it may be infinite
    backward_room_mwh: Floats
    full_hours: Floats  # in which a capacity above 0 is all used
    value_per_mw: Floats  # the saving from one more MW in both directions


@dataclass(frozen=True, eq=False)
class Operated:
    investment_mw: Floats
    costs: Floats  # [group], weighted by the years' shares
    slopes: Floats  # [group, candidate]: the change of those for one more MW
    use: LinkUse

    @property
    def cost(self) -> float:
        return float(self.costs.sum())


@dataclass(frozen=True, eq=False)
class Unworkable:
    """A week has no dispatch. Every investment x that gives it one has slopes (x - this) <= -strain."""

    investment_mw: Floats
    strain: float
    slopes: Floats  # [candidate]
    cause: str


@dataclass(frozen=True, eq=False)
class _Strained:
    strain: float  # the least by which a week's limits must be passed
    values: Floats  # as `_capacity_values`, in that measure
    cause: str


def _capacity_values(system: System, programme: DispatchModel, point: Point) -> Floats:
    """[direction, link, hour]: the saving from one more MW, forward and backward."""
    assert point.reduced_costs is not None
    flow = point.reduced_costs[programme.grid("link_flow")]
    values = np.array([-flow, flow]).clip(0)
    # Where hurdle costs pay for a round trip, the capacities also limit its two legs.
    if tolled := [index for index, link in enumerate(system.links) if link.hurdles is not None]:
        for row, leg in zip(values, ("link_forward", "link_backward"), strict=True):
            row[tolled] -= point.reduced_costs[programme.grid(leg)].clip(max=0)
    return values


def _use(found: Pass, values: Floats) -> Floats:
    """[field of LinkUse, link]"""
    system, flow = found.system, found.dispatch.link_mw
    room = np.array([stacked(system.links, key, system.periods) for key in ("forward_mw", "backward_mw")])
    carried = np.array([flow, -flow]).clip(0)
    full = ((carried > room - TOLERANCE_MW) & (room > TOLERANCE_MW)).any(axis=0)
    return np.asarray(np.sum([*carried, *room.clip(0), full, values.sum(axis=0)], axis=-1))


class Weeks:
    """It keeps one year's series at a time, and of the others only each week's first levels and basis."""

    def __init__(self, expansion: Expansion) -> None:
        self.expansion, self.solver, study = expansion, WeekSolver(), expansion.study
        self.chained = study.weeks > 1 and any(each.reservoir is not None for each in study.hydros)
        self._shares, self._bases = expansion.year_shares, BasisCache()
        self._year_groups = min(len(self._shares), max(1, MOST_GROUPS // study.weeks))
        self._later_levels_mwh: dict[int, Floats] = {}  # by year, [week after the first, hydro]

    def fix_levels(self, clock: Clock) -> list[int]:
        """From one run of the study as it stands. Returns the years that needed every candidate to run."""
        expansion, helped = self.expansion, []
        for place, number in enumerate(self._shares, 1):
            clock.say(f"Fixing the reservoirs' levels: year {place} of {len(self._shares)}")
            try:
                result = run_year(expansion.study, number, clock, self.solver)
            except NoScheduleError:
                result = run_year(expansion.invested(expansion.max_mw, number), number, clock, self.solver)
                helped.append(number)
            ends = result.level_mwh[: len(expansion.study.hydros), WEEK_HOURS - 1 :: WEEK_HOURS]
            self._later_levels_mwh[number] = ends.T.copy()
        return helped

    def chained_cost(self, investment_mw: Floats, clock: Clock) -> float:
        """The operating cost if each week starts from the levels that the last one left."""
        cost = 0.0
        for number, share in self._shares.items():
            study = self.expansion.invested(investment_mw, number)
            cost += share * run_year(study, number, clock, self.solver).first_pass_cost
        return cost

    def operate(self, investment_mw: Floats, clock: Clock) -> Operated | Unworkable:
        """The weeks are audited if the investment is one that could be chosen."""
        expansion, weeks = self.expansion, self.expansion.study.weeks
        audited, links = expansion.allows(investment_mw), [each.link for each in expansion.candidates]
        costs = np.zeros((self._year_groups, weeks))
        slopes = np.zeros((*costs.shape, len(links)))
        use = np.zeros((6, len(expansion.study.links), weeks))
        for place, (number, share) in enumerate(self._shares.items()):
            year, group = Year(expansion.invested(investment_mw, number), number, clock), place % len(costs)
            profiles = np.array(  # [direction, candidate, hour]
                [
                    year.stacked(each.forward_share for each in expansion.candidates),
                    year.stacked(each.backward_share for each in expansion.candidates),
                ]
            )
            for week in range(weeks):
                clock.check()
                later = self._later_levels_mwh[number][week - 1] if self.chained and week else None
                systems = year.systems(week, year.first_levels_mwh if later is None else later)
                spans = np.split(profiles[..., year.hours(week)], len(systems), axis=-1)
                for day, (system, profile) in enumerate(zip(systems, spans, strict=True)):
                    with in_week(number, week):
                        found = self._solved((number, week, day), system, audited, clock)
                    if isinstance(found, _Strained):
                        easing = -(found.values[:, links] * profile).sum(axis=(0, 2))
                        cause = f"Year {number + 1}, week {week + 1}: {found.cause}"
                        return Unworkable(investment_mw, found.strain, easing, cause)
                    values = _capacity_values(system, found.programme, found.point)
                    costs[group, week] += share * found.cost
                    slopes[group, week] -= share * (values[:, links] * profile).sum(axis=(0, 2))
                    use[..., week] += share * _use(found, values)
        return Operated(investment_mw, costs.ravel(), slopes.reshape(costs.size, -1), LinkUse(*use))

    def _solved(self, key: tuple[int, ...], system: System, audited: bool, clock: Clock) -> Pass | _Strained:
        self._bases.restore(key)  # a week is far more like itself in the last trial than like the last week
        try:
            found = self.solver.first_pass(system, clock)
        except NoScheduleError as error:
            # A feasibility cut puts the next trial on the very edge, where rounding decides. A cut from
            # there would say nothing, or rule out everything.
            strained = _strained(system.uplifted(), error, clock)
            if strained.strain > HAIR_MW * max(float(strained.values.sum()), 1.0):
                return strained
            try:
                found = replace(self.solver.first_pass(_widened(system), clock), system=system.uplifted())
            except NoScheduleError:
                return strained
        self._bases.keep(key, found.programme.handed)
        if audited and (faults := audit(found.system, found.dispatch)):
            raise SolverError(f"the dispatch of an investment fails the audit: {faults[0]}")
        return found


def _widened(system: System) -> System:
    links = (
        replace(each, forward_mw=each.forward_mw + HAIR_MW, backward_mw=each.backward_mw + HAIR_MW)
        for each in system.links
    )
    return replace(system, links=tuple(links))


def _strained(system: System, error: NoScheduleError, clock: Clock) -> _Strained:
    programme = DispatchModel(system, [], build(system, [], (), 0.0, elastic=True))
    if (point := programme.handed.relax(programme.handed.limits, clock)) is None:
        raise error  # not even power from nowhere would help
    return _Strained(point.cost, _capacity_values(system, programme, point), str(error))
