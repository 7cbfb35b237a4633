"""The numbers beneath the plot: statistics, the readout, and the table of segments."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import numpy as np
from qgis.PyQt.QtCore import QSize, Qt, pyqtSignal
from qgis.PyQt.QtGui import QPalette
from qgis.PyQt.QtWidgets import QAbstractItemView, QTreeWidget, QTreeWidgetItem

from ..core.inspection.evidence import Evidence, Finding, Segment, level_and_deviation
from ..processing.compat import tr
from .drawing import Content
from .traces import decibels, kind_name

GAP = "  ·  "
_DATE = Qt.ItemDataRole.UserRole


def overall(content: Content) -> str:
    """Statistics of the latest place."""
    evidence = content.traces[-1].evidence
    db = evidence.db[list(content.polarisations)]
    valid = int(np.isfinite(db).any(0).sum())
    if not valid:
        return tr("There is no data here on any date.")
    parts = [tr("{0} of {1} dates").format(valid, len(evidence.dates))]
    for number, level, deviation in zip(content.polarisations, *level_and_deviation(db)):
        name = evidence.polarisations[number]
        parts.append(tr("mean {0}").format(f"{name} {_level(level, deviation)}".strip()))
    if event := evidence.place.event:
        step = f"{event.band} {decibels(event.step_db, True)}".strip()
        pixels = tr("mean of {0:,} pixels").format(evidence.pixels)
        return GAP.join((f"{kind_name(event.kind)}, {step}", pixels, parts[0]))
    for finding in evidence.findings[:1]:
        if np.isnan(finding.steps).all():
            parts.insert(0, tr("Not tested"))
        elif evidence.pixel:
            count = len(finding.changes)
            words = {0: tr("No change"), 1: tr("1 change")}.get(count, tr("{0} changes"))
            parts.insert(0, words.format(count))
            if finding.ignored:
                parts.insert(1, tr("{0} set aside").format(len(finding.ignored)))
    return GAP.join(parts)


def readout(content: Content, number: int) -> str:
    """The values on one date."""
    parts = [str(content.traces[-1].evidence.dates[number])]
    for evidence in (trace.evidence for trace in content.traces):
        values = [
            f"{evidence.polarisations[n]} {decibels(evidence.db[n, number])}".strip()
            for n in content.polarisations
        ]
        for finding in evidence.findings[:1]:
            if number in finding.changes:
                values.append(tr("step {0}").format(decibels(finding.steps[number], True)))
            elif number in finding.ignored:
                values.append(tr("step {0}").format(decibels(finding.ignored[number], True)))
                values.append(why_set_aside(evidence, finding, number))
        parts.append(", ".join(values))
    return GAP.join(parts)


def why_set_aside(evidence: Evidence, finding: Finding, number: int) -> str:
    """The reason why the step on the date with this `number` is no news."""
    precedent = evidence.precedent(finding, number)
    if precedent is None:
        return tr("Set aside: within this place's usual variation")
    if finding.ignored[number] > 0:
        return tr("Set aside: as bright on {0}").format(evidence.dates[precedent])
    return tr("Set aside: as dark on {0}").format(evidence.dates[precedent])


class Table(QTreeWidget):
    """The segments of the latest pixel or site, or the dates on which part of an area changed."""

    chosen = pyqtSignal(int)  # the date on which a row begins

    def __init__(self) -> None:
        super().__init__()
        self.setRootIsDecorated(False)
        self.setUniformRowHeights(True)
        self.setHeaderHidden(True)
        self.header().setStretchLastSection(False)
        self.setStyleSheet("QTreeView::item { padding-right: 0.4em }")
        self.setSelectionMode(QAbstractItemView.SelectionMode.SingleSelection)
        self.currentItemChanged.connect(self._choose)

    def sizeHint(self) -> QSize:
        return QSize(40, 5) * self.fontMetrics().height()

    def minimumSizeHint(self) -> QSize:
        return QSize(10, 3) * self.fontMetrics().height()

    def _choose(self, item: QTreeWidgetItem | None) -> None:
        if item:
            self.chosen.emit(item.data(0, _DATE))

    def show_content(self, content: Content) -> None:
        self.blockSignals(True)
        self.clear()
        self.blockSignals(False)
        self.setHeaderHidden(not content.traces)
        if not content.traces:
            return
        evidence, shown = content.traces[-1].evidence, content.polarisations
        if evidence.pixel or evidence.place.event:
            header = [tr("From"), tr("To"), tr("Dates"), tr("Step")]
        else:
            header = [tr("Date"), tr("Changed"), tr("Mean step")]
        header += [tr("Level {0}").format(evidence.polarisations[n]).strip() for n in shown]
        # Left out and not hidden, since Qt draws no row that spans from a hidden column.
        first = int(len(evidence.findings) < 2)
        self.setColumnCount(1 + len(header) - first)
        self.setHeaderLabels([tr("Detector"), *header][first:])
        for finding in evidence.findings:
            for number, cells in _rows(evidence, finding, shown):
                QTreeWidgetItem(self, [finding.title, *cells][first:]).setData(0, _DATE, number)
        for number, cells in _segment_rows(evidence, evidence.phases(), shown):
            QTreeWidgetItem(self, cells).setData(0, _DATE, number)
        for column in range(self.columnCount()):
            self.resizeColumnToContents(column)
        for finding in evidence.findings[:1]:
            self._add_set_aside(evidence, finding)

    def _add_set_aside(self, evidence: Evidence, finding: Finding) -> None:
        """A faint row of text for each step that was set aside."""
        faint = self.palette().brush(QPalette.ColorRole.PlaceholderText)
        for number, step in finding.ignored.items():
            reason = why_set_aside(evidence, finding, number)
            text = GAP.join((str(evidence.dates[number]), decibels(step, True), reason))
            item = QTreeWidgetItem(self, [text])
            item.setData(0, _DATE, number)
            item.setToolTip(0, text)
            item.setForeground(0, faint)
            item.setFirstColumnSpanned(True)


def _level(level: float, deviation: float) -> str:
    return decibels(level) + ("" if np.isnan(deviation) else f" ± {deviation:.1f}")


def _segment_rows(
    evidence: Evidence, segments: Sequence[Segment], shown: Sequence[int]
) -> Iterator[tuple[int, list[str]]]:
    for segment in segments:
        first, last = segment.indices[[0, -1]].tolist()
        cells = [str(evidence.dates[first]), str(evidence.dates[last]), str(segment.indices.size)]
        cells.append(decibels(segment.step, True))
        for level, deviation in zip(segment.levels[list(shown)], segment.deviations[list(shown)]):
            cells.append(_level(level, deviation))
        yield first, cells


def _rows(
    evidence: Evidence, finding: Finding, shown: Sequence[int]
) -> Iterator[tuple[int, list[str]]]:
    yield from _segment_rows(evidence, evidence.segments(finding), shown)
    if finding.shares is not None:
        shares = finding.shares
        for number in sorted(finding.changes, key=lambda number: -shares[number]):
            cells = [str(evidence.dates[number]), f"{shares[number]:.1%}"]
            cells.append(decibels(finding.steps[number], True))
            yield number, cells + [decibels(evidence.db[n, number]) for n in shown]
