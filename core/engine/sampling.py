"""Repeatable samples of a source, for statistics of the whole scene.

Where a sample lies depends on the grid and its gaps, never on the blocks, the threads or the
memory, as no such setting may change a result.

| Function | Gives | For |
|---|---|---|
| `sample_patches` | Squares spread over the grid | Statistics that need a pixel's neighbours |
| `sample_marked` | Squares on the user's polygons | The same, on ground known to be unchanged |
| `sample_pixels` | Single pixels from everywhere | Histograms; it reads the whole source |
| `outward_windows` | Squares from the middle outwards | A quick look that stops at the first data |
| `surroundings_of` | A few dates around a block | A second look at what the block cannot settle |
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING, Callable

import numpy as np

from ..base.run import Run, release_freed_memory
from ..base.window import Window
from ..io.source import Source, read_padded
from .blocks import Block, map_blocks
from .threads import in_threads

if TYPE_CHECKING:  # arrays in memory are sampled without GDAL
    from ..io.grid import Grid
    from ..io.vectors import Features

#: The usual sample: 3 × 3 patches of 32 × 32 pixels. A judgement: some 9,000 series from all parts
#: of the scene, at the cost of nine small reads.
PATCHES_ACROSS, PATCH_SIDE = 3, 32
#: Of all layers together. Fitting a model to a sample takes some fifteen times its memory, and no
#: setting may change a result, so the limit is fixed: it fits the default memory.
MAX_SAMPLE_VALUES = 6_000_000
#: While less than this share of the wanted patches holds data, the lattice is made so many times
#: finer. Both are judgements; an odd factor keeps the earlier centres among the new ones.
MIN_FOUND_SHARE, REFINEMENT = 0.5, 3
#: The finest lattice, whose 729 patches are still quick to read.
MAX_PATCHES_ACROSS = 27
#: If that finds too little, the whole grid is searched in this many layers, about so many pixels
#: at a time. Judgements: a gap that all three share is one of nearly all dates.
SEARCHED_LAYERS, SEARCHED_PIXELS = 3, 2**19
#: Pixels around each marked patch, as neighbours of the pixels at its edge.
RIM = 2
#: The rims are no part of a marked sample, so it may hold more values than another.
MAX_MARKED_VALUES = 1.4 * MAX_SAMPLE_VALUES
#: Small polygons get up to this many patches, from up to this many squares tried. Both bound time.
MAX_MARKED_PATCHES, MAX_MARKED_TRIES = 64, 1000
#: Marked patches shrink until they fit, but not below this side.
MIN_MARKED_SIDE = 2
#: A small patch that begins on a multiple of this lies within one stored tile of the usual sizes.
TILE_ALIGNMENT = 128
#: `outward_windows` aligns its squares only along an axis this long, where they still stay apart.
MIN_ALIGNED_LENGTH = 4 * TILE_ALIGNMENT
#: Where `outward_windows` looks along each axis, in order, as shares of the length.
OUTWARD_SHARES = (0.5, 0.2, 0.8, 0, 1)


@dataclass(frozen=True)
class Sample:
    """Square patches of a source, and where each lies.

    Attributes:
        values: (layers, patches, rows, columns), in the source's units; NaN where missing.
        windows: The place of each patch in the grid.
    """

    values: np.ndarray
    windows: list[Window]


def patch_side(layers: int, across: int, side: int) -> int:
    """`side`, or less where `across`² patches with so many `layers` exceed MAX_SAMPLE_VALUES."""
    return min(side, math.isqrt(MAX_SAMPLE_VALUES // max(layers, 1)) // across)


def sample_patches(
    source: Source, run: Run, across: int = PATCHES_ACROSS, side: int = PATCH_SIDE
) -> Sample:
    """Square patches with data, on a lattice over the whole grid.

    Where most of them hold no data, as when a narrow swath crosses the grid, finer lattices are
    searched, and at last the whole grid in a few layers. The patches are then spread evenly over
    the data that was found.

    Args:
        source: What to sample.
        run: For threads and cancelling.
        across: The sample has up to this many patches squared.
        side: Of a patch, in pixels. A long series gets smaller ones.

    Returns:
        The patches; none if no data was found.
    """
    wanted, asked = across * across, side
    side = patch_side(source.layout.layers, across, side)
    shape = min(side, source.grid.height), min(side, source.grid.width)
    shares: dict[Window, float] = {}  # of the pixels that hold data
    kept: dict[Window, np.ndarray] = {}
    previous: list[Window] = []
    while len(shares) < wanted * MIN_FOUND_SHARE:
        if previous and across > MAX_PATCHES_ACROSS:
            shares = {**_searched(source, shape, run), **shares}
            break
        rows = _starts(source.grid.height, across, side)
        columns = _starts(source.grid.width, across, side)
        windows = [Window(row, column, *shape) for row in rows for column in columns]
        if windows == previous:
            break
        shares, kept = {}, {}
        for window, values in zip(windows, _read(source, windows, run)):
            if share := _has_data(values).mean():
                shares[window] = share
                if len(kept) < wanted:
                    kept[window] = values
        previous, across = windows, across * REFINEMENT
    chosen = sorted(_spread(sorted(shares), shares, wanted))
    kept = {window: kept[window] for window in chosen if window in kept}
    unread = [window for window in chosen if window not in kept]
    kept.update(zip(unread, _read(source, unread, run)))
    if side < asked:
        release_freed_memory()
    if not chosen:
        return Sample(np.empty((source.layout.layers, 0, *shape), source.layout.dtype), [])
    return Sample(np.stack([kept[window] for window in chosen], 1), chosen)


def sample_marked(
    source: Source, polygons: Features, run: Run, across: int, side: int
) -> tuple[np.ndarray, np.ndarray]:
    """Square patches on polygons, each with a rim of RIM pixels.

    Args:
        source: What to sample.
        polygons: The marked ground, in any coordinate system.
        run: For threads and cancelling.
        across: With `side`, the size of the sample: about (across × side)² marked pixels. Small
            polygons get more patches than `across`².
        side: Of a patch without its rim, in pixels. A long series gets smaller ones.

    Returns:
        Float32 values (layers, patches, rows, columns), and booleans (patches, rows, columns)
        that say which pixels are marked.
    """
    polygons = polygons.projected(source.grid.crs)
    pixels, layers = (across * side) ** 2, source.layout.layers
    windows, masks = _marked_squares(source.grid, polygons, side, pixels, run)
    while masks.size * layers > MAX_MARKED_VALUES and side > MIN_MARKED_SIDE:
        side //= 2
        windows, masks = _marked_squares(source.grid, polygons, side, pixels, run)
    values = np.empty((layers, *masks.shape), np.float32)
    for number, patch in enumerate(_read(source, windows, run)):
        values[:, number] = patch
    return values, masks


def sample_pixels(
    source: Source, polygons: Features | None, run: Run, max_pixels: int, max_values: int
) -> np.ndarray:
    """Single pixels on a regular lattice.

    Args:
        source: What to sample. All of it is read.
        polygons: The ground to sample; None for the whole grid.
        run: For threads, progress and cancelling.
        max_pixels: The lattice is wide enough to hold about this many pixels at most.
        max_values: Likewise, for the values of all layers together.

    Returns:
        (layers, pixels), row by row; NaN where missing.
    """
    grid, pixels = source.grid, source.grid.width * source.grid.height
    if polygons is not None:
        polygons = polygons.projected(grid.crs)
        coarse = grid.coarsened(*[max(1, math.isqrt(pixels // max_pixels))] * 2)
        pixels = int(pixels * np.mean(polygons.rasterise(coarse) >= 0))
    step = math.ceil(math.sqrt(pixels / min(max_pixels, max_values // source.layout.layers))) or 1
    places, values = zip(*map_blocks(source, partial(_on_lattice, grid, polygons, step), run))
    return np.hstack(values)[:, np.argsort(np.hstack(places))]


def outward_windows(wanted: Window, whole: Window, side: int) -> list[Window]:
    """Up to 25 squares, from the middle of a window out to its corners.

    Args:
        wanted: Where to look. If it is small, the squares take in its surroundings.
        whole: What the squares must stay within.
        side: Of a square, in pixels.
    """

    def starts(axis: int) -> list[int]:
        size = min(side, whole[axis + 2])
        first, last = whole[axis], whole[axis] + whole[axis + 2] - size
        centres = (wanted[axis] + int(share * wanted[axis + 2]) for share in OUTWARD_SHARES)
        if wanted[axis + 2] >= MIN_ALIGNED_LENGTH:
            centres = (c // TILE_ALIGNMENT * TILE_ALIGNMENT + size // 2 for c in centres)
        return list(dict.fromkeys(max(first, min(c - size // 2, last)) for c in centres))

    shape = min(side, whole.height), min(side, whole.width)
    ranked = sorted(
        (max(m, n), m != n, row, column)
        for m, row in enumerate(starts(0))
        for n, column in enumerate(starts(1))
    )
    return [Window(row, column, *shape) for *_, row, column in ranked]


def surroundings_of(
    source: Source, window: Window, dates: int
) -> Callable[[Sequence[int], int], np.ndarray]:
    """A function that reads a block again: some of its dates, with a wider margin.

    Args:
        source: The images in dB: all dates of one polarisation, and then those of the next.
        window: The block with its margin. It may reach past the grid.
        dates: How many the source has.

    Returns:
        From the dates' numbers and the further margin, it gives (polarisations, dates, rows,
        columns), with NaN beyond the grid.
    """

    def read(numbers: Sequence[int], margin: int) -> np.ndarray:
        grown = window.grown(margin)
        layers = [first + n for first in range(0, source.layout.layers, dates) for n in numbers]
        return read_padded(source, grown, layers).reshape(-1, len(numbers), *grown[2:])

    return read


def _read(source: Source, windows: Sequence[Window], run: Run) -> Iterator[np.ndarray]:
    threads = run.threads_for(source.layout.decoding_bytes[0])
    return in_threads(partial(read_padded, source), windows, run, threads)


def _has_data(values: np.ndarray) -> np.ndarray:
    """Boolean (rows, columns): data in any layer. Zero is the usual fill without a nodata value."""
    return (np.isfinite(values) & (values != 0)).any(0)


def _searched(source: Source, shape: tuple[int, int], run: Run) -> dict[Window, float]:
    """All patches of this shape that hold data in a few layers, with the share that does."""
    grid, (height, width) = source.grid, shape
    spaced = (np.arange(SEARCHED_LAYERS) + 0.5) * source.layout.layers / SEARCHED_LAYERS
    layers = sorted(set(map(int, spaced)))
    in_strips = source.layout.tile[1] >= grid.width
    across = math.ceil((grid.width if in_strips else math.isqrt(SEARCHED_PIXELS)) / width) * width
    parts = list(grid.window.split((max(1, SEARCHED_PIXELS // across // height) * height, across)))

    def count(part: Window) -> np.ndarray:
        rows = np.add.reduceat(
            _has_data(source.read(part, layers)), range(0, part.height, height), 0, np.int32
        )
        return np.add.reduceat(rows, range(0, part.width, width), 1)

    shares = {}
    threads = run.threads_for(source.layout.decoding_bytes[0])
    for part, counts in zip(parts, in_threads(count, parts, run, threads)):
        for down, right in np.argwhere(counts).tolist():
            row = min(part.row + down * height, grid.height - height)
            column = min(part.column + right * width, grid.width - width)
            shares[Window(row, column, *shape)] = counts[down, right] / (height * width)
    return shares


def _spread(windows: list[Window], shares: dict[Window, float], wanted: int) -> list[Window]:
    """The fullest and most central window of each of `wanted` compact parts of equal size."""
    if len(windows) <= wanted:
        return windows
    places = np.array(windows)[:, :2]
    if wanted == 1:
        distances = np.square(places - places.mean(0)).sum(1)
        return [windows[np.lexsort((distances, [-shares[window] for window in windows]))[0]]]
    axis, half = int(np.ptp(places, axis=0).argmax()), wanted // 2
    windows, cut = sorted(windows, key=lambda w: w[axis]), len(windows) * half // wanted
    return _spread(windows[:cut], shares, half) + _spread(windows[cut:], shares, wanted - half)


def _starts(size: int, across: int, side: int) -> list[int]:
    """Patches begin on multiples of their side, so that one seldom spans two stored tiles."""
    centres = ((2 * n + 1) * size // (2 * across) for n in range(across))
    return sorted({max(0, min(centre // side * side, size - side)) for centre in centres})


def _marked_squares(
    grid: Grid, polygons: Features, side: int, pixels: int, run: Run
) -> tuple[list[Window], np.ndarray]:
    """Squares with about so many marked pixels, and those as booleans (patches, rows, columns)."""
    squares = polygons.by_square(grid, side)
    order = np.random.default_rng(0).permutation(len(squares))[:MAX_MARKED_TRIES]
    windows: list[Window] = []
    masks = np.zeros((MAX_MARKED_PATCHES, side + 2 * RIM, side + 2 * RIM), bool)
    for window, shapes in map(squares.__getitem__, order):
        run.check()
        inside = shapes.rasterise(grid.cropped(window)) >= 0
        if inside.any():
            masks[len(windows), RIM : RIM + window.height, RIM : RIM + window.width] = inside
            windows.append(Window(window.row, window.column, side, side).grown(RIM))
        if len(windows) == MAX_MARKED_PATCHES or masks.sum() >= pixels:
            break
    return windows, masks[: len(windows)]


def _on_lattice(
    grid: Grid, polygons: Features | None, step: int, block: Block
) -> tuple[np.ndarray, np.ndarray]:
    """A block's part of `sample_pixels`: each pixel's number in the grid, and the values."""
    window = block.window
    chosen = np.zeros(window[2:], bool)
    chosen[-window.row % step :: step, -window.column % step :: step] = True
    if polygons is not None:
        chosen &= polygons.rasterise(grid.cropped(window)) >= 0
    rows, columns = np.nonzero(chosen)
    return (window.row + rows) * grid.width + window.column + columns, block.values[:, chosen]
