"""Limits on what a plant releases: its outflow, its spill, and what its spillway can pass."""

import numpy as np

from hydrouc.river.rules.base import Bounds, Expression, LimitRule, Quantities, RuleInputs, Solver, Treatment

_HM3_PER_M3S_HOUR = 0.0036


def outflow_m3s(plant: Quantities) -> Expression:
    """Return the generating flow plus the spill. Pumping is not taken off: limits guard the river below."""
    return plant.generating_m3s + plant.spill_m3s


def _outflow_bounds(inputs: RuleInputs) -> Bounds:
    low = np.maximum(inputs.given("min_outflow_m3s", -np.inf), inputs.plant.min_outflow_m3s or -np.inf)
    high = inputs.given("max_outflow_m3s", np.inf)
    return Bounds(low, high, inputs.soft.outflow_per_hm3, _HM3_PER_M3S_HOUR * inputs.hours)


def _spill_bounds(inputs: RuleInputs) -> Bounds:
    low, high = inputs.given("min_spill_m3s", -np.inf), inputs.given("max_spill_m3s", np.inf)
    return Bounds(low, high, inputs.soft.spill_per_hm3, _HM3_PER_M3S_HOUR * inputs.hours)


def _spillway_bounds(inputs: RuleInputs) -> Bounds | None:
    is_unlimited = inputs.plant.spillway is None and inputs.plant.max_spill_m3s is None
    return None if is_unlimited else Bounds(-np.inf, 0.0)


OUTFLOW = LimitRule(
    name="min_outflow_m3s",
    treatment=Treatment("restricts", Solver.PAPER, "keeps it"),
    unit="m3/s",
    quantity=outflow_m3s,
    bounds=_outflow_bounds,
    limit_keys=("min_outflow_m3s", "max_outflow_m3s"),
    titles=("Least outflow", "Greatest outflow"),
    rank=3,
)
SPILL = LimitRule(
    name="limits on spill",
    treatment=Treatment("restricts", Solver.MOVES, "prices it"),
    unit="m3/s",
    quantity=lambda plant: plant.spill_m3s,
    bounds=_spill_bounds,
    limit_keys=("min_spill_m3s", "max_spill_m3s"),
    titles=("Least spill", "Greatest spill"),
    rank=4,
)
SPILLWAY = LimitRule(
    name="the spillway's capacity (max_spill_m3s or spillway)",
    treatment=Treatment("restricts", Solver.MOVES, "relaxes it"),
    unit="m3/s",
    quantity=lambda plant: plant.spill_m3s - plant.spill_capacity_m3s,
    bounds=_spillway_bounds,
    limit_keys=("", "spillway"),
    titles=("", "Spillway's capacity"),
    rank=5,
)
