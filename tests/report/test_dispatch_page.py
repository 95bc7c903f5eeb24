"""A dispatch's report: its groups and graphs, and what a browser makes of it."""

from dataclasses import replace

import numpy as np
import pytest

from hydrouc.report.dispatch_figures import groups, power_figure
from hydrouc.report.dispatch_page import dispatch_page
from hydrouc.report.dispatch_water import cascade_figure, cascades, graph
from hydrouc.system.audit import account
from hydrouc.system.dispatch import Outcome
from tests.report.solutions import clock_change
from tests.report.test_in_browser import BROWSER, UNIT, browse
from tests.system import builders as make

PROBE = """<script>
const texts = (selector) => [...document.querySelectorAll(selector)].map((node) => node.textContent);
const pause = (ms) => new Promise((resume) => setTimeout(resume, ms));
const state = () => [
  texts("#moment")[0],
  document.querySelector(".water").getAttribute("height"),
  texts(".power")[0],
  [...document.querySelectorAll(".graphs .pipe")].map((node) => node.classList[1]).join(),
];
(async () => {
  plots.forEach(draw);
  const seen = { peak: state(), legend: texts(".legendtext"), rows: texts(".ytick text") };
  Plotly.Fx.hover(plots[1], { xval: 1.4, yval: 0 }, "xy");
  await pause(200);
  seen.hover = texts(".hoverlayer text");
  await Plotly.relayout(plots[0], { "xaxis.range[0]": 1.2, "xaxis.range[1]": 2.8 });
  seen.zoomed = [...plots[2].layout.xaxis.range];
  document.getElementById("play").click();
  await pause(300);
  window.dispatchEvent(new Event("beforeprint"));
  await pause(600);
  seen.printed = state();
  const right = (node) => node.getBoundingClientRect().right;
  seen.fit = plots.map((plot) => right(plot.querySelector(".main-svg")) <= right(document.body));
  document.body.dataset.seen = JSON.stringify({ ...seen, tank: texts(".graphs g title")[0] });
})();
</script></body>"""


def outcome(system, *thermal_mw, **keys):
    dispatch = make.dispatch(system, *thermal_mw, **keys)
    return Outcome(system, dispatch, account(system, dispatch), None, None, None, "complete", {}, ())


def pumped():
    """It pumps, generates at the peak, pumps again, and then falls 5 MW short."""
    water = make.water([make.reservoir(UNIT[:14])], [make.turbine(), make.pump()])
    system = make.system([30, 120, 30, 105], make.thermal(UNIT[:14]), water=water, name=UNIT, reserve_mw=1)
    flows, powers = [[0, 20, 0, 0], [-10, 0, -10, 0]], [[0, 20, 0, 0], [-20, 0, -20, 0]]
    found = outcome(system, [50, 100, 50, 100], arc_flow=flows, arc_mw=powers, volume=[[60, 40, 50, 50]])
    return replace(found, price_per_mwh=np.arange(4.0)[None], notes=(UNIT,))


def fleet(names):
    units = [make.thermal(name, cost_per_mwh=len(names) - place) for place, name in enumerate(names)]
    return outcome(make.system([10 * len(names)], *units), *[[10]] * len(names))


def still_water(count, links):
    lakes = [make.reservoir(f"lake{index}") for index in range(count)]
    arcs = [make.turbine(f"arc{index}", *ends) for index, ends in enumerate(links)]
    flows = [[1]] * len(arcs)
    return outcome(
        make.system([0], water=make.water(lakes, arcs)), arc_flow=flows, arc_mw=flows, volume=[[50]] * count
    )


def test_units_are_grouped_by_name_and_a_large_fleet_by_cost():
    assert groups(fleet(["Gas 1", "Gas 2", "Coal 7"])) == [("Coal 7", [2]), ("Gas", [1, 0])]
    bands = groups(fleet([f"{number}_CT" for number in range(100)]))
    assert [name for name, _ in bands][::4] == ["30 units at 1 to 30/MWh", "3 units at 98 to 100/MWh"]
    assert [index for _, some in bands for index in some] == list(range(99, -1, -1))


def test_the_stack_adds_up_to_the_demand():
    areas = [trace["y"][1:-1] for trace in power_figure(pumped())["data"] if "stackgroup" in trace]
    assert np.sum(areas, axis=0).tolist() == [30, 120, 30, 105]


def test_water_is_drawn_downwards_and_a_loop_is_drawn_too():
    found = still_water(6, [(2, 1), (1, 0), (3, 0), (4, 5), (5, 4)])
    tree, loop = (graph(found, each)["tanks"] for each in cascades(found.system.water))
    assert tree[2]["y"] < tree[1]["y"] == tree[3]["y"] < tree[0]["y"]
    assert tree[1]["x"] != tree[3]["x"]
    assert loop[0]["y"] != loop[1]["y"]


def test_a_long_cascade_gets_shades_in_place_of_lines():
    found = still_water(12, [(index, index + 1) for index in range(11)])
    (cascade,) = cascades(found.system.water)
    assert [trace["type"] for trace in cascade_figure(found, cascade)["data"]] == ["heatmap"] * 2


def test_the_page_tells_of_a_deficit_and_keeps_names_as_text():
    found = pumped()
    page = dispatch_page(replace(found, system=replace(found.system, times=tuple(clock_change()))))
    assert "5.0 MWh of demand is not served, from 2026-11-01T02:00:00-05:00" in page
    assert "2026-11-01 00:00 UTC-04:00 to 2026-11-01 03:00 UTC-05:00" in page
    assert UNIT[:11] not in page


@pytest.mark.skipif(BROWSER is None, reason="needs chromium or google-chrome on the PATH")
@pytest.mark.slow
def test_a_browser_draws_plays_and_prints_it(tmp_path):
    seen, name = browse(tmp_path, dispatch_page(pumped()), PROBE), UNIT[:14]
    assert seen["peak"] == ["Step 1", "20.8", "gives 20 MW", "turbine,idle"]
    assert seen["printed"] == ["Step 2", "26", "pumps 20 MW", "idle,pump"]
    assert name == seen["tank"] and name in seen["legend"] and name in seen["rows"]
    assert seen["hover"] == ["Step 1", f"{name}: 100 % of capacity"]
    assert (seen["zoomed"], seen["fit"], seen["console"]) == ([1, 3], [True] * 3, [])
