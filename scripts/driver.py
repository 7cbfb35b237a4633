"""Using the real QGIS desktop as a person does. `Profile.follow` runs this inside QGIS.

A *journey* is a generator that acts and then yields the condition to wait for, so that QGIS's own
event loop runs between its steps. Garbage is collected before each step. A failed assertion, a
Python error in QGIS's log or a wait that never ends stops QGIS with exit code 1.

Windows are looked up each time and never kept: a reference from here would keep alive a dialog that
the plugin has let go of.
"""

from __future__ import annotations

import faulthandler
import gc
import importlib
import inspect
import os
import time
import traceback
from collections.abc import Iterator
from pathlib import Path
from typing import Any, Callable

from qgis.core import Qgis, QgsApplication, QgsPointXY, QgsProject, QgsRasterLayer
from qgis.gui import QgsProcessingAlgorithmDialogBase, QgsProcessingToolboxTreeView
from qgis.PyQt.QtCore import QModelIndex, QObject, Qt, QTimer, QUrl, pyqtSlot
from qgis.PyQt.QtGui import QDesktopServices
from qgis.PyQt.QtTest import QTest
from qgis.PyQt.QtWidgets import (
    QAbstractButton,
    QApplication,
    QDialog,
    QDockWidget,
    QLineEdit,
    QMessageBox,
    QTextEdit,
)
from qgis.utils import iface, plugins

Condition = Callable[[], object]
Steps = Iterator[Condition]

LEFT, RIGHT = Qt.MouseButton.LeftButton, Qt.MouseButton.RightButton
PATIENCE = 120  # seconds for one condition; the first run compiles its kernels
POLL_MILLISECONDS = 50


def start(module: str, journey: str, arguments: list[str]) -> None:
    """Take the journey once the desktop is up, and then end the process."""
    errors: list[str] = []

    def heard(message: str, tag: str, level: Any) -> None:
        is_ours = tag.startswith("Python") and "/sarchange/" in message.partition("\n")[0]
        is_critical = level == Qgis.MessageLevel.Critical and not message.startswith("Cancelled")
        if is_ours or is_critical or "Traceback" in message:
            errors.append(f"{tag}: {message}")

    def steps() -> Steps:
        iface.mainWindow().setGeometry(0, 0, 1400, 900)
        yield iface.mainWindow().isVisible
        yield from getattr(importlib.import_module(module), journey)(*arguments)
        yield pause()

    def advance(going: Any, condition: Condition, since: float) -> None:
        faulthandler.dump_traceback_later(2 * PATIENCE, file=2, exit=True)  # a step that blocks
        try:
            assert not errors, "\n".join(errors)
            if condition():
                gc.collect()
                condition, since = next(going), time.monotonic()
            elif time.monotonic() - since > PATIENCE:
                going.throw(TimeoutError(inspect.getsource(condition)))
        except StopIteration:
            os._exit(0)
        except BaseException:
            os.write(2, traceback.format_exc().encode(errors="replace"))
            QApplication.primaryScreen().grabWindow(0).save("failure.png")
            os._exit(1)
        QTimer.singleShot(POLL_MILLISECONDS, lambda: advance(going, condition, since))

    faulthandler.enable(2)
    QgsApplication.messageLog().messageReceived.connect(heard)
    QTimer.singleShot(500, lambda: advance(steps(), lambda: True, 0))


def pause(seconds: float = 0.3) -> Condition:
    """For what gives no sign when it is done, such as laying out a window."""
    end = time.monotonic() + seconds
    return lambda: time.monotonic() > end


def later(act: Callable[[], object]) -> Condition:
    """Act from the event loop, where a modal window does not hold up the journey."""
    begun: list[bool] = []

    def begin() -> None:
        begun.append(True)
        act()

    QTimer.singleShot(0, begin)
    return lambda: begun


def _named(things: Any, text: str) -> Any:
    """The action or button with this text, but for its shortcut and any dots at the end."""
    labels = {thing.text().replace("&", "").rstrip("…."): thing for thing in things}
    assert text in labels, f"'{text}' is not among {list(labels)}"
    assert labels[text].isEnabled(), f"'{text}' is disabled"
    return labels[text]


def menu(*path: str) -> Any:
    found = iface.mainWindow().menuBar()
    for text in path:
        found = _named(found.actions(), text).menu()
    return found


def choose(*path: str) -> Condition:
    """Click a menu entry, such as `choose("Project", "New")`."""
    parent = menu(*path[:-1])
    parent.popup(iface.mainWindow().geometry().center())
    at = parent.actionGeometry(_named(parent.actions(), path[-1])).center()
    return later(lambda: QTest.mouseClick(parent, LEFT, pos=at))


def press(parent: Any, text: str) -> Condition:
    shown = [button for button in parent.findChildren(QAbstractButton) if button.isVisible()]
    button = _named(shown, text)
    return later(lambda: QTest.mouseClick(button, LEFT))


def type_into(widget: Any, text: object) -> None:
    """Replace the text in a field, or in the first field of a composite widget."""
    field = widget if isinstance(widget, QLineEdit) else widget.findChild(QLineEdit)
    field.selectAll()
    QTest.keyClick(field, Qt.Key.Key_Delete)
    QTest.keyClicks(field, str(text))
    QTest.keyClick(field, Qt.Key.Key_Tab)


def window(title: str = "", kind: Any = QDialog) -> Any:
    """The open window of this kind with these words in its title, if there is one."""
    found = (w for w in QApplication.topLevelWidgets() if isinstance(w, kind) and w.isVisible())
    return next((w for w in found if title in w.windowTitle()), None)


def answer_with_path(path: object) -> Steps:
    """Type a path into the file dialog that is about to open."""
    yield lambda: QApplication.activeModalWidget()
    field = QApplication.activeModalWidget().findChild(QLineEdit, "fileNameEdit")
    field.setText(str(path))
    QTest.keyClick(field, Qt.Key.Key_Return)
    yield lambda: not QApplication.activeModalWidget()


def tool_dialog() -> Any:
    return window(kind=QgsProcessingAlgorithmDialogBase)


def field(name: str) -> Any:
    """The widget of a parameter in the tool's dialog."""
    return tool_dialog().mainWidget().wrappers[name].wrappedWidget()


def tool_log() -> str:
    return str(tool_dialog().findChild(QTextEdit, "txtLog").toPlainText())


def toolbox() -> Any:
    dock = iface.mainWindow().findChild(QDockWidget, "ProcessingToolbox")
    return dock.findChild(QgsProcessingToolboxTreeView)


def toolbox_entries() -> dict[str, Any]:
    """Where the toolbox lists each of our tools and models, by its id."""
    view = toolbox()
    rows, found = [QModelIndex()], {}
    for row in rows:
        rows += (view.model().index(n, 0, row) for n in range(view.model().rowCount(row)))
        tool = view.algorithmForIndex(row) if row.isValid() else None
        if tool and tool.id().startswith("sarchange:"):
            found[tool.name()] = row
    return found


def open_from_toolbox(name: str) -> Steps:
    if not toolbox().isVisible():
        yield choose("Processing", "Toolbox")
        yield toolbox().isVisible
    view, row = toolbox(), toolbox_entries()[name]
    view.scrollTo(row)
    at = view.visualRect(row).center()
    QTest.mouseClick(view.viewport(), LEFT, pos=at)
    yield later(lambda: QTest.mouseDClick(view.viewport(), LEFT, pos=at))
    yield tool_dialog


def run_dialog() -> Steps:
    """Press Run, wait for the end, and see that the log has no error."""
    yield press(tool_dialog(), "Run")
    yield lambda: window(kind=QMessageBox) or "starting" in tool_log()
    assert not window(kind=QMessageBox), window(kind=QMessageBox).text()
    yield lambda: tool_dialog().runButton().isEnabled()
    yield pause(0.1)
    html = tool_dialog().findChild(QTextEdit, "txtLog").toHtml()
    assert "completed in" in tool_log() and "color:#ff0000" not in html, tool_log()


def close_dialog() -> Steps:
    yield press(tool_dialog(), "Close")
    yield lambda: not tool_dialog()


def layer(name: str) -> Any:
    """The topmost layer of this name."""
    layers = QgsProject.instance().layerTreeRoot().layerOrder()
    return next((found for found in layers if found.name() == name), None)


def inspector() -> Any:
    return plugins["sarchange"].menu.inspector


def review() -> Any:
    return plugins["sarchange"].menu.review


def type_keys(text: str) -> Steps:
    """Type into the main window, wherever its focus is. A carriage return is Enter."""
    iface.mainWindow().activateWindow()  # which is the window manager's job on a real screen
    yield iface.mainWindow().isActiveWindow
    for letter in text:
        QTest.keyClicks(QApplication.focusWidget(), letter)
    yield from settle()


class Browser(QObject):
    """Stands in for the system's, inside a `with` block. `page` is the last file's text."""

    page = ""

    def __enter__(self) -> Browser:
        QDesktopServices.setUrlHandler("file", self, "open")
        return self

    def __exit__(self, *_: object) -> None:
        QDesktopServices.unsetUrlHandler("file")

    @pyqtSlot(QUrl)
    def open(self, url: QUrl) -> None:
        self.page = Path(url.toLocalFile()).read_text("utf-8")


def settle() -> Steps:
    """Wait for the inspector and the map."""
    yield pause()
    yield lambda: not ((inspector() and inspector().is_busy) or iface.mapCanvas().isDrawing())


def click_pixel(column: int, row: int, button: Any = LEFT) -> None:
    """Click the map on a pixel of the layer that is being inspected, or of its backdrop."""
    raster, settings = inspector().dock.picker.layer, iface.mapCanvas().mapSettings()
    raster = raster if isinstance(raster, QgsRasterLayer) else layer("Mean backscatter")
    point = QgsPointXY(
        raster.extent().xMinimum() + (column + 0.5) * raster.rasterUnitsPerPixelX(),
        raster.extent().yMaximum() - (row + 0.5) * raster.rasterUnitsPerPixelY(),
    )
    at = settings.mapToPixel().transform(settings.layerToMapCoordinates(raster, point))
    QTest.mouseClick(iface.mapCanvas().viewport(), button, pos=at.toQPointF().toPoint())
