"""What a record tells of a plant's single units in one week."""

from dataclasses import dataclass

import numpy as np

from hydrouc.arrays import Bools, Floats, Ints
from hydrouc.history.record import History
from hydrouc.river.model import Plant
from hydrouc.river.physics import MW_PER_M3S_M, gross_head_m, unit_power_mw

# Of a unit's greatest flow. A reading below it, and below half the least flow, is a stopped unit's noise.
_NOISE_SHARE = 0.03
# Of the plant's flow, over the week: by how much the units' sum may miss it unsaid, and at all.
_NOTABLE_MISMATCH, _MOST_MISMATCH = 0.005, 0.15


@dataclass(frozen=True, eq=False)
class UnitRecord:
    flow_m3s: Floats  # [unit, step]; they add up to the plant's flow whenever a unit runs
    before: Ints  # [unit]: 1 generating, -1 pumping, 0 stopped, just before the week

    @property
    def ways(self) -> Ints:
        """[unit, step]"""
        return np.sign(self.flow_m3s).astype(np.int64)

    @property
    def any_running(self) -> Bools:
        """[step]"""
        return np.asarray(self.flow_m3s.any(axis=0))


def unit_record(
    history: History, index: int, steps: Ints, turbined_m3s: Floats, said: list[str]
) -> UnitRecord | None:
    """None if the record does not tell the units' flows. The plant's own meter decides their sum."""
    plant, record = history.river.plants[index], history.plants[index]
    if not plant.units:
        return None
    edges = np.r_[2 * steps[0] - steps[1], steps]  # with a step before the week
    sources = {"flows": record.unit_flow_m3s, "powers": record.unit_power_mw}
    fault = "there are no unit data"
    for name, columns in sources.items():
        if columns is None:
            continue
        values = history.means(columns, edges)
        values[np.isnan(values).all(axis=1)] = 0.0  # a unit without a column; the sum will tell if it ran
        if np.isnan(values[:, 1:]).any():
            fault = f"the units' {name} have gaps"
            continue
        values[:, 0] = np.where(np.isnan(values[:, 0]), values[:, 1], values[:, 0])
        flows = _without_noise(
            plant, values if name == "flows" else _flows_m3s(history, index, edges, values)
        )
        total = flows[:, 1:].sum(axis=0)
        mismatch = np.abs(total - turbined_m3s).sum() / max(np.abs(turbined_m3s).sum(), 1e-9)
        if mismatch > _MOST_MISMATCH and total.any():
            fault = f"the units' {name} miss the plant's flow by {100 * mismatch:.0f} %"
            continue
        if not total.any() and np.abs(turbined_m3s).max() > _NOISE_SHARE * plant.capacity_m3s:
            fault = f"the units' {name} are all 0"
            continue
        if name == "powers":
            said.append(f"{plant.name}: the units share the recorded flow as their powers and curves imply.")
        elif mismatch > _NOTABLE_MISMATCH and total.any():
            said.append(
                f"{plant.name}: the units' flows, {100 * mismatch:.1f} % off the plant's, are scaled to it."
            )
        scale = np.divide(turbined_m3s, total, out=np.zeros(len(total)), where=total != 0).clip(0)
        return UnitRecord(flows[:, 1:] * scale, np.sign(flows[:, 0]).astype(np.int64))
    said.append(
        f"{plant.name}: {fault}, so the best choice and loading of units is assumed for each hour's flow. "
        "Nothing is then gained by loading, and the recorded starts are the model's."
    )
    return None


def _without_noise(plant: Plant, flows_m3s: Floats) -> Floats:
    kept = np.zeros(flows_m3s.shape, bool)
    for runs, unit, flow in zip(kept, plant.units, flows_m3s, strict=True):
        for way, ends in ((1, unit.flow_m3s), (-1, unit.pump.flow_m3s if unit.pump else (0.0, 0.0))):
            if ends[1]:
                runs |= way * flow > min(_NOISE_SHARE * ends[1], ends[0] / 2 or np.inf)
    return flows_m3s * kept


def _flows_m3s(history: History, index: int, edges: Ints, power_mw: Floats) -> Floats:
    """Rough heads will do: only the units' shares of the plant's flow are kept."""
    plant, record = history.river.plants[index], history.plants[index]
    turbined, spill = (
        np.nan_to_num(history.means(at, edges)) for at in (record.turbined_m3s, record.spill_m3s)
    )
    volume = np.nan_to_num(history.volumes_hm3(index, edges[:-1]), nan=float(np.mean(plant.volume_hm3)))
    inlet = (gross_head_m(plant, volume, turbined + spill) - plant.loss_coefficient * turbined**2).clip(0.1)
    flows = power_mw / (0.9 * MW_PER_M3S_M * inlet)
    for flow, unit, power in zip(flows, plant.units, power_mw, strict=True):
        for _ in range(8):
            now = unit_power_mw(unit, flow, inlet)
            flow *= np.sqrt(np.divide(power, now, out=np.ones(len(now)), where=now != 0).clip(0.25, 4))
            flow[:] = flow.clip(-np.inf, 1.1 * unit.flow_m3s[1])
    return np.asarray(flows)
