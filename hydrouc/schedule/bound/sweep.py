"""A priced plant's best week when its release must follow its outflows: a path through cells of release."""

from dataclasses import dataclass

import numpy as np

from hydrouc.arrays import Floats
from hydrouc.clock import Clock
from hydrouc.river.routing import at_head_time, end_share
from hydrouc.schedule.bound.lagrangian import PlantSubproblem
from hydrouc.schedule.bound.rewards import step_back, switch_back


@dataclass(frozen=True, eq=False)
class Stretch:
    """The states of cumulative release still of interest at one moment, and the most earned on one side."""

    first: int
    values: Floats  # [state]; the storage at the moment itself is not counted

    @property
    def last(self) -> int:
        return self.first + len(self.values) - 1


@dataclass(frozen=True, eq=False)
class Sweep:
    """The result of a plant's dynamic programme: its bound, and the states that survive at each moment."""

    bound: float
    stretches: list[Stretch]  # [period + 1]


def sweep(
    plant: PlantSubproblem, needed: float, block: int, clock: Clock, later: Sweep | None = None
) -> Sweep | None:
    """Bound a plant's subproblem by a dynamic programme: backward, or with that as `later`, forward.

    Whatever cannot be part of a week that earns `needed` is dropped; None if nothing is left.
    Forward in time is the same problem in minus the release, so one kernel serves both ways.
    """
    forward, fleets = later is not None, plant.fleets
    useful = plant.rewards + plant.loose_rest[:, :, None] >= needed
    supplied, turn = (
        at_head_time(plant.week, plant.within.supplied[plant.plant]),
        slice(None, None, -1 if forward else 1),
    )
    switch = plant.switch_charge.transpose(0, 2, 1) if forward else plant.switch_charge
    way = (-1.0, 1 - end_share(plant.week)) if forward else (1.0, end_share(plant.week))
    if later is None:
        ends = np.floor(plant.within.released[plant.plant] / plant.planes.step_m3s).astype(int).T
        other = [
            Stretch(int(first), np.broadcast_to(until, max(last - first + 1, 0)))
            for (first, last), until in zip(ends, plant.loose_until, strict=True)
        ]
    else:
        other = later.stretches

    found: list[Stretch] = []
    after, after_first, whole = np.zeros((0, 0)), 0, np.empty(len(plant.planes.storage))
    for moment in range(len(other) - 1, -1, -1)[turn]:
        clock.check()
        here = other[moment]
        values = np.full((len(fleets.running), len(here.values)), -np.inf if found else 0.0)
        if found:
            t, first = moment - forward, -1 - here.last if forward else here.first
            widened = np.empty(2 * after.shape[1] + values.shape[1])
            period = (
                plant.planes,
                fleets.of_slot[t],
                plant.periods[t],
                useful[t],
                (supplied[0, t], supplied[1, t]),
            )
            step_back(*period, way, (first, after_first), block, after, values, widened, whole)
        if moment == 0:
            values -= plant.first_charge[:, None]
        best, stored = values.max(axis=0)[turn], _storage_rewards(plant, moment, here)
        if forward and moment == 0:  # `later` has already paid for the first starts
            best = np.zeros_like(best)
        through = here.values + stored + best
        kept = np.flatnonzero(through >= needed)
        if not len(kept):
            return None
        keep = slice(kept[0], kept[-1] + 1)
        values = np.ascontiguousarray((values[:, turn][:, keep] + stored[keep])[:, turn])
        after = values
        if found:
            after = np.full(values.shape, -np.inf)
            switch_back(values, np.array(switch[min(moment, len(switch) - 1)], order="C"), after)
        found.append(Stretch(here.first + int(kept[0]), best[keep].copy()))
        after_first = -1 - found[-1].last if forward else found[-1].first
    return Sweep(float(through.max()), found if forward else found[::-1])


def _storage_rewards(plant: PlantSubproblem, moment: int, states: Stretch) -> Floats:
    """Return the most that the storage earns at this moment, [state]."""
    within = plant.within
    edges = plant.planes.step_m3s * np.arange(states.first, states.last + 2)
    edges = edges.clip(*within.released[plant.plant, :, moment])
    supplied, (low, high) = within.supplied[plant.plant, :, moment], within.storage[plant.plant, :, moment]
    least, most = np.maximum(supplied[0] - edges[1:], low), np.minimum(supplied[1] - edges[:-1], high)
    return plant.storage_reward(moment, least, most)
