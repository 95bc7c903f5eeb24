"""What a study's keys mean, and what is refused."""

import numpy as np
import pytest

from hydrouc.errors import InputError
from hydrouc.formats.antares.files import open_study
from hydrouc.formats.antares.reader import study_in
from hydrouc.system.model import Term
from tests.formats.antares.tiny import (
    BATTERY,
    BINDINGS,
    BUILDER,
    BUILDER_ON,
    COST,
    GAS,
    GENERAL,
    HYDRO,
    LINKS,
    LOAD,
    NORTH,
    STORAGE,
    draws,
    firsts,
    more,
    rows,
)
from tests.study.builders import run

LAKE = {
    "input/hydro/series/north/mod.txt": rows(100, count=365),
    "input/hydro/common/capacity/maxpower_north.txt": rows(20, 12, 5, 24, count=365),
    "input/hydro/common/capacity/reservoir_north.txt": rows(0.2, 0.5, 0.9, count=365),
    HYDRO: "[reservoir]\nnorth = true\n[reservoir capacity]\nnorth = 1e4\n",
}


def test_the_tiny_study_costs_what_it_should_in_the_old_layout_too(read):
    study = read()
    assert [area.name for area in study.areas] == ["north", "south"]
    assert run(study).system_cost == pytest.approx(COST)
    old = {
        "study.antares": "[antares]\nversion = 700",
        "input/links/north/south.txt": rows(40, 0, 3, 0, 0, 0, 0, 0),
    }
    assert run(read(old, more(LINKS, "hurdles-cost = true"))).system_cost == pytest.approx(168 * 40 * 63)


def test_playlist_weights_and_calendar(read):
    general = "nbyears = 4\nuser-playlist = true\nsimulation.start = 3\nsimulation.end = 20\n"
    general += "first-month-in-year = february\n[playlist]\nplaylist_year_weight = 2,2.5\n"
    study = read(more(GENERAL, general + "playlist_reset = false\nplaylist_year + = 2\nplaylist_year + = 0"))
    assert (study.years, study.weights.tolist()) == ((0, 2), [1, 1, 2.5, 1])
    assert (study.first_day, study.weeks, study.month_days[:2]) == (2, 2, (28, 31))
    assert read(more(GENERAL, general + "playlist_year - = 1")).years == (0, 2, 3)


def test_columns_are_drawn_in_antares_order_and_the_builder_overrides(read):
    columns = {LOAD: rows(*range(5)), GAS: rows(*range(5))}
    drawn = (draws(5005489, 6, 10) * 5).astype(int)  # each area: load, solar, wind, hydro and one cluster
    builder = {"settings/scenariobuilder.dat": "[Default Ruleset]\nl,south,1 = 5\nt,north,0,Gas = 1\n"}
    study = read(columns, builder, more(GENERAL, "nbyears = 6"))
    assert firsts(study.areas[1].demand_mw, 6) == drawn[:, 5].tolist()
    assert firsts(study.clusters[0].available_mw, 6) == drawn[:, 4].tolist()
    study = read(columns, builder, more(GENERAL, "nbyears = 6\ncustom-scenario = true"))
    assert firsts(study.areas[1].demand_mw, 6) == drawn[:, 5].tolist()
    assert any("off without active-rules-scenario" in note for note in study.notes)
    study = read(columns, builder, more(GENERAL, BUILDER_ON + "nbyears = 6"))
    assert firsts(study.areas[1].demand_mw, 3) == [drawn[0, 5], 4, drawn[2, 5]]
    assert firsts(study.clusters[0].available_mw, 2) == [0, drawn[1, 4]]


def test_modal_and_derated_columns(read):
    columns = dict.fromkeys((LOAD, GAS, "input/load/series/load_north.txt"), rows(0, 1, 2, 7))
    study = read(columns, more(GENERAL, "nbyears = 9\nintra-modal = load\ninter-modal = load, thermal"))
    shared = np.array([0, 1, 2, 7])[(draws(5005489, 9, 9)[:, 0] * 4).astype(int)].tolist()
    for each in (*(area.demand_mw for area in study.areas), study.clusters[0].available_mw):
        assert firsts(each, 9) == shared
    study = read(columns, more(GENERAL, "nbyears = 9\nderated = true"))
    assert (study.years, study.areas[1].demand_mw.of(0)[0]) == ((0,), 3)


@pytest.mark.parametrize(
    ("kinds", "modelling"), [("ntc", "aggregated"), ("renewables", "aggregated"), ("wind, solar", "clusters")]
)
def test_an_intra_modal_kind_that_plays_no_part_takes_no_draw(read, kinds, modelling):
    general = f"nbyears = 9\nintra-modal = {kinds}\n[other preferences]\n"
    study = read(
        {LOAD: rows(*range(5))}, more(GENERAL, f"{general}renewable-generation-modelling = {modelling}")
    )
    assert firsts(study.areas[1].demand_mw, 9) == (draws(5005489, 9, 10)[:, 5] * 5).astype(int).tolist()


def test_intra_modal_links_of_several_columns_take_the_first_draw(read):
    names = [f"input/links/north/capacities/south_{way}.txt" for way in ("direct", "indirect")]
    study = read(dict.fromkeys(names, rows(*range(5))), more(GENERAL, "nbyears = 9\nintra-modal = ntc"))
    assert firsts(study.links[0].forward_mw, 9) == (draws(5005489, 9, 11)[:, 0] * 5).astype(int).tolist()


def test_constraint_groups_draw_in_the_order_of_the_constraints_names(read):
    text, limits = "", {}
    for name, group, enabled in (("c", "first", True), ("b", "second", True), ("a", "third", False)):
        text += f"[{name}]\nname = {name}\ngroup = {group}\nenabled = {enabled}\n"
        text += "type = hourly\noperator = less\nnorth%south = 1\n"
        limits[f"input/bindingconstraints/{name}_lt.txt"] = rows(*range(5))
    c, b = read({BINDINGS: text}, limits, more(GENERAL, "nbyears = 9")).bindings
    drawn = (draws(5005489, 9, 13) * 5).astype(int)
    assert (firsts(b.high, 9), firsts(c.high, 9)) == (drawn[:, 11].tolist(), drawn[:, 12].tolist())


def test_infinite_limits_a_flag_of_zero_and_version_9_3(read):
    binding = {BINDINGS: "[0]\nid = c\ntype = hourly\noperator = both\nnorth%south = 1\n"}
    low, high = (f"input/bindingconstraints/c_{side}.txt" for side in ("gt", "lt"))
    study = read(
        binding,
        {low: rows("-inf"), high: "10\nInf\n1e30\n" * 2920},
        {"input/links/north/capacities/south_direct.txt": rows("inf")},
        more(NORTH, "must-run = 0.0"),
        more("study.antares", "version = 9.3"),
    )
    assert run(study).system_cost == pytest.approx(56 * (10 * 10 + 70 * 50) + 112 * 80 * 10)
    with pytest.raises(InputError, match="no sum can meet"):
        read(binding, {low: rows("inf"), high: rows("inf")})
    with pytest.raises(InputError, match="line 1: 'inf' in column 1 is larger"):
        read({LOAD: rows("inf")})


def test_a_clusters_keys_and_the_switches_over_them(read, tmp_path):
    keys = more(NORTH, "spinning = 10\nmin-stable-power = 30\nmin-up-time = 500\nspread-cost = 4")
    study = read(keys, {GAS: rows(60)})
    gas = study.clusters[0]
    assert (gas.unit_max_mw, gas.unit_min_mw, gas.min_up_hours) == (45, 30, 168)
    assert gas.available_mw.of(0)[0] == 60  # 54 MW is two units, which cannot run below 60
    assert gas.bid_offset_per_mwh == pytest.approx((draws(8005489, 1) - 0.5) * 4)
    with open_study(tmp_path / "tiny.zip") as files:
        study = study_in(files, "fast")
    assert (study.clusters[0].unit_min_mw, study.clusters[0].min_up_hours, study.second_pass) == (0, 1, False)
    fuel = {
        "input/thermal/series/north/gas/fuelCost.txt": rows(2),
        GAS.replace("series.txt", "CO2Cost.txt"): rows(30),
    }
    keys = more(NORTH, "costgeneration = useCostTimeseries\nefficiency = 40\nco2 = 0.5\nvariableomcost = 1")
    assert read(fuel, keys).clusters[0].bid_per_mwh.of(0)[0] == 18 + 15 + 1


def test_generated_series(read):
    data = {
        f"input/thermal/prepro/{name}/data.txt": rows(1, 1, 0, 0, 0, 0, count=365) for name in ("south/oil",)
    }
    data["input/thermal/prepro/north/gas/data.txt"] = rows(3, 1, 0.3, 0, 0, 0, count=365)
    data["input/reserves/south.txt"] = rows(0, 0, 5, 0)
    general = "nbyears = 3\ngenerate = thermal, load\nrefreshintervalthermal = 2\nrefreshtimeseries = thermal"
    study = read(data, more(GENERAL, general))
    first, second, third = (study.clusters[0].available_mw.of(year) for year in range(3))
    assert set(first) == {0, 50, 100}
    assert (first == second).all()
    assert (first != third).any()
    assert study.areas[1].demand_mw.of(0)[0] == 80 == read(data).areas[1].demand_mw.of(0)[0] - 5
    assert any("generated series of load" in note for note in study.notes)


def test_constraints_storage_renewables_and_hydro(read):
    binding = (
        "[0]\nid = c\ntype = weekly\noperator = less\nnorth%south = 2%-3\nsouth.oil = 1\nnorth.gas = 1\n"
    )
    study = read(
        {BINDINGS: binding, "input/bindingconstraints/c_lt.txt": rows(9, count=366), STORAGE: BATTERY},
        {
            "input/renewables/series/north/w/series.txt": rows(0.25),
            "input/wind/series/wind_north.txt": rows(9),
        },
        {
            "input/renewables/clusters/north/list.ini": "[w]\nunitcount = 1\nnominalcapacity = 10\n"
            "ts-interpretation = production-factor\ngroup = Wind Onshore"
        },
        more(GENERAL, "nbyears = 40\n[other preferences]\nrenewable-generation-modelling = clusters"),
        more(NORTH, "must-run = true"),
        LAKE,
    )
    assert study.bindings[0].terms == (Term("link", 0, 2, -3), Term("cluster", 0, 1))
    assert (study.bindings[0].low.of(0)[0], study.bindings[0].high.of(0)[0]) == (-np.inf, 9)
    assert (study.storages[0].initial_mwh, study.storages[0].max_output_mw.of(0)[0]) == (20, 6)
    assert [(each.kind, each.power_mw.of(0)[0]) for each in study.supplies] == [("wind", 3)]
    lake = study.hydros[0].reservoir
    assert (lake.pumps.max_mw.of(0)[0], study.hydros[0].turbines.hours.of(0)[0]) == (5, 12)
    assert (
        0.2
        < lake.initial_share.min()
        < 0.45
        < lake.initial_share.mean()
        < 0.55
        < lake.initial_share.max()
        < 0.9
    )


@pytest.mark.parametrize(
    ("setting", "kind", "forward_mw"),
    [
        ("false", "virt", 0),
        ("infinite-for-physical-links", "ac", np.inf),
        ("null-for-physical-links", "virt", 30),
    ],
)
def test_capacities_of_all_links(read, setting, kind, forward_mw):
    general = more(GENERAL, f"[optimization]\ntransmission-capacities = {setting}")
    assert read(general, more(LINKS, f"asset-type = {kind}")).links[0].forward_mw.of(0)[0] == forward_mw


def test_a_hot_start_is_refused_only_where_there_is_a_level_to_hand_on(read):
    general = more(GENERAL, "[other preferences]\ninitial-reservoir-levels = hot start")
    inflow = {"input/hydro/series/north/mod.txt": rows(24, count=365)}
    assert read(general, inflow).hydros[0].reservoir is None
    with pytest.raises(InputError, match="hot start"):
        read(general, inflow, {HYDRO: "[reservoir]\nnorth = true\n[reservoir capacity]\nnorth = 100"})


def test_all_that_is_not_modelled_is_refused_at_once(read):
    general = BUILDER_ON + "[adequacy patch]\ninclude-adq-patch = true\n[other preferences]\n"
    with pytest.raises(InputError) as caught:
        read(
            more(GENERAL, general + "unit-commitment-mode = quick"),
            {STORAGE: BATTERY + "penalize-variation-injection = true", "input/system.yml": "system: {}"},
            {"input/st-storage/constraints/north/additional-constraints.ini": "[c]\nvariable = netting"},
            {BUILDER: "[Default Ruleset]\nhgp,north,0 = 1"},
            {BINDINGS: "[0]\nid = c\nsouth%north = 1"},
        )
    for name in (
        "adequacy patch",
        "quick",
        "variations",
        "GEMS",
        "additional con",
        "'hgp'",
        "no such link",
    ):
        assert name in str(caught.value)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        (more("study.antares", "version = 10.1"), "versions 7.0 to 9.3"),
        (more("study.antares", "version = 650"), "versions 7.0 to 9.3"),
        (more(NORTH, "ramping-enabled = true"), "line 7: ramping-enabled = true: hydrouc does not know"),
        (more(NORTH, "must-run = 1.0"), "Antares reads this as false"),
        (more(LINKS, "hurdle-cost = true"), "Did you mean 'hurdles-cost'"),
        (more(GENERAL, "correlateddraws = load"), "correlateddraws"),
        (more(GENERAL, "[optimization]\ninclude-reserves = true"), "include-reserves"),
        (more(GENERAL, "[compatibility]\nhydro-rule-curves = scenarized"), "hydro-rule-curves"),
        (more(GENERAL, "[optimisation]\nsimplex-range = day"), "Did you mean 'optimization'"),
        ({HYDRO: "[evaporation]\nnorth = 1"}, r"\[evaporation\]: hydrouc does not know"),
        ({HYDRO: "[reservoir]\nnorth! = true"}, "its id is needed"),
        ({"input/areas/north/optimization.ini": "[nodal optimization]\nloss = 1"}, "loss = 1"),
        ({STORAGE: BATTERY + "leakage = 0.1"}, "leakage"),
        (
            {STORAGE: BATTERY}
            | more(
                GENERAL,
                "[other preferences]\nshedding-policy = accurate shave peaks\n"
                "accurate-shave-peaks-include-short-term-storage = true",
            ),
            "peak shaving by short-term storage",
        ),
        (more(GENERAL, "simulation.end = 6"), "less than a week"),
        (more(GENERAL, "user-playlist = true\n[playlist]\nplaylist_reset = false"), "no year"),
        ({GAS: "1\n-1\n" + rows(1, count=8758)}, "line 2: a value is out of range"),
        (
            LAKE | {HYDRO: "[reservoir]\nnorth = true"},
            r"\[reservoir capacity\] north: this number is missing",
        ),
        (LAKE | {HYDRO: LAKE[HYDRO] + "[use heuristic]\nnorth = false"}, "needs 'use water'"),
        (LAKE | {"input/hydro/series/north/mingen.txt": rows(21)}, "above the turbines' power"),
        (LAKE | {"input/hydro/series/north/mingen.txt": rows(5), HYDRO: ""}, "more than flows in"),
    ],
)
def test_contradictions_are_refused(read, changes, message):
    with pytest.raises(InputError, match=message):
        read(changes)
