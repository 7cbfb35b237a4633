"""Applying a function to every block of a source, and writing what it returns.

A function given to the engine must give the same values for a pixel whatever block it falls in,
and must be picklable: a module-level function, a `functools.partial` of one, or a dataclass.
"""

from __future__ import annotations

from collections.abc import Collection, Iterator, Mapping
from contextlib import ExitStack, closing, contextmanager, suppress
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any, Callable, TypeVar

import numpy as np

from ..base.errors import UserError
from ..base.run import Run, release_freed_memory
from ..base.window import Window
from ..io.source import Source, read_padded
from .cluster import Cluster
from .plan import Plan, plan_blocks, plan_squares
from .threads import in_threads
from .tile_cache import TileCache

if TYPE_CHECKING:
    from ..io.geotiff import RasterSpec

Result = TypeVar("Result")

#: The memory that a function takes, in blocks, unless its caller knows better. A judgement: the
#: block, a work array and a result.
DEFAULT_COPIES = 3


@dataclass(frozen=True)
class Block:
    """A piece of a source, with the surroundings that a function needs to see.

    Attributes:
        values: (layers, rows, columns) with the margin; NaN where missing or outside the grid.
            The function may overwrite them.
        window: Where the block lies in the grid, without the margin.
        margin: Pixels added on each side.
        source: For a look further around, which is quickest through this.
    """

    values: np.ndarray
    window: Window
    margin: int
    source: Source

    def crop(self, array: np.ndarray) -> np.ndarray:
        """A view of `array` (..., rows, columns) without the margin."""
        return array[self.window.within(self.window.grown(self.margin))]


def map_blocks(
    source: Source,
    function: Callable[[Block], Result],
    run: Run,
    *,
    margin: int = 0,
    copies: float = DEFAULT_COPIES,
) -> Iterator[Result]:
    """Apply a function to every block of a source, on threads or on the run's cluster.

    Args:
        source: What to read.
        function: Called with each block, on any thread.
        run: For threads, memory, progress and cancelling.
        margin: Pixels of surroundings that the function needs on each side.
        copies: The memory that the function takes, in multiples of the block's own.

    Yields:
        The function's result for each block. Their order follows the stored tiles, and need not
        be row by row.
    """
    with _planned(source, source.layout.bytes_per_pixel * copies, margin, run) as (plan, apply):
        yield from in_threads(partial(apply, function), plan.windows, run, plan.threads)


def map_squares(
    source: Source,
    squares: Collection[Window],
    function_for: Callable[[Window], Callable[[Block], Result]],
    run: Run,
    *,
    margin: int,
    copies: float = DEFAULT_COPIES,
) -> Iterator[Result]:
    """Like `map_blocks`, for work whose result depends on its blocks, which are therefore given.

    Args:
        source: What to read.
        squares: The blocks without their margins, at least one. Nothing else is read.
        function_for: Gives the function for a square. It is called on this computer, so it can
            add what the workers of a cluster cannot read.
        run: For threads, memory, progress and cancelling.
        margin, copies: As for `map_blocks`.
    """
    size = source.layout.bytes_per_pixel * copies
    with _planned(source, size, margin, run, squares) as (plan, apply):

        def task(window: Window) -> Result:
            result: Result = apply(function_for(window), window)
            return result

        yield from in_threads(task, plan.windows, run, plan.threads)


def write_blocks(
    source: Source,
    function: Callable[[Block], Mapping[str, np.ndarray]],
    specs: Mapping[str, RasterSpec],
    paths: Mapping[str, Path],
    run: Run,
    *,
    margin: int = 0,
    copies: float = DEFAULT_COPIES,
) -> dict[str, np.ndarray]:
    """Apply a function to every block of a source, and write its arrays as GeoTIFFs on that grid.

    Args:
        source: What to read.
        function: Called with each block, on any thread. It returns arrays by name. Under the names
            in `specs` they are (bands, rows, columns) without the margin. Under other names they
            are tallies, such as counts per date, of one shape for all blocks.
        specs: What each output holds.
        paths: Where to write, from `staged`. An output that has no path is dropped.
        run: For threads, memory, progress and cancelling.
        margin: Pixels of surroundings that the function needs on each side.
        copies: The memory that the function takes besides its outputs, in multiples of the
            block's own.

    Returns:
        Each tally, summed over all blocks.
    """
    from ..io.geotiff import RasterWriter  # `map_blocks` works without GDAL

    size = source.layout.bytes_per_pixel * copies + sum(s.bytes_per_pixel for s in specs.values())
    writers: dict[str, RasterWriter] = {}
    totals: dict[str, np.ndarray] = {}
    with _planned(source, size, margin, run) as (plan, apply):

        def task(window: Window) -> dict[str, np.ndarray]:
            arrays = apply(function, window)
            for name, writer in writers.items():
                writer.write(window, arrays[name])
            return {name: array for name, array in arrays.items() if name not in specs}

        try:
            for name in specs.keys() & paths.keys():
                writers[name] = RasterWriter(paths[name], specs[name], source.grid, plan.tile)
            for tallies in in_threads(task, plan.windows, run, plan.threads):
                totals = {name: totals.get(name, 0) + tally for name, tally in tallies.items()}
            for writer in writers.values():
                writer.close()
        finally:
            for writer in writers.values():
                with suppress(UserError):  # the first failure is the one to report
                    writer.close()
    return totals


@contextmanager
def _planned(
    source: Source,
    bytes_per_pixel: float,
    margin: int,
    run: Run,
    squares: Collection[Window] = (),
) -> Iterator[tuple[Plan, Callable[[Callable[[Block], Any], Window], Any]]]:
    """The blocks, and a way to apply a function to one of them, here or on the cluster."""
    with ExitStack() as stack:
        cluster = stack.enter_context(closing(Cluster(run))) if run.scheduler.strip() else None
        if cluster:
            run = replace(run, threads=cluster.slots)  # a thread here waits for each one there
        if squares:
            plan = plan_squares(squares, source.layout, bytes_per_pixel, margin, run)
        else:
            plan = plan_blocks(source.grid, source.layout, bytes_per_pixel, margin, run)
        if plan.threads < min(run.thread_count, len(plan.windows)):
            run.log(f"The working memory holds {plan.threads} of the {run.thread_count} threads.")
        release_freed_memory()  # what opening the source and fitting to its sample took
        if plan.needs_tile_cache and not cluster:
            grown = [window.grown(margin) for window in plan.windows]
            source = stack.enter_context(closing(TileCache(source, grown)))

        def apply(function: Callable[[Block], Any], window: Window) -> Any:
            work = partial(_compute, source, function, window, margin)
            return cluster.compute(work) if cluster else work()

        yield plan, apply


def _compute(
    source: Source, function: Callable[[Block], Result], window: Window, margin: int
) -> Result:
    grown = window.grown(margin)
    result = function(Block(read_padded(source, grown), window, margin, source))
    if isinstance(source, TileCache):
        source.done(grown)
    return result
