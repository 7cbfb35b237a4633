"""Ties the map tool, the panel and the reading together."""

from __future__ import annotations

from typing import Any

from qgis.PyQt.QtCore import Qt

from ..core.base.errors import UserError
from ..core.inspection.places import Place
from ..core.inspection.session import InspectionSession
from ..processing.compat import tr
from . import summary
from .dock import Dock
from .drawing import Content
from .exporting import export
from .frame import Frame
from .launching import open_tool, parameters_for
from .map_tool import PickTool
from .overlay import Overlay
from .probing import Probing
from .timeline import Timeline


class Inspector:
    """Owns the panel, the map tool and the overlay. `action` is the toolbar button for it."""

    def __init__(self, iface: Any, action: Any) -> None:
        self._iface, self._canvas = iface, iface.mapCanvas()
        self.dock, self.probing = Dock(iface), Probing()
        self.tool, self._frame = PickTool(self._canvas), Frame(self._canvas)
        self.tool.setAction(action)
        self._overlay = Overlay(self._canvas, self._frame)
        self._timeline = Timeline(self.dock, self.probing, self._frame, self._overlay)
        self._workers = (self.probing.worker, *self._timeline.workers)
        self._is_open = False  # a closed panel reads nothing
        self._connect()
        iface.addDockWidget(Qt.DockWidgetArea.BottomDockWidgetArea, self.dock)
        window = iface.mainWindow()
        window.resizeDocks([self.dock], [self.dock.height_in(window)], Qt.Orientation.Vertical)

    def _connect(self) -> None:
        dock, probing = self.dock, self.probing
        self.tool.picked.connect(self.pick)
        self.tool.sketched.connect(self._overlay.sketch)
        self.tool.nudged.connect(probing.nudge)
        self.tool.deactivated.connect(lambda: self._check_buttons(None))
        self._canvas.extentsChanged.connect(self._timeline.update_map)
        probing.opened.connect(self._opened)
        probing.updated.connect(self._display)
        for worker in self._workers:
            worker.failed.connect(self._failed)
        dock.closed.connect(self._closed)
        dock.opened.connect(self._reopened)
        dock.picker.changed.connect(self._open)
        dock.picker.lost.connect(probing.clear)
        dock.notice.located.connect(dock.picker.locate)
        dock.polarisation.activated.connect(self._polarisation_changed)
        dock.pick_pixel.triggered.connect(lambda: self.activate())
        dock.pick_area.triggered.connect(lambda: self.activate(areas=True))
        dock.pin.triggered.connect(lambda: probing.pin())
        dock.clear.triggered.connect(lambda: probing.clear())
        dock.export.triggered.connect(lambda: self._export())
        dock.methods.changed.connect(self._methods_changed)
        dock.methods.launch.clicked.connect(lambda: self._launch())
        dock.plot.nudged.connect(probing.nudge)
        dock.plot.hovered.connect(self._describe)

    @property
    def is_busy(self) -> bool:
        """Whether anything is still being read or computed in the background."""
        return any(worker.is_busy for worker in self._workers)

    def show(self) -> None:
        """Show the panel, and leave the map tool as it is."""
        self.dock.setUserVisible(True)
        self._reopened()

    def show_site(self, layer: Any, place: Place | None) -> None:
        """Inspect a site of `layer`. With no `place`, stop showing one."""
        if place:
            self.dock.picker.choose(layer)
            self._refresh_session()
            self.probing.pick(place)
            if self.probing.session:  # the last site stays in the plot until this one is read
                self.dock.status.setText(tr("Reading the site…"))
        elif self.probing.has_site:
            self.probing.forget()

    def activate(self, areas: bool = False) -> None:
        """Show the panel, and have clicks on the map pick pixels or draw `areas`."""
        self.show()
        self.tool.draw_areas(areas)
        self._canvas.setMapTool(self.tool)
        self._check_buttons(self.dock.pick_area if areas else self.dock.pick_pixel)

    def pick(self, points: list[Any], keep: bool = False) -> None:
        """Inspect a point or a polygon, given in the canvas's coordinate system."""
        self._refresh_session()
        self.probing.pick(self._frame.place(points), keep)

    def _refresh_session(self) -> None:
        session = self.probing.session
        if session.is_stale() if session else not self.probing.worker.is_busy:
            self._open()  # the files may be back
        self._frame.follow(self.dock.picker.layer)

    def remove(self) -> None:
        """Stop all work and take everything out of QGIS, when the plugin unloads."""
        self._closed()
        self._canvas.extentsChanged.disconnect(self._timeline.update_map)
        self._canvas.scene().removeItem(self._overlay)
        self.dock.picker.detach()
        self.dock.blockSignals(True)
        self.tool.retire()
        for worker in self._workers:
            worker.close()
        self._iface.removeDockWidget(self.dock)
        self.dock.deleteLater()

    def _check_buttons(self, active: Any) -> None:
        for button in (self.dock.pick_pixel, self.dock.pick_area):
            button.setChecked(button is active)

    def _reopened(self) -> None:
        if not self._is_open:
            self._is_open = True
            self._open()

    def _closed(self) -> None:
        self._is_open = False
        self._canvas.unsetMapTool(self.tool)
        self._open()

    def _open(self) -> None:
        picker = self.dock.picker
        self._frame.follow(picker.layer)
        self.probing.open(picker.path if self._is_open else "", picker.hints())
        self._timeline.reset()

    def _opened(self, session: InspectionSession) -> None:
        names, box = session.stack.polarisations, self.dock.polarisation
        box.clear()
        if len(names) > 1:
            box.addItem(" + ".join(filter(None, names)), list(range(len(names))))
        for number, name in enumerate(names):
            box.addItem(name or "–", [number])
        session.original = self.dock.methods.start_from(session.record if session.changes else None)
        self._timeline.reset()
        self._methods_changed()

    def _methods_changed(self) -> None:
        self.probing.methods = tuple(self.dock.methods.methods().items())
        self.probing.refresh()
        self._timeline.update_map()

    def _polarisation_changed(self) -> None:
        self._display(True)
        self._timeline.update_map()

    def _display(self, complete: bool) -> None:
        dock, traces = self.dock, self.probing.traces
        content = Content(traces, dock.polarisation.currentData() or ())
        dock.notice.hide()
        dock.plot.show_content(content, self._hint())
        dock.table.show_content(content)
        is_site = self.probing.has_site  # which the review highlights
        self._overlay.mark(
            [t for t in traces if t.evidence.place != self.probing.latest or not is_site]
        )
        dock.arrange(is_site)
        self._describe(None)
        if not complete:
            dock.status.setText(tr("Studying the scene for the detector…"))
        for control in (dock.pin, dock.clear, dock.export):
            control.setEnabled(bool(traces))
        for control in (dock.methods, dock.polarisation):
            control.setEnabled(self.probing.session is not None)
        self._timeline.follow_evidence()

    def _hint(self) -> str:
        if self.probing.session:
            return tr("Click a pixel on the map.")
        if self.dock.picker.path:
            return tr("Opening the images…")
        return tr(
            "Choose a result, a stack or a folder of images above.\n"
            "No data yet? Try Raster ▸ SAR Change ▸ Load Example Town."
        )

    def _describe(self, number: int | None) -> None:
        content, text = self.dock.plot.content, ""
        if content.traces:
            text = summary.overall(content) if number is None else summary.readout(content, number)
        self.dock.status.setText(text)
        self.dock.status.setToolTip(text)  # it may not fit

    def _failed(self, problem: UserError) -> None:
        if not self.probing.session:
            self.dock.plot.show_content(Content())
        self.dock.notice.tell(problem)

    def _launch(self) -> None:
        session, form = self.probing.session, self.dock.methods.form
        if session and form:
            open_tool(form.tool, parameters_for(session.request, form.method()))

    def _export(self) -> None:
        try:
            if path := export(self.dock, self.dock.plot.content, self.dock.picker.title):
                self.dock.status.setText(tr("Saved '{0}'.").format(path))
        except UserError as error:
            self.dock.notice.tell(error)
