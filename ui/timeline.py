"""The selected date: its image and changes on the map, and the chips of the nearest change."""

from __future__ import annotations

from collections.abc import Iterator

from qgis.PyQt.QtGui import QColor

from ..core.base.run import Run
from ..core.inspection.pictures import DateViewer, Picture, chips, site_chips
from ..processing.styles import FALL, RISE
from .dock import Dock
from .frame import Frame
from .overlay import HIGHLIGHT, Overlay
from .probing import Probing
from .worker import Worker


class Timeline:
    """Connects the panel's date controls, and keeps the overlay and the chips on that date."""

    def __init__(self, dock: Dock, probing: Probing, frame: Frame, overlay: Overlay) -> None:
        self._dock, self._probing, self._frame, self._overlay = dock, probing, frame, overlay
        self._viewer: DateViewer | None = None
        self._pictures, self._chips = self.workers = Worker(), Worker()
        dock.date.activated.connect(self.show)
        dock.plot.clicked.connect(self.show)
        dock.table.chosen.connect(self._select)
        dock.plot.stepped.connect(self._step)
        dock.earlier.triggered.connect(lambda: self._step(-1))
        dock.later.triggered.connect(lambda: self._step(1))
        dock.on_map.toggled.connect(self.update_map)

    def reset(self) -> None:
        """For a new session, or none."""
        session, dock = self._probing.session, self._dock
        colours = (QColor(colour).getRgb()[:3] for colour in (RISE, FALL))
        self._viewer = DateViewer(session, *colours) if session else None
        dock.on_map.setChecked(False)
        dock.date.clear()
        dock.date.addItems(map(str, session.dates if session else ()))
        for control in (dock.date, dock.earlier, dock.later, dock.on_map):
            control.setEnabled(session is not None)

    def follow_evidence(self) -> None:
        """Go to the onset or the largest change, unless a date is on show on the map."""
        traces, number = self._probing.traces, self._dock.date.currentIndex()
        for finding in traces[-1].evidence.findings[:1] if traces else ():
            if finding.changes and not self._dock.on_map.isChecked():
                sizes = abs(finding.steps if finding.shares is None else finding.shares)
                number = max(finding.changes, key=lambda number: sizes[number])
        if traces and (phases := traces[-1].evidence.phases()):
            number = number if self._dock.on_map.isChecked() else int(phases[1].indices[0])
        self._dock.date.setCurrentIndex(number)
        self._update_chips()

    def show(self, number: int) -> None:
        """Select the date with this index, and put it on the map."""
        self._select(number)
        self._dock.on_map.setChecked(True)

    def _step(self, direction: int) -> None:
        date = self._dock.date
        if date.count():
            self.show(min(max(date.currentIndex() + direction, 0), date.count() - 1))

    def _select(self, number: int) -> None:
        self._dock.date.setCurrentIndex(number)
        self._update_chips()
        self.update_map()

    def _update_chips(self) -> None:
        dock, session, traces = self._dock, self._probing.session, self._probing.traces
        self._chips.cancel()
        evidence = traces[-1].evidence if traces else None
        if session and evidence and evidence.place.event:
            band = self._polarisation()
            dock.chips.show_chips(hint="")  # those of the last site would mislead
            self._chips.start(
                lambda run: [site_chips(session, evidence, band, run)],
                lambda found: dock.chips.show_chips(found, HIGHLIGHT),
            )
            return
        if not (session and evidence and evidence.pixel and evidence.changes):
            dock.chips.show_chips()
            return
        change = min(evidence.changes, key=lambda number: abs(number - dock.date.currentIndex()))
        polarisation = self._polarisation()
        self._chips.start(
            lambda _: [chips(session, evidence, change, polarisation)],
            lambda found: dock.chips.show_chips(found, traces[-1].colour),
        )

    def _polarisation(self) -> int:
        """Of those on show, the one in which a site changed, or the first that the detector saw."""
        shown = self._dock.polarisation.currentData()
        for trace in self._probing.traces[-1:]:
            names, event = trace.evidence.polarisations, trace.evidence.place.event
            shown = [n for n in shown if event and names[n] == event.band] or shown
            for finding in trace.evidence.findings[:1]:
                shown = [n for n in shown if names[n] in finding.polarisations] or shown
        return int(shown[0])

    def update_map(self, _checked: bool = False) -> None:
        """Draw the selected date for the present view, or clear it if Show on Map is off."""
        dock, viewer = self._dock, self._viewer
        view = self._frame.view() if dock.on_map.isChecked() else None
        dock.plot.select(dock.date.currentIndex() if view else None)
        if not (viewer and view):
            self._pictures.cancel()
            self._overlay.show_pictures(())
            return
        day, polarisation = viewer.session.dates[dock.date.currentIndex()], self._polarisation()
        _, method = self._probing.methods[0]

        def job(run: Run) -> Iterator[list[Picture]]:
            image = viewer.image(day, polarisation, view, run)
            if method and not viewer.has_computed(method, view):
                yield [image] if image else []
            yield list(filter(None, (image, viewer.changes(day, method, view, run))))

        self._pictures.start(job, self._overlay.show_pictures)
