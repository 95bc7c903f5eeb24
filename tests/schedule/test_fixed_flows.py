"""The best loading at given plant flows, against a search over every split."""

import numpy as np
import pytest

from hydrouc.river.physics import unit_inlets_m, unit_power_mw
from hydrouc.river.zones import may_run
from hydrouc.schedule.modes import plant_modes
from hydrouc.schedule.unit_flows import best_unit_flows_m3s
from tests.builders import curved_plant, curved_unit, outage, tables_of, week


def loading(plant, turbined_m3s, **keys):
    turbined = np.array(turbined_m3s, dtype=float)
    modes = plant_modes(week([plant], [turbined], **keys), 0, tables_of(plant))
    return best_unit_flows_m3s(modes, np.full(len(turbined), 100.0), turbined)


def power_mw(plant, flows):
    """-inf where a unit may not run."""
    inlets = unit_inlets_m(plant, np.full(flows.shape[1], 100.0), flows)
    return sum(
        np.where((flow == 0) | may_run(unit, flow, inlet), unit_power_mw(unit, flow, inlet), -np.inf)
        for unit, flow, inlet in zip(plant.units, flows, inlets, strict=True)
    )


@pytest.mark.parametrize("keys", [{}, {"forbidden_m3s": [[50, 72]]}, {"power_mw": [0, 75]}])
def test_no_split_gives_more_power(keys):
    plant = curved_plant(units=[curved_unit("G1", **keys), curved_unit("G2", 60, 0.91)])
    totals = np.arange(18.2, 140, 1.7)
    flows = loading(plant, totals)
    splits = (np.linspace(0, total, 4001) for total in totals)
    best = [power_mw(plant, np.array([first, first[::-1]])).max() for first in splits]
    assert flows.sum(axis=0) == pytest.approx(totals)
    assert power_mw(plant, flows) == pytest.approx(best, rel=5e-4)


def test_a_flow_that_no_set_can_take_goes_to_the_nearest():
    flows = loading(curved_plant(), [0, 5, 200])
    assert pytest.approx(np.array([[0, 0], [0, 5], [125, 75]])) == flows.T


def test_outages_and_start_charges_count():
    assert loading(curved_plant(), [48, 48], outages=[outage("G2", 1, 2)]).tolist() == [[0, 48], [48, 0]]
    assert loading(curved_plant(start_penalty_mwh=50), [80, 48, 80])[1].tolist() == [0, 0, 0]


def test_a_set_that_would_rather_spill_is_valued_at_the_whole_flow():
    choked = curved_unit("G1", efficiency={"flow_m3s": [30, 80, 100], "values": [0.9, 0.9, 0.4]})
    steady = curved_unit("G2", flow_m3s=[90, 100], efficiency={"flow_m3s": [90], "values": [0.6]})
    assert loading(curved_plant(units=[choked, steady]), [99])[:, 0] == pytest.approx([0, 99])
