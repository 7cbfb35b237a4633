"""CSV files that open correctly in a spreadsheet, and in which text stays text."""

from __future__ import annotations

import csv
import math
from collections.abc import Iterable
from pathlib import Path


def write_csv(path: Path, rows: Iterable[Iterable[object]]) -> None:
    """Pass numbers as numbers: text that looks like a formula gets a leading apostrophe."""
    with path.open("w", encoding="utf-8-sig", errors="replace", newline="") as file:
        csv.writer(file).writerows(map(_cell, row) for row in rows)


def _cell(value: object) -> object:
    if isinstance(value, str):
        is_formula = value.lstrip().startswith(("=", "+", "-", "@")) or value[:1] in ("\t", "\r")
        return f"'{value}" if is_formula else value
    return "" if hasattr(value, "__float__") and math.isnan(value) else value
