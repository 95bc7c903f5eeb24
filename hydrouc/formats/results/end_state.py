"""end_state.toml: where a schedule leaves the river, for the next week's `initial` key."""

from typing import Any

import tomli_w

from hydrouc.river.audit.violation import TOLERANCES
from hydrouc.river.fields import FORMAT
from hydrouc.river.handover import instants, state_keys
from hydrouc.river.schedule import Schedule

_HEADING = '# To begin the next week here, name this file in its week file: initial = "DIR/end_state.toml"\n'


def end_state_toml(schedule: Schedule) -> str:
    week = schedule.week
    plants = {plant.name: _keys(schedule, index) for index, plant in enumerate(week.river.plants)}
    end = instants(week)[-1]
    document: dict[str, Any] = {"format": FORMAT, "time": end, "plant": plants}
    for key, spans in (("outage", week.outages), ("order", week.orders)):
        if lasting := [span.model_dump(exclude_defaults=True) for span in spans if span.end > end]:
            document[key] = lasting
    return _HEADING + tomli_w.dumps(document)


def _keys(schedule: Schedule, plant: int) -> dict[str, Any]:
    keys = state_keys(schedule, plant, schedule.week.periods)
    # A volume that is outside the range only by the audit's tolerance should not be handed on as such.
    least, greatest = schedule.week.river.plants[plant].volume_hm3
    inside = min(max(keys["initial_volume_hm3"], least), greatest)
    if abs(inside - keys["initial_volume_hm3"]) <= TOLERANCES["hm3"]:
        keys["initial_volume_hm3"] = inside
    if keys["releases"] is not None:
        keys["releases"] = keys["releases"].model_dump()
    return {key: value for key, value in keys.items() if value is not False and value not in (None, (), {})}
