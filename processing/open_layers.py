"""Replacing files while the project shows them, without losing an edit or leaving a stale layer."""

from __future__ import annotations

import threading
import time
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any, Callable

from qgis.core import QgsDataProvider, QgsMapLayerStyle, QgsRasterLayer, QgsVectorLayer
from qgis.PyQt.QtCore import QCoreApplication, QObject, Qt, QThread, pyqtSignal, pyqtSlot

from ..core.base.errors import UserError
from ..core.io.datasets import is_same_layer
from .compat import tr
from .values import file_source

if TYPE_CHECKING:
    from ..core.base.run import Run

#: A main thread that is silent for this long is waiting for the run itself. A judgement.
ANSWER_SECONDS = 10
#: Between looks at whether edits have been saved. A judgement: too short to notice.
POLL_SECONDS = 0.2


class OpenLayers:
    """The layers of a `project`, or of None, that show any of the `outputs`. Any thread may use it.

    Attributes:
        ids: Of one such layer for each output that has any, once the files have been replaced.
    """

    def __init__(self, project: Any, outputs: Iterable[str]) -> None:
        self._project, self._outputs = project, list(outputs)
        self._released: list[tuple[str, str, Any]] = []  # each raster's id, source and style
        self._is_reachable = bool(project and self._outputs)
        self.ids: dict[str, str] = {}

    def refuse_edits(self) -> None:
        """Raise a UserError if one has unsaved edits: they belong to the old features."""
        if name := self._ask(self._edited):
            message = tr("The layer '{0}' has unsaved edits; save or discard them, and run again.")
            raise UserError(message.format(name))

    @contextmanager
    def replaced(self, run: Run, tell: Callable[[str], None]) -> Iterator[None]:
        """For the block that replaces the files. Afterwards the layers show what is there.

        It first waits for edits to be saved, and uses `tell` to ask for that.
        """
        if _is_main_thread():
            self.refuse_edits()
        elif name := self._ask(self._edited):
            tell(tr("Save or discard your edits to '{0}', so that the run can end.").format(name))
            while self._ask(self._edited):
                run.check()
                time.sleep(POLL_SECONDS)
        is_asked = self._is_reachable
        self._ask(self._release)
        try:
            yield
        finally:
            if is_asked:
                _Call(self._refresh).wait()

    def _ask(self, function: Callable[[], Any]) -> Any:
        if not self._is_reachable:
            return None
        call = _Call(function)
        self._is_reachable = call.wait()
        return call.result

    def _layers(self) -> Iterator[tuple[str, Any]]:
        for layer in self._project.mapLayers().values():
            if layer.providerType() in ("ogr", "gdal") and (source := file_source(layer)):
                yield from ((out, layer) for out in self._outputs if is_same_layer(source, out))

    def _edited(self) -> str:
        vectors = (layer for _, layer in self._layers() if isinstance(layer, QgsVectorLayer))
        return next((layer.name() or layer.id() for layer in vectors if layer.isModified()), "")

    def _release(self) -> None:
        """Windows cannot replace a raster that is open, and QGIS would keep its old extent."""
        for output, layer in self._layers():
            if isinstance(layer, QgsRasterLayer) and Path(output).exists():
                style = QgsMapLayerStyle()
                style.readFromLayer(layer)
                self._released.append((layer.id(), layer.source(), style))
                _set_source(layer, "")

    def _refresh(self) -> None:
        for key, source, style in self._released:
            if layer := self._project.mapLayer(key):
                _set_source(layer, source)
                style.writeToLayer(layer)
        for output, layer in self._layers():
            if not layer.isValid():
                _set_source(layer, layer.source())
            elif isinstance(layer, QgsVectorLayer):
                layer.reload()
                layer.updateFields()
                layer.updateExtents(True)
                if layer.dataProvider().crs().isValid():
                    layer.setCrs(layer.dataProvider().crs())
            layer.triggerRepaint()
            if layer.isValid() and self._project.layerTreeRoot().findLayer(layer):
                self.ids.setdefault(output, layer.id())


def _set_source(layer: Any, source: str) -> None:
    options = QgsDataProvider.ProviderOptions()
    layer.setDataSource(source, layer.name(), layer.providerType(), options)


def _is_main_thread() -> bool:
    return bool(QThread.currentThread() == QCoreApplication.instance().thread())


class _Call(QObject):
    """Calls a function on the main thread, after those that were asked for earlier."""

    _asked = pyqtSignal()

    def __init__(self, function: Callable[[], Any]) -> None:
        super().__init__()
        self._function, self._done = function, threading.Event()
        self.result: Any = None
        _pending.add(self)
        if _is_main_thread():
            self._call()
        else:
            self.moveToThread(QCoreApplication.instance().thread())
            self._asked.connect(self._call, Qt.ConnectionType.QueuedConnection)
            self._asked.emit()

    def wait(self) -> bool:
        """Whether it has been called. If not, it still will be."""
        return self._done.wait(ANSWER_SECONDS)

    @pyqtSlot()
    def _call(self) -> None:
        try:
            self.result = self._function()
        finally:
            _pending.discard(self)
            self._done.set()


#: Qt calls only what Python still holds.
_pending: set[_Call] = set()
