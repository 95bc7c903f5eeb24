"""Fit one plant: load the units, fit the curves at that loading, and go round again."""

from dataclasses import dataclass

import numpy as np

from hydrouc.arrays import Bools, Floats
from hydrouc.clock import Clock
from hydrouc.history.calibration.charts import Chart, lay_charts
from hydrouc.history.calibration.loading import powers_mw, unit_flows_m3s, unmetered
from hydrouc.history.calibration.regression import Evidence, evidence, regress
from hydrouc.history.calibration.samples import Samples
from hydrouc.history.calibration.tailrace import tailrace_prior
from hydrouc.history.calibration.unknowns import Unknowns
from hydrouc.river.model import Plant
from hydrouc.river.physics import MW_PER_M3S_M, gross_head_m, unit_inlets_m
from hydrouc.tables.combinations import classes_of, unit_key
from hydrouc.tables.store import TableStore

# Metered flows need rounds too: as the tailrace moves, the charts must be laid over other heads.
_METERED_ROUNDS, _ASSUMED_ROUNDS = 3, 4
# A first guess whose power is out by more than this factor points to wrong units, not to wrong curves.
_MOST_FACTOR = 2.5
_FEWEST_READINGS = 12


class UnfitError(Exception):
    """The record does not allow a fit of this plant. The message is for the operator."""


@dataclass(frozen=True, eq=False)
class Fit:
    plant: Plant
    charts: list[Chart]
    head_m: float  # the usual net head


def fit_plant(guess: Plant, samples: Samples, guess_m3s: Floats, store: TableStore, clock: Clock) -> Fit:
    """`guess_m3s` is the units' flows under the first guess, [unit, period]."""
    seen, blind = evidence(guess, samples), unmetered(guess, samples)
    if (count := seen.informs(guess_m3s).any(axis=0).sum()) < _FEWEST_READINGS:
        raise UnfitError(f"only {count} periods to fit on have a level, a flow and a power")
    head_m, excess_m = _implied_head_m(guess, samples, guess_m3s, seen)
    tailrace = tailrace_prior(guess, samples, head_m, excess_m)
    turbines = [index for index, unit in enumerate(guess.units) if unit.generates]
    groups = classes_of(turbines, lambda unit: unit_key(guess.units[unit]) if blind[unit] else unit)

    def laid(plant: Plant, flows_m3s: Floats, lift_m: float = 0.0) -> Unknowns:
        net = net_heads_m(plant, samples, flows_m3s) + lift_m
        range_m = np.add(head_range_m(plant), lift_m)
        used = seen.informs(flows_m3s) & (net > 0)
        charts = lay_charts(guess.units, groups, flows_m3s, net, used, (range_m[0], range_m[1]))
        return Unknowns(guess, head_m, tailrace, charts, not blind[turbines].all())

    # Begin from what is expected, not from the guess itself: under a flat guess every loading ties.
    unknowns = laid(guess, guess_m3s, -excess_m)
    plant = unknowns.plant(unknowns.expected)
    assumed = blind.any() or (np.isnan(samples.unit_flow_m3s) & (samples.unit_power_mw > 0)).any()
    for done in range(_ASSUMED_ROUNDS if assumed else _METERED_ROUNDS):
        flows = unit_flows_m3s(plant, samples, store, clock)
        unknowns = laid(plant, flows)
        plant = unknowns.plant(regress(unknowns, plant, samples, flows, seen, near=done > 0), finished=True)
    return Fit(plant, unknowns.charts, head_m)


def net_heads_m(plant: Plant, samples: Samples, flows_m3s: Floats) -> Floats:
    """[unit, period]"""
    own = np.array([unit.loss_coefficient for unit in plant.units])[:, None]
    return np.asarray(unit_inlets_m(plant, samples.gross_m(plant), flows_m3s) - own * flows_m3s**2)


def head_range_m(plant: Plant) -> tuple[float, float]:
    """Net heads without spill: from an empty reservoir at full flow to a full one with a single unit."""
    full = np.array([[unit.flow_m3s[1]] for unit in plant.units])
    own = np.array([[unit.loss_coefficient] for unit in plant.units])
    low = unit_inlets_m(plant, gross_head_m(plant, [plant.volume_hm3[0]], plant.capacity_m3s), full)
    high = gross_head_m(plant, plant.volume_hm3[1], full[full > 0].min())
    return float((low - own * full**2).min()), float(high)


def _implied_head_m(guess: Plant, samples: Samples, flows_m3s: Floats, seen: Evidence) -> tuple[float, float]:
    """The usual net head that the power needs at the guessed efficiency, and how much more the guess has."""
    power, net = powers_mw(guess, samples.gross_m(guess), flows_m3s), net_heads_m(guess, samples, flows_m3s)

    def readings(by_unit: Floats, of_plant: Floats) -> Floats:
        return np.concatenate([by_unit[seen.units], of_plant[seen.plant]])

    used: Bools = seen.informs(flows_m3s)
    meter = readings(samples.unit_power_mw, samples.power_mw)
    factor = float(np.median(readings(power, power.sum(axis=0)) / meter))
    if not 1 / _MOST_FACTOR < factor < _MOST_FACTOR:
        needed_m = np.median(meter / readings(flows_m3s, samples.turbined_m3s)) / (0.9 * MW_PER_M3S_M)
        raise UnfitError(
            f"the recorded power and flow need about {needed_m:,.1f} m of head, and the river file gives "
            f"{np.median(net[used]):,.1f} m. Check the units of the record's columns, and the levels' datum"
        )
    guessed_m = float(np.median(net[used]))
    return guessed_m / factor, guessed_m - guessed_m / factor
