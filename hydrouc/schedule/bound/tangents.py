"""Kernels that lay tangents over a ceiling: the two planes of each cell, and a penstock's own ceiling."""

import numpy as np

from hydrouc.arrays import Floats, Singles
from hydrouc.kernels import inner_kernel
from hydrouc.schedule.bound import terms as at
from hydrouc.tables.ceilings import RATES, Ceiling, rounded_up

# A plane at full flow is flat, and would make less flow cost nothing; so one is laid at this share of it.
_NEAR_FULL_FLOW = 0.98
_PENSTOCK_CELLS = 64  # of a penstock's flow; the ceiling is loose by the curvature of power over one


@inner_kernel
def _slab_of(edges: Floats, head: float) -> int:
    """Return the slab that holds a head, by bisection."""
    low, high = 0, len(edges) - 1
    while high - low > 1:
        middle = (low + high) // 2
        low, high = (middle, high) if edges[middle] <= head else (low, middle)
    return low


@inner_kernel
def _surplus(edges: Floats, surplus: Singles, slab: int, head: float, place: float) -> float:
    """Interpolate the ceiling at a head in `slab`, for a rate that may lie between two of the table's."""
    rate = min(int(place), surplus.shape[2] - 2)
    on, up = place - rate, (head - edges[slab]) / (edges[slab + 1] - edges[slab])
    bottom = (1 - on) * surplus[slab, 0, rate] + on * surplus[slab, 0, rate + 1]
    top = (1 - on) * surplus[slab, 1, rate] + on * surplus[slab, 1, rate + 1]
    return float((1 - up) * bottom + up * top)


@inner_kernel
def _tangent(
    edges: Floats,
    surplus: Singles,
    rates: Floats,
    heads: tuple[float, float],
    gross: float,
    flow: float,
    loss: float,
) -> tuple[float, float, float]:
    """Return (alpha, beta, rate) such that power <= alpha + head (beta + rate flow) over `heads`.

    Only alpha makes that true. Beta and the rate are free, and make it tight at the given point.
    """
    first, last = _slab_of(edges, heads[0]), _slab_of(edges, heads[1])
    near, head = -1, gross - loss * flow**2
    for slab in range(first, last + 1):
        if surplus[slab, 0, 0] > -np.inf and (near < 0 or edges[slab] <= head):
            near = slab
    head = min(max(head, edges[near]), edges[near + 1])
    low, high = 0, len(rates) - 1
    while low < high:
        middle = (low + high) // 2
        here = _surplus(edges, surplus, near, head, 1.0 * middle)
        fall = here - _surplus(edges, surplus, near, head, middle + 1.0)
        low, high = (middle + 1, high) if fall > rates[1] * head * flow else (low, middle)
    place, beta = 1.0 * low, 0.0
    for attempt in range(3):
        if attempt:  # steep enough that more flow always outweighs the plant's loss of head
            needed = 2.05 * loss * flow * beta / max(heads[0] - 2 * loss * flow**2, 1e-3) / rates[1]
            if needed <= place:
                break
            place = min(needed, len(rates) - 1.0)
        bottom, top = edges[near], edges[near + 1]
        rise = _surplus(edges, surplus, near, top, place) - _surplus(edges, surplus, near, bottom, place)
        beta = rise / (top - bottom)
    alpha = -np.inf
    for slab in range(first, last + 1):
        if surplus[slab, 0, 0] > -np.inf:
            for end in (max(edges[slab], heads[0]), min(edges[slab + 1], heads[1])):
                alpha = max(alpha, _surplus(edges, surplus, slab, end, place) - beta * end)
    return alpha, beta, place * rates[1]


@inner_kernel
def _capacity_line(edges: Floats, capacity: Singles, heads: tuple[float, float]) -> tuple[float, float]:
    """Return (alpha, beta), with beta >= 0: over `heads`, power plus reserve <= alpha + beta head."""
    first, last = _slab_of(edges, heads[0]), _slab_of(edges, heads[1])
    alpha, beta = -np.inf, 0.0
    if capacity[last, 0, 0] > -np.inf:
        beta = max((capacity[last, 1, 0] - capacity[last, 0, 0]) / (edges[last + 1] - edges[last]), 0.0)
    for slab in range(first, last + 1):
        bottom, top = float(capacity[slab, 0, 0]), float(capacity[slab, 1, 0])
        if bottom > -np.inf:
            for end in (max(edges[slab], heads[0]), min(edges[slab + 1], heads[1])):
                up = (end - edges[slab]) / (edges[slab + 1] - edges[slab])
                alpha = max(alpha, bottom + up * (top - bottom) - beta * end)
    return (alpha if alpha > -np.inf else 0.0), beta


@inner_kernel
def fill_planes(
    edges: Floats,
    surplus: Singles,
    capacity: Singles,
    rates: Floats,
    least_m3s: Floats,
    least_mw: Floats,
    most_m3s: float,
    loss: float,
    forebay: Floats,
    tailrace: Floats,
    backwater: float,
    beyond_mw: Floats,
    terms: Floats,
) -> None:
    """Fill `terms` [cell, band, term] with one fleet's two planes, least outflow and least power.

    `backwater` is half of its range.
    """
    has_all_terms = terms.shape[2] == at.ALL_TERMS
    for cell in range(len(tailrace)):
        for band in range(len(forebay)):
            above, below, term = forebay[band], tailrace[cell], terms[cell, band]
            term[at.LEAST_OUTFLOW] = below[at.FROM]
            gross_low, gross_high = above[at.LOWEST] - below[at.HIGHEST], above[at.HIGHEST] - below[at.LOWEST]
            if most_m3s == 0:
                continue
            if gross_high > edges[-1]:
                term[at.FIRST_PLANE] = term[at.SECOND_PLANE] = beyond_mw[cell]
                if has_all_terms:
                    term[at.FLOW_SHARE], term[at.SHORTFALL], term[at.CAPACITY_PLANE] = (
                        1.0,
                        below[at.TO],
                        beyond_mw[cell],
                    )
                continue
            spills = (
                below[at.FROM] >= most_m3s - 1e-6
            )  # then the flow's limit is the fleet's, not the outflow
            flow_high = most_m3s if spills else below[at.TO]
            heads = (max(gross_low - loss * flow_high**2, 0.0), max(gross_high, 0.0))
            least, term[at.LEAST_POWER] = np.inf, np.inf
            for slab in range(_slab_of(edges, heads[0]), _slab_of(edges, heads[1]) + 1):
                least, term[at.LEAST_POWER] = (
                    min(least, least_m3s[slab]),
                    min(term[at.LEAST_POWER], least_mw[slab]),
                )
            if gross_high <= 0 or max(least, below[at.FROM]) > below[at.TO]:
                term[at.LEAST_OUTFLOW] = np.inf
                continue
            term[at.LEAST_OUTFLOW] = max(least, below[at.FROM])
            flow_low = most_m3s if spills else term[at.LEAST_OUTFLOW]
            gross_mid, flow_mid = (gross_low + gross_high) / 2, (flow_low + flow_high) / 2
            first_flow = flow_low
            if has_all_terms:
                term[at.FLOW_LIMIT], term[at.FLOW_SHARE] = (most_m3s, 0.0) if spills else (0.0, 1.0)
                term[at.SHORTFALL] = flow_high - least
                alpha, beta = _capacity_line(edges, capacity, heads)
                gross = above[at.ORIGIN] - below[at.ORIGIN] + above[at.ERROR] + below[at.ERROR] + backwater
                term[at.CAPACITY_PLANE] = alpha + beta * (gross - loss * least**2)
                term[at.CAPACITY_PLANE + 1] = beta * above[at.SLOPE]
                term[at.CAPACITY_PLANE + 2] = -beta * below[at.SLOPE]
                first_flow = min(flow_low, _NEAR_FULL_FLOW * most_m3s)
            # Opposite corners, so that a power limit crossing the cell gets a plane on either side.
            for plane, gross, flow in (
                (at.FIRST_PLANE, gross_low, first_flow),
                (at.SECOND_PLANE, gross_high, flow_high),
            ):
                alpha, beta, rate = _tangent(edges, surplus, rates, heads, gross, flow, loss)
                # Take the plant's loss by its tangent at `flow`; then put the flow at its limit.
                loss_slope = loss * (2 * beta * flow + 3 * rate * flow**2)
                power = alpha + loss * (beta * flow**2 + 2 * rate * flow**3)
                power += loss * flow_high**2 * max(-beta - 2 * rate * flow, 0.0)
                power += flow_high * max(loss_slope - rate * gross_low, 0.0)
                # Take the product of gross head and flow by its tangent at the cell's centre.
                power += rate * ((gross_high - gross_low) * (flow_high - flow_low) / 4 - gross_mid * flow_mid)
                by_gross, by_flow = beta + rate * flow_mid, rate * gross_mid - loss_slope
                power += by_gross * (above[at.ORIGIN] - below[at.ORIGIN])
                power += abs(by_gross) * (above[at.ERROR] + below[at.ERROR])
                term[plane] = power + (by_flow * most_m3s if spills else 0.0)
                term[plane + 1] = by_gross * above[at.SLOPE]
                term[plane + 2] = (0.0 if spills else by_flow) - by_gross * below[at.SLOPE]
                if has_all_terms:
                    is_second = plane == at.SECOND_PLANE
                    term[at.FIRST_LOSS + is_second] = max(rate * gross_low - loss_slope, 0.0)
                    term[at.FIRST_BY_HEAD + is_second] = by_gross


def through_penstock(ceiling: Ceiling, edges_m: Floats, loss: float, most_m3s: float) -> Ceiling:
    """Turn the joint ceiling of a penstock's running units into one against the head above the penstock."""
    surplus, least = np.full(ceiling.surplus_mw.shape, -np.inf), np.full((2, len(edges_m) - 1), np.inf)
    flows, own_least = (
        np.linspace(0, most_m3s, _PENSTOCK_CELLS + 1),
        np.array([ceiling.least_m3s, ceiling.least_mw]),
    )
    _fill_penstock(edges_m, ceiling.surplus_mw, RATES, own_least, flows, loss, surplus, least)
    return Ceiling(rounded_up(surplus), *least)


@inner_kernel
def _fill_penstock(
    edges: Floats,
    own_surplus: Singles,
    rates: Floats,
    own_least: Floats,
    flows: Floats,
    loss: float,
    surplus: Floats,
    least: Floats,
) -> None:
    """Fill `surplus`, all -inf, and `least` [(flow, power), slab], all inf, from those below the penstock."""
    for slab in range(len(surplus)):
        for cell in range(len(flows) - 1):
            low, high = flows[cell], flows[cell + 1]
            heads = max(edges[slab] - loss * high**2, 0.0), max(edges[slab + 1] - loss * low**2, 0.0)
            least_flow = least_power = np.inf
            for below in range(_slab_of(edges, heads[0]), _slab_of(edges, heads[1]) + 1):
                least_flow, least_power = (
                    min(least_flow, own_least[0, below]),
                    min(least_power, own_least[1, below]),
                )
            low = max(low, least_flow)
            if low > high + 1e-9:
                continue
            least[0, slab], least[1, slab] = min(least[0, slab], low), min(least[1, slab], least_power)
            middle = (edges[slab] + edges[slab + 1]) / 2
            alpha, beta, rate = _tangent(edges, own_surplus, rates, heads, middle, (low + high) / 2, loss)
            # The tangent is linear in the head and cubic in the flow, so at most this far over its chord.
            alpha += loss * (2 * abs(beta) + 6 * rate * high) * (high - low) ** 2 / 8
            for side in range(2):
                head, line = edges[slab + side], surplus[slab, side]
                for flow in (low, high):
                    power = alpha + (head - loss * flow**2) * (beta + rate * flow)
                    for place in range(len(rates)):
                        line[place] = max(line[place], power - rates[place] * head * flow)
