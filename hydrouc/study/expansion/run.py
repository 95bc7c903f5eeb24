"""The steps of an expansion: fix the reservoirs' levels, search, and take a closer look at the choice."""

import math
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from hydrouc.arrays import Floats
from hydrouc.clock import Clock, OutOfTimeError
from hydrouc.errors import InputError, NoScheduleError
from hydrouc.river.solution import Status
from hydrouc.study.expansion.model import DEFAULT_GAP, Expansion
from hydrouc.study.expansion.search import BendersSearch, BendersTrial
from hydrouc.study.expansion.weeks import OperatingCosts, Subproblems
from hydrouc.system.dispatch import gap_of
from hydrouc.words import counted


@dataclass(frozen=True, eq=False)
class ExpansionResult:
    """The chosen investment with its costs and bound, over the study's weeks as means over its years."""

    expansion: Expansion
    best: OperatingCosts  # its weeks have passed the audit
    bound: float | None
    cost_without: float | None  # None if a week then has no dispatch
    chained_cost: float | None  # `cost`, with weeks that hand their levels on. None without reservoirs
    iterations: tuple[BendersTrial, ...]
    status: Status
    notes: tuple[str, ...]

    @property
    def investment_mw(self) -> Floats:
        return self.best.investment_mw

    @property
    def investment_costs(self) -> Floats:
        """The cost of each candidate's investment."""
        return self.expansion.cost_per_mw * self.investment_mw

    @property
    def investment_cost(self) -> float:
        return float(self.investment_costs.sum())

    @property
    def cost(self) -> float:
        return self.investment_cost + self.best.cost

    @property
    def gap(self) -> float | None:
        return None if self.bound is None else gap_of(self.cost, self.bound)

    @property
    def annual_value_per_mw(self) -> Floats:
        """Each candidate's saving from one more MW, on the footing of its annual cost."""
        return np.asarray(0.0 - self.best.slopes.sum(axis=0) / self.expansion.cost_years)


_NUDGE_MW = 1e-3  # added to every candidate, to get past a bend in the cost
_CHAIN_MARGIN = 1.2  # the time kept for the chained run, as a multiple of what fixing the levels took
_DOUBTFUL_SHARE = 0.25  # of what an investment saves: an error of the fixed levels that calls for a warning
_TRIALS_FIRST = 3  # time is kept for the chained run only if it leaves room for so many trials


def expand(expansion: Expansion, clock: Clock) -> ExpansionResult:
    """Find the cheapest investment. Raises NoScheduleError if none works, or none is tried in time."""
    _refuse_nonconvex_hurdles(expansion)
    weeks, notes = (
        Subproblems(expansion),
        [*expansion.study.notes, *expansion.notes, *_impedance_notes(expansion)],
    )
    search, kept_seconds = BendersSearch(expansion, weeks), 0.0
    status: Status = "complete"
    try:
        if weeks.chained:
            with clock.step(name := "Fixing the reservoirs' levels"):
                notes.append(_levels_note(weeks.fix_levels(clock)))
            if (_TRIALS_FIRST + _CHAIN_MARGIN) * clock.step_seconds[name] < clock.remaining_seconds:
                kept_seconds = _CHAIN_MARGIN * clock.step_seconds[name]
        search.run(Clock(clock.remaining_seconds - kept_seconds, clock.say, clock))
    except OutOfTimeError:
        if not search.closed:
            status = "interrupted" if clock.interrupted else "time limit"
    if (best := search.best) is None:
        if status == "complete":
            raise NoScheduleError(
                "No investment was found that lets every week run; the nearest misses by no more than a "
                "rounding error. Widen a candidate or a limit a little."
            )
        cause = "The run was stopped" if clock.interrupted else "The time limit passed"
        raise NoScheduleError(
            f"{cause} before an investment that may be built had run through all weeks. "
            "Allow more time, or play fewer years."
        )
    if status == "complete" and not search.closed:
        notes.append("The gap is as small as the solver's tolerances allow, and above the one asked for.")
    if search.cost_without is None:
        notes.append("Without investment, a week has no dispatch that meets every limit.")
    chained_cost = None
    if weeks.chained:
        clock.say("Running the investment with its weeks chained")
        missing = "The run ended before the chained cost was known."
        try:
            with suppress(OutOfTimeError):
                operating = weeks.chained_cost(best.investment_mw, clock)
                chained_cost = search.cost_of(best) - best.cost + operating
        except NoScheduleError as error:
            missing = f"With its weeks chained, this investment fails. {error}"
        notes += [missing] if chained_cost is None else _chaining_warnings(search, chained_cost)
    best = _with_marginal_values(best, weeks, clock, notes)
    bound = search.bound if math.isfinite(search.bound) else None
    costs = search.cost_without, chained_cost
    return ExpansionResult(expansion, best, bound, *costs, tuple(search.iterations), status, tuple(notes))


def _chaining_warnings(search: BendersSearch, chained_cost: float) -> list[str]:
    """Warn if chaining the weeks changes the cost much: fixed levels give back water that a line let out."""
    assert search.best is not None
    cost, without = search.cost_of(search.best), search.cost_without
    at_stake = cost - search.best.cost if without is None else abs(without - cost)
    if abs(chained_cost - cost) <= max(_DOUBTFUL_SHARE * at_stake, DEFAULT_GAP * abs(cost), 1.0):
        return []
    worse = ", and more than without investment" if without is not None and chained_cost > without else ""
    return [
        f"Do not rely on this choice: it changes the reservoirs' levels. With the weeks chained, its total "
        f"is {abs(chained_cost - cost):,.0f} {f'higher{worse}' if chained_cost > cost else 'lower'}. Put it "
        "into the links, renew any water values, and compare with hydrouc study."
    ]


def _with_marginal_values(
    best: OperatingCosts, weeks: Subproblems, clock: Clock, notes: list[str]
) -> OperatingCosts:
    """Return the best trial with the value of the next MW; on a bend, its own may be the last MW's."""
    clock.say("Valuing one more MW")
    with suppress(OutOfTimeError):
        if isinstance(beyond := weeks.operate(best.investment_mw + _NUDGE_MW, clock), OperatingCosts):
            use = replace(best.use, value_per_mw=beyond.use.value_per_mw)
            return replace(best, slopes=beyond.slopes, use=use)
    notes.append("The values of one more MW are upper limits, since the run ended before it measured them.")
    return best


def _levels_note(helped: list[int]) -> str:
    """Return the note that explains the reservoirs' fixed levels."""
    other = f" (with every candidate built, in {counted(len(helped), 'year')} that cannot run so)"
    return (
        "Reservoirs chain the weeks. Here each week starts from the levels of one run of the study as it "
        f"stands{other if helped else ''}, and the cost and the bound are those of these weeks. In the "
        "chained cost, the investment changes the levels too; the bound does not cover that."
    )


def _impedance_notes(expansion: Expansion) -> Iterator[str]:
    """Yield a note if a candidate's link has an impedance, which investment leaves as it is."""
    links = (expansion.study.links[index] for index in sorted({each.link for each in expansion.candidates}))
    if names := [link.name for link in links if link.impedance is not None]:
        yield (
            f"Investment raises the capacity of {', '.join(names)} and leaves the impedance as it is. Such a "
            "link takes its share of the flows even with no capacity, and then holds back those beside it."
        )


def _refuse_nonconvex_hurdles(expansion: Expansion) -> None:
    """Refuse hurdle costs that pay for a round trip beyond a loop flow, where no bound holds."""
    tolled = {each.link for each in expansion.candidates if expansion.study.links[each.link].hurdles}
    for year in expansion.year_shares if tolled else ():
        study = expansion.invested(0 * expansion.max_mw, year)
        for link in (study.links[index] for index in sorted(tolled)):
            assert link.hurdles is not None
            tolls = link.hurdles
            loop = 0.0 if tolls.loop_flow_mw is None else tolls.loop_flow_mw.of(year)
            earns = tolls.forward_cost_per_mwh.of(year) + tolls.backward_cost_per_mwh.of(year) < 0
            outside = (loop > link.forward_mw.of(year)) | (-loop > link.backward_mw.of(year))
            if len(hours := np.flatnonzero((earns & outside)[study.played_hours])):
                raise InputError(
                    f"Link {link.name}, hour {study.played_hours.start + hours[0] + 1}: its two hurdle costs "
                    "sum below 0 while its loop flow is beyond its capacity without investment. No bound "
                    "holds for a candidate there. Raise a hurdle cost, or the capacity."
                )
