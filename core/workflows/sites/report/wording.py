"""Dates, areas, places and kinds as a reader who is no radar scientist wants them."""

from __future__ import annotations

import re
from collections.abc import Sequence
from datetime import date

from ....methods.sites import targets

#: Not from `calendar`, whose names follow the computer's language while the page is in English.
MONTHS = ("Jan", "Feb", "Mar", "Apr", "May", "Jun", "Jul", "Aug", "Sep", "Oct", "Nov", "Dec")
#: What each kind means, in the order of the legend.
MEANINGS = {
    targets.LASTING_RISE: "became brighter and stayed so",
    targets.LASTING_FALL: "became darker and stayed so",
    targets.TEMPORARY_RISE: "was brighter for a time",
    targets.TEMPORARY_FALL: "was darker for a time",
    targets.UNSETTLED: "began to vary from image to image",
}
#: A longer path is cut down to its end. A judgement: most of a line.
MAX_PATH = 70
#: The most letters of a polarisation's name, in case the analyst has typed over it. A judgement.
MAX_BAND = 6


def day(when: date) -> str:
    """`when` as '3 Mar 2016'."""
    return f"{when.day} {MONTHS[when.month - 1]} {when.year}"


def period(dates: Sequence[date], link: str = "to") -> str:
    """The first and the last of `dates`, with a `link` between them; or the only one."""
    return f" {link} ".join(dict.fromkeys((day(dates[0]), day(dates[-1]))))


def counted(number: int, noun: str) -> str:
    """The `number` with a singular `noun`, as '1 site' or '2,000 sites'."""
    return f"{number:,} {noun}{'s' * (number != 1)}"


def decimals_for(hectares: float) -> int:
    """How many show an area of so many `hectares` well enough to tell it from others."""
    return next(n for n, least in enumerate((10_000, 100, 0.1, 0.01, 0)) if abs(hectares) >= least)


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
    """`path`, or if that is long, its name and as many of its last folders as fit."""
    if len(path) <= MAX_PATH:
        return path
    cuts = [found.start() for found in re.finditer(r"[/\\](?=.)", path)] or [0]
    start = next((cut for cut in cuts if len(path) - cut < MAX_PATH), cuts[-1])
    return "…" * bool(start) + path[start:]


def with_short_paths(text: str) -> str:
    """A message's `text`, with each path that it quotes cut short."""
    paths = r"(?<=')(?:/|\\\\|[A-Za-z]:[/\\]).*?(?='(?:\W|$))"
    return re.sub(paths, lambda found: short_path(found[0]), text)


def clipped(text: str, length: int) -> str:
    """`text` in at most `length` characters."""
    return text if len(text) <= length else text[: length - 1].rstrip() + "…"
