"""Small SMS++ files, laid out as the netCDF4 library lays them out."""

import io
from pathlib import Path

import h5py
import numpy as np

from hydrouc.formats.system.reader import read_system

_DIMENSIONS = ("Number", "TimeHorizon", "TotalNumberPieces", "PolyFunction_sign")


def _fill(group, entries):
    """A dict is a group, and None leaves a key out."""
    for key, value in entries.items():
        if value is None:
            continue
        if key == "type":
            group.attrs[key] = np.bytes_(value)
        elif isinstance(value, dict):
            _fill(group.create_group(key), value)
        elif key.startswith(_DIMENSIONS) and key != "NumberPieces":
            scale = group.create_dataset(key, (value,), "f4")
            scale.attrs["NAME"] = np.bytes_("This is a netCDF dimension but not a netCDF variable.")
        else:
            group[key] = value


def thermal_block(**keys):
    return {"type": "ThermalUnitBlock", "MinPower": 10.0, "MaxPower": 100.0} | keys


def hydro_block(**keys):
    usual = {"MaxVolumetric": 90.0, "MaxFlow": 8.0, "MaxPower": 16.0, "LinearTerm": 2.0}
    return {"type": "HydroUnitBlock"} | usual | keys


def content(*units, periods=4, beside=None, **keys):
    block = {"type": "UCBlock", "TimeHorizon": periods, "NumberUnits": len(units), "ActivePowerDemand": 50.0}
    block |= {f"UnitBlock_{number}": unit for number, unit in enumerate(units)}
    with h5py.File(buffer := io.BytesIO(), "w", libver="latest") as file:
        _fill(file, {"Block_0": block | keys} | (beside or {}))
    return buffer.getvalue()


def read(*units, **keys):
    """The file goes to the working folder, which in tests is a temporary one."""
    (path := Path("case.nc4")).write_bytes(content(*units, **keys))
    return read_system(path)
