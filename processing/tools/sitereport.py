from __future__ import annotations

from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING, Any

from qgis import utils
from qgis.core import (
    QgsProcessingParameterFileDestination,
    QgsProcessingParameterVectorLayer,
    QgsProcessingUtils,
    QgsProject,
    QgsVectorFileWriter,
    QgsVectorLayer,
)

from ...core.base.errors import UserError
from ...core.io.datasets import split_layer
from .. import parameters as p
from ..compat import POLYGONS, tr
from ..destinations import RECORD
from ..loading import Style
from ..tool import Tool
from ..values import Values, file_source

if TYPE_CHECKING:
    from ...core.base.run import Run


class SiteReportTool(Tool):
    """Makes the report and the table of a layer of sites again, as it is after review."""

    ID = "sitereport"
    GROUP = "sites"
    PAGE = "review-sites.md"

    def displayName(self) -> str:
        return tr("Report on sites")

    def keywords(self) -> list[str]:
        return tr("print,pdf,html,csv,excel,table,export,summary,hectares,reviewed").split(",")

    def help(self) -> list[str]:
        return [
            tr(
                "Makes one page to print or send: a map, the hectares by kind and by month, and a "
                "card with pictures for each leading site. The table of all sites goes to CSV."
            ),
            tr(
                "Choose it after reviewing the sites. Rejected ones are left out, and your notes "
                "are added. A filter on the layer applies too."
            ),
            tr(
                "The images and the backdrop are found through the GeoPackage that Find sites "
                "wrote. Without them you still get the map and the tables."
            ),
        ]

    def inputs(self) -> Iterable[Any]:
        sites = QgsProcessingParameterVectorLayer("SITES", tr("Sites"), [POLYGONS])
        return [p.described(sites, tr("The Sites output of Find sites, or a copy of it."))]

    def preselected(self) -> Mapping[str, Any]:
        from ...core.workflows.sites.layer import FIELDS

        active = utils.iface.activeLayer() if utils.iface else None
        layers = (active, *QgsProject.instance().layerTreeRoot().layerOrder())
        vectors = (layer for layer in layers if isinstance(layer, QgsVectorLayer))
        sites = (layer.id() for layer in vectors if {*FIELDS} <= {*layer.fields().names()})
        return {"SITES": next(sites, None)}

    def outputs(self) -> Iterable[Any]:
        files = tr("CSV files (*.csv)")
        table = QgsProcessingParameterFileDestination("TABLE", tr("Table"), files, None, True)
        return [
            p.report_output(tr("One file, which any browser shows and prints."), optional=False),
            p.described(table, tr("A row for each site, with its latitude and longitude.")),
        ]

    def prepareAlgorithm(self, parameters: dict[str, Any], context: Any, feedback: Any) -> bool:
        self._source = self._copy = self._failure = self._record = ""
        if (layer := self.parameterAsVectorLayer(parameters, "SITES", context)) is not None:
            self._source = file_source(layer) if layer.providerType() == "ogr" else ""
            self._record = layer.customProperty(RECORD, "")
            is_geopackage = split_layer(self._source)[0].lower().endswith(".gpkg")
            if not is_geopackage or layer.source() != self._source or layer.isModified():
                self._copy = QgsProcessingUtils.generateTempFilename("sites.gpkg")
                self._failure = _save(layer, self._copy, context)
        return super().prepareAlgorithm(parameters, context, feedback)

    def execute(self, _values: Values, outputs: Mapping[str, str], run: Run) -> Mapping[str, Style]:
        from ...core.workflows.sites.report import report_sites

        if self._failure:
            message = tr("Cannot read the sites ({0}); save them as a GeoPackage and use that.")
            raise UserError(message.format(self._failure))
        report_sites(self._source, outputs=outputs, run=run, copy=self._copy, record=self._record)
        return {}


def _save(layer: Any, path: str, context: Any) -> str:
    """Save a layer as QGIS shows it, with its filter and its edits. Returns why that failed."""
    options = QgsVectorFileWriter.SaveVectorOptions()
    options.driverName = "GPKG"
    options.layerOptions = ["FID=sarchange_row", "SPATIAL_INDEX=NO"]  # its own fid may repeat
    error, message, *_ = QgsVectorFileWriter.writeAsVectorFormatV3(
        layer, path, context.transformContext(), options
    )
    return "" if error == QgsVectorFileWriter.WriterError.NoError else " ".join(message.split())
