"""Random states after an outage, of commitments that could meet their period's demand."""

from collections.abc import Sequence

import numpy as np

from hydrouc.arrays import Bools, Floats
from hydrouc.frequency.banks import IdenticalUnits, others_mw
from hydrouc.frequency.machines import most_reserve_mw
from hydrouc.frequency.simulator import Contingencies
from hydrouc.system.model import System

_WORK = 24_000  # states times banks
_DRAWS = 6  # for each state that is wanted
_MOST_CHANGED = 8


def sampled_states(
    system: System,
    banks: Sequence[IdenticalUnits],
    counts: Floats,
    power_mw: Floats,
    load_mw: Floats,
    seed: int,
) -> Contingencies:
    """From near these `counts` and one unit's `power_mw`, each [bank, period], to far from them."""
    random, wanted = np.random.default_rng(seed), int(np.clip(_WORK // len(banks), 400, 4000))
    size = _DRAWS * wanted
    periods, shape = random.integers(len(load_mw), size=size), (size, len(banks))
    low, top = (np.array([getattr(bank, key) for bank in banks]).T[periods] for key in ("low_mw", "top_mw"))

    def some() -> Bools:
        return np.asarray(
            random.random(shape) < random.random((size, 1)) * min(_MOST_CHANGED / len(banks), 1.0)
        )

    count = np.where(
        some(), random.integers([bank.count + 1 for bank in banks], size=shape), counts.T[periods]
    ) * (top > 0)
    most, least = load_mw[periods] - others_mw(system)[:, periods]
    least, most = np.maximum(least, (count * low).sum(axis=1)), np.minimum(most, (count * top).sum(axis=1))
    # Units sit at their limits more often than between them.
    loaded = low + (top - low) * random.uniform(-0.2, 1.1, shape).clip(0, 1)
    power = np.where(some() | (counts.T[periods] == 0), loaded, power_mw.T[periods]).clip(low, top)
    # All move towards one of their limits, until they meet the demand.
    given = (count * power).sum(axis=1)
    lacking = given.clip(least, np.maximum(least, most)) - given
    room = np.where(lacking[:, None] > 0, top - power, power - low)
    power = (power + room * (lacking / (count * room).sum(axis=1).clip(1e-9))[:, None]).clip(low, top)
    lost = (random.random(shape) * (count > 0)).argmax(axis=1)
    left = (count - (np.arange(len(banks)) == lost[:, None])).clip(0)
    reserve = np.minimum(top - power, [most_reserve_mw(bank.dynamics) for bank in banks])
    cases = Contingencies(np.stack([left, power, reserve], axis=1), load_mw[periods], np.zeros(size))
    return cases[np.flatnonzero(least <= most + 1e-6)[:wanted]]
