"""Change regions: from a change layer to a file of polygons.

The method is in `methods.regions`. Regions are joined across blocks and sorted in a temporary file,
so memory grows with the longest unfinished outline and not with the scene.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace
from datetime import date
from functools import partial
from typing import Any, Callable

import numpy as np
from osgeo import ogr

from ..base.errors import UserError
from ..base.run import Run
from ..engine.blocks import Block, map_blocks
from ..engine.threads import in_threads
from ..io.grid import PixelAreas
from ..io.raster import Raster
from ..io.resampling import Nearest
from ..io.sorting import sorted_on_disk
from ..io.staging import staged
from ..io.vectors import POLYGONS, writing_features
from ..methods.changes import PATTERN_NAMES, Pattern
from ..methods.regions import Pieces, Region, Stitcher, label_block, measure_regions
from .change_layers import ChangeLayer, find_confidence, open_changes

#: The attributes of a polygon, and their types.
FIELDS = {
    "before": date,
    "after": date,
    "step_db": float,
    "pattern": int,
    "label": str,
    "area_m2": float,
    "pixels": int,
    "confidence": float,
}
#: Decimals of the step in dB, the area in m² and the confidence. A judgement: enough for any use,
#: and without the noise of floating point in the attribute table.
STEP_DECIMALS, AREA_DECIMALS, CONFIDENCE_DECIMALS = 3, 4, 6

_Label = Callable[[Block], tuple[Pieces, np.ndarray]]
_Measure = Callable[[Pieces], list[Region]]


def map_regions(
    changes: str,
    *,
    output: str,
    min_area: float = 0,
    date_spread: int = 0,
    confidence: str = "",
    elsewhere: Sequence[str] = (),
    run: Run,
) -> None:
    """Write a polygon for each set of neighbouring pixels that changed together, in order of date.

    Args:
        changes: The path of a change layer, or of any other layer of the same result.
        output: Where the polygons go.
        min_area: The smallest region that is kept, in m²; without a CRS, in the raster's units.
        date_spread: Also join neighbours whose changes are up to this many images apart.
        confidence: The path of a one-band raster on any grid; if empty, the result's own is sought.
        elsewhere: Files among which to seek the result's other layers, besides its own folder.
        run: For threads, progress, messages and cancelling.

    Raises:
        UserError: If an input is not what it should be, or the temporary folder is full.
    """
    layer = open_changes(changes, elsewhere, run.part(0, 0))
    grid = layer.grid
    scores = (
        Raster.open(confidence) if confidence else find_confidence(layer.raster, elsewhere, run)
    )
    if scores and len(scores.bands) != 1:
        raise UserError(f"'{scores.path}' does not have one band; choose the Confidence output.")
    if not grid.crs:
        run.warn(
            f"'{changes}' has no coordinate system, so polygons and areas are in its own units; "
            "geocode the images to get square metres."
        )
    label = partial(
        label_block,
        shape=(grid.height, grid.width),
        dates=layer.dates,
        date_spread=date_spread,
        read_confidence=Nearest.of(scores, grid, scores.path).read if scores else None,
    )
    measure = partial(
        measure_regions, pixel_area=PixelAreas.of(grid).at, to_map=grid.to_map, min_area=min_area
    )
    inputs = (changes, *layer.raster.files, *(scores.files if scores else ()))
    count = 0
    with (
        staged({"OUTPUT": output}, inputs, run, vectors=["OUTPUT"]) as paths,
        writing_features(paths["OUTPUT"], POLYGONS, FIELDS, grid.crs) as add,
    ):
        found = _find_regions(layer, label, measure, run.part(0, 0.6))
        # Later changes are drawn on top of earlier ones.
        in_order = sorted_on_disk(found, len(Region._fields), 1, run.part(0.6, 1))
        for count, region in enumerate(map(Region._make, in_order), 1):  # noqa: B007
            add(ogr.CreateGeometryFromWkb(region.outline), _attributes(region, layer.dates))
    (run.log if count else run.warn)(f"{count:,} regions of at least {min_area:g} m².")


def _find_regions(
    layer: ChangeLayer, label: _Label, measure: _Measure, run: Run
) -> Iterator[Region]:
    """Each region, as soon as all of its blocks have been seen."""
    stitcher = Stitcher()
    silent = replace(run, progress=lambda _: None)
    function = partial(_block_regions, label, measure)
    for complete, linked, links in map_blocks(layer, function, run, margin=1, copies=8):
        yield from complete
        if joined := stitcher.add(linked, links):
            # On a thread, so that tracing a huge region can be cancelled.
            [complete] = in_threads(measure, [joined], silent)
            yield from complete


def _block_regions(
    label: _Label, measure: _Measure, block: Block
) -> tuple[list[Region], Pieces, np.ndarray]:
    """The regions that lie wholly in a block, the pieces that go on outside, and their links."""
    pieces, links = label(block)
    complete = measure(pieces.select(links[:, 0], invert=True))
    return complete, pieces.select(links[:, 0]), links


def _attributes(region: Region, dates: Sequence[date]) -> dict[str, Any]:
    return {
        "before": dates[region.before] if region.before >= 0 else None,
        "after": dates[region.after],
        "step_db": round(region.step, STEP_DECIMALS),
        "pattern": region.pattern,
        "label": PATTERN_NAMES[Pattern(region.pattern)],
        "area_m2": round(region.area, AREA_DECIMALS),
        "pixels": region.pixels,
        "confidence": region.confidence and round(region.confidence, CONFIDENCE_DECIMALS),
    }
