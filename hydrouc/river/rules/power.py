"""What the grid asks of a plant or of the whole river: spinning reserve, and a demand."""

import numpy as np

from hydrouc.river.rules.base import Bounds, LimitRule, RuleInputs, Solver, Treatment


def _reserve_bounds(inputs: RuleInputs) -> Bounds:
    return Bounds(inputs.given("reserve_mw", -np.inf), np.inf, inputs.soft.reserve_per_mwh, inputs.hours)


def _demand_bounds(inputs: RuleInputs) -> Bounds | None:
    if inputs.objective != "demand":
        return None
    low, high = inputs.given("demand_mw", -np.inf), inputs.given("demand_mw", np.inf)
    return Bounds(low, high, inputs.soft.demand_per_mwh, inputs.hours)


RESERVE = LimitRule(
    name="reserve_mw",
    treatment=Treatment("restricts", Solver.MILP_COLD_START, "prices it"),
    unit="MW",
    quantity=lambda plant: plant.reserve_mw,
    bounds=_reserve_bounds,
    limit_keys=("reserve_mw", ""),
    titles=("Spinning reserve", ""),
    covers_river=True,
    rank=9,
)
# A system's band of power is such a limit too, and the polish can follow that. What makes a week with a
# demand hard is its objective, which `rule_set` lists.
DEMAND = LimitRule(
    name="demand_mw",
    treatment=Treatment("charges", Solver.PAPER, "prices it"),
    unit="MW",
    quantity=lambda plant: plant.power_mw,
    bounds=_demand_bounds,
    limit_keys=("demand_mw", "demand_mw"),
    titles=("", ""),  # it is met exactly, so it would be listed in every period
    covers_river=True,
    rank=10,
)
