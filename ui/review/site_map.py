"""The site under review on the map: zooming to it, highlighting it, and clicks on others."""

from __future__ import annotations

from contextlib import suppress
from typing import Any

from qgis.core import (
    QgsCoordinateTransform,
    QgsCsException,
    QgsFeatureRequest,
    QgsGeometry,
    QgsProject,
    QgsRectangle,
)
from qgis.gui import QgsMapToolPan, QgsRubberBand
from qgis.PyQt.QtCore import QEvent, QObject, QPointF, Qt, QTimer, pyqtSignal
from qgis.PyQt.QtGui import QColor
from qgis.PyQt.QtWidgets import QApplication

from ...core.workflows.sites.ground import HECTARE
from ...core.workflows.sites.layer import Site
from ...processing.compat import position
from ..map_tool import PickTool
from ..overlay import HIGHLIGHT
from .layers import shape_of

# These are judgements.
#: The view is so many times the site's longer side across, and so many metres more.
SURROUNDINGS, EXTRA_METRES = 1.4, 600
#: A click finds a site that is up to so many screen pixels away.
CLICK_PIXELS = 4


class SiteMap(QObject):
    """Watches clicks without being a map tool, so that the user can still drag the map."""

    clicked = pyqtSignal(object, bool)  # a point on the canvas; whether a pixel was picked there

    def __init__(self, canvas: Any) -> None:
        super().__init__()
        self._canvas = canvas
        self._outline: tuple[Any, Any] | None = None  # the geometry and its coordinate system
        self._pressed = QPointF()
        self.band = QgsRubberBand(canvas)
        self.band.setStrokeColor(QColor(HIGHLIGHT))
        self.band.setSecondaryStrokeColor(QColor("#000000"))
        self.band.setFillColor(QColor(0, 0, 0, 0))
        self.band.setWidth(3)
        self.band.setZValue(60)  # over the inspector's pictures
        canvas.viewport().installEventFilter(self)
        canvas.destinationCrsChanged.connect(self._draw)

    def remove(self) -> None:
        """Take the highlight off the canvas for good."""
        self._canvas.viewport().removeEventFilter(self)
        self._canvas.destinationCrsChanged.disconnect(self._draw)
        self._canvas.scene().removeItem(self.band)

    def highlight(self, layer: Any = None, site: Site | None = None) -> None:
        """Outline a site of `layer`; with no arguments, none."""
        self._outline = (shape_of(site), layer.crs()) if layer and site else None
        self._draw()

    def zoom(self, site: Site) -> None:
        """Show the highlighted `site` with its surroundings."""
        shape = self._on_canvas()
        if shape is None or not shape.area():
            return
        box = shape.boundingBox()
        # From its own area, which holds in any coordinate system and in none.
        metre = (shape.area() / site.hectares / HECTARE) ** 0.5 if site.hectares > 0 else 0
        half = (SURROUNDINGS * max(box.width(), box.height()) + EXTRA_METRES * metre) / 2
        x, y = box.center().x(), box.center().y()
        self._canvas.setExtent(QgsRectangle(x - half, y - half, x + half, y + half))
        self._canvas.refresh()

    def feature_at(self, layer: Any, point: Any) -> int | None:
        """The id of the site at a point of the canvas, or of the nearest one within reach."""
        settings, reach = self._canvas.mapSettings(), CLICK_PIXELS * self._canvas.mapUnitsPerPixel()
        box = settings.mapToLayerCoordinates(layer, QgsRectangle(point, point).buffered(reach))
        spot = QgsGeometry.fromPointXY(settings.mapToLayerCoordinates(layer, point))
        features = layer.dataProvider().getFeatures(QgsFeatureRequest().setFilterRect(box))
        distances = {feature.id(): feature.geometry().distance(spot) for feature in features}
        nearest = min(distances, key=distances.__getitem__, default=None)
        return nearest if nearest is not None and distances[nearest] <= box.width() / 2 else None

    def eventFilter(self, _viewport: Any, event: Any) -> bool:
        kind = event.type()
        if kind == QEvent.Type.MouseButtonPress:
            self._pressed = QPointF(position(event))
        elif kind == QEvent.Type.MouseButtonRelease and event.button() == Qt.MouseButton.LeftButton:
            tool, at = self._canvas.mapTool(), position(event)
            is_click = (at - self._pressed).manhattanLength() < QApplication.startDragDistance()
            is_pixel = isinstance(tool, PickTool)
            if is_click and (tool is None or is_pixel or isinstance(tool, QgsMapToolPan)):
                point = self._canvas.getCoordinateTransform().toMapCoordinates(at.toPoint())
                QTimer.singleShot(0, lambda: self.clicked.emit(point, is_pixel))  # after the tool
        return False

    def _on_canvas(self) -> Any:
        if self._outline:
            shape, target = (
                QgsGeometry(self._outline[0]),
                self._canvas.mapSettings().destinationCrs(),
            )
            with suppress(QgsCsException):
                shape.transform(
                    QgsCoordinateTransform(self._outline[1], target, QgsProject.instance())
                )
                return shape
        return None

    def _draw(self) -> None:
        shape = self._on_canvas()
        self.band.setToGeometry(QgsGeometry() if shape is None else shape, None)
