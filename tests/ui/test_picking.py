"""From clicks and keys on the map to the plot."""

import threading

import numpy as np
import pytest
from qgis.core import QgsCoordinateReferenceSystem
from qgis.PyQt.QtCore import QPoint, QPointF, Qt
from qgis.PyQt.QtGui import QColor, QWheelEvent
from qgis.PyQt.QtWidgets import QApplication

from sarchange.core.base.dates import day_number
from sarchange.core.io.raster import Raster
from sarchange.ui.drawing import date_ticks
from support.rasters import dates, power, read, write


def level(db, axis=None):
    return 10 * np.log10(np.nanmean(power(db), axis))


@pytest.mark.parametrize("crs", ["EPSG:32633", "EPSG:4326", "EPSG:3035"])
def test_a_click_plots_and_marks_that_pixel(user, result, db, crs):
    user.inspect(result["FIRST"], crs=QgsCoordinateReferenceSystem(crs))
    user.click(12, 7)
    assert user.evidence.polarisations == ("VV", "VH")
    np.testing.assert_array_equal(user.evidence.db, db[:, :, 12, 7])
    drawn = [line.get_xydata() for line in user.dock.plot.drawing.axes.lines]
    for series in db[:, :, 12, 7]:
        expected = np.column_stack([list(map(day_number, dates(20))), series])
        assert any(np.array_equal(points, expected) for points in drawn)
    assert user.dock.plot.content.traces[0].colour in user.colours_beside(12, 7)


def test_segments_labels_gaps_and_the_readout(user, result, db):
    user.inspect(result["CHANGES"])
    user.click(2, 20)
    series, step = db[0, :, 2, 20], read(result["CHANGES"])[8, 2, 20]
    assert [row[:4] for row in user.rows] == [
        ["2020-01-03", "2020-03-27", "7", "–"],
        ["2020-04-08", "2020-08-18", "12", f"+{step:.1f} dB"],
    ]
    assert user.rows[0][4] == f"−{-level(series[:8]):.1f} dB ± {np.nanstd(series[:8], ddof=1):.1f}"
    assert "19 of 20 dates" in user.dock.status.text()
    plot = user.dock.plot
    texts = [text.get_text().split() for text in plot.drawing.axes.texts]
    assert ["2020-04-08", f"+{step:.1f}", "dB"] in texts
    assert ["×", "missing"] in texts
    user.hover(plot, plot.point_of(1, -10) + QPointF(4, 0))
    assert user.dock.status.text().startswith("2020-01-15")
    assert f"VV −{-series[1]:.1f} dB" in user.dock.status.text()
    user.choose(user.dock.polarisation, "VH")
    assert len(user.rows[1]) == 5
    assert user.rows[0][4].startswith(f"−{-level(db[1, :8, 2, 20]):.1f} dB")


def test_arrow_keys_move_the_pixel_and_not_the_map(user, result, db):
    user.inspect(result["CHANGES"])
    user.click(1, 5)
    centre = user.window.canvas.center()
    for key in (Qt.Key.Key_Right, Qt.Key.Key_Up, Qt.Key.Key_Up):  # the last is off the edge
        user.key(user.window.canvas, key)
    assert user.evidence.pixel == (0, 6)
    user.key(user.dock.plot, Qt.Key.Key_Down)
    np.testing.assert_array_equal(user.evidence.db, db[:, :, 1, 6])
    assert user.window.canvas.center().distance(centre) < 1


def test_pins_keep_their_colours_on_the_map_and_in_the_plot(user, result):
    user.inspect(result["CHANGES"])
    user.click(2, 2)
    first = user.dock.plot.content.traces[0].colour
    user.press(user.dock.pin)
    user.click(10, 10)
    user.click(15, 15)  # replaces the one before
    user.click(18, 5, modifier=Qt.KeyboardModifier.ShiftModifier)
    traces = user.dock.plot.content.traces
    assert [trace.evidence.pixel for trace in traces] == [(2, 2), (15, 15), (18, 5)]
    colours = [trace.colour for trace in traces]
    assert colours[0] == first
    assert len(set(colours)) == 3
    assert set(colours) <= {line.get_color() for line in user.dock.plot.drawing.axes.lines}
    for trace in traces:
        assert user.colours_beside(*trace.evidence.pixel) & set(colours) == {trace.colour}
    user.press(user.dock.clear)
    assert not user.rows


def test_a_polygon_gives_mean_spread_and_the_share_that_changed(user, result, db):
    user.inspect(result["FIRST"])
    user.draw((1.5, 4.5), (1.5, 24.5), (9.5, 24.5), (9.5, 4.5))
    area = db[:, :, 2:10, 5:25].reshape(2, 20, -1)
    assert user.evidence.pixels == 160
    np.testing.assert_allclose(user.evidence.db, level(area, -1), atol=1e-3)
    spread = np.nanpercentile(area, (10, 90), -1, method="inverted_cdf")
    np.testing.assert_allclose(user.evidence.spread, spread, atol=0.06)
    assert user.evidence.findings[0].shares[[8, 14]].tolist() == [0.5, 0.125]
    assert [row[0] for row in user.rows[:2]] == ["2020-04-08", "2020-06-19"]


def test_escape_abandons_a_polygon(user, result):
    user.inspect(result["FIRST"])
    user.press(user.dock.pick_area)
    for corner in ((1, 1), (1, 9), (9, 9)):
        user.click(*corner)
    user.key(user.window.canvas, Qt.Key.Key_Escape)
    user.click(9, 1, Qt.MouseButton.RightButton)
    assert not user.dock.plot.content.traces


def test_outside_and_nodata(user, result):
    user.inspect(result["FIRST"])
    user.click(2, 2)
    user.click(10, -2)
    assert "outside" in user.notice
    assert not user.rows
    user.click(20, 20)
    assert not user.notice
    assert "no data" in user.dock.status.text()
    user.draw((2, -2.5), (9, -2.5), (9, -1))
    assert "holds no pixel" in user.notice


def test_a_date_shows_its_image_and_changes_on_the_map(user, result, project):
    user.inspect(result["PATTERN"])
    user.click(15, 15)
    plot = user.dock.plot
    user.press(plot, pos=plot.point_of(8, -10).toPoint())
    assert user.dock.date.currentText() == "2020-04-08"
    assert user.colour_at(3, 3) == user.colour_at(3, 25) == QColor("#ff4d1a")
    user.press(user.dock.later)
    bright, dark = user.colour_at(3, 3), user.colour_at(10, 3)
    assert bright.saturation() == dark.saturation() == 0
    assert bright.value() > dark.value() + 100
    for _ in range(5):
        user.key(plot, Qt.Key.Key_PageDown)
    assert user.colour_at(3, 3) == QColor("#1a8cff")
    assert user.colour_at(3, 25).saturation() == 0
    user.choose(user.dock.methods.choice, "Differencing")
    user.type(user.dock.methods.form.controls["threshold"].field, "30")
    assert user.colour_at(3, 3).saturation() == 0  # the preview finds nothing
    user.press(user.dock.on_map)
    assert user.colour_at(3, 3) == QColor("#19e6d2")  # the layer's own "temporary"
    assert len(project.mapLayers()) == 1


def test_chips_show_the_ground_around_the_selected_change(user, result):
    user.inspect(result["CHANGES"])
    user.click(2, 2)
    table = user.dock.table
    for row, (start, sign) in enumerate(((8, 1), (14, -1)), 1):
        user.press(table.viewport(), pos=table.visualItemRect(table.topLevelItem(row)).center())
        before, after = user.dock.chips.chips
        assert (before.dates[-1], after.dates[0]) == tuple(dates(20)[start - 1 : start + 1])
        change = after.rgba[..., 0].astype(int) - before.rgba[..., 0]
        assert sign * change[16, 16] > 120
        assert abs(change[26, 16]) < 40
        assert not after.rgba[:14, :, 3].any()  # off the image
    user.click(15, 15)
    assert not user.dock.chips.chips


def test_the_wheel_zooms_the_dates(user, result):
    user.inspect(result["CHANGES"])
    user.click(2, 2)
    plot = user.dock.plot
    whole = np.ptp(plot.drawing.axes.get_xlim())
    for notches, expected in ((3, 0.8**3), (-9, 1)):
        at, keys = plot.point_of(8), (Qt.MouseButton.NoButton, Qt.KeyboardModifier.NoModifier)
        turn = QPoint(0, 120 * notches)
        event = QWheelEvent(at, at, QPoint(), turn, *keys, Qt.ScrollPhase.NoScrollPhase, False)
        QApplication.sendEvent(plot, event)
        user.settle()
        assert np.ptp(plot.drawing.axes.get_xlim()) == pytest.approx(expected * whole)


@pytest.mark.parametrize("span", [12, 45, 100, 400, 1500, 9000])
@pytest.mark.parametrize("max_ticks", [3, 12])
def test_date_ticks_fit_and_name_their_day(span, max_ticks):
    days, labels = date_ticks((18000.4, 18000.4 + span), max_ticks)
    assert 1 <= len(days) <= max_ticks + 1
    assert [np.datetime64(label, "D").astype(int) for label in labels] == days


def test_the_plot_follows_a_dark_theme(user, result):
    user.inspect(result["CHANGES"])
    user.click(2, 2)
    assert user.dock.plot.grab().toImage().pixelColor(1, 1).lightness() > 240
    user.window.setStyleSheet("QLabel { color: #aaaaaa }")  # as Night Mapping does
    user.settle()
    assert user.dock.plot.grab().toImage().pixelColor(1, 1).lightness() < 60


def test_no_file_is_read_on_the_gui_thread(user, result, monkeypatch):
    threads = []
    for name in ("open", "read"):
        method = getattr(Raster, name)

        def spy(*arguments, original=method, **options):
            threads.append(threading.current_thread())
            return original(*arguments, **options)

        monkeypatch.setattr(Raster, name, spy)
    user.inspect(result["FIRST"])
    user.click(2, 2)
    user.press(user.dock.later)
    user.choose(user.dock.methods.choice, "ANOVA")
    assert threads
    assert threading.main_thread() not in threads


def test_images_without_coordinates(user, tmp_path, db):
    user.inspect(write(tmp_path / "plain.tif", db[0], dates(20), transform=None, epsg=None))
    user.window.click(7.5, -12.5)
    user.settle()
    np.testing.assert_array_equal(user.evidence.db[0], db[0, :, 12, 7])
