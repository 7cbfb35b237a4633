"""Which new site each earlier review belongs to, and what a site gets when several do."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from datetime import date
from math import inf
from typing import Any

import numpy as np
from osgeo import ogr

from ...base.run import Run
from ...io.gdal_calls import quiet
from ...io.vectors import SHAPEFILE_TEXT
from .layer import REJECTED, Site
from .reviews import Review, outlines_in

#: Two outlines are on the same ground if they share this much of the smaller. A judgement that
#: lets sites split, merge and grow, and keeps neighbours apart.
SAME_GROUND = 0.5
#: A rejection hides a site, so it holds only if this share of the site was rejected. A judgement.
REJECTED_SHARE = 0.25
#: The most days between the spans in which two sites began, for one event. A judgement: a few
#: images, by which more data can move a faint or gradual onset, and far less than a season.
SAME_ONSET_DAYS = 48
#: Why a review waits.
NO_SITE, DISPUTED, OUTGROWN, TOO_LONG = (
    "no site matches",
    "reviews disagree",
    "the site is now much larger",
    "too long for a Shapefile",
)
#: How the line in a note begins that shows the values in dispute.
DISPUTE = "Earlier entries disagree on "
#: Boxes that are searched together. A judgement: about the square root of the most sites.
_GROUP = 256
#: Allows for rounding in shares of an area, which are often simple fractions.
_ROUNDING = 1 - 1e-6


@dataclass
class Carried:
    """The earlier reviews, shared out.

    Attributes:
        typed: By the rank of a new site, its values by field.
        waiting: What found no place, wholly or in part.
        disputed: The ranks of the sites whose reviews disagree.
    """

    typed: dict[int, dict[str, Any]] = field(default_factory=dict)
    waiting: list[Review] = field(default_factory=list)
    disputed: list[int] = field(default_factory=list)


def carry_over(
    reviews: Sequence[Review], sites: Iterable[Site], crs: str, run: Run, max_text: float = inf
) -> Carried:
    """Give each review to the sites on the same ground and of the same event.

    A site that several reviews match gets all their notes. Where other values differ it gets none,
    its note says so, and the reviews wait until the analyst has given it one.

    Args:
        reviews: From `read_earlier`.
        sites: The new ones.
        crs: Of their outlines.
        run: For cancelling.
        max_text: The bytes of a text that the layer can hold. Longer ones also wait.
    """
    carried = Carried()
    if not reviews:
        return carried
    outlines = list(outlines_in(reviews, crs))
    boxes = _Boxes(outlines)
    matched: set[int] = set()
    left: dict[int, dict[str, str]] = defaultdict(dict)  # by review and field: why it waits
    for site in sites:
        run.check()
        near = (n for n in boxes.near(site.outline) if _is_same_event(reviews[n].measured, site))
        shares = {n: share for n in near if (share := _share_of(site.outline, outlines[n]))}
        if not shares:
            continue
        matched.update(shares)
        values, unplaced = _merged({n: reviews[n] for n in sorted(shares)}, shares, outlines)
        for name, value in values.items():
            if isinstance(value, str) and len(value.encode()) > max_text:
                unplaced += [(n, name, TOO_LONG) for n in shares if name in reviews[n].typed]
        for number, name, why in unplaced:
            left[number].setdefault(name, why)
        if any(why == DISPUTED for *_, why in unplaced):
            carried.disputed.append(site.site)
        if values:
            carried.typed[site.site] = values
    waiting = {}
    for number, review in enumerate(reviews):
        if number not in matched:
            # A dispute stays one, so that a decision can still settle it.
            kept = replace(review, why=DISPUTED if review.why == DISPUTED else NO_SITE)
        elif reasons := left.get(number):
            why = DISPUTED if DISPUTED in reasons.values() else min(reasons.values())
            kept = replace(review, typed={name: review.typed[name] for name in reasons}, why=why)
        else:
            continue
        waiting[kept.home, identity(kept)] = kept
    carried.waiting = list(waiting.values())
    return carried


def identity(review: Review) -> tuple[Any, ...]:
    """The same for the copies of a `review` in several files."""
    place = tuple(review.measured.values()), review.outline
    return *place, tuple(sorted((name, str(value)) for name, value in review.typed.items()))


def _is_same_event(earlier: Mapping[str, Any], site: Site) -> bool:
    """Each began between its `before` and its `onset`, and neither had ended by then."""
    onset, before = earlier["onset"], earlier["before"] or earlier["onset"]
    if onset is None or site.before >= (earlier["until"] or date.max):
        return False
    if before >= (site.until or date.max):
        return False
    gap = (max(before, site.before) - min(onset, site.onset)).days
    # One polarisation may rise as the other falls, but a later opposite step is another event.
    directions = {kind.rpartition(" ")[2] for kind in (earlier["kind"] or "", site.kind)}
    return gap < 0 if directions == {"rise", "fall"} else gap <= SAME_ONSET_DAYS


def _share_of(outline: bytes, other: bytes) -> float:
    """The share of `outline` that the `other` covers; 0 unless they are on the same ground."""
    if outline == other:
        return 1
    with quiet(), suppress(RuntimeError, AttributeError):  # GEOS cannot mend every shape
        shapes = [ogr.CreateGeometryFromWkb(wkb) for wkb in (outline, other)]
        first, second = (shape if shape.IsValid() else shape.MakeValid() for shape in shapes)
        shared = first.Intersection(second).GetArea()
        if shared > 0 and shared >= SAME_GROUND * _ROUNDING * min(
            first.GetArea(), second.GetArea()
        ):
            return float(shared / first.GetArea())
    return 0


def _merged(
    reviews: Mapping[int, Review], shares: Mapping[int, float], outlines: Sequence[bytes]
) -> tuple[dict[str, Any], list[tuple[int, str, str]]]:
    """One site's values, and the number, the field and the reason of each that it cannot take."""
    values: dict[str, Any] = {}
    unplaced, disputes = [], []
    for name in dict.fromkeys(n for r in reviews.values() for n in r.typed if n != "note"):
        given = {number: r.typed[name] for number, r in reviews.items() if name in r.typed}
        # What the analyst has entered on that ground since a dispute settles it.
        since = [outlines[number] for number in given if not reviews[number].why]
        for number in [number for number in given if reviews[number].why == DISPUTED]:
            if any(_share_of(outlines[number], outline) for outline in since):
                del given[number]
        distinct = _distinct(given.values())
        if len(distinct) > 1:
            unplaced += [(number, name, DISPUTED) for number in given]
            disputes.append(f"{DISPUTE}{name}: {' / '.join(sorted(map(_in_a_line, distinct)))}")
        elif (name, *distinct) == ("review", REJECTED) and (
            sum({outlines[n]: shares[n] for n in given}.values()) < REJECTED_SHARE * _ROUNDING
        ):
            unplaced += [(number, name, OUTGROWN) for number in given]
        else:
            values[name] = distinct[0]
    notes = (_without_disputes(review) for review in reviews.values())
    if lines := [*_distinct(filter(None, notes), by_lines=True), *disputes]:
        values["note"] = "\n".join(lines)
    return values, unplaced


def _without_disputes(review: Review) -> str:
    """Its note, without our lines about fields that are still empty: those are written afresh."""
    lines = review.typed.get("note", "").split("\n")
    settled = tuple(f"{DISPUTE}{name}: " for name in review.typed)
    return "\n".join(x for x in lines if not x.startswith(DISPUTE) or x.startswith(settled))


def _distinct(values: Iterable[Any], by_lines: bool = False) -> list[Any]:
    """Without repeats, texts that a Shapefile cut short, and `by_lines` those that another has."""

    def is_part(value: Any, other: Any) -> bool:
        if not (isinstance(value, str) and isinstance(other, str)):
            return False
        is_cut = len(value.encode()) > SHAPEFILE_TEXT - len("\U0010ffff".encode())
        return other.startswith(value) if is_cut else by_lines and f"\n{value}\n" in f"\n{other}\n"

    same: dict[object, Any] = {}
    for value in values:
        same.setdefault(value.strip() if isinstance(value, str) else value, value)
    return [v for key, v in same.items() if not any(is_part(key, k) for k in same if k != key)]


def _in_a_line(value: object) -> str:
    return " ".join(str(value).split())


class _Boxes:
    """Finds outlines by their boxes: a packed R-tree of two levels (Leutenegger et al., 1997)."""

    def __init__(self, outlines: Sequence[bytes]) -> None:
        numbers = np.flatnonzero([bool(outline) for outline in outlines])
        boxes = np.array([_box(outlines[number]) for number in numbers]).reshape(-1, 4)
        strip = _GROUP * int(np.sqrt(len(boxes) / _GROUP) + 1)
        order = np.lexsort((boxes[:, 2], boxes[:, 0].argsort().argsort() // strip))
        # With the upper bounds negated, two boxes meet if no value of the one exceeds the other's.
        self._numbers, self._boxes = numbers[order], boxes[order] * (1, -1, 1, -1)
        self._starts = np.arange(0, len(boxes), _GROUP)
        self._groups = np.fmin.reduceat(self._boxes, self._starts) if len(boxes) else self._boxes

    def near(self, outline: bytes) -> Iterator[int]:
        """The numbers of the outlines whose boxes meet that of this `outline`."""
        west, east, south, north = _box(outline)
        limits = np.array([east, -west, north, -south])
        for start in self._starts[(self._groups <= limits).all(1)]:
            group = slice(start, start + _GROUP)
            yield from self._numbers[group][(self._boxes[group] <= limits).all(1)].tolist()


def _box(outline: bytes) -> tuple[float, float, float, float]:
    return ogr.CreateGeometryFromWkb(outline).GetEnvelope()
