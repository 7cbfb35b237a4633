"""Places on the map as pixels of a grid, and the statistics of an area.

The statistics are gathered block by block, with quantiles from a histogram, so that an area of any
size takes the same memory.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from datetime import date
from typing import Callable

import numpy as np
from osgeo import ogr

from ..base.decibels import to_db, to_power
from ..base.run import Run
from ..base.window import Window
from ..io.crs import transformed
from ..io.gdal_calls import quiet
from ..io.grid import Grid
from ..io.vectors import Features
from ..methods.changes import is_change
from ..workflows.sites.layer import Site
from .cache import BlockCache

#: The quantiles between which an area's spread is shown. A judgement; the plot's legend and the
#: exported columns `p10_db` and `p90_db` name them.
SPREAD_QUANTILES = (0.1, 0.9)
#: The histogram: the centre of its first bin, a bin's width, and their number. A judgement: the
#: panel shows tenths of a dB, and a range of -60 to 120 dB leaves room for uncalibrated images.
MIN_DB, BIN_DB, BINS = -60.0, 0.1, 1800

Points = Sequence[tuple[float, float]]


@dataclass(frozen=True)
class Event:
    """What happened on a site. The attributes are those of its `Site`."""

    site: int
    onset: date
    until: date | None
    kind: str
    step_db: float
    band: str


@dataclass(frozen=True)
class Place:
    """One point on the map, or the corners of a polygon.

    Attributes:
        points: (x, y) of each.
        crs: Their coordinate system as WKT; empty for that of the images.
        breaks: The indices of the points that begin a further ring: another part, or a hole.
        event: What happened there, if the place is a site.
    """

    points: Points = field(hash=False)  # a site may have very many
    crs: str = ""
    breaks: tuple[int, ...] = ()
    event: Event | None = None

    @classmethod
    def from_site(cls, site: Site, crs: str) -> Place:
        """The outline and the event of a `site`, whose coordinate system is `crs`."""
        outline = ogr.ForceToMultiPolygon(ogr.CreateGeometryFromWkb(site.outline))
        rings = [ring.GetPoints() or [] for part in outline for ring in part]
        breaks = np.cumsum([len(ring) for ring in rings[:-1]], dtype=int).tolist()
        event = Event(site.site, site.onset, site.until, site.kind, site.step_db, site.band)
        return cls(tuple(p[:2] for ring in rings for p in ring), crs, tuple(breaks), event)

    @classmethod
    def from_pixels(cls, grid: Grid, pixels: Points) -> Place:
        """The place of positions on a grid.

        Args:
            grid: Placed on the map by its transform, or in radar geometry by its mesh.
            pixels: (column, row) of each point. The first pixel's centre is (0.5, 0.5).
        """
        to_map = grid.own_mesh.at if grid.mesh_crs else grid.to_map
        x, y = np.array(to_map(*np.array(pixels, float).T)).tolist()
        return cls(tuple(zip(x, y)), grid.mesh_crs or grid.crs)

    @classmethod
    def from_window(cls, grid: Grid, window: Window) -> Place:
        """The outline of a `window` of `grid`, clockwise from the corner of its first pixel."""
        top, left, height, width = window
        right, bottom = left + width, top + height
        return cls.from_pixels(grid, ((left, top), (right, top), (right, bottom), (left, bottom)))

    @property
    def is_area(self) -> bool:
        """Whether this is a polygon and not a point."""
        return len(self.points) > 1

    def rings(self) -> list[Place]:
        """Each part and each hole, as a polygon of its own."""
        ends = zip((0, *self.breaks), (*self.breaks, None))
        return [Place(self.points[start:end], self.crs) for start, end in ends]

    def inner_point(self) -> tuple[float, float]:
        """(x, y) inside the polygon."""
        shape = ogr.CreateGeometryFromWkb(_polygon(self.points, self.breaks).geometries[0])
        with quiet():
            x, y = (shape.MakeValid().PointOnSurface() or shape.Centroid()).GetPoint_2D()
        return x, y

    def pixels(self, grid: Grid) -> Points:
        """Fractional (column, row) of each point on `grid`; none if any cannot be transformed."""
        points, crs = np.array(self.points, float).T, grid.mesh_crs or grid.crs
        if crs:
            points = transformed(points, self.crs or grid.gcp_crs or crs, crs)
        if not np.isfinite(points).all():
            return []
        to_pixel = grid.mesh_to_pixel if grid.mesh_crs else grid.to_pixel
        return list(zip(*to_pixel(*points)))


def bounding_window(pixels: Points, grid: Grid) -> Window | None:
    """The part of `grid` in the box around `pixels`, (column, row) each; None if that is empty."""
    if not (pixels and np.isfinite(pixels).all()):
        return None
    return Window.around(*zip(*pixels)).overlap(grid.window)


def read_polygon(
    place: Place,
    source: BlockCache,
    read: Callable[[Window], np.ndarray],
    run: Run,
    grid: Grid | None = None,
) -> Iterator[np.ndarray]:
    """The values of the pixels whose centres a polygon holds, a block at a time.

    Args:
        place: The polygon, which may have several parts and holes.
        source: Whose blocks to follow.
        read: Gives (layers, rows, columns) for a window, such as the source's own `read`.
        run: For cancelling.
        grid: Puts the source's pixels under the polygon, if its own grid does not.

    Yields:
        (layers, pixels) for each block that has any such pixel.
    """
    pixels = place.pixels(grid or source.grid)
    box = bounding_window(pixels, source.grid)
    if box is None:
        return
    polygon = _polygon(pixels, place.breaks)
    for _, part in source.blocks(box):
        run.check()
        own = Grid(part.width, part.height, (part.column, 1, 0, part.row, 0, 1))
        mask = polygon.rasterise(own) == 0
        if mask.any():
            yield read(part)[:, mask]


def mean_and_spread(
    blocks: Iterable[np.ndarray], layers: int
) -> tuple[np.ndarray, np.ndarray, int]:
    """The backscatter of an area in each layer.

    Args:
        blocks: (layers, pixels) each, in dB, NaN where missing.
        layers: How many each block has.

    Returns:
        The mean power (layers,) and the `SPREAD_QUANTILES` (2, layers), both in dB and NaN for a
        layer without data; and the number of pixels, valid or not.
    """
    power, counts, pixels = np.zeros(layers), np.zeros((layers, BINS), np.int64), 0
    for db in blocks:
        pixels += db.shape[1]
        power += np.nansum(to_power(db), 1, np.float64)
        for histogram, values in zip(counts, db):
            bins = np.rint((values[np.isfinite(values)] - MIN_DB) / BIN_DB).clip(0, BINS - 1)
            histogram += np.bincount(bins.astype(int), minlength=BINS)
    below, valid = counts.cumsum(1), counts.sum(1)
    spread = np.array(
        [MIN_DB + BIN_DB * (below < q * valid[:, None]).sum(1) for q in SPREAD_QUANTILES]
    )
    return to_db(power / valid.clip(1)), np.where(valid, spread, np.nan), pixels


def changed_share(blocks: Iterable[np.ndarray], dates: int) -> tuple[np.ndarray, np.ndarray]:
    """The changes of an area on each date.

    Args:
        blocks: (dates, pixels) each: steps in dB, 0 for no change, NaN where untested.
        dates: How many each block has.

    Returns:
        The mean step in dB of the pixels that changed, and their share of the tested pixels. Both
        are (dates,), 0 where none changed and NaN where none was tested.
    """
    total, changed, tested = np.zeros((3, dates))
    for steps in blocks:
        total += np.nansum(steps, 1)
        changed += is_change(steps).sum(1)
        tested += (~np.isnan(steps)).sum(1)
    untested = np.where(tested, 0, np.nan)
    return total / changed.clip(1) + untested, changed / tested.clip(1) + untested


def _polygon(pixels: Points, breaks: Sequence[int]) -> Features:
    """All rings in one polygon, of which GDAL fills what lies inside an odd number of them."""
    polygon = ogr.Geometry(ogr.wkbPolygon)
    for corners in np.split(np.array(pixels, float), breaks):
        ring = ogr.Geometry(ogr.wkbLinearRing)
        for column, row in (*corners.tolist(), *corners[:1].tolist()):
            ring.AddPoint_2D(column, row)
        polygon.AddGeometry(ring)
    return Features("the area", [bytes(polygon.ExportToIsoWkb())], [{}])
