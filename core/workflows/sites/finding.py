"""Finding the sites of a stack, in two passes. The method is in `methods.sites`.

The first pass is that of `detect`, and also writes the seeds and the backdrop. The second reads
only the tiles that have a candidate. Sites are ranked in a temporary file, so memory grows with the
longest unfinished outline and not with the scene.
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from functools import partial
from math import floor, log10
from pathlib import Path
from typing import Any, Callable

import numpy as np

from ...base.errors import check_range
from ...base.run import Run
from ...base.window import Window
from ...engine.blocks import Block, map_blocks, map_squares
from ...io.geotiff import RasterSpec
from ...io.provenance import stamp
from ...io.raster import Raster
from ...io.sorting import sorted_on_disk
from ...io.source import read_padded
from ...io.vectors import Features
from ...methods.changes import Statistics
from ...methods.detectors.base import Detection
from ...methods.detectors.detect import Detect
from ...methods.detectors.detect.normalisation import mean_brightness
from ...methods.regions import AREA_TOLERANCE
from ...methods.sites.growing import Criteria, Tile
from ...methods.sites.ranking import RANKING_KEYS, Summary, summarise
from ...methods.sites.seeds import BACKING_REACH, DATED, Band, Calendar, candidates, seeds_of
from ...methods.sites.stitching import Piece, Seams
from ...methods.sites.targets import Target, target_for
from ...stack.stack import Stack
from ..detection import MoreLayers, fit_detector, write_changes
from .ground import HECTARE, Ground
from .layer import AREA_DECIMALS, Site

#: With fewer images, no change can stand out from its place's own history. Measured on a step of
#: 6 dB: half of its pixels do with 8 images, and all with 12.
MIN_HISTORY = 12
#: The smallest site by default, in pixels and in m². Judgements: a house in Sentinel-1's images,
#: and more than a lorry in TerraSAR-X's.
DEFAULT_PIXELS, DEFAULT_AREA = 6, 100.0
#: The sides of a tile to choose from, and the pixels that it sees beyond them. The largest is taken
#: whose images fit into the bytes. These are part of the method, and do not follow the memory.
TILE_SIDES, TILE_MARGIN, TILE_BYTES = (256, 128, 64, 32), 16, 2**26
#: The memory that growing takes, in multiples of a tile's own: the tile, and reading it.
TILE_COPIES = 2
#: The edges of the histogram of the backdrop, in dB, and the shares that are drawn black and white.
BACKDROP_BINS, STRETCH = np.arange(-100, 150, 0.25), (0.02, 0.99)
#: Decimals of the step in dB and of the confidence. Judgements: finer than either is known.
STEP_DECIMALS, CONFIDENCE_DECIMALS = 2, 6
#: The shares of the progress bar at which fitting, detecting, choosing tiles and growing end.
FITTED, DETECTED, CHOSEN, GROWN = 0.03, 0.78, 0.8, 0.98


@dataclass(frozen=True)
class Search:
    """What to look for.

    Attributes:
        look_for: A key of `targets.TARGETS`.
        min_area: Of a site, in m²; None to suit the pixels.
        false_alarm, recurring, remove_common: As for `Detect`.

    Raises:
        UserError: If a value is unknown or out of range.
    """

    look_for: str = "anything"
    min_area: float | None = None
    false_alarm: float = 0.01
    recurring: str = "ignore"
    remove_common: bool = True

    def __post_init__(self) -> None:
        target_for(self.look_for)
        check_range("The smallest area", self.min_area or None, 0)
        self.detector()

    def detector(self) -> Detect:
        """The test of single pixels, not yet fitted."""
        return Detect(self.false_alarm, remove_common=self.remove_common, recurring=self.recurring)


@dataclass(frozen=True)
class Findings:
    """What a search has found.

    Attributes:
        sites: By rank. They are found when the first is taken, and can be taken once.
        crs: Of their outlines; empty if the images have no place on a map.
        search: As it was done, with its `min_area` filled in.
        statistics: Of the changes of single pixels.
        hectares: Of the ground that could be tested.
        stretch: The dB of the backdrop that should be drawn black and white.
    """

    sites: Iterator[Site]
    crs: str
    search: Search
    statistics: Statistics
    hectares: float
    stretch: tuple[float, float]


def search_stack(
    stack: Stack,
    search: Search,
    paths: Mapping[str, Path],
    scratch: Path,
    run: Run,
    stable: Features | None = None,
) -> Findings:
    """Find the sites of a stack, and write its rasters.

    Args:
        stack: With up to two polarisations.
        search: What to look for.
        paths: From `staged`, for any of the layers of `detect` and for BACKDROP.
        scratch: A folder that lasts until the last site has been taken.
        run: For threads, memory, progress, messages and cancelling.
        stable: Polygons on ground that is known not to have changed.
    """
    ground, calendar = Ground.of(stack), Calendar.of(stack.dates)
    search = _suited(search, stack, ground, run)
    target, smallest = target_for(search.look_for), search.min_area or 0
    detector = fit_detector(stack, search.detector(), run.part(0, FITTED), stable=stable)
    name = " ".join(filter(None, ("Mean backscatter", stack.polarisations[0], "(dB)")))
    specs = {
        "SEEDS": RasterSpec("int16", None, [band.name for band in Band], sparse=True),
        "BACKDROP": RasterSpec("float32", np.nan, [name], stamp("backdrop", stack.record)),
    }
    make = partial(_more_layers, detector, target, calendar, "BACKDROP" in paths)
    more, seeds = MoreLayers(specs, make, ["SEEDS"]), scratch / "seeds.tif"
    outcome = write_changes(
        stack, detector, {**paths, "SEEDS": seeds}, run.part(FITTED, DETECTED), more
    )
    criteria = Criteria(
        calendar,
        search.false_alarm,
        detector.sets_aside,
        detector.model.spacing,
        smallest / ground.pixel_area,
    )
    pieces = _whole_pieces(stack, detector, Raster.open(str(seeds)), criteria, run)
    describe = partial(summarise, target=target, criteria=criteria, names=stack.polarisations)
    rows = _rows(pieces, describe, ground, smallest)
    return Findings(
        _ranked(rows, stack, run.part(GROWN, 1)),
        ground.crs,
        search,
        outcome.statistics,
        outcome.statistics.tested * ground.pixel_area / HECTARE,
        _stretch(outcome.tallies["brightness"]),
    )


def _suited(search: Search, stack: Stack, ground: Ground, run: Run) -> Search:
    """`search` as these images allow it, and with its smallest area."""
    if not ground.crs:
        run.warn(
            "The images have no coordinate system, so areas take their units for metres; "
            "geocode the images to get true hectares."
        )
    if search.recurring == "ignore" and len(stack.dates) < MIN_HISTORY:
        run.warn(
            f"{len(stack.dates)} images are too few to learn what each place usually does, so "
            f"crops, snow and water may be reported too. Use at least {MIN_HISTORY}, and best two "
            "years of them."
        )
        search = replace(search, recurring="keep")
    if search.min_area is None:
        area = max(DEFAULT_PIXELS * ground.pixel_area, DEFAULT_AREA * bool(ground.crs))
        digit = 10 ** (floor(log10(area)) - 1)
        search = replace(search, min_area=floor(area / digit * (1 + AREA_TOLERANCE)) * digit)
        run.log(f"The smallest site is {search.min_area:,g} m².")
    return search


def _more_layers(
    detector: Detect,
    target: Target,
    calendar: Calendar,
    with_backdrop: bool,
    block: Block,
    found: Detection,
) -> dict[str, np.ndarray]:
    """A block's seeds and backdrop, and the histogram of its brightness."""
    db = block.values.reshape(-1, len(calendar.days), *block.values.shape[1:])
    backdrop = np.full(block.window[2:], np.nan, np.float32)
    if with_backdrop:
        shown = block.crop(db[0])
        backdrop = np.where(np.isnan(np.fmax.reduce(shown)), backdrop, mean_brightness(shown))
    return {
        "SEEDS": block.crop(seeds_of(db, found, detector, target, calendar)),
        "BACKDROP": backdrop,
        "brightness": np.histogram(backdrop, BACKDROP_BINS)[0],
    }


def _stretch(histogram: np.ndarray) -> tuple[float, float]:
    low, high = np.searchsorted(histogram.cumsum(), np.multiply(STRETCH, histogram.sum()))
    return float(BACKDROP_BINS[low]), float(BACKDROP_BINS[high + 1])


def _whole_pieces(
    stack: Stack, detector: Detect, seeds: Raster, criteria: Criteria, run: Run
) -> Iterator[Piece]:
    """Each site, as soon as all of its tiles have been seen."""
    size = stack.layout.bytes_per_pixel
    fitting = (side for side in TILE_SIDES if size * (side + 2 * TILE_MARGIN) ** 2 <= TILE_BYTES)
    side = next(fitting, TILE_SIDES[-1])
    here = replace(run.part(DETECTED, CHOSEN), scheduler="")  # the seeds are on this computer
    found = map_blocks(
        seeds, partial(_tiles_with_candidates, side, criteria), here, margin=BACKING_REACH
    )
    tiles = {tile for some in found for tile in some}
    if not tiles:
        return

    def function_for(tile: Window) -> Callable[[Block], tuple[Window, list[Piece]]]:
        near = np.nan_to_num(read_padded(seeds, tile.grown(TILE_MARGIN))).astype(np.int16)
        return partial(_grow_tile, detector, criteria, near)

    seams, growing = Seams(tiles, side, criteria.calendar), run.part(CHOSEN, GROWN)
    for tile, pieces in map_squares(
        stack, tiles, function_for, growing, margin=TILE_MARGIN, copies=TILE_COPIES
    ):
        yield from seams.add(tile, pieces)


def _tiles_with_candidates(side: int, criteria: Criteria, block: Block) -> set[Window]:
    """The tiles that can see a candidate of this block of seeds."""
    seeds = np.nan_to_num(block.values).astype(np.int16)
    tiles: set[Window | None] = set()
    for band in DATED:
        places = candidates(seeds[band], seeds[Band.WEIGHT], criteria.calendar, criteria.min_pixels)
        places -= block.margin
        places = places[((places >= 0) & (places < block.window[2:])).all(1)] + block.window[:2]
        # The margin is a whole number of cells, so a cell is seen by a tile wholly or not at all.
        for row, column in (np.unique(places // TILE_MARGIN, axis=0) * TILE_MARGIN).tolist():
            near = Window(row, column, TILE_MARGIN, TILE_MARGIN).grown(TILE_MARGIN)
            tiles.update(
                tile.overlap(block.source.grid.window) for tile in near.tiles((side, side))
            )
    return {tile for tile in tiles if tile}


def _grow_tile(
    detector: Detect, criteria: Criteria, seeds: np.ndarray, block: Block
) -> tuple[Window, list[Piece]]:
    """The pieces of sites in one tile. Nothing beyond the scene's edges is looked at."""
    outer = block.window.grown(block.margin)
    inner = outer.overlap(block.source.grid.window) or outer
    db = block.values.reshape(-1, len(criteria.calendar.days), *outer[2:])[inner.within(outer)]
    tile = Tile(db, seeds[inner.within(outer)], detector, criteria)
    tile.find_sites()
    return block.window, tile.pieces(block.window, (inner.row, inner.column))


def _rows(
    pieces: Iterator[Piece],
    describe: Callable[[Piece], Summary | None],
    ground: Ground,
    min_area: float,
) -> Iterator[tuple[Any, ...]]:
    """For each site that is wanted: its `Summary`, whose first values rank it, and its outline."""
    for piece in pieces:
        summary = describe(piece)
        if summary and (area := ground.area(piece)) >= min_area * (1 - AREA_TOLERANCE):
            yield *summary, area, ground.outline(piece)


def _ranked(rows: Iterator[tuple[Any, ...]], stack: Stack, run: Run) -> Iterator[Site]:
    in_order = sorted_on_disk(rows, len(Summary._fields) + 2, RANKING_KEYS, run)
    for rank, (*values, area, outline) in enumerate(in_order, 1):
        summary, dates = Summary(*values), stack.dates
        yield Site(
            outline,
            rank,
            dates[summary.before],
            dates[summary.onset],
            dates[summary.until] if summary.until < len(dates) else None,
            summary.kind,
            round(area / HECTARE, AREA_DECIMALS),
            round(summary.step, STEP_DECIMALS),
            stack.polarisations[summary.channel],
            round(summary.confidence, CONFIDENCE_DECIMALS),
        )
