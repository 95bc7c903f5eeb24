"""The keys of a study's candidates for investment, and of the limits on them."""

from collections.abc import Iterator, Sequence
from typing import Self

from pydantic import Field, model_validator

from hydrouc.formats.base.explain import Fault
from hydrouc.formats.system.toml_values import Figure, Size, Sizes
from hydrouc.river.fields import Count, Name, Record, Text, repeated, suggest

_SIZES_MW = (1e-3, 1e9)


class CandidateKeys(Record):
    name: Name = Field(description="Its name.")
    link: Text = Field(description="The link whose capacity it adds to.")
    annual_cost_per_mw: Size = Field(description="The annuity and the fixed costs of one MW.")
    max_mw: Size | None = Field(default=None, description="Any size up to this may be built.")
    unit_mw: Size | None = Field(default=None, description="Or whole units of this size.")
    max_units: Count | None = Field(default=None, description="The most of those units.")
    forward_share: Sizes = Field(default=1.0, description="The forward capacity from one MW. May vary.")
    backward_share: Sizes | None = Field(
        default=None, description="The backward capacity from one MW; else the same. May vary."
    )

    @property
    def most_mw(self) -> float:
        return self.max_mw or (self.unit_mw or 0.0) * (self.max_units or 0)

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.model_fields_set & {"max_mw", "unit_mw", "max_units"} not in (
            {"max_mw"},
            {"unit_mw", "max_units"},
        ):
            raise ValueError("its size is unclear. Give either max_mw, or both unit_mw and max_units.")
        least, most = _SIZES_MW
        if self.unit_mw is not None and self.unit_mw < least:
            raise ValueError(f"unit_mw is {self.unit_mw:g}. Give at least {least:g}, or max_mw instead.")
        if self.most_mw > most:
            raise ValueError(f"it may grow to {self.most_mw:g} MW. Allow at most {most:g}.")
        return self


class InvestmentLimitKeys(Record):
    name: Name = Field(description="Its name.")
    weights: dict[Text, Figure] = Field(description="By candidate: what its MW are multiplied by.")
    min_sum: Figure | None = Field(default=None, description="The least sum of those products.")
    max_sum: Figure | None = Field(default=None, description="The greatest.")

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
    """Those between tables."""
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
