"""Adequacy mode and peak shaving. The south has 100 MW of oil, and can import 30."""

import numpy as np
import pytest

from hydrouc.errors import InputError
from tests.formats.antares.tiny import BINDINGS, GENERAL, HYDRO, LOAD, SOUTH, more, rows
from tests.study.builders import run

ADEQUACY = more(GENERAL, "mode = Adequacy")
RESERVES = "input/reserves/south.txt"
LAKE = {
    "input/hydro/series/south/mod.txt": rows(120, count=365),
    "input/hydro/common/capacity/maxpower_south.txt": rows(50, 24, 0, 24, count=365),
}


@pytest.mark.parametrize(
    ("general", "short_mw"),
    [
        ("mode = Adequacy", 10),
        ("mode = Adequacy\n[optimization]\ninclude-primaryreserve = false", 0),
        ("mode = Economy", 0),
    ],
)
def test_the_primary_reserve_comes_off_the_supply(read, general, short_mw):
    result = run(read(more(GENERAL, general), {RESERVES: rows(60, 0, 0, 0)}))
    assert result.deficit_mw[1] == pytest.approx(np.full(168, short_mw))


def test_constraints_do_not_hold_clusters_back(read):
    binding = {
        BINDINGS: "[0]\nid = c\ntype = hourly\noperator = less\nsouth.oil = 1\n",
        "input/bindingconstraints/c_lt.txt": rows(40),
    }
    assert run(read(binding)).unsupplied_mwh == pytest.approx(168 * 10)
    assert run(read(binding, ADEQUACY)).unsupplied_mwh == 0


def test_hydro_goes_to_the_days_that_thermal_power_cannot_serve(read):
    # January's 3,720 MWh all go to its first day, as far as the turbines allow: 50 MW fill the gap.
    outage = {"input/thermal/series/south/oil/series.txt": rows(0, count=24) + rows(100, count=8736)}
    assert run(read(LAKE, outage)).unsupplied_mwh == pytest.approx(24 * 50 - 7 * 120)
    assert run(read(LAKE, outage, ADEQUACY)).unsupplied_mwh == pytest.approx(0, abs=1e-6)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({RESERVES: rows(0, 5, 0, 0)}, "strategic reserve"),
        (more(SOUTH, "market-bid-cost = 2000"), "south.oil bids 2000, against 1000"),
        (
            LAKE
            | {HYDRO: "[reservoir]\nsouth = 1\n[reservoir capacity]\nsouth = 9\n[use leeway]\nsouth = 1"},
            "'use leeway' in Adequacy mode",
        ),
    ],
)
def test_what_would_give_another_loss_of_load_is_refused(read, changes, message):
    with pytest.raises(InputError, match=message):
        read(ADEQUACY, changes)


def test_hydro_shaves_the_peaks_of_a_shortage(read):
    # The lake's 840 MWh raise the load that is served from 130 to 135 MW in every hour.
    load = {LOAD: "140\n160\n" * 4380}
    shaved = run(read(LAKE, load))
    assert shaved.deficit_mw[1] == pytest.approx(np.tile([5, 25], 84))
    assert shaved.generation_mw["hydro"][1] == pytest.approx(np.full(168, 5))
    plain = run(read(LAKE, load, more(GENERAL, "[other preferences]\nshedding-policy = minimize duration")))
    assert plain.system_cost == pytest.approx(shaved.system_cost)
    assert plain.generation_mw["hydro"][1].max() > 9
