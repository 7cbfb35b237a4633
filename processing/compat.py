"""What differs between QGIS 3.22 and 4.x, and between Qt 5 and Qt 6."""

from __future__ import annotations

from typing import Any

from qgis.core import (
    Qgis,
    QgsFeatureRequest,
    QgsProcessing,
    QgsProcessingParameterDefinition,
    QgsProcessingParameterFile,
)
from qgis.PyQt import QtGui, QtWidgets
from qgis.PyQt.QtCore import QCoreApplication

#: Of every string that goes through `tr`.
CONTEXT = "SarChange"
#: Whether a raster's bands or values can stand for times.
ANIMATES_RASTERS = Qgis.QGIS_VERSION_INT >= 33800
QAction = getattr(QtGui, "QAction", None) or QtWidgets.QAction

if Qgis.QGIS_VERSION_INT >= 33600:
    ADVANCED = Qgis.ProcessingParameterFlag.Advanced
    FOLDER = Qgis.ProcessingFileParameterBehavior.Folder
    NO_GEOMETRY = Qgis.FeatureRequestFlag.NoGeometry
    RASTERS = Qgis.ProcessingSourceType.Raster
    POINTS = Qgis.ProcessingSourceType.VectorPoint
    POLYGONS = Qgis.ProcessingSourceType.VectorPolygon
else:
    ADVANCED = QgsProcessingParameterDefinition.Flag.FlagAdvanced
    FOLDER = QgsProcessingParameterFile.Behavior.Folder
    NO_GEOMETRY = QgsFeatureRequest.Flag.NoGeometry
    RASTERS = QgsProcessing.SourceType.TypeRaster
    POINTS = QgsProcessing.SourceType.TypeVectorPoint
    POLYGONS = QgsProcessing.SourceType.TypeVectorPolygon


def tr(text: str) -> str:
    """The text in the user's language, if there is a translation."""
    return QCoreApplication.translate(CONTEXT, text)


def position(event: Any) -> Any:
    """Where a mouse or wheel event is on its widget."""
    return event.position() if hasattr(event, "position") else event.localPos()
