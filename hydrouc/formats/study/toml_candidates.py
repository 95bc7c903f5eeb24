"""Our study file with its candidates, as an `Expansion`."""

from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np

from hydrouc.formats.base.explain import refusal
from hydrouc.formats.study.toml_study import read_toml_study
from hydrouc.study.expansion.model import YEAR_WEEKS, Candidate, Expansion, InvestmentLimit
from hydrouc.study.model import Study
from hydrouc.words import counted


def read_toml_expansion(path: Path) -> Expansion:
    """Read a study file with its candidates and investment limits as an `Expansion`."""
    read = read_toml_study(path)
    file, study, links = read.file, read.study, [link.name for link in read.study.links]
    if not file.candidate:
        raise refusal(path, read.document, [(("candidate",), "missing. Add at least one [[candidate]].")])
    candidates = tuple(
        Candidate(
            keys.name,
            links.index(keys.link),
            keys.annual_cost_per_mw,
            keys.most_mw,
            read.scenarios.of(keys.forward_share),
            read.scenarios.of(keys.forward_share if keys.backward_share is None else keys.backward_share),
            keys.unit_mw,
        )
        for keys in file.candidate
    )
    limits = tuple(
        InvestmentLimit(
            keys.name,
            np.array([keys.weights.get(each.name, 0.0) for each in candidates]),
            -np.inf if keys.min_sum is None else keys.min_sum,
            np.inf if keys.max_sum is None else keys.max_sum,
        )
        for keys in file.investment_limit
    )
    convex = replace(
        study,
        commitment="fast" if study.commitment == "fast" else "accurate",
        second_pass=False,
        one_way=False,
    )
    return Expansion(convex, candidates, limits, cost_years=study.weeks / YEAR_WEEKS, notes=(*_notes(study),))


def _notes(study: Study) -> Iterator[str]:
    """Yield notes on how an expansion simplifies the study's operation."""
    if study.weeks != YEAR_WEEKS:
        yield (
            f"The study has {counted(study.weeks, 'week')}, so {study.weeks}/{YEAR_WEEKS} of each annual "
            "cost is set against it. Its weeks are taken to be typical of a year."
        )
    if study.commitment == "milp":
        yield "A bound needs weeks without whole numbers, so mode milp is run as accurate."
    if study.clusters or study.stores:
        rule = "with no units counted" if study.commitment == "fast" else "with units counted in fractions"
        both = ", and a store may fill and empty in one hour" if study.stores else ""
        yield (
            f"Operation is each week's first pass, {rule}{both}. For the system cost, add the investment to "
            "the links and run hydrouc study."
        )
