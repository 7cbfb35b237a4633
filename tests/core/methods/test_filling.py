"""Filling polygons, against GDAL's rasteriser."""

import numpy as np
import pytest
from osgeo import ogr

from sarchange.core.base.window import Window
from sarchange.core.io.grid import Grid
from sarchange.core.io.vectors import Features
from sarchange.core.methods.filling import edges_of, fill


@pytest.mark.parametrize("order", [ogr.wkbNDR, ogr.wkbXDR])
@pytest.mark.parametrize("seed", range(3))
def test_parts_and_holes_fill_as_in_gdal_also_beyond_the_window(seed, order):
    shape = ogr.Geometry(ogr.wkbMultiPolygon)
    for x, y, radius in np.random.default_rng(seed).uniform((0, 0, 3), (80, 80, 11), (25, 3)):
        disc = ogr.CreateGeometryFromWkt(f"POINT({x} {y})").Buffer(radius, 3)
        shape = ogr.ForceToMultiPolygon(shape.Union(disc).Difference(disc.Buffer(-radius / 2)))
    outline = bytes(shape.ExportToIsoWkb(order))
    expected = Features("", [outline], [{}]).rasterise(Grid(60, 45, (7, 1, 0, 12, 0, 1))) == 0
    assert 0.1 < expected.mean() < 0.9
    np.testing.assert_array_equal(fill(*edges_of(outline), Window(12, 7, 45, 60)), expected)
