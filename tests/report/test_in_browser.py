"""What only a browser can show: that the charts draw, and what plotly.js makes of names and times."""

import html
import json
import os
import re
import shutil
import subprocess
from dataclasses import replace

import pytest

from hydrouc.history.outcome import Comparison, PlantOperation, PlantOutcome, WeekOutcome
from hydrouc.report.comparison_page import comparison_page
from hydrouc.report.week_page import week_page
from hydrouc.river.schedule import replay
from tests.report.solutions import HOSTILE, clock_change, solution, with_every_rule
from tests.report.test_shift_sections import HILL

BROWSER = shutil.which("chromium") or shutil.which("google-chrome")
UNIT = "<b>%{x}</b>&amp;</script>"
PROBE = """<script>
const blocked = [];
document.addEventListener("securitypolicyviolation", (event) => blocked.push(event.blockedURI));
const texts = (plot, selector) => [...plot.querySelectorAll(selector)].map((node) => node.textContent);
const pause = () => new Promise((resume) => setTimeout(resume, 200));
(async () => {
  plots.forEach(draw);
  await pause();
  const [river, plant] = plots;
  const seen = { units: texts(plant, ".ytick text"), ticks: texts(plant, ".xtick text") };
  seen.title = document.title;
  seen.buttons = [...plant.querySelectorAll(".modebar-btn")].length;
  Plotly.Fx.hover(plant, { xval: 3.4, yval: 1 }, "xy");
  await pause();
  seen.hover = texts(plant, ".hoverlayer text");
  await Plotly.relayout(river, { "xaxis.range[0]": 1.2, "xaxis.range[1]": 2.8 });
  await pause();
  seen.zoomed = [...plant.layout.xaxis.range];
  await Plotly.relayout(plant, { "xaxis.autorange": true });
  await pause();
  seen.restored = [...river.layout.xaxis.range];
  document.body.dataset.seen = JSON.stringify({ ...seen, blocked });
})();
</script></body>"""
PRINT_PROBE = """<script>
window.dispatchEvent(new Event("beforeprint"));
setTimeout(() => {
  const marks = ".scatterlayer path, .barlayer path";
  const contoured = (plot) => plot.data[0].type !== "contour" || !!plot.querySelector(".contourlevel path");
  const drawn = plots.map((plot) => !!plot.querySelector(marks) && contoured(plot));
  const right = (node) => node.getBoundingClientRect().right;
  const fit = plots.map((plot) => right(plot.querySelector(".main-svg")) <= right(document.body));
  console.log("probed"); // shows that the test can hear the console
  document.body.dataset.seen = JSON.stringify({ drawn, fit });
}, 500);
</script></body>"""

pytestmark = [
    pytest.mark.slow,
    pytest.mark.skipif(BROWSER is None, reason="needs chromium or google-chrome on the PATH"),
]


def browse(folder, content, probe):
    """What the probe saw, and under "console" each line that the page logged."""
    before, _, after = content.rpartition("</body>")
    page = folder / "report.html"
    page.write_text(before + probe + after, encoding="utf-8")
    flags = ["--headless", "--disable-gpu", "--disable-quic", "--no-first-run", "--disable-sync"]
    flags += ["--disable-background-networking", "--disable-component-update", "--window-size=1280,1400"]
    flags += [f"--user-data-dir={folder / 'profile'}", "--virtual-time-budget=5000", "--dump-dom"]
    flags.append("--enable-logging=stderr")
    if hasattr(os, "geteuid") and os.geteuid() == 0:
        flags.append("--no-sandbox")  # Chromium does not start as root without it
    run = subprocess.run([BROWSER, *flags, page.as_uri()], capture_output=True, encoding="utf-8", timeout=120)
    found = re.search(r'<body[^>]* data-seen="([^"]*)"', run.stdout)
    assert found, run.stderr
    return json.loads(html.unescape(found[1])) | {
        "console": re.findall(r'CONSOLE.*?"(.*)", source', run.stderr)
    }


@pytest.fixture(scope="module")
def seen(tmp_path_factory):
    page = week_page(solution(clock_change(), [HOSTILE], UNIT))
    return browse(tmp_path_factory.mktemp("browser"), page, PROBE)


def every_kind_of_chart():
    """Of the two turbines, one has a hill chart and the other a curve."""
    base = with_every_rule()
    lake, dam = base.week.river.plants
    units = (dam.units[0].model_copy(update={"efficiency": HILL}), dam.units[1])
    river = base.week.river.model_copy(update={"plants": (lake, dam.model_copy(update={"units": units}))})
    week = replace(base.week, river=river)
    return week_page(replace(base, week=week, schedule=replay(week, base.schedule.plan)))


def compared():
    def operation(mwh):
        series = {"turbined_m3s": (50.0, mwh), "spill_m3s": (0.0, 5.0), "head_m": (100.0, 99.0)}
        return PlantOperation.model_construct(net_mwh=mwh, starts=1, **series)

    ways = {"recorded": operation(80.0), "optimised": operation(90.0), "reloaded_mwh": 85.0}
    plant = PlantOutcome(
        name=HOSTILE, has_units=True, turbined_hm3=1, water_saved_hm3=None, meter=None, **ways
    )
    times = {"number": 1, "start": "2026-01-05T00:00:00", "edges_hours": (0, 84, 168)}
    notes = {"fingerprint": "", "status": "complete", "bound_mwh": None, "assumptions": (), "breaches": ()}
    week = WeekOutcome(plants=(plant,), **times, **notes)
    return comparison_page(Comparison(HOSTILE, (week,), (), "complete", (), ()))


@pytest.mark.parametrize(("page", "charts"), [(every_kind_of_chart, 5), (compared, 2)])
def test_every_chart_is_drawn_to_the_paper_s_width_with_a_silent_console(tmp_path, page, charts):
    seen = browse(tmp_path, page(), PRINT_PROBE)
    assert seen == {"drawn": [True] * charts, "fit": [True] * charts, "console": ["probed"]}


def test_names_are_drawn_as_written(seen):
    assert seen["title"] == f"Schedule: {HOSTILE}"
    assert seen["units"] == ["A", UNIT]
    assert f"Unit {UNIT}: 17.66 MW at 20 m³/s" in seen["hover"]


def test_the_repeated_hour_appears_twice(seen):
    assert seen["ticks"][1:3] == ["01:00Sun 01 NovUTC-04:00", "01:00Sun 01 NovUTC-05:00"]
    assert "Period from 2026-11-01 02:00 UTC-05:00" in seen["hover"]


def test_zooming_one_chart_zooms_all_to_whole_periods(seen):
    assert seen["zoomed"] == [1, 3]
    assert seen["restored"] == [0, 4]


def test_nothing_is_requested_and_there_is_no_upload_button(seen):
    assert seen["blocked"] == seen["console"] == []
    assert seen["buttons"] == 1
