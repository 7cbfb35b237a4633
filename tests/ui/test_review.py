"""Reviewing sites with the keys and the mouse. The files are read back with OGR alone."""

import json
import shutil
import sqlite3
from contextlib import closing
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from osgeo import gdal, ogr, osr
from qgis.core import (
    QgsCoordinateReferenceSystem,
    QgsFeatureRequest,
    QgsField,
    QgsProcessingUtils,
    QgsRasterLayer,
    QgsVectorLayer,
)
from qgis.PyQt.QtCore import QEvent, Qt, QVariant
from qgis.PyQt.QtGui import QDesktopServices, QKeyEvent, QKeySequence
from qgis.PyQt.QtTest import QTest
from qgis.PyQt.QtWidgets import QApplication

from sarchange.core.stack.request import StackRequest
from sarchange.core.workflows.sites.layer import Site, write_sites
from sarchange.processing.compat import QAction
from sarchange.scripts.window import wait_until
from sarchange.ui.menu import Menu
from sarchange.ui.review import keeping, table
from support.rasters import TRANSFORM, dates, power
from support.tools import run_tool

DAYS = dates(20)


def outline(*parts):
    """WKB of parts, each a list of rings as (top, left, bottom, right) in pixels."""

    def ring(top, left, bottom, right):
        corners = ((left, top), (right, top), (right, bottom), (left, bottom), (left, top))
        points = (gdal.ApplyGeoTransform(TRANSFORM, *corner) for corner in corners)
        return "(" + ",".join(f"{x} {y}" for x, y in points) + ")"

    text = ",".join("(" + ",".join(ring(*box) for box in part) + ")" for part in parts)
    return bytes(ogr.CreateGeometryFromWkt(f"MULTIPOLYGON({text})").ExportToIsoWkb())


def site(rank, *parts, until=None):
    kind = "temporary rise" if until else "lasting rise"
    return Site(outline(*parts), rank, DAYS[7], DAYS[8], until, kind, 1.2, 12.0, "VH", 0.99)


#: The first has two parts, one with a hole. See the `db` fixture for what happens there.
SITES = (
    site(1, [(0, 12, 6, 18), (2, 14, 4, 16)], [(0, 19, 2, 22)]),
    site(2, [(0, 0, 6, 10)], until=DAYS[14]),
    site(3, [(0, 24, 6, 30)]),
)


def write(path, images, sites=SITES):
    """Replaces a file as a new run does."""
    reference = osr.SpatialReference()
    reference.ImportFromEPSG(32633)
    record = {"stack": StackRequest(folder=str(images)).to_record(), "dates": DAYS}
    new = path.parent / "new" / path.name
    new.parent.mkdir(parents=True, exist_ok=True)
    write_sites(new, map(vars, sites), reference.ExportToWkt(), record)
    if path.suffix == ".gpkg" and path.exists():
        from sarchange.core.base.run import Run
        from sarchange.core.io.geopackage import replacing_layer

        with replacing_layer(path, new, Run()):
            pass
        new.unlink()
    for file in new.parent.iterdir():
        file.replace(path.with_name(file.name))
    return path


def stored(path):
    dataset = ogr.Open(str(path))
    return {f["site"]: (f["review"] or "", f["note"] or "") for f in dataset.GetLayer(0)}


@pytest.fixture(autouse=True)
def reviews(tmp_path, monkeypatch):
    monkeypatch.setattr(keeping.QgsApplication, "qgisSettingsDirPath", lambda: str(tmp_path))
    return tmp_path / "sarchange" / "reviews"


@pytest.fixture
def path(tmp_path, folder):
    return write(tmp_path / "out" / "sites.gpkg", folder)


@pytest.fixture
def opened(monkeypatch):
    """The files that the system was asked to open."""
    files = []
    monkeypatch.setattr(QDesktopServices, "openUrl", lambda url: files.append(url.toLocalFile()))
    return files


def test_a_site_shows_its_own_pixels_in_a_project_of_another_crs(user, path, db):
    layer = user.review_sites(path, QgsCoordinateReferenceSystem("EPSG:4326"))
    inside = np.zeros((24, 30), bool)
    inside[:6, 12:18] = inside[:2, 19:22] = True
    inside[2:4, 14:16] = False
    assert user.evidence.pixels == inside.sum()
    expected = 10 * np.log10(power(db)[:, :, inside].mean(-1))
    np.testing.assert_allclose(user.evidence.db, expected, atol=1e-3)
    canvas = user.window.canvas
    box = canvas.mapSettings().layerExtentToOutputExtent(
        layer, layer.getFeature(1).geometry().boundingBox()
    )
    assert canvas.extent().contains(box) and canvas.extent().height() < 20 * box.height()
    assert user.review.map.band.asGeometry().boundingBox().intersects(box)

    user.keys("n")
    assert [row[:2] for row in user.rows] == [
        [str(DAYS[first]), str(DAYS[last])] for first, last in ((0, 7), (8, 13), (14, 19))
    ]
    before, after = user.dock.chips.chips
    assert (before.dates[-1], after.dates) == (DAYS[7], DAYS[8:14])
    assert int(after.rgba[16, 16, 0]) > int(before.rgba[16, 16, 0]) + 80
    user.dock.grab()
    texts = [text.get_text() for text in user.dock.plot.drawing.axes.texts]
    assert f" {DAYS[8]} to {DAYS[14]} " in texts and "■ Site 2" in texts


def test_a_large_sites_chips_are_averaged_down(user, path, monkeypatch):
    monkeypatch.setattr("sarchange.core.inspection.pictures.MAX_CHIP_SIDE", 12)
    monkeypatch.setattr("sarchange.core.inspection.pictures.PIECE_SIDE", 7)
    user.review_sites(path)
    before, after = (chip.rgba[..., 0].astype(int) for chip in user.dock.chips.chips)
    assert before.shape == (11, 11)
    assert (after - before)[5, :10].min() > 80 and abs(after - before)[8:].max() < 15


def test_keys_decide_step_and_undo(user, path):
    user.review_sites(path)
    assert user.progress == "0 of 3 reviewed"
    user.keys("cx")
    assert stored(path) == {1: ("confirmed", ""), 2: ("rejected", ""), 3: ("", "")}
    assert (user.review.site.site, user.progress) == (3, "2 of 3 reviewed")
    user.keys("u")
    assert (user.review.site.site, stored(path)[2]) == (2, ("", ""))
    user.keys("bxu")  # a changed decision goes back to the earlier one
    assert (user.review.site.site, stored(path)[1]) == (1, ("confirmed", ""))
    user.keys("nnbbu")
    assert user.progress == "0 of 3 reviewed" and stored(path)[1] == ("", "")


def test_keys_beat_a_shortcut_but_not_a_note_and_do_not_repeat(user, path):
    user.review_sites(path)
    fired, action = [], QAction(user.window)
    action.setShortcut(QKeySequence("X"))
    action.triggered.connect(fired.append)
    user.window.addAction(action)
    user.keys("x\rcut, not burnt\r")
    held = QKeyEvent(QEvent.Type.KeyPress, Qt.Key.Key_C, Qt.KeyboardModifier.NoModifier, "c", True)
    QApplication.sendEvent(user.review.dock.list, held)
    assert stored(path) == {1: ("rejected", ""), 2: ("", "cut, not burnt"), 3: ("", "")}
    user.window.canvas.setFocus()
    user.keys("c")
    assert stored(path)[2][0] == "confirmed" and not fired
    user.review.dock.close()
    user.keys("c")
    assert stored(path)[3] == ("", "")


def test_a_click_or_a_selection_on_the_map_chooses_the_site(user, path):
    layer = user.review_sites(path)
    user.window.zoomToActiveLayer()
    user.click(3, 27)
    assert user.review.row == 2 and user.evidence.place.event.site == 3
    user.window.zoomToActiveLayer()
    user.click(2.5, 14.5)  # in the hole
    assert user.review.row == 2
    layer.selectByIds([2])
    assert user.review.row == 1
    user.press(user.dock.pick_pixel)
    user.click(1, 13)
    assert (user.review.row, user.evidence.pixel) == (0, (1, 13))


@pytest.mark.parametrize(
    ("storage", "event"),
    [
        *(("file", event) for event in ("pause", "next", "other layer", "removed", "closed")),
        *(("temporary", event) for event in ("next", "unloaded")),
        *(("memory", event) for event in ("next", "new project")),
    ],
)
def test_a_half_typed_note_is_kept(user, project, path, folder, reviews, storage, event):
    layer = path
    if storage == "temporary":
        layer = write(Path(QgsProcessingUtils.generateTempFilename("SITES.gpkg")), folder)
    elif storage == "memory":
        layer = QgsVectorLayer(str(path)).materialize(QgsFeatureRequest())
    layer = user.review_sites(layer)
    user.keys("n\r")
    QTest.keyClicks(user.review.dock.note, "half a <b>")
    if event == "pause":
        wait_until(lambda: "✎" in user.review.dock.table.index(1, 4).data(), 20)
    elif event == "next":
        user.press(user.review.dock.buttons["N"])
    elif event == "other layer":
        user.review_sites(write(path.with_name("other.gpkg"), folder))
        assert user.review.dock.note.toPlainText() == ""
    elif event == "removed":
        project.removeMapLayer(layer)
    elif event == "closed":
        user.review.dock.close()
    else:
        project.clear() if event == "new project" else user.plugin.unload()
    [kept] = [path] if storage == "file" else reviews.glob("*/sites.gpkg")
    assert stored(kept) == {1: ("", ""), 2: ("", "half a <b>"), 3: ("", "")}
    assert (storage != "file") == (str(kept.parent) in user.messages)
    if storage != "file" and event == "next":
        user.keys("x")
        assert layer.source() == str(kept) and stored(kept)[3][0] == "rejected"


@pytest.mark.parametrize("is_temporary", [False, True])
def test_edit_mode_keeps_its_own_edits_unsaved(user, path, folder, reviews, is_temporary):
    if is_temporary:
        path = write(Path(QgsProcessingUtils.generateTempFilename("SITES.gpkg")), folder)
    layer = user.review_sites(path)
    layer.startEditing()
    layer.changeAttributeValue(1, layer.fields().indexOf("review"), "rejected")
    layer.changeAttributeValue(3, layer.fields().indexOf("note"), "mine")
    user.keys("cx")
    [kept] = reviews.glob("*/sites.gpkg") if is_temporary else [path]
    assert stored(kept) == {1: ("confirmed", ""), 2: ("rejected", ""), 3: ("", "")}
    assert layer.isModified() and layer.commitChanges()
    user.settle()
    assert stored(kept) == {1: ("confirmed", ""), 2: ("rejected", ""), 3: ("", "mine")}
    assert layer.source() == str(kept) and user.review.dock.note.toPlainText() == "mine"


def test_a_locked_file_gets_the_entries_later_even_in_another_session(user, path, reviews, opened):
    layer = user.review_sites(path)
    with closing(sqlite3.connect(path, isolation_level=None)) as other:
        other.execute("BEGIN IMMEDIATE")
        user.keys("\rold road\rxb")
        assert "Cannot write" in user.review.dock.notice.label.text()
        assert (user.review.dock.note.toPlainText(), user.progress) == (
            "old road",
            "1 of 3 reviewed",
        )
        user.press(user.review.dock.report)
        wait_until(lambda: opened)
        assert len(Path(opened[0]).with_suffix(".csv").read_text().splitlines()) == 3
        user.plugin.menu.remove()
    assert stored(path)[1] == ("", "") and "old road" in next(reviews.glob("*.json")).read_text()
    user.plugin.menu = Menu(user.window)
    user.review_sites(layer)
    assert stored(path)[1] == ("rejected", "old road") and not list(reviews.glob("*.json"))
    assert user.review.site.site == 2 and not user.review.dock.notice.isVisible()


def test_entries_follow_a_file_that_is_moved_while_it_is_reviewed(user, path, tmp_path, reviews):
    layer = user.review_sites(path)
    moved = path.parent.rename(tmp_path / "moved") / path.name
    user.keys("\rstill here\r")
    assert "Cannot write" in user.review.dock.notice.label.text()
    layer.setDataSource(str(moved), "Sites", "ogr", layer.dataProvider().ProviderOptions())
    user.settle()
    assert stored(moved)[1] == ("", "still here") and not list(reviews.glob("*.json"))


def test_a_note_too_long_for_a_shapefile_is_kept_whole(user, tmp_path, folder, reviews):
    user.review_sites(write(tmp_path / "sites.shp", folder))
    user.keys("\r" + "long " * 60 + "\rnc")
    assert stored(tmp_path / "sites.shp")[2][0] == "confirmed"
    assert "whole note" in user.review.dock.notice.label.text()
    assert (
        json.loads(next(reviews.glob("*.json")).read_text())["waiting"][0]["note"] == "long " * 60
    )


@pytest.mark.parametrize("suffix", [".gpkg", ".shp", ".geojson"])
def test_a_new_run_under_the_panel_never_gets_an_entry_wrong(user, tmp_path, folder, suffix):
    path = write(tmp_path / "out" / f"sites{suffix}", folder)
    user.review_sites(path)
    user.keys("n\ra")
    grown = replace(site(1, [(0, 0, 7, 11)]), note="of a colleague")
    write(path, folder, [grown, replace(SITES[2], site=2), replace(SITES[0], site=3)])
    user.review.look()
    user.keys(" ditch")
    user.review.save_note()
    user.keys(", dry\r")
    assert stored(path) == {
        1: ("", "of a colleague\na ditch, dry"),
        2: ("", ""),
        3: ("", ""),
    }
    assert user.review.site.site == 1 and user.evidence.pixels == 77

    write(path, folder, SITES[::2])
    user.keys("x")
    assert set(stored(path).values()) == {("", "")}
    assert "no longer has it" in user.messages and user.progress == "0 of 2 reviewed"


def test_moved_images_are_found_or_asked_for(user, project, path, folder, tmp_path, opened):
    for source in (path.parent, folder):
        shutil.move(source, tmp_path / "moved" / source.name)
    path = tmp_path / "moved" / "out" / "sites.gpkg"
    user.review_sites(path)
    assert user.evidence.pixels == 38
    project.clear()
    shutil.move(tmp_path / "moved" / "images", tmp_path / "elsewhere")
    user.review_sites(path)
    user.keys("c")
    assert "locate the images" in user.notice and stored(path)[1][0] == "confirmed"
    assert user.review.map.band.numberOfVertices()
    user.answer_with_path(tmp_path / "elsewhere")
    user.press(user.dock.notice.folder)
    assert user.evidence.pixels == 60
    user.press(user.review.dock.report)
    wait_until(lambda: opened)
    assert "no pictures" not in Path(opened[0]).read_text()


def test_a_run_opens_the_panel_and_the_report_leaves_out_the_rejected(
    user, folder, tmp_path, opened
):
    results = tmp_path / "results"
    run_tool("sites", load=True, FOLDER=folder, SITES="TEMPORARY_OUTPUT", RESULTS=results)
    user.settle()
    count = len(stored(results / "sites.gpkg"))
    assert user.review.site.site == 1 and user.review.dock.isVisible()
    user.keys("x")
    user.press(user.review.dock.report)
    wait_until(lambda: opened)
    assert opened == [str(results / "report.html")]
    assert len((results / "sites.csv").read_text().splitlines()) == count  # with the header
    for layer in (user.review.layer, QgsRasterLayer(str(results / "backdrop.tif"))):
        user.inspect(layer)
        user.click(2, 25)
        assert (user.evidence.findings[0].title, user.evidence.changes) == ("Stored result", [8])


def test_sites_in_memory_show_their_evidence(user, folder):
    run_tool("sites", load=True, FOLDER=folder, SITES="memory:")
    user.settle()
    assert user.evidence.place.event.site == 1 and user.dock.chips.chips


def test_no_sites_is_said(user, tmp_path, folder):
    user.trigger("Review Sites")
    assert "no sites in this project" in user.progress
    user.review_sites(write(tmp_path / "sites.gpkg", folder, ()))
    user.keys("cxunb")
    assert "No sites were found" in user.progress


def test_more_fields_a_filter_and_another_order(user, path):
    layer = QgsVectorLayer(str(path), "Alerts")
    layer.dataProvider().addAttributes([QgsField("state", QVariant.String)])
    layer.updateFields()
    layer.dataProvider().changeAttributeValues({3: {layer.fields().indexOf("state"): "ended"}})
    user.review_sites(layer)
    user.review.dock.list.horizontalHeader().setSortIndicator(0, Qt.SortOrder.DescendingOrder)
    layer.setSubsetString("site > 1")
    user.settle()
    assert user.progress == "0 of 2 reviewed"
    user.keys("b")
    assert "state: ended" in user.review.dock.details.text()
    user.keys("c")
    assert stored(path) == {1: ("", ""), 2: ("", ""), 3: ("confirmed", "")}


def test_a_long_list_reads_only_the_rows_on_show(user, tmp_path, folder, monkeypatch):
    many = [site(n + 1, [(n // 60, n % 60, n // 60 + 1, n % 60 + 1)]) for n in range(3000)]
    read, site_at = set(), table.site_at
    monkeypatch.setattr(table, "site_at", lambda layer, n: read.add(n) or site_at(layer, n))
    user.review_sites(write(tmp_path / "sites.gpkg", folder, many))
    user.keys("c")
    assert user.progress == "1 of 3,000 reviewed" and len(read) < 100


def test_a_small_inspector_gives_its_room_to_the_plot(user, path):
    user.window.resize(1070, 560)  # what 1366 × 768 leaves beside the Layers panel
    user.review_sites(path)
    line = user.dock.fontMetrics().height()
    assert not (user.dock.table.isVisible() or user.dock.methods.isVisible())
    assert user.dock.plot.height() > 8 * line and user.window.canvas.height() > 12 * line
    user.press(user.dock.with_table)
    user.keys("n")
    assert user.dock.table.isVisible()
