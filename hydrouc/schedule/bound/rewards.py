"""Kernels for the priced problem: the most that a period can earn, and a step of the path over releases.

A period's reward is worth x power - outflow price x outflow + middle price x storage at mid-period, and
where rules price them, gains for turbined flow, for power plus reserve, and for backwater.
"""

import math

import numpy as np

from hydrouc.arrays import Bools, Floats, Ints
from hydrouc.kernels import inner_kernel
from hydrouc.schedule.bound import terms as at
from hydrouc.schedule.bound.planes import Planes


@inner_kernel
def _box_reward(term: Floats, period: Floats, outflow_top: float, low: float, high: float) -> float:
    """The most in one cell, for a storage from `low` to `high`.

    Power is under both planes, so under any mix of the two. The best mix is an end, or flattens a slope.
    """
    least, most = (
        max(term[at.LEAST_OUTFLOW], period[at.OUTFLOW_LOW]),
        min(outflow_top, period[at.OUTFLOW_HIGH]),
    )
    if least > most or low > high:
        return -np.inf
    worth, by_storage, by_outflow = period[at.WORTH], period[at.MIDDLE_PRICE], -period[at.OUTFLOW_PRICE]
    level = by_rise = rise_shift = short = short_shift = 0.0
    if len(term) == at.ALL_TERMS:
        by_turbined, by_capacity, paid = period[at.TURBINED_GAIN], period[at.CAPACITY_GAIN], max(worth, 0.0)
        level = by_turbined * term[at.FLOW_LIMIT] + by_capacity * term[at.CAPACITY_PLANE]
        by_storage += by_capacity * term[at.CAPACITY_PLANE + 1]
        by_outflow += by_turbined * term[at.FLOW_SHARE] + by_capacity * term[at.CAPACITY_PLANE + 2]
        # What a metre of backwater earns under the first plane, and the greatest shortfall of turbined flow.
        by_rise = period[at.BACKWATER_GAIN] - paid * term[at.FIRST_BY_HEAD]
        rise_shift = paid * (term[at.FIRST_BY_HEAD] - term[at.SECOND_BY_HEAD])
        short = (-by_turbined - paid * term[at.FIRST_LOSS]) * term[at.SHORTFALL]
        short_shift = paid * (term[at.FIRST_LOSS] - term[at.SECOND_LOSS]) * term[at.SHORTFALL]
    shift = storage_shift = outflow_shift = 0.0
    if worth <= 0:
        level += worth * term[at.LEAST_POWER]
    else:
        level += worth * term[at.FIRST_PLANE]
        by_storage += worth * term[at.FIRST_PLANE + 1]
        by_outflow += worth * term[at.FIRST_PLANE + 2]
        shift = worth * (term[at.SECOND_PLANE] - term[at.FIRST_PLANE])
        storage_shift = worth * (term[at.SECOND_PLANE + 1] - term[at.FIRST_PLANE + 1])
        outflow_shift = worth * (term[at.SECOND_PLANE + 2] - term[at.FIRST_PLANE + 2])
    best = np.inf
    flat = (
        -by_storage / storage_shift,
        -by_outflow / outflow_shift,
        -short / short_shift,
        -by_rise / rise_shift,
    )
    for mix in (0.0, 1.0, flat[0], flat[1], flat[2], flat[3]):
        if 0.0 <= mix <= 1.0:
            along, across = by_storage + mix * storage_shift, by_outflow + mix * outflow_shift
            reward = mix * shift + max(along * low, along * high) + max(across * least, across * most)
            rise = by_rise + mix * rise_shift
            reward += max(rise * period[at.BACKWATER_LOW], rise * period[at.BACKWATER_HIGH])
            best = min(best, reward + max(short + mix * short_shift, 0.0))
    return float(level + best)


@inner_kernel
def _band_of(edges: Floats, storage: float) -> int:
    """Return the band that holds a storage, held at the ends."""
    place = (storage - edges[0]) / (edges[1] - edges[0])
    return int(min(max(place, 0.0), len(edges) - 2.0))


@inner_kernel
def cell_rewards(planes: Planes, fleets: Ints, periods: Floats, rewards: Floats, bands: Ints) -> None:
    """Fill `rewards` [period, slot, cell], all -inf, with the most at any storage; `bands` with where."""
    edges = planes.storage
    for t in range(len(periods)):
        period = periods[t]
        first, last = _band_of(edges, period[at.MIDDLE_LOW]), _band_of(edges, period[at.MIDDLE_HIGH])
        for slot in range(fleets.shape[1]):
            for cell in range(rewards.shape[2] if fleets[t, slot] >= 0 else 0):
                terms, top = planes.terms[fleets[t, slot], cell], planes.outflow_m3s[cell + 1]
                for band in range(first, last + 1):
                    low = max(edges[band], period[at.MIDDLE_LOW])
                    high = min(edges[band + 1], period[at.MIDDLE_HIGH])
                    reward = _box_reward(terms[band], period, top, min(low, high), high)
                    if reward > rewards[t, slot, cell]:
                        rewards[t, slot, cell], bands[t, slot, cell] = reward, band


@inner_kernel
def _widen(source: Floats, width: int, target: Floats) -> None:
    """Fill `target` with a sliding maximum: target[k] = max(source[k - width + 1 : k + 1])."""
    # Cut into runs of `width`; a window is the end of one run and the start of the next.
    for start in range(0, len(target), width):
        best = -np.inf
        for k in range(start, min(start + width, len(target))):
            if k < len(source) and source[k] > best:
                best = source[k]
            target[k] = best
        best = -np.inf
        for k in range(min(start, len(source)) - 1, max(start - width, -1), -1):
            best = max(best, source[k])
            target[k + width - 1] = max(target[k + width - 1], best)


@inner_kernel
def _raise_to(target: Floats, source: Floats, reward: float) -> None:
    """Raise each target[i] to source[i] + reward, where that is greater."""
    for i in range(len(target)):
        value, so_far = source[i] + reward, target[i]
        target[i] = value if value > so_far else so_far


@inner_kernel
def step_back(
    planes: Planes,
    fleets: Ints,
    period: Floats,
    useful: Bools,
    supplied: tuple[float, float],
    way: tuple[float, float],
    firsts: tuple[int, int],
    block: int,
    after: Floats,
    before: Floats,
    widened: Floats,
    whole: Floats,
) -> None:
    """Fill `before` [slot, state], all -inf, with the most from this period on, given `after` for the rest.

    State i holds every release from i to i + 1 steps; `firsts` are the two arrays' first states.
    `way` is a sign and a share: the storage that sets the head is `supplied` less the sign times the
    release that share of the way through the period. `useful` is [slot, cell].
    `widened` and `whole` are room to work in.
    """
    edges, step = planes.storage, planes.step_m3s
    (sign, share), length = way, period[at.LENGTH]
    for slot in range(len(fleets)):
        width = 0
        for cell in range(useful.shape[1]):
            if not useful[slot, cell]:
                continue
            terms = planes.terms[fleets[slot], cell]
            bottom = planes.outflow_m3s[cell]
            top = planes.outflow_m3s[cell + 1]
            steps, slow, fast = cell - planes.pumping_cells, bottom * length, top * length
            even = steps < planes.even_cells and length == 1
            least, most = (steps, steps + 1) if even else (math.floor(slow / step), math.ceil(fast / step))
            # Jumps that would leave both arrays behind need no room.
            least = max(least, firsts[1] - firsts[0] - before.shape[1] + 1)
            most = min(most, firsts[1] - firsts[0] + after.shape[1] - 1)
            if least > most:
                continue
            if most - least + 1 != width:
                width = most - least + 1
                _widen(after[slot], width, widened[: after.shape[1] + width - 1])
            offset = firsts[0] + most - firsts[1]
            for band in range(len(whole)):
                whole[band] = np.nan
            end = min(before.shape[1], after.shape[1] + width - 1 - offset)
            for start in range(max(0, -offset), end, block):
                stop = min(start + block, end)
                near = sign * (step * (firsts[0] + start) + share * slow)
                far = sign * (step * (firsts[0] + stop) + share * fast)
                low = max(supplied[0] - max(near, far), period[at.MIDDLE_LOW])
                high = min(supplied[1] - min(near, far), period[at.MIDDLE_HIGH])
                if low > high:
                    continue
                first, last = _band_of(edges, low), _band_of(edges, high)
                first_top = high if first == last else max(edges[first + 1], low)
                reward = _box_reward(terms[first], period, top, low, first_top)
                if last > first:
                    reward = max(reward, _box_reward(terms[last], period, top, min(edges[last], high), high))
                for band in range(first + 1, last):
                    if np.isnan(whole[band]):
                        whole[band] = _box_reward(terms[band], period, top, edges[band], edges[band + 1])
                    reward = max(reward, whole[band])
                _raise_to(before[slot, start:stop], widened[start + offset :], reward)


@inner_kernel
def switch_back(values: Floats, charges: Floats, switched: Floats) -> None:
    """Fill `switched` [slot, state], all -inf, with the most over the next slot, less its charge."""
    for slot in range(len(switched)):
        for following in range(len(values)):
            _raise_to(switched[slot], values[following], -charges[slot, following])
