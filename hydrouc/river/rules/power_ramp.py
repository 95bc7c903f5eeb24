"""A limit on how fast a plant's power, net of pumping, may change."""

from hydrouc.river.fields import Number, Ramp
from hydrouc.river.rules.base import Bounds, Key, LimitRule, RuleInputs, Solver, Treatment, ramp_bounds

_RAMP = "power_ramp_mw_per_hour"
_PREVIOUS = "previous_power_mw"


def _bounds(inputs: RuleInputs) -> Bounds | None:
    return ramp_bounds(inputs, _RAMP, inputs.state.previous_power_mw, price=None)


POWER_RAMP = LimitRule(
    name=_RAMP,
    treatment=Treatment("restricts", Solver.MILP_COLD_START, "prices it"),
    unit="MW",
    quantity=lambda plant: plant.change(plant.power_mw),
    bounds=_bounds,
    limit_keys=(f"the fall in {_RAMP}", f"the rise in {_RAMP}"),
    titles=("Fastest fall of power", "Fastest rise of power"),
    is_ramp=True,
    keys=(
        Key("plant", _RAMP, Ramp, "How fast the power, net of pumping, may [fall, rise].", needs="units"),
        Key("state", _PREVIOUS, Number, "The power just before the week, for its ramp; negative if pumping."),
    ),
    carried=(_PREVIOUS, lambda plant: plant.power_mw),
)
