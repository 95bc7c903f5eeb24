"""Writes history.csv: a SIMULATED record of the reconstructed river. Nothing in it was measured.

The inflows and outages are invented, and the operator is a set of rules: a rule curve, an imperfect
forecast and a loading table. No optimiser is used. `simulate` also gives other lengths and finer steps.

    python make_history.py [OUT.csv]
"""

import sys
from dataclasses import dataclass
from datetime import datetime, timedelta
from pathlib import Path

import numpy as np
import pandas as pd

from hydrouc.arrays import Bools, Floats
from hydrouc.formats.river.reader import read_river
from hydrouc.river.model import Plant
from hydrouc.river.physics import HM3_PER_M3S_HOUR, inlet_head_m, level_m, unit_power_mw
from hydrouc.river.zones import flow_bands, flow_range_m3s

FOLDER = Path(__file__).resolve().parent
START = datetime.fromisoformat("2025-01-06T00:00:00-05:00")  # a Monday
SEED = 2016
METER_NOISE = 0.003

# By day since START. The river is regulated from above, so its winter flow is high.
SEASON_DAYS = (0, 40, 80, 100, 112, 124, 134, 146, 160, 185, 210, 280, 364)
SEASON_M3S = (520, 490, 420, 440, 600, 960, 1060, 800, 640, 560, 520, 620, 520)


@dataclass(frozen=True)
class Habits:
    """What sets one plant apart."""

    inflow_share: float  # of SEASON_M3S
    rule_days: tuple[int, ...]
    rule_room_m: tuple[float, ...]  # the rule curve, below the top
    return_hours: float  # the time allowed to get back to the curve
    outages: tuple[tuple[int, int, int], ...]  # (unit's index, first hour, hours)


HABITS = (
    Habits(1.0, (84, 112, 126), (0.15, 1.3, 0.15), 48, ((3, 512, 105), (2, 1333, 19), (0, 4208, 249))),
    Habits(0.12, (105, 114, 122), (0.18, 0.6, 0.18), 24, ((1, 848, 81), (4, 3090, 14), (2, 4712, 177))),
)
ROUNDS = (6, 12, 18, 22)  # the hours at which set points are reviewed
SPILL_ROOM_M = 0.07  # spill holds the level this far below the top
ALARM_ROOM_M = 0.03
DRIFT_M = 0.08  # a level that moved this much calls for a review
LEEWAY = 0.05  # how far the flow may stray from the need, towards best efficiency
WORTH_A_CHANGE = 0.004  # the gain in efficiency for which a unit is started or stopped


def wander(stream: tuple[int, ...], hours: int, memory_hours: float) -> Floats:
    """Smooth noise of unit variance. A longer series begins with the shorter one."""
    kernel = np.arange(8 * memory_hours) * np.exp(-np.arange(8 * memory_hours) / memory_hours)
    shocks = np.random.default_rng([SEED, *stream]).standard_normal(hours + len(kernel) - 1)
    return np.asarray(np.convolve(shocks, kernel / np.linalg.norm(kernel), "valid"))


def inflow_m3s(index: int, hours: int) -> Floats:
    season = np.interp(np.arange(hours) / 24 % 364, SEASON_DAYS, SEASON_M3S)
    weather = 0.08 * wander((0,), hours, 60) + (0.02 + 0.1 * index) * wander((1, index), hours, 12)
    return np.asarray(np.round(HABITS[index].inflow_share * season * np.exp(weather), 1))


def availability(index: int, units: int, hours: int) -> Bools:
    """[unit, hour]"""
    available = np.ones((units, hours), dtype=bool)
    for unit, first, length in HABITS[index].outages:
        available[unit, first : first + length] = False
    return available


class Operator:
    """Knows each unit's best flow and its rank at the usual head, and never runs one below its rough zone."""

    def __init__(self, plant: Plant) -> None:
        self.plant = plant
        self.top_m = float(level_m(plant.forebay, plant.volume_hm3[1]))
        self.least_m3s = np.array([flow_bands(unit)[-1, 0] + 1 for unit in plant.units])
        self.heads_m = np.arange(25.0, 36.0, 0.1)
        self.most_m3s = [flow_range_m3s(unit, self.heads_m)[1] for unit in plant.units]
        flows, usual_m = np.arange(100.0, 160.0), np.array(33.0)
        yields = np.array([unit_power_mw(unit, flows, usual_m) / flows for unit in plant.units])
        self.best_m3s = flows[yields.argmax(axis=1)]
        self.ranking = [int(unit) for unit in np.argsort(-yields.max(axis=1))]

    def volume_hm3(self, room_m: float) -> float:
        forebay = self.plant.forebay
        assert forebay.level_m is not None and forebay.axis is not None
        return float(np.interp(self.top_m - room_m, forebay.level_m, forebay.axis))

    def table(self, units: list[int], volume_hm3: float, outflow_m3s: float = 0.0) -> tuple[Floats, Floats]:
        """Flows [unit, row] and efficiency [row]. In a row, all units are equally far from their best."""
        flows = np.zeros((len(self.plant.units), 90))
        flows[units] = np.maximum(self.best_m3s[:, None] + np.arange(-40, 50), self.least_m3s[:, None])[units]
        for _ in range(3):  # the power limit caps the flow, which moves the head
            total = flows.sum(axis=0)
            head_m = inlet_head_m(self.plant, np.array(volume_hm3), total, (outflow_m3s - total).clip(0))
            for unit in units:
                most = np.interp(head_m + 1.5 * DRIFT_M, self.heads_m, self.most_m3s[unit])
                flows[unit] = np.minimum(flows[unit], np.floor(most))
        power_mw = sum(unit_power_mw(self.plant.units[unit], flows[unit], head_m) for unit in units)
        return flows, power_mw / (flows.sum(axis=0) * head_m)

    def load(self, order: list[int], running: int, volume_hm3: float, low: float, high: float) -> Floats:
        """[unit]: the best loading of the first few of `order`, with a total between `low` and `high`."""
        choices = []
        for count in range(min(self.plant.min_units, len(order)), len(order) + 1):
            flows, efficiency = self.table(order[:count], volume_hm3)
            total = flows.sum(axis=0)
            miss = np.maximum(low - total, total - high).clip(0) / high
            score = np.log(efficiency) - 3 * miss + WORTH_A_CHANGE * (count == running)
            choices.append((score.max(), flows[:, score.argmax()]))
        return max(choices, key=lambda choice: choice[0])[1]


def operate(plant: Plant, index: int, local_m3s: Floats, arrivals_m3s: Floats) -> tuple[Floats, Floats]:
    """Unit flows [unit, hour] and spill [hour]. `local_m3s` runs a day further, for the forecast."""
    operator, habits, hours = Operator(plant), HABITS[index], len(arrivals_m3s)
    available = availability(index, len(plant.units), hours)
    error = 1 + (0.04 + 0.1 * index) * wander((2, index), hours, 10)
    flows, spill = np.zeros(available.shape), np.zeros(hours)
    now, spilling, reviewed_m = np.zeros(len(plant.units)), 0.0, np.inf
    volume = operator.volume_hm3(habits.rule_room_m[0])
    for hour in range(hours):
        room_m = operator.top_m - float(level_m(plant.forebay, volume))
        changed = bool((available[:, hour] != available[:, max(hour - 1, 0)]).any())
        supply = local_m3s[hour] + arrivals_m3s[hour]
        rising_hm3 = HM3_PER_M3S_HOUR * (supply - now.sum() - spilling)
        alarm = volume + max(rising_hm3, 0) > operator.volume_hm3(ALARM_ROOM_M)
        if hour % 24 in ROUNDS or changed or alarm or abs(room_m - reviewed_m) > DRIFT_M:
            forecast = local_m3s[hour : hour + 24].mean() * error[hour] + arrivals_m3s[hour]
            if room_m < 1.5 * SPILL_ROOM_M:  # near the top the gauge counts, not the forecast
                forecast = supply
            rule_m = float(np.interp((hour + habits.return_hours) / 24, habits.rule_days, habits.rule_room_m))
            need = forecast + (volume - operator.volume_hm3(rule_m)) / HM3_PER_M3S_HOUR / habits.return_hours
            must = supply + (volume - operator.volume_hm3(SPILL_ROOM_M)) / HM3_PER_M3S_HOUR / 8
            order = [unit for unit in operator.ranking if available[unit, hour]]
            if not changed and hour % 168 != ROUNDS[0]:  # a better unit takes over on Monday morning
                order.sort(key=lambda unit: now[unit] == 0)
            full = operator.table(order, volume, must)[0][:, -1]
            if must > full.sum():
                now, spilling = full, 5 * np.ceil((must - full.sum()) / 5)
            else:
                low, high = max(need * (1 - LEEWAY), must), max(need * (1 + LEEWAY), must + 5)
                if need > full.sum() * (1 - LEEWAY):  # a flood is no time to hold water back
                    low = max(need, must)
                now, spilling = operator.load(order, int((now > 0).sum()), volume, low, high), 0.0
            reviewed_m = room_m
        flows[:, hour], spill[hour] = now, spilling
        volume += HM3_PER_M3S_HOUR * (supply - now.sum() - spilling)
    return flows, spill


def simulate(weeks: int = 30, step_minutes: int = 60) -> pd.DataFrame:
    """The record, in the History format. A finer step logs the same operation more often."""
    if weeks < 1 or step_minutes < 1 or 60 % step_minutes:
        raise ValueError("Give at least one week, and a step that divides the hour.")
    hours, per_hour = 168 * weeks, 60 // step_minutes
    times = [(START + timedelta(minutes=step_minutes * step)).isoformat() for step in range(hours * per_hour)]
    columns: dict[str, object] = {"time": times, "source": "simulated"}
    arrivals = np.zeros(hours)
    for index, plant in enumerate(read_river(FOLDER / "river.toml").plants):
        local = inflow_m3s(index, hours + 24)
        flows, spill = operate(plant, index, local, arrivals)
        outflow = flows.sum(axis=0) + spill
        stored = np.repeat(HM3_PER_M3S_HOUR * (local[:hours] + arrivals - outflow) / per_hour, per_hour)
        volume = Operator(plant).volume_hm3(HABITS[index].rule_room_m[0]) + np.r_[0.0, np.cumsum(stored)]
        arrivals = outflow
        flows, spill = np.repeat(flows, per_hour, axis=1), np.repeat(spill, per_hour)
        turbined = flows.sum(axis=0)
        head_m = inlet_head_m(plant, (volume[:-1] + volume[1:]) / 2, turbined, spill)
        power = np.array([unit_power_mw(unit, flows[row], head_m) for row, unit in enumerate(plant.units)])
        noise = np.random.default_rng([SEED, 3, index]).standard_normal((len(times), len(flows) + 2)).T
        logged = {
            "turbined_m3s": turbined,
            "spill_m3s": spill,
            "forebay_m": level_m(plant.forebay, volume[:-1]).round(3),
            "inflow_m3s": np.repeat(local[:hours], per_hour),
            "power_mw": (power.sum(axis=0) * (1 + METER_NOISE * noise[-1])).round(1),
            "tailrace_m": (level_m(plant.tailrace, turbined + spill) + 0.005 * noise[-2]).round(2),
        }
        available = np.repeat(availability(index, len(flows), hours), per_hour, axis=1)
        for row, unit in enumerate(plant.units):
            logged[f"{unit.name}.flow_m3s"] = flows[row]
            logged[f"{unit.name}.power_mw"] = (power[row] * (1 + METER_NOISE * noise[row])).round(1)
            logged[f"{unit.name}.available"] = available[row].astype(float)
        columns |= {f"{plant.name}.{name}": values for name, values in logged.items()}
    return pd.DataFrame(columns)


def write(record: pd.DataFrame, path: Path) -> None:
    record.to_csv(path, index=False, float_format="%g", lineterminator="\n")


if __name__ == "__main__":
    write(simulate(), Path(sys.argv[1]) if len(sys.argv) > 1 else FOLDER / "history.csv")
