"""A stack, perhaps with a result, kept open to look up the evidence at one place after another.

A result's changes are read from its CHANGES raster, and a preview runs the detector's own code, so
neither can disagree with a map.
"""

from __future__ import annotations

import threading
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from datetime import date
from pathlib import Path
from typing import Any

import numpy as np

from ..base.errors import UserError
from ..base.run import Run
from ..base.window import Window
from ..io.crs import transformed
from ..io.grid import Grid
from ..stack.opening import open_stack
from ..stack.radar_geometry import RadarGeometry, stack_pixel
from ..stack.request import POLARISATIONS
from ..stack.stack import Stack
from ..workflows.sites.report.evidence import flattened
from .cache import BlockCache
from .detections import Detections, Fitter, Method
from .evidence import Evidence, Finding
from .origin import IMAGES, MissingInput, Origin
from .places import Place, bounding_window, changed_share, mean_and_spread, read_polygon

#: Images are opened with as few dates as make a series, even if no detector can test them.
MIN_DATES = 2
_OUTSIDE = "This point is outside the images."


class OutsideImages(UserError):
    """The place holds no pixel of the images."""


class InspectionSession:
    """The images and the stored changes of one layer. Any thread may call its methods.

    Args:
        origin: What to open, from `origin.trace`.
        run: For opening the images and fitting detectors. It must last as long as the session.

    Attributes:
        request: How the result's run opened the images.
        changes: The result's change layer; None when only images are inspected.
        record: The record of that layer; empty without one.
        stack: The images, in every polarisation that can be opened.
        images: The stack, through a cache.
        grid: The grid whose pixels the user sees and picks: the result's, or else the stack's.
        dates: Those of the stack and of the result, since images may have come or gone.
        original: The method that made the result, if the caller has set it. Previews with that
            tool then start from the stored fit.

    Raises:
        MissingInput: The result's images cannot be opened, or share no date with it.
        UserError: Images without a result cannot be opened.
    """

    def __init__(self, origin: Origin, run: Run) -> None:
        self.request, self.changes, self._run = origin.request, origin.changes, run
        self.record = self.changes.record if self.changes else {}
        self._is_result = origin.is_result or self.changes is not None
        self.stack = self._open_images()
        result = self.changes.raster.path if self.changes else ""
        watched = filter(None, (result, self.request.folder, *self.stack.files[:1]))
        self._watched = {path: _modified(path) for path in watched}
        self._stored = Detections.stored(self.changes) if self.changes else None
        self.grid = (self.changes or self.stack).grid
        self.images = self._cached(self.stack)
        self.dates = tuple(sorted({*self.stack.dates, *(self.changes or self.stack).dates}))
        if self.changes and not set(self.changes.dates) & set(self.stack.dates):
            raise MissingInput(
                IMAGES,
                f"The images share no date with '{self.changes.raster.path}'; "
                "locate the ones it was made from.",
            )
        self.original: Method | None = None
        self._fitters: dict[int, Fitter] = {}  # by the number of polarisations used
        self._lock = threading.Lock()

    def is_fitted(self, method: Method | None) -> bool:
        """Whether `method` is None (the stored result), or its tool has been fitted before."""
        fitters = list(self._fitters.values())
        return method is None or any(fitter.has_fitted(method) for fitter in fitters)

    def is_stale(self) -> bool:
        """Whether a later run has replaced the result, or the stack has gained images."""
        return any(_modified(path) != time for path, time in self._watched.items())

    def detections(self, method: Method | None) -> Detections:
        """The changes that `method` finds, or for None the stored ones. A first fit takes seconds.

        Raises:
            UserError: The detector cannot run on these images.
            ValueError: `method` is None and the session has no result.
        """
        if method is None:
            if self._stored is None:
                raise ValueError("The session has no stored result.")
            return self._stored
        detector = method.detector()
        with self._lock:
            if detector.channels not in self._fitters:
                stack = open_stack(self.request, self._run, channels=detector.channels)
                same = stack.polarisations == self.stack.polarisations
                source = self.images if same else self._cached(stack)
                self._fitters[detector.channels] = Fitter(stack, source, self._run)
            fitter = self._fitters[detector.channels]
            if self.original and self.original.tool == method.tool:
                fitter.adopt(self.original, self.record)
            return fitter.detections(method)

    def evidence(self, place: Place, run: Run) -> Evidence:
        """The series of the pixel at a point, or the mean and spread of a polygon.

        Args:
            place: A point or a polygon.
            run: For cancelling the reading of a polygon.

        Returns:
            Evidence on all of `dates`, without findings.

        Raises:
            OutsideImages: The place holds no pixel.
            MissingInput: It is a result's site that holds none, so these are not its images.
        """
        if place.is_area:
            blocks = read_polygon(place, self.images, self.images.read, run, self.grid_under(place))
            db, spread, pixels = mean_and_spread(blocks, self.images.layout.layers)
            if not pixels and place.event and self._is_result:
                raise MissingInput(
                    IMAGES, "This site lies outside the images; locate the ones it was found in."
                )
            if not pixels:
                raise OutsideImages("The area holds no pixel of the images; draw it over them.")
            spread = np.array([self._series(limit) for limit in spread])
            names = self.stack.polarisations
            return Evidence(
                place, place, None, self.dates, names, self._series(db), (), spread, pixels
            )
        seen = self._pixel(place, self.grid)
        centre = Place.from_pixels(self.grid, [(seen.column + 0.5, seen.row + 0.5)])
        db = self._series(self.images.read(self.source_pixel(centre, self.images)).ravel())
        outline = Place.from_window(self.grid, seen)
        return Evidence(centre, outline, seen[:2], self.dates, self.stack.polarisations, db)

    def with_findings(
        self, evidence: Evidence, methods: Mapping[str, Method | None], run: Run
    ) -> Evidence:
        """The evidence with each method's finding at its place.

        Args:
            evidence: From `evidence`. Any findings that it has are replaced.
            methods: By the title to show, the chosen one first. None stands for the stored result.
            run: For cancelling.
        """
        findings = []
        for title, method in methods.items():
            run.check()
            found, shares, set_aside = self.detections(method), None, None
            if evidence.place.is_area:
                blocks = read_polygon(evidence.place, found.source, found.steps, run)
                steps, shares = self._dated(changed_share(blocks, len(found.dates)), found.dates)
            else:
                window = self.source_pixel(evidence.place, found.source)
                steps = self._dated(found.steps(window).ravel(), found.dates)
                set_aside = self._set_aside(evidence.place, method, steps)
            findings.append(Finding(title, found.polarisations, steps, shares, set_aside))
        return replace(evidence, findings=tuple(findings))

    def grid_under(self, place: Place) -> Grid:
        """The images' grid. In radar geometry, a site's outline has one that fits it alone."""
        geometry = RadarGeometry.of_stack(self.stack) if place.event else None
        if geometry is None:
            return self.images.grid
        crs, points = geometry.grid.mesh_crs, np.array([place.inner_point(), *place.points]).T
        points = transformed(points, place.crs or crs, crs)
        if not np.isfinite(points).all():
            return self.images.grid
        (west, south), (east, north) = points.min(1), points.max(1)
        box = np.array([[west, east] * 2, [south, south, north, north]])
        return flattened(box, points[:, 1], points[:, 0], self.stack, geometry)

    def neighbour(self, place: Place, down: int, right: int) -> Place:
        """The centre of another pixel, stopping at the edge of the grid.

        Args:
            place: A point in the pixel to start from.
            down: Rows to move; negative is up.
            right: Columns to move; negative is left.

        Raises:
            OutsideImages: The starting point is not on the grid.
        """
        pixel = self._pixel(place, self.grid)
        row = min(max(pixel[0] + down, 0), self.grid.height - 1)
        column = min(max(pixel[1] + right, 0), self.grid.width - 1)
        return Place.from_pixels(self.grid, [(column + 0.5, row + 0.5)])

    def source_pixel(self, centre: Place, cached: BlockCache) -> Window:
        """The pixel of a source that a pixel of `grid` shows, also if the result was geocoded.

        Args:
            centre: The centre of a pixel of `grid`.
            cached: The images or the change layer.

        Returns:
            A window of one pixel on the source's own grid.

        Raises:
            OutsideImages: The source has no pixel there.
        """
        if self.changes and isinstance(cached.source, Stack):
            if found := stack_pixel(cached.source, self.grid, *centre.points[0]):
                return Window(*found, 1, 1)
            raise OutsideImages(_OUTSIDE)
        return self._pixel(centre, cached.grid)

    def _set_aside(
        self, centre: Place, method: Method | None, steps: np.ndarray
    ) -> np.ndarray | None:
        """The steps (dates,) that `method` ignored at a pixel, given those that it kept.

        A result stores only their number, so they are found again with its own fit.
        """
        method = method or self.original
        found = self.detections(method) if method and method.detector().sets_aside else None
        if not (found and found.set_aside):
            return None
        ignored = found.set_aside(self.source_pixel(centre, found.source))
        return np.where(steps == 0, self._dated(ignored.ravel(), found.dates), 0)

    def _open_images(self) -> Stack:
        """In all polarisations, or failing that in those that the result used."""
        try:
            request = replace(self.request, polarisation="")
            return open_stack(request, self._run, channels=len(POLARISATIONS), min_dates=MIN_DATES)
        except UserError:  # the polarisations that a result did not use may be unusable
            if not self._is_result:
                raise
        try:
            return open_stack(self.request, self._run, min_dates=MIN_DATES)
        except UserError as error:
            raise MissingInput(IMAGES, str(error)) from None

    def _cached(self, stack: Stack) -> BlockCache:
        geometry = RadarGeometry.of_stack(stack) if self.grid.crs else None
        return BlockCache(stack, geometry.grid if geometry else None)

    def _pixel(self, place: Place, grid: Grid) -> Window:
        window = bounding_window(place.pixels(grid), grid)
        if window is None:
            raise OutsideImages(_OUTSIDE)
        return window

    def _series(self, layers: np.ndarray) -> np.ndarray:
        """The stack's (layers,) as (polarisations, dates) on all our dates."""
        return self._dated(self.stack.by_polarisation(layers), self.stack.dates)

    def _dated(self, values: Any, dates: Sequence[date]) -> np.ndarray:
        """Values (..., dates) spread over all our dates, with NaN on the others."""
        result = np.full((*np.shape(values)[:-1], len(self.dates)), np.nan, np.float32)
        result[..., np.searchsorted(np.array(self.dates), np.array(dates))] = values
        return result


def _modified(path: str) -> int | None:
    with suppress(OSError):
        return Path(path).stat().st_mtime_ns
    return None
