"""The plot of a site's mean series, as inline SVG."""

from __future__ import annotations

from collections.abc import Iterator
from datetime import date
from math import ceil, floor, isfinite

import numpy as np

from ....io.page import element, labelled
from ..layer import KIND_COLOURS, Site
from . import wording
from .evidence import Evidence
from .frame import drawing

# These are all judgements. They set how the plot looks, and no result.
#: Its width and height, and the edges of its axes.
SIZE, LEFT, RIGHT, TOP, BOTTOM = (380, 186), 30, 374, 18, 166
#: How far the first and the last image lie inside the axes.
INSET = 4
#: The least range of the axis in dB, so that speckle does not look like change.
MIN_SPAN_DB = 4
#: The most labels along an axis, and the steps between them to choose from: in dB, and in months.
MAX_TICKS, DB_STEPS, MONTH_STEPS = 6, (1, 2, 5, 10, 20, 50, 100), (1, 2, 3, 6, 12, 24, 60, 120, 600)
#: With more images than this, the line has no dots.
MAX_DOTS = 150


def series_plot(site: Site, evidence: Evidence) -> str:
    """The mean series of a `site` and its surroundings from its `evidence`, and its event."""
    dates, levels, colour = evidence.dates, evidence.levels, KIND_COLOURS[site.kind]
    spare = max(MIN_SPAN_DB - (np.nanmax(levels) - np.nanmin(levels)), 0) / 2
    low, high = floor(np.nanmin(levels) - spare), ceil(np.nanmax(levels) + spare)

    def x_of(day: date) -> float:
        share = (day - dates[0]).days / max((dates[-1] - dates[0]).days, 1)
        return LEFT + INSET + min(max(share, 0), 1) * (RIGHT - LEFT - 2 * INSET)

    def y_of(db: float) -> float:
        return BOTTOM + (db - low) / (high - low) * (TOP - BOTTOM)

    def path(values: np.ndarray) -> list[str]:
        points = zip(dates, values.tolist())
        return [f"{x_of(day):.1f},{y_of(db):.1f}" for day, db in points if isfinite(db)]

    start, end = x_of(site.onset), x_of(site.until) if site.until else float(RIGHT)
    event = {"x": start, "y": TOP, "width": max(end - start, 0.0), "height": BOTTOM - TOP}
    pieces = [element("rect", **event, fill=colour, class_="event")]
    step = next((n for n in DB_STEPS if (high - low) / n < MAX_TICKS), high - low)
    for db in range(ceil(low / step) * step, high + 1, step):
        y, text = y_of(db), str(db).replace("-", "−")
        pieces.append(element("line", x1=LEFT, x2=RIGHT, y1=y, y2=y, class_="rule"))
        pieces.append(labelled("text", text, x=LEFT - 4, y=y + 3.5, text_anchor="end"))
    for day, text in _ticks(dates[0], dates[-1]):
        x, half = x_of(day), 3 * len(text)
        pieces.append(element("line", x1=x, x2=x, y1=BOTTOM, y2=BOTTOM + 4, class_="axis"))
        x = min(x, SIZE[0] - half)
        pieces.append(labelled("text", text, x=x, y=BOTTOM + 15, text_anchor="middle"))
    own, around = path(levels[0]), path(levels[1])
    dots = "".join(f"M{point}h0" for point in own) if len(own) <= MAX_DOTS else ""
    title = " ".join(filter(None, ("Mean brightness", site.band[: wording.MAX_BAND], "(dB)")))
    return drawing(
        SIZE,
        f"{title} of the site over time",
        *pieces,
        element("line", x1=LEFT, x2=RIGHT, y1=BOTTOM, y2=BOTTOM, class_="axis"),
        element("line", x1=start, x2=start, y1=TOP, y2=BOTTOM, stroke=colour, class_="onset"),
        element("polyline", points=" ".join(around), class_="around"),
        element("polyline", points=" ".join(own), class_="own"),
        element("path", d=dots, class_="dots"),
        labelled("text", title, x=LEFT, y=10),
        element("path", d="M232 7h16", class_="own"),
        labelled("text", "Site", x=252, y=10),
        element("path", d="M284 7h16", class_="around"),
        labelled("text", "Surroundings", x=304, y=10),
        class_="series",
    )


def _ticks(first: date, last: date) -> Iterator[tuple[date, str]]:
    """Round dates in a period, with their labels; its two ends if it is short."""
    start = first.year * 12 + first.month - (first.day == 1)
    months = range(start, last.year * 12 + last.month)
    if len(months) < 2:
        yield from ((day, wording.day(day)) for day in (first, last))
        return
    step = next((n for n in MONTH_STEPS if len(months) <= n * MAX_TICKS), len(months))
    for year, month in (divmod(number, 12) for number in months if number % step == 0):
        text = f"{wording.MONTHS[month]} {year}" if step < 12 else str(year)
        yield date(year, month + 1, 1), text
