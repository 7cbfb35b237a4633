"""Using the plugin as a person does: with the mouse and the keys."""

from qgis.core import QgsProject, QgsRasterLayer, QgsVectorLayer
from qgis.PyQt.QtCore import QEvent, QPointF, Qt, QTimer
from qgis.PyQt.QtGui import QMouseEvent
from qgis.PyQt.QtTest import QTest
from qgis.PyQt.QtWidgets import QApplication, QLineEdit

from sarchange import classFactory
from sarchange.scripts.window import Window, wait_until
from sarchange.ui.menu import Menu

from .rasters import TRANSFORM

LEFT, RIGHT = Qt.MouseButton.LeftButton, Qt.MouseButton.RightButton


def on_map(row, column):
    """The centre of a pixel of the rasters that `support.rasters` writes."""
    return TRANSFORM[0] + (column + 0.5) * TRANSFORM[1], TRANSFORM[3] + (row + 0.5) * TRANSFORM[5]


class User:
    def __init__(self):
        self.window = Window()
        self.plugin = classFactory(self.window)
        self.plugin.menu = Menu(self.window)  # the provider is loaded already

    @property
    def inspector(self):
        return self.plugin.menu.inspector

    @property
    def dock(self):
        return self.inspector.dock

    @property
    def review(self):
        return self.plugin.menu.review

    @property
    def progress(self):
        return self.review.dock.progress.text()

    @property
    def messages(self):
        return "\n".join(item.text() for item in self.window.messages.items())

    @property
    def evidence(self):
        return self.dock.plot.content.traces[-1].evidence

    @property
    def notice(self):
        return self.dock.notice.label.text() if self.dock.notice.isVisible() else ""

    @property
    def rows(self):
        table = self.dock.table
        items = map(table.topLevelItem, range(table.topLevelItemCount()))
        return [[item.text(column) for column in range(table.columnCount())] for item in items]

    def settle(self):
        wait_until(lambda: not (self.inspector and self.inspector.is_busy))
        QApplication.processEvents()

    def inspect(self, layer, name="layer", crs=None):
        """Add the layer, select it, zoom to it and press the toolbar button."""
        layer = QgsRasterLayer(str(layer), name) if not hasattr(layer, "id") else layer
        QgsProject.instance().addMapLayer(layer)
        self.window.canvas.setDestinationCrs(crs or layer.crs())
        self.window.setActiveLayer(layer)
        if not self.plugin.menu.inspect.isChecked():
            self.press(self.window.toolbar.widgetForAction(self.plugin.menu.inspect))
        self.window.zoomToActiveLayer()
        self.settle()
        return layer

    def trigger(self, entry):
        next(action for action in self.window.menu.actions() if action.text() == entry).trigger()

    def review_sites(self, layer, crs=None):
        """Add the layer, select it and choose Review Sites."""
        layer = layer if hasattr(layer, "id") else QgsVectorLayer(str(layer), "Sites")
        QgsProject.instance().addMapLayer(layer)
        self.window.canvas.setDestinationCrs(crs or layer.crs())
        self.window.setActiveLayer(layer)
        self.window.activateWindow()
        self.trigger("Review Sites")
        self.settle()
        return layer

    def keys(self, text):
        """Type wherever the focus is. A carriage return is Enter."""
        for letter in text:
            QTest.keyClicks(self.window.focusWidget() or self.window, letter)
        self.settle()

    def click(self, row, column, button=LEFT, **keys):
        self.window.click(*on_map(row, column), button, **keys)
        self.settle()

    def draw(self, *corners):
        self.press(self.dock.pick_area)
        for corner in corners:
            self.click(*corner)
        self.click(*corners[-1], RIGHT)

    def press(self, target, **where):
        """A widget, or an action of the panel's toolbar."""
        widget = target if hasattr(target, "rect") else self.dock.bar.widgetForAction(target)
        QTest.mouseClick(widget, LEFT, **where)
        self.settle()

    def key(self, widget, key):
        QTest.keyClick(widget, key)
        self.settle()

    def type(self, field, text):
        field.selectAll()
        QTest.keyClick(field, Qt.Key.Key_Delete)
        QTest.keyClicks(field, text)
        self.key(field, Qt.Key.Key_Return)

    def choose(self, box, text):
        box.showPopup()
        box.view().setCurrentIndex(box.model().index(box.findText(text), 0))
        self.key(box.view(), Qt.Key.Key_Return)
        assert box.currentText() == text

    def hover(self, widget, point):
        """QTest moves the real pointer instead, which a window off screen never sees."""
        nothing = Qt.MouseButton.NoButton, Qt.MouseButton.NoButton, Qt.KeyboardModifier.NoModifier
        QApplication.sendEvent(widget, QMouseEvent(QEvent.Type.MouseMove, QPointF(point), *nothing))

    def answer(self, act):
        """Call `act` with the next modal dialog."""

        def look():
            dialog = QApplication.activeModalWidget()
            act(dialog) if dialog else QTimer.singleShot(10, look)

        QTimer.singleShot(10, look)

    def answer_with_path(self, path):
        def enter(dialog):
            field = dialog.findChild(QLineEdit, "fileNameEdit")
            field.setText(str(path))
            QTest.keyClick(field, Qt.Key.Key_Return)
            dialog.close()  # if it refused the path, the test must fail and not hang

        self.answer(enter)

    def colour_at(self, row, column):
        """What the canvas shows on a pixel."""
        return self._canvas().pixelColor(self.window.on_screen(*on_map(row, column)))

    def colours_beside(self, row, column):
        image, centre = self._canvas(), self.window.on_screen(*on_map(row, column))
        return {image.pixelColor(centre.x() + x, centre.y()).name() for x in range(20)}

    def _canvas(self):
        self.window.canvas.refresh()
        QTest.qWait(20)
        wait_until(lambda: not (self.window.canvas.isDrawing() or self.inspector.is_busy))
        return self.window.canvas.viewport().grab().toImage()

    def leave(self):
        self.plugin.unload()
        self.window.dispose()
