"""Sites against scenes whose truth is drawn here. GDAL rasterises their outlines."""

from dataclasses import replace

import numpy as np
import pytest
from osgeo import ogr

from sarchange.benchmarks.sites import countryside_scores, forest_scores, sites_of
from sarchange.core.base.errors import UserError
from sarchange.core.base.run import Run
from sarchange.core.stack.request import StackRequest
from sarchange.core.workflows.sites import finding
from sarchange.core.workflows.sites.finding import Search
from support import rasters

DATES = rasters.dates(48)
AT = 34  # after the first year
PIXEL_HECTARES = 0.04


def request_for(folder, db, **options):
    names = (folder / f"stack_{name}.tif" for name in ("VV", "VH"))
    return StackRequest(tuple(rasters.write_stack(n, one, **options) for n, one in zip(names, db)))


@pytest.fixture(scope="module")
def drawn(tmp_path_factory):
    """The request for a scene with many events, and the mask of each by name."""
    generator, db, masks = np.random.default_rng(1), rasters.speckled((2, 48, 120, 150)), {}
    day = np.arange(48)[:, None, None]

    def add(name, row, column, effect, shape=(12, 12), where=True):
        window = np.s_[..., row : row + shape[0], column : column + shape[1]]
        db[window] += effect * where
        masks[name] = np.zeros(db.shape[2:], bool)
        masks[name][window] = where

    def during(first, images=48):
        return (day >= first) & (day < first + images)

    add("staggered", 3, 3, 8 * (day >= AT + generator.integers(-2, 3, (12, 12))))
    add("early", 3, 22, 8 * during(AT - 5))
    add("late", 3, 34, 8 * during(AT))
    add("faint early", 3, 53, -2.5 * during(AT - 12), (16, 16))
    add("faint late", 3, 69, -2.5 * during(AT), (16, 16))
    add("pinholes", 3, 92, 8 * during(AT))
    db[:, AT:, 6, 95] -= 8
    db[:, AT:, 10:12, 99:101] -= 8
    add("ring", 3, 112, 8 * during(AT), (16, 16), np.pad(np.zeros((8, 8)), 4, constant_values=1))
    add("diagonal", 3, 134, 12 * during(AT), where=np.eye(12))
    add("large and faint", 26, 3, -0.9 * during(24), (30, 30))
    add("flood", 26, 42, -9 * during(AT, 2), (28, 28))
    add("house in the flood", 34, 50, 9 * during(AT + 6), (6, 6))
    masks["flood"] &= ~masks["house in the flood"]
    add("regrowth", 26, 78, np.minimum(-5 + 0.6 * (day - AT), 1) * during(AT))
    add("unsettled", 26, 98, generator.normal(0, 5, (48, 12, 12)) * during(AT - 2))
    add("unsettled as one", 26, 118, 4 * (-1) ** day * during(AT - 2))
    add("flood, then built on", 64, 3, -9 * during(AT - 2, 2) + 9 * during(AT + 6))
    add("rising water", 64, 23, -9 * during(47))
    add("stacked containers", 64, 43, 6 * during(AT, 6))
    add("house", 64, 63, 10 * during(AT), (2, 3))
    add("shed", 64, 73, 10 * during(AT), (2, 2))
    add("uneven", 64, 83, generator.uniform(4, 14, (12, 12)) * during(AT))
    add("unseen at first", 64, 103, 6 * during(AT))
    db[:, AT - 1 : AT + 1, 64:76, 103:115] = np.nan
    add("fall in VV", 88, 3, np.array([-6, 0])[:, None, None, None] * during(20))
    add("fall in VH", 88, 23, np.array([0, -6])[:, None, None, None] * during(20))
    add("first pond", 88, 63, -9 * during(AT, 1))
    add("second pond", 88, 75, -9 * during(AT + 3, 1))
    add("every year", 88, 43, -8 * (during(3, 3) | during(33, 3) | during(18, 3)))
    return request_for(tmp_path_factory.mktemp("drawn"), db), masks


@pytest.fixture(scope="module")
def found(drawn):
    return sites_of(drawn[0], Search())


def site_on(found, mask):
    """The site that has most of `mask`, and the intersection over union of the two."""
    number = np.bincount(found.numbers[mask] + 1).argmax() - 1
    assert number >= 0
    own = found.numbers == number
    return found.sites[number], (own & mask).sum() / (own | mask).sum()


def names_found(found, masks):
    return {name for name, mask in masks.items() if (found.numbers[mask] >= 0).mean() > 0.5}


@pytest.mark.parametrize(
    ("name", "kind", "onset", "until", "step", "agreement"),
    [
        ("early", "lasting rise", AT - 5, None, 8, 1),
        ("late", "lasting rise", AT, None, 8, 1),
        ("faint early", "lasting fall", AT - 12, None, -2.5, 0.9),
        ("faint late", "lasting fall", AT, None, -2.5, 0.9),
        ("pinholes", "lasting rise", AT, None, 7.7, 1),
        ("ring", "lasting rise", AT, None, 8, 1),
        ("diagonal", "lasting rise", AT, None, 12, 1),
        ("large and faint", "lasting fall", 24, None, -0.9, 0.9),
        ("flood", "temporary fall", AT, AT + 2, -9, 0.98),
        ("house in the flood", "lasting rise", AT + 6, None, 9.4, 1),
        ("flood, then built on", "temporary fall", AT - 2, AT, -9, 0.98),
        ("first pond", "temporary fall", AT, AT + 1, -9, 0.95),
        ("second pond", "temporary fall", AT + 3, AT + 4, -9, 0.95),
        ("rising water", "lasting fall", 47, None, -9, 0.95),
        ("stacked containers", "temporary rise", AT, AT + 6, 6, 0.98),
        ("house", "lasting rise", AT, None, 10, 1),
        ("uneven", "lasting rise", AT, None, 9, 0.98),
    ],
)
def test_each_event_is_one_site(drawn, found, name, kind, onset, until, step, agreement):
    site, overlap = site_on(found, drawn[1][name])
    assert (site.kind, site.before, site.onset) == (kind, DATES[onset - 1], DATES[onset])
    assert site.until == (until and DATES[until])
    assert site.step_db == pytest.approx(step, abs=0.8)
    assert overlap >= agreement


def test_dates_that_differ_a_little_are_joined(drawn, found):
    site, overlap = site_on(found, drawn[1]["staggered"])
    assert overlap == 1
    assert site.onset in DATES[AT - 1 : AT + 2]


def test_a_slow_recovery_is_no_rise(drawn, found):
    site, overlap = site_on(found, drawn[1]["regrowth"])
    assert (site.kind, site.onset) == ("temporary fall", DATES[AT])
    assert site.until in DATES[AT + 6 : AT + 10]  # the level is −1.4 dB, and then above 0
    assert overlap > 0.9


@pytest.mark.parametrize("name", ["unsettled", "unsettled as one"])
def test_a_place_that_began_to_vary(drawn, found, name):
    site, overlap = site_on(found, drawn[1][name])
    assert (site.kind, site.until) == ("unsettled", None)
    assert site.onset in DATES[AT - 3 : AT]
    assert overlap > 0.9


def test_dates_are_those_of_images_that_show_the_site(drawn, found):
    site, _ = site_on(found, drawn[1]["unseen at first"])
    assert (site.before, site.onset) == (DATES[AT - 2], DATES[AT + 1])


def test_nothing_else_is_a_site(drawn, found):
    expected = drawn[1].keys() - {"shed", "every year"}
    assert names_found(found, drawn[1]) == expected
    assert len(found.sites) == len(expected)


def test_hectares_add_up(found):
    shapes = [ogr.CreateGeometryFromWkb(site.outline) for site in found.sites]
    union = ogr.Geometry(ogr.wkbMultiPolygon)
    for site, shape in zip(found.sites, shapes):
        assert shape.IsValid()
        assert site.hectares == pytest.approx(shape.GetArea() / 10_000)
        union = union.Union(shape)
    assert sum(site.hectares for site in found.sites) == pytest.approx(union.GetArea() / 10_000)


def test_large_and_strong_sites_come_first(drawn, found):
    assert [site.site for site in found.sites] == list(range(1, len(found.sites) + 1))
    names = ("flood", "ring", "stacked containers", "faint late", "house")
    ranks = [site_on(found, drawn[1][name])[0].site for name in names]
    assert ranks == sorted(ranks)
    assert ranks[0] == 1


RISES = {"staggered", "early", "late", "pinholes", "ring", "diagonal", "house in the flood"}
RISES |= {"flood, then built on", "house", "uneven", "unseen at first"}
FALLS = {"faint early", "faint late", "large and faint", "regrowth", "fall in VH", "rising water"}
FLOODS = {"flood", "house in the flood", "flood, then built on", "rising water", "regrowth"}
FLOODS |= {"first pond", "second pond"}


@pytest.mark.parametrize(
    ("look_for", "expected", "band"),
    [("construction", RISES, None), ("forest loss", FALLS, "VH"), ("flood", FLOODS, "VV")],
)
def test_what_is_looked_for(drawn, look_for, expected, band):
    found = sites_of(drawn[0], Search(look_for))
    assert names_found(found, drawn[1]) == expected
    assert band is None or {site.band for site in found.sites} == {band}


def test_recurring_changes_and_small_sites_can_be_asked_for(drawn):
    found = sites_of(drawn[0], Search(recurring="keep", min_area=1600))
    site, overlap = site_on(found, drawn[1]["every year"])
    assert (site.onset, site.until) == (DATES[3], DATES[6])
    assert overlap > 0.95
    assert site_on(found, drawn[1]["shed"])[0].hectares == 4 * PIXEL_HECTARES


def test_sites_are_joined_across_tiles_whatever_the_blocks(drawn, found, monkeypatch):
    monkeypatch.setattr(finding, "TILE_SIDES", (32,))
    tiled = sites_of(drawn[0], Search(), Run(threads=1))
    assert tiled.sites == sites_of(drawn[0], Search(), Run(threads=2, block_size=48)).sites
    assert len(tiled.sites) == len(found.sites)
    for number, whole in enumerate(found.sites):
        site, overlap = site_on(tiled, found.numbers == number)
        assert (site.kind, site.onset, site.until) == (whole.kind, whole.onset, whole.until)
        assert overlap > 0.95


def test_speckle_makes_no_site(tmp_path):
    request = request_for(tmp_path, rasters.speckled((1, 20, 300, 300), seed=5))
    assert not sites_of(request, Search(min_area=0, recurring="keep")).sites


def test_a_few_images_are_enough_with_a_warning(tmp_path):
    db, warnings = rasters.speckled((1, 5, 64, 64)), []
    db[:, 3:, 20:32, 20:32] += 10
    [site] = sites_of(request_for(tmp_path, db), Search(), Run(warn=warnings.append)).sites
    assert site.onset == DATES[3]
    assert site.hectares == pytest.approx(144 * PIXEL_HECTARES, rel=0.03)
    assert any("5 images are too few" in warning for warning in warnings)


@pytest.mark.parametrize(("metres", "smallest"), [(1, "100"), (10, "600"), (30, "5,400")])
def test_the_smallest_site_suits_the_pixels(tmp_path, metres, smallest):
    transform, log = (600_000, metres, 0, 5_000_000, 0, -metres), []
    db = rasters.speckled((1, 12, 40, 40))
    db[:, 6:, 10:13, 10:13] += 15
    request = request_for(tmp_path, db, transform=transform)
    found = sites_of(request, Search(), Run(log=log.append))
    assert f"The smallest site is {smallest} m²." in log
    assert len(found.sites) == (metres > 1)


def test_hectares_are_on_the_ground_in_degrees(tmp_path):
    db = rasters.speckled((1, 12, 40, 40))
    db[:, 6:, 10:20, 10:20] += 15
    request = request_for(tmp_path, db, transform=(10, 0.0002, 0, 60.003, 0, -0.0002), epsg=4326)
    [site] = sites_of(request, Search()).sites
    # At 60° north, a degree is 111,412 m along the meridian and 55,800 m along the parallel.
    assert site.hectares == pytest.approx(0.002**2 * 111_412 * 55_800 / 10_000, rel=0.001)


@pytest.mark.parametrize(
    "setting", [{"look_for": "cats"}, {"min_area": -1}, {"false_alarm": 2}, {"recurring": "drop"}]
)
def test_a_wrong_setting_is_refused(setting):
    with pytest.raises(UserError):
        replace(Search(), **setting)


def test_the_countryside():
    changes, others = countryside_scores(seed=50, size=200)
    assert len(changes) >= 8
    assert np.mean([is_right for _, is_right in changes]) >= 0.9
    assert others <= 2  # the target is four in twice as many pixels


def test_forest_loss_in_myanmar(data):
    sites, covered, dated, mistaken = forest_scores(data / "myanmar-forest")
    assert len(sites) <= 40
    assert covered >= 0.58
    assert dated >= 0.55
    assert mistaken <= 0.04
    assert all(site.step_db < 0 for site in sites)
