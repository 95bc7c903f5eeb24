"""What an operator should know before trusting a schedule that is feasible on paper."""

import numpy as np

from hydrouc.river.schedule import Schedule
from hydrouc.river.week import Week


def spill_cautions(week: Week, schedule: Schedule) -> list[str]:
    """Spill lowers the head, so with no limit on it the best schedule spills all at once."""
    river, cautions = week.river, []
    for index, plant in enumerate(river.plants):
        if plant.spillway is not None or plant.max_spill_m3s is not None or not plant.units:
            continue
        catchment = [other for other in range(len(river.plants)) if index in river.path_to_mouth(other)]
        capacity = plant.capacity_m3s
        natural = max(float(week.inflow_m3s[catchment].sum(axis=0).max()), capacity)
        spill, outflow = schedule.plan.spill_m3s[index], schedule.plan.outflow_m3s[index]
        peak, table = int(np.argmax(spill)), plant.tailrace.outflow_m3s or ()
        past_table = len(table) > 1 and spill[peak] > 0 and outflow[peak] > table[-1]
        if spill[peak] > 2 * natural or past_table:
            held = f", past the end of its tailrace table ({table[-1]:g} m3/s)" if past_table else ""
            cautions.append(
                f"Caution: {plant.name} spills {spill[peak]:.0f} m3/s at {week.times[peak].isoformat()}"
                f"{held}. If the spillway cannot pass that, give the plant a max_spill_m3s."
            )
    return cautions
