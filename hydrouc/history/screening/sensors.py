"""Spikes and frozen readings of flows and meters. A column is at fault only if its witnesses say so."""

import numpy as np

from hydrouc.arrays import Floats, Ints
from hydrouc.history.screening.columns import Column, Site
from hydrouc.history.screening.series import departure, drift, holds, quantile, resolution, spread
from hydrouc.history.screening.witnesses import Witness, witnesses

SPIKE_SHARE = 0.1  # of capacity
SPIKE_M = 0.5
SPIKE_NOISES = 8.0  # times the disagreement that nine steps in ten stay within
FROZEN_HOURS = 6.0
FROZEN_SHARE = 0.03  # of capacity
FROZEN_M = 0.1
FROZEN_DRIFTS = 3.0
UNUSUAL = 5.0  # times the column's usual hold


def reject_spikes(site: Site, sites: list[Site]) -> None:
    for column, heard in witnesses(site, sites):
        least = SPIKE_M if column in (site.tailrace, site.tailwater) else SPIKE_SHARE * column.scale
        away = departure(column.values, site.reach)
        suspect = np.abs(away) > least
        if not suspect.any():
            continue
        denied, confirmed = np.zeros((2, len(away)), dtype=bool)
        for witness in heard:
            unexplained = departure(column.values - witness.values, site.reach)
            noise = max(SPIKE_NOISES * quantile(np.abs(unexplained), 0.9), 3 * witness.blur)
            # A witness that is too coarse to see a change of this size abstains.
            sees = np.isfinite(unexplained) & (np.abs(away) > noise)
            # It must itself be steady: if it moved another way, either could be at fault.
            differs = (unexplained * away > 0.5 * away**2) & (unexplained * away < 2 * away**2)
            denied |= sees & differs
            confirmed |= sees & (np.abs(unexplained) <= 0.5 * np.abs(away))
        if column is site.tailwater:  # it follows waters outside the record, but no level leaps and returns
            denied |= np.abs(away) > max(2 * SPIKE_M, SPIKE_NOISES * quantile(np.abs(away), 0.9))
        column.reject_where("spike", suspect & denied & ~confirmed)


def long_holds(site: Site, column: Column) -> tuple[Ints, float]:
    """([hold, (first, end)] that are long enough to judge, the hold in which a typical reading lies)."""
    found = holds(column.values)
    lengths = found[:, 1] - found[:, 0]
    alone = np.ones(np.isfinite(column.values).sum() - lengths.sum())
    usual_steps = quantile(np.r_[alone, np.repeat(lengths, lengths)], 0.5)
    return found[lengths >= max(FROZEN_HOURS / site.step_hours, 4)], usual_steps


def reject_hold(site: Site, column: Column, first: int, end: int, witness: str, moved: float) -> None:
    """The first reading was still a true one."""
    held = f"{column.show(column.values[first])} for {(end - first) * site.step_hours:.4g} h"
    size = column.show(float(f"{moved:.3g}"))
    column.reject("frozen", first + 1, end, f"{held}, while {witness} shows a change of {size}")


def reject_frozen(site: Site, sites: list[Site]) -> None:
    for column, heard in witnesses(site, sites):
        found, usual_steps = long_holds(site, column)
        if not heard or not len(found):
            continue
        is_level = column in (site.tailrace, site.tailwater)
        least = max(FROZEN_M, 3 * resolution(column.values)) if is_level else FROZEN_SHARE * column.scale
        errors = [column.values - witness.values for witness in heard]
        for first, end in found:
            value, unusual = column.values[first], end - first >= UNUSUAL * usual_steps
            if value == 0 and column in (site.turbined, *site.unit_flows):
                continue  # a stopped machine, or else power with no flow
            # Efficiency moves power against flow by some per cent, so a likely set point needs more.
            needed = least if unusual or is_level else max(least, 0.1 * abs(value))
            against = _against(heard, errors, first, end, needed)
            enough = 1 if unusual and column is not site.spill else 2
            if len(against) >= enough or any(witness.direct for witness, _ in against):
                reject_hold(site, column, first, end, against[0][0].name, against[0][1])


def _against(
    heard: list[Witness], errors: list[Floats], first: int, end: int, needed: float
) -> list[tuple[Witness, float]]:
    """The witnesses that moved, and by how much. None, if one of them stood still."""
    against = []
    for witness, error in zip(heard, errors, strict=True):
        moved = spread(witness.values[first:end])
        if moved <= needed / 2 and witness.blur <= needed:
            return []
        if moved > max(needed, 3 * witness.blur) and moved > FROZEN_DRIFTS * drift(error, first, end):
            against.append((witness, moved))
    return against
