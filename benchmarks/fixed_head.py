"""A baseline for a coupled system: dispatch at fixed heads, then repair. Prints a JSON summary.

The head is that of the initial volume. The repair keeps the planned outflows, gives them to the best
units under the true physics, and commits the thermal units anew around the power that results.
"""

import json
from dataclasses import replace

import numpy as np

from benchmarks.common import full_path, parser_for
from hydrouc.clock import Clock
from hydrouc.formats.system.reader import read_system
from hydrouc.river.schedule import plant_power_mw
from hydrouc.system.coupling.river import RiverSubproblem, linearise
from hydrouc.system.coupling.run import Coupling
from hydrouc.system.formulation.river import LinearisedRiver
from hydrouc.system.job import DispatchJob
from hydrouc.system.run import DEFAULT_GAP_WITH_RIVERS, outcome
from hydrouc.tables.store import TableStore


def _at_fixed_head(river: RiverSubproblem) -> LinearisedRiver:
    week, flows = river.week, river.steady_flows_m3s()
    still = np.array([[state.initial_volume_hm3] * week.periods for state in week.states])
    view = linearise(week, river.modes, *flows, 1.0, river.area, still)
    flat = (replace(plant, mw_per_hm3=0 * plant.mw_per_hm3) for plant in view.plants)
    return replace(view, plants=tuple(flat))


def main() -> None:
    parser = parser_for(__doc__)
    parser.add_argument("system", type=full_path)
    parser.add_argument("--tables", type=full_path)
    options = parser.parse_args()
    job = DispatchJob(read_system(options.system), Clock(), DEFAULT_GAP_WITH_RIVERS)
    coupling = Coupling(job, TableStore(options.tables))
    views = [_at_fixed_head(river) for river in coupling.rivers]
    model, point = coupling.commit(views)
    price, schedules = model.prices_per_mwh(point)[0], []
    for river, share in zip(coupling.rivers, coupling.shares(model, views, point), strict=True):
        guess = river.first_guess(share, price[river.area])
        power = plant_power_mw(guess.replayed(river.week)).sum(axis=0)
        schedules.append(river.follow(guess, price[river.area], np.array([power, power]), switch=False))
    power = np.array([plant_power_mw(schedule).sum(axis=0) for schedule in schedules])
    coupling.recommit(power, tuple(schedule.plan for schedule in schedules))
    found = outcome(job)
    print(
        json.dumps(
            {"objective": found.account.cost, "planned": point.cost, "unserved_mwh": found.unserved_mwh}
        )
    )


if __name__ == "__main__":
    main()
