"""A river's recorded operation, in the model's units. NaN stands for whatever is not known."""

from dataclasses import dataclass
from datetime import UTC, datetime, timedelta, timezone
from typing import Literal

import numpy as np

from hydrouc.arrays import Bools, Floats, Ints
from hydrouc.river.model import River

_EPOCH = datetime(1970, 1, 1)


@dataclass(frozen=True, eq=False)
class PlantRecord:
    """One plant's recorded series. Each is a mean by step unless stated, and None if it has no column."""

    turbined_m3s: Floats
    spill_m3s: Floats
    volume_hm3: Floats  # [step + 1], at the edges; the file's stamps leave one end unknown
    inflow_m3s: Floats | None = None  # local inflow
    power_mw: Floats | None = None
    tailrace_m: Floats | None = None
    tailwater_m: Floats | None = None  # the level that a backwater's `series` source names
    unit_flow_m3s: Floats | None = None  # [unit, step]; a unit without a column is all NaN
    unit_power_mw: Floats | None = None  # [unit, step], likewise
    unit_out: Bools | None = None  # [unit, step]: known outages


@dataclass(frozen=True)
class Finding:
    """A fault found in a stretch of one of a record's columns, and what was done about it."""

    kind: Literal["gap", "spike", "frozen", "impossible", "jump"]
    column: str  # the History format's name; empty if whole rows are missing
    first_second: int  # on the axis of `History.edges_seconds`
    end_second: int
    detail: str  # what was seen, such as "1917 MW, between 880 and 902"
    action: Literal["interpolated", "left out", "kept"]


@dataclass(frozen=True, eq=False)
class History:
    """A river's recorded operation, in steps of any length. Missing rows make one step of NaN."""

    river: River
    edges_seconds: Ints  # [step + 1], since 1970 in UTC; or on the wall clock, if there are no offsets
    offsets_seconds: Ints | None  # [step + 1], of the local clock from UTC
    plants: tuple[PlantRecord, ...]  # in the river file's order
    findings: tuple[Finding, ...] = ()
    notes: tuple[str, ...] = ()  # sentences for the operator, about the record as a whole

    @property
    def steps(self) -> int:
        return len(self.edges_seconds) - 1

    @property
    def step_seconds(self) -> float:
        """The length of a typical step."""
        return float(np.median(np.diff(self.edges_seconds)))

    def offset_seconds(self, second: int) -> int:
        if self.offsets_seconds is None:
            return 0
        edge = max(int(np.searchsorted(self.edges_seconds, second, "right")) - 1, 0)
        return int(self.offsets_seconds[edge])

    def time(self, second: int) -> datetime:
        """Convert seconds on the record's axis to the time that its own clock showed."""
        moment = _EPOCH + timedelta(seconds=int(second))
        if self.offsets_seconds is None:
            return moment
        offset = timezone(timedelta(seconds=self.offset_seconds(second)))
        return moment.replace(tzinfo=UTC).astimezone(offset)

    def second(self, time: datetime) -> int:
        """Convert a time to seconds on the record's axis. One without an offset is on the record's clock."""
        wall = round((time.replace(tzinfo=None) - _EPOCH).total_seconds())
        if (offset := time.utcoffset()) is not None and self.offsets_seconds is not None:
            return wall - round(offset.total_seconds())
        return wall - self.offset_seconds(wall - self.offset_seconds(wall))

    def means(self, values: Floats | Bools, edges_seconds: Ints) -> Floats:
        """Average [..., step] over other periods, conserving totals. A period that touches a NaN is NaN."""
        first = max(int(np.searchsorted(self.edges_seconds, edges_seconds[0], "right")) - 1, 0)
        own = self.edges_seconds[first : int(np.searchsorted(self.edges_seconds, edges_seconds[-1])) + 1]
        cuts = np.union1d(own.clip(edges_seconds[0], edges_seconds[-1]), edges_seconds)
        step = np.searchsorted(self.edges_seconds, cuts[:-1], "right") - 1
        inside = (step >= 0) & (step < self.steps)
        pieces = np.where(inside, values[..., step.clip(0, self.steps - 1)], np.nan) * np.diff(cuts)
        totals = np.add.reduceat(pieces, np.searchsorted(cuts, edges_seconds[:-1]), axis=-1)
        return np.asarray(totals / np.diff(edges_seconds))

    def volumes_hm3(self, plant: int, seconds: Ints) -> Floats:
        """Interpolate a plant's volume at these seconds; NaN beside an unknown one, or outside the record."""
        volumes = self.plants[plant].volume_hm3
        return np.asarray(np.interp(seconds, self.edges_seconds, volumes, np.nan, np.nan))
