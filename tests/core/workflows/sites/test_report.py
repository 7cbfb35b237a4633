"""The report on layers whose sites and images are known."""

import re
import shutil
import sys
from datetime import date
from types import SimpleNamespace

import numpy as np
import pytest
from osgeo import gdal, ogr, osr
from scipy import ndimage

from sarchange.core.base.errors import UserError
from sarchange.core.base.run import Run
from sarchange.core.inspection.origin import Origin
from sarchange.core.inspection.places import Place
from sarchange.core.inspection.session import InspectionSession
from sarchange.core.io.provenance import stamp
from sarchange.core.methods.sites.targets import KINDS
from sarchange.core.stack.stack import Stack
from sarchange.core.workflows.sites.ground import Ground
from sarchange.core.workflows.sites.layer import KIND_COLOURS, SiteLayer
from sarchange.core.workflows.sites.report import evidence, report_sites, site_map, write_report
from sarchange.core.workflows.sites.report.tally import Tally
from support.rasters import power, speckled, write, write_folder, write_stack
from support.safe import place, to_degrees
from support.site_reports import (
    DAYS,
    UTM,
    box,
    of_class,
    pixels,
    polygon,
    read_page,
    read_rows,
    site,
    words,
    write_layer,
    write_results,
)
from support.stacks import opened

PLAIN = {"transform": None, "epsg": None}
pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")


@pytest.fixture
def report(tmp_path):
    def make(source, **settings):
        outputs = {"REPORT": tmp_path / "report.html", "TABLE": tmp_path / "sites.csv"}
        warnings = []
        report_sites(str(source), outputs=outputs, run=Run(warn=warnings.append, **settings))
        page, rows = read_page(outputs["REPORT"]), read_rows(outputs["TABLE"])
        cards, html = list(page.iter("article")), outputs["REPORT"].read_text("utf-8")
        return SimpleNamespace(
            page=page, text=words(page), rows=rows, cards=cards, html=html, warnings=warnings
        )

    return make


def transform(source, target):
    references = [osr.SpatialReference(), osr.SpatialReference()]
    for reference, crs in zip(references, (source, target)):
        reference.SetFromUserInput(crs)
        reference.SetAxisMappingStrategy(osr.OAMS_TRADITIONAL_GIS_ORDER)
    return osr.CoordinateTransformation(*references)


def contrasts(card):
    """For each chip: how much brighter it is inside the outline than outside, in grey levels."""
    found = []
    for chip in of_class(card, "chip"):
        grey, outline = map(pixels, chip.iter("image"))
        ring = ndimage.binary_fill_holes(outline[3] > 0)
        found.append(
            grey[0][ring & (outline[3] == 0)].mean() - grey[0][~ring & (grey[3] > 0)].mean()
        )
    return found


def evidence_of(one, crs, stack):
    return evidence.gather(Tally.of([one], crs, Run()), stack, Run())[0]


def overlay(page):
    return pixels(list(of_class(page, "map")[0].iter("image"))[-1])


def test_the_page_answers_and_leaves_rejected_sites_out(tmp_path, report):
    made = report(write_results(tmp_path, warnings=["Two images are shifted."]))
    order = ("Two images are shifted", "2 sites covering 10.00 hectares (3.9%", "Hectares by kind")
    order += ("Hectares by month", "Site 1", "Site 3", "What was searched", "not what covers")
    places = [made.text.index(text) for text in order]
    assert places == sorted(places)
    assert "1 confirmed, 1 not yet reviewed, 1 rejected and left out" in made.text
    assert "Look for flood Smallest area (m²) 2,400" in made.text
    assert not re.search("Site 2|lorry|Unsettled", made.text)
    assert [row["site"] for row in made.rows] == ["1", "3"]
    assert ndimage.label(overlay(made.page)[3])[1] == 2
    assert [words(rank) for rank in of_class(made.page, "ranks")[0].iter("text")] == ["1", "3"]
    for fact in ("Confirmed", "4.00 ha", "20 Apr 2020", "2 May 2020", "−6.0 dB in VV", "forêt"):
        assert fact in words(made.cards[0])
    assert not made.warnings
    assert not re.search(r'<script|<link|url\(|@import|(src|href)="(?!data:)', made.html)


def test_chips_and_series_show_the_event_and_during_a_temporary_one(tmp_path, report):
    lasting, temporary = report(write_results(tmp_path)).cards
    (before, after), (earlier, during) = contrasts(lasting), contrasts(temporary)
    assert abs(before) < 8 and after < -80
    assert abs(earlier) < 8 and during > 80
    assert "During , 3 images 3 Mar 2020 to 27 Mar 2020" in words(temporary)
    [line] = (one for one in of_class(temporary, "own") if one.tag == "polyline")
    x, y = np.array([point.split(",") for point in line.get("points").split()], float).T
    [event] = of_class(temporary, "event")
    start, width = float(event.get("x")), float(event.get("width"))
    assert np.flatnonzero(y < y.mean() - 30).tolist() == [5, 6, 7]
    np.testing.assert_allclose([start, start + width], x[[5, 8]], atol=0.1)


def test_the_series_is_the_mean_power_of_the_sites_own_pixels_and_polarisation(tmp_path):
    db = speckled((2, len(DAYS), 40, 40))
    db[1, 3], db[1, 12, :14] = np.nan, np.nan
    for name, values in zip(("VV", "VH"), db):
        write_folder(tmp_path, values, f"s1_{{:%Y%m%d}}_{name}.tif")
    stack, _ = opened(tmp_path, channels=2)
    found = evidence_of(site(1, box(5, 30, 10, 10), band="VH"), UTM, stack)
    expected = 10 * np.log10(power(db[1, :, 5:15, 30:]).mean((1, 2)))
    np.testing.assert_allclose(found.levels[0], expected[np.isin(DAYS, stack.dates)], atol=1e-3)
    assert list(found.chips[1].dates) == [DAYS[n] for n in (10, 11, 13, 14, 15, 16)]
    assert np.isfinite(found.chips[0].db).mean() > 0.98  # moved in from the edge


@pytest.mark.parametrize(
    ("crs", "longitude", "latitude"),
    [
        (UTM, 20, 60),
        ("EPSG:4326", 20, 60),
        ("EPSG:3857", 20, 60),
        ("EPSG:2263", -74, 40.7),  # in feet
        ("EPSG:3031", 100, -75),
        ("EPSG:32660", 180, -17),
    ],
)
def test_scale_north_and_coordinates_are_true_on_the_ground(
    tmp_path, report, crs, longitude, latitude
):
    local = f"+proj=aeqd +lon_0={longitude} +lat_0={latitude} +datum=WGS84"
    to_map, sites = transform(local, crs), []
    corners = np.array([(-1, -1), (1, -1), (1, 1), (-1, 1)]) * 100
    for kind, middle in zip(KINDS, ((0, 0), (0, 3000), (2000, 0))):
        points = np.array(to_map.TransformPoints((corners + middle).tolist()))[:, :2]
        sites.append(site(len(sites) + 1, polygon(*points), kind=kind))
    made = report(write_layer(tmp_path / "a.gpkg", sites, crs))
    rgb = overlay(made.page)[:3].T
    first, north, east = (
        complex(*np.argwhere((rgb == list(bytes.fromhex(colour[1:]))).all(-1)).mean(0))
        for colour in map(KIND_COLOURS.get, KINDS[:3])
    )
    [scale], [arrow] = of_class(made.page, "scale"), of_class(made.page, "north")
    number, unit = words(scale).split()
    metres = float(number) * {"m": 1, "km": 1000}[unit]
    metres /= float(of_class(scale, "bar")[0].get("width"))
    turn = float(re.search(r"rotate\((.*)\)", arrow.get("transform"))[1])
    up = -1j * np.exp(1j * np.radians(turn))
    assert (north - first) * metres == pytest.approx(3000 * up, abs=15)
    assert (east - first) * metres == pytest.approx(2000j * up, abs=15)
    for row, middle in zip(made.rows, ((0, 0), (0, 3000), (2000, 0))):
        degrees = float(row["longitude"]), float(row["latitude"])
        found = transform("EPSG:4326", local).TransformPoint(*degrees)[:2]
        assert np.abs(np.subtract(found, middle)).max() < 100 and abs(degrees[0]) <= 180


def test_the_coordinates_of_a_bent_site_lie_inside_it(tmp_path, report):
    outline = polygon(
        (10, 50), (10.1, 50), (10.1, 50.01), (10.01, 50.01), (10.01, 50.1), (10, 50.1)
    )
    made = report(write_layer(tmp_path / "a.gpkg", [site(1, outline)], "EPSG:4326"))
    x, y = float(made.rows[0]["longitude"]), float(made.rows[0]["latitude"])
    assert ogr.CreateGeometryFromWkb(outline).Contains(ogr.CreateGeometryFromWkt(f"POINT({x} {y})"))
    assert f"{y:.5f}° N, {x:.5f}° E" in words(made.cards[0])


@pytest.mark.parametrize(
    ("grid", "epsg"),
    [
        ((600_000, 17, 10, 5_000_000, 10, -17), 32633),
        ((20, 0.0003, 0, 60, 0, -0.0002), 4326),
        ((600_000, 20, 0, 5_000_000, 0, 20), 32633),  # from the south up
        (None, None),
    ],
)
def test_sites_backdrop_and_chips_line_up_on_any_grid(tmp_path, report, monkeypatch, grid, epsg):
    monkeypatch.setattr(site_map, "READ_SIDE", 700)
    db, backdrop = speckled((len(DAYS), 60, 90)), np.full((1200, 1800), -15, np.float32)
    db[10:, 30:45, 60:70] -= 6
    backdrop[600:900, 1200:1400] = -5
    images = write_stack(tmp_path / "stack.tif", db, transform=grid, epsg=epsg)
    grid = grid or (0, 1, 0, 0, 0, -1)
    finer = np.divide(grid, (1, 20, 20, 1, 20, 20)).tolist()
    write(tmp_path / "backdrop.tif", backdrop, transform=finer, epsg=epsg)
    sites = [site(1, box(30, 60, 15, 10, grid), band="")]
    crs = f"EPSG:{epsg}" if epsg else ""
    made = report(write_layer(tmp_path / "a.gpkg", sites, crs, images, stretch=[-15, -5]))
    ground, drawn = map(pixels, of_class(made.page, "map")[0].iter("image"))
    bright, covered = ground[0] > 170, drawn[3] > 0
    assert (bright & covered).sum() > 0.96 * (bright | covered).sum()
    before, after = contrasts(made.cards[0])
    assert abs(before) < 8 and after < -80
    assert not made.warnings
    assert bool(of_class(made.page, "north")) == bool(made.rows[0]["latitude"]) == bool(epsg)
    assert ("units" in words(of_class(made.page, "scale")[0])) == (not epsg)


@pytest.mark.parametrize("hill", [0, 6])
def test_sites_on_the_map_find_their_pixels_in_radar_geometry(tmp_path, hill):
    db = speckled((len(DAYS), 200, 240))
    folder = write_folder(tmp_path / "images", db, **PLAIN)
    rows, columns = np.indices(db.shape[1:]) + 0.5
    shift = hill * np.exp(-((columns - 107) ** 2 + (rows - 93) ** 2) / 200)
    if hill:
        for name, values in zip(("lon", "lat"), to_degrees(*place(columns + shift, 2.5 * rows))):
            write(tmp_path / "images" / f"{name}.tif", values, **PLAIN)
    else:
        corners = [(c, r) for c in (0, 240) for r in (0, 200)]
        gcps = [gdal.GCP(*to_degrees(*place(c, 2.5 * r)), 0, c, r) for c, r in corners]
        for path in (tmp_path / "images").iterdir():
            gdal.Open(str(path), gdal.GA_Update).SetGCPs(gcps, osr.SRS_WKT_WGS84_LAT_LONG)
    stack, _ = opened(folder)
    ground = Ground.of(stack)
    assert bool(ground.geometry.geolocation) == bool(hill)
    outline = ground.outline(
        SimpleNamespace(runs=np.array([(0, r, 104, 111) for r in range(91, 96)]))
    )
    found = evidence_of(site(1, outline), ground.crs, stack)
    expected = 10 * np.log10(power(db[:, 91:96, 104:111]).mean((1, 2)))
    np.testing.assert_allclose(found.levels[0], expected, atol=1e-3)
    inspector = InspectionSession(Origin(stack.request), Run())
    seen = inspector.evidence(Place.from_site(site(1, outline), ground.crs), Run())
    np.testing.assert_allclose(seen.db[0], expected, atol=1e-3)


def test_many_sites_add_up_stay_visible_and_make_a_small_page(tmp_path, report):
    random = np.random.default_rng(0)
    sites = [
        site(
            n + 1,
            box(n // 60 * 340, n % 60 * 410, 2, 3),
            hectares=round(random.uniform(0.01, 0.3), 4),
            kind=KINDS[n % 5],
            onset=date(2019 + n % 3, 1 + n % 11, 5),
        )
        for n in random.permutation(3000).tolist()
    ]
    made = report(write_layer(tmp_path / "a.fgb", sites, crs=""))
    total = round(sum(one.hectares for one in sites), 1)

    def figures(name):
        rows = of_class(made.page, name)[0].find("tbody")
        cells = [[words(cell).replace(",", "") for cell in row][1:] for row in rows]
        return np.array([[float(c) if c[:1].isdigit() else 0 for c in row] for row in cells])

    kinds, months = figures("kinds"), figures("months")
    assert kinds[:-1, -1].sum() == pytest.approx(total) == kinds[-1, -1] == months[-1, -1]
    assert months[:-1, :-1].sum() == pytest.approx(total)
    np.testing.assert_allclose(months[:-1, :-1].sum(1), months[:-1, -1])
    march = sum(one.hectares for one in sites if one.onset == date(2020, 3, 5))
    assert months[1, 2] == pytest.approx(march, abs=0.1)
    labels, count = ndimage.label(overlay(made.page)[3])
    assert count == 3000 and np.bincount(labels.ravel()).min() >= 9
    assert [words(card.find("header/h3")) for card in made.cards] == [
        f"Site {n}" for n in range(1, 13)
    ]
    assert [int(row["site"]) for row in made.rows] == list(range(1, 3001))
    assert len(made.html) < 200_000


def test_reads_are_bounded_and_shared(tmp_path, report, monkeypatch):
    db = speckled((len(DAYS), 300, 300))
    db[10:, 20:280, 20:200] -= 6
    images, windows, read = write_stack(tmp_path / "stack.tif", db), [], Stack.read
    monkeypatch.setattr(evidence, "MAX_VALUES", len(DAYS) * 64**2)
    monkeypatch.setattr(Stack, "read", lambda s, w, n: windows.append(w) or read(s, w, n))
    sites = [
        site(1, box(20, 20, 260, 180)),
        site(2, box(20, 250, 4, 4)),
        site(3, box(30, 255, 4, 4)),
    ]
    made = report(write_layer(tmp_path / "a.gpkg", sites, images=images))
    assert len(windows) == 2 and max(w.height * w.width for w in windows) <= 66**2
    assert ["part of it" in words(card) for card in made.cards] == [True, False, False]
    after = pixels(of_class(made.cards[0], "chip")[1].find("image"))[0]
    assert 0.4 < (after < after.max() * 0.55).mean() < 0.8  # its edge is in view


def test_threads_change_nothing_and_matplotlib_is_not_needed(tmp_path, report, monkeypatch):
    source = write_results(tmp_path)
    first = report(source, threads=1).html
    monkeypatch.setitem(sys.modules, "matplotlib.figure", None)
    assert report(source, threads=3, memory=2000).html == first


def test_a_moved_folder_still_has_its_pictures_and_later_images_stay_out(tmp_path, report):
    first = report(write_results(tmp_path / "old"))
    moved = shutil.move(tmp_path / "old", tmp_path / "new")
    write(moved / "images" / "s1_20220101_VV.tif", speckled((80, 80)))
    again = report(moved / "results" / "sites.gpkg")
    assert not again.warnings and again.html == first.html


def test_a_renamed_backdrop_is_known_by_its_record(tmp_path, report):
    source = write_results(tmp_path)
    (tmp_path / "results" / "backdrop.tif").unlink()
    for stack, is_found in (
        ({"folder": "other"}, False),
        (SiteLayer.open(source).record["stack"], True),
    ):
        metadata = stamp("backdrop", {"stack": stack})
        write(tmp_path / "results" / "mean.tif", speckled((80, 80)), metadata=metadata)
        assert (not report(source).warnings) == is_found


@pytest.mark.parametrize("damage", ["gone", "cut"])
@pytest.mark.parametrize("lost", ["images", "results"])
def test_what_is_missing_is_said_and_the_rest_is_made(tmp_path, report, lost, damage):
    source = write_results(tmp_path)
    for path in (tmp_path / lost).glob("*.tif"):
        path.write_bytes(path.read_bytes()[:3000]) if damage == "cut" else path.unlink()
    if lost == "images" and damage == "gone":
        (tmp_path / lost).rmdir()
    made = report(source)
    [warning] = made.warnings
    start = "The sites have no pictures" if lost == "images" else "The map has no backdrop"
    assert warning.startswith(start) and start in words(of_class(made.page, "warnings")[0])
    assert len(of_class(made.page, "chip")) == (0 if lost == "images" else 4)
    assert len(of_class(made.page, "map")[0].findall("image")) == (2 if lost == "images" else 1)
    assert len(made.cards) == len(made.rows) == 2


@pytest.mark.parametrize("suffix", [".shp", ".geojson", ".fgb"])
def test_a_layer_without_a_record_gives_map_tables_and_the_same_csv(tmp_path, report, suffix):
    source = write_results(tmp_path)
    expected = report(source).rows
    made = report(write_layer(tmp_path / f"copy{suffix}", SiteLayer.open(source).sites()))
    assert made.rows == expected and "does not record" in made.warnings[0]
    assert of_class(made.page, "map") and "Total 2 10.00" in made.text


@pytest.mark.parametrize(
    ("reviews", "answer"),
    [((), "found no sites in the 256.0"), ((" Rejected",), "No sites remain")],
)
def test_no_sites_is_said_plainly(tmp_path, report, reviews, answer):
    write_results(tmp_path)
    sites = [site(1, box(1, 1, 5, 5), review=review) for review in reviews]
    made = report(write_layer(tmp_path / "results/none.gpkg", sites, UTM, str(tmp_path / "images")))
    assert answer in words(of_class(made.page, "answer")[0])
    assert not (made.cards or made.rows or made.warnings or "Hectares by" in made.text)
    assert of_class(made.page, "map")
    assert (tmp_path / "sites.csv").read_text("utf-8-sig").startswith("site,latitude,longitude,")


def test_what_an_analyst_typed_stays_text(tmp_path, report):
    markup = '</p><script>alert("x")</script><img src=x>&amp;'
    notes = [
        markup,
        "=1+1",
        "+1",
        "-a",
        "@a",
        'a, "b"\r\nc\nd',
        "Forêt 森林",
        "long " * 9000,
        "x\n" * 99,
    ]
    sites = [site(n, box(9 * n, 0, 5, 5), note=note) for n, note in enumerate(notes, 1)]
    sites.append(site(20, box(0, 9, 5, 5), kind=markup, band=markup, review=markup))
    warnings = [markup, f"Skipped '/{'deep folder/' * 60}a.tif': it is empty."]
    made = report(write_layer(tmp_path / "a.gpkg", sites, warnings=warnings))
    assert not re.search("<script|<img", made.html)
    assert markup in words(made.cards[0]) and markup in words(of_class(made.page, "warnings")[0])
    assert re.search(r"Skipped '…[/a-z ]{,70}/a.tif': it is empty", made.text)
    for card in made.cards[7:9]:
        assert len(words(card)) < 1000 and "shortened" in words(card)
    expected = ["'" * (note[0] in "=+-@") + note for note in notes]
    assert [row["note"] for row in made.rows[:-1]] == expected
    assert (tmp_path / "sites.csv").read_bytes().startswith(b"\xef\xbb\xbf")
    assert [made.rows[0][name] for name in ("onset", "until", "step_db")] == [
        "2020-05-02",
        "",
        "-6.0",
    ]


def test_a_site_beyond_the_images_or_without_an_earlier_one_still_has_its_card(tmp_path, report):
    write_results(tmp_path)
    sites = [site(1, box(5, 5, 10, 10), onset=DAYS[0]), site(2, box(500, 5, 10, 10))]
    made = report(write_layer(tmp_path / "results/a.gpkg", sites, UTM, str(tmp_path / "images")))
    assert made.warnings == ["The images have no data for site 2."]
    assert "Before , no image" in words(made.cards[0]) and not of_class(made.cards[1], "chip")


def test_either_output_can_be_had_alone_and_none_replaces_an_input(tmp_path):
    source = write_results(tmp_path)
    write_report(SiteLayer.open(source), None, tmp_path / "a.csv", Run())
    assert len(read_rows(tmp_path / "a.csv")) == 2
    for name in ("results/sites.gpkg", "results/backdrop.tif", "images/s1_20200103_VV.tif"):
        with pytest.raises(UserError, match="one of the inputs"):
            report_sites(source, outputs={"REPORT": str(tmp_path / name)}, run=Run())
