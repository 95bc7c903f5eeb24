"""One group of an SMS++ netCDF4 file. It keeps count of what was read, so that nothing is ignored."""

import math
from pathlib import Path

import h5py
import numpy as np

from hydrouc.arrays import Floats, Ints
from hydrouc.errors import InputError
from hydrouc.formats.base.size_limits import TABLE_CELLS

# Of one variable: 40 MB as floats. Declared values take no room in a file, so a tiny one can ask for more.
MOST_VALUES = TABLE_CELLS // 20


class Group:
    def __init__(self, path: Path, group: h5py.Group, periods: int = 0) -> None:
        self.path, self.periods, self._group = path, periods, group
        self.name: str = group.name.removeprefix("/").removeprefix("Block_0/")
        self._unread = {key for key in group if not self._is_dimension(key)}

    @property
    def kind(self) -> str:
        kind = self._group.attrs.get("type", "")
        return kind.decode(errors="replace") if isinstance(kind, bytes) else str(kind)

    def __contains__(self, key: str) -> bool:
        return key in self._group

    def fault(self, cause: str) -> InputError:
        return InputError(f"{self.path}, {self.name or 'top level'}: {cause}")

    def child(self, key: str) -> "Group":
        if not isinstance(self._item(key), h5py.Group):
            raise self.fault(f"the group {key} is missing. Add it, or correct the count of such groups.")
        self._unread.discard(key)
        return Group(self.path, self._group[key], self.periods)

    def size(self, key: str, default: int | None = None) -> int:
        """A dimension."""
        item = self._item(key)
        if not isinstance(item, h5py.Dataset):
            if default is None:
                raise self.fault(f"the dimension {key} is missing. Add it.")
            return default
        self._unread.discard(key)
        if (size := int(item.shape[0] if item.shape else self.whole(key, 1)[0])) < 0:
            raise self.fault(f"{key} is {size}. Give 0 or more.")
        return size

    def values(self, key: str, default: float | None = None) -> Floats:
        """A variable. One that declares too many values is refused before it is read."""
        if not isinstance(item := self._item(key), h5py.Dataset):
            if default is None:
                raise self.fault(f"the variable {key} is missing. Add it.")
            return np.array(float(default))
        self._unread.discard(key)
        if item.dtype.kind not in "fiu" or item.shape is None or item.external or item.is_virtual:
            raise self.fault(f"{key} is not an array of numbers of a usable size, stored in this file.")
        if (declared := math.prod(item.shape)) > MOST_VALUES:
            raise self.fault(
                f"{key} has {declared:,} values, and the limit is {MOST_VALUES:,}. Check its dimensions."
            )
        if (chunk := math.prod(item.chunks or ())) > MOST_VALUES:  # a chunk is unpacked whole
            raise self.fault(f"{key} is stored in chunks of {chunk:,} values. Write it with smaller ones.")
        values = np.array(item[()], float)
        # netCDF fills what was never written with about 1e37.
        if np.isnan(values).any() or (np.abs(values / 9.969209968386869e36 - 1) < 1e-6).any():
            raise self.fault(f"{key} has values that were never set, or are not numbers. Fill them in.")
        return values

    def each(self, key: str, count: int, default: float | None = None) -> Floats:
        """[count]"""
        if (values := self.values(key, default)).size not in (1, count):
            raise self.fault(f"{key} has {values.size} values. Give 1 or {count}.")
        return np.asarray(np.broadcast_to(values.ravel(), count))

    def whole(self, key: str, count: int, default: int | None = None) -> Ints:
        if ((values := self.each(key, count, default)) != values.round()).any() or np.abs(values).max(
            initial=0
        ) > 2**31:
            raise self.fault(f"{key} must hold whole numbers of a usable size. Correct it.")
        return values.astype(np.int64)

    def series(
        self, key: str, default: float | None = None, count: int = 1, time_first: bool = False
    ) -> Floats:
        """[count, period], from a scalar, a constant, a whole series or a compressed one."""
        values = self.values(key, default)
        if values.ndim == 2:
            values = values.T if time_first else values
        elif values.ndim < 2:
            values = values.reshape((1, -1) if count == 1 else (-1, 1))
        if values.ndim != 2 or len(values) not in (1, count):
            axes = "(time, arc)" if time_first else "(reservoir, time)"
            raise self.fault(
                f"{key} has the shape {self._group[key].shape}. Give {axes}, for {count} of them."
            )
        if (length := values.shape[1]) not in (1, self.periods):
            values = values[:, self._intervals(key, length)]
        return np.array(np.broadcast_to(values, (count, self.periods)))

    def refuse_the_rest(self, idle_at_zero: tuple[str, ...] = (), idle: tuple[str, ...] = ()) -> None:
        """The `idle` variables cannot change a dispatch; those `idle_at_zero` cannot if they are 0."""
        for key in sorted(self._unread - {*idle, "ChangeIntervals"}):
            if key not in idle_at_zero or self.values(key).any():
                raise self.fault(
                    f"it holds {key}, which hydrouc does not model. Remove it to dispatch without it."
                )

    def _intervals(self, key: str, length: int) -> Ints:
        """ChangeIntervals lists the last step of each interval; its own last entry is ignored."""
        if "ChangeIntervals" not in self or length > self.periods:
            raise self.fault(
                f"{key} has {length} values in time. Give 1 or {self.periods}, or ChangeIntervals."
            )
        lasts = self.values("ChangeIntervals").ravel()
        if len(lasts) not in (length, length - 1):
            raise self.fault(
                f"{key} has {length} values in time, and ChangeIntervals has {len(lasts)}. Match them."
            )
        edges = np.r_[-1, lasts[: length - 1], self.periods - 1]
        if (edges != edges.round()).any() or not (np.diff(edges) > 0).all():
            raise self.fault(
                f"ChangeIntervals must rise in whole steps, from 0 to below {self.periods - 1}. Correct it."
            )
        return np.searchsorted(lasts[: length - 1], np.arange(self.periods))

    def _item(self, key: str) -> object:
        """Links are not followed: they could lead to other files."""
        return self._group[key] if isinstance(self._group.get(key, getlink=True), h5py.HardLink) else None

    def _is_dimension(self, key: str) -> bool:
        item = self._item(key)
        name = item.attrs.get("NAME", b"") if isinstance(item, h5py.Dataset) else b""
        return "netCDF dimension but not" in (
            name.decode(errors="replace") if isinstance(name, bytes) else str(name)
        )
