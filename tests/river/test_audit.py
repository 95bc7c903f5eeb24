import ast
import math
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from pytest import approx

import hydrouc.river.audit
from hydrouc.river.audit import Rule, audit, claims_of, totals
from hydrouc.river.audit.violation import RAMPS
from hydrouc.river.schedule import replay
from tests.river.by_hand import at, outage, plan, plant, unit, week
from tests.river.test_audit_rules import PLANT_RULES, TESTED_ALONE, UNIT_RULES


def judge(flow=(50, 50, 50), spill=(0, 0, 0), inflow=None, g1=None, dam=None, **keys):
    """One unit for three hours. Unless given, the inflow keeps the reservoir level."""
    inflow = np.add(flow, spill) if inflow is None else inflow
    case = week([plant(units=[unit(**g1 or {})], **dam or {})], [inflow], **keys)
    return audit(case, plan([flow], spill_m3s=[spill]))


# The rule, a case that breaks it and no other, then the unit, the hour and the amount.
BROKEN = [
    (Rule.NOT_FINITE, {"flow": (50, math.nan, 50)}, "G1", 1, math.nan),
    (Rule.NOT_FINITE, {"spill": (0, 0, math.inf)}, None, 2, math.inf),
    (Rule.NEGATIVE_FLOW, {"flow": (50, -2, 50), "spill": (0, 2, 0)}, "G1", 1, 2),
    (Rule.NEGATIVE_SPILL, {"spill": (-3, 0, 0)}, None, 0, 3),
    (Rule.VOLUME_LOW, {"inflow": (-50, 150, 50), "dam": {"volume_hm3": [9.9, 20]}}, None, 0, 0.26),
    (Rule.VOLUME_HIGH, {"inflow": (50, 150, -50), "dam": {"volume_hm3": [0, 10]}}, None, 1, 0.36),
    (Rule.FINAL_VOLUME_LOW, {"final_volume_hm3": 10.5}, None, 2, 0.5),
    (Rule.FINAL_VOLUME_HIGH, {"final_volume_hm3": 9}, None, 2, 1),
    (Rule.OUTFLOW_LOW, {"spill": (10, 4, 10), "dam": {"min_outflow_m3s": 60}}, None, 1, 6),
    (Rule.TOO_FEW_UNITS, {"flow": (50, 0, 50), "dam": {"min_units": 3}}, None, 1, 1),
    (Rule.OUTAGE, {"outages": [outage("G1", 1, 2)]}, "G1", 1, 50),
    (Rule.OUTAGE, {"outages": [outage("G1", 2.99, 50)]}, "G1", 2, 50),
    (Rule.OUTAGE, {"outages": [outage("G1", -9, 0.01)]}, "G1", 0, 50),
    (Rule.NO_HEAD, {"spill": (0, 50, 0), "dam": {"tailrace": {"polynomial": [10, 1]}}}, "G1", 1, 0),
    (Rule.FLOW_LOW, {"flow": (50, 4, 0)}, "G1", 1, 6),
    (Rule.FLOW_HIGH, {"flow": (101, 50, 50)}, "G1", 0, 1),
    (Rule.FLOW_FORBIDDEN, {"flow": (20, 28, 30), "g1": {"forbidden_m3s": [[20, 30]]}}, "G1", 1, 2),
    (Rule.POWER_LOW, {"flow": (50, 0, 10), "g1": {"power_mw": [10, 99]}}, "G1", 2, 0.19),
    (Rule.POWER_HIGH, {"flow": (50, 100, 50), "g1": {"power_mw": [0, 98]}}, "G1", 1, 0.1),
    (Rule.POWER_FORBIDDEN, {"flow": (50, 10, 50), "g1": {"forbidden_mw": [[9, 20]]}}, "G1", 1, 0.81),
]

# Three hours at 49.05 MW and one start: 147.15 MWh.
FALSE = [
    (Rule.REPORTED_POWER, {"power_mw": (np.array([[49.05, 49.07, 49.059]]),)}, 0.02),
    (Rule.REPORTED_POWER, {"power_mw": (np.array([[49.05, math.nan, 49.05]]),)}, math.nan),
    (Rule.REPORTED_VOLUME, {"volume_end_hm3": np.array([[10.0009, 9.998, 10]])}, -0.002),
    (Rule.REPORTED_OBJECTIVE, {"objective": 147.1502}, 0.0002),
    (Rule.REPORTED_OBJECTIVE, {"objective": math.nan}, math.nan),
    (Rule.REPORTED_ENERGY, {"energy_mwh": 147}, -0.15),
    (Rule.REPORTED_STARTS, {"starts": 0}, -1),
    (Rule.REPORTED_GAP, {"bound": 147.15 * 1.01, "gap": 1.0}, 0.99),
    (Rule.BOUND, {"bound": 147}, 0.15),
    (Rule.BOUND, {"bound": math.nan}, math.nan),
]


def judge_claims(**figures):
    case, decisions = week([plant()], [[50] * 3]), plan([[50] * 3])
    return audit(case, decisions, replace(claims_of(replay(case, decisions)), **figures))


def test_every_rule_has_a_case():
    listed = {case[0] for case in BROKEN + FALSE + UNIT_RULES + PLANT_RULES}
    ramps = {rule for ramp in RAMPS for rule in (ramp.fall, ramp.rise)}
    assert listed | ramps | TESTED_ALONE == set(Rule)


@pytest.mark.parametrize("ramp", RAMPS, ids=lambda ramp: ramp.key)
def test_each_side_of_every_ramp_is_caught(ramp):
    for rates, rule in (([0, 999], ramp.fall), ([999, 0], ramp.rise)):
        dam = {"forebay": {"polynomial": [109, 0.1]}, ramp.key: rates}
        (found,) = judge(flow=(50, 20, 80), spill=(5, 0, 10), inflow=(55, 55, 55), dam=dam)
        assert (found.rule, found.amount_unit) == (rule, ramp.unit)


@pytest.mark.parametrize(("rule", "case", "name", "hour", "amount"), BROKEN)
def test_a_broken_limit_is_caught(rule, case, name, hour, amount):
    (found,) = judge(**case)
    assert (found.rule, found.plant, found.unit, found.time) == (rule, "Dam", name, at(hour))
    assert found.amount == approx(amount, nan_ok=True)


@pytest.mark.parametrize(("rule", "figures", "amount"), FALSE)
def test_a_false_claim_is_caught(rule, figures, amount):
    (found,) = judge_claims(**figures)
    assert (found.rule, found.amount) == (rule, approx(amount, nan_ok=True))


@pytest.mark.parametrize("gap", [0.25, 0.2, None])
def test_a_gap_may_be_a_fraction_of_the_objective_or_of_the_bound(gap):
    assert judge_claims(bound=147.15 * 1.25, gap=gap) == []


@pytest.mark.parametrize(
    "case",
    [
        lambda share: {"flow": (50, 100 + 1e-3 * share, 50)},
        lambda share: {"flow": (50, 1e-3 * share, 50)},
        lambda share: {"spill": (0, -1e-3 * share, 0)},
        lambda share: {"g1": {"power_mw": [0, 49.05 - 1e-3 * share]}},
        lambda share: {"g1": {"forbidden_m3s": [[50 - 1e-3 * share, 60]]}},
        lambda share: {"final_volume_hm3": 10 + 1e-4 * share},
        lambda share: {"dam": {"volume_hm3": [10 + 1e-4 * share, 20]}},
    ],
)
def test_tolerances(case):
    assert judge(**case(0.9)) == []
    assert judge(**case(1.1)) != []


def test_an_outage_excuses_min_units_and_only_takes_periods_that_it_touches():
    outages = [outage("G1", 1, 2), outage("G1", -5, 0), outage("G1", 3, 4)]
    assert judge(flow=(50, 0, 50), dam={"min_units": 1}, outages=outages) == []


def test_outages_without_offsets():
    stop = outage("G1", 1, 2)
    stop = stop.model_copy(update={key: getattr(stop, key).replace(tzinfo=None) for key in ("start", "end")})
    case = week([plant()], [[50] * 3], outages=[stop])
    case = replace(case, times=tuple(time.replace(tzinfo=None) for time in case.times))
    assert [found.time for found in audit(case, plan([[50] * 3]))] == [stop.start]


def test_absurd_flows_are_reported_without_a_crash():
    found = judge(flow=(1e308, 1e200, 50), spill=(1e308, 0, 0), inflow=(0, 0, 0))
    assert Rule.FLOW_HIGH in {violation.rule for violation in found}


def test_a_plan_of_another_shape_is_a_programming_error():
    with pytest.raises(ValueError, match="shapes"):
        audit(week([plant()], [[50] * 3]), plan([[50] * 2]))


def test_a_violation_reads_as_one_line():
    assert [str(*judge(flow=(101, 50, 50))), str(*judge_claims(energy_mwh=147))] == [
        "Dam, unit G1, 2026-01-05T00:00:00+00:00: flow is above its maximum by 1 m3/s",
        "whole schedule: reported energy is off by -0.15 MWh",
    ]


@pytest.mark.parametrize(("price", "objective"), [(None, 196.2 - 5 - 2 * 1), ([2, 9, 1], 294.3 - 100)])
def test_a_units_own_start_charge_wins_even_if_zero(price, objective):
    units = [unit("G1"), unit("G2", start_penalty_mwh=1, start_cost=0)]
    case = week(
        [plant(units=units, start_penalty_mwh=5, start_cost=100)], [[0] * 3], price=price, running=["G1"]
    )
    found = totals(case, plan([[50, 0, 50], [50, 0, 50]]))
    assert (found.objective, found.energy_mwh, found.starts) == approx((objective, 196.2, 3))


@pytest.mark.parametrize("seed", range(20))
def test_the_two_physics_agree_on_random_rivers(seed):
    random = np.random.default_rng(seed)
    chart = {
        "flow_m3s": [20, 50, 90],
        "head_m": [92, 96, 99],
        "values": random.uniform(0.6, 1, (3, 3)).tolist(),
    }
    units = [
        unit("G1", efficiency=chart, loss_coefficient=3e-4),
        unit("G2", efficiency={"flow_m3s": [30, 70], "values": [0.7, 0.9]}, start_cost=3),
        unit("G3", efficiency={"polynomial": [0.5, 4e-3, 2e-3, 1e-5, -4e-5, -1e-6]}),
    ]
    table = {"volume_hm3": [9, 10, 12], "level_m": [105, 110, 112]}
    plants = [
        plant("C", units, forebay=table, loss_coefficient=1e-5, start_cost=40),
        plant(
            "A", units, downstream="C", travel_hours=random.uniform(0, 9), tailrace={"polynomial": [9, 0.02]}
        ),
        plant("B", units, downstream="C", travel_hours=seed % 3, forebay={"polynomial": [100, 0.8, 0.01]}),
    ]
    periods, step_hours = seed % 7 + 1, random.choice([0.25, 1 / 3, 1, 2])
    inflow, price = random.uniform(-20, 200, (3, periods)), random.uniform(-10, 90, periods)
    case = week(plants, inflow, step_hours, price, running=["G2"], previous_outflow_m3s=70)
    flows = random.uniform(10, 100, (3, 3, periods)) * random.integers(0, 2, (3, 3, periods))
    decisions = plan(*flows, spill_m3s=random.uniform(0, 30, (3, periods)))
    schedule = replay(case, decisions)
    assert audit(case, decisions, claims_of(schedule)) == audit(case, decisions)
    assert totals(case, decisions).objective == approx(schedule.objective, rel=1e-10)


def test_the_audit_borrows_nothing_from_the_optimisers():
    helpers = {"available", "start_charges", "running_before", "fewest_units", "value_per_mwh", "periods"}
    helpers |= {
        "below",
        "above",
        "axis",
        "turbined_m3s",
        "given",
        "touched",
        "duties",
        "edges_hours",
        "generates",
    }
    helpers |= {"in_service", "directions", "stop_charges", "pumping_before"}
    for path in Path(hydrouc.river.audit.__file__).parent.glob("*.py"):
        module = ast.parse(path.read_text("utf-8"))
        # Imports for annotations alone stand under `if TYPE_CHECKING`, and so are not in the body.
        ours = {node.module for node in module.body if isinstance(node, ast.ImportFrom)}
        assert all(name.startswith("hydrouc.river.audit") for name in ours if name.startswith("hydrouc"))
        assert not helpers & {node.attr for node in ast.walk(module) if isinstance(node, ast.Attribute)}
