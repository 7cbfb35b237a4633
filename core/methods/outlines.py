"""Valid polygons around sets of pixels, which are given as runs along rows.

A table of runs is int64 (runs, 4): the number of the set, the row, the first column, and the column
past the last. It takes memory in proportion to the outline and not to the area. GDAL's polygonizer
is not used, because it wants the pixels as a raster, and returns rings that touch themselves.
"""

from __future__ import annotations

import struct
from typing import Callable

import numpy as np

from ..base.dependencies import require
from ..base.run import checkpoint
from ..base.window import Window

#: Gives the map coordinates (x, y) of (columns, rows), where (0, 0) is the first pixel's corner.
ToMap = Callable[[np.ndarray, np.ndarray], tuple[np.ndarray, np.ndarray]]

#: From the well-known binary (WKB) format of OGC Simple Features: the codes for the byte order, a
#: polygon and a multipolygon, and the size of a point of two doubles.
WKB_LITTLE_ENDIAN, WKB_POLYGON, WKB_MULTIPOLYGON, WKB_POINT_BYTES = 1, 3, 6, 16


def trace_outlines(runs: np.ndarray, to_map: ToMap) -> list[bytes]:
    """Trace the outer ring and the holes of each set of pixels.

    Args:
        runs: From `merge_runs`. The pixels of a set must be connected by their sides.
        to_map: Places the corners.

    Returns:
        A WKB polygon for each set, in the order of their numbers.
    """
    # The edges are the left ends of all runs, going down, then the right ends, going up.
    owner, row, column = np.tile(runs[:, 0], 2), np.tile(runs[:, 1], 2), runs[:, 2:].T.ravel()
    down = np.arange(len(row)) < len(runs)
    lines = row + ~down, row + down  # the rows at which an edge begins and ends
    # Along a line between rows, the nth edge that ends leads to the nth that begins. Where two
    # pixels meet at a corner, the left edge sorts first, which keeps the rings on both sides apart.
    beginning, ending = (np.lexsort((column, line, owner)) for line in lines)
    following = np.empty_like(beginning)
    following[ending] = beginning

    order, sizes = _cycles(following.tolist(), len(runs))
    turns = column[following[order]] != column[order]
    corners = order[turns]
    columns = np.column_stack([column[corners], column[following[corners]]])
    points = np.stack(to_map(columns, lines[1][corners, None]), -1).astype("<f8").tobytes()
    first = np.cumsum(sizes) - sizes
    ends = 2 * WKB_POINT_BYTES * np.add.reduceat(turns, first).cumsum()  # two points for each turn
    rings = [
        struct.pack("<I", (end - start) // WKB_POINT_BYTES + 1)
        + points[start:end]
        + points[start : start + WKB_POINT_BYTES]  # a ring ends on its first point
        for start, end in zip([0, *ends.tolist()], ends.tolist())
    ]
    shells = np.flatnonzero(group_starts(owner[order[first]])).tolist()
    return [
        struct.pack("<BII", WKB_LITTLE_ENDIAN, WKB_POLYGON, end - start)
        + b"".join(rings[start:end])
        for start, end in zip(shells, [*shells[1:], len(rings)])
    ]


def trace_parts(runs: np.ndarray, to_map: ToMap) -> bytes:
    """A WKB multipolygon around one set of pixels, which need not be connected.

    Args:
        runs: From `merge_runs`, all with one number.
        to_map: Places the corners.
    """
    row, start, end = runs[:, 1:].T
    stride = end.max() + 1  # lays all rows out on one line
    first = np.searchsorted(row * stride + end, (row + 1) * stride + start, "right")
    past = np.searchsorted(row * stride + start, (row + 1) * stride + end, "left")
    parts = lowest_connected(np.arange(len(runs)), pairs_between(first, past))
    polygons = trace_outlines(merge_runs(np.column_stack([parts, row, start, end])), to_map)
    header = struct.pack("<BII", WKB_LITTLE_ENDIAN, WKB_MULTIPOLYGON, len(polygons))
    return header + b"".join(polygons)


def runs_of(mask: np.ndarray, window: Window) -> np.ndarray:
    """The runs of a boolean `mask` (rows, columns) that lies on `window`, as set number 0."""
    row, column = np.nonzero(np.diff(mask, axis=1, prepend=False, append=False))
    row, ends = row[::2] + window.row, column.reshape(-1, 2) + window.column
    return np.column_stack([0 * row, row, ends])


def pairs_between(first: np.ndarray, past: np.ndarray) -> np.ndarray:
    """(2, pairs): each index n, with each of those from `first[n]` to before `past[n]`."""
    counts = past - first
    own = np.arange(len(first)).repeat(counts)
    return np.array([own, np.arange(len(own)) + (past - counts.cumsum())[own]])


def lowest_connected(numbers: np.ndarray, pairs: np.ndarray) -> np.ndarray:
    """For each of `numbers` (n,), the lowest that the `pairs` (2, pairs) of indices lead to."""
    if not pairs.size:
        return numbers
    sparse, graphs = (
        require(f"scipy.sparse{part}", "Making polygons") for part in ("", ".csgraph")
    )
    graph = sparse.coo_matrix((np.ones(pairs.shape[1], bool), tuple(pairs)), (len(numbers),) * 2)
    count, labels = graphs.connected_components(graph, directed=False)
    lowest = np.full(count, numbers.max())
    np.minimum.at(lowest, labels, numbers)
    return lowest[labels]


def merge_runs(runs: np.ndarray) -> np.ndarray:
    """Sort a table of `runs` by set, row and column, and join those that touch or overlap."""
    runs = runs[np.lexsort(runs.T[2::-1])]
    shift = group_starts(runs[:, 0], runs[:, 1]).cumsum() << 32  # keeps the rows apart
    reach = np.maximum.accumulate(runs[:, 3] + shift)
    first = np.flatnonzero(runs[:, 2] + shift > np.r_[0, reach[:-1]])
    return np.column_stack([runs[first, :3], np.maximum.reduceat(runs[:, 3], first)])


def group_starts(*keys: np.ndarray) -> np.ndarray:
    """Boolean (n,): the first entry, and where any of the sorted `keys` (n,) takes a new value."""
    starts = np.ones(len(keys[0]), bool)
    starts[1:] = np.any([key[1:] != key[:-1] for key in keys], axis=0)
    return starts


def _cycles(following: list[int], starts: int) -> tuple[np.ndarray, list[int]]:
    """The edges ring by ring, and the rings' lengths. A set's first edge is on its outer ring.

    `following` holds the next edge for each, and is used up. Every ring has one of the first
    `starts` edges.
    """
    order: list[int] = []
    sizes = []
    for edge in range(starts):
        if following[edge] >= 0:
            checkpoint()
            done = len(order)
            while (after := following[edge]) >= 0:
                order.append(edge)
                following[edge], edge = -1, after
            sizes.append(len(order) - done)
    return np.array(order), sizes
