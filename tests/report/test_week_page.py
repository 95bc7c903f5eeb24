import json
import re
from dataclasses import replace
from html.parser import HTMLParser

import numpy as np
import pytest

from hydrouc.report.week_figures import plant_figure, river_figure
from hydrouc.report.week_page import week_page
from hydrouc.report.week_text import headline
from hydrouc.river.schedule import Plan, replay
from tests.report.solutions import HOSTILE, clock_change, hours, solution


class Page(HTMLParser):
    """The elements, the visible text and the JSON blocks of a page."""

    def __init__(self, content):
        super().__init__()
        self.elements, self.text, self.blocks = [], "", []
        self.feed(re.sub(r"<script>.*?</script>", "", content, flags=re.DOTALL))

    def handle_starttag(self, tag, attrs):
        self.elements.append((tag, dict(attrs)))

    def handle_data(self, data):
        if self.cdata_elem == "script":
            self.blocks.append(json.loads(data, parse_constant=pytest.fail))
        else:
            self.text += data


def trace(figure, name):
    (found,) = [each for each in figure["data"] if each.get("name", each["type"]) == name]
    return found


def test_headline_figures():
    # 0.8829 MW per m3/s, on 4 x 50 + 20 m3/s for an hour each; 25 m3/s spilled for an hour.
    assert headline(solution(hours(4))) == {
        "Objective": "194.2 MWh",
        "Bound": "196.2 MWh",
        "Gap": "1.000 %",
        "Energy": "194.2 MWh",
        "Starts": "1",
        "Spill": "0.09 hm3",
    }


def test_page_gives_the_headline_the_status_and_the_notes():
    stopped = replace(solution(hours(4)), status="time limit", notes=("The gap was not reached.",))
    text = Page(week_page(stopped)).text
    for expected in ("196.2 MWh", "1.000 %", "stopped at the time limit", "The gap was not reached."):
        assert expected in text


def test_page_without_a_bound_or_water_values():
    page = Page(week_page(replace(solution(hours(1)), raw_bound=None, water_value_per_hm3=None)))
    assert "proved no bound" in page.text
    assert "Water value" not in json.dumps(page.blocks)


def test_unit_chart_shows_power_outages_and_starts():
    figure = plant_figure(solution(hours(4)), 0)
    always, late = trace(figure, "heatmap")["z"]
    assert always == pytest.approx([44.145] * 4, abs=0.01)
    assert late == [None, None, None, 17.66]
    outage, start = trace(figure, "Outage"), trace(figure, "Start")
    assert (outage["y"], outage["base"], outage["x"]) == ([1], [0], [1])
    assert (start["y"], start["x"]) == ([1], [3])


def test_water_charts():
    figure = plant_figure(solution(hours(4)), 0)
    assert trace(figure, "Volume")["y"] == [5, 4.91, 4.91, 4.91, 4.838]
    assert trace(figure, "Least: 1")["y"] == [1, 1]
    assert trace(figure, "Greatest: 9")["y"] == [9, 9]
    assert trace(figure, "Turbined")["y"][1:-1] == [50, 50, 50, 70]
    assert trace(figure, "Spill, on top")["y"][1:-1] == [25, 0, 0, 0]
    assert trace(figure, "Water value")["y"][1:-1] == [245] * 4


def test_river_chart_adds_the_plants_and_shows_the_price():
    two = solution(hours(2), ["Upper", "Lower"])
    figure = river_figure(replace(two, week=replace(two.week, price=np.array([30.0, -5.0]))))
    assert trace(figure, "Power")["y"][1:-1] == [88.29, 123.61]
    assert trace(figure, "Price")["y"][1:-1] == [30, -5]


def test_an_idle_plant_and_unknown_water_values_give_valid_json():
    base = solution(hours(3))
    idle = replay(base.week, Plan((np.zeros((2, 3)),), np.zeros((1, 3))))
    page = Page(week_page(replace(base, schedule=idle, water_value_per_hm3=np.full((1, 3), np.nan))))
    assert trace(page.blocks[1], "heatmap")["z"] == [[None] * 3] * 2


def test_times_keep_their_offsets_across_a_clock_change():
    assert Page(week_page(solution(clock_change()))).blocks[-1] == [
        "2026-11-01 00:00 UTC-04:00",
        "2026-11-01 01:00 UTC-04:00",
        "2026-11-01 01:00 UTC-05:00",
        "2026-11-01 02:00 UTC-05:00",
        "2026-11-01 03:00 UTC-05:00",
    ]


def test_names_stay_text_and_nothing_is_fetched():
    content = week_page(replace(solution(hours(2), [HOSTILE], HOSTILE), notes=(HOSTILE,)))
    page = Page(content)
    assert HOSTILE not in content
    assert HOSTILE in page.text
    assert not [tag for tag, attributes in page.elements if tag in ("img", "b") or "src" in attributes]
    assert {attributes["href"] for _, attributes in page.elements if "href" in attributes} == {
        "data:,",
        "#plant-1",
    }


def test_a_long_horizon_adds_little_to_the_file():
    assert len(week_page(solution(hours(1680)))) - len(week_page(solution(hours(1)))) < 300_000
