"""The pixels inside polygons, by the even-odd rule.

The time is in proportion to the outline. GDAL's rasteriser goes through all corners for each row,
which is slow for a ragged site of millions of pixels.
"""

from __future__ import annotations

import struct

import numpy as np

from ..base.window import Window
from .outlines import WKB_LITTLE_ENDIAN, WKB_POINT_BYTES, pairs_between

#: Of well-known binary: the bytes of a geometry's order and type, and of a count.
WKB_HEADER_BYTES, WKB_COUNT_BYTES = 5, 4


def edges_of(outline: bytes) -> np.ndarray:
    """(2, 2, edges): x and y of the start and the end of each edge of a flat WKB multipolygon."""
    order = "<" if outline[0] == WKB_LITTLE_ENDIAN else ">"
    count = struct.Struct(f"{order}I").unpack_from
    starts, ends, at = [], [], WKB_HEADER_BYTES + WKB_COUNT_BYTES
    for _ in range(count(outline, WKB_HEADER_BYTES)[0]):
        [rings] = count(outline, at + WKB_HEADER_BYTES)
        at += WKB_HEADER_BYTES + WKB_COUNT_BYTES
        for _ in range(rings):
            first = at + WKB_COUNT_BYTES
            at = first + WKB_POINT_BYTES * count(outline, at)[0]
            starts.append(outline[first : at - WKB_POINT_BYTES])
            ends.append(outline[first + WKB_POINT_BYTES : at])
    points = np.frombuffer(b"".join(starts + ends), f"{order}f8")
    return points.reshape(2, -1, 2).transpose(2, 0, 1).astype(float)


def fill(columns: np.ndarray, rows: np.ndarray, window: Window) -> np.ndarray:
    """Boolean (rows, columns): the pixels of a window whose centres lie inside some closed rings.

    Args:
        columns, rows: (2, edges): the start and the end of each edge. The first pixel's centre is
            (0.5, 0.5).
        window: The pixels to test.
    """
    x, y = columns - window.column - 0.5, rows - window.row - 0.5
    first, past = np.ceil([y.min(0), y.max(0)]).clip(0, window.height).astype(np.intp)
    edge, row = pairs_between(first, past)
    (x0, x1), (y0, y1) = x[:, edge], y[:, edge]
    column = np.ceil(x0 + (row - y0) / (y1 - y0) * (x1 - x0)).clip(0, window.width).astype(np.intp)
    stride = window.width + 1
    crossings = np.bincount(row * stride + column, minlength=window.height * stride)
    return np.logical_xor.accumulate(crossings.reshape(-1, stride)[:, :-1] % 2 == 1, 1)
