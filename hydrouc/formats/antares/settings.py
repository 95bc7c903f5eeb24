"""A study's version and `generaldata.ini`."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from hydrouc.arrays import Floats
from hydrouc.formats.antares.files import Files
from hydrouc.formats.antares.parsing import DAYS, Ini, Section, number_in
from hydrouc.formats.base.file_kinds import ANTARES_MARKER
from hydrouc.study.model import Commitment

XpansionMode = Literal["fast", "accurate"]  # Xpansion's `uc_type`, which overrides the study's own modes
GENERAL = "settings/generaldata.ini"
MOST_YEARS = 100_000
TO_ECONOMY = "Change that, or set mode = Economy."
# In the order in which intra-modal kinds are drawn.
KINDS = ("load", "hydro", "wind", "thermal", "solar", "renewables", "ntc")
_MONTHS = (
    *("january", "february", "march", "april", "may", "june"),
    *("july", "august", "september", "october", "november", "december"),
)
_SEEDS = (
    *("tsgen-wind", "tsgen-load", "tsgen-hydro", "tsgen-thermal", "tsgen-solar", "tsnumbers"),
    *("unsupplied-energy-costs", "spilled-energy-costs", "thermal-costs", "hydro-costs"),
    "initial-reservoir-levels",
)
DEFAULT_SEEDS = {name: 5489 + 1_000_000 * place for place, name in enumerate(_SEEDS)}
# The capacity that replaces a link's own, and whether virtual links get it too.
_CAPACITIES: dict[str, tuple[float | None, bool]] = {
    **dict.fromkeys(("local-values", "true", "enabled"), (None, True)),
    **dict.fromkeys(("null-for-all-links", "false"), (0.0, True)),
    **dict.fromkeys(("infinite-for-all-links", "infinite"), (np.inf, True)),
    "null-for-physical-links": (0.0, False),
    "infinite-for-physical-links": (np.inf, False),
}
_COMMITMENTS: dict[str, Commitment] = {"fast": "fast", "accurate": "accurate", "milp": "milp"}
_RESERVES = ("dayahead", "spinningreserve", "primaryreserve", "strategicreserve")
_INCLUDED = ("constraints", "hurdlecosts", "tc-minstablepower", "tc-min-ud-time", *_RESERVES)
AREA_KINDS = ("load", "solar", "wind", "hydro")  # in the order in which an area draws them
_GENERATORS = (*AREA_KINDS, "thermal")
# By section, the keys that only steer Antares' outputs, calendar labels, solver or interface.
_HARMLESS = {
    "general": (
        *("horizon", "january.1st", "first.weekday", "leapyear", "readonly", "year-by-year", "filtering"),
        *("geographic-trimming", "thematic-trimming", "nbtimeserieslinks"),
    ),
    "optimization": (
        *("include-exportmps", "include-exportstructure", "include-export-solutions", "solver-logs"),
        *("include-split-exported-mps", "include-unfeasible-problem-behavior", "include-loopflowfee"),
        "link-type",
    ),
    "other preferences": ("number-of-cores-mode", "shedding-strategy"),
    "advanced parameters": ("accuracy-on-correlation", "adequacy-block-size", "adequacy_blocksize"),
    "compatibility": (),
    "seeds - mersenne twister": ("seed-tsgen-links",),
}
# These are checked elsewhere, play no part while the adequacy patch is off, or only steer outputs.
_OTHER_SECTIONS = ("playlist", "adequacy patch", "input", "output", "variables selection")


@dataclass(frozen=True, eq=False)
class GeneralData:
    """An Antares study's version, and the settings of its `generaldata.ini`."""

    version: int  # 9.2 is 920
    caption: str
    year_count: int
    years: tuple[int, ...]
    weights: Floats  # [year]
    first_day: int
    weeks: int
    first_month: int  # 0 is January
    derated: bool
    ruleset: str | None
    generated: frozenset[str]
    intra_modal: frozenset[str]
    inter_modal: frozenset[str]
    generated_columns: dict[str, int]  # by kind
    refresh_years: dict[str, int]  # by kind: how many years share one batch of generated columns
    included: frozenset[str]
    capacity_mw: float | None
    capacity_of_virtual_links: bool
    adequacy: bool
    commitment: Commitment
    second_pass: bool
    by_days: bool
    fluctuations: str
    hot_start: bool
    layered: bool
    maximise_generation: bool
    shaves_peaks: bool
    storage_shaves_peaks: bool
    renewable_clusters: bool
    hourly_hydro_power: bool
    seeds: dict[str, int]


def _version(header: Section) -> int:
    """Return the study's version as an integer such as 920, and refuse one that is not supported."""
    value = number_in(header.text("version"))
    version = round(value * 100 if value < 100 else value) if abs(value) < 1e6 else 0
    if not 700 <= version < 940 or header.text("version") == "9.10":  # which is not 9.1
        header.refuse("version", "hydrouc reads versions 7.0 to 9.3. Save the study in one of those.")
    return version


def _playlist(section: Section, count: int) -> tuple[tuple[int, ...], Floats]:
    """Return the years that the playlist plays, and the weight of every year."""
    played, weights = np.full(count, section.flag("playlist_reset", True)), np.ones(count)
    for entry in section.entries:
        key, (text, _, weight) = entry.key.replace(" ", ""), entry.value.partition(",")
        if key == "playlist_reset":
            continue
        year = int(section.checked(entry, text, 0))
        if key not in ("playlist_year+", "playlist_year-", "playlist_year_weight"):
            section.refuse(entry, "this key is unknown. Use playlist_year +, - or playlist_year_weight.")
        elif year >= count:
            section.files.note("The playlist names years beyond nbyears; as in Antares, they play no part.")
        elif key == "playlist_year_weight":
            weights[year] = section.checked(entry, weight, 0)
        else:
            played[year] = key.endswith("+")
    if not weights[played].any():
        section.refuse(None, "no year with a weight is played. Add one, or set user-playlist = false.")
    return tuple(np.flatnonzero(played).tolist()), weights


def _ruleset(general: Section, derated: bool) -> str | None:
    """Return the scenario builder's active rule set; None if the builder is off."""
    custom = general.flag("custom-scenario", general.flag("custom-ts-numbers", False))
    name = general.text("active-rules-scenario")
    if not custom or derated:
        return None
    if not name:
        general.files.note("As in Antares, the scenario builder is off without active-rules-scenario.")
    return name or None


def _refresh_years(general: Section, count: int) -> dict[str, int]:
    """Return, for each kind of series, how many years share one batch of generated columns."""
    refreshed = general.words("refreshtimeseries", KINDS)
    intervals = {kind: general.integer(f"refreshinterval{kind}", 100, 0, 2**32) for kind in _GENERATORS}
    # Antares takes an interval of 0 as 1.
    return {kind: max(years, 1) if kind in refreshed else count for kind, years in intervals.items()}


def read_settings(files: Files, expansion: XpansionMode | None) -> GeneralData:
    """Read `study.antares` and `generaldata.ini`. Xpansion's mode, if given, overrides the study's."""
    header = Ini(files, ANTARES_MARKER)["antares"]
    version = _version(header)
    ini = Ini(files, GENERAL, required=True)
    if ini.name in files and not ini["general"].line:
        files.refuse(ini.name, "", "it has no [general] section. Restore the file.")
    files.problems.refuse_any()  # nothing else can be read without these
    general, optimisation, other = ini["general"], ini["optimization"], ini["other preferences"]
    derated = general.flag("derated", False)
    count = general.integer("nbyears", 1, 1, MOST_YEARS)
    if derated:
        count = 1
    listed = general.flag("user-playlist", False) and not derated
    years, weights = _playlist(ini["playlist" if listed else ""], count)
    first, last = (
        general.integer("simulation.start", 1, 1, DAYS),
        general.integer("simulation.end", DAYS, 1, 366),
    )
    if (weeks := (min(last, DAYS) - first + 1) // 7) < 1:
        general.refuse("simulation.end", f"from day {first}, that is less than a week. Give at least 7 days.")
    mode = general.word("mode", ("economy", "economic", "adequacy", "expansion"), "economy")
    adequacy = mode == "adequacy" and expansion is None
    commitment = other.choice("unit-commitment-mode", _COMMITMENTS, "fast")
    ini["adequacy patch"].refuse_flag("include-adq-patch", "the adequacy patch")
    starts = {"cold start": False, "hot start": True}
    other.word("day-ahead-reserve-management", ("global",), "global")
    included = {name for name in _INCLUDED if optimisation.flag(f"include-{name}", True)}
    if expansion is not None:
        switched = {"tc-minstablepower", "tc-min-ud-time", "dayahead"}
        included = included - switched if expansion == "fast" else included | switched
    capacity_mw, of_virtual = optimisation.choice("transmission-capacities", _CAPACITIES, "local-values")
    seeds, policies = ini["seeds - Mersenne Twister"], ("accommodate rule curves", "maximize generation")
    fluctuations = ("free modulations", "minimize ramping", "minimize excursions")
    policy = other.word(
        "shedding-policy", ("shave peaks", "accurate shave peaks", "minimize duration"), "shave peaks"
    )
    with_storage = other.flag("accurate-shave-peaks-include-short-term-storage", False)
    compatibility = ini["compatibility"]
    hourly = compatibility.choice("hydro-pmax", {"daily": False, "hourly": True}, "daily")
    compatibility.word("hydro-rule-curves", ("single",), "single")
    renewable_clusters = other.choice(
        "renewable-generation-modelling", {"aggregated": False, "clusters": True}, "aggregated"
    )
    unused = {"wind", "solar"} if renewable_clusters else {"renewables"}
    inter_modal = general.words("inter-modal", KINDS)
    settings = GeneralData(
        version=version,
        caption=header.text("caption"),
        year_count=count,
        years=years,
        weights=weights,
        first_day=first - 1,
        weeks=weeks,
        first_month=_MONTHS.index(general.word("first-month-in-year", _MONTHS, "january")),
        derated=derated,
        ruleset=_ruleset(general, derated),
        generated=general.words("generate", KINDS) - unused,
        intra_modal=general.words("intra-modal", KINDS) - unused,
        # A single kind ties nothing, not even an area's clusters to each other.
        inter_modal=inter_modal - unused if len(inter_modal) > 1 else frozenset(),
        generated_columns={
            kind: max(general.integer(f"nbtimeseries{kind}", 1, 0, 10_000), 1) for kind in _GENERATORS
        },
        refresh_years=_refresh_years(general, count),
        included=frozenset(included),
        capacity_mw=capacity_mw,
        capacity_of_virtual_links=of_virtual,
        adequacy=adequacy,
        # In Adequacy mode, no load is shed to save a start.
        commitment=expansion or ("fast" if adequacy else commitment),
        second_pass=expansion is None and mode != "expansion",
        by_days=optimisation.choice("simplex-range", {"week": False, "day": True}, "week"),
        fluctuations=other.word("power-fluctuations", fluctuations, fluctuations[0]),
        hot_start=other.choice("initial-reservoir-levels", starts, "cold start"),
        layered=other.choice("hydro-pricing-mode", {"fast": False, "accurate": True}, "fast"),
        maximise_generation=other.word("hydro-heuristic-policy", policies, policies[0]) == policies[1],
        shaves_peaks=policy != "minimize duration",
        storage_shaves_peaks=policy == "accurate shave peaks" and with_storage,
        renewable_clusters=renewable_clusters,
        hourly_hydro_power=version == 910 or (version > 910 and hourly),
        seeds={
            name: seeds.integer(f"seed-{name}", seed, 0, 2**32 - 1) for name, seed in DEFAULT_SEEDS.items()
        },
    )
    if settings.by_days and settings.layered:
        optimisation.refuse(
            "simplex-range", "hydro-pricing-mode = accurate needs whole weeks. Change either."
        )
    for section in (general, optimisation, other, compatibility, seeds, ini["advanced parameters"]):
        section.refuse_unread(_HARMLESS[section.name.lower()])
    ini.refuse_other_sections((*_HARMLESS, *_OTHER_SECTIONS))
    return settings
