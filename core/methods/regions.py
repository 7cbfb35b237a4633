"""Regions of neighbouring pixels that changed together: connected components in space and time.

Two changes belong together if their pixels share a side, their steps have one sign, and the
intervals in which they happened overlap. A pixel that missed an image thus joins its neighbours,
although it sees the change later.

1. `label_block` finds the pieces of regions in one block, and their links to other blocks.
2. A `Stitcher` joins linked pieces. It holds only the regions that are unfinished.
3. `measure_regions` gives the outline and the attributes of complete regions.

A change is numbered by its date, row and column in the whole grid, and a piece or a region by its
lowest change. So no result depends on the blocks or on their order.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date
from typing import Callable, NamedTuple

import numpy as np

from ..base.window import Window
from ..engine.blocks import Block
from .changes import is_change, summarise
from .outlines import (
    ToMap,
    group_starts,
    lowest_connected,
    merge_runs,
    pairs_between,
    trace_outlines,
)

#: Sums are kept in whole millionths, so that the order of adding cannot change them. Values are
#: clipped to ± as much, which leaves room in int64.
FIXED_POINT = 10**6
#: A region of exactly the minimum area is kept, although rounding may take this share off it.
AREA_TOLERANCE = 1e-9

#: The columns of `Pieces.tallies`. Changes are grouped by their piece, the indices of the dates
#: after and before them, and their pixel's pattern.
_KEYS = _PIECE, _AFTER, _BEFORE, _PATTERN = range(4)
#: Each group has its number of changes, the sum of their steps, how many of them have a
#: confidence, and the sum of those.
_SUMS = range(4, 8)
_CHANGES = _SUMS.start


class Pieces(NamedTuple):
    """Regions or parts of them, as two int64 tables that are sorted by piece."""

    runs: np.ndarray  # (runs, 4): piece, row, first column, and the column past the last
    tallies: np.ndarray  # (groups, 8): _KEYS, then _SUMS

    def select(self, numbers: np.ndarray, invert: bool = False) -> Pieces:
        """The pieces with those `numbers`, or with `invert` all the others."""
        return Pieces(*(table[np.isin(table[:, 0], numbers, invert=invert)] for table in self))


class Region(NamedTuple):
    """A complete region. Its dates and its pattern are those of most of its changes."""

    number: int  # rises with the date, row and column of its first change
    outline: bytes  # a WKB polygon
    after: int  # the index of the first date of the new state
    before: int  # that of the last valid date of the old state; −1 if there is none
    pattern: int  # a `changes.Pattern`
    step: float  # the mean, in dB
    confidence: float  # the mean; NaN if unknown
    area: float  # in the unit of the pixels' areas
    pixels: int


def label_block(
    block: Block,
    *,
    shape: tuple[int, int],
    dates: Sequence[date],
    date_spread: int,
    read_confidence: Callable[[Window], np.ndarray] | None,
) -> tuple[Pieces, np.ndarray]:
    """Find the connected changes in a block.

    Args:
        block: Steps in dB (dates, rows, columns) with a margin of 1; 0 for no change, and NaN
            where missing.
        shape: The rows and columns of the whole grid.
        dates: Those of the steps.
        date_spread: How many dates the intervals of two neighbours may be apart.
        read_confidence: Gives the confidence (1, rows, columns) in a window. It is not called for
            a block without changes.

    Returns:
        The pieces, and their links (links, 3) to changes in other blocks. A link holds the piece
        and the numbers of the two changes, lower first. Both blocks report it.
    """
    count, height, width = block.values.shape
    steps = block.values.reshape(count, -1)
    after, pixel = np.nonzero(is_change(steps) & np.isfinite(steps))
    order = np.argsort(pixel, kind="stable")
    after, pixel = after[order], pixel[order]
    step, before = steps[after, pixel], _valid_before(steps, after, pixel)
    row, column = np.divmod(pixel, width)
    inside = (row % (height - 1) > 0) & (column % (width - 1) > 0)  # not in the margin
    row, column = row + block.window.row - 1, column + block.window.column - 1
    number = (after * shape[0] + row) * shape[1] + column

    pairs = _neighbour_pairs(pixel, before, after, width, min(date_spread, count))
    pairs = pairs[:, (step[pairs[0]] > 0) == (step[pairs[1]] > 0)]
    piece = lowest_connected(number, pairs[:, inside[pairs].all(0)])
    crossing = pairs[:, inside[pairs].sum(0) == 1]
    own = np.where(inside[crossing[0]], *crossing)
    links = np.column_stack([piece[own], *np.sort(number[crossing], axis=0)])

    pattern = summarise(steps, dates)["PATTERN"][pixel]
    confidence = np.full(len(pixel), np.nan)
    if read_confidence and inside.any():
        at = row[inside] - block.window.row, column[inside] - block.window.column
        confidence[inside] = read_confidence(block.window)[0][at]
    rated = np.isfinite(confidence)
    confidence[~rated] = 0
    sums = (np.ones_like(pixel), _fixed_point(step), rated, _fixed_point(confidence))
    tallies = np.column_stack([piece, after, before, pattern, *sums])[inside]
    runs = np.column_stack([piece, row, column, column + 1])[inside]
    return Pieces(merge_runs(runs), _group_sums(tallies, len(_KEYS))), links


class Stitcher:
    """Joins pieces across blocks, which may come in any order."""

    def __init__(self) -> None:
        self._regions: dict[int, _Unfinished] = {}  # by piece
        self._open_links: dict[tuple[int, int], int] = {}  # the piece at the known end of each

    def add(self, pieces: Pieces, links: np.ndarray) -> Pieces | None:
        """Take in one block.

        Args:
            pieces: Those of its pieces that have a link, and no others.
            links: Its links, from `label_block`.

        Returns:
            The regions that it completes, as one piece each; None if there are none.
        """
        counts = Counter(links[:, 0].tolist())
        parts = (np.split(t, np.flatnonzero(group_starts(t[:, 0]))[1:]) for t in pieces)
        for piece, runs, tallies in zip(sorted(counts), *parts):
            # Copies, since a view would keep the whole block's tables alive.
            own = Pieces(runs.copy(), tallies.copy())
            self._regions[piece] = _Unfinished({piece: own}, counts[piece])
        for piece, low, high in links.tolist():
            if (low, high) in self._open_links:
                self._join(piece, self._open_links.pop((low, high)))
            else:
                self._open_links[low, high] = piece
        done: list[Pieces] = []
        for piece in counts:
            if (region := self._regions.get(piece)) and not region.open_links:
                lowest = min(region.pieces)
                for number, part in region.pieces.items():
                    del self._regions[number]
                    part.runs[:, 0] = part.tallies[:, 0] = lowest
                done += region.pieces.values()
        if not done:
            return None
        runs, tallies = map(np.concatenate, zip(*done))
        return Pieces(merge_runs(runs), _group_sums(tallies, len(_KEYS)))

    def _join(self, *pieces: int) -> None:
        """Close the link between two pieces, and merge the smaller region into the larger."""
        small, large = sorted((self._regions[p] for p in pieces), key=lambda r: len(r.pieces))
        if small is not large:
            large.pieces.update(small.pieces)
            large.open_links += small.open_links
            self._regions.update(dict.fromkeys(small.pieces, large))
        large.open_links -= 2


def measure_regions(
    regions: Pieces,
    *,
    pixel_area: Callable[[np.ndarray, np.ndarray], np.ndarray],
    to_map: ToMap,
    min_area: float,
) -> list[Region]:
    """Outline and describe the regions that are large enough.

    Args:
        regions: Complete regions, as one piece each.
        pixel_area: Gives the area of a pixel at each of (columns, rows).
        to_map: Gives (x, y) for (columns, rows).
        min_area: The smallest area that is kept, in the unit of `pixel_area`.

    Returns:
        The regions in the order of their numbers.
    """
    number, row, start, end = regions.runs.T
    first = np.flatnonzero(group_starts(number))
    pixels = np.add.reduceat(end - start, first)
    area = np.add.reduceat((end - start) * pixel_area((start + end) / 2, row + 0.5), first)
    large = area >= min_area * (1 - AREA_TOLERANCE)
    if not large.any():
        return []
    runs, tallies = regions.select(number[first][large])
    number, changes, steps, rated, confidences = _group_sums(tallies[:, [_PIECE, *_SUMS]], 1).T
    values = (
        *_most_common(tallies[:, [_PIECE, _AFTER, _BEFORE, _CHANGES]]),
        *_most_common(tallies[:, [_PIECE, _PATTERN, _CHANGES]]),
        steps / changes / FIXED_POINT,
        confidences / np.where(rated, rated, np.nan) / FIXED_POINT,
        area[large],
        pixels[large],
    )
    outlines = trace_outlines(runs, to_map)
    return list(map(Region, number.tolist(), outlines, *(v.tolist() for v in values)))


@dataclass
class _Unfinished:
    """The pieces of a region so far."""

    pieces: dict[int, Pieces]  # by number
    open_links: int  # how many of their links lead to a block that has not been seen


def _valid_before(steps: np.ndarray, after: np.ndarray, pixel: np.ndarray) -> np.ndarray:
    """The last date before each change on which its pixel was seen; −1 if there is none."""
    before = after - 1
    unseen = np.flatnonzero(before >= 0)
    while unseen.size:
        unseen = unseen[np.isnan(steps[before[unseen], pixel[unseen]])]
        before[unseen] -= 1
        unseen = unseen[before[unseen] >= 0]
    return before


def _neighbour_pairs(
    pixel: np.ndarray, before: np.ndarray, after: np.ndarray, width: int, spread: int
) -> np.ndarray:
    """Indices (2, pairs) of changes whose pixels share a side and whose intervals overlap.

    The changes must be sorted by pixel and then by date.
    """
    stride = 2 * (after.max(initial=0) + spread + 2)  # lays all pixels' dates out on one line
    starts, ends = pixel * stride + before, pixel * stride + after
    pairs = []
    for shift in (stride, width * stride):  # to the right, and below
        first = np.searchsorted(ends, starts + shift - spread, "right")
        pairs.append(pairs_between(first, np.searchsorted(starts, ends + shift + spread, "left")))
    return np.concatenate(pairs, axis=1)


def _fixed_point(values: np.ndarray) -> np.ndarray:
    scaled = values.astype(float).clip(-FIXED_POINT, FIXED_POINT) * FIXED_POINT
    return np.rint(scaled).astype(np.int64)


def _group_sums(table: np.ndarray, keys: int) -> np.ndarray:
    """One row for each value of the first `keys` columns, in order, with the sums of the rest."""
    table = table[np.lexsort(table.T[keys - 1 :: -1])]
    first = np.flatnonzero(group_starts(*table.T[:keys]))
    return np.column_stack([table[first, :keys], np.add.reduceat(table[:, keys:], first)])


def _most_common(table: np.ndarray) -> np.ndarray:
    """(values, regions) from rows of region, values and count. The lowest values win a tie."""
    table = _group_sums(table, table.shape[1] - 1)
    table = table[np.lexsort((-table[:, -1], table[:, 0]))]
    return table[group_starts(table[:, 0]), 1:-1].T
