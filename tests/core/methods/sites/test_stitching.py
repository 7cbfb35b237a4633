"""Pieces, their outlines and their seams, against scipy's labelling and GEOS."""

import numpy as np
import pytest
from osgeo import ogr
from scipy import ndimage

from sarchange.core.base.window import Window
from sarchange.core.methods.outlines import runs_of, trace_parts
from sarchange.core.methods.sites.events import Event, Profile
from sarchange.core.methods.sites.seeds import Calendar
from sarchange.core.methods.sites.stitching import Piece, Seams
from support import rasters

CALENDAR = Calendar.of(rasters.dates(20))
WHOLE = Window(0, 0, 40, 45)


def piece_of(mask, window, onset=10):
    db = np.zeros((1, 20, mask.sum()), np.float32)
    db[:, onset:] = 5
    return Piece(runs_of(mask, window), Profile.of(db), Event(onset, 20, 1), 10.0)


def joined(mask):
    """Labels for pixels that lie up to two rows and columns apart."""
    doubled = np.kron(mask, [[1, 0], [0, 0]])
    return ndimage.label(ndimage.maximum_filter(doubled, 5), np.ones((3, 3)))[0][::2, ::2] * mask


def pixels_of(piece):
    return frozenset((row, c) for _, row, start, end in piece.runs for c in range(start, end))


@pytest.mark.parametrize("seed", range(5))
def test_an_outline_of_many_parts_is_valid_and_exact(seed):
    mask = np.random.default_rng(seed).random((20, 25)) < 0.55
    wkb = trace_parts(runs_of(mask, Window(3, 7, 20, 25)), lambda x, y: np.broadcast_arrays(x, y))
    shape = ogr.CreateGeometryFromWkb(wkb)
    assert shape.IsValid()
    assert shape.GetGeometryCount() == ndimage.label(mask)[1]
    for (row, column), is_inside in np.ndenumerate(mask):
        centre = ogr.CreateGeometryFromWkt(f"POINT ({column + 7.5} {row + 3.5})")
        assert shape.Contains(centre) == is_inside


@pytest.mark.parametrize("seed", range(5))
def test_tiles_in_any_order_give_the_sites_of_the_whole(seed):
    generator = np.random.default_rng(seed)
    mask, tiles = generator.random(WHOLE[2:]) < 0.13, list(WHOLE.split((8, 8)))
    seams, sites = Seams(tiles, 8, CALENDAR), []
    for tile in (tiles[number] for number in generator.permutation(len(tiles))):
        labels = joined(mask[tile.slices])
        sites += seams.add(tile, [piece_of(labels == n, tile) for n in np.unique(labels) if n])
    labels = joined(mask)
    expected = {frozenset(zip(*np.nonzero(labels == n))) for n in np.unique(labels) if n}
    assert len(sites) == len(expected)
    assert set(map(pixels_of, sites)) == expected
    assert all(site.profile.totals[0, 0, 0] == site.pixels for site in sites)


@pytest.mark.parametrize(("onset", "count"), [(13, 1), (14, 2)])
def test_only_the_same_event_is_joined(onset, count):
    left, right, full = Window(0, 0, 8, 8), Window(0, 8, 8, 8), np.ones((8, 8), bool)
    seams = Seams([left, right], 8, CALENDAR)
    assert not seams.add(left, [piece_of(full, left)])
    assert len(seams.add(right, [piece_of(full, right, onset)])) == count


@pytest.mark.parametrize(
    ("days", "images", "expected"),
    [(12, 3, True), (12, 4, False), (6, 4, False), (30, 1, True), (30, 2, False), (365, 1, False)],
)
def test_which_onsets_are_the_same(days, images, expected):
    calendar = Calendar.of(rasters.dates(20, days=days))
    assert calendar.is_same(5, 5 + images) == calendar.is_same(-5 - images, -5) == expected
    assert not calendar.is_same(1, -1)
    assert not calendar.is_same(1, 0)
