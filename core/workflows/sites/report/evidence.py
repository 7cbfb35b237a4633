"""What the images show of the leading sites: their mean series, and chips before and after.

Each site takes one read of one polarisation, and neighbours share theirs. A read is bounded, so of
a very large site only a part is looked at.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import date
from itertools import combinations
from math import ceil, isqrt, prod
from typing import Any

import numpy as np

from ....base.decibels import mean_level
from ....base.run import Run
from ....base.window import Window
from ....engine.threads import in_threads
from ....io.crs import transformed
from ....io.grid import Grid
from ....methods.sites.events import MIN_SEEN_SHARE
from ....stack.radar_geometry import RadarGeometry, stack_pixel
from ....stack.stack import Stack
from ..layer import Site
from .frame import Frame, covered, edges_in
from .tally import Tally, on_earth

# These are all judgements. They set how a card looks or what it costs, and no result.
#: The side of a chip in the page's pixels: 42 mm at about 190 to the inch.
CHIP_SIDE = 320
#: A chip shows at least so many of the images' pixels across, and the share of its site's extent
#: that it adds on each side.
MIN_VIEW, VIEW_MARGIN = 32, 0.2
#: The most values that are read at once: 64 MB. And the most pixels across the view of one site.
MAX_VALUES, MAX_VIEW = 2**24, 512
#: The values that are averaged at once, which takes several copies of them.
AVERAGED_VALUES = 2**20
#: The images that a chip averages, nearest to the onset. Six cut the speckle to 40%, and in
#: Sentinel-1's rhythm a clearing has not yet grown over.
CHIP_IMAGES = 6
#: Opening the files for a read costs as much as decoding this many pixels of each.
OPENING_PIXELS = 2**18
#: The part of a very large site is chosen on a lattice of so many cells across a view, as that
#: which it fills to about this share, so that its edge shows.
VIEW_CELLS, PART_SHARE = 16, 0.6


@dataclass(frozen=True)
class Chip:
    """The mean of some images.

    Attributes:
        db: (rows, columns) on the evidence's frame; NaN where missing.
        dates: Those that were averaged; none if the site has no image of that time.
    """

    db: np.ndarray
    dates: Sequence[date]


@dataclass(frozen=True)
class Evidence:
    """What the images show of one site.

    Attributes:
        frame: Of the chips.
        inside: Boolean (rows, columns): the site on the frame.
        chips: Before the onset, and from it on.
        dates: Of the series.
        levels: (2, dates): the mean dB of the site and of the ground around it; NaN in gaps.
        is_part: Whether the site is too large to be looked at whole.
    """

    frame: Frame
    inside: np.ndarray
    chips: tuple[Chip, Chip]
    dates: Sequence[date]
    levels: np.ndarray
    is_part: bool


@dataclass(frozen=True)
class _View:
    """The pixels of the stack that one site needs."""

    number: int
    site: Site
    edges: np.ndarray  # of its outline, in the system of `grid`
    grid: Grid  # the stack's; in radar geometry, as it lies on the map at this site
    frame: Frame
    window: Window
    is_part: bool


def gather(tally: Tally, stack: Stack, run: Run) -> dict[int, Evidence]:
    """Read the evidence of the leading sites.

    Args:
        tally: The sites.
        stack: The images that they were found in.
        run: For threads, memory, progress and cancelling.

    Returns:
        By the index of the site. Those that the images do not show are left out.
    """
    geometry, count = RadarGeometry.of_stack(stack), len(stack.dates)
    by_channel: dict[int, list[_View]] = {}
    for number, site in enumerate(tally.leading):
        run.check()
        if view := _view(tally, number, stack, geometry):
            known = site.band in stack.polarisations
            channel = stack.polarisations.index(site.band) if known else 0
            by_channel.setdefault(channel, []).append(view)

    def read(job: tuple[int, Sequence[_View]]) -> dict[int, Evidence | None]:
        channel, views = job
        window = Window.enclosing(view.window for view in views)
        db = stack.read(window, range(channel * count, (channel + 1) * count))
        return {v.number: _evidence(v, db[v.window.within(window)], stack.dates) for v in views}

    jobs = [(n, group) for n, views in by_channel.items() for group in _grouped(views, stack)]
    held = 2 * MAX_VALUES * np.dtype(stack.layout.dtype).itemsize + stack.layout.decoding_bytes[0]
    results = in_threads(read, jobs, run, run.threads_for(held))
    return {number: one for found in results for number, one in found.items() if one}


def _view(tally: Tally, number: int, stack: Stack, geometry: RadarGeometry | None) -> _View | None:
    site, point, crs = tally.sites[number], tally.points[:, number], tally.crs
    target = geometry.grid.mesh_crs if geometry else on_earth(stack.grid.crs)
    [edges] = edges_in([site.outline], crs, target)
    (west, south), (east, north) = edges.min((1, 2)), edges.max((1, 2))
    box = np.array([[west, east] * 2, [south, south, north, north]])
    grid = replace(stack.grid, crs=target)
    if geometry:
        inner = transformed(point, crs or target, target)
        grid = flattened(box, edges[:, 0, 0], inner, stack, geometry)

    def view_of(points: np.ndarray, margin: float) -> tuple[Frame, Window]:
        frame = Frame.around(points, target, (CHIP_SIDE, CHIP_SIDE), margin)
        return frame, Window.around(*grid.to_pixel(*frame.grid.to_map(*frame.grid.window.outline)))

    def cross(middle: Any, side: float) -> np.ndarray:
        """The x and y of four points, `side` pixels apart around a column and a row."""
        arms = side / 2 * np.array([[-1, 1, 0, 0], [0, 0, -1, 1]])
        return np.array(grid.to_map(*(np.reshape(middle, (2, 1)) + arms)))

    points = np.hstack([box, cross(grid.to_pixel(*box.mean(1)), MIN_VIEW / (1 + 2 * VIEW_MARGIN))])
    frame, window = view_of(points, VIEW_MARGIN)
    if (inward := _inward(frame, grid)).any():
        moved, moved_window = view_of(points + inward, VIEW_MARGIN)
        if (
            np.abs(np.subtract(moved.grid.to_pixel(*box), CHIP_SIDE / 2)) < CHIP_SIDE / 2 + 1
        ).all():
            frame, window = moved, moved_window
    most = min(MAX_VALUES // len(stack.dates), MAX_VIEW**2)
    inside = window.overlap(grid.window)
    is_part = inside is not None and prod(inside[2:]) > most
    if inside and is_part:
        side = isqrt(most)
        middle = _part(edges, grid.cropped(inside), side) + inside[1::-1]
        window = view_of(cross(middle, side), 0)[1]  # larger where the grid is turned
        frame, window = view_of(cross(middle, side * (most / prod(window[2:])) ** 0.5), 0)
        inside = window.overlap(grid.window)
    return inside and _View(number, site, edges, grid, frame, inside, is_part)


def _inward(frame: Frame, grid: Grid) -> np.ndarray:
    """(2, 1): the shift in x and y that brings a frame as far as possible into the images."""
    edge = np.array(grid.to_pixel(*frame.grid.to_map(*frame.grid.window.outline)))
    least, most = -edge.min(1), (grid.width, grid.height) - edge.max(1)
    shift = np.where(least > most, (least + most) / 2, np.clip(0, least, most))
    return np.subtract(grid.to_map(*shift), grid.to_map(0, 0))[:, None]


def _part(edges: np.ndarray, grid: Grid, side: int) -> np.ndarray:
    """The column and row of the middle of a square of `side` pixels that shows part of a site."""
    fine = [min(ceil(side / VIEW_CELLS), size) for size in grid.window[2:]]
    inside = covered([edges], grid.coarsened(*fine)) == 0
    across = [min(side // step, size) for step, size in zip(fine, inside.shape)]
    shares = np.lib.stride_tricks.sliding_window_view(inside, across).mean((2, 3))
    first = np.unravel_index(np.abs(shares - PART_SHARE).argmin(), shares.shape)
    return ((first + np.divide(across, 2)) * fine)[::-1]


def flattened(
    box: np.ndarray, corner: np.ndarray, inner: np.ndarray, stack: Stack, geometry: RadarGeometry
) -> Grid:
    """The affine grid that puts a stack in radar geometry under an outline from `Ground`.

    The outline has this `box`, and this `corner` and `inner` point, each as x and y.
    """
    whole = geometry.grid
    near = Window.around(*whole.mesh_to_pixel(*box))
    pixels = near.outline
    solution = np.linalg.lstsq(
        np.vstack([np.ones(pixels.shape[1]), pixels]).T, whole.own_mesh.at(*pixels).T, rcond=None
    )[0]
    grid = Grid(whole.width, whole.height, tuple(solution.T.ravel().tolist()), whole.mesh_crs)
    if not geometry.geolocation:
        return grid
    # The outline was moved to where a middle pixel lies. Its corners are still those of pixels.
    fraction = np.array(grid.to_pixel(*corner)) % 1
    middle = np.floor(grid.to_pixel(*inner) - fraction) + fraction + 0.5
    x, y = grid.to_map(*middle)
    found = stack_pixel(stack, Grid(1, 1, (x - 0.5, 1, 0, y + 0.5, 0, -1), grid.crs), x, y)
    if found is None:
        return grid
    left, top = grid.to_map(*(middle - found[::-1] - 0.5))
    t = grid.affine
    return replace(grid, transform=(left, t[1], t[2], top, t[4], t[5]))


def _grouped(views: Sequence[_View], stack: Stack) -> list[list[_View]]:
    """The views in sets that are cheaper to read together than apart."""

    def cost(group: Sequence[_View]) -> float:
        window = Window.enclosing(view.window for view in group)
        if len(group) > 1 and prod(window[2:]) * len(stack.dates) > MAX_VALUES:
            return np.inf
        stored = window.moved(*stack.origin).aligned(stack.layout.tile)
        return OPENING_PIXELS + prod(stored[2:])

    groups = [[view] for view in views]
    while pairs := list(combinations(range(len(groups)), 2)):
        costs = list(map(cost, groups))
        savings = [costs[a] + costs[b] - cost(groups[a] + groups[b]) for a, b in pairs]
        if max(savings) < 0:
            break
        first, second = pairs[int(np.argmax(savings))]
        groups[first] += groups.pop(second)
    return groups


def _evidence(view: _View, db: np.ndarray, dates: Sequence[date]) -> Evidence | None:
    """From `db` (dates, rows, columns) in the view's window; None if the site has no data."""
    site, grid = view.site, view.grid.cropped(view.window)
    mask = covered([view.edges], grid) == 0
    counts = np.isfinite(db)[:, mask].sum(1)
    if not counts.any():
        return None
    seen = counts >= MIN_SEEN_SHARE * counts.max()
    pieces = np.array_split(db, ceil(db.size / AVERAGED_VALUES))
    levels = np.hstack([[mean_level(one[:, part]) for part in (mask, ~mask)] for one in pieces])
    levels[:, ~seen] = np.nan
    numbers = np.flatnonzero(seen)
    before = [n for n in numbers if dates[n] < site.onset][-CHIP_IMAGES:]
    after = [n for n in numbers if site.onset <= dates[n] < (site.until or date.max)][:CHIP_IMAGES]

    def chip(chosen: list[int]) -> Chip:
        mean = mean_level(db[chosen], 0)
        return Chip(view.frame.sample(mean, grid), [dates[n] for n in chosen])

    inside = covered([view.edges], view.frame.grid) == 0
    return Evidence(view.frame, inside, (chip(before), chip(after)), dates, levels, view.is_part)
