"""Screen a record: find its faults, fill the short gaps, and list what became of each fault."""

from dataclasses import replace
from typing import Literal

import numpy as np

from hydrouc.arrays import Bools, Floats, true_runs
from hydrouc.history.record import Finding, History
from hydrouc.history.screening import detection
from hydrouc.history.screening.columns import ScreenedColumn, ScreenedPlant

LONGEST_HOURS = 3.0  # of a gap to fill: interpolating a longer one would invent operation


def missing_rows(sites: list[ScreenedPlant]) -> Bools:
    """Return [step]: whether no column of any plant has a reading."""
    return np.asarray(np.all([np.isnan(column.values) for site in sites for column in site.by_step], axis=0))


def _span_seconds(site: ScreenedPlant, first: int, end: int) -> tuple[int, int]:
    """Convert a range of steps to seconds. A volume, read at an edge, stands for the step after it."""
    edges = site.history.edges_seconds
    return int(edges[min(first, len(edges) - 2)]), int(edges[min(end, len(edges) - 1)])


def _mark_gaps_as_faults(site: ScreenedPlant, rows: Bools) -> None:
    # The stamps leave one volume unknown at an end of the record, and beside missing rows.
    beside = np.r_[True, rows] | np.r_[rows, True]
    for column in (*site.by_step, site.volume):
        unknown = np.isnan(column.values)
        own = unknown & ~(beside if column is site.volume else rows)
        for first, end in true_runs(unknown):
            if own[first:end].any():
                start, stop = _span_seconds(site, first, end)
                column.faults.append(("gap", first, end, f"no reading for {(stop - start) / 3600:.4g} h"))


def _short_gaps(site: ScreenedPlant, column: ScreenedColumn) -> Bools:
    """Mark the unknown readings that lie in a short stretch between two known ones."""
    edges, values = site.history.edges_seconds, column.values
    found = true_runs(np.isnan(values))
    found = found[(found[:, 0] > 0) & (found[:, 1] < len(values))]
    seconds = edges[found[:, 1]] - edges[found[:, 0]]
    if column is site.volume:  # the unknown edge may be at either end of a run of missing rows
        seconds = edges[found[:, 1]] - edges[found[:, 0] - 1] - site.history.step_seconds
    # The slack is for loggers whose stamps wander.
    found = found[seconds <= 1.05 * 3600 * max(LONGEST_HOURS, site.step_hours)]
    marks = np.zeros(len(values), dtype=int)
    marks[found[:, 0]], marks[found[:, 1]] = 1, -1
    return np.cumsum(marks) > 0


def _interpolate_column(
    column: ScreenedColumn, where: Bools, seconds: Floats, *, nearest: bool = False
) -> None:
    if not where.any():
        return
    known = np.flatnonzero(np.isfinite(column.values))
    if nearest:
        place = np.interp(seconds[where], seconds[known], np.arange(len(known)))
        column.values[where] = column.values[known[np.ceil(place - 0.5).astype(int)]]
    else:
        column.values[where] = np.interp(seconds[where], seconds[known], column.values[known])


def _fill_short_gaps(site: ScreenedPlant) -> None:
    edges = site.history.edges_seconds.astype(float)
    middles, out = (edges[:-1] + edges[1:]) / 2, site.history.plants[site.index].unit_out
    for row, flow in enumerate(site.unit_flows):
        if (short := _short_gaps(site, flow)).any():
            _interpolate_column(flow, short, middles, nearest=True)
            if out is not None:
                flow.values[short & out[row]] = 0.0
    if site.unit_flows:  # so that the total agrees with its units
        total = np.sum([flow.values for flow in site.unit_flows], axis=0)
        short = _short_gaps(site, site.turbined)
        _interpolate_column(site.turbined, short, middles)
        np.copyto(site.turbined.values, total, where=short & np.isfinite(total))
    for column in (site.turbined, site.spill, site.inflow, site.tailwater):
        _interpolate_column(column, _short_gaps(site, column), middles)
    _interpolate_column(site.volume, _short_gaps(site, site.volume), edges)


def _finding_action(mended: bool) -> Literal["interpolated", "left out"]:
    return "interpolated" if mended else "left out"


def _faults_as_findings(sites: list[ScreenedPlant], rows: Bools) -> list[Finding]:
    found, edges = [], sites[0].history.edges_seconds
    flows = [column.values for site in sites for column in (site.turbined, site.spill)]
    for first, end in true_runs(rows):
        action = _finding_action(all(np.isfinite(values[first:end]).all() for values in flows))
        detail = f"no rows for {(edges[end] - edges[first]) / 3600:.4g} h"
        found.append(Finding("gap", "", int(edges[first]), int(edges[end]), detail, action))
    for site in sites:
        for column in (*site.by_step, site.volume):
            for kind, first, end, detail in column.faults:
                action = _finding_action(bool(np.isfinite(column.values[first:end]).all()))
                found.append(Finding(kind, column.name, *_span_seconds(site, first, end), detail, action))
    return found


def screened(history: History) -> History:
    """Return a copy of a record with its faults removed or mended. Each change has a finding or a note."""
    if history.steps < 1:
        return history
    sites = [ScreenedPlant(history, index) for index in range(len(history.plants))]
    missing = missing_rows(sites)
    notes = []
    for site in sites:
        _mark_gaps_as_faults(site, missing)
        notes += detection.reject_out_of_range(site)
    for test in detection.TESTS:
        for index in history.river.network.upstream_first():
            test(sites[index], sites)
    findings = [jump for site in sites for jump in detection.jumps(site, sites)]
    for site in sites:
        _fill_short_gaps(site)
    findings += _faults_as_findings(sites, missing)
    return replace(
        history,
        plants=tuple(site.record() for site in sites),
        findings=tuple(sorted([*history.findings, *findings], key=lambda found: found.first_second)),
        notes=(*history.notes, *notes),
    )
