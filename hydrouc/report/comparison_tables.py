"""A comparison in words and figures, for the terminal and the report alike."""

from collections import defaultdict
from collections.abc import Iterable
from itertools import groupby

from hydrouc.history.outcome import Comparison, WeekOutcome, model_error

WITHIN = "~"
LEGEND = (
    "Energies are in GWh, less the charges for starts. Real is the record replayed through the model, not "
    "the meter. Starts is optimised less real. Error is the model's hourly rms error against the meter; "
    f"{WITHIN} marks a gain that is inside it."
)


def week_table(comparison: Comparison) -> list[list[str]]:
    """Table 2 of Séguin, Côté and Audet (2016), with the model's error. Two rows of headings come first."""
    names = comparison.plant_names if len(comparison.plant_names) > 1 else []
    tops = [cell for name in (*names, "Total") for cell in (name, "")]
    rows = [
        ["", "", *tops, "Difference", "", "", ""],
        ["Week", "From", *["Optimised", "Real"] * (len(names) + 1), "GWh", "%", "Starts", "Error %"],
    ]
    for week in comparison.weeks:
        pairs = [(at.optimised.net_mwh, at.recorded.net_mwh) for at in week.plants if at.name in names]
        energies = [
            f"{mwh / 1e3:,.3f}" for pair in (*pairs, (week.optimised_mwh, week.recorded_mwh)) for mwh in pair
        ]
        error, mark = model_error([week]), WITHIN if week.within_error else ""
        gains = [f"{week.gain_mwh / 1e3:+z.3f}", f"{mark}{week.gain_percent:+z.2f}", f"{week.more_starts:+d}"]
        rows.append(
            [
                str(week.number),
                week.start[:10],
                *energies,
                *gains,
                f"{error.rms_percent:.2f}" if error else "-",
            ]
        )
    return rows


def headline(comparison: Comparison) -> dict[str, str]:
    weeks, error, saved = comparison.weeks, model_error(comparison.weeks), comparison.water_saved
    worse = [week.number for week in weeks if week.worse]
    gains = {
        key: f"{comparison.mean(f'{key}_mwh') / 1e3:+z,.3f} GWh a week"
        for key in ("gain", "loading_gain", "timing_gain")
    }
    return {
        "Weeks not worse": f"{len(weeks) - len(worse)} of {len(weeks)}"
        + (f" (worse: {ranges(worse)})" if worse else ""),
        "Mean gain": f"{gains['gain']}, {comparison.gain_percent:+z.2f} %",
        "Model error": f"{error.rms_percent:.2f} % rms, {error.bias_percent:+z.2f} % bias"
        if error
        else "unknown",
        "From better loading": gains["loading_gain"],
        "From moving water": gains["timing_gain"],
        "Water saved at the same power": f"{saved[0]:,.2f} hm3 a week, {saved[1]:.2f} %"
        if saved
        else "needs unit data",
    }


def verdict(comparison: Comparison) -> str:
    if comparison.within_error is None:
        return "The record has no power meter, so nothing shows how far this gain can be trusted."
    inside = sum(bool(week.within_error) for week in comparison.weeks)
    count = f"as is that of {inside} of the {len(comparison.weeks)} weeks" if inside else "in every week"
    if comparison.within_error:
        return f"The mean gain is inside the model's error, {count}: the record cannot confirm it."
    if inside:
        count = f"but in {inside} of the {len(comparison.weeks)} weeks the gain is inside it"
    return f"The mean gain is larger than the model's error, {count}."


def assumption_lines(weeks: Iterable[WeekOutcome]) -> list[str]:
    """Each sentence once, with its weeks."""
    numbers = defaultdict(list)
    for week in weeks:
        for text in week.assumptions:
            numbers[text].append(week.number)
    ranked = sorted(numbers.items(), key=lambda pair: -len(pair[1]))
    return [f"week{'s' * (len(at) > 1)} {ranges(at)}: {text}" for text, at in ranked]


def breach_lines(weeks: Iterable[WeekOutcome]) -> list[str]:
    return [f"week {week.number}: {text}" for week in weeks for text in week.breaches]


def skipped_lines(comparison: Comparison) -> list[str]:
    reasons = groupby(comparison.skipped, lambda each: each.reason)
    groups = ((reason, [each.number for each in group]) for reason, group in reasons)
    return [f"week{'s' * (len(at) > 1)} {ranges(at)}: {reason}" for reason, at in groups]


def finding_lines(comparison: Comparison) -> list[str]:
    return [
        f"{row['start']}, {row['column'] or 'all columns'}: {row['kind']}, {row['detail']}; {row['action']}"
        for row in comparison.findings
    ]


def ranges(numbers: list[int]) -> str:
    """As --weeks takes them: 1-3,7."""
    runs = ([number for _, number in run] for _, run in groupby(enumerate(numbers), lambda at: at[1] - at[0]))
    return ",".join(f"{run[0]}-{run[-1]}" if run[1:] else str(run[0]) for run in runs)
