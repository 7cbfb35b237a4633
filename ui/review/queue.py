"""Ties the list, the note, the map, the inspector and the saving together."""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial
from html import escape
from typing import Any, Callable

from qgis.core import Qgis, QgsApplication, QgsProject
from qgis.gui import QgsMapToolEdit
from qgis.PyQt.QtCore import QObject, QTimer
from qgis.PyQt.QtGui import QTextCursor

from ...core.base.errors import UserError
from ...core.inspection.entries import Entry
from ...core.inspection.places import Place
from ...core.workflows.sites.layer import CONFIRMED, REJECTED, Site
from ...processing.compat import tr
from ..inspector import Inspector
from . import keys
from .dock import ReviewDock
from .keeping import is_temporary
from .layers import crs_of, holds_sites, id_of, shape_of, site_layers
from .reporting import Reporter
from .saving import Saver
from .site_map import SiteMap
from .wording import details, homeless, progress, unsaved

#: A note is saved when the typing pauses for so long, in milliseconds. A judgement.
TYPING_MILLISECONDS = 400
#: How often to look whether the file has changed, and to try again what could not be saved.
WATCH_MILLISECONDS = 2000


class Review(QObject):
    """Owns the panel. `site` is the one on show, and whatever is entered goes to it.

    While a note is being typed, nothing but the user takes the panel to another site.
    """

    def __init__(self, iface: Any, inspector: Inspector) -> None:
        super().__init__()
        self._iface, self._inspector, self._canvas = iface, inspector, iface.mapCanvas()
        self.dock, self.map = ReviewDock(iface), SiteMap(self._canvas)
        self.reporter = Reporter(iface, self.dock.report)
        self.saver: Saver | None = None
        self.site: Site | None = None
        self._crs = ""  # of `site`
        self._savers: list[Saver] = []  # of other layers, while they have something to tell or save
        self._history: list[Site] = []  # as they were before each decision
        self._has_moved = False  # whether the user chose a site since the last decision
        self._is_stale = self._is_open = self._is_selecting = False
        self._next_layer = ""  # the id of one to open when the note is finished
        self._keys = keys.Keys(self.dock.buttons, self._takes_keys)
        self._typing, self._watching = QTimer(self), QTimer(self)
        self._typing.setSingleShot(True)
        self._links: list[tuple[Any, Callable[..., None]]] = []
        self._layer_links: list[tuple[Any, Callable[..., None]]] = []
        self._connect()

    def _connect(self) -> None:
        dock, evidence, project = self.dock, self._inspector.dock, QgsProject.instance()
        self._keys.watch((dock, dock.list, self._canvas, evidence.plot, evidence.table))
        for letter, act in (
            (keys.BACK, partial(self._step, -1)),
            (keys.NEXT, partial(self._step, 1)),
            (keys.CONFIRM, partial(self._decide, CONFIRMED)),
            (keys.REJECT, partial(self._decide, REJECTED)),
            (keys.UNDO, self._undo),
        ):
            dock.buttons[letter].clicked.connect(partial(self._pressed, act))
        dock.report.clicked.connect(partial(self._pressed, self._report))
        dock.list.selectionModel().currentRowChanged.connect(self._row_chosen)
        dock.list.clicked.connect(self._row_chosen)  # also the present row, to zoom back to it
        dock.list.horizontalHeader().sortIndicatorChanged.connect(self._sort)
        dock.layers.activated.connect(self._layer_chosen)
        dock.note.textChanged.connect(lambda: self._typing.start(TYPING_MILLISECONDS))
        dock.note.left.connect(self._note_left)
        dock.closed.connect(self._closed)
        dock.opened.connect(self._reopened)
        self._typing.timeout.connect(self.save_note)
        self._watching.timeout.connect(self.look)
        self._watching.start(WATCH_MILLISECONDS)
        self.map.clicked.connect(self._map_clicked)
        self._links = [
            (project.layersWillBeRemoved, self._removing),
            (project.layersRemoved, self._list_layers),
            (project.layerTreeRoot().layerOrderChanged, self._list_layers),
            (project.layerTreeRoot().nameChanged, self._list_layers),
            (QgsApplication.instance().aboutToQuit, self.save_note),
        ]
        for signal, slot in self._links:
            signal.connect(slot)

    @property
    def layer(self) -> Any:
        """The one under review, or None."""
        return self.saver.layer if self.saver else None

    @property
    def row(self) -> int:
        """Of the site on show; -1 for none."""
        return int(self.dock.list.currentIndex().row())

    def open(self, layer: Any = None) -> None:
        """Show the panel with the sites of `layer`, or else of the likeliest layer."""
        self._next_layer = ""
        candidates = (layer, self._iface.activeLayer(), self.layer, *site_layers())
        layer = next(filter(holds_sites, candidates), None)
        self._is_open = True
        self.dock.come_forward()
        if layer:
            self._inspector.dock.picker.choose(layer)
            self._inspector.show()
            self._canvas.unsetMapTool(self._inspector.tool)
        self._switch(layer)
        self.dock.list.setFocus()
        QTimer.singleShot(100, self._zoom)  # once the panels have taken their room

    def offer(self, layer: Any) -> None:
        """Open the result of a run on its first site, as soon as no note is being typed."""
        if self.dock.note.hasFocus():
            self._next_layer = layer.id()
        elif layer.featureCount() or self._is_open:
            self.open(layer)
            self._select(0)

    def save_note(self) -> None:
        """Save what has been typed, if that is news."""
        self._typing.stop()
        text = self.dock.note.toPlainText()
        if self.site and self.dock.note.document().isModified() and text != self.site.note:
            self._enter(Entry(self.site, self._crs, note=text))

    def look(self) -> None:
        """Save what is waiting, and follow the file if anyone else has changed it."""
        for saver in self._savers:
            saver.save()
        self._savers = [saver for saver in self._savers if saver.problem or saver.copy]
        if not self.saver:
            return
        if self.saver.problem or self.saver.copy:
            self._save(None)
        if self.dock.note.hasFocus():
            return
        if layer := QgsProject.instance().mapLayer(self._next_layer):
            self._next_layer = ""
            self.offer(layer)
        elif not (self.layer and self.saver.serves(self.layer)):
            self._switch(self.layer)
        elif self._is_open and (self._is_stale or self.saver.is_outdated()):
            self._reload()

    def remove(self) -> None:
        """Save the note and take everything out of QGIS, when the plugin unloads."""
        self._switch(None)
        self._watching.stop()
        for signal, slot in self._links:
            signal.disconnect(slot)
        self.reporter.cancel()
        self.map.remove()
        for source in (self.dock, self.dock.note, self.map):
            source.blockSignals(True)
        self._iface.removeDockWidget(self.dock)
        for part in (self.dock, self._keys, self):
            part.deleteLater()

    # Layers.

    def _switch(self, layer: Any) -> None:
        self.save_note()
        layer = layer if holds_sites(layer) else None
        if self.saver and layer and self.saver.serves(layer):
            self._reload()
            self._select(max(self.row, 0))
            return
        self._release()
        earlier, self.saver, self.site, self._history = self.saver, None, None, []
        if earlier:
            self._savers.append(earlier)
        if layer:
            self._adopt(layer)
        if earlier and earlier.problem and earlier in self._savers:
            self._tell(unsaved(earlier.problem, earlier.backlog.path), Qgis.MessageLevel.Warning)
        self._list_layers()
        self._load()
        self._select(self.dock.table.first_open_row())

    def _adopt(self, layer: Any) -> None:
        self.saver = next((s for s in self._savers if s.serves(layer)), None) or Saver(layer)
        for other in [s for s in self._savers if s.backlog.path == self.saver.backlog.path]:
            self.saver.backlog = other.backlog
            self._savers.remove(other)
        for other in [s for s in self._savers if s.layer is layer]:  # its file has moved
            self.saver.take_over(other)
            self._savers.remove(other)
        self._layer_links = [
            (layer.selectionChanged, self._features_selected),
            (layer.afterCommitChanges, self._changed),
            (layer.editingStopped, self._changed),
            (layer.subsetStringChanged, self._changed),
            (layer.dataSourceChanged, self._changed),
        ]
        for signal, slot in self._layer_links:
            signal.connect(slot)
        self._save(None)

    def _release(self) -> None:
        while self._layer_links:
            signal, slot = self._layer_links.pop()
            signal.disconnect(slot)
        self.dock.table.load()

    def _removing(self, layer_ids: Sequence[Any]) -> None:
        if self.saver and self.layer and self.layer.id() in layer_ids:
            self.save_note()
            self._release()
            self.saver.leave()
            self.map.highlight()
            if not self.dock.note.hasFocus():
                self._switch(None)

    def _list_layers(self, *_: Any) -> None:
        box = self.dock.layers
        box.clear()
        root = QgsProject.instance().layerTreeRoot()
        for layer in site_layers():
            node = root.findLayer(layer)
            names = (layer.name(), node.parent().name() if node else "")
            box.addItem(" – ".join(filter(None, names)), layer.id())
        box.setCurrentIndex(box.findData(self.layer.id()) if self.layer else -1)
        box.setVisible(box.count() > (box.currentIndex() >= 0))
        if not self.saver:
            self._display()

    def _layer_chosen(self) -> None:
        self.open(QgsProject.instance().mapLayer(self.dock.layers.currentData()))

    def _changed(self) -> None:
        self._is_stale = True
        QTimer.singleShot(0, self.look)

    def _load(self) -> None:
        self._is_stale = False
        if self.saver:
            self.saver.catch_up()
        is_readable = self.saver and holds_sites(self.layer)
        self.dock.table.load(
            *((self.layer, self.saver.backlog) if self.saver and is_readable else ())
        )
        self.dock.fit_columns()

    def _reload(self) -> None:
        """List the sites afresh, and stay with the present one or on its ground if possible."""
        self.save_note()
        site, table = self.site, self.dock.table
        self._load()
        row = table.row_of(id_of(self.layer, site)) if site and table.rowCount() else None
        if row is not None:
            self._select(row, zoom=False, inspect=self._inspector.probing.has_site)
            return
        if site and table.rowCount() and not shape_of(site).isEmpty():
            inside = shape_of(site).pointOnSurface().asPoint()
            point = self._canvas.mapSettings().layerToMapCoordinates(self.layer, inside)
            row = table.row_of(self.map.feature_at(self.layer, point))
        self._select(table.first_open_row() if row is None else row)

    def _sort(self, column: int, direction: Any) -> None:
        self.dock.table.order = (column, direction)
        if self.layer:
            self._reload()

    def _closed(self) -> None:
        self.save_note()
        self._is_open = False
        self.map.highlight()

    def _reopened(self) -> None:
        if not self._is_open:
            self.open()

    # Sites.

    def _select(self, row: int, zoom: bool = True, inspect: bool = True) -> None:
        self.save_note()
        dock = self.dock
        self._is_selecting = True
        dock.list.setCurrentIndex(dock.table.index(row, 0))
        self._is_selecting = False
        self.site = dock.table.site(row)
        self._crs = crs_of(self.layer) if self.site else ""
        if dock.note.toPlainText() != (note := self.site.note if self.site else ""):
            dock.note.setPlainText(note)
            dock.note.moveCursor(QTextCursor.MoveOperation.End)
        dock.note.document().clearUndoRedoStacks()  # or Ctrl+Z would bring another site's text
        dock.note.document().setModified(False)
        self._display()
        if not self._is_open:
            return
        self.map.highlight(self.layer, self.site)
        if zoom:
            self._zoom()
        if inspect:
            has_shape = self.site and self.site.outline and self.site.onset
            place = Place.from_site(self.site, self._crs) if self.site and has_shape else None
            self._inspector.show_site(self.layer, place)

    def _zoom(self) -> None:
        if self.site and self._is_open:
            self.map.zoom(self.site)

    def _row_chosen(self, index: Any, _previous: Any = None) -> None:
        if index.isValid() and not self._is_selecting:
            self._has_moved = True
            self._select(index.row())

    def _step(self, direction: int) -> None:
        if 0 <= self.row + direction < self.dock.table.rowCount():
            self._has_moved = True
            self._select(self.row + direction)

    def _go_to(self, feature_id: int | None, zoom: bool, inspect: bool = True) -> None:
        if (row := self.dock.table.row_of(feature_id)) is not None:
            self._has_moved = True
            self._select(row, zoom, inspect)

    def _map_clicked(self, point: Any, is_pixel: bool) -> None:
        self.look()
        if self._is_open and holds_sites(self.layer):
            self._go_to(self.map.feature_at(self.layer, point), not is_pixel, not is_pixel)
            if not is_pixel:
                self.dock.list.setFocus()  # where Enter begins a note

    def _features_selected(self, *_: Any) -> None:
        if self._is_open and self.layer.selectedFeatureCount() == 1:
            self._go_to(self.layer.selectedFeatureIds()[0], zoom=False)

    # Entries.

    def _takes_keys(self, widget: Any) -> bool:
        is_digitising = widget is self._canvas and isinstance(widget.mapTool(), QgsMapToolEdit)
        is_in_sight = self.dock.isUserVisible() and not self.dock.visibleRegion().isEmpty()
        is_typing = widget is self.dock and self.dock.note.hasFocus()
        return is_in_sight and not (is_digitising or is_typing)

    def _pressed(self, act: Callable[[], None], _checked: bool = False) -> None:
        self.save_note()
        if not self._canvas.hasFocus():
            self.dock.list.setFocus()
        act()

    def _note_left(self) -> None:
        self.save_note()
        QTimer.singleShot(0, self.look)

    def _decide(self, review: str) -> None:
        if site := self.site:
            self._history.append(site)
            self._enter(Entry(site, self._crs, review=review))
            self.look()
            if self.site and self.site.outline == site.outline:  # no new run came between
                self._step(1)
            self._has_moved = False
            self._display()

    def _undo(self) -> None:
        """Take back the last decision, or that of a site which the user has turned to since."""
        site = self.site
        if site and site.review and (self._has_moved or not self._history):
            self._history = [other for other in self._history if other.outline != site.outline]
            self._enter(Entry(site, self._crs, review=""))
        elif self._history and self.layer:
            earlier = self._history.pop()
            self.look()
            row = self.dock.table.row_of(id_of(self.layer, earlier))
            if row is not None:
                self._select(row)
                self._enter(Entry(self.site or earlier, self._crs, review=earlier.review))
        self._has_moved = False
        self._display()

    def _enter(self, entry: Entry) -> None:
        self.site = entry.applied(entry.site)
        self._save(entry)
        table = self.dock.table
        if table.rowCount() and holds_sites(self.layer):
            row = table.row_of(id_of(self.layer, entry.site))
            if row is not None:
                table.refresh(row)
        self._display()

    def _save(self, entry: Entry | None) -> None:
        if saver := self.saver:
            copy, lost = saver.copy, len(saver.backlog.homeless)
            saver.save(entry)
            if saver.copy and not copy and not saver.problem:
                text = tr("These sites were temporary. They are now kept with your review in {0}")
                self._tell(text.format(saver.copy.parent), Qgis.MessageLevel.Info)
            if gone := saver.backlog.homeless[lost:]:
                self._tell(homeless(gone, saver.backlog.path), Qgis.MessageLevel.Warning)
            self._display()

    def _report(self) -> None:
        if self.saver and self.layer:
            self._save(None)
            picker, session = self._inspector.dock.picker, self._inspector.probing.session
            is_located = picker.layer is self.layer and picker.hints().located
            images = session.request if session and is_located else None
            self.reporter.start(self.layer, self.saver.backlog.waiting, images)

    def _tell(self, text: str, level: Any) -> None:
        seconds = 0 if level == Qgis.MessageLevel.Warning else -1  # until closed, or the usual
        self._iface.messageBar().pushMessage(
            "SAR Change", escape(text, quote=False), level, seconds
        )

    def _display(self) -> None:
        dock, saver, site, count = self.dock, self.saver, self.site, self.dock.table.rowCount()
        dock.progress.setText(progress(self.layer, dock.table.reviewed, count))
        dock.details.setText(details(self.layer, site) if site else "")
        if saver and saver.problem:
            dock.notice.tell(UserError(saver.problem))
        else:
            dock.notice.hide()
        dock.tell_kept(saver.copy if saver else None, bool(count and is_temporary(self.layer)))
        for control in (dock.note, dock.buttons[keys.CONFIRM], dock.buttons[keys.REJECT]):
            control.setEnabled(site is not None)
        dock.buttons[keys.BACK].setEnabled(self.row > 0)
        dock.buttons[keys.NEXT].setEnabled(self.row < count - 1)
        dock.buttons[keys.UNDO].setEnabled(bool(self._history or (site and site.review)))
        dock.report.setEnabled(self.layer is not None and not self.reporter.is_running)
