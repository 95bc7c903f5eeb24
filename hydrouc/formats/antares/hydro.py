"""Each area's hydro: its run of river, its turbines and any reservoir."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from hydrouc.arrays import Floats, Ints
from hydrouc.formats.antares.draws import ColumnChooser, HydroNoise, RandomStream, drawn_level
from hydrouc.formats.antares.parsing import DAYS, HOURS, Ini, id_of, matrix, refuse_where, within
from hydrouc.formats.antares.settings import GENERAL, TO_ECONOMY
from hydrouc.study.model import (
    DAY_HOURS,
    MONTH_DAYS,
    EnergyReservoir,
    Hydro,
    PowerLimit,
    Series,
    Supply,
    by_day,
    series,
)

_CAPACITY = "input/hydro/common/capacity"
_PARAMETERS = (
    *("inter-daily-breakdown", "intra-daily-modulation", "inter-monthly-breakdown", "follow load"),
    *("reservoir", "reservoir capacity", "initialize reservoir date", "hard bounds", "power to level"),
    *("use water", "use heuristic", "use leeway", "leeway low", "leeway up", "pumping efficiency"),
    "overflow spilled cost difference",
)


def month_days(first_month: int) -> tuple[int, ...]:
    """Return the length of each month of a year that begins with `first_month`."""
    return MONTH_DAYS[first_month:] + MONTH_DAYS[:first_month]


class HydroReader:
    """Reads each area's hydro. `hydro.ini` has a section for each parameter, with a key for each area."""

    def __init__(self, columns: ColumnChooser, areas: list[str]) -> None:
        self.columns, self.files, self.settings, self.areas = columns, columns.files, columns.settings, areas
        self.ini = Ini(self.files, "input/hydro/hydro.ini")
        for section in self.ini.sections:
            section.note_other_areas(areas)
        self.ini.refuse_other_sections(_PARAMETERS)
        self._curves = [matrix(self.files, f"{_CAPACITY}/reservoir_{area}.txt", DAYS, 3) for area in areas]
        self._start_months = [
            (self.ini["initialize reservoir date"].integer(area, 0, 0, 11) - self.settings.first_month) % 12
            for area in areas
        ]
        self._initial_shares = self._drawn_levels()
        self._draws = RandomStream(self.settings.seeds["hydro-costs"]).take(
            self.settings.year_count, len(areas)
        )

    def _drawn_levels(self) -> Floats:
        """Draw the initial levels [year, area]. Areas without a reservoir take their draws too."""
        firsts = np.cumsum([0, *month_days(self.settings.first_month)])[self._start_months]
        ends = [curves[:, day].tolist() for curves, day in zip(self._curves, firsts, strict=True)]
        draws = iter(RandomStream(self.settings.seeds["initial-reservoir-levels"]))
        years = range(self.settings.year_count)
        return np.array([[drawn_level(low, mean, high, draws) for low, mean, high in ends] for _ in years])

    def read(self, index: int) -> Iterator[Hydro | Supply]:
        """Yield an area's run of river, and its dispatchable hydro if it has any."""
        area, files, ini = self.areas[index], self.files, self.ini
        names = [f"input/hydro/series/{area}/{name}.txt" for name in ("ror", "mod", "mingen")]
        river, inflow = matrix(files, names[0], HOURS), matrix(files, names[1], DAYS)
        least = np.zeros((1, HOURS)) if self.settings.version < 860 else matrix(files, names[2], HOURS)
        if len(widths := {len(river), len(inflow), len(least)} - {1}) > 1:
            files.refuse(
                names[1], "", "ror, mod and mingen differ in their columns. Give each as many, or one."
            )
        width = self.columns.width("hydro", max(widths, default=1))
        choice = self.columns.choice(("hydro", area), width)
        yield Supply(f"run of river of {area}", index, "run of river", self.columns.chosen(river, choice))
        turbines, pumps = self._powers(area, choice)
        managed = ini["reservoir"].flag(area, False)
        if not (inflow > 0).any() and not _works(turbines):
            return
        most = turbines.max_mw.values.repeat(turbines.max_mw.run_rows, axis=1).max(axis=0)
        refuse_where(
            files, names[2], least > most, "this is above the turbines' power. Lower it, or raise that."
        )
        heuristic = ini["use heuristic"].flag(area, True)
        inflow_mwh, min_mw = (
            self.columns.chosen(each, choice) for each in (inflow, within(files, names[2], least))
        )
        if not managed and least.any():
            self._check_months(names[2], inflow_mwh, min_mw)
        hydro = Hydro(
            name=f"hydro of {area}",
            area=index,
            inflow_mwh=inflow_mwh,
            turbines=turbines,
            reservoir=self._reservoir(index, pumps, heuristic) if managed else None,
            min_mw=min_mw,
            follows=self._followed(index)
            if ini["follow load"].flag(area, True) and (managed or heuristic)
            else None,
            monthly_exponent=ini["inter-monthly-breakdown"].number(area, 1, 0, 1e3),
            daily_exponent=ini["inter-daily-breakdown"].number(area, 1, 0, 1e3),
            daily_modulation=ini["intra-daily-modulation"].number(area, 24, 1),
        )
        if self.settings.fluctuations == "minimize ramping":
            yield replace(hydro, change_cost_per_mw=0.01 * (1 + self._draws[:, index] / 10))
        elif self.settings.fluctuations == "minimize excursions":
            yield replace(hydro, range_cost_per_mw=0.1 * (1 + self._draws[:, index] / 100))
        else:
            noise = HydroNoise(self.settings.seeds["hydro-costs"], index, len(self.areas))
            yield replace(hydro, offset_per_mwh=noise)

    def _check_months(self, name: str, inflow_mwh: Series, min_mw: Series) -> None:
        """Refuse a month whose least output is above its inflow, where there is no reservoir."""
        firsts = np.cumsum([0, *month_days(self.settings.first_month)[:-1]])
        for year in self.settings.years:
            lacking = np.add.reduceat(by_day(min_mw.of(year)) - inflow_mwh.of(year), firsts) > 1e-6
            if lacking.any():
                cause = "the month from here asks for more than flows in, with no reservoir. Lower it."
                self.files.refuse(name, f"line {firsts[lacking.argmax()] * DAY_HOURS + 1}", cause)
                return

    def _powers(self, area: str, choice: Ints) -> list[PowerLimit]:
        """Read the power limits of an area's turbines and of its pumps."""
        files, daily = self.files, f"{_CAPACITY}/maxpower_{area}.txt"
        hourly = f"input/hydro/series/{area}/maxHourly{{}}Power.txt"
        if not self.settings.hourly_hydro_power and (daily in files or hourly.format("Gen") not in files):
            table = within(files, daily, matrix(files, daily, DAYS, 4))
            hours = within(files, daily, table[1::2], 0, DAY_HOURS)
            return [
                PowerLimit(series(table[2 * way].repeat(DAY_HOURS)), series(hours[way])) for way in (0, 1)
            ]
        powers = []
        for way in ("Gen", "Pump"):
            power = within(files, hourly.format(way), matrix(files, hourly.format(way), HOURS))
            name = f"{_CAPACITY}/maxDaily{way}Energy_{area}.txt"
            hours = within(files, name, matrix(files, name, DAYS, 1), 0, DAY_HOURS)
            powers.append(PowerLimit(self.columns.chosen(power, choice), series(hours)))
        return powers

    def _followed(self, index: int) -> tuple[tuple[int, float], ...]:
        """Read the areas, with their weights, whose net demand an area's hydro follows."""
        if (name := f"input/hydro/allocation/{self.areas[index]}.ini") not in self.files:
            return ((index, 1.0),)
        section, weights = Ini(self.files, name)["allocation"], {}
        for entry in section.entries:
            if id_of(entry.key) in self.areas:
                weights[self.areas.index(id_of(entry.key))] = section.checked(entry, entry.value)
            else:
                section.refuse(entry, "there is no such area. Remove the line, or mend the name.")
        return tuple(weights.items())

    def _reservoir(self, index: int, pumps: PowerLimit, heuristic: bool) -> EnergyReservoir:
        area, files, ini, settings = self.areas[index], self.files, self.ini, self.settings
        if settings.hot_start:
            cause = f"hydrouc does not model a hot start, which hands {area}'s level from year to year."
            files.refuse(GENERAL, "initial-reservoir-levels", f"{cause} Set it to cold start.")
        name = f"{_CAPACITY}/reservoir_{area}.txt"
        low, mean, high = within(files, name, self._curves[index], 0, 1)
        refuse_where(files, name, (low > mean) | (mean > high), "the curves cross. Give low, average, high.")
        valued, efficiency = ini["use water"].flag(area, False), ini["pumping efficiency"].number(area, 1, 0)
        if not heuristic and (settings.by_days or not valued):
            ini["use heuristic"].refuse(
                area,
                "without the heuristic, a reservoir needs 'use water' and simplex-range = week. Set those.",
            )
        if settings.adequacy:
            for key in ("use water", "use leeway"):
                if ini[key].flag(area, False):
                    ini[key].refuse(area, f"hydrouc does not model '{key}' in Adequacy mode. {TO_ECONOMY}")
        leeway = values = credits = None
        if ini["use leeway"].flag(area, False):
            least = ini["leeway low"].number(area, 1, 0)
            leeway = least, ini["leeway up"].number(area, 1, least)
        if valued:
            values = matrix(files, f"{_CAPACITY}/waterValues_{area}.txt", DAYS, 101, required=True).T
        if ini["power to level"].flag(area, False):
            name = f"{_CAPACITY}/creditmodulations_{area}.txt"
            credits = within(files, name, matrix(files, name, 2, 101, required=True)).T
        overflow_cost = ini["overflow spilled cost difference"].number(area, float(settings.version >= 920))
        return EnergyReservoir(
            capacity_mwh=ini["reservoir capacity"].number(area, None, 1e-6),
            initial_share=self.columns.levels(("hl", area), self._initial_shares[:, index]),
            low_share=series(low),
            high_share=series(high),
            hard_bounds=ini["hard bounds"].flag(area, False),
            final_share=self.columns.levels(("hfl", area), np.full(settings.year_count, np.nan)),
            start_month=self._start_months[index],
            heuristic=heuristic,
            leeway=leeway,
            water_values_per_mwh=values,
            layered=settings.layered and valued,
            credits=credits,
            pumps=pumps if efficiency > 0 and _works(pumps) else None,
            pump_efficiency=efficiency,
            overflow_cost_per_mwh=overflow_cost,
        )


def _works(power: PowerLimit) -> bool:
    """Return whether turbines or pumps can run on any day."""
    assert power.hours is not None
    daily = by_day(power.max_mw.values.repeat(power.max_mw.run_rows, axis=1))
    return bool((daily * power.hours.of(0) > 0).any())
