"""The ground around the pixel or the site, before and after the selected change."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

from qgis.PyQt.QtCore import QPointF, QRectF, Qt
from qgis.PyQt.QtGui import QColor, QPainter, QPen, QPolygonF
from qgis.PyQt.QtWidgets import QLabel

from ..core.inspection.pictures import Chip
from ..processing.compat import tr
from .overlay import to_image
from .plot import CENTRED

#: In lines of text: the height of a chip's title, and the gap between the chips. Side by side,
#: each of a title's dates has a line.
TITLE, ROW_TITLE, GAP = 2.1, 2.9, 0.3
#: Side by side they take more from the plot, so a pixel's must then be so many times larger.
ROW_GAIN = 1.4
#: The size of a title's dates, as a share of that of other text.
DATE_SCALE = 0.85


class Chips(QLabel):  # a label, for the theme's colour of text
    """Paints the two chips, or a hint while there are none."""

    def __init__(self) -> None:
        super().__init__()
        self.chips: Sequence[Chip] = ()
        self._colour = ""
        self._is_row = False
        self.show_chips()
        self.setToolTip(tr("The mean image of the dates before and after the selected change"))

    def fit(self, max_width: int, height: int, is_site: bool) -> None:
        """Go side by side or one above the other, whichever suits this room."""
        line = self.fontMetrics().height()
        dates = DATE_SCALE * self.fontMetrics().horizontalAdvance("2000-00-00 – 2000-00-00") + 4
        in_row = min((max_width - GAP * line) / 2, height - ROW_TITLE * line)
        in_column = min(max_width, (height - GAP * line) / 2 - TITLE * line)
        self._is_row = in_row > (1 if is_site else ROW_GAIN) * in_column
        width = 2 * max(in_row, dates / 2) + GAP * line if self._is_row else max(in_column, dates)
        self.setFixedWidth(int(width))

    def show_chips(
        self, chips: Sequence[Chip] = (), colour: str = "", hint: str | None = None
    ) -> None:
        """Show these, with the place outlined in `colour`. No arguments empty the widget."""
        usual = tr("For a pixel that changed, pictures of before and after appear here.")
        self.chips, self._colour, self._hint = chips, colour, usual if hint is None else hint
        self.update()

    def paintEvent(self, _event: Any) -> None:
        painter, line = QPainter(self), self.fontMetrics().height()
        cell = QRectF(self.rect())
        if self._is_row:
            cell.setWidth((self.width() - GAP * line) / 2)
        else:
            cell.setHeight((self.height() - GAP * line) / 2)
        head, dash = (ROW_TITLE * line, " –\n") if self._is_row else (TITLE * line, " – ")
        side = min(cell.width(), cell.height() - head)
        small = self.font()
        small.setPointSizeF(DATE_SCALE * self.fontInfo().pointSizeF())
        for chip, title in zip(self.chips, (tr("Before"), tr("After"))):
            period = dash.join(map(str, sorted({chip.dates[0], chip.dates[-1]})))
            painter.setPen(self.palette().windowText().color())
            for text, font, top in ((title, self.font(), 0), (period, small, line)):
                painter.setFont(font)
                painter.drawText(cell.translated(0, top), int(Qt.AlignmentFlag.AlignHCenter), text)
            box = QRectF(cell.center().x() - side / 2, cell.top() + head, side, side)
            painter.drawImage(box, to_image(chip.rgba))
            self._outline(painter, chip, box)
            cell.moveBottomRight(QRectF(self.rect()).bottomRight())
        if not self.chips:
            painter.setOpacity(0.6)
            painter.drawText(self.rect().adjusted(8, 0, -8, 0), CENTRED, self._hint)
        painter.end()

    def _outline(self, painter: QPainter, chip: Chip, box: QRectF) -> None:
        painter.setPen(QPen(QColor(self._colour), 1))  # thin, to leave the site's edge in sight
        for ring in chip.rings:
            corners = [box.topLeft() + box.width() * QPointF(x, y) for x, y in ring]
            painter.drawPolygon(QPolygonF(corners))
        if not chip.rings:
            frame = QRectF(0, 0, *[box.width() / len(chip.rgba) + 6] * 2)
            frame.moveCenter(box.center())
            for shade, width in (("#ffffff", 3), (self._colour, 1.6)):
                painter.setPen(QPen(QColor(shade), width))
                painter.drawRect(frame)
