"""The class raster and the point layer of a search for scatterers."""

from __future__ import annotations

from collections.abc import Mapping
from datetime import date
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from ...base.run import Run
from ...base.window import Window
from ...engine.threads import in_threads
from ...io.geotiff import RasterSpec
from ...io.provenance import stamp
from ...io.raster import Raster
from ...io.source import read_padded
from ...io.vectors import POINTS, point, writing_features
from ...methods.scatterers.arrays import Kind
from ...methods.scatterers.classes import Classifier, in_own_set
from ...methods.scatterers.measures import SETS, Layer, change_indices
from ...stack.radar_geometry import RadarGeometry
from ...stack.stack import Stack

#: The class raster's value where a pixel has too few dates: the largest uint8.
NODATA = 255
#: Points are listed in squares this many pixels wide, so that their order does not depend on the
#: blocks. The size is a judgement.
SQUARE_SIDE = 256
#: Of the points' numbers. A judgement: finer than any of them is known.
DECIMALS = 4
#: Of the point layer, with their types. Heights are in m, and velocities in mm/yr.
FIELDS = {
    "class": int,
    "label": str,
    "date": date,
    "coherence": float,
    "coh_front": float,
    "coh_back": float,
    "ci_vanish": float,
    "ci_emerge": float,
    "height": float,
    "velocity": float,
    "row": int,
    "column": int,
}


def classes_spec(record: Mapping[str, Any]) -> RasterSpec:
    """The form of a class raster, found or simulated, which stores `record` as its provenance."""
    description = "Scatterers: 1 persistent, 2 vanished, 3 emerged"
    return RasterSpec("uint8", NODATA, [description], stamp("scatterers", record))


def write_points(
    stack: Stack, measures: Raster, classifier: Classifier, path: Path, run: Run
) -> None:
    """Write each point with its `FIELDS`, at the centre of its pixel.

    Args:
        stack: For its dates and its place on the map. In radar geometry, points are located by its
            latitudes and longitudes or its control points.
        measures: The layers that `survey_stack` wrote.
        classifier: Decides which pixels are points.
        path: Of the vector file.
        run: For threads, progress and cancelling.
    """
    grid, geometry = stack.grid, RadarGeometry.of_stack(stack)
    squares = list(grid.window.split((SQUARE_SIDE, SQUARE_SIDE)))
    tables = in_threads(partial(_point_table, measures, classifier), squares, run)
    crs = geometry.grid.mesh_crs if geometry else grid.crs
    with writing_features(path, POINTS, FIELDS, crs) as add:
        for table, square in zip(tables, squares):
            rows, columns = table[:, -2:].T.astype(int)
            if geometry and len(table):
                xy = geometry.positions(square, rows, columns)
            else:
                xy = np.array(grid.to_map(columns + 0.5, rows + 0.5))
            for x, y, (kind, break_index, *numbers) in zip(*xy, table.tolist()):
                day = None if kind == Kind.PERSISTENT else stack.dates[int(break_index)]
                values: list[Any] = [kind, Kind(int(kind)).name.lower(), day, *numbers]
                add(point(x, y), dict(zip(FIELDS, values)))


def _point_table(measures: Raster, classifier: Classifier, window: Window) -> np.ndarray:
    """A row for each point: class, break index, and the numbers of FIELDS."""
    grown = window.grown(classifier.margin)
    layers = read_padded(measures, grown)
    classes = classifier.classify(layers)[0][window.within(grown)]
    rows, columns = np.nonzero(classes)
    classes, layers = classes[rows, columns], layers[window.within(grown)][:, rows, columns]
    coherences = layers[Layer.COHERENCE : Layer.COHERENCE + len(SETS)]
    params = [in_own_set(layers, measure, classes) for measure in (Layer.HEIGHT, Layer.VELOCITY)]
    numbers = [*coherences, *change_indices(layers), *params]
    position = rows + window.row, columns + window.column
    return np.column_stack([classes, layers[Layer.BREAK], *numbers, *position]).round(DECIMALS)
