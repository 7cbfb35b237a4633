"""The tutorial as a journey through the desktop. The tests and `screenshots.py` take it."""

from __future__ import annotations

import csv
from pathlib import Path

import driver as do
import processing
from osgeo import gdal
from qgis.core import QgsProject
from qgis.PyQt.QtCore import Qt
from qgis.PyQt.QtTest import QTest
from qgis.PyQt.QtWidgets import QDockWidget, QSlider
from qgis.utils import iface


def simulate_folder(folder: Path) -> None:
    """A file for each date and polarisation, as users bring them."""
    stack = str(folder.with_name("stack.tif"))
    processing.run("sarchange:simulate", {"OUTPUT": stack})
    folder.mkdir()
    dataset = gdal.Open(stack)
    for number in range(1, dataset.RasterCount + 1):
        name = dataset.GetRasterBand(number).GetDescription().replace(" ", "_")
        gdal.Translate(str(folder / f"{name}.tif"), dataset, bandList=[number])


def tutorial() -> do.Steps:
    """Saves the tutorial's pictures in the working folder."""
    simulate_folder(Path("town").resolve())
    iface.mainWindow().findChild(QDockWidget, "Browser").hide()
    yield from _find()
    yield from _review()
    yield from _inspect()
    yield from _compare()
    yield from _run_again_and_export()


def _find() -> do.Steps:
    yield do.choose("Raster", "SAR Change", "Find Sites")
    yield do.tool_dialog
    do.tool_dialog().resize(900, 620)
    do.type_into(do.field("FOLDER"), "town")
    do.tool_dialog().runButton().setFocus()
    yield do.pause()
    do.tool_dialog().grab().save("tutorial-find.png")
    do.type_into(do.field("RESULTS"), Path("results").resolve())
    yield from do.run_dialog()
    assert "36 dates" in do.tool_log()
    yield from do.close_dialog()
    [group] = QgsProject.instance().layerTreeRoot().findGroups()
    assert group.name() == "Find sites: town"
    assert group.checkedLayers() == [do.layer("sites"), do.layer("Mean backscatter")]


def _review() -> do.Steps:
    """Up to the warehouse, which stays on show."""
    yield from do.settle()
    review = do.review()
    for _ in range(review.dock.table.rowCount()):
        if (review.site.kind, review.site.onset.month) == ("lasting rise", 11):
            break
        yield from do.type_keys("c")
    yield from do.type_keys("\rNew warehouse; check the permit\r")
    assert review.site.onset.month == 11 and 7 < review.site.step_db < 14
    town = do.layer("Mean backscatter").extent()
    top, height = town.yMaximum(), town.height()
    town.setYMaximum(top - 0.1 * height)  # a strip with most of the sites fills the map
    town.setYMinimum(top - 0.5 * height)
    iface.mapCanvas().setExtent(town)
    iface.mapCanvas().refresh()
    iface.messageBar().clearWidgets()
    yield from do.settle()
    iface.mainWindow().grab().save("desktop.png")
    with do.Browser() as browser:
        yield do.press(review.dock, "Make Report")
        yield lambda: "check the permit" in browser.page
    iface.messageBar().clearWidgets()
    review.dock.close()
    iface.mainWindow().findChild(QDockWidget, "ResultsViewer").hide()


def _inspect() -> do.Steps:
    yield do.choose("Raster", "SAR Change", "Inspect a Pixel")
    iface.setActiveLayer(do.layer("Mean backscatter"))
    yield from do.settle()
    iface.zoomToActiveLayer()
    yield from do.settle()
    do.click_pixel(104, 187)
    yield from do.settle()
    evidence = do.inspector().dock.plot.content.traces[-1].evidence
    [change] = evidence.changes
    assert evidence.dates[change].month == 11
    assert 7 < evidence.findings[0].steps[change] < 14  # the click may fall on a neighbour


def _compare() -> do.Steps:
    window, canvas, dock = iface.mainWindow(), iface.mapCanvas(), do.inspector().dock
    yield do.press(dock, "Pin")
    yield do.press(dock, "Area")
    for corner in ((100, 332), (170, 318), (150, 352)):
        do.click_pixel(*corner)
    do.click_pixel(150, 352, do.RIGHT)
    yield from do.settle()
    pixel, area = (trace.evidence for trace in dock.plot.content.traces)
    assert pixel.pixels == 1 and area.pixels > 500
    QTest.mouseClick(dock.plot, do.LEFT, pos=dock.plot.point_of(20, -15).toPoint())
    yield from do.settle()
    assert dock.on_map.isChecked()
    shown = canvas.geometry().translated(canvas.mapTo(window, canvas.pos())) | dock.geometry()
    window.grab(shown).save("tutorial-compare.png")
    yield do.press(dock, "Show on Map")
    assert not dock.on_map.isChecked()


def _run_again_and_export() -> do.Steps:
    dock = do.inspector().dock
    slider = next(slider for slider in dock.findChildren(QSlider) if slider.isVisible())
    QTest.keyClick(slider, Qt.Key.Key_PageDown)
    yield from do.settle()
    yield do.press(dock, "Open Tool")
    yield do.tool_dialog
    assert 0 < do.field("FALSE_ALARM").value() < 0.01
    yield from do.run_dialog()
    yield from do.close_dialog()
    assert len(QgsProject.instance().layerTreeRoot().findGroups()) == 2
    yield from do.settle()
    yield do.press(dock, "Export")
    yield from do.answer_with_path(Path("series.csv").resolve())
    yield Path("series.csv").exists
    rows = list(csv.DictReader(Path("series.csv").read_text("utf-8-sig").splitlines()))
    assert len({row["date"] for row in rows}) == 36
