"""Columns as the text of a CSV file."""

import csv
import io
import math
from collections.abc import Mapping, Sequence
from typing import Any

Columns = dict[str, list[Any]]

_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")


def finite(value: float | None) -> float | None:
    """Return a number as a plain float for JSON or CSV, or None if it is not finite."""
    # Adding 0.0 turns -0.0 into 0.0.
    return float(value) + 0.0 if value is not None and math.isfinite(value) else None


def csv_text(columns: Mapping[str, Sequence[Any]]) -> str:
    """Write columns as CSV text: floats so that they read back exactly, and None as an empty cell."""
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(map(_inert, columns))
    writer.writerows(zip(*(map(_inert, column) for column in columns.values()), strict=True))
    return text.getvalue()


def _inert(cell: object) -> object:
    """Put an apostrophe before text that a spreadsheet would run as a formula."""
    return f"'{cell}" if isinstance(cell, str) and cell.startswith(_FORMULA_STARTS) else cell
