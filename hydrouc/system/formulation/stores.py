"""Energy reservoirs and short-term storage: their levels, and the rules on their output."""

from collections.abc import Hashable

import numpy as np
from pyomo import core as pyo

from hydrouc.system.formulation.terms import Columns, Expression, Terms, listed, stacked, total, variables
from hydrouc.system.model import Store, System

_SLACK_WEIGHT = 10.0  # so that a lack of energy shows as a deficit where that can explain it


def layout_of(system: System) -> Hashable:
    """Return what fixes the rows and columns of the stores, as a key for reusing a model."""
    return tuple(
        (
            *(each.area, each.kind, each.input_efficiency, each.output_factor, each.daily_modulation),
            *(value is None for value in (each.initial_mwh, each.change_cost_per_mw, each.range_cost_per_mw)),
            len(each.end_value),
            each.one_way and (each.max_input_mw.tobytes(), each.max_output_mw.tobytes()),
        )
        for each in system.stores
    )


def columns_of(system: System) -> dict[str, Columns]:
    """Return the limits and costs of the variables of the stores, by name."""
    stores, periods, hours = system.stores, system.periods, system.step_hours

    def series(key: str) -> np.ndarray:
        return stacked(stores, key, periods)

    gains = hours * series("inflow_mw")
    gains[:, 0] += [each.initial_mwh or 0.0 for each in stores]
    changing = [each for each in stores if each.change_cost_per_mw is not None]
    ranging = [each for each in stores if each.range_cost_per_mw is not None]
    # For each store that has an end value: a fixed layer up to its first point, then one for each piece.
    ends = [np.array(each.end_value).T for each in stores if each.end_value]
    bottoms = np.array([end[:, 0] for end in ends]).reshape(-1, 2).T
    depths, worths = np.hstack([np.zeros((2, 0)), *map(np.diff, ends)])
    return {
        "store_output": Columns(
            series("min_output_mw"), series("max_output_mw"), hours * series("output_cost_per_mwh")
        ),
        "store_input": Columns(0.0, series("max_input_mw"), hours * series("input_cost_per_mwh")),
        "store_overflow": Columns(
            0.0, series("max_overflow_mw"), hours * listed(stores, "overflow_cost_per_mwh")
        ),
        "store_level": Columns(
            series("min_level_mwh"), series("max_level_mwh"), hours * series("level_cost_per_mwh_hour")
        ),
        "store_gain": Columns(gains, gains),
        "store_change": Columns(np.zeros(periods), np.inf, listed(changing, "change_cost_per_mw")),
        "store_extreme": Columns(0.0, np.inf, listed(ranging, "range_cost_per_mw") * [-1.0, 1.0]),
        "store_bottom": Columns(bottoms[0], bottoms[0]),
        "store_bottom_worth": Columns(bottoms[1], bottoms[1], -1.0),
        "store_layer": Columns(0.0, depths, -worths / depths),
    }


def add_stores(model: pyo.ConcreteModel, terms: Terms) -> None:
    """Add each store's level balance, its end value and the rules on its output."""
    system, stores, hours = terms.system, terms.system.stores, terms.system.step_hours
    outputs, inputs, overflows, levels, gains, *others = terms.declare(model, columns_of(system))
    changes, extremes, bottoms, _, layers = map(iter, others)
    switched = [each.one_way and bool(each.max_input_mw.any()) for each in stores]
    modes = iter(variables(model, "store_filling", 0, np.ones((sum(switched), system.periods)), integer=True))
    lacking, overflowing = terms.slack_pair(model, "store", _SLACK_WEIGHT, len(stores))
    model.store = pyo.Block(range(len(stores)))
    for index, (block, store) in enumerate(zip(model.store.values(), stores, strict=True)):
        output, taken, overflow, level = (part[index] for part in (outputs, inputs, overflows, levels))
        terms.quantities["output", index], terms.quantities["input", index] = output, taken
        terms.quantities["overflow", index] = overflow
        limit = system.areas[store.area].surplus_limit
        terms.supply(store.area, output, store.kind == "reservoir" and limit is not None and limit.reservoirs)
        terms.supply(store.area, (-each for each in taken))
        block.balance = pyo.ConstraintList()
        # As one flat sum, which Pyomo compiles several times as fast as a nested one.
        weights = (1.0, 1.0, hours * store.input_efficiency, -hours * store.output_factor, -hours, -1.0)
        for t, before in enumerate([level[-1] if store.initial_mwh is None else 0.0, *level[:-1]]):
            parts = (before, gains[index][t], taken[t], output[t], overflow[t], level[t])
            passed = lacking[index][t] - overflowing[index][t]
            block.balance.add(total(zip(weights, parts, strict=True)) + passed == 0)
        if store.end_value:
            filled = pyo.quicksum(next(layers) for _ in store.end_value[1:])
            block.balance.add(level[-1] == next(bottoms) + filled)
        block.rules = pyo.ConstraintList()
        if switched[index]:
            _add_one_way(block, store, output, taken, next(modes))
        if store.daily_modulation is not None:
            _add_modulation(block, store.daily_modulation, output, max(round(24 / system.step_hours), 1))
        if store.change_cost_per_mw is not None:
            _add_changes(block, output, next(changes), system.cyclic)
        if store.range_cost_per_mw is not None:
            _add_range(block, output, *next(extremes))


def _add_one_way(block: pyo.Block, store: Store, *series: list[Expression]) -> None:
    """Bar a store from filling and emptying in one period, which could burn a surplus in its losses."""
    for t, (output, taken, filling) in enumerate(zip(*series, strict=True)):
        block.rules.add(taken <= float(store.max_input_mw[t]) * filling)
        block.rules.add(output <= float(store.max_output_mw[t]) * (1 - filling))


def _add_modulation(block: pyo.Block, ratio: float, output: list[Expression], day_steps: int) -> None:
    """Limit a store's output to `ratio` times its mean over the day."""
    days = [output[first : first + day_steps] for first in range(0, len(output), day_steps)]
    for day, mean in zip(days, variables(block, "daily_mean", np.zeros(len(days)), np.inf), strict=True):
        block.rules.add(pyo.quicksum(day) == len(day) * mean)
        for power in day:
            block.rules.add(power <= ratio * mean)


def _add_changes(block: pyo.Block, output: list[Expression], changes: list[Expression], cyclic: bool) -> None:
    """Make `changes` at least the size of each change of a store's output."""
    for t in range(0 if cyclic else 1, len(output)):
        for sign in (1, -1):
            block.rules.add(sign * (output[t] - output[t - 1]) <= changes[t])


def _add_range(block: pyo.Block, output: list[Expression], least: Expression, most: Expression) -> None:
    """Keep a store's output between the variables `least` and `most`."""
    for power in output:
        block.rules.add(least <= power)
        block.rules.add(power <= most)
