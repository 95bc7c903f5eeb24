import json
import re
from hashlib import sha256
from pathlib import Path

import pytest

from hydrouc.formats.river.reader import read_river

SAGUENAY = Path(__file__).parents[2] / "plants" / "saguenay"


@pytest.fixture
def river(tmp_path):
    """The example with a flat 90 % for every chart."""
    text = (SAGUENAY / "river.toml").read_text(encoding="utf-8")
    text = re.sub(r"(?ms)^efficiency\.flow_m3s.*?^\]", "efficiency.polynomial = [0.9, 0, 0, 0, 0, 0]", text)
    (tmp_path / "river.toml").write_text(text, encoding="utf-8")
    return tmp_path / "river.toml"


def write_history(folder, without):
    """The first ten days, less the columns whose names match."""
    rows = [line.split(",") for line in (SAGUENAY / "history.csv").read_text().splitlines()[:241]]
    kept = [at for at, name in enumerate(rows[0]) if not re.search(without, name)]
    (folder / "history.csv").write_text("".join(",".join(row[at] for at in kept) + "\n" for row in rows))
    return folder / "history.csv"


def test_it_fits_the_metered_plant_and_leaves_the_other(hydrouc, river, tmp_path):
    history, out = write_history(tmp_path, "Savane.*power"), tmp_path / "new" / "fitted.toml"
    run = hydrouc("calibrate", river, history, "--out", out)
    assert run.status == 0
    assert "Chute-du-Diable: fitted to unit flows and powers, with a metered tailrace." in run.out
    assert "Chute-Savane: left as it is, since the record has no power for it." in run.out
    assert "held-out days" in run.out and "Screening" in run.out and "Warning: " in run.out
    before, after = map(float, re.search(r"\n  plant .* (\S+) \(\S+\) +(\S+) \(\S+\)\n", run.out).groups())
    assert after < 0.5 < before
    guess, fitted = read_river(river), read_river(out)
    assert fitted.plants[0] != guess.plants[0] and fitted.plants[1] == guess.plants[1]
    again = hydrouc("calibrate", river, history, "--out", tmp_path / "again.toml", "--json", "--quiet")
    assert (again.status, again.err) == (0, "")
    assert [plant["fitted"] for plant in json.loads(again.out)["plants"]] == [True, False]
    for source in (river, history):
        assert f"# calibrate: {sha256(source.read_bytes()).hexdigest()}" in out.read_text(encoding="utf-8")
    assert (tmp_path / "again.toml").read_bytes() == out.read_bytes()


def test_a_record_without_power_is_bad_input(hydrouc, river, tmp_path):
    run = hydrouc("calibrate", river, write_history(tmp_path, "power"), "--out", tmp_path / "fitted.toml")
    assert run.status == 2
    assert "history.csv: no plant can be fitted" in run.err
    assert not (tmp_path / "fitted.toml").exists()


def test_the_river_file_is_not_overwritten(hydrouc, river):
    text = river.read_bytes()
    run = hydrouc("calibrate", river, SAGUENAY / "history.csv", "--out", river)
    assert (run.status, river.read_bytes()) == (2, text)
    assert "would replace" in run.err
