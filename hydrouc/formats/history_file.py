"""Read a river's record, in the History format or in the user's own through a column map."""

from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np

from hydrouc.arrays import Bools, Floats, Ints
from hydrouc.errors import InputError
from hydrouc.formats.base.table import Table, fold
from hydrouc.formats.base.table.units import unit_in_name
from hydrouc.formats.column_map import ColumnMap, Key, PlantColumns, read_column_map, read_columns
from hydrouc.formats.history_rows import Rows, Steps, is_irregular, merge_rows, read_rows, steps_of
from hydrouc.formats.sources.conversion import conversion, unit_remedy, unstated_unit
from hydrouc.formats.sources.keys import ColumnKeys
from hydrouc.history.record import Finding, History, PlantRecord
from hydrouc.river.model import Plant, River
from hydrouc.river.physics import level_m

_POINTS = 4097  # across the reservoir's range, for a polynomial
_FAR_M = 100.0  # from a level that the model holds constant: a sentinel, whatever the datum
_REMEDY = "Correct the river's forebay, or give the record a column of volumes."


def _curve(plant: Plant) -> tuple[Floats, Floats]:
    """Volumes and levels, as far to both sides of the reservoir's range as the level does not fall."""
    least, greatest = plant.volume_hm3
    if plant.forebay.volume_hm3 is None:
        volumes = np.linspace(2 * least - greatest, 2 * greatest - least, 3 * _POINTS - 2)
    else:
        volumes = np.array(plant.forebay.volume_hm3)
    levels = level_m(plant.forebay, volumes)
    rounding = 1e-9 * (greatest - least)
    falls = np.flatnonzero(np.diff(levels) < -1e-12)
    below, above = falls[volumes[falls + 1] <= least + rounding], falls[volumes[falls] >= greatest - rounding]
    if len(below) + len(above) < len(falls):
        raise ValueError(
            f"the forebay of {plant.name!r} falls as the volume rises, so a level does not tell "
            f"the volume. {_REMEDY}"
        )
    kept = slice(below.max(initial=-1) + 1, above.min(initial=len(volumes)) + 1)
    volumes, levels = volumes[kept], levels[kept]
    rises = np.flatnonzero(np.diff(levels) > 0)
    kept = slice(rises[0], rises[-1] + 2) if len(rises) else slice(0)
    return volumes[kept], levels[kept]


def volumes_at_hm3(plant: Plant, levels_m: Floats) -> tuple[Floats, list[str]]:
    """The volumes, and notes on them. Raises ValueError with the cause and a remedy.

    A reading becomes NaN only if it is absurd and the curve cannot show that in the volume.
    """
    least, greatest = plant.volume_hm3
    if "forebay" not in plant.model_fields_set:
        if least == greatest:
            return np.where(np.isnan(levels_m), np.nan, least), []
        raise ValueError(f"{plant.name!r} has no forebay to turn a level into a volume. {_REMEDY}")
    volumes, levels = _curve(plant) if least < greatest else (np.empty(0), np.empty(0))
    if not len(volumes):
        middle = (least + greatest) / 2
        note = (
            f"{plant.name}: the forebay is flat, so its level does not tell the volume; "
            f"{middle:g} hm3 is assumed throughout."
        )
        sane = np.abs(levels_m - level_m(plant.forebay, middle)) <= _FAR_M
        return np.where(sane, middle, np.nan), [note] * (least < greatest)
    slopes = np.diff(volumes)[[0, -1]] / np.diff(levels)[[0, -1]]
    under, over = np.minimum(levels_m - levels[0], 0), np.maximum(levels_m - levels[-1], 0)
    notes = []
    if past := int(np.sum(over - under > 1e-9)):
        notes.append(
            f"{plant.name}: the level lies outside the forebay curve ({levels[0]:g} to {levels[-1]:g} m) in "
            f"{past:,} of the rows, by up to {np.nanmax(over - under):.3g} m; "
            "the curve was extended in a straight line."
        )
    return np.interp(levels_m, levels, volumes) + slopes[0] * under + slopes[1] * over, notes


@dataclass(eq=False)
class _Reading:
    """Turns rows into each plant's record, and gathers what there is to say about them."""

    path: Path
    river: River
    sources: dict[Key, ColumnKeys]
    rows: Rows
    values: list[dict[str, Floats]]  # [plant], by header: [row], in the file's units
    steps: Steps
    notes: list[str]
    findings: list[Finding] = field(default_factory=list)

    def by_row(self, key: Key) -> Floats | None:
        """In the model's unit."""
        if (source := self.sources.get(key)) is None:
            return None
        total = np.full(len(self.rows.stamps_seconds), source.constant or 0.0)
        unit, hours = unit_in_name(key.quantity), np.diff(self.steps.edges_seconds)[self.steps.step_of] / 3600
        for header in source.headers:
            if (
                source.unit is None
                and header != key.name(self.river)
                and (named := unstated_unit(header, unit, hours))
            ):
                raise InputError(f"{self.path}: for {key.name(self.river)}, {unit_remedy(header, named)}")
            values = self.values[key.plant][header]
            total += np.where(np.isin(values, source.missing), np.nan, values)
        found = conversion(source.unit, unit, source.offset_m)
        assert found is not None
        return found.apply(total, hours)

    def by_step(self, key: Key) -> Floats | None:
        return None if (values := self.by_row(key)) is None else self.steps.by_step(values)

    def by_unit(self, plant: int, quantity: str) -> Floats | None:
        found = [
            self.by_step(Key(plant, unit, quantity)) for unit in range(len(self.river.plants[plant].units))
        ]
        if all(values is None for values in found):
            return None
        unknown = np.full(len(self.steps.edges_seconds) - 1, np.nan)
        return np.array([unknown if values is None else values for values in found])

    def impossible(self, key: Key, wrong: Bools, values: Floats, why: str) -> None:
        """`wrong` and `values` are [step]."""
        edges = self.steps.edges_seconds.tolist() if wrong.any() else []
        for first, end in np.flatnonzero(np.diff(np.r_[False, wrong, False])).reshape(-1, 2).tolist():
            detail = f"{values[first]:g}, {why}"
            self.findings.append(
                Finding("impossible", key.name(self.river), edges[first], edges[end], detail, "left out")
            )

    def volumes_hm3(self, index: int) -> Floats:
        plant, key = self.river.plants[index], Key(index, None, "forebay_m")
        volumes, levels = self.by_row(Key(index, None, "volume_hm3")), self.by_row(key)
        if levels is None:
            if volumes is None:  # a reservoir of one volume needs no reading
                volumes = np.full(len(self.rows.stamps_seconds), plant.volume_hm3[0])
        elif volumes is not None:
            self.notes.append(f"{plant.name}: the record has both volumes and levels; the volumes were used.")
        else:
            try:
                volumes, notes = volumes_at_hm3(plant, levels)
            except ValueError as error:
                raise InputError(f"{self.path}: column {key.name(self.river)!r}: {error}") from None
            self.notes += notes
            absurd = self.steps.by_step(np.where(np.isnan(volumes), levels, np.nan))
            self.impossible(key, ~np.isnan(absurd), absurd, "far from the forebay's level")
        return self.steps.by_edge(volumes)

    def units_out(self, plant: int) -> Bools | None:
        if (states := self.by_unit(plant, "available")) is None:
            return None
        for unit, state in enumerate(states):
            self.impossible(Key(plant, unit, "available"), (state < 0) | (state > 1), state, "not 0 or 1")
        # A mean between 0 and 1 is an outage in part of the step, and an outage takes all that it touches.
        return (states >= 0) & (states < 1)

    def record(self, plant: int) -> PlantRecord:
        def own(quantity: str) -> Floats | None:
            return self.by_step(Key(plant, None, quantity))

        turbined, spill, unit_flows = own("turbined_m3s"), own("spill_m3s"), self.by_unit(plant, "flow_m3s")
        if turbined is None:
            none = self.steps.by_step(np.zeros(len(self.rows.stamps_seconds)))
            turbined = none if unit_flows is None else unit_flows.sum(axis=0)
        if spill is None:
            outflow = own("outflow_m3s")
            assert outflow is not None
            spill = outflow - turbined
        return PlantRecord(
            turbined_m3s=turbined,
            spill_m3s=spill,
            volume_hm3=self.volumes_hm3(plant),
            inflow_m3s=own("inflow_m3s"),
            power_mw=own("power_mw"),
            tailrace_m=own("tailrace_m"),
            tailwater_m=own("tailwater_m"),
            unit_flow_m3s=unit_flows,
            unit_power_mw=self.by_unit(plant, "power_mw"),
            unit_out=self.units_out(plant),
        )


def _edge_offsets(rows: Rows, steps: Steps) -> Ints | None:
    """An edge without a stamp takes the offset of the row that it bounds."""
    if rows.offsets_seconds is None:
        return None
    offsets = np.zeros_like(steps.edges_seconds)
    for edges in (steps.step_of, steps.step_of + 1, steps.edge_of):
        offsets[edges] = rows.offsets_seconds
    return offsets


def _with_outages(history: History, columns: ColumnMap, path: Path | None) -> History:
    plants, edges = list(history.plants), history.edges_seconds
    for number, outage in enumerate(columns.outage, 1):
        if outage.start.tzinfo is not None and history.offsets_seconds is None:
            raise InputError(
                f"{path}: outage number {number}: its times have a UTC offset, unlike those of the record. "
                "Remove the offsets, or set time_zone under [table]."
            )
        index = history.river.index(outage.plant)
        units = [unit.name for unit in history.river.plants[index].units]
        if (out := plants[index].unit_out) is None:
            out = np.zeros((len(units), history.steps), dtype=bool)
            plants[index] = replace(plants[index], unit_out=out)
        out[units.index(outage.unit)] |= (edges[1:] > history.second(outage.start)) & (
            edges[:-1] < history.second(outage.end)
        )
    return replace(history, plants=tuple(plants))


def _plant_rows(
    table: Table, river: River, columns: ColumnMap, sources: dict[Key, ColumnKeys], notes: list[str]
) -> tuple[Rows, list[dict[str, Floats]]]:
    """Read the rows, and each plant's values in them. Plants with the same `where` are read together."""
    filters = [
        tuple((columns.where | columns.plant.get(plant.name, PlantColumns()).where).items())
        for plant in river.plants
    ]
    groups, parts = list(dict.fromkeys(filters)), []
    for group in groups:
        own = {key: source for key, source in sources.items() if filters[key.plant] == group}
        headers = list(dict.fromkeys(header for source in own.values() for header in source.headers))
        states = {header for key in own if key.quantity == "available" for header in own[key].headers}
        parts.append(read_rows(table.where(dict(group)), columns, headers, states, notes))
    rows, values = merge_rows(table.source, parts)
    return rows, [values[groups.index(group)] for group in filters]


def read_history(path: Path, river: River, columns: Path | None = None) -> History:
    """As recorded, not yet screened. Raises InputError with the place, the cause and the remedy."""
    column_map = ColumnMap() if columns is None else read_column_map(columns, river)
    table, sources = read_columns(path, river, column_map)
    notes = [f"Warning: {warning}" for warning in table.warnings]
    ignored = set(map(fold, column_map.ignore))
    if unused := [name for name in table.unused if fold(name) not in ignored]:
        more = f" and {len(unused) - 20} more" if len(unused) > 20 else ""
        notes.append(f"These columns of the record were not used: {', '.join(map(repr, unused[:20]))}{more}.")
    rows, values = _plant_rows(table, river, column_map, sources, notes)
    del table  # the text is as large as all the numbers
    steps = steps_of(rows.stamps_seconds, rows.at_end, rows.lengths_seconds)
    if rows.lengths_seconds is None and is_irregular(rows.stamps_seconds):
        notes.append(
            "The rows keep to no regular step, so only a very long pause was taken for missing rows."
        )
    reading = _Reading(path, river, sources, rows, values, steps, notes)
    plants = tuple(reading.record(plant) for plant in range(len(river.plants)))
    history = History(
        river,
        steps.edges_seconds,
        _edge_offsets(rows, steps),
        plants,
        tuple(reading.findings),
        tuple(dict.fromkeys(notes)),
    )
    return _with_outages(history, column_map, columns)
