"""The figures that a study's files hold."""

import json
import re
import tracemalloc
from dataclasses import replace

import numpy as np
import pytest
from pytest import approx

from hydrouc.formats.study.results import StudyOutcome
from hydrouc.formats.study.saved import Origin
from hydrouc.report.study_page import MOST_DRAWN, study_page
from hydrouc.study.model import StudyLink
from hydrouc.study.statistics import Spread, Statistics, YearFigures, year_figures
from tests.runs.studies import by_hand, rows, run, summary, varied
from tests.study import builders
from tests.study.builders import area, hourly, hydro, reservoir

COSTS = 168 * np.array([20 * 10, 30 * 10 + 50 * 50, 30 * 10 + 100 * 50 + 10 * 1000])


@pytest.fixture(scope="module")
def out(tmp_path_factory):
    run(by_hand(weights=np.array([1.0, 0.0, 3.0])), folder := tmp_path_factory.mktemp("study"))
    return folder


def spread(path, figure, **part):
    (row,) = (each for each in rows(path) if each | part | {"figure": figure} == each)
    return [float(row[key]) for key in ("mean", "std", "least", "greatest")]


def of(values):
    return approx([np.mean(values), np.std(values), min(values), max(values)], abs=1e-4)


def test_the_contract_has_plain_means_and_the_weighted_ones_stand_beside_them(out):
    found = summary(out)
    assert (found["system_cost"], found["first_pass_cost"]) == approx((COSTS.mean(), COSTS.mean()))
    assert (found["unsupplied_mwh"], found["loss_of_load_hours"]) == approx((1680 / 3, 168 / 3))
    assert found["weighted"]["system_cost"] == approx((COSTS[0] + 3 * COSTS[2]) / 4)
    assert found["spread"]["system_cost"]["standard_error"] == approx(COSTS.std(ddof=1) / 3**0.5)
    assert (found["status"], found["years"], found["years_missing"]) == ("complete", 3, [])


def test_areas_and_links_by_hand(out):
    areas, links = out / "areas.csv", out / "links.csv"
    assert spread(out / "system.csv", "system_cost") == of(COSTS)
    assert spread(areas, "system_cost", area="north") == of([168 * 200, 168 * 300, 168 * 300])
    assert spread(areas, "mean_price_per_mwh", area="south") == of([10, 50, 1000])
    assert spread(areas, "loss_of_load_hours", area="south") == of([0, 0, 168])
    assert spread(areas, "net_export_mwh", area="south") == of([-168 * 20, -168 * 30, -168 * 30])
    assert spread(links, "congested_forward_hours") == of([0, 168, 168])
    assert spread(links, "congested_backward_hours") == of([0])
    assert spread(links, "congestion_rent") == of([0, 168 * 30 * 40, 168 * 30 * 990])
    years = rows(out / "system_by_year.csv")
    assert [(row["year"], row["weight"]) for row in years] == [("1", "1.0"), ("2", "0.0"), ("3", "3.0")]
    assert [float(row["system_cost"]) for row in years] == approx(COSTS)


def test_hours_by_hand(out):
    last, link = rows(out / "areas_hourly.csv")[-1], rows(out / "links_hourly.csv")[0]
    assert (last["area"], last["hour"], last["loss_of_load_share"]) == ("south", "168", "0.3333")
    assert [float(last[f"price_per_mwh.{key}"]) for key in ("mean", "std", "least", "greatest")] == of(
        [10, 50, 1000]
    )
    assert (link["flow_mw.least"], link["flow_mw.greatest"], link["congested_share"]) == (
        "20",
        "30",
        "0.6667",
    )
    assert rows(out / "stores.csv") == rows(out / "stores_hourly.csv") == []


def test_levels_spill_and_a_backward_flow(tmp_path):
    # The lake must give its 10 MW, which the north spills but for the 5 MW that the line takes backward.
    lake = hydro(240, 10.0, reservoir=reservoir(), min_mw=hourly(10))
    made = by_hand(years=(1,), hydros=(replace(lake, reservoir=None, name="stream"), lake), first_day=7)
    run(replace(made, links=(StudyLink("line", 1, 0, hourly(0), hourly(5)),)), tmp_path)
    assert spread(tmp_path / "areas.csv", "spilled_mwh", area="north") == of([168 * 15])
    assert spread(tmp_path / "links.csv", "congested_backward_hours") == of([168])
    assert spread(tmp_path / "links.csv", "congested_forward_hours") == of([0])
    assert spread(tmp_path / "stores.csv", "final_level_mwh", store="lake") == of([50_000])
    hours = rows(tmp_path / "stores_hourly.csv")
    assert ({row["store"] for row in hours}, hours[0]["hour"]) == ({"lake"}, "169")
    assert (
        summary(tmp_path)["weighted"] is summary(tmp_path)["spread"]["system_cost"]["standard_error"] is None
    )


def test_every_area_balances_in_every_year(tmp_path):
    run(varied(2, 1), tmp_path)
    for row in rows(tmp_path / "areas_by_year.csv"):
        given = sum(float(value) for key, value in row.items() if key.startswith("generation."))
        taken = sum(float(row[f"{key}_mwh"]) for key in ("demand", "spilled", "net_export"))
        assert given + float(row["unsupplied_mwh"]) == approx(taken)


def test_the_spread_is_exact_beside_a_large_mean():
    values = 1e12 + np.random.default_rng(1).normal(size=(50, 1, 4))
    found = Spread(values[0])
    for each in values[1:]:
        found.add(each)
    assert found.measures(0)["std"] == approx(values.std(axis=0)[0], rel=1e-3)


def test_the_hours_of_past_years_are_not_kept():
    made = by_hand(weeks=4)
    one, found = year_figures(made, builders.run(made)), Statistics(made)
    found.add(one)
    tracemalloc.start()
    for year in range(1, 41):
        found.add(YearFigures(year, {key: values.copy() for key, values in one.arrays.items()}))
    kept = tracemalloc.get_traced_memory()[0]
    tracemalloc.stop()
    assert kept < sum(values.nbytes for values in one.arrays.values())


def test_names_stay_text(tmp_path):
    name = '=</script><b>%s,"x"'
    run(by_hand(name=name, areas=(area(0, name), area(50, "south")), years=(0,)), tmp_path)
    assert name not in (tmp_path / "report.html").read_text("utf-8")
    for table in ("areas.csv", "areas_by_year.csv", "areas_hourly.csv"):
        assert rows(tmp_path / table)[0]["area"] == f"'{name}"


def test_the_report_of_fifty_areas_and_a_whole_year_is_small():
    small, draws = varied(1, 1), np.random.default_rng(2)
    one = year_figures(small, builders.run(small))
    large = replace(small, weeks=52, areas=small.areas * 25, links=small.links * 50, hydros=small.hydros * 50)
    found = Statistics(large)
    for year in range(2):
        shapes = {
            key: (1 if ".system." in key else 50, *(52 * size for size in values.shape[1:]))
            for key, values in one.arrays.items()
        }
        found.add(YearFigures(year, {key: 1e4 * draws.random(shape) for key, shape in shapes.items()}))
    page = study_page(StudyOutcome(found, Origin("", "fast", None), (0, 1), 0, None, ()))
    figures = re.findall(r'<script type="application/json">(.*?)</script>', page)
    assert sum(map(len, figures)) < 500_000
    assert len(json.loads(figures[-1])["layout"]["annotations"]) == MOST_DRAWN
    assert f"Only the {MOST_DRAWN} with the greatest demand" in page


def test_an_unknown_table_of_figures_is_an_error():
    with pytest.raises(KeyError, match=r"weekly\.areas"):
        Statistics(by_hand()).table("weekly", "areas")
