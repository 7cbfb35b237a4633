"""Carrying reviews over. The search is replaced by a list of sites, and all else is real."""

import shutil
import sqlite3
from contextlib import closing
from datetime import date, timedelta
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
from osgeo import gdal, ogr, osr

from sarchange.core.base.errors import Cancelled, UserError
from sarchange.core.base.run import Run
from sarchange.core.io import geopackage
from sarchange.core.io.crs import spatial_reference
from sarchange.core.stack.request import StackRequest
from sarchange.core.workflows.sites import mapping
from sarchange.core.workflows.sites.finding import Search
from sarchange.core.workflows.sites.layer import Site, SiteLayer
from sarchange.core.workflows.sites.matching import carry_over
from sarchange.core.workflows.sites.reviews import Review
from support.rasters import speckled, write_stack

UTM, START = "EPSG:32633", date(2020, 3, 3)
FORMATS = (".gpkg", ".shp", ".geojson", ".fgb")


def box(west, east, south=0, north=1):
    """In hundreds of metres."""
    x, y = (500_000 + 100 * west, 500_000 + 100 * east), (5e6 + 100 * south, 5e6 + 100 * north)
    ring = ",".join(f"{x[i]} {y[j]}" for i, j in ((0, 0), (1, 0), (1, 1), (0, 1), (0, 0)))
    return ogr.CreateGeometryFromWkt(f"MULTIPOLYGON((({ring})))")


def site(west, east, day=0, days=None, kind="lasting fall", rank=0):
    onset = START + timedelta(day)
    dates = onset - timedelta(12), onset, days and onset + timedelta(days)
    return Site(bytes(box(west, east).ExportToWkb()), rank, *dates, kind, east - west, -3, "VH", 1)


@pytest.fixture
def find(tmp_path, monkeypatch):
    """Runs the workflow as if it found these sites, and returns its warnings."""
    stack = write_stack(tmp_path / "stack.tif", speckled((6, 4, 4)))
    monkeypatch.setattr(mapping, "write_report", lambda *_, **__: None)

    def find(sites, output=tmp_path / "sites.gpkg", crs=UTM, folder="", **run):
        def moved(outline):
            shape = ogr.CreateGeometryFromWkb(outline)
            shape.Transform(osr.CoordinateTransformation(*map(spatial_reference, (UTM, crs))))
            return bytes(shape.ExportToWkb())

        ranked = (
            Site(**{**vars(found), "site": rank, "outline": moved(found.outline)})
            for rank, found in enumerate(sites, 1)
        )
        wkt, warnings = spatial_reference(crs).ExportToWkt(), []
        found = SimpleNamespace(sites=ranked, crs=wkt, search=Search(), hectares=9, stretch=(0, 1))
        monkeypatch.setattr(mapping, "search_stack", lambda *_: found)
        outputs = {"SITES": str(output), "RESULTS": str(folder)}
        run = Run(warn=warnings.append, **run)
        mapping.map_sites(StackRequest((stack,)), Search(), outputs=outputs, run=run)
        return " ".join(warnings)

    return find


@pytest.fixture
def path(tmp_path):
    return tmp_path / "sites.gpkg"


def type_in(path, rank, **values):
    dataset = ogr.Open(str(path), 1)
    layer = dataset.GetLayer(0)
    for name, value in values.items():
        if layer.FindFieldIndex(name, 1) < 0:
            kind = {str: ogr.OFTString, int: ogr.OFTInteger, date: ogr.OFTDate}[type(value)]
            layer.CreateField(ogr.FieldDefn(name, kind))
    [feature] = [feature for feature in layer if feature["site"] == rank]
    for name, value in values.items():
        feature[name] = str(value)
    layer.SetFeature(feature)


def column(path, name):
    dataset = ogr.Open(str(path))
    rows = sorted((feature.items() for feature in dataset.GetLayer(0)), key=lambda row: row["site"])
    return [row[name] or "" for row in rows]


def waiting(path, name="note"):
    return column(next(path.parent.glob("*unmatched.gpkg")), name)


@pytest.mark.parametrize("suffix", [".gpkg", ".shp", ".geojson"])
def test_reviews_and_columns_follow_ranks_dates_and_coordinate_systems(find, path, suffix):
    path, note = path.with_suffix(suffix), "Forêt\n'=1+1' <b>"
    find([site(0, 2), site(3, 4), site(5, 6)], path)
    type_in(path, 1, review="Rejected ", note=note, visits=3, seen=date(2021, 5, 6))
    type_in(path, 2, review="maybe", note="2020-01-01")
    for crs in ("EPSG:4326", "EPSG:3857"):
        assert not find([site(5, 6), site(3, 4, -12, 90), site(0.5, 3, 24)], path, crs)
        sites = list(SiteLayer.open(str(path)).sites())
        assert [found.note for found in sites] == ["", "2020-01-01", note]
        assert column(path, "review") == ["", "maybe", "rejected"]
        assert (column(path, "visits"), column(path, "seen")[2]) == (["", "", 3], "2021/05/06")
    assert not list(path.parent.glob("*unmatched*"))


@pytest.mark.parametrize(
    "other",
    [
        site(0, 2, 730),
        site(0, 2, 36, 12),  # the next flood
        site(0, 2, 12, kind="lasting rise"),  # the recovery
        site(1.5, 4),  # a neighbour
    ],
)
def test_a_review_without_a_site_waits_until_its_site_is_back(find, path, other):
    find([own := site(0, 2, 0, 12, "temporary fall")])
    type_in(path, 1, review="confirmed", note="mine", owner="Ann")
    for sites, crs in (([other], "EPSG:4326"), ([], UTM)):
        assert "1 earlier review could not be carried" in (said := find(sites, crs=crs))
        assert "sites_unmatched.gpkg" in said
        assert not any(column(path, "note") + column(path, "review"))
        assert (waiting(path), waiting(path, "owner")) == (["mine"], ["Ann"])
    assert not find([site(8, 9), own])
    assert (column(path, "review"), column(path, "owner")) == (["", "confirmed"], ["", "Ann"])
    assert not waiting(path)


def test_reviews_survive_renaming_the_file(find, path):
    find([site(0, 1)])
    type_in(path, 1, note="mine")
    renamed = path.rename(path.with_name("march.gpkg"))
    find([site(0, 2)], renamed)
    [found] = SiteLayer.open(f"{renamed}|layername=march").sites()
    assert found.note == "mine"


def test_sites_that_split_and_merge(find, path):
    halves, whole = [site(0, 2), site(2, 4)], [site(0, 4)]
    find(whole)
    type_in(path, 1, review="rejected", note="first")
    assert not find(halves)
    assert (column(path, "review"), column(path, "note")) == (["rejected"] * 2, ["first"] * 2)
    type_in(path, 2, note="first\nsecond")
    assert not find(whole)
    assert (column(path, "review"), column(path, "note")) == (["rejected"], ["first\nsecond"])


def test_a_conflict_stands_until_the_analyst_decides(find, path):
    halves, whole = [site(0, 2), site(2, 4)], [site(0, 4)]
    find(halves)
    type_in(path, 1, review="rejected", note="a")
    type_in(path, 2, review="confirmed", note="b")
    for _ in range(2):
        assert "conflict on site 1" in find(whole)
        line = "Earlier entries disagree on review: confirmed / rejected"
        assert (column(path, "review"), column(path, "note")) == ([""], [f"a\nb\n{line}"])
        assert waiting(path, "review") == ["rejected", "confirmed"]
    assert not find(halves)
    assert column(path, "review") == ["rejected", "confirmed"]
    find(whole)
    type_in(path, 1, review="confirmed")
    assert not find(whole)
    assert (column(path, "review"), waiting(path)) == (["confirmed"], [])


def test_a_small_rejection_does_not_hide_a_large_new_site(find, path):
    find([site(0, 1), site(20, 21)])
    type_in(path, 1, review="rejected", note="a shed")
    type_in(path, 2, review="confirmed")
    assert "could not be carried" in find([site(0, 10), site(20, 30)])
    assert (column(path, "review"), column(path, "note")) == (["", "confirmed"], ["a shed", ""])
    assert waiting(path, "review") == ["rejected"]


def test_notes_too_long_for_a_shapefile_are_kept_whole(find, path):
    path, notes = path.with_suffix(".shp"), ["é" * 100, "z" * 200]
    find([site(0, 2), site(2, 4)], path)
    for rank, note in enumerate(notes, 1):
        type_in(path, rank, note=note)
    for _ in range(2):
        assert "kept in" in find([site(0, 4)], path)
        assert set(waiting(path)) >= set(notes)


@pytest.mark.parametrize("suffix", [".gpkg", ".shp"])
def test_both_copies_count_and_an_edit_in_one_is_no_conflict(find, tmp_path, suffix):
    own, folder = tmp_path / f"mine{suffix}", tmp_path / "out"
    copy, sites = folder / "sites.gpkg", [site(0, 1), site(2, 3), site(4, 5)]
    find(sites, own, folder=folder)
    type_in(own, 1, review="confirmed", note="old")
    type_in(copy, 2, review="rejected", responsible_person="Ann")
    type_in(own, 3, review="confirmed")
    type_in(copy, 3, review="rejected")
    assert "conflict on site 3" in find(sites, own, folder=folder)
    assert column(own, "review") == column(copy, "review") == ["confirmed", "rejected", ""]
    type_in(copy, 1, review="rejected", note="")
    type_in(own, 2, review="confirmed")
    type_in(own, 3, review="rejected")
    assert not find(sites, own, folder=folder)
    assert column(own, "review") == column(copy, "review") == ["rejected", "confirmed", "rejected"]
    assert column(own, "note")[0] == ""
    assert column(copy, "responsible_person") == ["", "Ann", ""]
    type_in(own, 1, note="in last month's file")
    assert not find(sites, "", folder=folder)
    assert column(copy, "note")[0] == "in last month's file"


def test_what_is_typed_until_the_last_moment_counts_also_in_the_log_of_an_open_file(
    find, path, monkeypatch
):
    find([site(0, 1), site(2, 3)])
    with closing(sqlite3.connect(path)) as reader:
        reader.execute("PRAGMA journal_mode = WAL")
        reader.execute("SELECT * FROM sites").fetchall()
        read, notes = mapping.read_earlier, ["third", "second", "first"]

        def read_and_type(*arguments):
            found = read(*arguments)
            if notes:
                type_in(path, 2, note=notes.pop())
                assert Path(f"{path}-wal").stat().st_size
            return found

        monkeypatch.setattr(mapping, "read_earlier", read_and_type)
        find([site(2, 3)])
        assert reader.execute("SELECT site, note FROM sites").fetchall() == [(1, "third")]


@pytest.mark.parametrize("failing", ["cancel", "copy", "waiting", "commit"])
def test_a_failure_at_any_step_loses_nothing(find, path, monkeypatch, failing):
    both = [site(0, 1), site(2, 3)]
    find(both)
    type_in(path, 1, note="waits")
    type_in(path, 2, note="shown")
    find(both[1:])
    execute, lines = geopackage._Database.execute, []

    def full(database, statement, *values):
        file = execute(database, "PRAGMA database_list").fetchone()["file"]
        step = {"COMMIT": "commit", "DROP T": "copy"}.get(statement[:6])
        if step and failing == ("waiting" if "unmatched" in file else step):
            raise sqlite3.OperationalError("database or disk is full")
        return execute(database, statement, *values)

    with monkeypatch.context() as patch, pytest.raises((UserError, Cancelled)):
        patch.setattr(geopackage._Database, "execute", full)
        is_cancelled = lambda: failing == "cancel" and "Found" in "".join(lines)  # noqa: E731
        find(both[:1], log=lines.append, cancelled=is_cancelled)
    assert column(path, "note") == ["shown"]
    assert not find(both)
    assert column(path, "note") == ["waits", "shown"]


@pytest.mark.parametrize("name", ["sites.gpkg", "sites_unmatched.gpkg"])
@pytest.mark.parametrize("kept", [10, 0.5])
def test_an_earlier_file_that_cannot_be_read_is_left_alone(find, path, name, kept):
    find([site(n, n + 1) for n in range(900)])
    content = path.read_bytes()
    content = content[: kept if kept > 1 else int(kept * len(content))]
    path.with_name(name).write_bytes(content)
    with pytest.raises(UserError, match=f"Cannot read the earlier '.*{name}'"):
        find([site(0, 1)])
    assert path.with_name(name).read_bytes() == content


def test_a_strangers_file_in_the_folder_is_left_alone(find, path):
    ogr.GetDriverByName("GPKG").CreateDataSource(str(path)).CreateLayer("sites")
    dataset = ogr.Open(str(path), 1)
    dataset.GetLayer(0).CreateField(ogr.FieldDefn("name"))
    del dataset
    with pytest.raises(UserError, match="is not from Find sites"):
        find([site(0, 1)], "", folder=path.parent)


def test_a_layer_bears_the_analysts_edits(find, path):
    find([site(0, 4), site(5, 6), site(7, 8), site(9, 10)])
    type_in(path, 3, note="lost its shape")
    dataset = ogr.Open(str(path), 1)
    layer = dataset.GetLayer(0)
    layer.DeleteFeature(2)
    split, shapeless, crossed = map(layer.GetFeature, (1, 3, 4))
    split["review"], crossed["note"] = " REJECTED", "a bow tie"
    split.SetGeometry(box(0, 1))
    shapeless.SetGeometry(None)
    corners = "500900 5000000,501000 5000100,501000 5000000,500900 5000110,500900 5000000"
    crossed.SetGeometry(ogr.CreateGeometryFromWkt(f"MULTIPOLYGON((({corners})))"))
    for feature in (split, shapeless, crossed):
        layer.SetFeature(feature)
    split.SetFID(-1)
    split.SetGeometry(box(1, 4))
    drawn = ogr.Feature(layer.GetLayerDefn())
    drawn.SetGeometry(box(20, 21))
    dated = drawn.Clone()
    dated["onset"], dated["step_db"] = "2020-05-05", 4
    for feature in (split, drawn, dated):
        layer.CreateFeature(feature)
    del layer, dataset
    found = [s for s in SiteLayer.open(str(path)).sites() if not s.note]
    assert [(s.site, round(s.hectares, 1), s.review, s.kind) for s in found] == [
        (1, 1, "rejected", "lasting fall"),
        (1, 3, "rejected", "lasting fall"),
        (5, 1, "", "lasting rise"),
    ]
    assert "3 earlier reviews" in find([site(0, 4), site(7, 8), site(9, 10)])
    assert column(path, "review") == ["rejected", "", ""]
    assert column(path, "note") == ["", "", "a bow tie"]


@pytest.mark.parametrize("suffix", FORMATS)
def test_every_format_and_a_saved_copy_have_the_record(find, path, suffix):
    path = path.with_suffix(suffix)
    for _ in range(2):
        find(sites := [site(0, 1, rank=1), site(2, 4, 0, 24, "temporary fall", 2)], path)
    copy = str(path.with_name("copy.shp"))
    gdal.VectorTranslate(copy, str(path), dstSRS="EPSG:4326")
    for layer in map(SiteLayer.open, (str(path), copy)):
        assert layer.record["settings"]["look_for"] == "anything"
        read = sorted(list(vars(found).values())[1:] for found in layer.sites())
        assert read == [list(vars(found).values())[1:] for found in sites]
    find([site(7, 8, 300)], path)
    assert not SiteLayer.open(copy).record  # that of another run would mislead


def test_images_are_found_after_a_move_together(find, tmp_path, tmp_path_factory):
    find([site(0, 1)], tmp_path / "a" / "b" / "sites.gpkg")
    moved = Path(shutil.move(tmp_path, tmp_path_factory.mktemp("moved") / "renamed"))
    record = SiteLayer.open(str(moved / "a" / "b" / "sites.gpkg")).record
    assert record["stack"]["inputs"] == [str(moved / "stack.tif")]


def test_many_sites_each_find_their_own_review():
    places = np.random.default_rng(0).permutation(np.argwhere(np.ones((50, 60)))).tolist()
    reviews, sites, blank = [], [], vars(site(0, 1))
    for rank, (x, y) in enumerate(places, 1):
        old, new = (bytes(box(x + d, x + d + 1, y, y + 1).ExportToWkb()) for d in (0, 0.2))
        reviews.insert(0, Review(old, "", {**blank, "outline": None}, {"note": f"{x} {y}"}))
        sites.append(Site(**{**blank, "outline": new, "site": rank}))
    carried = carry_over(reviews, sites, "", Run())
    assert [typed["note"] for typed in carried.typed.values()] == [f"{x} {y}" for x, y in places]
