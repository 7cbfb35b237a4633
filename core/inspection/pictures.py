"""Pictures of the ground: chips before and after a change, and one date with its changes."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date

import numpy as np

from ..base.decibels import mean_level, to_db, to_power
from ..base.run import Run
from ..base.window import Window
from ..engine.sampling import sample_patches
from ..io.grid import Grid
from ..io.source import read_padded
from ..methods.greyscale import grey_limits, in_grey
from .detections import Method
from .evidence import Evidence
from .places import Place, Points, bounding_window
from .session import InspectionSession

# These are all judgements. They set how a picture looks or how long it takes, and no result.
#: Pixels on each side of the inspected one, which makes a chip 33 across.
CHIP_MARGIN = 16
#: The share of a site's longer side that its chips add on each side, to show its surroundings.
SITE_MARGIN = 0.25
#: The most pixels across a site's chip; a larger site is averaged down.
MAX_CHIP_SIDE = 256
#: The most images in a site's chip. Those nearest to the onset show the event and not the recovery.
MAX_CHIP_DATES = 6
#: The smallest range from black to white in a site's chips, in which a step of 2 dB must show.
SITE_RANGE_DB = 10
#: The side in pixels of the pieces in which a site's chip is read, which bounds the memory.
PIECE_SIDE = 512
#: The most pixels across the picture of a date: about what a map canvas shows.
MAX_SIDE = 1024
#: The most pixels across previewed changes, for which a detector has to run on every date.
MAX_PREVIEW_SIDE = 400

Colour = tuple[int, int, int]  # red, green and blue, from 0 to 255


@dataclass(frozen=True)
class Picture:
    """An image to lay over the map, transparent where it has nothing to show."""

    rgba: np.ndarray  # uint8 (rows, columns, 4)
    corners: Place  # clockwise from that of the first pixel


@dataclass(frozen=True)
class Chip:
    """The mean image of some dates, with the pixel or the site in the middle."""

    rgba: np.ndarray  # uint8 (rows, columns, 4)
    dates: Sequence[date]  # those that were averaged
    rings: Sequence[Points] = ()  # a site's outline, in shares of the width and the height


def chips(
    session: InspectionSession, evidence: Evidence, change: int, polarisation: int
) -> list[Chip]:
    """The mean images of the segments before and after a change, on one grey scale.

    Args:
        session: Has the images.
        evidence: Of a pixel, with at least one finding.
        change: The index of the change's date: one of `evidence.changes`.
        polarisation: An index into the stack's polarisations.
    """
    segments = evidence.segments(evidence.findings[0])
    after = [segment.indices[0] for segment in segments].index(change)
    window = session.source_pixel(evidence.place, session.images).grown(CHIP_MARGIN)
    db = session.stack.by_polarisation(read_padded(session.images, window))[polarisation]
    periods = [[session.dates[n] for n in s.indices] for s in segments[max(after - 1, 0) :][:2]]
    chosen = ([day in days for day in session.stack.dates] for days in periods)
    means = np.array([mean_level(db[is_chosen], 0) for is_chosen in chosen])
    limits = grey_limits(means)
    return [Chip(in_grey(mean, *limits), days) for mean, days in zip(means, periods)]


def site_chips(
    session: InspectionSession, evidence: Evidence, polarisation: int, run: Run
) -> list[Chip]:
    """The mean images of a site just before its onset and from it on, on one grey scale.

    Args:
        session: Has the images.
        evidence: Of a site. If it has no `phases`, there are no chips.
        polarisation: An index into the stack's polarisations.
        run: For cancelling.
    """
    phases, grid = evidence.phases(), session.grid_under(evidence.place)
    if not phases:
        return []
    box = Window.around(*zip(*evidence.place.pixels(grid)))
    longer = max(box.height, box.width)
    side = max(round(longer * (1 + 2 * SITE_MARGIN)), 2 * CHIP_MARGIN + 1)
    step = -(-side // MAX_CHIP_SIDE)
    side += -side % step
    top, left = box.row - (side - box.height) // 2, box.column - (side - box.width) // 2
    periods = [
        [session.dates[number] for number in numbers]
        for numbers in (phases[0].indices[-MAX_CHIP_DATES:], phases[1].indices[:MAX_CHIP_DATES])
    ]
    window = Window(top, left, side, side)
    means = np.array([_mean_image(session, window, step, polarisation, p, run) for p in periods])
    rings = [
        ((np.array(ring.pixels(grid)) - (left, top)) / side).tolist()
        for ring in evidence.place.rings()
    ]
    limits = grey_limits(means, SITE_RANGE_DB)
    return [Chip(in_grey(mean, *limits), days, rings) for mean, days in zip(means, periods)]


def _mean_image(
    session: InspectionSession,
    window: Window,
    step: int,
    polarisation: int,
    days: Sequence[date],
    run: Run,
) -> np.ndarray:
    """The mean power in dB over `days` and over squares of `step` pixels, which tile `window`."""
    stack = session.stack
    layers = [polarisation * len(stack.dates) + stack.dates.index(day) for day in days]
    total, count = np.zeros((2, window.height // step, window.width // step))
    inside = window.overlap(stack.grid.window)
    source = session.images if step == 1 else stack  # the cache reads every date of a block
    for piece in inside.split((PIECE_SIDE, PIECE_SIDE)) if inside else ():
        run.check()
        db = source.read(piece, layers)
        rows, columns = (np.r_[part] // step for part in piece.within(window)[1:])
        np.add.at(total, np.ix_(rows, columns), np.nansum(to_power(db), 0))
        np.add.at(count, np.ix_(rows, columns), np.isfinite(db).sum(0))
    return to_db(total / count.clip(1))


class DateViewer:
    """Draws single dates, and the changes on them, for the map. Use it from one thread.

    Args:
        session: Has the images and the changes.
        rise: The colour of a pixel that became brighter.
        fall: The colour of one that became darker.
    """

    def __init__(self, session: InspectionSession, rise: Colour, fall: Colour) -> None:
        self.session = session
        self._colours = np.array([(*fall, 255), (0, 0, 0, 0), (*rise, 255)], np.uint8)
        self._sample: np.ndarray | None = None
        self._computed: tuple[object, np.ndarray] = (None, np.empty(0))

    def image(self, day: date, polarisation: int, view: Place, run: Run) -> Picture | None:
        """One date in grey. All dates share a scale, so that stepping shows real change.

        Args:
            day: The date to show.
            polarisation: An index into the stack's polarisations.
            view: Points that span the visible map. The middle `MAX_SIDE` pixels are drawn.
            run: For sampling the stack, which the first call does to set the scale.

        Returns:
            None if there is no image of that day, or none of it is in view.
        """
        stack, grid = self.session.stack, self.session.images.grid
        window = _middle(view, grid, MAX_SIDE)
        if window is None or day not in stack.dates:
            return None
        if self._sample is None:
            self._sample = stack.by_polarisation(sample_patches(stack, run).values)
        [db] = stack.read(window, [polarisation * len(stack.dates) + stack.dates.index(day)])
        grey = in_grey(db, *grey_limits(self._sample[polarisation]))
        return Picture(grey, Place.from_window(grid, window))

    def has_computed(self, method: Method | None, view: Place) -> bool:
        """Whether the preview of `method` for this `view` is at hand, for any date."""
        return self._computed[0] == (method, view)

    def changes(self, day: date, method: Method | None, view: Place, run: Run) -> Picture | None:
        """The rises and falls of one date, in their colours.

        Args:
            day: The date to show.
            method: The detector to preview, or None for the stored result. The latest preview
                is kept for all dates, so stepping through them does not run it again.
            view: Points that span the visible map. The middle `MAX_SIDE` pixels are drawn, or
                `MAX_PREVIEW_SIDE` for a preview.
            run: For cancelling.

        Returns:
            None if that day was not tested, or nothing is in view.
        """
        found, layer = self.session.detections(method), self.session.changes
        window = _middle(view, found.source.grid, MAX_PREVIEW_SIDE if method else MAX_SIDE)
        if window is None or day not in found.dates:
            return None
        index = found.dates.index(day)
        if layer and not method:
            signs = _signs(layer.read(window, [index])[0])
        else:
            if not self.has_computed(method, view):
                signs = np.empty((len(found.dates), *window[2:]), np.int8)
                for _, part in found.source.blocks(window):
                    run.check()
                    signs[part.within(window)] = _signs(found.steps(part))
                self._computed = (method, view), signs
            signs = self._computed[1][index]
        return Picture(self._colours[signs + 1], Place.from_window(found.source.grid, window))


def _middle(view: Place, grid: Grid, max_side: int) -> Window | None:
    """The middle of what the view shows of the grid."""
    box = bounding_window(view.pixels(grid), grid)
    if box is None:
        return None
    height, width = min(box.height, max_side), min(box.width, max_side)
    row, column = box.row + (box.height - height) // 2, box.column + (box.width - width) // 2
    return Window(row, column, height, width)


def _signs(steps: np.ndarray) -> np.ndarray:
    return (steps > 0).astype(np.int8) - (steps < 0)
