"""What only a browser can show: that the charts draw, and what plotly.js makes of names and times."""

import html
import json
import os
import re
import shutil
import subprocess

import pytest

from hydrouc.report.week_page import week_page
from tests.report.solutions import HOSTILE, clock_change, solution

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

pytestmark = pytest.mark.skipif(BROWSER is None, reason="needs chromium or google-chrome on the PATH")


@pytest.fixture(scope="module")
def seen(tmp_path_factory):
    folder = tmp_path_factory.mktemp("browser")
    before, _, after = week_page(solution(clock_change(), [HOSTILE], UNIT)).rpartition("</body>")
    page = folder / "report.html"
    page.write_text(before + PROBE + after, encoding="utf-8")
    flags = ["--headless", "--disable-gpu", "--disable-quic", "--no-first-run", "--disable-sync"]
    flags += ["--disable-background-networking", "--disable-component-update", "--window-size=1280,1400"]
    flags += [f"--user-data-dir={folder / 'profile'}", "--virtual-time-budget=5000", "--dump-dom"]
    if hasattr(os, "geteuid") and os.geteuid() == 0:
        flags.append("--no-sandbox")  # Chromium does not start as root without it
    run = subprocess.run([BROWSER, *flags, page.as_uri()], capture_output=True, encoding="utf-8", timeout=120)
    found = re.search(r'<body data-seen="([^"]*)"', run.stdout)
    assert found, run.stderr
    return json.loads(html.unescape(found[1]))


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
    assert seen["blocked"] == []
    assert seen["buttons"] == 1
