"""What the inspector draws over the map. None of it enters the project."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

from qgis.gui import QgsMapCanvasItem
from qgis.PyQt.QtCore import QRectF, Qt
from qgis.PyQt.QtGui import QColor, QImage, QPainter, QPen, QPolygonF, QTransform

from ..core.inspection.pictures import Picture
from ..core.inspection.places import Place
from .frame import Frame
from .traces import Trace

RING = 9  # radius, in screen pixels
#: Of the polygon in progress, and of the site under review. QGIS selects in it, and no kind has it.
HIGHLIGHT = "#ffff00"


def to_image(rgba: Any) -> QImage:
    """A copy of a uint8 array (rows, columns, 4) as an image."""
    height, width, _ = rgba.shape
    return QImage(rgba.tobytes(), width, height, 4 * width, QImage.Format.Format_RGBA8888).copy()


class Overlay(QgsMapCanvasItem):
    """Paints the pictures of a date, the outlines of the places, and the polygon in progress."""

    def __init__(self, canvas: Any, frame: Frame) -> None:
        super().__init__(canvas)
        self._canvas, self._frame = canvas, frame
        self._traces: Sequence[Trace] = ()
        self._sketch: Sequence[Any] = ()
        self._pictures: list[tuple[QImage, Place]] = []
        self.setZValue(50)

    def mark(self, traces: Sequence[Trace]) -> None:
        """Outline these places, each in its colour."""
        self._traces = traces
        self.update()

    def sketch(self, corners: Sequence[Any]) -> None:
        """Outline the polygon in progress, whose corners are in the canvas's coordinate system."""
        self._sketch = corners
        self.update()

    def show_pictures(self, pictures: Sequence[Picture]) -> None:
        self._pictures = [(to_image(picture.rgba), picture.corners) for picture in pictures]
        self.update()

    def boundingRect(self) -> QRectF:
        return QRectF(self._canvas.rect())

    def updatePosition(self) -> None:
        self.prepareGeometryChange()
        self.update()

    def paint(self, painter: QPainter, *_: Any) -> None:
        for image, corners in self._pictures:
            own, transform = QPolygonF(QRectF(image.rect())), QTransform()
            own.remove(4)  # the closing point
            if QTransform.quadToQuad(own, self._on_screen(self._frame.points(corners)), transform):
                painter.save()
                painter.setTransform(transform, True)
                painter.drawImage(0, 0, image)
                painter.restore()
        painter.setRenderHint(QPainter.RenderHint.Antialiasing)
        outlines = [
            (self._frame.points(ring), trace.colour, trace.evidence.pixel)
            for trace in self._traces
            for ring in trace.evidence.outline.rings()
        ]
        for points, colour, pixel in (*outlines, (self._sketch, HIGHLIGHT, None)):
            shape = self._on_screen(points)
            box = shape.boundingRect()
            for shade, width in (("#000000", 5.5), ("#ffffff", 4), (colour, 2.5)):
                pen = QPen(QColor(shade), width)
                pen.setJoinStyle(Qt.PenJoinStyle.RoundJoin)
                painter.setPen(pen)
                if pixel and points and box.width() < 2 * RING:  # too small to outline
                    painter.drawEllipse(box.center(), RING, RING)
                else:
                    painter.drawPolygon(shape)

    def _on_screen(self, points: Sequence[Any]) -> QPolygonF:
        return QPolygonF([self.toCanvasCoordinates(point) for point in points])
