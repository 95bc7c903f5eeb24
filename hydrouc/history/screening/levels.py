"""A reservoir's volume against its water balance."""

import numpy as np
from scipy.ndimage import uniform_filter1d

from hydrouc.arrays import Floats
from hydrouc.history.record import Finding
from hydrouc.history.screening.columns import Site
from hydrouc.history.screening.sensors import FROZEN_DRIFTS, SPIKE_NOISES, UNUSUAL, long_holds, reject_hold
from hydrouc.history.screening.series import departure, drift, quantile, resolution, spread, stretches
from hydrouc.river.physics import HM3_PER_M3S_HOUR, level_m

WAVE_M = 0.1  # wind and surges move a gauge this much with no water behind it
FROZEN_M = 0.03
METER_ERROR = 0.25  # of the flow, in one step


def _hm3_per_m(site: Site) -> float:
    """A reservoir without levels is taken as 10 m deep."""
    depth_m = float(np.ptp(level_m(site.plant.forebay, site.plant.volume_hm3)))
    return site.volume.scale / (depth_m or 10.0)


def _stored_hm3(site: Site, net_m3s: Floats) -> Floats:
    """[edge]. An unknown flow stores nothing, and an unrecorded inflow is taken as steady."""
    if not site.inflow.given:
        imbalance_m3s = net_m3s - np.diff(site.volume.values) / (HM3_PER_M3S_HOUR * site.hours)
        net_m3s = net_m3s - quantile(imbalance_m3s, 0.5)
    return np.asarray(np.r_[0.0, np.cumsum(np.nan_to_num(HM3_PER_M3S_HOUR * site.hours * net_m3s))])


def _unexplained_hm3(site: Site, net_m3s: Floats) -> tuple[Floats, Floats]:
    """[step]: the change of volume that flows and their trend do not explain, and how much could be."""
    hm3_per_m3s = HM3_PER_M3S_HOUR * site.hours
    surplus_m3s = np.diff(site.volume.values) / hm3_per_m3s - np.nan_to_num(net_m3s)
    excess = departure(surplus_m3s, site.reach) * hm3_per_m3s
    flow_m3s = np.fmax(np.fmax(site.outflow_m3s, np.abs(net_m3s)), site.turbined.scale)
    # A flow that is not recorded could have changed by as much as the whole river.
    share = np.where(np.isfinite(net_m3s) & site.inflow.given, METER_ERROR, 2.0)
    gauge_hm3 = max(
        WAVE_M * _hm3_per_m(site),
        3 * resolution(site.volume.values),
        SPIKE_NOISES * quantile(np.abs(excess), 0.9),
    )
    return excess, gauge_hm3 + share * flow_m3s * hm3_per_m3s


def reject_spikes(site: Site, sites: list[Site]) -> None:
    net_m3s = site.net_flow_m3s(sites)
    allowed = _unexplained_hm3(site, net_m3s)[1]
    allowed = np.maximum(np.r_[allowed[0], allowed], np.r_[allowed, allowed[-1]])
    away = departure(site.volume.values, site.reach)
    unexplained = departure(site.volume.values - _stored_hm3(site, net_m3s), site.reach)
    site.volume.reject_where("spike", (np.abs(away) > allowed) & (np.abs(unexplained) > allowed))


def reject_frozen(site: Site, sites: list[Site]) -> None:
    volume, net_m3s = site.volume, site.net_flow_m3s(sites)
    found, usual_steps = long_holds(site, volume)
    if volume.scale == 0:
        return  # the plant has no storage to move
    stored = _stored_hm3(site, net_m3s)
    if not site.inflow.given:  # the inflow could offset whatever is slower than a day
        stored -= uniform_filter1d(stored, 2 * round(12 / site.step_hours) + 1, mode="nearest")
    error = volume.values - stored
    least_hm3 = max(FROZEN_M * _hm3_per_m(site), 3 * resolution(volume.values))
    for first, end in found:
        moved = spread(stored[first:end])
        if moved <= least_hm3 or np.isfinite(net_m3s[first : end - 1]).mean() < 0.8:
            continue
        if site.inflow.given:
            frozen = moved > FROZEN_DRIFTS * drift(error, first, end)
        else:  # a level controller follows any inflow, so the hold must be out of character
            frozen = end - first >= max(2 * UNUSUAL * usual_steps, 24 / site.step_hours)
        if frozen:
            reject_hold(site, volume, first, end, "the water balance", moved)


def jumps(site: Site, sites: list[Site]) -> list[Finding]:
    """They are kept, since nothing says on which side the gauge was right."""
    excess, allowed = _unexplained_hm3(site, site.net_flow_m3s(sites))
    volume, edges = site.volume, site.history.edges_seconds
    stepped = np.abs(np.diff(volume.values)) > allowed / 2  # or else the fault is in a flow
    found = []
    for first, end in stretches(stepped & (np.abs(excess) > allowed)):
        before, after = volume.values[[first, end]]
        detail = f"from {before:.6g} to {volume.show(after)}, which the flows do not explain"
        found.append(Finding("jump", volume.name, int(edges[first]), int(edges[end]), detail, "kept"))
    return found
