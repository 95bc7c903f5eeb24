"""Seeded systems that are small enough to enumerate. Some are infeasible."""

from dataclasses import replace
from math import inf
from random import Random

import numpy as np

from hydrouc.system.checks import problems
from hydrouc.system.model import EndCost, System, Thermal, Water
from tests.system.builders import pump, renewable, reservoir, spillway, system, thermal, turbine, water

# (units, periods). One unit over many periods reaches the rows that span a whole minimum time.
SHAPES = {
    "mixed": ((2, 4), (2, 5), (3, 3), (2, 3)),
    "long": ((1, 7), (1, 8)),
    "identical": ((2, 5), (3, 4), (2, 4), (3, 3)),
    "cascade": ((1, 4), (2, 3), (1, 5)),
}


class Dice(Random):
    periods = 0

    def maybe(self, chance, value, otherwise=0):
        return value if self.random() < chance else otherwise

    def series(self, low, high):
        """Mostly constant."""
        return np.array(
            self.maybe(0.3, self.draws(low, high), [self.randint(low, high)] * self.periods), float
        )

    def draws(self, low, high):
        return [self.randint(low, high) for _ in range(self.periods)]


def _unit(dice: Dice, name, hours, countable) -> Thermal:
    least = dice.series(5, 30)
    most = least + dice.maybe(0.93, dice.series(20, 60))
    running, ramps, edges = dice.random() < 0.5, 0 if countable else 0.7, np.array([0, 30, 55, 90])
    slopes, tiers = sorted(dice.sample(range(25), 3)), sorted(dice.sample(range(300), 3))
    curve = tuple(zip(edges.tolist(), np.cumsum([40, *np.diff(edges) * slopes]).tolist(), strict=True))
    lags = [hours * lag for lag in sorted(dice.sample(range(1, 6), 3))]
    return thermal(
        name,
        min_mw=least,
        max_mw=most,
        must_run=dice.maybe(0.15, np.array(dice.draws(0, 3)) == 0),
        fixed_cost_per_hour=dice.maybe(0.7, dice.series(0, 300)),
        cost_per_mwh=dice.maybe(0.5, dice.draws(-5, 70), dice.series(5, 40)),
        cost_per_mw2h=dice.maybe(0.3, dice.series(0, 30) / 100),
        start_cost=dice.maybe(0.6, dice.series(0, 200)),
        stop_cost=dice.maybe(0.3, dice.series(0, 100)),
        ramp_up_mw_per_hour=dice.maybe(ramps, dice.series(0, 30) / hours, inf),
        ramp_down_mw_per_hour=dice.maybe(ramps, dice.series(0, 30) / hours, inf),
        start_limit_mw=dice.maybe(0.6, least + dice.maybe(0.7, dice.series(0, 30)), inf),
        stop_limit_mw=dice.maybe(0.6, least + dice.maybe(0.7, dice.series(0, 30)), inf),
        stop_power_mw=dice.maybe(ramps / 2, least + dice.series(0, 20), inf),
        idle_mw=dice.maybe(0.25, dice.series(0, 5)),
        cost_curve=dice.choice([(), (), curve, curve[::3]]),
        cooling_costs=dice.maybe(0.5, tuple(zip(lags, tiers, strict=True)), ()),
        min_up_hours=hours * dice.choice([0, 1, 1, 1.5, 2, 3, 4, 5]),
        min_down_hours=hours * dice.choice([0, 1, 1, 1.5, 2, 3]),
        running=running,
        hours_in_state=hours * dice.choice([0, 0.5, 1, 2, 3, inf, inf]),
        initial_mw=dice.maybe(0.8 * running, float(dice.randint(int(least[0]), int(most[0]))), None),
        gives_reserve=dice.random() < 0.9,
    )


def _cascade(dice: Dice, hours) -> Water:
    size = dice.choice([1.0, 0.0036])

    def lake(name):
        return reservoir(
            name,
            min_volume=size * hours * dice.maybe(0.4, dice.series(0, 15)),
            max_volume=size * hours * dice.series(30, 60),
            inflow=dice.series(-1, 10),
            initial_volume=dice.maybe(0.75, size * hours * dice.randint(10, 30), None),
        )

    def delays():
        return {
            "travel_hours": hours * dice.choice([0, 0, 0.25, 1, 1.5, 2, 6]),
            "draw_delay_hours": hours * dice.maybe(0.25, dice.choice([-1, -0.5, 0.75, 1])),
        }

    def ramps(initial):
        rates = {
            f"ramp_{way}_per_hour": dice.maybe(0.4, dice.series(2, 9) / hours, inf) for way in ("up", "down")
        }
        return rates | {"initial_flow": dice.maybe(0.6, initial, None)}

    pieces = ((1.5, 0.0), (0.6, 7.0))
    arcs = [
        turbine("high", 0, 1, pieces=pieces, earlier_flow=dice.randint(0, 8), **delays(), **ramps(6.0)),
        pump("pump", 0, 1, min_flow=-dice.series(3, 12), **dice.maybe(0.3, delays(), {}), **ramps(-2.0)),
        turbine("low", 1, min_flow=dice.maybe(0.3, 2), min_mw=dice.maybe(0.2, 1), max_mw=dice.series(8, 20)),
        *dice.maybe(0.6, [spillway("over", 0, 1, **delays())], []),
        *dice.maybe(0.7, [spillway("out", 1)], []),
    ]
    slopes = -np.array([[60, 25], [dice.randint(0, 40), dice.randint(0, 20)]]) / size
    end_costs = dice.maybe(0.6, (EndCost((0, 1), slopes, np.array([0, -700.0 * hours])),), ())
    lakes = [lake("upper"), lake("lower")]
    return water(lakes, arcs, end_costs=end_costs, volume_per_flow_hour=size, one_way=dice.random() < 0.7)


def _draw(dice: Dice, kind) -> System:
    count, dice.periods = dice.choice(SHAPES[kind])
    hours, alike = dice.choice([1.0, 1.0, 0.25, 2.0]), kind == "identical"
    units = [_unit(dice, f"G{number}", hours, alike and dice.random() < 0.9) for number in range(count)]
    if alike:
        units = [replace(units[0], name=unit.name) for unit in units]
    top = int(sum(unit.max_mw.mean() for unit in units))
    loose = 0.9 if kind == "long" else 0.6
    wind = renewable(
        min_mw=dice.maybe(0.2, 2), max_mw=dice.draws(2, 30), curtailment_cost_per_mwh=dice.maybe(0.5, 9)
    )
    return system(
        dice.draws(top // 8, top),
        *units,
        step_hours=hours,
        reserve_mw=dice.maybe(0.5, dice.draws(0, 15)),
        renewables=dice.maybe(0.5, [wind], []),
        water=_cascade(dice, hours) if kind == "cascade" else Water(),
        deficit_cost_per_mwh=dice.maybe(loose, dice.choice([45, 80, 500]), None),
        surplus_cost_per_mwh=dice.maybe(loose, dice.choice([0, 20, 200]), None),
        reserve_cost_per_mwh=dice.maybe(loose, dice.choice([15, 100]), None),
    )


def random_system(kind: str, seed: int) -> System:
    dice = Dice(f"{kind} {seed}")
    while problems(case := _draw(dice, kind)):
        pass
    return case
