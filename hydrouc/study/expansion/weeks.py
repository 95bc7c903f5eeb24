"""All weeks of all years at one investment: what they cost, and how that changes with each candidate.

A week starts from fixed levels, and capacities are only limits on its variables. So its cost is convex in
the investment, and its reduced costs give a plane that lies nowhere above it.
"""

from dataclasses import dataclass, replace

import numpy as np

from hydrouc.arrays import Floats
from hydrouc.clock import Clock
from hydrouc.errors import NoScheduleError
from hydrouc.solvers.compiled import BasisCache, Point
from hydrouc.study.expansion.model import Expansion
from hydrouc.study.run import in_week, run_year, week_end_levels_mwh
from hydrouc.study.solver import PassResult, WeekSolver, audited_excess_mw
from hydrouc.study.weeks import Year
from hydrouc.system.audit.fault import TOLERANCE_MW
from hydrouc.system.dispatch_model import DispatchModel
from hydrouc.system.formulation import build
from hydrouc.system.formulation.terms import stacked
from hydrouc.system.model import System

MOST_GROUPS = 208  # beyond it, the same week of several years shares a cut
CAPACITY_SLACK_MW = 1e-5  # that a week may lack and still count as run; a hundredth of the audit's tolerance


@dataclass(frozen=True, eq=False)
class LinkUse:
    """The links' flows, capacities and marginal values at one investment, as yearly means [link, week]."""

    forward_mwh: Floats
    backward_mwh: Floats
    forward_room_mwh: Floats  # what the capacity could have carried; it may be infinite
    backward_room_mwh: Floats
    full_hours: Floats  # in which a capacity above 0 is all used
    value_per_mw: Floats  # the saving from one more MW in both directions


@dataclass(frozen=True, eq=False)
class OperatingCosts:
    """The weeks' costs at one investment with their slopes: Benders' optimality cuts."""

    investment_mw: Floats
    costs: Floats  # [group], weighted by the years' shares
    slopes: Floats  # [group, candidate]: the change of those for one more MW
    use: LinkUse

    @property
    def cost(self) -> float:
        return float(self.costs.sum())


@dataclass(frozen=True, eq=False)
class FeasibilityCut:
    """Benders' cut for a week with no dispatch: a workable x has slopes (x - this) <= -slack."""

    investment_mw: Floats
    slack: float
    slopes: Floats  # [candidate]
    cause: str


@dataclass(frozen=True, eq=False)
class _Infeasibility:
    """How far a week is from having a dispatch, and how capacity would lessen that."""

    slack: float  # the least by which a week's limits must be passed
    values: Floats  # as `_capacity_values`, in that measure
    cause: str


def _capacity_values(system: System, programme: DispatchModel, point: Point) -> Floats:
    """Return the saving from one more MW of capacity, as [direction, link, hour]."""
    assert point.reduced_costs is not None
    flow = point.reduced_costs[programme.grid("link_flow")]
    values = np.array([-flow, flow]).clip(0)
    # Where hurdle costs pay for a round trip, the capacities also limit its two legs.
    if tolled := [index for index, link in enumerate(system.links) if link.hurdles is not None]:
        for row, leg in zip(values, ("link_forward", "link_backward"), strict=True):
            row[tolled] -= point.reduced_costs[programme.grid(leg)].clip(max=0)
    return values


def _use(found: PassResult, values: Floats) -> Floats:
    """Return one week's figures for `LinkUse`, as [field, link]."""
    system, flow = found.system, found.dispatch.link_mw
    room = np.array([stacked(system.links, key, system.periods) for key in ("forward_mw", "backward_mw")])
    carried = np.array([flow, -flow]).clip(0)
    full = ((carried > room - TOLERANCE_MW) & (room > TOLERANCE_MW)).any(axis=0)
    return np.asarray(np.sum([*carried, *room.clip(0), full, values.sum(axis=0)], axis=-1))


class Subproblems:
    """Benders' subproblems: every week of every year, each from fixed levels and with its own basis."""

    def __init__(self, expansion: Expansion) -> None:
        self.expansion = expansion
        self.solver = WeekSolver()
        study = expansion.study
        self.chained = study.weeks > 1 and any(each.reservoir is not None for each in study.hydros)
        self._shares = expansion.year_shares
        self._bases = BasisCache()
        self._year_groups = min(len(self._shares), max(1, MOST_GROUPS // study.weeks))
        self._later_levels_mwh: dict[int, Floats] = {}  # by year, [week after the first, hydro]

    def fix_levels(self, clock: Clock) -> list[int]:
        """Fix each week's levels by one run of the study; return the years that needed every candidate."""
        expansion, helped = self.expansion, []
        for place, number in enumerate(self._shares, 1):
            clock.say(f"Fixing the reservoirs' levels: year {place} of {len(self._shares)}")
            try:
                levels = week_end_levels_mwh(expansion.study, number, clock, self.solver)
            except NoScheduleError:
                built = expansion.invested(expansion.max_mw, number)
                levels = week_end_levels_mwh(built, number, clock, self.solver)
                helped.append(number)
            self._later_levels_mwh[number] = levels
        return helped

    def chained_cost(self, investment_mw: Floats, clock: Clock) -> float:
        """Return the operating cost if each week starts from the levels that the last one left."""
        cost = 0.0
        for number, share in self._shares.items():
            study = self.expansion.invested(investment_mw, number)
            cost += share * run_year(study, number, clock, self.solver).first_pass_cost
        return cost

    def operate(self, investment_mw: Floats, clock: Clock) -> OperatingCosts | FeasibilityCut:
        """Solve all weeks at an investment, audited if it could be chosen, and return their cuts."""
        expansion, weeks = self.expansion, self.expansion.study.weeks
        audited, links = expansion.allows(investment_mw), [each.link for each in expansion.candidates]
        costs = np.zeros((self._year_groups, weeks))
        slopes = np.zeros((*costs.shape, len(links)))
        use = np.zeros((6, len(expansion.study.links), weeks))
        for place, (number, share) in enumerate(self._shares.items()):
            year, group = Year(expansion.invested(investment_mw, number), number, clock), place % len(costs)
            forward = year.stacked(each.forward_share for each in expansion.candidates)
            backward = year.stacked(each.backward_share for each in expansion.candidates)
            profiles = np.array([forward, backward])  # [direction, candidate, hour]
            for week in range(weeks):
                clock.check()
                later = self._later_levels_mwh[number][week - 1] if self.chained and week else None
                systems = year.systems(week, year.first_levels_mwh if later is None else later)
                spans = np.split(profiles[..., year.hours(week)], len(systems), axis=-1)
                for day, (system, profile) in enumerate(zip(systems, spans, strict=True)):
                    with in_week(number, week):
                        found = self._solved((number, week, day), system, audited, clock)
                    if isinstance(found, _Infeasibility):
                        easing = -(found.values[:, links] * profile).sum(axis=(0, 2))
                        cause = f"Year {number + 1}, week {week + 1}: {found.cause}"
                        return FeasibilityCut(investment_mw, found.slack, easing, cause)
                    values = _capacity_values(system, found.programme, found.point)
                    costs[group, week] += share * found.cost
                    slopes[group, week] -= share * (values[:, links] * profile).sum(axis=(0, 2))
                    use[..., week] += share * _use(found, values)
        return OperatingCosts(investment_mw, costs.ravel(), slopes.reshape(costs.size, -1), LinkUse(*use))

    def _solved(
        self, key: tuple[int, ...], system: System, audited: bool, clock: Clock
    ) -> PassResult | _Infeasibility:
        """Solve one week from its last basis, or measure how far it is from a dispatch."""
        self._bases.restore(key)  # a week is far more like itself in the last trial than like the last week
        try:
            found = self.solver.first_pass(system, clock)
        except NoScheduleError as error:
            # A feasibility cut puts the next trial on the very edge, where rounding decides. A cut from
            # there would say nothing, or rule out everything.
            infeasible = _infeasibility(system.uplifted(), error, clock)
            if infeasible.slack > CAPACITY_SLACK_MW * max(float(infeasible.values.sum()), 1.0):
                return infeasible
            try:
                found = replace(self.solver.first_pass(_widened(system), clock), system=system.uplifted())
            except NoScheduleError:
                return infeasible
        self._bases.keep(key, found.programme.compiled)
        if audited:
            audited_excess_mw(found, "the dispatch of an investment")
        return found


def _widened(system: System) -> System:
    """Return the system with a sliver more capacity on every link."""
    links = (
        replace(
            each,
            forward_mw=each.forward_mw + CAPACITY_SLACK_MW,
            backward_mw=each.backward_mw + CAPACITY_SLACK_MW,
        )
        for each in system.links
    )
    return replace(system, links=tuple(links))


def _infeasibility(system: System, error: NoScheduleError, clock: Clock) -> _Infeasibility:
    """Solve a week's elastic model, to measure by how much its limits must be passed."""
    programme = DispatchModel(system, [], build(system, [], (), 0.0, elastic=True))
    if (point := programme.compiled.relax(programme.compiled.limits, clock)) is None:
        raise error  # not even power from nowhere would help
    return _Infeasibility(point.cost, _capacity_values(system, programme, point), str(error))
