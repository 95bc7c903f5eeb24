"""Limits on how fast a plant's outflow, turbined flow and level may change."""

from hydrouc.river.fields import Amount, Ramp
from hydrouc.river.rules.base import Bounds, Key, LimitRule, RuleInputs, Solver, Treatment, ramp_bounds
from hydrouc.river.rules.releases import outflow_m3s

_OUTFLOW = "outflow_ramp_m3s_per_hour"
_TURBINED = "turbined_ramp_m3s_per_hour"
_LEVEL = "level_ramp_m_per_hour"
_TREATMENT = Treatment("restricts", Solver.MILP_COLD_START, "prices it")


def _outflow_bounds(inputs: RuleInputs) -> Bounds | None:
    state = inputs.state
    before = state.releases.outflow_m3s[-1] if state.releases else state.previous_outflow_m3s
    return ramp_bounds(inputs, _OUTFLOW, before, inputs.soft.flow_ramp_per_m3s)


def _turbined_bounds(inputs: RuleInputs) -> Bounds | None:
    return ramp_bounds(inputs, _TURBINED, inputs.state.previous_turbined_m3s, inputs.soft.flow_ramp_per_m3s)


def _level_bounds(inputs: RuleInputs) -> Bounds | None:
    if (rates := inputs.plant.level_ramp_m_per_hour) is None:
        return None
    return Bounds(-rates[0] * inputs.hours, rates[1] * inputs.hours, inputs.soft.level_ramp_per_m)


OUTFLOW_RAMP = LimitRule(
    name=_OUTFLOW,
    treatment=_TREATMENT,
    unit="m3/s",
    quantity=lambda plant: plant.change(outflow_m3s(plant)),
    bounds=_outflow_bounds,
    limit_keys=(f"the fall in {_OUTFLOW}", f"the rise in {_OUTFLOW}"),
    titles=("Fastest fall of outflow", "Fastest rise of outflow"),
    is_ramp=True,
    keys=(Key("plant", _OUTFLOW, Ramp, "How fast the outflow may [fall, rise]."),),
    rank=6,
)
TURBINED_RAMP = LimitRule(
    name=_TURBINED,
    treatment=_TREATMENT,
    unit="m3/s",
    quantity=lambda plant: plant.change(plant.generating_m3s),
    bounds=_turbined_bounds,
    limit_keys=(f"the fall in {_TURBINED}", f"the rise in {_TURBINED}"),
    titles=("Fastest fall of turbined flow", "Fastest rise of turbined flow"),
    is_ramp=True,
    keys=(
        Key("plant", _TURBINED, Ramp, "How fast the turbined flow may [fall, rise].", needs="turbines"),
        Key(
            "state",
            "previous_turbined_m3s",
            Amount,
            "The generating flow just before the week, for its ramp.",
        ),
    ),
    carried=("previous_turbined_m3s", lambda plant: plant.generating_m3s),
    rank=7,
)
LEVEL_RAMP = LimitRule(
    name=_LEVEL,
    treatment=_TREATMENT,
    unit="m",
    quantity=lambda plant: plant.level_gain_m,
    bounds=_level_bounds,
    limit_keys=(f"the fall in {_LEVEL}", f"the rise in {_LEVEL}"),
    titles=("Fastest fall of level", "Fastest rise of level"),
    is_ramp=True,
    keys=(Key("plant", _LEVEL, Ramp, "How fast the level may [fall, rise].", needs="forebay"),),
    rank=8,
)
