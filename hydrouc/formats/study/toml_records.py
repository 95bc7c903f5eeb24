"""The keys that a study adds to those of a system file, and those that it cannot take."""

from collections.abc import Iterator, Sequence
from typing import Any, Self

from pydantic import Field, model_validator

from hydrouc.formats.base.explain import Fault
from hydrouc.formats.system.toml_network import ClusterKeys, EnergyReservoirKeys
from hydrouc.formats.system.toml_records import SystemFile
from hydrouc.formats.system.toml_values import Figure, Size, Sizes, optional
from hydrouc.river.fields import Count, Name, Record, Text, repeated, suggest
from hydrouc.study.model import Commitment

_SIZES_MW = (1e-3, 1e9)


class CandidateKeys(Record):
    """The keys of a `[[candidate]]`: capacity that may be added to a link."""

    name: Name = Field(description="Its name.")
    link: Text = Field(description="The link whose capacity it adds to.")
    annual_cost_per_mw: Size = Field(description="The annuity and the fixed costs of one MW.")
    max_mw: Size | None = optional(None, "Any size up to this may be built.")
    unit_mw: Size | None = optional(None, "Or whole units of this size.")
    max_units: Count | None = optional(None, "The most of those units.")
    forward_share: Sizes = optional(1.0, "The forward capacity from one MW. May vary.")
    backward_share: Sizes | None = optional(
        None, "The backward capacity from one MW; else the same. May vary."
    )

    @property
    def most_mw(self) -> float:
        return self.max_mw or (self.unit_mw or 0.0) * (self.max_units or 0)

    @model_validator(mode="after")
    def _check(self) -> Self:
        given = self.model_fields_set & {"max_mw", "unit_mw", "max_units"}
        if given not in ({"max_mw"}, {"unit_mw", "max_units"}):
            raise ValueError("its size is unclear. Give either max_mw, or both unit_mw and max_units.")
        least, most = _SIZES_MW
        if self.unit_mw is not None and self.unit_mw < least:
            raise ValueError(f"unit_mw is {self.unit_mw:g}. Give at least {least:g}, or max_mw instead.")
        if self.most_mw > most:
            raise ValueError(f"it may grow to {self.most_mw:g} MW. Allow at most {most:g}.")
        return self


class InvestmentLimitKeys(Record):
    """The keys of an `[[investment_limit]]`: limits on a weighted sum of the investments."""

    name: Name = Field(description="Its name.")
    weights: dict[Text, Figure] = Field(description="By candidate: what its MW are multiplied by.")
    min_sum: Figure | None = optional(None, "The least sum of those products.")
    max_sum: Figure | None = optional(None, "The greatest.")

    @model_validator(mode="after")
    def _check(self) -> Self:
        if not any(self.weights.values()):
            raise ValueError("no candidate has a weight. Give one, or remove the limit.")
        if self.min_sum is None and self.max_sum is None:
            raise ValueError("nothing limits the sum. Give min_sum, max_sum or both.")
        if self.min_sum is not None and self.max_sum is not None and self.min_sum > self.max_sum:
            raise ValueError(f"min_sum {self.min_sum:g} is above max_sum {self.max_sum:g}. Correct one.")
        return self


def candidate_faults(
    candidates: Sequence[CandidateKeys], limits: Sequence[InvestmentLimitKeys], links: Sequence[str]
) -> Iterator[Fault]:
    """Yield the faults of candidates and limits whose names repeat, or refer to nothing."""
    names = [keys.name for keys in candidates]
    for kind, own in (("candidate", names), ("investment_limit", [keys.name for keys in limits])):
        if (name := repeated(own)) is not None:
            yield (kind, own.index(name), "name"), f"a later {kind} is named {name!r} too. Rename one."
    for index, keys in enumerate(candidates):
        if keys.link not in links:
            remedy = f"{suggest(keys.link, links, 'links')} A new one is a [[link]] with forward_mw = 0."
            yield ("candidate", index, "link"), f"there is no link {keys.link!r}. {remedy}"
    for index, limit in enumerate(limits):
        for name in limit.weights:
            if name not in names:
                remedy = suggest(name, names, "candidates")
                yield ("investment_limit", index, "weights"), f"there is no candidate {name!r}. {remedy}"


MOST_WEEKS, MOST_YEARS = 520, 10_000


class StudyKeys(Record):
    """The keys of `[study]`: its weeks, years, commitment mode and tables."""

    weeks: Count = Field(description="How many weeks a year has.")
    years: Count = optional(1, "How many Monte-Carlo years there are.")
    mode: Commitment = optional("fast", "The commitment: `fast`, `accurate` or `milp`.")
    seed: Count = optional(0, "Chooses the draws of forced outages.")
    weights: tuple[Size, ...] | None = optional(None, "One for each year; else all are equal.")
    hourly_series: Text | None = optional(None, "A table by `hour`, relative to this file.")
    daily_series: Text | None = optional(None, "One by `day`.")
    weekly_series: Text | None = optional(None, "One by `week`.")

    @model_validator(mode="after")
    def _check(self) -> Self:
        for key, most in (("weeks", MOST_WEEKS), ("years", MOST_YEARS)):
            if not 1 <= getattr(self, key) <= most:
                raise ValueError(f"{key} is {getattr(self, key):,}. Give 1 to {most:,}.")
        if self.weights is not None and len(self.weights) != self.years:
            raise ValueError(
                f"weights has {len(self.weights)} values, and years is {self.years}. Give one each."
            )
        if self.weights is not None and not any(self.weights):
            raise ValueError("all weights are 0. Give at least one year a weight.")
        return self


class ForcedOutageKeys(Record):
    """The keys of a cluster's random forced outages."""

    outage_rate: Size = optional(0.0, "The fraction of days on which a unit is out.")
    outage_days: Size = optional(1.0, "The mean length of an outage.")

    @model_validator(mode="after")
    def _check_outages(self) -> Self:
        if "outage_days" in self.model_fields_set and not self.outage_rate:
            raise ValueError("outage_days has no effect without outage_rate. Give that, or remove it.")
        if self.outage_days < 1:
            raise ValueError(f"outage_days is {self.outage_days:g}. Outages last whole days: give 1 or more.")
        if self.outage_rate > (most := self.outage_days / (self.outage_days + 1)):
            raise ValueError(
                f"outage_rate {self.outage_rate:g} leaves less than a day between outages of outage_days "
                f"{self.outage_days:g}. Give a fraction up to {most:.3g}, not per cent; or longer outages."
            )
        return self


class ReservoirRuleKeys(Record):
    """The key that runs a study's reservoir on water values instead of the heuristic."""

    water_values: Text | None = optional(
        None, "A file of water values, relative to this one; else the heuristic decides."
    )


class StudyClusterKeys(ForcedOutageKeys, ClusterKeys):
    """The keys of a study's `[[cluster]]`: a system's, and its forced outages."""


class StudyReservoirKeys(ReservoirRuleKeys, EnergyReservoirKeys):
    """The keys of a study's `[[energy_reservoir]]`: a system's, and its water values."""


class StudyFile(SystemFile):
    """All the keys and tables of a study file."""

    study: StudyKeys
    cluster: tuple[StudyClusterKeys, ...] = ()
    energy_reservoir: tuple[StudyReservoirKeys, ...] = ()
    candidate: tuple[CandidateKeys, ...] = ()  # these two are for `expand` alone
    investment_limit: tuple[InvestmentLimitKeys, ...] = ()


_TAKEN = {"format", "name", "deficit_cost_per_mwh", "surplus_cost_per_mwh", "table"}
_TAKEN |= {"area", "link", "cluster", "renewable", "energy_reservoir", "storage", "constraint"}
_AS_ENERGY = "Write it as [[energy_reservoir]]"
_IN_AREA = "Move it into an [[area]]"
_REMEDIES = {
    "thermal": "Write the units as [[cluster]]",
    **dict.fromkeys(("reservoir", "arc", "river"), _AS_ENERGY),
    **dict.fromkeys(("demand_mw", "uplift_mw"), _IN_AREA),
    "series": "Name it under [study], as hourly_series, daily_series or weekly_series",
    "source": "Name its tables under [study], as hourly_series, daily_series or weekly_series",
    **dict.fromkeys(("start", "end"), "Give weeks under [study]"),
    "reserve_mw": "Give an [[area]] an uplift_mw",
    "periods": "Give weeks under [study]",
}
_SURPLUS = "All its power enters the area, where surplus_cost_per_mwh prices what is not used. Remove it"
_PARTS_REMEDIES = {
    "cluster": {"running_before": "Each week is in cyclic time. Remove it"},
    "renewable": {"min_mw": _SURPLUS, "curtailment_cost_per_mwh": _SURPLUS, "trip_share": "Remove it"},
    "storage": {"min_output_mw": "Write a [[constraint]] on its output"},
    "energy_reservoir": {
        "end_value": "Give water_values, which has one for each week",
        "max_overflow_mw": "Write a [[constraint]] on its overflow",
        **dict.fromkeys(("output_cost_per_mwh", "input_cost_per_mwh"), "Give water_values, or remove it"),
    },
}


def foreign_keys(document: dict[str, Any]) -> Iterator[Fault]:
    """Yield a fault for each key of a system file that a study cannot take."""
    for key in document:
        if key in SystemFile.model_fields and key not in _TAKEN:
            yield (key,), f"a study cannot take this. {_REMEDIES.get(key, 'Remove it')}."
    if isinstance(settings := document.get("table"), dict) and "stamp" in settings:
        yield ("table", "stamp"), "a study's rows are numbered, not stamped. Remove it."
    for kind, remedies in _PARTS_REMEDIES.items():
        tables = document.get(kind)
        for index, table in enumerate(tables if isinstance(tables, list) else ()):
            for key, remedy in remedies.items():
                if isinstance(table, dict) and key in table:
                    yield (kind, index, key), f"a study cannot take this. {remedy}."
