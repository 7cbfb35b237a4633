"""The tables of hectares by kind and by month. Their figures add up as they are printed."""

from __future__ import annotations

from collections import Counter
from collections.abc import Mapping, Sequence
from datetime import date
from typing import TypeVar

from ....io.page import element, labelled
from . import wording
from .site_map import swatch
from .tally import Tally

#: How opaque the shading of the largest month is. A judgement: its figure stays legible.
MAX_SHADE = 0.5

Key = TypeVar("Key")


def by_kind(tally: Tally) -> str:
    """The HTML table of a `tally`'s sites and hectares of each kind."""
    counts: Counter[str] = Counter()
    hectares: dict[str, float] = {}
    for site in tally.sites:
        counts[site.kind] += 1
        hectares[site.kind] = hectares.get(site.kind, 0) + site.hectares
    total, rounded = tally.hectares, apportioned(hectares, tally.hectares)
    rows = [
        element(
            "tr",
            element("th", swatch(kind), labelled("span", kind.capitalize())),
            labelled("td", meaning.capitalize(), class_="words"),
            labelled("td", f"{counts[kind]:,}"),
            labelled("td", _figure(rounded[kind], total)),
        )
        for kind, meaning in wording.MEANINGS.items()
        if kind in counts
    ]
    header = labelled("th", "Kind") + labelled("th", "How it looks to the radar", class_="words")
    return element(
        "table",
        element("thead", element("tr", header, _cells("th", ("Sites", "Hectares")))),
        element("tbody", *rows, _total(("", f"{len(tally.sites):,}", wording.area(total)))),
        class_="totals kinds",
    )


def by_month(tally: Tally, dates: Sequence[date]) -> str:
    """The HTML table of a `tally`'s hectares by month of onset, over the years of the `dates`."""
    hectares: dict[tuple[int, int], float] = {}
    for site in tally.sites:
        month = site.onset.year, site.onset.month
        hectares[month] = hectares.get(month, 0) + site.hectares
    total, rounded = tally.hectares, apportioned(hectares, tally.hectares)
    searched = [(day.year, day.month) for day in dates]
    years = {
        year: [value for month, value in rounded.items() if month[0] == year]
        for year in {year for year, _ in (*hectares, *searched)}
    }

    def cell(month: tuple[int, int]) -> str:
        if month not in rounded:
            return labelled("td", "–" if searched and searched[0] <= month <= searched[-1] else "")
        shade = MAX_SHADE * hectares[month] / (max(hectares.values()) or 1)
        style = f"background:rgba(96,125,159,{shade:.2f})"
        return labelled("td", _figure(rounded[month], total), style=style)

    rows = [
        element(
            "tr",
            labelled("th", str(year)),
            *(cell((year, month)) for month in range(1, len(wording.MONTHS) + 1)),
            labelled("td", _figure(sum(years[year]), total) if years[year] else "–"),
        )
        for year in sorted(years)
    ]
    return element(
        "table",
        element("thead", element("tr", _cells("th", ("Year", *wording.MONTHS, "Total")))),
        element("tbody", *rows, _total((*[""] * len(wording.MONTHS), wording.area(total)))),
        class_="totals months",
    )


def apportioned(hectares: Mapping[Key, float], total: float) -> dict[Key, float]:
    """Round some `hectares` so that they add up to their rounded `total`, by largest remainders."""
    decimals = wording.decimals_for(total)
    scale = 10**decimals
    units = {key: int(value * scale // 1) for key, value in hectares.items()}
    short = round(round(total, decimals) * scale) - sum(units.values())
    for key in sorted(units, key=lambda key: units[key] - hectares[key] * scale)[:short]:
        units[key] += 1
    return {key: value / scale for key, value in units.items()}


def _figure(hectares: float, total: float) -> str:
    return f"{hectares:,.{wording.decimals_for(total)}f}"


def _cells(tag: str, texts: Sequence[str]) -> str:
    return "".join(labelled(tag, text) for text in texts)


def _total(texts: Sequence[str]) -> str:
    return element("tr", labelled("th", "Total"), _cells("td", texts), class_="sum")
