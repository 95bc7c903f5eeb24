"""The keys that send a curve to a file, and the columns that each kind of curve has there."""

from collections.abc import Iterator, Mapping, MutableMapping
from typing import Annotated, Any, Literal

from pydantic import Field, Strict, StrictBool

from hydrouc.formats.base.table.settings import TableSettings
from hydrouc.river.curves import Backwater, Efficiency, FlowsByHead, Forebay, Generator, Spillway, Tailrace
from hydrouc.river.fields import Record, Text

_Size = Annotated[float, Strict(), Field(gt=0, le=1e6)]


class CurveKeys(TableSettings):
    """The keys of a curve in a river file that say which file holds it, and how to read that file."""

    file: Text | None = Field(default=None, description="A text or xlsx file, relative to the river file.")
    columns: dict[str, Text] = Field(
        default_factory=dict, description='Headers of your own, like `columns.level_m = "Z amont"`.'
    )
    units: dict[str, Text] = Field(
        default_factory=dict, description='Units that the file does not state, like `units.level_m = "ft"`.'
    )
    percent: StrictBool | None = Field(
        default=None, description="Whether efficiencies are in per cent. Needs no `file`."
    )
    down: Literal["head_m", "flow_m3s"] | None = Field(
        default=None, description="What runs down a grid's first column: `head_m` or `flow_m3s`."
    )
    runner_diameter_m: _Size | None = Field(
        default=None, description="The runner's reference diameter, for a chart in unit quantities."
    )
    speed_rpm: _Size | None = Field(default=None, description="The runner's speed, for the same.")


UNIT_QUANTITIES = {"head_m": "n11", "flow_m3s": "q11"}  # what stands for each in a model test
# The axis comes first. A hill chart may also have head_m.
COLUMNS: dict[type[Record], tuple[str, ...]] = {
    Forebay: ("volume_hm3", "level_m"),
    Tailrace: ("outflow_m3s", "level_m"),
    Backwater: ("level_m", "rise_m"),
    Spillway: ("level_m", "capacity_m3s"),
    Efficiency: ("flow_m3s", "efficiency"),
    Generator: ("shaft_mw", "efficiency"),
    FlowsByHead: ("head_m", "low_m3s", "high_m3s"),
}
_KINDS: dict[str, type[Record]] = {
    "forebay": Forebay,
    "tailrace": Tailrace,
    "backwater": Backwater,
    "spillway": Spillway,
    "efficiency": Efficiency,
    "generator": Generator,
    "flow_by_head": FlowsByHead,
    "forbidden_by_head": FlowsByHead,
}
_INSIDE = {
    "": ("plant",),
    "plant": ("forebay", "tailrace", "spillway", "unit"),
    "tailrace": ("backwater",),
    "unit": ("efficiency", "generator", "flow_by_head", "forbidden_by_head", "pump"),
    "pump": ("efficiency",),
}
Curve = tuple[tuple[str | int, ...], type[Record], MutableMapping[str, Any], Mapping[str, Any]]


def curves_in(table: Mapping[str, Any], at: tuple[str | int, ...] = (), owner: str = "") -> Iterator[Curve]:
    """Yield (location, kind, keys, owning table) for each curve in a parsed river file."""
    for key in _INSIDE.get(owner, ()):
        value = table.get(key)
        for index, item in enumerate(value if isinstance(value, list) else [value]):
            if isinstance(item, MutableMapping):
                place = (*at, key, index) if isinstance(value, list) else (*at, key)
                if key in _KINDS:
                    yield place, _KINDS[key], item, table
                yield from curves_in(item, place, key)
