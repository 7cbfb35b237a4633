"""One pass through the sites, which keeps all that the page and the table need of them."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from heapq import heappush, heappushpop
from math import inf, isnan
from typing import Any

import numpy as np
from osgeo import ogr

from ....base.run import Run
from ....io.crs import WGS84, spatial_reference, transformed
from ....io.gdal_calls import quiet
from ..layer import CONFIRMED, FIELDS, REJECTED, Site

#: The sites that get a card, and a number on the map. A judgement: four printed pages.
MAX_CARDS = 12
#: The largest sites, whose outlines are kept for the map. Sites do not overlap, so each of the
#: others covers less than a two-thousandth of it, and is drawn as a dot.
MAX_OUTLINES = 2000
#: Decimals of the table's degrees: about 10 cm.
DEGREE_DECIMALS = 6


@dataclass(frozen=True)
class Tally:
    """The sites that are not rejected.

    Attributes:
        sites: By rank. Only the leading and the largest still have their outline.
        crs: Of the outlines; empty if they have no place on the Earth.
        points: (2, sites): x and y of a point inside each; NaN if it has no outline.
        degrees: (2, sites): the longitude and latitude of those; NaN where unknown.
        boxes: (4, sites): the lowest and the highest x, and then y, of each.
        rejected: How many were left out.
    """

    sites: list[Site]
    crs: str
    points: np.ndarray
    degrees: np.ndarray
    boxes: np.ndarray
    rejected: int

    @classmethod
    def of(cls, sites: Iterable[Site], crs: str, run: Run) -> Tally:
        """Go through `sites` in `crs`, in any order. `run` is for cancelling."""
        kept: list[Site] = []
        leading: list[tuple[float, int, bytes]] = []
        largest: list[tuple[float, int, bytes]] = []
        places, rejected = [], 0
        for site in sites:
            run.check()
            review = site.review.strip().lower()  # it may have been typed into the table
            if review == REJECTED:
                rejected += 1
                continue
            places.append(_place(site.outline))
            outline = b"" if isnan(places[-1][0]) else site.outline
            _offer(leading, (-_rank(site), -len(kept), outline), MAX_CARDS)
            _offer(largest, (site.hectares or 0, -len(kept), outline), MAX_OUTLINES)
            kept.append(replace(site, outline=b"", review=review))
        for _, index, outline in (*leading, *largest):
            kept[-index] = replace(kept[-index], outline=outline)
        order = sorted(range(len(kept)), key=lambda index: _rank(kept[index]))
        points, boxes = np.split(np.reshape(places, (-1, 6))[order].T, [2])
        crs = on_earth(crs)
        degrees = _degrees(points, crs)
        crs = "" if np.isfinite(points).any() and np.isnan(degrees).all() else crs
        return cls([kept[index] for index in order], crs, points, degrees, boxes, rejected)

    @property
    def leading(self) -> list[Site]:
        """The first of the sites, which get a card."""
        return self.sites[:MAX_CARDS]

    @property
    def hectares(self) -> float:
        """Of all sites together."""
        return sum(site.hectares or 0 for site in self.sites)

    @property
    def confirmed(self) -> int:
        """How many the analyst has confirmed."""
        return sum(site.review == CONFIRMED for site in self.sites)

    def rows(self) -> Iterator[list[Any]]:
        """The header of the table, and a row for each site."""
        first, *others = FIELDS
        yield [first, "latitude", "longitude", *others]
        for site, (longitude, latitude) in zip(self.sites, self.degrees.round(DEGREE_DECIMALS).T):
            place = float(latitude), float(longitude)
            yield [getattr(site, first), *place, *(getattr(site, name) for name in others)]


def on_earth(crs: str) -> str:
    """`crs` if it places things on the Earth, else ''. A GeoPackage calls none 'Undefined'."""
    with quiet():
        reference = spatial_reference(crs)
        is_placed = crs and (reference.IsGeographic() or reference.IsProjected())
        return crs if is_placed and not reference.GetName().lower().startswith("undefined") else ""


def _rank(site: Site) -> float:
    """One that the analyst has drawn may have none."""
    return inf if site.site is None else site.site


def _offer(heap: list[Any], item: Any, size: int) -> None:
    """Keep the `size` greatest items."""
    (heappush if len(heap) < size else heappushpop)(heap, item)


def _place(outline: bytes) -> tuple[float, ...]:
    """A point inside an outline, and its envelope."""
    with quiet():
        shape = ogr.CreateGeometryFromWkb(outline) if outline else None
        if shape is None or shape.IsEmpty():
            return (np.nan,) * 6
        west, east, south, north = box = shape.GetEnvelope()
        inside = shape.PointOnSurface()
        if inside is None or inside.IsEmpty():
            return (west + east) / 2, (south + north) / 2, *box
        return inside.GetX(), inside.GetY(), *box


def _degrees(points: np.ndarray, crs: str) -> np.ndarray:
    degrees, known = np.full(points.shape, np.nan), np.isfinite(points).all(0)
    if crs and known.any():
        degrees[:, known] = transformed(points[:, known], crs, WGS84)
    # GeoJSON passes any coordinates off as degrees.
    degrees[:, ~(np.abs(degrees) <= [[360], [90]]).all(0)] = np.nan
    degrees[0] = (degrees[0] + 180) % 360 - 180
    return degrees
