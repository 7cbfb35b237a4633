"""Sources: layers on one grid that are read window by window. They are all that the engine reads.

This module must import without GDAL, since arrays in memory are a source too.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Protocol

import numpy as np

from ..base.window import Window

if TYPE_CHECKING:
    from .grid import Grid

#: A tile that is larger than this, with all the bands stored in it, is decoded by one thread at a
#: time. A judgement: as much as a thread may hold besides its block.
LARGE_TILE_BYTES = 2**25
#: What GDAL holds for each band of an open file, as measured on a GeoTIFF of 3,800 bands.
OPEN_BAND_BYTES = 6000
#: A tile is held three times while it is read: by the decoder, by GDAL's cache and by the reader.
TILE_COPIES = 3
#: The size of a stored tile is estimated as if its values were Float32.
VALUE_BYTES = 4


class Source(Protocol):
    """Layers on one grid. A source holds no open file: any thread or process may read it."""

    @property
    def grid(self) -> Grid:
        """The size and position that all layers share."""

    @property
    def layout(self) -> Layout:
        """The number and type of the layers, and how they are stored."""

    def read(self, window: Window, layers: Sequence[int] | None = None) -> np.ndarray:
        """Read the pixels of a window.

        Args:
            window: Wholly inside the grid; `read_padded` takes any other.
            layers: Which to read, numbered from 0; None for all.

        Returns:
            A new array (layers, rows, columns) of the layout's type; NaN where missing.
        """


@dataclass(frozen=True)
class Layout:
    """How a source is stored, so that the engine can decode each part of it once.

    Attributes:
        groups: The numbers of all layers, from 0, in sets that are decoded together.
        tile: Rows and columns that are decoded together.
        origin: Row and column of the source's first pixel in the stored image.
        dtype: Of what `read` returns: a real or complex floating-point type.
    """

    groups: tuple[tuple[int, ...], ...]
    tile: tuple[int, int] = (1, 1)
    origin: tuple[int, int] = (0, 0)
    dtype: str = "float32"

    @classmethod
    def of_file(cls, layers: int, interleaved: bool, tile: tuple[int, int]) -> Layout:
        """The layout of one whole file.

        Args:
            layers: How many bands it has.
            interleaved: Whether each tile holds all of them, and not one.
            tile: Rows and columns of a tile or strip.
        """
        numbers = range(layers)
        return cls((tuple(numbers),) if interleaved else tuple((n,) for n in numbers), tile)

    @property
    def layers(self) -> int:
        """How many layers the source has."""
        return sum(map(len, self.groups))

    @property
    def bytes_per_pixel(self) -> int:
        """Of all layers together, as `read` returns them."""
        return self.layers * np.dtype(self.dtype).itemsize

    @property
    def decoding_bytes(self) -> tuple[int, int]:
        """The memory that reading takes on each thread, and what it takes on only one at a time.

        The second is 0 unless a tile exceeds `LARGE_TILE_BYTES`.
        """
        size = math.prod(self.tile) * max(map(len, self.groups), default=0) * VALUE_BYTES
        opened = self.layers * OPEN_BAND_BYTES
        held = TILE_COPIES * size
        return (opened, held) if size > LARGE_TILE_BYTES else (opened + held, 0)


def read_padded(source: Source, window: Window, layers: Sequence[int] | None = None) -> np.ndarray:
    """`layers` of `source`, or all, in a `window` that may reach past the grid, where it is NaN."""
    inside = window.overlap(source.grid.window)
    if inside == window:
        return source.read(window, layers)
    count = source.layout.layers if layers is None else len(layers)
    values = np.full((count, window.height, window.width), np.nan, source.layout.dtype)
    if inside is not None:
        values[inside.within(window)] = source.read(inside, layers)
    return values


@dataclass(frozen=True)
class Concatenated:
    """Several sources on one grid as one: the layers of the first, then those of the next.

    Attributes:
        sources: At least one.
    """

    sources: tuple[Source, ...]

    @property
    def grid(self) -> Grid:
        """That of the first source."""
        return self.sources[0].grid

    @property
    def layout(self) -> Layout:
        """The first source's tiles and type, with all layers in one group."""
        layouts = [source.layout for source in self.sources]
        layers = tuple(range(sum(layout.layers for layout in layouts)))
        return replace(layouts[0], groups=(layers,))

    def read(self, window: Window, layers: Sequence[int] | None = None) -> np.ndarray:
        """Reads all layers of every source in `window`, even if only some `layers` are wanted."""
        values = np.concatenate([source.read(window) for source in self.sources])
        return values if layers is None else values[list(layers)]


@dataclass(frozen=True)
class Cropped:
    """A window of a source, as a source.

    Attributes:
        source: The whole.
        window: The part, inside the whole's grid.
    """

    source: Source
    window: Window

    @property
    def grid(self) -> Grid:
        """The window's part of the source's grid."""
        return self.source.grid.cropped(self.window)

    @property
    def layout(self) -> Layout:
        """The source's, with its origin moved to the window's corner."""
        layout = self.source.layout
        return replace(layout, origin=self.window.moved(*layout.origin)[:2])

    def read(self, window: Window, layers: Sequence[int] | None = None) -> np.ndarray:
        """The `layers` in a `window` that is counted from the corner of the crop."""
        return self.source.read(window.moved(*self.window[:2]), layers)
