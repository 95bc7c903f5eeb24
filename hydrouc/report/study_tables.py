"""A study's figures as text, for the terminal and for the report."""

from hydrouc.formats.study.results import StudyOutcome
from hydrouc.study.statistics import Statistics
from hydrouc.words import counted

_SYSTEM = {
    "system_cost": ("System cost", 0),
    "first_pass_cost": ("First-pass cost", 0),
    "unsupplied_mwh": ("Unsupplied (MWh)", 1),
    "loss_of_load_hours": ("Loss of load (h)", 1),
    "spilled_mwh": ("Spilled (MWh)", 1),
}
# By group and figure: the heading, and the decimals.
_PARTS = {
    "areas": {key: each for key, each in _SYSTEM.items() if key != "first_pass_cost"}
    | {"mean_price_per_mwh": ("Price (/MWh)", 2), "net_export_mwh": ("Net export (MWh)", 0)},
    "links": {
        "forward_mwh": ("Forward (MWh)", 0),
        "backward_mwh": ("Backward (MWh)", 0),
        "congested_forward_hours": ("Full forward (h)", 1),
        "congested_backward_hours": ("Full backward (h)", 1),
        "congestion_rent": ("Congestion rent", 0),
    },
    "stores": {
        f"{key}_level_mwh": (f"{key.capitalize()} level (MWh)", 0)
        for key in ("lowest", "mean", "highest", "final")
    },
}


def _number(value: object, decimals: int) -> str:
    return f"{value:z,.{decimals}f}"


def headline(outcome: StudyOutcome) -> dict[str, str]:
    """Plain means over the years."""
    found = outcome.statistics
    rows = {title: _number(found.mean(key), decimals) for key, (title, decimals) in _SYSTEM.items()}
    return rows | ({"Gap": f"{100 * outcome.gap:.3f} %"} if outcome.origin.gap is not None else {})


def extent(outcome: StudyOutcome) -> str:
    found = outcome.statistics
    count, total = len(found.years), len(found.study.years)
    years = counted(count, "year") if count == total else f"{count:,} of {counted(total, 'year')}"
    return f"{years} of {counted(found.study.weeks, 'week')}, {outcome.origin.commitment} mode"


def partial_warning(outcome: StudyOutcome) -> str | None:
    if outcome.stop is None:
        return None
    cause = "the time limit came" if outcome.stop == "time limit" else "the run was interrupted"
    return (
        f"Partial results: {cause} after {len(outcome.statistics.years):,} of "
        f"{counted(len(outcome.asked), 'year')}. Every figure is of those alone. Run the same command again "
        "to go on."
    )


def system_table(found: Statistics) -> list[list[str]]:
    """With its header, as the next one is."""
    table, weighted = found.table("annual", "system"), found.weighted_means("system")
    kinds = {
        key: (f"\N{EM SPACE}{key.removesuffix('_cost')}", 0)
        for key, each in table.items()
        if key.endswith("_cost") and key not in _SYSTEM and (each.least.any() or each.greatest.any())
    }
    rows = [["A year's", "Mean", "Standard deviation", "Least", "Greatest", "Standard error of the mean"]]
    rows[0] += ["Weighted mean"] if weighted else []
    for key, (title, decimals) in ({"system_cost": _SYSTEM["system_cost"]} | kinds | _SYSTEM).items():
        values = [*table[key].measures(0).values(), found.standard_error(key), *weighted.get(key, ())]
        rows.append([title, *("-" if each is None else _number(each, decimals) for each in values)])
    return rows


def part_table(found: Statistics, group: str) -> list[list[str]]:
    """Means over the years."""
    table, columns = found.table("annual", group), _PARTS[group]
    return [
        [group.removesuffix("s").capitalize(), *(title for title, _ in columns.values())],
        *(
            [name, *(_number(table[key].mean[part], decimals) for key, (_, decimals) in columns.items())]
            for part, name in enumerate(found.names[group])
        ),
    ]


def part_ranges(found: Statistics, group: str) -> list[list[str]]:
    """[part, figure]: the least and greatest year of `part_table`'s figures; empty where they read alike."""
    table = found.table("annual", group)

    def cell(key: str, part: int, decimals: int) -> str:
        least, greatest = (_number(each[part], decimals) for each in (table[key].least, table[key].greatest))
        return "" if least == greatest else f"{least} to {greatest}"

    return [
        [cell(key, part, decimals) for key, (_, decimals) in _PARTS[group].items()]
        for part in range(len(found.names[group]))
    ]
