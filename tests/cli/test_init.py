from hydrouc import read_week


def test_the_example_is_an_energy_week_with_an_outage(hydrouc, tmp_path):
    run = hydrouc("init", tmp_path / "new" / "x")
    assert run.status == 0
    week = read_week(tmp_path / "new" / "x" / "saguenay" / "week.toml")
    assert (week.periods, week.objective) == (168, "energy")
    assert week.outages


def test_a_changed_file_is_kept_and_a_deleted_one_restored(hydrouc, tmp_path):
    hydrouc("init", tmp_path)
    river, series = tmp_path / "saguenay" / "river.toml", tmp_path / "saguenay" / "week.csv"
    river.write_bytes(b"mine \xff")
    series.unlink()
    run = hydrouc("init", tmp_path)
    assert run.status == 0
    assert river.read_bytes() == b"mine \xff"
    assert series.is_file()
    assert "Copied 1 file " in run.out
    assert run.out.count("Kept") == 1


def test_a_file_in_the_way_is_refused_before_anything_is_copied(hydrouc, tmp_path):
    (tmp_path / "saguenay").write_text("mine")
    run = hydrouc("init", tmp_path)
    assert run.status == 2
    assert [path.name for path in tmp_path.iterdir()] == ["saguenay"]
