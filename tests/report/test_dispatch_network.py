"""The charts of many areas, links and stores."""

from hydrouc.clock import Clock
from hydrouc.report.dispatch_page import network_sections
from hydrouc.system.run import solve
from tests.system.builders import area, link, network, store


def test_many_links_and_stores_become_rows_of_shades():
    # Each store sends 10 MW to the first area, against its link's direction.
    links = [link(0, at, forward_mw=0, backward_mw=20) for at in range(1, 22)]
    stores = [store(str(at), area=at, max_output_mw=10) for at in range(1, 22)]
    areas = area("hub", [210]), *(area(str(at), [0]) for at in range(1, 22))
    sections = network_sections(solve(network(*areas, links=links, stores=stores), clock=Clock()))
    (_, remark, _), (_, _, flows), (_, _, levels) = sections
    assert "first 20 areas" in remark
    assert (flows["data"][0]["z"], levels["data"][0]["z"]) == ([[-50]] * 21, [[40]] * 21)
