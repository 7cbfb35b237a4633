"""A rolling scratch copy of a source, for blocks that cut across its tiles or strips.

Such blocks would decode the same tile again and again: margins reach into eight neighbours, and a
tile or a strip of a long stack can be too large for memory. Here each cell of whole tiles is
decoded once into a slot of a temporary file, and the slot is reused when no block needs it. The
file thus holds a few rows of tiles of all layers, uncompressed.
"""

from __future__ import annotations

import mmap
import tempfile
import threading
from collections.abc import Iterator, Sequence
from contextlib import nullcontext
from dataclasses import dataclass, field

import numpy as np

from ..base.errors import Cancelled, UserError
from ..base.run import checkpoint
from ..base.window import Window
from ..io.source import Source
from .plan import BLOCK_SIDE

#: How much is decoded or mapped at a time. A judgement: half of what a thread may hold besides its
#: block.
PIECE_BYTES = 2**24
#: Layers that are stored together are read in one piece up to this size; beyond it their tiles are
#: decoded again for each piece. A judgement: a quarter of the default memory.
MAX_PIECE_BYTES = 2**27


class TileCache:
    """A source that decodes each tile of another only once. Any thread may read; close it after."""

    def __init__(self, source: Source, windows: Sequence[Window]) -> None:
        """Prepare to serve `windows` of `source` until each is `done`, best in that order."""
        self.grid, self.layout = source.grid, source.layout
        self._source = source
        self._dtype = np.dtype(self.layout.dtype)
        rows, columns = self.layout.tile
        width = columns * max(1, BLOCK_SIDE // columns)
        row_bytes = min(width, self.grid.width) * self._dtype.itemsize
        max_rows = PIECE_BYTES // (row_bytes * max(map(len, self.layout.groups)))
        self._shape = (rows * max(1, min(BLOCK_SIDE, max_rows) // rows), width)
        self._slot_bytes = min(self._shape[0], self.grid.height) * row_bytes * self.layout.layers
        self._cells: dict[tuple[int, int], _Cell] = {}
        for window in windows:
            for cell, _ in self._cells_of(window):
                cell.readers += 1
        self._lock = threading.Lock()
        # The plan has memory for one large tile. `Raster` makes threads take turns inside GDAL, but
        # the decoded piece is held here until it is stored, and not every source is a `Raster`.
        _, once = self.layout.decoding_bytes
        self._decoding = threading.Lock() if once else nullcontext()
        self._free: list[int] = []
        self._size = 0
        # It has no name, so not even a killed process leaves it behind.
        self._file = tempfile.TemporaryFile(prefix="sarchange-", buffering=0)  # noqa: SIM115

    def close(self) -> None:
        """Delete the scratch file. A thread that is still reading gets `Cancelled`."""
        with self._lock:
            self._file.close()

    def read(self, window: Window, layers: Sequence[int] | None = None) -> np.ndarray:
        """`layers` of any `window`. Cells that no block is waiting for are decoded again."""
        layers = range(self.layout.layers) if layers is None else layers
        values = np.empty((len(layers), window.height, window.width), self._dtype)
        parts = list(self._cells_of(window))
        with self._lock:
            held = [cell for cell, _ in parts if cell.readers]
            for cell in held:
                cell.readers += 1
        # Cells that another thread is decoding come last, so that threads share the decoding.
        for cell in held:
            if cell.lock.acquire(blocking=False):
                try:
                    self._slot_of(cell)
                finally:
                    cell.lock.release()
        for cell, shared in parts:
            if cell not in held:
                values[shared.within(window)] = self._source.read(shared, layers)
                continue
            with cell.lock:
                offset = self._slot_of(cell)
            self._copy(offset, cell.window, shared, layers, values[shared.within(window)])
            self._release(cell)
        return values

    def done(self, window: Window) -> None:
        """Let go of the cells of a `window` that was announced at the start."""
        for cell, _ in self._cells_of(window):
            self._release(cell)

    def _release(self, cell: _Cell) -> None:
        with self._lock:
            cell.readers -= 1
            if not cell.readers and cell.offset is not None:
                self._free.append(cell.offset)

    def _cells_of(self, window: Window) -> Iterator[tuple[_Cell, Window]]:
        """Each cell that the window touches, with the pixels that the two share."""
        top, left = self.layout.origin
        for tile in window.tiles(self._shape, (-top, -left)):
            inside = tile.overlap(self.grid.window)
            if inside and (shared := inside.overlap(window)):
                yield self._cells.setdefault(tile[:2], _Cell(inside)), shared

    def _slot_of(self, cell: _Cell) -> int:
        """The cell's offset in the file, after decoding it if need be. Hold the cell's lock."""
        if cell.offset is None:
            with self._decoding:
                cell.offset = self._decode(cell.window)
        return cell.offset

    def _decode(self, window: Window) -> int:
        """Read all layers of a cell into a free slot, and return the slot's offset."""
        with self._lock:
            if not self._free:
                self._free.append(self._size)
                self._size += self._slot_bytes
            offset = self._free.pop()
        layer_bytes = window.height * window.width * self._dtype.itemsize
        for layers in self._pieces(layer_bytes):
            checkpoint()
            values = self._source.read(window, layers)
            for run in _runs(layers, len(layers)):
                self._store(offset + layers[run.start] * layer_bytes, values[run])
        return offset

    def _pieces(self, layer_bytes: int) -> Iterator[list[int]]:
        """The layers in lists to read at once, keeping those that are stored together in one."""
        piece: list[int] = []
        for group in self.layout.groups:
            if piece and (len(piece) + len(group)) * layer_bytes > PIECE_BYTES:
                yield piece
                piece = []
            piece.extend(group)
            max_layers = max(1, MAX_PIECE_BYTES // layer_bytes)
            while len(piece) > max_layers:
                yield piece[:max_layers]
                piece = piece[max_layers:]
        yield piece

    def _store(self, offset: int, values: np.ndarray) -> None:
        remaining = np.ascontiguousarray(values, self._dtype).reshape(-1).view(np.uint8).data
        with self._lock:
            if self._file.closed:
                raise Cancelled
            try:
                self._file.seek(offset)
                while remaining:
                    remaining = remaining[self._file.write(remaining) :]
            except OSError as error:
                raise UserError(
                    f"Cannot write a scratch file in '{tempfile.gettempdir()}' ({error.strerror}); "
                    "free some space there or point the TMPDIR variable to a larger disk."
                ) from None

    def _copy(
        self, offset: int, cell: Window, part: Window, layers: Sequence[int], out: np.ndarray
    ) -> None:
        """Fill `out` with `layers` of a part of the cell that is stored at `offset`."""
        shape = cell[2:]
        layer_bytes = shape[0] * shape[1] * self._dtype.itemsize
        for run in _runs(layers, PIECE_BYTES // layer_bytes):
            target, start = out[run], offset + layers[run.start] * layer_bytes
            skip = start % mmap.ALLOCATIONGRANULARITY
            with self._map(start - skip, skip + len(target) * layer_bytes) as mapped:
                stored: np.ndarray = np.ndarray((len(target), *shape), self._dtype, mapped, skip)
                target[...] = stored[part.within(cell)]
                del stored

    def _map(self, offset: int, length: int) -> mmap.mmap:
        with self._lock:
            if self._file.closed:
                raise Cancelled
            return mmap.mmap(self._file.fileno(), length, access=mmap.ACCESS_READ, offset=offset)


def _runs(layers: Sequence[int], longest: int) -> Iterator[slice]:
    """The parts of `layers` with consecutive numbers, none empty or over `longest`."""
    first = 0
    for end in range(1, len(layers) + 1):
        if end == len(layers) or layers[end] != layers[end - 1] + 1 or end - first >= longest:
            yield slice(first, end)
            first = end


@dataclass(eq=False)
class _Cell:
    """A rectangle of whole stored tiles, cut at the grid's edges, that fills one slot."""

    window: Window
    readers: int = 0  # the blocks that are not done with it, and the reads under way
    offset: int | None = None  # in the scratch file, once decoded
    lock: threading.Lock = field(default_factory=threading.Lock)
