"""The dynamic programme that splits a flow among turbines. Power is -inf where no split exists."""

import math

import numpy as np
from numpy.typing import NDArray

from hydrouc.arrays import Floats, Singles
from hydrouc.kernels import in_parallel, kernel, shares
from hydrouc.river.model import Unit
from hydrouc.river.physics import unit_power_mw
from hydrouc.river.zones import may_run, operating_zones


def unit_lattice_mw(unit: Unit, heads_m: Floats, step_m3s: float) -> Singles:
    """[head, step]: one unit's power at whole steps of flow.

    A zone's top seldom falls on a step. The step above it takes the top's power, as if the
    remainder were spilled: full load is then exact, and no narrow zone is lost.
    """
    flows = step_m3s * np.arange(math.ceil(unit.flow_m3s[1] / step_m3s) + 1, dtype=np.float64)
    inlet = heads_m[:, None]
    power = np.where(may_run(unit, flows, inlet), unit_power_mw(unit, flows, inlet), -np.inf)
    tops = operating_zones(unit, heads_m)[..., 1]
    head, zone = np.nonzero(np.isfinite(tops))
    top = tops[head, zone]
    np.maximum.at(power, (head, np.ceil(top / step_m3s).astype(int)), unit_power_mw(unit, top, heads_m[head]))
    return power.astype(np.float32)


def add_unit(others_mw: Singles, unit_mw: Singles) -> tuple[Singles, NDArray[np.int16]]:
    """The best power with one more unit running, and that unit's steps of flow; both [head, step]."""
    shape = (len(unit_mw), others_mw.shape[1] + unit_mw.shape[1] - 1)
    power, steps = np.full(shape, -np.inf, np.float32), np.zeros(shape, np.int32)
    in_parallel(
        lambda hand: _convolve(others_mw, unit_mw, power, steps, hand.start, hand.step), shares(shape[0])
    )
    return power, steps.astype(np.int16)


@kernel
def _convolve(
    others_mw: Singles, unit_mw: Singles, power_mw: Singles, steps: NDArray[np.int32], first: int, stride: int
) -> None:
    """A max-plus convolution along flow, at every `stride`-th head."""
    for head in range(first, len(unit_mw), stride):
        low, high = 0, others_mw.shape[1]
        while low < high and others_mw[head, low] == -np.inf:
            low += 1
        others = others_mw[head, low:]
        for step in range(unit_mw.shape[1]):
            own = unit_mw[head, step]
            if own == -np.inf:
                continue
            # Slices from 0 and a branch-free body let the compiler use vector instructions.
            best, choice = power_mw[head, low + step :], steps[head, low + step :]
            for i in range(len(others)):
                total, so_far, chosen = others[i] + own, best[i], choice[i]
                choice[i] = np.int32(step) if total > so_far else chosen
                best[i] = total if total > so_far else so_far


@kernel
def by_outflow_mw(inlet_mw: Singles, heads_m: Floats, step_m3s: float, loss_coefficient: float) -> Singles:
    """[gross head, step of outflow]: best power when any part of the outflow may be spilled."""
    at_most = inlet_mw.copy()
    for head in range(len(heads_m)):
        for step in range(1, inlet_mw.shape[1]):
            at_most[head, step] = max(at_most[head, step], at_most[head, step - 1])
    power = at_most.copy()
    for head in range(len(heads_m)):
        best, above = -np.inf, head
        for step in range(inlet_mw.shape[1]):
            inlet = heads_m[head] - loss_coefficient * (step * step_m3s) ** 2
            while above > 0 and heads_m[above - 1] >= inlet:
                above -= 1
            if inlet == heads_m[above]:
                best = max(best, at_most[above, step])
            elif above > 0 and min(at_most[above - 1, step], at_most[above, step]) > -np.inf:
                share = (heads_m[above] - inlet) / (heads_m[above] - heads_m[above - 1])
                best = max(best, (1 - share) * at_most[above, step] + share * at_most[above - 1, step])
            power[head, step] = best
    return power
