"""The folder that `expand` writes."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from hydrouc.arrays import Floats
from hydrouc.formats.base.csv_text import Columns, csv_text
from hydrouc.formats.base.inputs import InputFile, provenance, summary_text
from hydrouc.study.expansion.run import ExpansionResult
from hydrouc.study.model import WEEK_HOURS

FILES = ("candidates.csv", "link_use.csv", "iterations.csv", "summary.json", "report.html")


def _cells(values: Floats) -> list[float | None]:
    """Return numbers as CSV cells, with None for those that are not finite."""
    return [float(value) + 0.0 if np.isfinite(value) else None for value in values]


def candidate_columns(result: ExpansionResult) -> Columns:
    """Return candidates.csv: each candidate's investment, cost and marginal value."""
    candidates, built = result.expansion.candidates, result.investment_mw.tolist()
    return {
        "candidate": [each.name for each in candidates],
        "link": [result.expansion.study.links[each.link].name for each in candidates],
        "investment_mw": built,
        "units": [
            each.unit_mw and round(mw / each.unit_mw) for each, mw in zip(candidates, built, strict=True)
        ],
        "max_mw": [each.max_mw for each in candidates],
        "investment_cost": _cells(result.investment_costs),
        "annual_cost_per_mw": [each.annual_cost_per_mw for each in candidates],
        "annual_value_per_mw": _cells(result.annual_value_per_mw),
    }


def link_columns(result: ExpansionResult) -> Columns:
    """Return link_use.csv: each link's mean capacity, flow and value. An infinite capacity is None."""
    use, study = result.best.use, result.expansion.study
    means = {
        "forward_capacity_mw": use.forward_room_mwh,
        "backward_capacity_mw": use.backward_room_mwh,
        "forward_flow_mw": use.forward_mwh,
        "backward_flow_mw": use.backward_mwh,
    }
    return {
        "link": [link.name for link in study.links],
        **{key: _cells(weekly.mean(axis=1) / WEEK_HOURS) for key, weekly in means.items()},
        "full_hours": _cells(use.full_hours.sum(axis=1)),
        "annual_value_per_mw": _cells(use.value_per_mw.sum(axis=1) / result.expansion.cost_years),
    }


def _iteration_columns(result: ExpansionResult) -> Columns:
    """Return iterations.csv: each trial's investment, cost and bound."""
    trials = result.iterations
    return {
        "iteration": list(range(1, len(trials) + 1)),
        "step": [each.step for each in trials],
        "allowed": ["yes" if each.allowed else "no" for each in trials],
        "cost": [each.cost for each in trials],
        "best_cost": [each.best_cost for each in trials],
        "bound": [each.bound for each in trials],
        "seconds": [round(each.seconds, 3) for each in trials],
        **{
            f"{candidate.name}.investment_mw": [float(each.investment_mw[index]) for each in trials]
            for index, candidate in enumerate(result.expansion.candidates)
        },
    }


def summary(result: ExpansionResult, inputs: Sequence[InputFile] = ()) -> dict[str, Any]:
    """Return the content of an expansion's summary.json."""
    expansion, names = result.expansion, [each.name for each in result.expansion.candidates]
    return {
        "objective": result.cost,
        "bound": result.bound,
        "gap": result.gap,
        "investment_mw": dict(zip(names, result.investment_mw.tolist(), strict=True)),
        "investment_cost": result.investment_cost,
        "operating_cost": result.best.cost,
        "cost_without_investment": result.cost_without,
        "chained_cost": result.chained_cost,
        "annual_cost_factor": expansion.cost_years,
        "years": len(expansion.year_shares),
        "weeks": expansion.study.weeks,
        "iterations": len(result.iterations),
        "status": result.status,
        "notes": list(result.notes),
        **provenance(inputs),
    }


def expansion_files(
    result: ExpansionResult, report_html: str, inputs: Sequence[InputFile] = ()
) -> dict[str, str]:
    """Return the content of every file of an expansion's results, by its name."""
    tables = (csv_text(make(result)) for make in (candidate_columns, link_columns, _iteration_columns))
    return dict(zip(FILES, (*tables, summary_text(summary(result, inputs)), report_html), strict=True))
