"""One pass through the sites, which keeps all that the page and the table need of them."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from heapq import heappush, heappushpop
from itertools import islice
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
#: Sites that are taken at a time. A judgement: enough to spread the cost of silencing GDAL.
BATCH = 200
#: Decimals of the table's degrees: about 10 cm.
DEGREE_DECIMALS = 6


@dataclass(frozen=True)
class Tally:
    """The sites that are not rejected.

    Attributes:
        sites: By rank. Only the leading and the largest still have their outline.
        crs: Of the outlines; empty if they have no place on the Earth.
        points: (2, sites): x and y of a point inside each.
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
        leading: list[tuple[int, int, bytes]] = []
        largest: list[tuple[float, int, bytes]] = []
        places, rejected = [], 0
        remaining = iter(sites)
        while batch := list(islice(remaining, BATCH)):
            run.check()
            wanted = [site for site in batch if site.review != REJECTED]
            rejected += len(batch) - len(wanted)
            with quiet():
                places += [_place(site.outline) for site in wanted]
            for site in wanted:
                _offer(leading, (-site.site, -len(kept), site.outline), MAX_CARDS)
                _offer(largest, (site.hectares, -len(kept), site.outline), MAX_OUTLINES)
                kept.append(replace(site, outline=b""))
        for _, index, outline in (*leading, *largest):
            kept[-index] = replace(kept[-index], outline=outline)
        order = sorted(range(len(kept)), key=lambda index: kept[index].site)
        points, boxes = np.split(np.reshape(places, (-1, 6))[order].T, [2])
        crs = on_earth(crs)
        degrees = _degrees(points, crs)
        crs = "" if kept and np.isnan(degrees).all() else crs
        return cls([kept[index] for index in order], crs, points, degrees, boxes, rejected)

    @property
    def leading(self) -> list[Site]:
        """The first of the sites, which get a card."""
        return self.sites[:MAX_CARDS]

    @property
    def hectares(self) -> float:
        """Of all sites together."""
        return sum(site.hectares for site in self.sites)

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
    """`crs` if it places things on the Earth, else '', as for a local site grid."""
    with quiet():
        reference = spatial_reference(crs)
        return crs if crs and (reference.IsGeographic() or reference.IsProjected()) else ""


def _offer(heap: list[Any], item: Any, size: int) -> None:
    """Keep the `size` greatest items."""
    (heappush if len(heap) < size else heappushpop)(heap, item)


def _place(outline: bytes) -> tuple[float, ...]:
    """A point inside an outline, and its envelope."""
    shape = ogr.CreateGeometryFromWkb(outline)
    west, east, south, north = box = shape.GetEnvelope()
    inside = shape.PointOnSurface()
    if inside is None or inside.IsEmpty():
        return (west + east) / 2, (south + north) / 2, *box
    return inside.GetX(), inside.GetY(), *box


def _degrees(points: np.ndarray, crs: str) -> np.ndarray:
    degrees = np.full(points.shape, np.nan)
    if crs and points.size:
        degrees[:] = transformed(points, crs, WGS84)
    # GeoJSON passes any coordinates off as degrees.
    degrees[:, ~(np.abs(degrees) <= [[360], [90]]).all(0)] = np.nan
    degrees[0] = (degrees[0] + 180) % 360 - 180
    return degrees
