import pytest

from hydrouc.errors import InputError
from hydrouc.formats.river.reader import read_river
from tests.formats.samples import RIVER, edit, write_case

LOWER_UNIT = RIVER[RIVER.index('[[plant.unit]]\nname = "K"') :]


def read(tmp_path, text):
    write_case(tmp_path, river=text)
    return read_river(tmp_path / "river.toml")


def test_keys_reach_the_model(tmp_path):
    river = read(tmp_path, RIVER)
    upper, lower = river.plants
    assert (river.name, upper.downstream, upper.travel_hours) == ("Rivière", "Lower", 1.5)
    assert (upper.min_units, upper.start_cost, lower.min_outflow_m3s) == (1, 80, 4)
    first, second = upper.units
    assert first.efficiency.values == ((0.7, 0.8), (0.75, 0.9))
    assert (first.forbidden_m3s, first.forbidden_mw) == (((20, 30),), ((2, 3),))
    assert (first.start_cost, second.start_cost) == (30, None)


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("format = 1", "format = 2\nnovelty = 1", "format 2|Upgrade hydrouc"),
        ("format = 1", "format = true", "key format|not a format version"),
        ("format = 1", "format = 0", "not a format version"),
        ("min_units", "min_unit", "plant 'Upper', key min_unit|Did you mean 'min_units'"),
        ("power_mw", "power", "unit 'G1', key power|Did you mean 'power_mw'"),
        ("efficiency.head_m", "efficiency.heads_m", "key efficiency.heads_m|Did you mean 'head_m'"),
        ("min_units", "zzz", "unknown key|The keys here are 'name'"),
        ('[[plant.unit]]\nname = "K"', '[[plant.units]]\nname = "K"', "Did you mean 'unit'"),
        ("travel_hours = 1.5", 'travel_hours = "1.5"', "key travel_hours|expected a number|'1.5'"),
        ("travel_hours = 1.5", "travel_hours = true", "expected a number, found true"),
        ("min_units = 1", "min_units = 1.5", "whole number"),
        ("min_units = 1", "min_units = true", "whole number"),
        ('name = "G1"', "name = 1", "unit number 1, key name|double quotes"),
        ('name = "Upper"\n', "", "plant number 1, key name: missing"),
        ("0.75, 0.9", '0.75, "0.9"', "unit 'G1', key efficiency.values, item 2, item 2: expected a number"),
        ("[0.6, 0.85]", "[0.6, nan]", "unit 'G2', key efficiency.values, item 2|not a finite"),
        ("start_cost = 80.0", "start_cost = inf", "start_cost|not a finite"),
        ("forebay.polynomial = [40.0]", "forebay = 40.0", "key forebay|expected a table"),
        ("forebay.polynomial = [40.0]", "forebay.polynomial = []", "list is empty"),
        ('downstream = "Lower"', 'downstream = "Lowr"', "plant 'Upper'|Did you mean 'Lower'"),
        ('downstream = "Lower"', 'downstream = "Upper"', "cycle: 'Upper' -> 'Upper'"),
        ("min_outflow_m3s = 4.0", 'downstream = "Upper"', "cycle: 'Upper' -> 'Lower' -> 'Upper'"),
        ('downstream = "Lower"\n', "", "plant 'Upper'|travel_hours is given, but downstream is not"),
        ('name = "Lower"', 'name = "Upper"', "two plants are named 'Upper'"),
        ('name = "G2"', 'name = "G1"', "plant 'Upper'|two units are named 'G1'"),
        ('name = "G2"', 'name = "=1+1"', "formula"),
        ("volume_hm3 = [10.0, 50.0]", "volume_hm3 = [50.0, 10.0]", "key volume_hm3|reversed"),
        ("volume_hm3 = [10.0, 50.0]", "volume_hm3 = [10.0]", "[least, greatest]"),
        ("[[20.0, 30.0]]", "[20.0, 30.0]", "key forbidden_m3s|two brackets: [[20.0, 30.0]]"),
        ("[[20.0, 30.0]]", "[[30.0, 20.0]]", "reversed"),
        ("[[20.0, 30.0]]", "[[5.0, 50.0], [45.0, 101.0]]", "unit 'G1'|forbidden_m3s covers all"),
        ("[[2.0, 3.0]]", "[[0.0, 70.0]]", "forbidden_mw covers all"),
        ("flow_m3s = [15.0, 150.0]", "flow_m3s = [0, 0]", "unit 'K'|nothing to run at"),
        ("[10.0, 30.0, 50.0]", "[10.0, 10.0, 50.0]", "key forebay.volume_hm3|must increase"),
        ("[100.0, 106.0, 110.0]", "[100.0, 110.0]", "key forebay|3 values and level_m has 2"),
        ("tailrace.level_m = [10.0, 12.0]", "", "key tailrace|level_m is missing"),
        ("tailrace.level_m = [10.0, 12.0]", "tailrace.polynomial = [1]", "both a table|polynomial"),
        ("[0.9, 0, 0, 0, 0, 0]", "[0.9]", "1 terms|Give 6"),
        ("[0.9, 0, 0, 0, 0, 0]", "[90, 0, 0, 0, 0, 0]", "unit 'K'|not per cent"),
        ("[0.9, 0, 0, 0, 0, 0]", "[0.9, 0, 0, 0, 0, 0]\nefficiency.head_m = [1]", "both a table"),
        ("[0.6, 0.85]", "[60, 85]", "per cent|Divide by 100"),
        ("[0.6, 0.85]", "[0.6, 1.01]", "1.01|from 0 to 1"),
        ("[0.6, 0.85]", "[-0.1, 0.85]", "from 0 to 1"),
        ("[0.6, 0.85]", "[[0.6, 0.85]]", "head_m is missing"),
        ("[[0.7, 0.8], [0.75, 0.9]]", "[0.7, 0.8]", "one flat list"),
        ("[[0.7, 0.8], [0.75, 0.9]]", "[[0.7, 0.8]]", "2 values and values has 1 rows"),
        ("[0.75, 0.9]", "[0.75]", "row 2 of values has 1"),
        ("loss_coefficient = 1e-5", "loss_coefficient = -1e-5", "key loss_coefficient|negative"),
        ("start_cost = 30", "start_cost = -30", "unit 'G1', key start_cost|negative"),
        ("travel_hours = 1.5", "travel_hours = -1.5", "negative"),
        ("[40.0]", "[10.0]", "plant 'Lower'|no positive gross head"),
        ("[40.0]", "[1e308, 1e308]", "no positive gross head"),
        (LOWER_UNIT, "", "plant 'Lower'|Add at least one [[plant.unit]]"),
        (LOWER_UNIT, "unit = []", "has no units"),
        ("travel_hours = 1.5", "travel_hours = 1,5", "line 7|decimal point"),
        ('name = "G1"', "name = \u201cG1\u201d", "straight quotes"),
        ('name = "G1"', "name = G1", "double quotes"),
    ],
)
def test_a_fault_is_refused_with_its_place_and_cause(tmp_path, old, new, words):
    with pytest.raises(InputError) as refusal:
        read(tmp_path, edit(RIVER, old, new))
    for word in ["river.toml", *words.split("|")]:
        assert word in str(refusal.value)


def test_all_faults_are_listed_at_once(tmp_path):
    with pytest.raises(InputError) as refusal:
        read(tmp_path, RIVER.replace("start_cost = ", "start_cost = -"))
    assert len(str(refusal.value).splitlines()) == 2


def test_the_format_key_may_be_absent(tmp_path):
    assert read(tmp_path, edit(RIVER, "format = 1", "")).format == 1


def test_a_week_file_is_recognised(tmp_path):
    with pytest.raises(InputError, match="this is a week file"):
        read_river(write_case(tmp_path))


@pytest.mark.parametrize("junk", ["true", '"x"', "[]", "[[]]", "{}", "[{}]", "-1", "1e308", "2026-01-01"])
def test_any_value_in_any_key_is_read_or_refused(tmp_path, junk):
    lines, refused = RIVER.splitlines(), 0
    keys = [number for number, line in enumerate(lines) if " = " in line]
    for number in keys:
        changed = f"{lines[number].partition(' = ')[0]} = {junk}"
        try:
            read(tmp_path, "\n".join([*lines[:number], changed, *lines[number + 1 :]]))
        except InputError:
            refused += 1
    assert refused > len(keys) / 2


PUMP = "pump = {flow_m3s = [5, 9], efficiency.polynomial = [0.8, 0, 0, 0, 0, 0]}"
PIPE = '[[plant.penstock]]\nloss_coefficient = 1e-4\nunits = ["K"]\n'
BACKWATER = 'tailrace.backwater = {source = "downstream", level_m = [1, 2], rise_m = [0, 1]}'
LAKE = '[[plant]]\nname = "Lake"\nvolume_hm3 = [0, 1]\n'
LEVELS = "forebay.polynomial = [9]\ntailrace.polynomial = [1]\n"
NEW_PUMP = f'[[plant.unit]]\nname = "P"\n{PUMP}\n'


@pytest.mark.parametrize(
    ("more", "words"),
    [
        ('[[plant.unit]]\nname = "P"', "unit 'P'|neither flow_m3s nor pump"),
        ('[[plant.unit]]\nname = "P"\nflow_m3s = [1, 2]', "efficiency is missing"),
        (NEW_PUMP + "power_mw = [1, 2]", "unit 'P'|power_mw describes a turbine"),
        (PUMP.replace("[5, 9]", "[0, 0]"), "key pump|nothing to pump"),
        (PUMP.replace("0.8", "80"), "pump.efficiency.polynomial|not per cent"),
        (PUMP.replace("flow_m3s", "flow"), "key pump.flow|Did you mean 'flow_m3s'"),
        ("pump = {flow_m3s = [5, 9], efficiency = {flow_m3s = [5], values = [0]}}", "more than 0"),
        ("generator = {shaft_mw = [1, 2], efficiency = [0.9]}", "2 values and efficiency has 1"),
        ("generator = {shaft_mw = [1], efficiency = [98]}", "key generator|not per cent"),
        ("generator = {shaft_mw = [1], efficiency = [0]}", "above 0"),
        ("generator = {shaft_mw = [10, 20], efficiency = [0.9, 0.55]}", "does not rise"),
        (
            "flow_by_head = {head_m = [1], low_m3s = [3], high_m3s = [2]}",
            "low_m3s is 3.0 and high_m3s is 2.0",
        ),
        ("forbidden_by_head = [{head_m = [1], low_m3s = [1], high_m3s = [2, 3]}]", "high_m3s has 2"),
        (PIPE + PIPE, "'K' is listed twice"),
        (PIPE.replace('"K"', '"k"'), "penstock number 1|Did you mean 'K'"),
        (PIPE.replace('"K"', ""), "has no units"),
        (LAKE + NEW_PUMP, "plant 'Lake'|forebay is missing"),
        (LAKE + "level_ramp_m_per_hour = [1, 1]", "level_ramp_m_per_hour|forebay is missing"),
        (LAKE + "outflow_ramp_m3s_per_hour = 5", "[fastest fall, fastest rise]"),
        (LAKE + "min_units = 1", "min_units|no units that generate"),
        (LAKE + LEVELS + "turbined_ramp_m3s_per_hour = [1, 1]\n" + NEW_PUMP, "no units that generate"),
        (LAKE + LEVELS + BACKWATER + "\n" + NEW_PUMP, "backwater|downstream is not given"),
        (LAKE + LEVELS + BACKWATER.replace("[0, 1]", "[0]"), "rise_m has 1"),
        (
            LAKE + LEVELS + 'downstream = "Upper"\ntravel_hours = 1\n' + NEW_PUMP,
            "'P' has a pump|travel_hours",
        ),
        (LAKE + "spillway = {level_m = [1, 2], capacity_m3s = [5, 4]}", "capacity_m3s falls"),
        (LAKE + "level_m = [1, 2]", "both volume_hm3 and level_m"),
        (LAKE + "level = [1, 2]", "Did you mean 'level_m'"),
        (LAKE.replace("volume_hm3", "level_m"), "plant 'Lake', key forebay: missing"),
        (LAKE.replace("volume_hm3", "level_m") + LEVELS, "key level_m|does not reach both 0 and 1 m"),
    ],
)
def test_a_fault_in_pumps_penstocks_and_levels(tmp_path, more, words):
    with pytest.raises(InputError) as refusal:
        read(tmp_path, RIVER + more)
    for word in words.split("|"):
        assert word in str(refusal.value)


def test_a_backwater_needs_the_forebay_below(tmp_path):
    with pytest.raises(InputError, match="'Lake' has no forebay"):
        read(tmp_path, edit(RIVER, "min_outflow_m3s = 4.0", f'downstream = "Lake"\n{BACKWATER}') + LAKE)
