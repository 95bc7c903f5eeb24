"""Additional constraints and scenarios of short-term storage."""

import numpy as np
import pytest

from hydrouc.errors import InputError
from tests.formats.antares.tiny import BATTERY, BUILDER, BUILDER_ON, GENERAL, STORAGE, firsts, more, rows
from tests.study.builders import run

FOLDER = "input/st-storage/constraints/north/b"


def constrained(variable, operator, hours, limits):
    keys = f"[Rule]\nvariable = {variable}\noperator = {operator}\nhours = {hours}\n"
    return {
        STORAGE: BATTERY + "efficiency = 0.5",
        f"{FOLDER}/additional-constraints.ini": keys,
        f"{FOLDER}/rhs_rule.txt": limits,
    }


def test_each_group_of_hours_meets_the_sum_of_its_limits_in_every_week(read):
    limits = rows(9, count=24) + rows(1, count=168) + rows(2, count=8568)
    days = more(GENERAL, "simulation.start = 2\nsimulation.end = 15")
    result = run(read(constrained("withdrawal", "equal", "[1, 3], [25,27], [168]", limits), days))
    for given_mw, limit_mw in zip(
        result.generation_mw["storage output"][0].reshape(2, 168), (1, 2), strict=True
    ):
        sums = [given_mw[hours].sum() for hours in ([0, 2], [24, 26], [167])]
        assert sums == pytest.approx(np.multiply([2, 2, 1], limit_mw))
        assert given_mw.sum() == pytest.approx(5 * limit_mw)


@pytest.mark.parametrize(
    ("variable", "operator", "limit_mw", "level_mwh"),
    [("injection", "greater", 4, 22), ("netting", "greater", 2, 22), ("netting", "less", -3, 17)],
)
def test_a_constraint_moves_the_first_hours_level_from_20(read, variable, operator, limit_mw, level_mwh):
    result = run(read(constrained(variable, operator, "[1]", rows(limit_mw))))
    taken_mw, given_mw = (result.generation_mw[f"storage {way}"][0, 0] for way in ("input", "output"))
    if variable == "injection":
        assert -taken_mw >= limit_mw - 1e-6
    else:
        assert np.sign(limit_mw) * (result.level_mwh[0, 0] - level_mwh) >= -1e-6
    assert result.level_mwh[0, 0] == pytest.approx(20 - 0.5 * taken_mw - given_mw)


def test_the_scenario_builder_chooses_inflows_and_limits(read):
    rules = "[Default Ruleset]\n" + "".join(
        f"sts,north,{year},b = {year + 1}\nsta,north,{year},b,Rule = {3 - year}\n" for year in range(3)
    )
    study = read(
        constrained("injection", "less", "[1, 2]", rows(1, 2, 3)),
        {BUILDER: rules, "input/st-storage/series/north/b/inflows.txt": rows(4, 5, 6)},
        more(GENERAL, BUILDER_ON + "nbyears = 3"),
    )
    assert firsts(study.storages[0].inflow_mw, 3) == [4, 5, 6]
    assert firsts(study.bindings[0].high, 3) == [6, 4, 2]


@pytest.mark.parametrize("hours", ["", "[0]", "[169]", "1, 2", "[1 2]", "[]"])
def test_bad_hours_are_refused(read, hours):
    with pytest.raises(InputError, match="give groups of hours from 1 to 168"):
        read(constrained("netting", "less", hours, ""))
