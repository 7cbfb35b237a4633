"""Dates, areas, places and kinds as a reader who is no radar scientist wants them."""

from __future__ import annotations

import re
from collections.abc import Sequence
from datetime import date

from ....methods.sites import targets
from ..layer import KIND_COLOURS

#: Not from `calendar`, whose names follow the computer's language while the page is in English.
MONTHS = ("Jan", "Feb", "Mar", "Apr", "May", "Jun", "Jul", "Aug", "Sep", "Oct", "Nov", "Dec")
#: Stands for any kind that the analyst has typed, and its colour.
OTHER, OTHER_COLOUR = "other", "#12b886"
#: What each kind means, in the order of the legend.
MEANINGS = {
    targets.LASTING_RISE: "became brighter and stayed so",
    targets.LASTING_FALL: "became darker and stayed so",
    targets.TEMPORARY_RISE: "was brighter for a time",
    targets.TEMPORARY_FALL: "was darker for a time",
    targets.UNSETTLED: "began to vary from image to image",
    OTHER: "entered by the analyst",
}
#: A longer path is cut down to its end. A judgement: most of a line.
MAX_PATH = 70


def known_kind(kind: str | None) -> str:
    """A key of MEANINGS for a site's `kind`."""
    return kind if kind in MEANINGS else OTHER


def colour_of(kind: str | None) -> str:
    """Of a site's `kind`, as '#rrggbb'."""
    return KIND_COLOURS.get(kind or "", OTHER_COLOUR)


def day(when: date | None) -> str:
    """`when` as '3 Mar 2016'."""
    return f"{when.day} {MONTHS[when.month - 1]} {when.year}" if when else "unknown"


def period(dates: Sequence[date]) -> str:
    """From the first to the last of `dates`, of which there is at least one."""
    return " to ".join(dict.fromkeys((day(dates[0]), day(dates[-1]))))


def counted(number: int, noun: str) -> str:
    """The `number` with a singular `noun`, as '1 site' or '2,000 sites'."""
    return f"{number:,} {noun}{'s' * (number != 1)}"


def decimals_for(hectares: float) -> int:
    """How many show an area of so many `hectares` to three digits or more."""
    return next(n for n, least in enumerate((10_000, 100, 1, 0.1, 0)) if abs(hectares) >= least)


def area(hectares: float) -> str:
    """So many `hectares`, without the unit."""
    return f"{hectares:,.{decimals_for(hectares)}f}"


def share(part: float, whole: float) -> str:
    """`part` as a percentage of `whole`, which is above zero."""
    percent = 100 * part / whole
    return "under 0.1%" if 0 < percent < 0.1 else f"{percent:.{int(0 < percent < 10)}f}%"


def position(longitude: float, latitude: float) -> str:
    """A `latitude` and a `longitude` to about a metre, as map services take them."""
    north, east = "NS"[int(latitude < 0)], "EW"[int(longitude < 0)]
    return f"{abs(latitude):.5f}° {north}, {abs(longitude):.5f}° {east}"


def short_path(path: str) -> str:
    """`path`, or if that is long, as many of its last folders as fit."""
    if len(path) <= MAX_PATH:
        return path
    end = path[1 - MAX_PATH :]
    return "…" + re.sub(r"^[^/\\]*(?=[/\\].)", "", end)


def with_short_paths(text: str) -> str:
    """A message's `text`, with each path that it quotes cut short."""
    paths = r"(?<=')(?:/|\\\\|[A-Za-z]:[/\\]).*?(?='(?:\W|$))"
    return re.sub(paths, lambda found: short_path(found[0]), text)


def clipped(text: str, length: int) -> str:
    """`text` in at most `length` characters."""
    return text if len(text) <= length else text[: length - 1].rstrip() + "…"
