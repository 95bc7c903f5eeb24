"""Finds the faults of a record, and mends the short ones. docs/explanation/screening.md gives the rules."""

from dataclasses import replace

from hydrouc.history.record import History
from hydrouc.history.screening import impossible, levels, mending, sensors
from hydrouc.history.screening.columns import Site

__all__ = ["screened"]


def screened(history: History) -> History:
    """A copy, in which every change has a finding or a note."""
    if history.steps < 1:
        return history
    sites = [Site(history, index) for index in range(len(history.plants))]
    missing_rows = mending.missing_rows(sites)
    notes = []
    for site in sites:
        mending.list_gaps(site, missing_rows)
        notes += impossible.reject_out_of_range(site)
    # Each test leaves cleaner witnesses for the next, at the plant below too.
    for test in (
        sensors.reject_frozen,
        impossible.reject_power_without_flow,
        sensors.reject_spikes,
        levels.reject_frozen,
        levels.reject_spikes,
    ):
        for index in history.river.upstream_first():
            test(sites[index], sites)
    findings = [jump for site in sites for jump in levels.jumps(site, sites)]
    for site in sites:
        mending.fill(site)
    findings += mending.findings(sites, missing_rows)
    return replace(
        history,
        plants=tuple(site.record() for site in sites),
        findings=tuple(sorted([*history.findings, *findings], key=lambda found: found.first_second)),
        notes=(*history.notes, *notes),
    )
