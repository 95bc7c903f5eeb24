import pytest

from hydrouc import InputError
from hydrouc.formats.river.reader import read_river
from hydrouc.runs.tables import unavailable_units
from tests.cli.cases import write_week


@pytest.fixture
def river(tmp_path, monkeypatch):
    """A river with colons in its names, in a working folder with its own empty database."""
    monkeypatch.chdir(tmp_path)
    (tmp_path / "dp_tables").mkdir()
    return write_week(tmp_path, plant="Dam:[b]", units=("G:1", "G:2")).with_name("river.toml")


def test_build_says_what_it_built_and_then_reuses_it(hydrouc, river):
    first, second = hydrouc("tables", "build", river), hydrouc("tables", "build", river)
    assert (first.status, second.status) == (0, 0)
    assert "Dam:[b]: built" in first.out
    assert "up to date" in second.out
    assert list(river.with_name("dp_tables").glob("*.h5"))


def test_an_outage_is_prepared_in_the_named_folder(hydrouc, river):
    run = hydrouc("tables", "build", river, "--unavailable", "Dam:[b]:G:2", "--tables", "other")
    assert run.status == 0
    assert "unit G:2" in run.out
    assert list(river.with_name("other").glob("*.h5"))
    assert not list(river.with_name("dp_tables").iterdir())


@pytest.mark.parametrize("command", ["build", "show"])
@pytest.mark.parametrize("label", ["Dam:[b]:G:3", "Weir:G:1", "G:1", ""])
def test_an_unknown_unit_is_refused_with_the_choices(hydrouc, river, command, label):
    run = hydrouc("tables", command, river, "--unavailable", label)
    assert run.status == 2
    assert "Dam:[b]:G:1, Dam:[b]:G:2" in run.err


def test_a_label_that_fits_two_units_is_refused(tmp_path):
    first = read_river(write_week(tmp_path, "a", ["b:c"]).with_name("river.toml"))
    second = read_river(write_week(tmp_path, "a:b", ["c"]).with_name("river.toml"))
    with pytest.raises(InputError, match="could be"):
        unavailable_units(first.model_copy(update={"plants": first.plants + second.plants}), ["a:b:c"])


def test_show_lists_the_database_and_its_damage(hydrouc, river):
    assert "empty" in hydrouc("tables", "show").out
    hydrouc("tables", "build", river)
    victim = next(river.with_name("dp_tables").glob("surfaces-*.h5"))
    victim.write_bytes(b"damaged")
    run = hydrouc("tables", "show")
    assert run.status == 0
    assert "Dam:[b]  combination" in run.out
    assert victim.name in run.out


def test_show_plots_a_surface_for_each_count_of_available_units(hydrouc, river):
    assert hydrouc("tables", "show", river).status == 0
    assert '"name":"2 units"' in river.with_name("river-surfaces.html").read_text(encoding="utf-8")

    assert hydrouc("tables", "show", river, "--unavailable", "Dam:[b]:G:1", "--out", "a/b.html").status == 0
    page = (river.parent / "a" / "b.html").read_text(encoding="utf-8")
    assert '"name":"1 unit"' in page
    assert '"name":"2 units"' not in page


def test_show_with_every_unit_out(hydrouc, river):
    run = hydrouc("tables", "show", river, "--unavailable", "Dam:[b]:G:1", "--unavailable", "Dam:[b]:G:2")
    assert run.status == 0
    assert "No unit can run." in river.with_name("river-surfaces.html").read_text(encoding="utf-8")


@pytest.mark.parametrize("line", ["--out a.html", "--unavailable a:b", "river.toml --out river.toml"])
def test_show_refuses_options_that_make_no_sense(hydrouc, river, line):
    before = river.read_bytes()
    assert hydrouc("tables", "show", *line.split()).status == 2
    assert river.read_bytes() == before


def test_reservoirs_without_turbines_and_pumps(hydrouc, river):
    pump = "pump = { flow_m3s = [20.0, 20.0], efficiency = { polynomial = [0.9, 0, 0, 0, 0, 0] } }"
    lake = '[[plant]]\nname = "Lake"\nvolume_hm3 = [0, 9]'
    river.write_text(f'{river.read_text()}{pump}\n[[plant.unit]]\nname = "P"\n{pump}\n{lake}\n')
    run = hydrouc("tables", "build", river)
    assert run.status == 0
    assert "Lake: has no turbine" in run.out
    assert hydrouc("tables", "show", river).status == 0
    page = river.with_name("river-surfaces.html").read_text(encoding="utf-8")
    assert "It has no turbine." in page
    assert "Pumping is not shown (unit G:2, unit P)." in page
