"""end_state.toml: where a schedule leaves the river, for the next week's `initial` key."""

from typing import Any

import tomli_w

from hydrouc.river.fields import FORMAT
from hydrouc.river.handover import instants, state_keys
from hydrouc.river.schedule import Schedule

_HEADING = '# To begin the next week here, name this file in its week file: initial = "DIR/end_state.toml"\n'


def end_state_toml(schedule: Schedule) -> str:
    week = schedule.week
    plants = {plant.name: _keys(schedule, index) for index, plant in enumerate(week.river.plants)}
    return _HEADING + tomli_w.dumps({"format": FORMAT, "time": instants(week)[-1], "plant": plants})


def _keys(schedule: Schedule, plant: int) -> dict[str, Any]:
    keys = state_keys(schedule, plant, schedule.week.periods)
    # The audit tolerates a volume just outside the reservoir's range; a week file does not.
    least, greatest = schedule.week.river.plants[plant].volume_hm3
    keys["initial_volume_hm3"] = min(max(keys["initial_volume_hm3"], least), greatest)
    if keys["releases"] is not None:
        keys["releases"] = keys["releases"].model_dump()
    return {key: value for key, value in keys.items() if value not in (None, (), {})}
