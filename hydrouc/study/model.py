"""A study, as every reader builds it, and its series, which differ from one Monte-Carlo year to the next.

A series is hourly unless stated, and spans `Study.month_days`.
"""

from dataclasses import dataclass
from typing import Literal, Protocol

import numpy as np
from numpy.typing import ArrayLike

from hydrouc.arrays import Floats, Ints
from hydrouc.system.model import Points, Term

DAY_HOURS = 24
WEEK_DAYS = 7
WEEK_HOURS = DAY_HOURS * WEEK_DAYS

PerYear = float | Floats  # one number for all years, or [year]


def in_year(value: PerYear, year: int) -> float:
    """Return one year's value of a number that is given once, or for each year."""
    return float(value[year] if isinstance(value, np.ndarray) else value)


class Yearly(Protocol):
    """Anything that gives a row of numbers for each Monte-Carlo year."""

    def of(self, year: int) -> Floats:
        """Return a year's rows, which must not be written to."""


@dataclass(frozen=True, eq=False)
class Series:
    """Columns of hourly or daily rows, of which each year takes one. `series` and `constant` make one."""

    values: Floats  # [column, run of equal rows]
    run_rows: int = 1
    choice: Ints | None = None  # [year]: its column; None if there is only one

    def of(self, year: int) -> Floats:
        """Return a year's rows, which must not be written to."""
        column: Floats = self.values[0 if self.choice is None else self.choice[year]]
        if len(column) == 1:
            return np.broadcast_to(column, self.run_rows)
        return column if self.run_rows == 1 else column.repeat(self.run_rows)


def series(columns: ArrayLike, choice: Ints | None = None) -> Series:
    """Pack [row] or [column, row] as a `Series`: only the chosen columns, and a constant year or day once."""
    values = np.atleast_2d(np.asarray(columns, float))
    if len(values) == 1:
        choice = None
    elif choice is None:
        raise ValueError("several columns need a choice for each year")
    else:
        used, choice = np.unique(choice, return_inverse=True)
        values = values[used]
        if (values == values[0]).all():
            values, choice = values[:1], None
    rows = values.shape[1]
    for run in (rows, DAY_HOURS):
        if rows % run == 0 and (values.reshape(len(values), -1, run) == values[:, ::run, None]).all():
            return Series(values[:, ::run].copy(), run, choice)
    return Series(values.copy(), 1, choice)


def constant(value: float, rows: int) -> Series:
    """Return a series that has one value in every row of every year."""
    return Series(np.array([[value]], float), rows)


def by_day(hourly: Floats) -> Floats:
    """Sum hourly values by day, along the last axis."""
    return np.asarray(hourly.reshape(*hourly.shape[:-1], hourly.shape[-1] // DAY_HOURS, DAY_HOURS).sum(-1))


Commitment = Literal["fast", "accurate", "milp"]
Span = Literal["hour", "day", "week"]
DEFAULT_GAP = 1e-4  # of each week, in milp mode
MONTH_DAYS = (31, 28, 31, 30, 31, 30, 31, 31, 30, 31, 30, 31)


@dataclass(frozen=True)
class SurplusSources:
    """Which power an area may spill, beside its thermal power above the clusters' floors."""

    must_run: bool = True
    hydro: bool = True
    floors: bool = True


@dataclass(frozen=True, eq=False)
class StudyArea:
    """An area of a study: its demand, and its costs of deficit and surplus.

    An offset, here and in a cluster, steers the optimisation and is left out of the system cost.
    """

    name: str
    demand_mw: Series
    deficit_cost_per_mwh: float | None  # without its cost, a deficit or a surplus is forbidden
    surplus_cost_per_mwh: float | None = 0.0
    uplift_mw: Series | None = None  # further demand in the first pass
    wastable: SurplusSources | None = None  # None sets no limit
    deficit_offset_per_mwh: PerYear = 0.0
    surplus_offset_per_mwh: PerYear = 0.0


@dataclass(frozen=True, eq=False)
class Supply:
    """Power that comes whatever the price, at no cost. It may be negative."""

    name: str
    area: int
    kind: str  # results are summed by it: "wind", "solar", "run of river" and so on
    power_mw: Series


@dataclass(frozen=True, eq=False)
class StudyCluster:
    """A study's cluster of identical thermal units, with its availability and costs as series."""

    name: str
    area: int
    units: int
    unit_min_mw: float
    unit_max_mw: float
    available_mw: Series  # this and `least_mw` are of the whole cluster
    cost_per_mwh: Series
    bid_per_mwh: Series | None = None  # what the optimisation sees, if not the cost
    least_mw: Series | None = None  # it yields to the availability
    fixed_cost_per_hour: float = 0.0
    start_cost: float = 0.0
    min_up_hours: int = 1
    min_down_hours: int = 1
    bid_offset_per_mwh: PerYear = 0.0


@dataclass(frozen=True, eq=False)
class StudyHurdles:
    """A study link's costs on its flow in each direction, counted from any loop flow."""

    forward_cost_per_mwh: Series
    backward_cost_per_mwh: Series
    loop_flow_mw: Series | None = None


@dataclass(frozen=True, eq=False)
class StudyLink:
    """A study's line between two areas, with its capacities as series."""

    name: str
    source: int
    target: int
    forward_mw: Series  # either may be infinite
    backward_mw: Series
    hurdles: StudyHurdles | None = None
    impedance: float | None = None


@dataclass(frozen=True, eq=False)
class PowerLimit:
    """The greatest power of turbines or pumps, and the hours a day for which they can hold its mean."""

    max_mw: Series
    hours: Series | None = None  # daily; None is 24


@dataclass(frozen=True, eq=False)
class EnergyReservoir:
    """A study hydro's reservoir in MWh, with its rule curves, pumps and rule of operation.

    A share is of the capacity. A [level] axis runs in equal steps from empty to full.
    """

    capacity_mwh: float
    initial_share: PerYear  # at the start of `start_month`
    low_share: Series  # the two rule curves: daily, at the day's start
    high_share: Series
    hard_bounds: bool = False  # the weeks obey the curves too, and not only the heuristic
    final_share: PerYear = float("nan")  # that the heuristic aims for; NaN is the initial one
    start_month: int = 0  # among `Study.month_days`
    heuristic: bool = True  # if not, only the water values decide
    leeway: tuple[float, float] | None = None  # the least and most output, as multiples of the target
    water_values_per_mwh: Floats | None = None  # [day, level], at the day's start
    layered: bool = False  # price the week's final level, and not its output at the initial level's value
    end_values: tuple[Points, ...] = ()  # instead, [played week]: what its final level in MWh is worth
    credits: Floats | None = None  # [(turbines, pumps), level]: the share of their power that is there
    pumps: PowerLimit | None = None
    pump_efficiency: float = 1.0
    overflow_cost_per_mwh: float = 0.0  # beside the area's surplus cost and the water's value
    hourly_levels: bool = False  # keep the level within the reservoir even where the targets decide alone


@dataclass(frozen=True, eq=False)
class Hydro:
    """An area's dispatchable hydro. Without a reservoir, each month's inflow is used within that month."""

    name: str
    area: int
    inflow_mwh: Series  # daily
    turbines: PowerLimit
    reservoir: EnergyReservoir | None = None
    min_mw: Series | None = None
    # (area, weight): the targets follow this sum of net demands. With None they follow the inflow.
    follows: tuple[tuple[int, float], ...] | None = None
    monthly_exponent: float = 1.0  # on that demand
    daily_exponent: float = 1.0
    daily_modulation: float = 24.0  # the most output, as a multiple of the mean of the day's target
    change_cost_per_mw: PerYear | None = None
    range_cost_per_mw: PerYear | None = None
    offset_per_mwh: Yearly | None = None  # hourly, on the output; pumping pays twice its size


@dataclass(frozen=True, eq=False)
class Storage:
    """Short-term storage: each week ends at the level at which it began."""

    name: str
    area: int
    max_input_mw: Series
    max_output_mw: Series
    min_level_mwh: Series
    max_level_mwh: Series
    initial_mwh: float | None = None  # None leaves that level free
    input_efficiency: float = 1.0
    output_factor: float = 1.0
    inflow_mw: Series | None = None
    input_cost_per_mwh: Series | None = None  # these three only steer the optimisation
    output_cost_per_mwh: Series | None = None
    level_cost_per_mwh_hour: Series | None = None


@dataclass(frozen=True, eq=False)
class BindingConstraint:
    """Limits on a weighted sum, whose terms index `Study.links`, `Study.clusters` or `Study.stores`."""

    name: str
    terms: tuple[Term, ...]
    span: Span
    low: Series  # hourly in MW; else daily in MWh, and a week's limit is the sum of its days'
    high: Series  # either may be infinite


@dataclass(frozen=True, eq=False)
class Study:
    """A power system over many weeks and Monte-Carlo years, with the settings by which it is simulated."""

    name: str
    areas: tuple[StudyArea, ...]
    weeks: int
    years: tuple[int, ...] = (0,)  # those that are played. They count from 0, and index every [year]
    weights: PerYear = 1.0
    first_day: int = 0  # of the first week
    month_days: tuple[int, ...] = MONTH_DAYS  # from the series' first row to their last
    supplies: tuple[Supply, ...] = ()
    clusters: tuple[StudyCluster, ...] = ()
    must_run: tuple[StudyCluster, ...] = ()  # they give all that is available
    links: tuple[StudyLink, ...] = ()
    hydros: tuple[Hydro, ...] = ()
    storages: tuple[Storage, ...] = ()
    bindings: tuple[BindingConstraint, ...] = ()
    commitment: Commitment = "fast"
    second_pass: bool = True  # milp never has one
    by_days: bool = False  # each day is optimised alone. Reservoirs then need the heuristic, and no layers
    one_way: bool = False  # no store fills and empties in the same hour
    maximise_generation: bool = False  # the daily heuristic would rather pass the low curve than save water
    targets_net_of_thermal: bool = False  # hydro follows the demand that all thermal power cannot meet
    shaves_peaks: bool = False  # see `run.shaved_output_mw`
    monthly_tie_costs: Floats | None = None  # [6 x month + 2], see `hydro_heuristic.MonthlyAllocation`
    notes: tuple[str, ...] = ()  # what the reader has to tell
    fingerprint: str = ""  # of all that was read

    @property
    def days(self) -> int:
        return sum(self.month_days)

    @property
    def stores(self) -> tuple[Hydro | Storage, ...]:
        return (*self.hydros, *self.storages)

    @property
    def played_hours(self) -> slice:
        """The hours of the series that the study's weeks cover."""
        first = self.first_day * DAY_HOURS
        return slice(first, first + self.weeks * WEEK_HOURS)
