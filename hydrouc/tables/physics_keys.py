"""Which keys of a unit and of a plant the stored tables depend on.

A table is named by a hash of these. Every key must be listed on one side or the other: were a new
physical key left out of the hash, the tables of the old physics would be reused without a sign.
"""

from typing import Any

from hydrouc.river.model import Plant, Unit
from hydrouc.river.rules import rule_keys

_CHARGES = {"start_cost", "stop_cost", "start_penalty_mwh", "stop_penalty_mwh"}
_UNIT_PHYSICS = {"flow_m3s", "power_mw", "forbidden_m3s", "forbidden_mw", "loss_coefficient", "efficiency"}
_UNIT_PHYSICS |= {"generator", "flow_by_head", "forbidden_by_head"}
_UNIT_OTHERS = {"name", "pump", "min_up_hours", "min_down_hours", "max_starts_per_day", *_CHARGES}
_PLANT_PHYSICS = {"volume_hm3", "forebay", "tailrace", "loss_coefficient"}
# Each unit has a hash of its own, and the tables leave shared penstocks out.
_PLANT_OTHERS = {"name", "units", "penstocks", "downstream", "travel_hours", "min_units", *_CHARGES}
_PLANT_OTHERS |= {"min_outflow_m3s", "max_spill_m3s", "spillway"}
_PLANT_OTHERS |= {key.name for key in rule_keys("plant")}  # a rule limits a schedule, and changes no table


def table_physics(part: Unit | Plant) -> dict[str, Any]:
    """Return the keys that the part's tables depend on, where they differ from their defaults."""
    physics = _UNIT_PHYSICS if isinstance(part, Unit) else _PLANT_PHYSICS
    others = _UNIT_OTHERS if isinstance(part, Unit) else _PLANT_OTHERS
    if undeclared := sorted(set(type(part).model_fields) - physics - others):
        raise TypeError(f"Say in {__name__} whether tables depend on {', '.join(undeclared)}.")
    return part.model_dump(include=physics, exclude_defaults=True)
