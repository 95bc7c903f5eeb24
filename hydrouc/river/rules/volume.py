"""A week's limits on what a reservoir holds, along the way and at the end."""

import numpy as np

from hydrouc.river.rules.base import Bounds, LimitRule, RuleInputs, Solver, Treatment


def _volume_bounds(inputs: RuleInputs) -> Bounds:
    low, high = inputs.given("min_volume_hm3", -np.inf), inputs.given("max_volume_hm3", np.inf)
    return Bounds(low, high, inputs.soft.volume_per_hm3_hour, inputs.hours)


def _final_bounds(inputs: RuleInputs) -> Bounds | None:
    if inputs.state.final_volume_hm3 is None:
        return None
    ends = np.full((2, len(inputs.hours)), [[-np.inf], [np.inf]])
    ends[:, -1] = inputs.state.final_volume_hm3
    return Bounds(ends[0], ends[1], inputs.soft.final_volume_per_hm3)


VOLUME = LimitRule(
    name="limits on volume or level",
    treatment=Treatment("restricts", Solver.MOVES, "keeps it"),
    unit="hm3",
    quantity=lambda plant: plant.volume_hm3,
    bounds=_volume_bounds,
    limit_keys=("min_volume_hm3", "max_volume_hm3"),
    titles=("Week's least volume or level", "Week's greatest volume or level"),
    rank=1,
)
FINAL_VOLUME = LimitRule(
    name="final_volume_hm3",
    treatment=Treatment("restricts", Solver.PAPER, "keeps it"),
    unit="hm3",
    quantity=lambda plant: plant.volume_hm3,
    bounds=_final_bounds,
    limit_keys=("final_volume_hm3", "final_volume_hm3"),
    titles=("Least final volume", "Greatest final volume"),
    rank=2,
)
