"""Cutting a grid into blocks that fit the memory and follow the tiles of the files.

The memory is shared out among the threads first. The best block is then one made of whole stored
tiles or strips, so that each is decoded about once. If none fits, the largest square that does is
taken, and the source is read through a `TileCache` where tiles would be decoded too often.
"""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Collection, Iterable
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

from ..base.run import THREAD_BYTES, Run
from ..base.window import Window
from ..io.source import Layout

if TYPE_CHECKING:  # arrays in memory are processed without GDAL
    from ..io.grid import Grid

#: The sides of a TIFF's tiles are multiples of this (TIFF 6.0, section 15), and so are a block's.
TILE_MULTIPLE = 16
#: The preferred side of a block, in pixels. A judgement: larger blocks are no faster, and share out
#: less evenly among threads.
BLOCK_SIDE = 256
#: Heights to try for a block of whole tiles, as multiples of the preferred one, best first. A
#: taller block loses less to its margins, and a shorter one takes less memory.
HEIGHT_FACTORS = (1, 2, 4, 0.5, 0.25)
#: How often a stored pixel may be decoded on average before a tile cache is used. A judgement of
#: where writing and reading the cache becomes the cheaper way.
MAX_DECODES = 1.3
#: There are no more threads than the memory holds blocks of this side. A judgement: with smaller
#: blocks, opening the files outweighs the work.
MIN_SIDE_PER_THREAD = 64
#: Each thread must have room for a block of this side besides its other needs. It is the smallest
#: square that is tried before the last resort.
RESERVED_SIDE = 32
#: A single thread's block gets a quarter of the memory even where the thread's other needs exceed
#: it all. A judgement: the smallest blocks would be slow, and save little.
LONE_THREAD_DIVISOR = 4


@dataclass(frozen=True)
class Plan:
    """How one pass over a source is to be done.

    Attributes:
        windows: The blocks without their margins, in the order of work. They cover the grid once.
        tile: Rows and columns of the outputs' tiles. Every window covers whole ones.
        threads: How many blocks are worked on at a time.
        needs_tile_cache: Whether the blocks cut across the stored tiles so much that the source
            should be read through a `TileCache`.
    """

    windows: list[Window]
    tile: tuple[int, int]
    threads: int
    needs_tile_cache: bool


def plan_blocks(grid: Grid, layout: Layout, bytes_per_pixel: float, margin: int, run: Run) -> Plan:
    """Choose the blocks and the number of threads for one pass over a source.

    Args:
        grid: The source's.
        layout: How the source is stored.
        bytes_per_pixel: All that a thread holds for one pixel of its block.
        margin: Pixels that are read around each block.
        run: Gives the threads, the memory and any fixed block size.
    """
    threads, pixels = _share_memory(layout, bytes_per_pixel, margin, run)

    def decodes(shape: tuple[int, int]) -> float:
        sizes = (grid.height, grid.width)
        return math.prod(
            _decodes(*axis, margin) for axis in zip(sizes, shape, layout.tile, layout.origin)
        )

    def fits(shape: tuple[int, int]) -> bool:
        height, width = min(shape[0], grid.height), min(shape[1], grid.width)
        return (height + 2 * margin) * (width + 2 * margin) <= pixels

    if run.block_size:
        shape = (_round_up(run.block_size, TILE_MULTIPLE),) * 2
    else:
        squares = [
            (side, side) for side in (BLOCK_SIDE, BLOCK_SIDE // 2, BLOCK_SIDE // 4, BLOCK_SIDE // 8)
        ]
        direct = [s for s in _aligned(grid, layout) if fits(s) and decodes(s) <= MAX_DECODES]
        shape = (*direct, *filter(fits, squares), (TILE_MULTIPLE, TILE_MULTIPLE))[0]
    tile = (_output_tile(shape[0], grid.height), _output_tile(shape[1], grid.width))
    windows = _in_order(grid.window.split(shape), layout)
    return Plan(windows, tile, threads, decodes(shape) > MAX_DECODES)


def plan_squares(
    squares: Collection[Window], layout: Layout, bytes_per_pixel: float, margin: int, run: Run
) -> Plan:
    """Choose the threads for a pass over the given `squares`, of which there is at least one.

    The other arguments are those of `plan_blocks`.
    """
    side = max(max(square[2:]) for square in squares)
    threads, pixels = _share_memory(layout, bytes_per_pixel, margin, run)
    fitting = int(threads * pixels // (side + 2 * margin) ** 2)
    grown = (square.grown(margin).moved(*layout.origin) for square in squares)
    touched = Counter(tile for window in grown for tile in window.tiles(_at_least(layout, side)))
    needs_cache = sum(touched.values()) > MAX_DECODES * len(touched)
    return Plan(_in_order(squares, layout), (side, side), min(threads, fitting or 1), needs_cache)


def _at_least(layout: Layout, side: int) -> list[int]:
    """The shape of the stored tiles, with those that are smaller than `side` taken together."""
    return [size * max(1, side // size) for size in layout.tile]


def _in_order(windows: Iterable[Window], layout: Layout) -> list[Window]:
    """Finishing one stored tile before the next keeps the scratch copy small."""
    rows, columns = layout.tile
    return sorted(windows, key=lambda window: (window[0] // rows, window[1] // columns, window))


def _output_tile(block: int, size: int) -> int:
    """The largest side of a tile, up to BLOCK_SIDE, that no block cuts across, along one axis."""
    if block >= size:
        return min(BLOCK_SIDE, _round_up(size, TILE_MULTIPLE))
    return next(side for side in range(BLOCK_SIDE, 0, -TILE_MULTIPLE) if block % side == 0)


def _share_memory(
    layout: Layout, bytes_per_pixel: float, margin: int, run: Run
) -> tuple[int, float]:
    """How many threads to use, and how many pixels the block of each may have with its margin."""

    def square(side: int) -> float:
        return bytes_per_pixel * (side + 2 * margin) ** 2

    memory = spare = run.memory * 2**20
    threads = max(1, min(run.thread_count, int(memory // square(MIN_SIDE_PER_THREAD))))
    if not run.scheduler.strip():  # with a cluster, the threads only wait for their blocks
        each, once = layout.decoding_bytes
        rest = replace(run, threads=threads, memory=(memory - once) >> 20)
        threads = rest.threads_for(each + square(RESERVED_SIDE))
        spare = memory - once - threads * (THREAD_BYTES + each)
        if threads == 1:
            spare = max(spare, memory // LONE_THREAD_DIVISOR)
    return threads, spare / threads / bytes_per_pixel


def _aligned(grid: Grid, layout: Layout) -> list[tuple[int, int]]:
    """Block shapes made of whole stored tiles or strips, the most convenient first."""
    rows, columns = (_round_up(side, TILE_MULTIPLE) for side in layout.tile)
    width = min(_round_up(BLOCK_SIDE, columns), _round_up(grid.width, TILE_MULTIPLE))
    height = _round_up(BLOCK_SIDE * BLOCK_SIDE // width or 1, rows)
    return [(_round_up(int(height * factor) or 1, rows), width) for factor in HEIGHT_FACTORS]


def _decodes(size: int, block: int, tile: int, origin: int, margin: int) -> float:
    """How often blocks read straight from the files decode each tile, along one axis."""

    def tiles(start: int, end: int) -> int:
        return (origin + min(end, size) - 1) // tile - (origin + max(start, 0)) // tile + 1

    starts = range(0, size, block)
    return sum(tiles(start - margin, start + block + margin) for start in starts) / tiles(0, size)


def _round_up(value: int, step: int) -> int:
    return -(-value // step) * step
