"""PNG pictures with a palette, made in memory (ISO/IEC 15948)."""

from __future__ import annotations

import struct
import zlib

import numpy as np

#: From the standard: how each file begins, and the colour type of one with a palette.
_SIGNATURE, _INDEXED = b"\x89PNG\r\n\x1a\n", 3


def paletted_png(indices: np.ndarray, palette: np.ndarray) -> bytes:
    """The bytes of a PNG file.

    Args:
        indices: (rows, columns): each pixel's place in the palette.
        palette: (colours, 4): at most 256 of red, green, blue and opacity, from 0 to 255.
    """
    rows, columns = indices.shape
    colours = np.asarray(palette, np.uint8)
    lines = np.pad(indices.astype(np.uint8), ((0, 0), (1, 0)))  # each begins with "no filter"
    chunks = (
        b"IHDR" + struct.pack(">IIBBBBB", columns, rows, 8, _INDEXED, 0, 0, 0),
        b"PLTE" + colours[:, :3].tobytes(),
        b"tRNS" + colours[:, 3].tobytes(),
        b"IDAT" + zlib.compress(lines.tobytes()),
        b"IEND",
    )
    return _SIGNATURE + b"".join(
        struct.pack(">I", len(chunk) - 4) + chunk + struct.pack(">I", zlib.crc32(chunk))
        for chunk in chunks
    )
